"""What each element of the inputs is, and which of them most deserve new field data."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.sensitivity.smoothed import Smoothed, flat, with_a_leader
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED, Parameters

LEADER = "leader"  # see `with_a_leader`
USUAL_UNCERTAINTY = 0.2  # a CV
# Known exactly, or chosen by managers: no survey would improve them.
NOT_MEASURED = ("area_m2", "historical_catch", "fishing_threshold", "catch_timing")
QUANTITY = ["input", "group", "area", "to_area"]


def catalogue(model: Smoothed) -> pd.DataFrame:
    """A row for each element of the flattened inputs.

    `role` says whether its value is `given`, or is replaced by being `balanced` or `fitted`.
    """
    pipeline, inputs = model.pipeline, model.inputs
    tables = [_elements(model, name, values) for name, values in inputs.given._asdict().items()]
    if pipeline.fit is not None:
        rows = pipeline.fit.objective.problem.rows[: len(inputs.targets)]
        tables.append(rows[["group", "area", "year"]].assign(input="target", value=inputs.targets))
    names = sorted(inputs.noise)  # the order in which JAX flattens a dictionary
    tables.append(pd.DataFrame({"input": names, "value": [float(inputs.noise[n]) for n in names]}))
    table = pd.concat(tables, ignore_index=True).reindex(
        columns=[*QUANTITY, "season", "year", "value"]
    )
    table = table.astype(dict.fromkeys(("area", "to_area", "year"), "Int64"))
    table[["group", "season"]] = table[["group", "season"]].fillna("").astype(str)
    table["role"] = "given"
    if pipeline.balancer is not None:
        table.loc[table["input"] == "krill_alpha", "role"] = "balanced"
    for unknown in model.core.unknowns if model.core else ():
        own = (table["input"] == unknown.parameter) & (table["area"] == (unknown.area or 0))
        table.loc[own & (table["group"] == unknown.group), "role"] = "fitted"
    if pipeline.model.size > 1:
        is_drawn = np.flatnonzero(flat(_varies_among_draws(pipeline.model)))
        table.loc[is_drawn, "role"] = "fitted"
    return table


def _varies_among_draws(model: Kpfm) -> Parameters:
    first, mean = (with_a_leader(one) for one in (model.parameters(), model.mean_parameters()))
    return Parameters(*(~np.isclose(a, b, 1e-9, 0) for a, b in zip(first, mean, strict=True)))


def _elements(model: Smoothed, name: str, values: np.ndarray) -> pd.DataFrame:
    """`area` is a stock's home, or where krill are; `to_area` is where they feed, or drift to."""
    scenario, axes = model.pipeline.scenario, DECLARED[name].axes
    seasons, order = np.array(scenario.seasons), np.array(scenario.structure.season_order)
    columns = {"input": name, "value": values.ravel(), "group": "krill"}
    if name in (*NOT_MEASURED[1:], "local_depletion"):
        columns["group"] = "fishery"
    for axis, index in zip(axes, np.indices(values.shape).reshape(len(axes), -1), strict=True):
        if axis == "season":
            columns["season"] = seasons[index]
        elif axis in ("step", "row"):
            columns["season"] = seasons[order[index % len(seasons)]]
            first = scenario.first_year if axis == "step" else scenario.last_year + 1
            columns["year"] = first + index // len(seasons)
        elif axis == "stock":
            # A species stands in the place of its group.
            kinds = [stock.species or stock.group for stock in scenario.stocks]
            columns["group"] = np.array(kinds)[index]
            columns["area"] = np.array([stock.area for stock in scenario.stocks])[index]
        elif axis == "driver":
            columns["group"] = np.array([driver.name for driver in scenario.drivers], str)[index]
        elif axis == "competitor":
            columns["group"] = np.insert(np.array(COMPETITORS), -1, LEADER)[index]
        else:
            offset = scenario.n_ssmus if axis == "boundary" else 0
            columns["to_area" if "area" in columns else "area"] = 1 + offset + index
    return pd.DataFrame(columns)


def field_priorities(
    elements: pd.DataFrame, per_log: np.ndarray, target_sd: Array, stated: dict[str, float]
) -> pd.DataFrame:
    """Measurable quantities, ranked by the variance that their uncertainty gives the outputs.

    `per_log` [element, cell, output] is the derivative by the element's log. A quantity has one
    relative error in all seasons and years, but each target has its own. Errors are independent.
    """
    is_target = elements["input"] == "target"
    table = elements.assign(year=elements["year"].where(is_target), uncertainty=USUAL_UNCERTAINTY)
    table.loc[is_target, "uncertainty"] = np.where(target_sd > 0, target_sd, USUAL_UNCERTAINTY)
    table["uncertainty"] = table["input"].map(stated).fillna(table["uncertainty"]).astype(float)
    measurable = table["input"].isin({*DECLARED, "target"} - {*NOT_MEASURED} | {*stated})
    table = table[measurable & (table["role"] == "given")]
    rows = []
    keys = [*QUANTITY, "year", "uncertainty"]
    for key, own in table.groupby(keys, dropna=False, sort=False):
        spread = key[-1] * per_log[own.index].sum(axis=0)
        worst = np.unravel_index(abs(spread).argmax(), spread.shape)
        rows.append(
            (*key, (spread**2).sum(), abs(spread[worst]), np.ravel_multi_index(worst, spread.shape))
        )
    ranked = pd.DataFrame(rows, columns=[*keys, "share", "largest_sd", "column"])
    ranked = ranked[ranked["share"] > 0].astype(elements[["area", "to_area", "year"]].dtypes)
    ranked["share"] /= ranked["share"].sum()
    return ranked.sort_values("share", ascending=False, kind="stable", ignore_index=True)
