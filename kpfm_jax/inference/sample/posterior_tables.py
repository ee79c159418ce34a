"""A posterior's draws and predictions, as tables and labelled arrays."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.core.arrays import Array
from kpfm_jax.files.posterior import numbered
from kpfm_jax.inference.optimise.fit_tables import observation_table, stock_year_table
from kpfm_jax.inference.problem import Problem
from kpfm_jax.inference.sample.predictive import Implied
from kpfm_jax.models.unknowns import Unknown
from kpfm_jax.trials.tables import QUANTILES


def quantiles(draws: Array, prefix: str = "") -> dict[str, np.ndarray]:
    """The median and 90% interval over the first axis."""
    return {prefix + name: np.quantile(draws, level, axis=0) for name, level in QUANTILES.items()}


def summary_table(
    name: str, unknowns: Sequence[Unknown], values: np.ndarray, prior: np.ndarray
) -> pd.DataFrame:
    """Each unknown's posterior and prior: median and 90% interval."""
    draws = values.reshape(-1, values.shape[-1])
    return pd.DataFrame(
        {
            "scenario": name,
            "name": [unknown.name for unknown in unknowns],
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            **quantiles(draws),
            **quantiles(prior if len(prior) else np.nan * draws[:1], "prior_"),
        }
    )


def predictive_table(problem: Problem, implied: Implied, predicted: np.ndarray) -> pd.DataFrame:
    """Each observation beside the median and 90% interval of new observations like it."""
    table, factor = observation_table(problem, np.median(implied.prediction.log_start, axis=0))
    logs = quantiles(predicted, "predicted_")
    return table.assign(**{name: np.exp(values) * factor for name, values in logs.items()})


def band_table(problem: Problem, implied: Implied) -> pd.DataFrame:
    """The median and 90% interval of every stock's abundance in every year, and its start."""
    logs, log_start, *_ = implied.prediction
    bands = {name: np.exp(values) for name, values in quantiles(logs).items()}
    start = np.broadcast_to(np.exp(np.median(log_start, axis=0)), logs.shape[1:])
    return stock_year_table(problem, **bands, start=start)


def _labelled(values: Array, dimension: str, labels: list[str]) -> xr.DataArray:
    """Values [..., label], with any label that is repeated made distinct."""
    repeats = pd.Series(labels).groupby(labels).cumcount()
    labels = [f"{a} ({n + 1})" if n else a for a, n in zip(labels, repeats, strict=True)]
    leading = ("chain", "draw")[: values.ndim - 1]
    return xr.DataArray(values, dims=(*leading, dimension), coords={dimension: labels})


def by_observation(problem: Problem, logs: np.ndarray) -> xr.Dataset:
    """Logs [..., row] as a variable for each term, such as `counts`, in their tables' units."""
    values = np.exp(np.minimum(logs, 700))
    variables = {
        f"{term.name}s": _labelled(values[..., own], term.name, term.row_labels(problem.rows[own]))
        for term, own in problem.core.by_term()
    }
    return numbered(xr.Dataset(variables)) if logs.ndim > 1 else xr.Dataset(variables)


def pointwise(problem: Problem, implied: Implied, shape: tuple[int, ...]) -> xr.Dataset:
    """The log-likelihood of each independent set of rows, such as a target or a series."""
    variables = {}
    for (term, own), each in zip(problem.core.by_term(), implied.log_likelihoods, strict=True):
        name, sets = term.independent_sets(problem.rows[own])
        variables[f"{term.name}s"] = _labelled(each.reshape(*shape, -1), name, list(sets["label"]))
    return numbered(xr.Dataset(variables))
