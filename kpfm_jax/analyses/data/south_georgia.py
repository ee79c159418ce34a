"""South Georgia's fur seals and macaroni penguins, from the published files."""

import io

import numpy as np
import pandas as pd

from kpfm_jax.analyses.data.sources import (
    BIRTHS,
    EARLY_BIRTHS,
    FIRST_CENSUS,
    MAIVIKEN,
    SEABIRDS,
    SECOND_CENSUS,
)
from kpfm_jax.analyses.data.tidying import Files, Tally, table_in
from kpfm_jax.files.tabular.r_data import read_frames, read_numbers

WEST, EAST = 14, 15  # the SSMUs
STUDY_BEACH, MACARONIS = "Bird Island study beach", "Bird Island macaroni"
FIRST_YEAR_OF_BIRTHS = 1985  # that file has no header
DROPPED_AT_MAIVIKEN = 2009  # the first season, which the source's own analysis leaves out
# The sources state no errors for their counts. These CVs are assumed.
STUDY_BEACH_CV, MAIVIKEN_CV, MACARONI_CV = 0.025, 0.1, 0.05

CENSUS_YEARS = {FIRST_CENSUS: 2008, SECOND_CENSUS: 2022}
# Added to each census's own CV in quadrature. Both turn females ashore into all mature seals by a
# model, and the second is extrapolated from five sites.
CENSUS_EXTRA_CV = 0.1
# Of the females that the first census counted, this share was in the east. Its CV is assumed.
EASTERN_SHARE, EASTERN_CV = 0.16, 0.3


def daily_births(files: Files) -> pd.DataFrame:
    """Pups born at the study beach, with a row for each day and a column for each year."""
    table = pd.read_csv(io.BytesIO(files[BIRTHS]), header=None)
    return table.rename(columns=lambda column: FIRST_YEAR_OF_BIRTHS + column)


def bird_island_pups(files: Files, tally: Tally) -> pd.DataFrame:
    """Pups born at the study beach in each year."""
    births = daily_births(files)
    tally.used(BIRTHS, births)
    (early,) = read_frames(files[EARLY_BIRTHS], EARLY_BIRTHS.file).values()
    is_early = early["year"] < FIRST_YEAR_OF_BIRTHS
    early = tally.keep(EARLY_BIRTHS, early, is_early, f"a year that {BIRTHS.file} has")
    tally.used(EARLY_BIRTHS, early)
    pups = pd.concat([early.set_index("year")["pups"], births.sum()])
    return _series(STUDY_BEACH, "seals", WEST, pups, STUDY_BEACH_CV)


def maiviken_pups(files: Files, tally: Tally) -> pd.DataFrame:
    """Each year's highest count of pups."""
    table = table_in(files, MAIVIKEN)
    is_kept = table["year"] != DROPPED_AT_MAIVIKEN
    table = tally.keep(MAIVIKEN, table, is_kept, "a season that the source's author drops")
    tally.used(MAIVIKEN, table)
    return _series("Maiviken", "seals", EAST, table.groupby("year")["pups"].max(), MAIVIKEN_CV)


def macaroni_records(files: Files, tally: Tally) -> pd.DataFrame:
    """The seabird table's rows for macaronis at Bird Island, by the year in which summer ends."""
    table = table_in(files, SEABIRDS)
    is_ours = (table["site"] == "Bird") & (table["species"] == "macaroni penguin")
    table = tally.keep(SEABIRDS, table, is_ours, "not of macaroni penguins at Bird Island")
    tally.used(SEABIRDS, table)
    return table.set_index(table["year"] + 1)


def macaroni_nests(files: Files, tally: Tally) -> pd.DataFrame:
    """The size of each year's sample, which we infer to be all the nests of the study colony."""
    return _series(MACARONIS, "penguins", WEST, macaroni_records(files, tally)["n"], MACARONI_CV)


def census(files: Files, tally: Tally) -> pd.DataFrame:
    """Mature seals on all South Georgia in two years, and those of its east in the first."""
    rows = []
    for source, year in CENSUS_YEARS.items():
        draws = read_numbers(files[source], source.file)
        tally.used(source, draws)
        cv = np.hypot(draws.std() / draws.mean(), CENSUS_EXTRA_CV)
        rows.append((f"{WEST} {EAST}", year, round(draws.mean()), round(cv, 3)))
        if source is FIRST_CENSUS:
            rows.append((str(EAST), year, round(EASTERN_SHARE * draws.mean()), EASTERN_CV))
    table = pd.DataFrame(rows, columns=["area", "year", "value", "cv"])
    table.insert(0, "group", "seals")
    return table.assign(kind="abundance")


def _series(name: str, group: str, area: int, by_year: pd.Series, cv: float) -> pd.DataFrame:
    years, counts = by_year.index.astype(int), by_year.to_numpy(float).astype(int)
    return pd.DataFrame(
        {"series": name, "group": group, "area": area, "year": years, "value": counts, "cv": cv}
    )
