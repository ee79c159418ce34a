"""The standard deviations that the state-space model assumes, and their defaults.

This module needs no JAX, so that a command can show the defaults without loading it.
"""

from typing import NamedTuple

import numpy as np

from kpfm_jax.core.arrays import Array, Number


class PriorSds(NamedTuple):
    """How far each stock and SSMU may differ from the scenario, as sds of logs."""

    jphi_sd: Number = 0.5  # about the penguins' shared mean
    recruits_sd: Number = 0.5
    speak_sd: Number = 0.5
    start_sd: Number = 1.0
    krill_region_sd: Number = 0.3
    krill_ssmu_sd: Number = 0.3


class ProcessSds(NamedTuple):
    """The size of the process noise, as sds of logs."""

    recruitment_sd: Number = 0.7
    boundary_sd: Number = 0.85
    shared_growth_sd: Number = 0.05  # a year; one for all, or one for each kind of predator
    shared_growth_years: Number = 10.0  # its memory
    own_growth_sd: Number = 0.05  # a year


class ColonySds(NamedTuple):
    """How colonies wander from their stocks, as sds of logs for a colony of 1,000 nests or pups."""

    walk_sd: float = 0.1  # a year
    drift_sd: float = 0.1  # a year
    noise_sd: float = 0.1
    year_sd: float = 0.1  # for a stock of any size
    drift_years: float = 7.0  # the drift's memory
    size_exponent: float = -0.2  # small colonies vary more


def wandering(sds: ColonySds, lag: np.ndarray) -> np.ndarray:
    """The variance of the change in a colony effect over `lag` years.

    walk_sd² lag + drift_sd² (lag (1 + rho) / (1 - rho) - 2 rho (1 - rho^lag) / (1 - rho)²)

    The second part is that of the sum of `lag` terms of an AR(1), with rho = exp(-1 / memory).
    """
    rho = np.exp(-1 / sds.drift_years)
    summed = lag * (1 + rho) / (1 - rho) - 2 * rho * (1 - rho**lag) / (1 - rho) ** 2
    return sds.walk_sd**2 * lag + sds.drift_sd**2 * summed


def count_variances(sds: ColonySds, colonies: int, lag: np.ndarray) -> tuple[np.ndarray, float]:
    """For the mean log count of some colonies of a stock: its `wandering`, and its yearly variance.

    The colonies wander apart and have noise of their own, but share a year effect.
    """
    return wandering(sds, lag) / colonies, sds.noise_sd**2 / colonies + sds.year_sd**2


def lasting_covariance(by_lag: Array, since: np.ndarray) -> Array:
    """That of a wandering error's changes so many years `since` a first, from their variances."""
    return (by_lag[since, None] + by_lag[since] - by_lag[abs(since[:, None] - since)]) / 2
