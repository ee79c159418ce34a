"""Which stock each observation is of, once penguins are split into species; and its size."""

import numpy as np
import pandas as pd
from scipy.stats import gmean, truncnorm

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.state_space.colonies import Levels
from kpfm_jax.inference.targets.target import Target
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import SPECIES
from kpfm_jax.models.present.species import SpeciesShares

LEAST_SHARE = 0.001  # so that a species seen at a nest or two is still a stock of many birds
# South Georgia's penguins are mostly macaronis, which are not modelled as a species.
KEPT_WHOLE = ("48.3",)
FEW_MACARONIS = ("48.1", "48.2")
ADULTS_PER_COUNT = 2  # a nest or a pup stands for a pair
SD_OF_THE_COUNTED = 0.15  # of the log of a sum of colonies that were counted in different years
LEAST_REMAINDER = 0.1  # of an abundance over several stocks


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
    of_stock = rows["stock"] >= 0
    found = [_stocks_of(row, split) if row.stock >= 0 else () for row in rows.itertuples()]
    stock = [own[0] if own else -1 for own in found]
    subareas = rows["area"].map(lambda area: split.areas[area - 1].subarea)
    is_minority = by_species & (rows["species"] == "macaroni") & subareas.isin(FEW_MACARONIS)
    rows = rows.assign(stock=np.where(of_stock & ~is_minority, stock, -1), reason="")
    rows["stocks"] = pd.Series(found, rows.index, object)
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


def _stocks_of(row: Target, split: Scenario) -> tuple[int, ...]:
    """The positions of the stocks that a row is of, in any of its SSMUs.

    A row over several SSMUs that names no species is of all their species.
    """
    is_of_several = len(row.stocks) > 1
    areas = row.covers if is_of_several else (row.area,)
    return tuple(
        position
        for position, (group, area, species) in enumerate(split.stock_names)
        if group == row.group
        and area in areas
        and (species in (row.species, "") or (is_of_several and not row.species))
    )


def most_of_their_stocks(scenario: Scenario, counts: pd.DataFrame) -> list[str]:
    """The series that hold over half of what is counted, and of their group's Speak in the SSMU."""
    sizes = colony_sizes(counts)
    speak = pd.Series(np.asarray(scenario.parameters.speak).max(axis=0))
    speak = speak.groupby(pd.Series(scenario.homes)).transform("sum").to_numpy()[sizes["stock"]]
    counted = sizes.groupby("stock")["largest"].transform("sum")
    whole = np.maximum(counted, speak / ADULTS_PER_COUNT)
    return list(sizes.index[sizes["largest"] > whole / 2])


def sizes_and_levels(
    rows: pd.DataFrame,
    counted: tuple[int, ...],
    years: range,
    steady: list[str],
    published: Array,
    sd: float,
) -> tuple[np.ndarray, Levels]:
    """How many times the `published` run each stock is [stock], and the tie on each counted one.

    Counts give only a trend. Without a tie, a stock could stand far above its Speak, with
    unexplained growth for recruits. One whose size the abundances give needs no tie. Those that
    only share an abundance are tied to the published run, scaled to that total.
    """
    published = np.asarray(published)
    published = published.clip(0.01 * published[0])
    counts, abundances = rows[rows["kind"] == "index"], rows[rows["kind"] == "abundance"]
    by_census, determined = _sizes_by_census(abundances, published, years)
    sizes, weights = np.ones(published.shape[1]), np.zeros((len(counted), len(years)))
    means, sds = np.zeros(len(counted)), np.full(len(counted), sd)
    for position, stock in enumerate(counted):
        sizes[stock] = by_census.get(stock, 1.0)
        if stock in determined:
            continue
        log_run = np.log(sizes[stock] * published[:, stock])
        own = counts[counts["stock"] == stock]
        colonies, most = colony_sizes(own), own[own["series"].isin(steady)]
        if len(most):
            np.add.at(weights[position], most["year"] - years.start, 1 / len(most))
            whole = colonies["largest"].sum() / colonies["largest"].max()
            means[position] = np.log(ADULTS_PER_COUNT * whole * most["value"]).mean()
        else:
            # Each year counts for as much as the colonies that were counted in it.
            each = colonies["size"] / own.groupby("series").size() / colonies["size"].sum()
            np.add.at(weights[position], own["year"] - years.start, own["series"].map(each))
            least = np.log(ADULTS_PER_COUNT * colonies["size"].sum())
            means[position], sds[position] = _at_least(least, weights[position] @ log_run, sd)
        shortfall = means[position] - weights[position] @ log_run
        sizes[stock] *= np.exp(max(shortfall, 0.0))
    return sizes, Levels(weights, means, sds)


def _at_least(least: float, mean: float, sd: float) -> tuple[float, float]:
    """The mean and sd of a normal log size, given that it is at least about that counted."""
    cut = truncnorm((least - mean) / sd, np.inf, mean, sd)
    return float(cut.mean()), min(float(np.hypot(cut.std(), SD_OF_THE_COUNTED)), sd)


def _sizes_by_census(
    abundances: pd.DataFrame, published: np.ndarray, years: range
) -> tuple[dict[int, float], set[int]]:
    """For each stock that has abundances, their geometric mean over the `published` run.

    A row over several stocks sizes those that no smaller row has, by what the others leave of it.
    Also returns the stocks that are sized alone, and not as one of several.
    """
    sizes: dict[int, float] = {}
    determined: set[int] = set()
    for stocks, own in sorted(abundances.groupby("stocks"), key=lambda pair: len(pair[0])):
        adults, others = published[own["year"] - years.start], [i for i in stocks if i not in sizes]
        if others:
            known = sum(sizes[i] * adults[:, i] for i in stocks if i in sizes)
            rest = np.maximum(own["value"] - known, LEAST_REMAINDER * own["value"])
            sizes |= dict.fromkeys(others, float(gmean(rest / adults[:, others].sum(axis=1))))
        if len(others) == 1:
            determined |= set(others)
    return sizes, determined
