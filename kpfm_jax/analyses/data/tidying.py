"""From the published files to tables of counts, krill surveys and catches.

A year is that in which the southern summer ends.
"""

import io
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kpfm_jax.analyses.data.sources import (
    CATCHES,
    KRILL,
    OLDER_MODEL,
    OUTLINES,
    PENGUINS,
    SEALS,
    SITES,
    Source,
)
from kpfm_jax.files.positions import nearest_ssmus
from kpfm_jax.files.scenarios.bundled import usual_ssmus
from kpfm_jax.files.species import penguin_species
from kpfm_jax.files.tabular.dates import FIRST_SUMMER_MONTH, MONTHS, is_summer_month
from kpfm_jax.files.tabular.r_data import read_frames

# MAPPPD's accuracy classes are bounds on the error. These CVs for them are assumed.
CV_OF_ACCURACY = {1: 0.025, 2: 0.05, 3: 0.075, 4: 0.25, 5: 0.45}
SEAL_COLONIES = {"CS": "Cape Shirreff", "STI": "San Telmo"}
SEAL_SSMU = 3
# By the file's source and stratum: the series, and the SSMUs that it covers by our reading.
KRILL_SERIES = {
    ("USA", "Elephant Island"): ("AMLR Elephant", "7"),
    ("USA", "Joinville"): ("AMLR Joinville", "6"),
    ("USA", "South"): ("AMLR South", "5 6"),
    ("USA", "West"): ("AMLR West", "3 4"),
    ("GBR", "ECB"): ("Eastern Core Box", "15"),
    ("GBR", "WCB"): ("Western Core Box", "14"),
    ("NOR", "SOI"): ("South Orkneys", "10 11 12"),
}
COUNT_COLUMNS = ["series", "group", "species", "area", "year", "value", "cv"]


@dataclass
class Tally:
    """How many rows of each file were used, and why the others were not."""

    rows: list[tuple[str, str, int]] = field(default_factory=list)

    def keep(self, source: Source, table: pd.DataFrame, kept: pd.Series, why: str) -> pd.DataFrame:
        """The rows that are `kept`. The rest are put down to this reason."""
        if not kept.all():
            self.rows.append((source.file, why, int((~kept).sum())))
        return table[kept]

    def used(self, source: Source, table: pd.DataFrame) -> None:
        """Count what is left."""
        self.rows.append((source.file, "used", len(table)))


def penguin_counts(counts: bytes, sites: bytes, outlines: bytes, tally: Tally) -> pd.DataFrame:
    """Nests by colony and species."""
    (table,), (places,) = (
        read_frames(content, source.file).values()
        for content, source in ((counts, PENGUINS), (sites, SITES))
    )
    table = table.merge(places.assign(area=_coastal_ssmus(places, outlines)), on="site_id")
    inside = table["ccamlr_id"].isin(["48.1", "48.2"])
    table = tally.keep(PENGUINS, table, inside, "outside Subareas 48.1 and 48.2")
    table = tally.keep(PENGUINS, table, table["type"] == "nests", "of chicks or adults, not nests")
    table = tally.keep(PENGUINS, table, table["count"].notna(), "no count")
    table = tally.keep(PENGUINS, table, table["area"] > 0, "over 5 km from any coastal SSMU")
    is_known = table["species_id"].isin(["ADPE", "CHPE", "GEPE", "MCPE"])
    table = tally.keep(PENGUINS, table, is_known, "of a species that eats little krill")
    tally.used(PENGUINS, table)
    return table.assign(
        series=(table["site_id"] + "-" + table["species_id"]).astype(str),
        group="penguins",
        species=table["species_id"].map(penguin_species),
        year=table["season"].astype(int) + 1,
        value=table["count"].astype(int),
        cv=table["accuracy"].map(CV_OF_ACCURACY).astype(float),
    )[COUNT_COLUMNS].sort_values(["series", "year"], kind="stable")


