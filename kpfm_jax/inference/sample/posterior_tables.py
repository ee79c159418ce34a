"""A posterior's draws and predictions, as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.optimise.fit_tables import observation_table, stock_year_table
from kpfm_jax.inference.posterior_groups import Observed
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


def predictive_table(problem: Problem, implied: Implied, kinds: Sequence[Observed]) -> pd.DataFrame:
    """Each observation beside the median and 90% interval of new observations like it."""
    table, factor = observation_table(problem.name, problem.rows, _median_log_start(implied))
    simulated = np.concatenate([np.concatenate(kind.simulated) for kind in kinds], axis=1)
    return table.assign(**quantiles(simulated * factor, "predicted_"))


def band_table(problem: Problem, implied: Implied) -> pd.DataFrame:
    """The median and 90% interval of every stock's abundance in every year, and its start."""
    logs = np.concatenate(implied.log_abundance)
    bands = {name: np.exp(values) for name, values in quantiles(logs).items()}
    start = np.broadcast_to(np.exp(_median_log_start(implied)), logs.shape[1:])
    return stock_year_table(problem, **bands, start=start)


def _median_log_start(implied: Implied) -> np.ndarray:
    return np.median(implied.log_start, axis=(0, 1))
