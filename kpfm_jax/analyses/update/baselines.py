"""Forecasts of counts that need no model of the ecosystem: the last count, and a damped trend.

Each is normal in the log, with a variance that grows with the years since the last count. That
variance is fitted to the method's own errors before the cut.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.stats import norm

from kpfm_jax.trials.tables import QUANTILES

DAMPING = 0.9  # a year
TREND_YEARS = 15  # before the last count, to which a trend is fitted
# A slope is shrunk as if counts had an sd of 0.2, and slopes one of 0.05 a year.
SHRINKAGE = (0.2 / 0.05) ** 2
FIRST_VARIANCES = (0.02, 0.01, 0.001)  # where the fit of the three starts, and is loosely held

# From a series' years and log counts so far, the log count that is expected after each gap.
Method = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def last_count(years: np.ndarray, logs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The last count again."""
    return np.full(len(gaps), logs[-1])


def damped_trend(years: np.ndarray, logs: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The last count, carried on by the recent slope as that fades.

    last + slope (d + d² + ... + d^gap)
    """
    is_recent = years >= years[-1] - TREND_YEARS
    centred = years[is_recent] - years[is_recent].mean()
    slope = centred @ logs[is_recent] / (centred @ centred + SHRINKAGE)
    return logs[-1] + slope * DAMPING * (1 - DAMPING**gaps) / (1 - DAMPING)


BASELINES: dict[str, Method] = {"last_count": last_count, "damped_trend": damped_trend}


def baseline_forecasts(earlier: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """For each `later` count, each baseline's `median`, `low`, `high` and `log_score`.

    The columns start with the baseline's name. Only the `earlier` counts inform them.
    """
    series = {
        name: (own["year"].to_numpy(int), np.log(own["value"].to_numpy(float)))
        for name, own in earlier.sort_values("year").groupby("series")
    }
    table = pd.DataFrame(index=later.index)
    for label, method in BASELINES.items():
        means, gaps = pd.Series(np.nan, later.index), pd.Series(np.nan, later.index)
        for name, own in later[later["series"].isin(series)].groupby("series"):
            years, logs = series[name]
            own_gaps = own["year"].to_numpy(int) - years[-1]
            means[own.index], gaps[own.index] = method(years, logs, own_gaps), own_gaps
        sds = np.sqrt(_variance(_fitted_variances(method, series), gaps.to_numpy()))
        for column, level in QUANTILES.items():
            table[f"{label}_{column}"] = np.exp(norm.ppf(level, means, sds))
        table[f"{label}_log_score"] = norm.logpdf(np.log(later["value"].astype(float)), means, sds)
    return table


def _variance(parts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """a + b gap + c gap²: noise, a random walk and an unforeseen trend."""
    return parts[0] + parts[1] * gaps + parts[2] * gaps**2


def _fitted_variances(
    method: Method, series: dict[str, tuple[np.ndarray, np.ndarray]]
) -> np.ndarray:
    """The most likely a, b and c, given the method's forecast of each count from each earlier one.

    All the forecasts of one count weigh as much as one.
    """
    each = [np.zeros((3, 0))]
    for years, logs in series.values():
        for known in range(1, len(years)):
            gaps = years[known:] - years[known - 1]
            errors = logs[known:] - method(years[:known], logs[:known], gaps)
            each.append(np.array([gaps, errors, 1 / np.arange(known, len(years))]))
    gaps, errors, weights = np.concatenate(each, axis=1)
    start = np.log(FIRST_VARIANCES)

    def cost(logs: np.ndarray) -> float:
        variances = _variance(np.exp(logs), gaps)
        return (
            weights @ (errors**2 / variances + np.log(variances)) + ((logs - start) ** 2).sum() / 9
        )

    return np.exp(minimize(cost, start, bounds=[(x - 10, x + 10) for x in start]).x)