def _coastal_ssmus(places: pd.DataFrame, outlines: bytes) -> np.ndarray:
    """The number of the coastal SSMU nearest to each place; 0 if none is near."""
    coastal = {n: area.name for n, area in enumerate(usual_ssmus(), 1) if area.kind == "coastal"}
    degrees = places[["longitude", "latitude"]].to_numpy(float)
    return nearest_ssmus(degrees, outlines, OUTLINES.file, coastal)


def seal_counts(content: bytes, tally: Tally) -> pd.DataFrame:
    """Fur seal pups at the two colonies that are counted apart."""
    table = pd.read_csv(io.BytesIO(content), encoding="cp1252")
    is_colony = table["location"].isin(SEAL_COLONIES)
    table = tally.keep(
        SEALS, table, is_colony, "a total of all the islands, which includes the others"
    )
    tally.used(SEALS, table)
    return table.assign(
        series=table["location"].map(SEAL_COLONIES),
        group="seals",
        species="",
        area=SEAL_SSMU,
        year=table["season_year"],
        value=table["count"],
        cv=(table["sd"] / table["count"]).round(4),
    )[COUNT_COLUMNS]


def krill_surveys(content: bytes, tally: Tally) -> pd.DataFrame:
    """Acoustic densities in summer, in g/m²."""
    given = pd.read_csv(io.BytesIO(content), dtype=str)
    numbers = {name[:3].title(): number for number, name in enumerate(MONTHS, start=1)}
    strata = zip(given["sourceexl"], given["Stratum name"].str.strip(), strict=True)
    table = pd.DataFrame(
        [KRILL_SERIES.get(one, ("", "")) for one in strata], columns=["series", "area"]
    )
    table = table.assign(
        group="krill",
        month=given["Month (MON)"].str[:3].map(numbers),
        year=given["Year (yyyy)"].astype(int),
        value=pd.to_numeric(given["Density estimate (g m-2)"], errors="coerce").round(2),
        cv=(pd.to_numeric(given["CV of density estimate (%)"], errors="coerce") / 100).round(3),
        is_older_model=given["TS model used"].str.contains("Greene", na=False),
        has_note=given["ASAM_NOTES"].notna(),
    )
    table = tally.keep(KRILL, table, table["series"] != "", "not one of the seven long series")
    is_summer = table["month"].map(is_summer_month)
    table = tally.keep(KRILL, table, is_summer, "surveyed in April to September")
    table = tally.keep(KRILL, table, table["value"].notna(), "no estimate")
    table = tally.keep(KRILL, table, ~table["is_older_model"], OLDER_MODEL)
    table = tally.keep(KRILL, table, ~table["has_note"], "noted by WG-ASAM as incomplete")
    tally.used(KRILL, table)
    table = table.assign(year=table["year"] + (table["month"] >= FIRST_SUMMER_MONTH))
    columns = [name for name in COUNT_COLUMNS if name != "species"]
    return table[columns].sort_values(["series", "year"], kind="stable", ignore_index=True)


def catches(content: bytes, tally: Tally) -> pd.DataFrame:
    """Tonnes by year, season and SSMU."""
    table = pd.read_csv(io.BytesIO(content))
    numbers = {area.name: number for number, area in enumerate(usual_ssmus(), start=1)}
    table = tally.keep(CATCHES, table, table["AssignedSSMU"].isin(numbers), "outside the 15 SSMUs")
    table = tally.keep(CATCHES, table, table["TotalCatch"] > 0, "no catch")
    table = table.assign(
        year=table["CalendarYear"] + (table["Month"] >= FIRST_SUMMER_MONTH),
        season=np.where(table["Month"].map(is_summer_month), 1, 2),
        area=table["AssignedSSMU"].map(numbers),
    )
    is_whole = table["year"] <= table["CalendarYear"].max()
    table = tally.keep(CATCHES, table, is_whole, "the start of a season that the file does not end")
    tally.used(CATCHES, table)
    return table.groupby(["year", "season", "area"])["TotalCatch"].sum().reset_index(name="catch_t")
