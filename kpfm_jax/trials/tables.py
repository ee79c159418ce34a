"""Merged chunks as labelled tables."""

import numpy as np
import pandas as pd

from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.management.coverage import catch_outside_t
from kpfm_jax.management.options import Level
from kpfm_jax.models.places import ALL_SCENARIOS, STOCK_COLUMNS, StockName, without_blank_species
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.jobs import GridCell, Job, shared_stocks
from kpfm_jax.trials.measures import measure_columns, regions_of
from kpfm_jax.trials.metrics import SERVICES, event_labels, mean_and_error, median_and_error

INTERVAL = (0.05, 0.95)
SPREAD_COLUMNS = ("low", "high", "sd_across_draws")
QUANTILES = {"low": INTERVAL[0], "median": 0.5, "high": INTERVAL[1]}


def cell_labels(name: str, cells: list[GridCell]) -> pd.DataFrame:
    """A row for each cell. `tonnes` and `harvest_rate` are there if some limit is given so."""
    rows = [(name, cell.plan.name, *cell.level) for cell in cells]
    table = pd.DataFrame(rows, columns=["scenario", "option", *Level._fields])
    table = table.astype(dict.fromkeys(Level._fields, float))
    return table.drop(columns=[name for name in Level._fields[1:] if table[name].isna().all()])


def with_total_tonnes(
    table: pd.DataFrame, models: list[OperatingModel], cells: list[GridCell]
) -> pd.DataFrame:
    """The table with `total_tonnes`, if a limit in `tonnes` is for some subareas alone.

    That is each row's limit, plus what its plan catches in the other subareas.
    """
    plans = {cell.plan.name: cell.plan for cell in cells if cell.level.tonnes is not None}
    outside_t = {
        name: round(float(np.mean([catch_outside_t(plan, model).sum() for model in models])))
        for name, plan in plans.items()
    }
    if not any(outside_t.values()):
        return table
    return table.assign(total_tonnes=table["tonnes"] + table["option"].map(outside_t))


def risk_table(
    models: list[OperatingModel], cells: list[GridCell], sums: Arrays, average: bool
) -> pd.DataFrame:
    """Each risk and its standard error, by scenario and then, if asked, averaged over them."""
    blocks = []
    uncaught = [sums[f"each/{index}/uncaught"] for index in range(len(models))]
    for index, model in enumerate(models):
        events = sums[f"{index}/events"]
        counted = (events, events, sums[f"{index}/ok"])
        blocks.append(
            _risks(model.name, model.layout.stock_names, cells, *counted, [uncaught[index]])
        )
    if average:
        count = len(models)
        counted = (sums["all/events"] / count, sums["all/squares"] / count**2, sums["all/ok"])
        blocks.append(_risks(ALL_SCENARIOS, shared_stocks(models), cells, *counted, uncaught))
    return with_total_tonnes(pd.concat(blocks, ignore_index=True), models, cells)


def _risks(
    name: str,
    stocks: tuple[StockName, ...],
    cells: list[GridCell],
    total: np.ndarray,
    squares: np.ndarray,
    trials: np.ndarray,
    uncaught: list[np.ndarray],
) -> pd.DataFrame:
    risk, error = mean_and_error(total, squares, np.where(trials > 0, trials, np.nan)[:, None])
    services = np.full((len(cells), 2), np.nan)
    for cell in np.flatnonzero(trials):
        pooled = np.array([scenario[cell] for scenario in uncaught], float)
        services[cell] = median_and_error(pooled[:, np.isfinite(pooled).all(axis=0)])
    metrics = pd.DataFrame([*event_labels(stocks), SERVICES], columns=["metric", *STOCK_COLUMNS])
    metrics = without_blank_species(metrics)
    table = cell_labels(name, cells).merge(metrics.astype({"area": "Int64"}), how="cross")
    table["risk"] = np.column_stack([risk, services[:, 0]]).ravel()
    table["se"] = np.column_stack([error, services[:, 1]]).ravel()
    for unit in table.columns.intersection(Level._fields[1:]):
        table[unit] = table.pop(unit)
    return table


def with_spread(risk: pd.DataFrame, by_draw: np.ndarray) -> pd.DataFrame:
    """Add the 90% interval, and the sd, of risks across posterior draws [draw, row].

    All draws ran the same few trials, so their differences are due to the parameters alone. They
    also share those trials' sampling error, which centring them on `risk` removes.
    """
    draws = pd.DataFrame(by_draw)
    low, high = (
        (risk["risk"] + draws.quantile(level) - draws.mean()).clip(0, 1) for level in INTERVAL
    )
    return risk.assign(**dict(zip(SPREAD_COLUMNS, (low, high, draws.std(ddof=0)), strict=True)))


def tonnage_table(
    models: list[OperatingModel], cells: list[GridCell], job: Job, sums: Arrays, trials: int
) -> pd.DataFrame:
    """Each cell's limit at the true B0, its mean yearly catch, and how many trials failed.

    The limit includes any stated catch outside the subareas that it is for.
    """
    blocks = []
    for index, (model, case) in enumerate(zip(models, job.cases, strict=True)):
        ok = sums[f"{index}/ok"]
        biomass_t = {
            split: split.membership @ start.truth.biomass_t[0].mean(axis=-1, keepdims=True)
            for split, start in case.projection_starts.items()
        }
        limits = np.ravel([plan.option.limit_t(biomass_t[plan.partition]) for plan in case.plans])
        outside_t = np.array([np.sum(plan.outside_t) for plan in case.plans])
        years = np.where(ok > 0, ok * case.design.fishing_years, np.nan)
        blocks.append(
            cell_labels(model.name, cells).assign(
                limit_t=limits + outside_t,
                catch_t=sums[f"{index}/caught_t"] / years,
                trials=trials,
                failed=trials - ok,
                **{"outside_t": outside_t} if outside_t.any() else {},
            )
        )
    return with_total_tonnes(pd.concat(blocks, ignore_index=True), models, cells)


def measure_table(
    models: list[OperatingModel], cells: list[GridCell], job: Job, sums: Arrays
) -> pd.DataFrame:
    """The fishery measures and krill rules of each SSMU, each subarea and the whole."""
    blocks = []
    for index, (model, case) in enumerate(zip(models, job.cases, strict=True)):
        regions = pd.DataFrame(regions_of(model.layout).keys(), columns=["level", "region"])
        labels, ok = cell_labels(model.name, cells), sums[f"{index}/ok"]
        for cell in np.flatnonzero(ok):
            escapement = sums[f"each/{index}/escapement"][cell]
            columns = measure_columns(
                sums[f"{index}/measures"][cell],
                escapement[:, np.isfinite(escapement).all(axis=0)],
                ok[cell],
                case.design.fishing_years,
            )
            blocks.append(labels.iloc[[cell]].merge(regions.assign(**columns), how="cross"))
    if not blocks:
        return pd.DataFrame()
    return with_total_tonnes(pd.concat(blocks, ignore_index=True), models, cells)
