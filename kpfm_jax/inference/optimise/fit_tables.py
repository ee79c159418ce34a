"""A fit as tables: observations beside the model, estimates, and the limits that bind."""

import jax
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.notices import listed
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.optimise.descent import whole_range
from kpfm_jax.inference.optimise.objectives import Objective
from kpfm_jax.inference.optimise.search import Search
from kpfm_jax.inference.problem import Core, Problem, predict
from kpfm_jax.models.places import SEVERAL_SSMUS
from kpfm_jax.models.unknowns import by_owner, to_values

# From here on the penalty's slope rivals that of a target, so the limit shapes the fit.
BINDING_FROM = 0.8
MISSED_BEYOND = 0.25


_log_expected = jax.jit(Core.log_expected, static_argnums=3)


def expected_rows(objective: Objective, coordinates: np.ndarray) -> np.ndarray:
    """The value that is expected of each row at one point, in its table's units."""
    core = objective.problem.core
    values = to_values(core.unknowns, coordinates)
    logs = np.asarray(_log_expected(core, predict(core, coordinates), values, objective.errors))
    return np.concatenate([term.unscaled(logs[own]) for term, own in core.by_term()])


def observation_table(
    name: str, rows: pd.DataFrame, log_start: Array
) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows with ratios turned into abundances, and the factor that did so."""
    starts = [np.exp(log_start)[list(own)].sum() for own in rows["stocks"]]
    factor = np.where(rows["kind"] == "ratio", starts, 1.0)
    table = rows[["group", "area", "year"]].assign(
        target=rows["value"] * factor,
        low=rows["low"] * factor,
        high=rows["high"] * factor,
        kind=rows["kind"],
        series=rows["series"],
        source=rows["source"],
    )
    table.insert(0, "scenario", name)
    is_of_several = rows["stocks"].map(len) > 1
    table.loc[is_of_several, "series"] = [
        f"{SEVERAL_SSMUS} {listed(own, len(own))}" for own in rows["covers"][is_of_several]
    ]
    return table, factor


def fit_table(objective: Objective, coordinates: np.ndarray) -> pd.DataFrame:
    """Each observation beside the model's value: animals, or an index in its own units."""
    problem = objective.problem
    table, factor = observation_table(
        problem.name, problem.rows, predict(problem.core, coordinates).log_start
    )
    table.insert(5, "model", expected_rows(objective, coordinates) * factor)
    return table


def stock_year_table(problem: Problem, **columns: np.ndarray) -> pd.DataFrame:
    """Arrays [year, stock] as the columns of one long table."""
    years, stocks = np.indices(next(iter(columns.values())).shape).reshape(2, -1)
    labels = pd.DataFrame(problem.model.layout.homes, columns=["group", "area"]).iloc[stocks]
    table = labels.assign(year=problem.model.layout.first_year + years).reset_index(drop=True)
    table.insert(0, "scenario", problem.name)
    return table.assign(**{name: np.ravel(values) for name, values in columns.items()})


def history_table(problem: Problem, coordinates: np.ndarray) -> pd.DataFrame:
    """Every stock's fitted abundance in every year, and its ratio to the start."""
    prediction = jax.device_get(predict(problem.core, coordinates))
    return stock_year_table(
        problem,
        abundance=np.exp(prediction.log_abundance),
        ratio=np.exp(prediction.log_abundance - prediction.log_start),
    )


def binding_limits(problem: Problem, coordinates: np.ndarray) -> list[str]:
    """The model's limits, and the ends of the search range, that hold the fit back."""
    use = np.asarray(predict(problem.core, coordinates).limit_use)
    binding = [
        f"{problem.model.limited}.{group}.{area}"
        for (group, area), used in zip(problem.model.layout.homes, use, strict=True)
        if used > BINDING_FROM
    ]
    for unknown, value, low, high in zip(
        problem.unknowns, coordinates, *whole_range(problem), strict=True
    ):
        if not low + 0.05 < value < high - 0.05:
            binding.append(f"{unknown.name} ({'ceiling' if value > high - 0.05 else 'floor'})")
    return binding


def estimate_table(problem: Problem, coordinates: np.ndarray) -> pd.DataFrame:
    """Each unknown's estimate, beside its value by the starting rule."""
    return pd.DataFrame(
        {
            "scenario": problem.name,
            "name": [unknown.name for unknown in problem.unknowns],
            "estimate": to_values(problem.unknowns, coordinates),
            "start": to_values(problem.unknowns, problem.starts.centre),
        }
    )


def summary_row(objective: Objective, found: Search, fit: pd.DataFrame) -> dict[str, object]:
    """One line on a fit: how good it is, and how far it can be trusted."""
    problem, best = objective.problem, found.best
    direct = Abundances.in_order(fit)
    return {
        "scenario": problem.name,
        "objective": objective.name,
        "value": best.value,
        "b2": abs(direct["model"] / direct["target"] - 1).sum() if len(direct) else np.nan,
        "penalty": objective.parts(best.coordinates).get("penalty", np.nan),
        "converged": best.converged,
        "starts": len(found.descents),
        "starts_agreeing": found.agreeing(objective),
        "limits_binding": "; ".join(binding_limits(problem, best.coordinates)),
        "ties": "; ".join(dict.fromkeys(owner for owner, _ in found.ties)),
    }


def tie_table(problem: Problem, found: Search) -> pd.DataFrame:
    """The values that were chosen, beside those that fit as well."""
    chosen = to_values(problem.unknowns, found.best.coordinates)
    rows = [
        (problem.name, problem.unknowns[i].name, chosen[i], other[i], fit.value)
        for owner, fit in found.ties
        for other in [to_values(problem.unknowns, fit.coordinates)]
        for i in by_owner(problem.unknowns)[owner]
    ]
    return pd.DataFrame(rows, columns=["scenario", "name", "chosen", "alternative", "value"])


def misfit_table(fit: pd.DataFrame) -> pd.DataFrame:
    """How far the model is from each table's rows, stock by stock."""
    fit = fit[fit["target"] > 0]  # A failed season has no relative error.
    errors = fit.assign(error=np.log(fit["model"] / fit["target"]))
    rows = []
    for key, own in errors.groupby(["scenario", "source", "group", "area"], sort=False):
        worst = own.loc[own["error"].abs().idxmax()]
        typical = np.expm1(np.sqrt((own["error"] ** 2).mean()))
        rows.append((*key, len(own), typical, worst["year"], np.exp(worst["error"])))
    names = ["scenario", "source", "group", "area", "rows", "typical_error", "worst_year"]
    table = pd.DataFrame(rows, columns=[*names, "worst_model_over_target"])
    return table.assign(poor=table["typical_error"] > MISSED_BEYOND)
