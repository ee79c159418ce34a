"""From the published files to tables of counts, krill surveys and catches.

A year is that in which the southern summer ends.
"""

import io
from collections.abc import Mapping, Sized
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kpfm_jax.analyses.data.sources import (
    BULLETIN,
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
PENGUIN_SUBAREAS = ("48.1", "48.2")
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
BULLETIN_SUBAREAS = {"481": "48.1", "482": "48.2", "483": "48.3"}
NOT_A_WHOLE_YEAR = "the start of a season that the file does not end"
COUNT_COLUMNS = ["series", "group", "species", "area", "year", "value", "cv"]

Files = Mapping[Source, bytes]


@dataclass
class Tally:
    """How many rows of each file were used, and why the others were not."""

    rows: list[tuple[str, str, int]] = field(default_factory=list)

    def keep(self, source: Source, table: pd.DataFrame, kept: pd.Series, why: str) -> pd.DataFrame:
        """The rows that are `kept`. The rest are put down to this reason."""
        if not kept.all():
            self.rows.append((source.file, why, int((~kept).sum())))
        return table[kept]

    def used(self, source: Source, table: Sized) -> None:
        """Count what is left."""
        self.rows.append((source.file, "used", len(table)))


def table_in(files: Files, source: Source) -> pd.DataFrame:
    """A published CSV file that has a header."""
    return pd.read_csv(io.BytesIO(files[source]), encoding="utf-8-sig", encoding_errors="replace")


def model_year(calendar_year: pd.Series, month: pd.Series) -> pd.Series:
    """October to December count in the summer that ends in the next year."""
    return calendar_year + (month >= FIRST_SUMMER_MONTH)


def penguin_records(files: Files) -> pd.DataFrame:
    """MAPPPD's rows, each with its `series`, `year` and `area`, which is 0 far from any SSMU."""
    (table,), (places,) = (
        read_frames(files[source], source.file).values() for source in (PENGUINS, SITES)
    )
    coastal = {n: area.name for n, area in enumerate(usual_ssmus(), 1) if area.kind == "coastal"}
    degrees = places[["longitude", "latitude"]].to_numpy(float)
    areas = nearest_ssmus(degrees, files[OUTLINES], OUTLINES.file, coastal)
    table = table.merge(places.assign(area=areas), on="site_id")
    return table.assign(
        series=(table["site_id"] + "-" + table["species_id"]).astype(str),
        year=table["season"].astype(int) + 1,
    )


def penguin_counts(files: Files, tally: Tally) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Nests by colony and species; and each colony's position, with its last count."""
    records = penguin_records(files)
    inside = records["ccamlr_id"].isin(PENGUIN_SUBAREAS)
    table = tally.keep(PENGUINS, records, inside, "outside Subareas 48.1 and 48.2")
    table = tally.keep(PENGUINS, table, table["type"] == "nests", "of chicks or adults, not nests")
    table = tally.keep(PENGUINS, table, table["count"].notna(), "no count")
    table = tally.keep(PENGUINS, table, table["area"] > 0, "over 5 km from any coastal SSMU")
    is_known = table["species_id"].isin(["ADPE", "CHPE", "GEPE", "MCPE"])
    table = tally.keep(PENGUINS, table, is_known, "of a species that eats little krill")
    tally.used(PENGUINS, table)
    table = table.assign(
        group="penguins",
        species=table["species_id"].map(penguin_species),
        value=table["count"].astype(int),
        cv=table["accuracy"].map(CV_OF_ACCURACY).astype(float),
    ).sort_values(["series", "year"], kind="stable")
    colonies = table.drop_duplicates("series", keep="last").query("value > 0")
    colonies = colonies[["series", "species", "longitude", "latitude", "year", "value"]]
    colonies = colonies.rename(columns={"series": "name", "value": "nests"})
    return table[COUNT_COLUMNS], colonies.reset_index(drop=True)


def seal_counts(files: Files, tally: Tally) -> pd.DataFrame:
    """Fur seal pups at the two colonies that are counted apart."""
    table = pd.read_csv(io.BytesIO(files[SEALS]), encoding="cp1252")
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


def krill_surveys(files: Files, tally: Tally) -> pd.DataFrame:
    """Acoustic densities in summer, in g/m²."""
    given = pd.read_csv(io.BytesIO(files[KRILL]), dtype=str)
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
    table = table.assign(year=model_year(table["year"], table["month"]))
    columns = [name for name in COUNT_COLUMNS if name != "species"]
    return table[columns].sort_values(["series", "year"], kind="stable", ignore_index=True)


def catches(files: Files, tally: Tally) -> pd.DataFrame:
    """Tonnes by year, season and SSMU."""
    table = table_in(files, CATCHES)
    numbers = {area.name: number for number, area in enumerate(usual_ssmus(), start=1)}
    table = tally.keep(CATCHES, table, table["AssignedSSMU"].isin(numbers), "outside the 15 SSMUs")
    table = tally.keep(CATCHES, table, table["TotalCatch"] > 0, "no catch")
    table = table.assign(
        year=model_year(table["CalendarYear"], table["Month"]),
        season=np.where(table["Month"].map(is_summer_month), 1, 2),
        area=table["AssignedSSMU"].map(numbers),
    )
    is_whole = table["year"] <= table["CalendarYear"].max()
    table = tally.keep(CATCHES, table, is_whole, NOT_A_WHOLE_YEAR)
    tally.used(CATCHES, table)
    return table.groupby(["year", "season", "area"])["TotalCatch"].sum().reset_index(name="catch_t")


def subarea_catches(files: Files, tally: Tally) -> pd.DataFrame:
    """The Statistical Bulletin's tonnes by year, season and subarea."""
    table = table_in(files, BULLETIN)
    table = tally.keep(BULLETIN, table, table["taxon_code"] == "KRI", "not Antarctic krill")
    table = table.assign(subarea=table["asd_code"].astype(str).map(BULLETIN_SUBAREAS))
    table = tally.keep(BULLETIN, table, table["subarea"].notna(), "outside Subareas 48.1 to 48.3")
    table = tally.keep(BULLETIN, table, table["month"].notna(), "no month")
    table = table.assign(catch_t=table["greenweight_caught_tonne"])
    table = tally.keep(BULLETIN, table, table["catch_t"] > 0, "no catch")
    last_calendar_year = table["year"].max()
    table = table.assign(
        year=model_year(table["year"], table["month"]).astype(int),
        season=np.where(table["month"].map(is_summer_month), "summer", "winter"),
    )
    table = tally.keep(BULLETIN, table, table["year"] <= last_calendar_year, NOT_A_WHOLE_YEAR)
    tally.used(BULLETIN, table)
    tonnes = table.groupby(["year", "season", "subarea"])["catch_t"].sum().round().astype(int)
    return tonnes[tonnes > 0].reset_index()
