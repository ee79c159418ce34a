"""The tables and columns of a scenario folder, for its reader and its writer."""

from dataclasses import fields

from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED, declared_on
from kpfm_jax.models.places import Monitor

FORMAT_VERSION = 2
# Version 2 adds drivers and local depletion. A folder that has neither is still version 1.
WITHOUT_ADDITIONS = 1
SETTINGS_FILE = "scenario.toml"
TABLE_SUFFIXES = (".csv", ".xlsx", ".tsv", ".txt")

AREA_LABELS = ("kind", "subarea", "longitude", "latitude")
COMPETITION_COLUMNS = tuple(f"competition_{competitor}" for competitor in COMPETITORS)
START_TYPES = ("abundance", "demand")

COLUMNS: dict[str, tuple[str, ...]] = {
    "areas": (
        "area",
        "name",
        *AREA_LABELS,
        *declared_on("area"),
        *declared_on("ssmu"),
        *COMPETITION_COLUMNS,
    ),
    "krill": ("area", "season", *declared_on("season", "ssmu")),
    "stocks": ("group", "area", "recruitment_age", "start_type", *declared_on("stock")),
    "stock_seasons": ("group", "area", "season", *declared_on("season", "stock")),
    "foraging": ("group", "area", "season", "feeds_in", "foraging"),
    "movement": ("season", "from", "to", "movement"),
    "forcing": ("year", "season", "environment"),
    "catch_timing": ("year", "season"),
    "monitoring": tuple(field.name for field in fields(Monitor)),
    "recorded_catch": ("year", "season"),
}
# These have one more column for each boundary area, or for each SSMU.
TABLES_WITH_AREA_COLUMNS = ("forcing", "catch_timing", "recorded_catch")
OPTIONAL_TABLES = ("monitoring", "recorded_catch")
OPTIONAL_COLUMNS = (
    "subarea",
    "longitude",
    "latitude",
    "start_type",
    *(name for name, declared in DECLARED.items() if declared.default is not None),
)
