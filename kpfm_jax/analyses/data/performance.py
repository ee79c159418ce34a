"""Breeding success and juvenile survival, from the published files."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.data import south_georgia
from kpfm_jax.analyses.data.sources import COHORTS, CRECHES, PENGUINS, PUP_DEATHS
from kpfm_jax.analyses.data.tidying import (
    PENGUIN_SUBAREAS,
    Files,
    Tally,
    penguin_records,
    table_in,
)
from kpfm_jax.files.species import penguin_species

COLUMNS = ["series", "kind", "group", "species", "area", "year", "value"]
BREEDING_SUCCESS, JUVENILE_SURVIVAL = "breeding-success", "juvenile-survival"
AMLR_COLONIES = {"COPA": ("Copacabana", 6), "CS": ("Cape Shirreff", 3)}  # and their SSMUs
AMLR_SITES = ("LLAN", "SHIR")  # MAPPPD's codes for those two
FEWEST_NESTS, FEWEST_SEASONS = 50, 3


def chicks_at_creche(files: Files, tally: Tally) -> pd.DataFrame:
    """Chicks that reached a crèche, for each nest that the US programme watched."""
    table = table_in(files, CRECHES)
    tally.used(CRECHES, table)
    return _at_amlr_colonies(table, BREEDING_SUCCESS, table["N_CRECHE"] / table["N_NESTS"])


def returning_cohorts(files: Files, tally: Tally) -> pd.DataFrame:
    """The share of each year's fledglings that came back to their colony."""
    table = table_in(files, COHORTS)
    table = tally.keep(COHORTS, table, table["RECRUITMENT"].notna(), "no estimate")
    tally.used(COHORTS, table)
    return _at_amlr_colonies(table, JUVENILE_SURVIVAL, table["RECRUITMENT"])


def _at_amlr_colonies(table: pd.DataFrame, kind: str, values: pd.Series) -> pd.DataFrame:
    colonies = table["PROJECT"].map(AMLR_COLONIES)
    return table.assign(
        series=colonies.str[0] + " " + table["SPECIES"],
        kind=kind,
        group="penguins",
        species=table["SPECIES"].map(penguin_species),
        area=colonies.str[1],
        year=table["YEAR"].str[:4].astype(int) + 1,  # A season is written as 1977-78.
        value=values,
    )[COLUMNS]


def chicks_a_nest(files: Files, tally: Tally) -> pd.DataFrame:
    """MAPPPD's chicks over its nests, wherever a colony has both in several seasons."""
    table = penguin_records(files).dropna(subset="count")
    table = table[table["ccamlr_id"].isin(PENGUIN_SUBAREAS) & (table["area"] > 0)]
    table = table[table["species_id"].isin(["ADPE", "CHPE", "GEPE"])]
    table = table[~table["site_id"].isin(AMLR_SITES)]
    keys = ["series", "species_id", "area", "year"]
    with np.errstate(divide="ignore"):
        table = table.assign(log_count=np.log(table["count"].astype(float)))
    # Repeated counts of one season give their geometric mean.
    counts = np.exp(table.pivot_table("log_count", keys, "type")).reset_index()
    counts = counts[(counts["nests"] >= FEWEST_NESTS) & counts["chicks"].notna()]
    counts = counts[counts.groupby("series")["year"].transform("size") >= FEWEST_SEASONS]
    tally.rows.append((PENGUINS.file, "seasons that give chicks per nest", len(counts)))
    return counts.assign(
        kind=BREEDING_SUCCESS,
        group="penguins",
        species=counts["species_id"].map(penguin_species),
        value=counts["chicks"] / counts["nests"],
    )[COLUMNS].rename_axis(columns=None)


def macaroni_success(files: Files, tally: Tally) -> pd.DataFrame:
    """Chicks per nest at Bird Island."""
    success = south_georgia.macaroni_records(files, tally)["breeding_success"]
    return _at_bird_island(south_georgia.MACARONIS, "penguins", success)


def pup_survival(files: Files, tally: Tally) -> pd.DataFrame:
    """The share of the study beach's pups that did not die there."""
    deaths = table_in(files, PUP_DEATHS).drop(columns="day").rename(columns=int)
    tally.used(PUP_DEATHS, deaths)
    births = south_georgia.daily_births(files).sum()[deaths.columns]
    # Each day's deaths include all the earlier ones.
    return _at_bird_island(south_georgia.STUDY_BEACH, "seals", 1 - deaths.max() / births)


def _at_bird_island(series: str, group: str, by_year: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame({"year": by_year.index, "value": by_year.to_numpy(float)})
    return table.assign(
        series=series, kind=BREEDING_SUCCESS, group=group, species="", area=south_georgia.WEST
    )[COLUMNS]
