"""A posterior's draws and predictions, as tables and labelled arrays."""

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.files.posterior import numbered
from kpfm_jax.inference.optimise.fit_tables import observation_table, stock_year_table
from kpfm_jax.inference.problem import Problem
from kpfm_jax.inference.sample.predictive import Implied

QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


def _quantiles(draws: np.ndarray, prefix: str = "") -> dict[str, np.ndarray]:
    return {prefix + name: np.quantile(draws, level, axis=0) for name, level in QUANTILES.items()}


def summary_table(problem: Problem, values: np.ndarray, prior: np.ndarray) -> pd.DataFrame:
    """Each unknown's posterior and prior: median and 90% interval."""
    draws = values.reshape(-1, values.shape[-1])
    return pd.DataFrame(
        {
            "scenario": problem.name,
            "name": [unknown.name for unknown in problem.unknowns],
            "mean": draws.mean(axis=0),
            "sd": draws.std(axis=0, ddof=1),
            **_quantiles(draws),
            **_quantiles(prior if len(prior) else np.nan * draws[:1], "prior_"),
        }
    )


def predictive_table(problem: Problem, implied: Implied, predicted: np.ndarray) -> pd.DataFrame:
    """Each observation beside the median and 90% interval of new observations like it."""
    table, factor = observation_table(problem, np.median(implied.prediction.log_start, axis=0))
    logs = _quantiles(predicted, "predicted_")
    return table.assign(**{name: np.exp(values) * factor for name, values in logs.items()})


def band_table(problem: Problem, implied: Implied) -> pd.DataFrame:
    """The median and 90% interval of every stock's abundance in every year, and its start."""
    logs, log_start, _ = implied.prediction
    bands = {name: np.exp(values) for name, values in _quantiles(logs).items()}
    start = np.broadcast_to(np.exp(np.median(log_start, axis=0)), logs.shape[1:])
    return stock_year_table(problem, **bands, start=start)


def _row_names(rows: pd.DataFrame, last: str) -> list[str]:
    return [f"{row.group}.{row.area}.{getattr(row, last)}" for row in rows.itertuples()]


def _labels(problem: Problem) -> dict[str, list[str]]:
    """A distinct name for each target, each count and each series."""
    direct = len(problem.core.direct.year)
    counts = problem.rows.iloc[direct:]
    names = {
        "target": _row_names(problem.rows.iloc[:direct], "year"),
        "count": [
            f"{a}.{b}" for a, b in zip(_row_names(counts, "series"), counts["year"], strict=True)
        ],
        "series": _row_names(counts.drop_duplicates(["source", "stock", "series"]), "series"),
    }
    for kind, labels in names.items():
        repeats = pd.Series(labels).groupby(labels).cumcount() if labels else []
        names[kind] = [f"{a} ({n + 1})" if n else a for a, n in zip(labels, repeats, strict=True)]
    return names


def by_observation(problem: Problem, logs: np.ndarray) -> xr.Dataset:
    """Logs [..., row] as the variables `targets` and `counts`, in the units of their tables."""
    direct, labels = len(problem.core.direct.year), _labels(problem)
    leading = ("chain", "draw")[: logs.ndim - 1]
    values = np.exp(np.minimum(logs, 700))
    parts = {"target": values[..., :direct], "count": values[..., direct:]}
    dataset = xr.Dataset(
        {
            f"{kind}s": xr.DataArray(part, dims=(*leading, kind), coords={kind: labels[kind]})
            for kind, part in parts.items()
            if labels[kind]
        }
    )
    return numbered(dataset) if leading else dataset


def pointwise(problem: Problem, implied: Implied, shape: tuple[int, ...]) -> xr.Dataset:
    """The log-likelihood of each target, and of each series, whose counts share a scale."""
    labels, variables = _labels(problem), {}
    for name, terms in implied.log_likelihood.items():
        kind = {"targets": "target", "counts": "series"}[name]
        variables[name] = xr.DataArray(
            terms.reshape(*shape, -1), dims=("chain", "draw", kind), coords={kind: labels[kind]}
        )
    return numbered(xr.Dataset(variables))
