"""Covariates for drivers, from the published files. Each is one column, by year."""

import pandas as pd

from kpfm_jax.analyses.data.sources import ONI, PHOCID_CENSUSES, PHOCID_COUNTS, SAM
from kpfm_jax.analyses.data.tidying import Files, Tally, table_in
from kpfm_jax.files.scenarios.bundled import USUAL_FIRST_YEAR

FIRST_MONTH_OF_SAM = 4
FEWEST_DAYS = 330  # in a year of SAM; the file ends as March 2026 begins


def oni(files: Files, tally: Tally) -> pd.DataFrame:
    """The Oceanic Niño Index of December to February, in °C."""
    table = table_in(files, ONI)
    table = tally.keep(ONI, table, table["season"] == "DJF", "of other months")
    table = tally.keep(ONI, table, table["year"] >= USUAL_FIRST_YEAR, "before the model starts")
    tally.used(ONI, table)
    return table.set_index("year")["anom_c"].to_frame("oni")


def sam(files: Files, tally: Tally) -> pd.DataFrame:
    """The mean Southern Annular Mode of the twelve months that end with a summer, in March."""
    table = table_in(files, SAM)
    table = table.assign(year=table["year"] + (table["month"] >= FIRST_MONTH_OF_SAM))
    is_whole = table.groupby("year")["aao"].transform("count") >= FEWEST_DAYS
    table = tally.keep(SAM, table, is_whole, "of a year that the file has only a part of")
    tally.used(SAM, table)
    return table.groupby("year")["aao"].mean().to_frame("sam")


def leopard_seals(files: Files, tally: Tally) -> pd.DataFrame:
    """The mean number ashore at Cape Shirreff's core locations, in January and February."""
    censuses, table = table_in(files, PHOCID_CENSUSES), table_in(files, PHOCID_COUNTS)
    tally.used(PHOCID_CENSUSES, censuses)
    table = table.merge(censuses, on="event_id")
    table = table.assign(date=pd.to_datetime(table["census_date_start"]))
    is_wanted = (table["species_common"] == "Leopard seal") & table["date"].dt.month.isin([1, 2])
    is_wanted &= table["location"] == "Core census locations"
    table = tally.keep(PHOCID_COUNTS, table, is_wanted, "of other seals, places or months")
    tally.used(PHOCID_COUNTS, table)
    years = table["date"].dt.year.rename("year")
    return table.groupby(years)["total_count"].mean().to_frame("leopard_seals")
