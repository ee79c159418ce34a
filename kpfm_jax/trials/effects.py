"""Effects: a stock's adults at the end of fishing, over those of the same trial unfished.

They are given for each stock, and for the sum of each group in each subarea. The difference
between two plans is taken within each trial, so that the weather and the draw cancel out of it.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.management.options import Level
from kpfm_jax.management.regions import subareas_of
from kpfm_jax.management.settings import UNEQUAL
from kpfm_jax.models.places import ALL_SCENARIOS, STOCK_COLUMNS, without_blank_species
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.jobs import GridCell, shared_stocks
from kpfm_jax.trials.tables import QUANTILES, cell_labels, with_total_tonnes

# Quantiles need every trial's value, so to keep memory flat they are of the first trials alone.
MOST_TRIALS = 4096
WHOLE = "all"  # the `subarea` of a sum over every SSMU
BANDS = ("median", "low", "high")


class Effects(NamedTuple):
    """One model's effects in each trial, or those of several side by side. NaN is a failure."""

    name: str
    stocks: pd.DataFrame  # the `group`, `area`, `species` and `subarea` of each
    by_stock: Float[np.ndarray, "cell stock trial"]
    unfished: Float[np.ndarray, "stock trial"]  # adults

    @classmethod
    def of(cls, model: OperatingModel, sums: Arrays, index: int) -> Self:
        """Those of the model at this position in a job."""
        stocks = pd.DataFrame(model.layout.stock_names, columns=STOCK_COLUMNS)
        stocks["subarea"] = ""
        for name, inside in subareas_of(model.layout).items():
            stocks.loc[inside[stocks["area"].to_numpy(int) - 1], "subarea"] = name
        effect, unfished = (sums[f"each/{index}/{x}"] for x in ("effect", "unfished_after_fishing"))
        return cls(model.name, stocks, effect[..., :MOST_TRIALS], unfished[0, :, :MOST_TRIALS])

    def by_subarea(self) -> tuple[pd.DataFrame, Float[np.ndarray, "cell sum trial"]]:
        """The `group` and `subarea` of each sum of stocks, and its effects."""
        rows, sums = [], []
        for subarea in [*filter(None, self.stocks["subarea"].unique()), WHOLE]:
            own = self.stocks[(self.stocks["subarea"] == subarea) | (subarea == WHOLE)]
            for group, stocks in own.groupby("group", sort=False).groups.items():
                unfished = self.unfished[stocks]
                total = unfished.sum(axis=0)
                # In terms of losses, so that a sum with none is exactly 1.
                lost = np.einsum("cst,st->ct", 1 - self.by_stock[:, stocks], unfished)
                sums.append(1 - lost / np.where(total > 0, total, 1))
                rows.append((group, subarea))
        shape = len(sums), len(self.by_stock), self.unfished.shape[-1]
        labels = pd.DataFrame(rows, columns=["group", "subarea"])
        return labels, np.reshape(sums, shape).swapaxes(0, 1)


def effects_of(models: list[OperatingModel], sums: Arrays, average: bool) -> list[Effects]:
    """Each model's; and if asked, those of the stocks that all have, over all their trials."""
    each = [Effects.of(model, sums, index) for index, model in enumerate(models)]
    if not average:
        return each
    shared = shared_stocks(models)
    places = [[model.layout.stock_names.index(x) for x in shared] for model in models]
    pairs = list(zip(each, places, strict=True))
    pooled = Effects(
        ALL_SCENARIOS,
        each[0].stocks.iloc[places[0]].reset_index(drop=True),
        np.concatenate([one.by_stock[:, own] for one, own in pairs], axis=-1),
        np.concatenate([one.unfished[own] for one, own in pairs], axis=-1),
    )
    return [*each, pooled]


