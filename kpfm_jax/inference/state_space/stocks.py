"""Which stock each observation is of, once penguins are split into species."""

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.state_space.colonies import Levels
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import SPECIES
from kpfm_jax.models.present.species import SpeciesShares

LEAST_SHARE = 0.001  # so that a species seen at a nest or two is still a stock of many birds
# South Georgia's penguins are mostly macaronis, which are not modelled as a species.
KEPT_WHOLE = ("48.3",)
FEW_MACARONIS = ("48.1", "48.2")
ADULTS_PER_COUNT = 2  # a nest or a pup stands for a pair


def colony_sizes(counts: pd.DataFrame) -> pd.DataFrame:
    """Each series' `stock`, `species`, geometric mean count `size` and `largest` count."""
    series = counts.assign(log=np.log(counts["value"])).groupby("series")
    sizes = series[["stock", "species"]].first()
    return sizes.assign(size=np.exp(series["log"].mean()), largest=series["value"].max())


def species_shares(scenario: Scenario, rows: pd.DataFrame) -> SpeciesShares:
    """Each species' share of the sum of its stock's colony sizes."""
    sizes = colony_sizes(rows[(rows["kind"] == "index") & rows["species"].isin(SPECIES)])
    shares = {}
    for stock, own in sizes.groupby("stock"):
        if scenario.areas[scenario.stocks[stock].area - 1].subarea not in KEPT_WHOLE:
            totals = own.groupby("species")["size"].sum()
            floored = (totals / totals.sum()).clip(lower=LEAST_SHARE)
            shares[int(stock)] = (floored / floored.sum()).to_dict()
    return shares


def placed(rows: pd.DataFrame, split: Scenario, by_species: bool = False) -> pd.DataFrame:
    """The rows with their `stock` in the `split` scenario, and the `reason` why any has none.

    In a fit `by_species`, macaronis stand for a whole stock only where they are most of it.
    """
    positions = {name: position for position, name in enumerate(split.stock_names)}
    of_stock = rows["stock"] >= 0
    stock = [
        positions.get(
            (row.group, row.area, row.species), positions.get((row.group, row.area, ""), -1)
        )
        for row in rows.itertuples()
    ]
    subareas = rows["area"].map(lambda area: split.areas[area - 1].subarea)
    is_minority = by_species & (rows["species"] == "macaroni") & subareas.isin(FEW_MACARONIS)
    rows = rows.assign(stock=np.where(of_stock & ~is_minority, stock, -1), reason="")
    lost = of_stock & (rows["stock"] < 0)
    rows.loc[lost, "reason"] = np.where(
        rows["species"][lost] == "",
        "no species, where the stock is split into species",
        rows["species"][lost] + " penguins there are not a stock of the model",
    )
    counted = rows["stock"][(rows["kind"] == "index") & ~lost]
    displaced = (rows["source"] == "benchmarks") & (lost | rows["stock"].isin(counted))
    rows.loc[displaced, "reason"] = "counts take the place of the experts' benchmarks"
    return rows


def most_of_their_stocks(scenario: Scenario, counts: pd.DataFrame) -> list[str]:
    """The series that hold over half of what is counted, and of their group's Speak in the SSMU."""
    sizes = colony_sizes(counts)
    speak = pd.Series(np.asarray(scenario.parameters.speak).max(axis=0))
    speak = speak.groupby(pd.Series(scenario.homes)).transform("sum").to_numpy()[sizes["stock"]]
    counted = sizes.groupby("stock")["largest"].transform("sum")
    whole = np.maximum(counted, speak / ADULTS_PER_COUNT)
    return list(sizes.index[sizes["largest"] > whole / 2])


def levels_of(
    counts: pd.DataFrame,
    counted: tuple[int, ...],
    years: range,
    steady: list[str],
    published: Array,
    sd: float,
) -> Levels:
    """Each stock's size while it was counted: from a `steady` series, or else the `published` run.

    Without this a stock could stand far above its Speak, with unexplained growth for recruits.
    """
    weights, means, sizes = np.zeros((len(counted), len(years))), [], colony_sizes(counts)
    for position, stock in enumerate(counted):
        own, largest = counts[counts["stock"] == stock], sizes["largest"][sizes["stock"] == stock]
        if len(most := own[own["series"].isin(steady)]):
            own, adults = most, ADULTS_PER_COUNT * most["value"] * largest.sum() / largest.max()
        else:
            path = np.asarray(published)[:, stock]
            adults = path.clip(0.01 * path[0])[own["year"] - years.start]
        np.add.at(weights[position], own["year"] - years.start, 1 / len(own))
        means.append(np.log(adults).mean())
    return Levels(weights, np.array(means), sd)
