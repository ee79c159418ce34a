"""The scenario.toml of a scenario folder."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.limits import MAX_AGE, MAX_SEASONS
from kpfm_jax.core.settings import Settings
from kpfm_jax.files.driver_settings import Drivers, DriverSettings
from kpfm_jax.files.drivers import settings_of
from kpfm_jax.files.folder.layout import COLUMNS, FORMAT_VERSION, WITHOUT_ADDITIONS
from kpfm_jax.files.labels import season_number
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.tabular.cells import Cell, tidy
from kpfm_jax.files.tabular.text import read_text, read_toml
from kpfm_jax.models.kpfm.scenario import Scenario

_REQUIRED = ("format_version", "first_year", "seasons", "krill_age")
_DEFAULTS: dict[str, Any] = {
    "last_year": None,
    "first_season": 1,
    "base_fishing_option": 3,
    "tables": {},
    "drivers": [],
}


@dataclass(frozen=True)
class FolderSettings:
    """What scenario.toml says. `last_year` only guards against a forcing table cut short."""

    first_year: int
    last_year: int | None
    seasons: tuple[str, ...]
    first_season: int
    krill_age: int
    base_fishing_option: int
    tables: dict[str, dict[str, object]]  # the settings of a `MappedTable`, by table
    drivers: tuple[DriverSettings, ...]


class _StatedDrivers(Settings):
    drivers: Drivers


def read_settings(path: Path, findings: Findings) -> FolderSettings:
    """Read the settings. Only problems that leave the tables unreadable are raised."""
    given, lines = _DEFAULTS | read_toml(path), read_text(path).lower().split("\n")

    def cell(name: str) -> Cell:
        if name not in given:
            raise InputError(f"{path}: `{name}` is missing. Add a line {name} = ...")
        found = [n for n, line in enumerate(lines, start=1) if re.match(rf"\s*{name}\s*=", line)]
        return Cell.of(given[name], f"{path}{f', line {found[0]}' if found else ''}, {name}")

    version = cell("format_version").whole(1, 10**6)
    if version > FORMAT_VERSION:
        raise cell("format_version").error(
            f"this folder has format {version}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade kpfm-jax."
        )
    for name in given:
        if name not in (*_REQUIRED, *_DEFAULTS):
            findings.add(f"{path}: {unknown('setting', name, (*_REQUIRED, *_DEFAULTS))}")
    where, names = cell("seasons").where, given["seasons"]
    if not isinstance(names, list) or not 1 <= len(names) <= MAX_SEASONS:
        raise InputError(f'{where}: list 1 to {MAX_SEASONS} names, as in ["summer", "winter"].')
    seasons = tuple(tidy(str(name)) for name in names)
    tables = given["tables"]
    if not (isinstance(tables, dict) and all(isinstance(one, dict) for one in tables.values())):
        raise InputError(f"{path}: write each table's mapping under a line such as [tables.areas].")
    for name in tables.keys() - COLUMNS.keys():
        raise InputError(f"{path}: {unknown('table', name, COLUMNS)}")
    return FolderSettings(
        first_year=cell("first_year").year(),
        last_year=None if given["last_year"] is None else cell("last_year").year(),
        seasons=seasons,
        first_season=season_number(seasons, cell("first_season")),
        krill_age=findings.attempt(1, lambda: cell("krill_age").whole(1, MAX_AGE)),
        base_fishing_option=findings.attempt(3, cell("base_fishing_option").whole, 1, 4),
        tables=tables,
        drivers=_StatedDrivers.of({"drivers": given["drivers"]}, path).drivers,
    )


def settings_text(scenario: Scenario) -> str:
    """The scenario.toml of a scenario."""
    text = (
        f"format_version = {FORMAT_VERSION if scenario.has_additions else WITHOUT_ADDITIONS}\n"
        f"first_year = {scenario.first_year}\n"
        f"last_year = {scenario.last_year}  # forcing.csv must end in this year\n"
        f"seasons = {json.dumps(list(scenario.seasons), ensure_ascii=False)}\n"
        f"first_season = {scenario.first_season}  # the season of the first step\n"
        f"krill_age = {scenario.krill_age}  # years from spawning to recruitment\n"
        f"base_fishing_option = {scenario.base_fishing_option}  # for the monitoring strategy\n"
    )
    for driver, effect in zip(scenario.drivers, scenario.parameters.effect, strict=True):
        lines = (f"{k} = {_as_toml(v)}" for k, v in settings_of(driver, float(effect)).items())
        text += "\n".join(["", "[[drivers]]", *lines, ""])
    return text


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{year} = {float(x)!r}" for year, x in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)