def effect_tables(
    each: list[Effects], models: list[OperatingModel], cells: list[GridCell]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The median effect and its 90% interval: by stock, and by group and subarea."""
    by_stock, by_subarea = [], []
    for one in each:
        labels, stocks = cell_labels(one.name, cells), one.stocks[STOCK_COLUMNS]
        stocks = without_blank_species(stocks).astype({"area": "Int64"})
        table = labels.assign(metric="health").merge(stocks, how="cross")
        by_stock.append(table.assign(**_bands(one.by_stock)))
        sums, effects = one.by_subarea()
        by_subarea.append(labels.merge(sums, how="cross").assign(**_bands(effects)))
    stock_table, subarea_table = (
        with_total_tonnes(pd.concat(tables, ignore_index=True), models, cells)
        for tables in (by_stock, by_subarea)
    )
    return stock_table, subarea_table


def halving_table(
    effects: Effects,
    adults: Float[np.ndarray, "stock member"],
    model: OperatingModel,
    cells: list[GridCell],
) -> pd.DataFrame:
    """The chance that each stock ends the years of fishing below half of its last `adults`."""
    half = adults[:, np.arange(effects.unfished.shape[1]) % adults.shape[1]] / 2
    ok = np.isfinite(effects.by_stock)
    trials = np.where(ok.any(axis=-1), ok.sum(axis=-1), np.nan)
    after = {"fished": effects.by_stock * effects.unfished, "unfished": effects.unfished}
    chances = {name: (((x < half) & ok).sum(axis=-1) / trials).ravel() for name, x in after.items()}
    stocks = without_blank_species(effects.stocks[STOCK_COLUMNS])
    table = cell_labels(model.name, cells).merge(stocks, how="cross").assign(**chances)
    return with_total_tonnes(table, [model], cells)


def _bands(values: Float[np.ndarray, "cell row trial"]) -> dict[str, np.ndarray]:
    """Columns [cell and row] of the median and 90% interval, over the trials that did not fail."""
    bands = np.full((len(BANDS), *values.shape[:2]), np.nan)
    levels = np.array([QUANTILES[name] for name in BANDS])
    for cell, own in enumerate(values):
        if count := np.isfinite(own).all(axis=0).sum():
            # Failures sort last. Reading off sorted values is many times quicker than `quantile`.
            ordered, (between, below) = np.sort(own), np.modf(levels * (count - 1))
            low, high = (ordered[:, x.astype(int)] for x in (below, np.ceil(below + between)))
            bands[:, cell] = (low + between * (high - low)).T
    # Trials are kept in single precision, so further digits would be noise.
    return {name: band.ravel().round(7) for name, band in zip(BANDS, bands, strict=True)}


def difference_table(
    one: Effects,
    cells: list[GridCell],
    pairs: Sequence[tuple[int, int]],
    catch_t: Float[np.ndarray, "cell"],
    depleted_below: float,
) -> pd.DataFrame:
    """For each pair of cells, the first's effect less the other's, and likewise its risk."""
    sums, of_sums = one.by_subarea()
    rows = pd.concat([one.stocks, sums], ignore_index=True).astype({"area": "Int64"})
    rows = without_blank_species(rows.fillna({"species": ""}))
    labels, tables = cell_labels(one.name, cells), []
    levels = ["option", *labels.columns.intersection(Level._fields, sort=False)]
    for first, other in pairs:
        effect, other_effect = (np.vstack([one.by_stock[i], of_sums[i]]) for i in (first, other))
        ok = np.isfinite(effect + other_effect).all(axis=0)
        if not ok.any():
            continue
        effect, other_effect = effect[:, ok], other_effect[:, ok]
        events = 1.0 * (effect < depleted_below) - (other_effect < depleted_below)
        catches = catch_t[[first, other]]
        pair = labels.iloc[[first]].assign(
            **{f"other_{name}": labels[name].iloc[other] for name in levels},
            catch_t=catches[0],
            other_catch_t=catches[1],
            equal_catch=catches.min() >= (1 - UNEQUAL) * catches.max(),
        )
        tables.append(
            pair.merge(rows, how="cross").assign(
                **_bands((effect - other_effect)[None]),
                risk_difference=events.mean(axis=1),
                risk_difference_se=events.std(axis=1) / np.sqrt(ok.sum()),
            )
        )
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
