"""Predator survival and recruitment (Eqs A.15-A.23). Rates are per season."""

import jax.numpy as jnp

from kpfm_jax.core.arithmetic import InLogs, in_logs, power
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.structure import ByStock, Structure


def survival(
    structure: Structure, rates: Rates, success: ByStock, multiplier: Array | None = None
) -> ByStock:
    """Eq. A.16: the share of adults that survive the step, given their foraging success y.

    s = exp(-M) + z (y^(-M / ln u) - exp(-M))

    Any `multiplier` from the forcing acts on s, which stays at most 1.
    """
    surviving = rates.mean_survival
    if structure.survival_anomalies:
        anomaly = power(success, rates.survival_exponent) - rates.mean_survival
        surviving = rates.mean_survival + rates.survival_anomaly * anomaly
    return surviving if multiplier is None else _at_most_one(surviving * multiplier)


def cohort(
    rates: Rates,
    adults: ByStock,
    success: ByStock,
    next_success: ByStock,
    multiplier: Array | None = None,
    scale: Array | None = None,
) -> ByStock:
    """Eqs A.17-A.23: the young of one breeding step that will reach adulthood, in animals.

    R = alpha (P y^phi)^gamma exp(-gamma P / Speak) y'^Jphi

    P and y are the adults and their foraging success in the breeding step. y' is the success in
    the step after it, the young's first. Any `multiplier` from the forcing acts on their survival
    of that step, y'^Jphi, which stays at most 1. With a `scale` f, the young are f R(P / f).
    """
    if scale is not None:
        return scale * cohort(rates, adults / scale, success, next_success, multiplier)
    breeders = in_logs(adults) * in_logs(success) ** rates.phi
    crowding = InLogs(-adults * rates.inverse_speak)  # exp(-P / Speak)
    born = rates.alpha * (breeders * crowding) ** rates.gamma
    survive_first_season = in_logs(next_success) ** rates.jphi
    if multiplier is None:
        return (born * survive_first_season).amount
    return born.amount * _at_most_one(survive_first_season.amount * multiplier)


def next_adults(adults: ByStock, surviving: ByStock, recruits: ByStock | None) -> ByStock:
    """Eq. A.15: P s + R, in animals. A season without breeding has no recruits."""
    return adults * surviving if recruits is None else adults * surviving + recruits


def _at_most_one(surviving: ByStock) -> ByStock:
    # At exactly 1, `jnp.minimum` would halve the derivative of a driver that can only harm.
    return jnp.where(surviving > 1, 1, surviving)
