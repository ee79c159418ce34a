"""Predator survival and recruitment (Eqs A.15-A.23)."""

import jax.numpy as jnp

from kpfm_jax.model.arithmetic import log, power
from kpfm_jax.model.parameters import Array
from kpfm_jax.model.rates import Rates
from kpfm_jax.model.structure import Structure


def survival(structure: Structure, rates: Rates, success: Array) -> Array:
    """Eq. A.16: the share of adults that survive the step [stock]."""
    if not structure.survival_anomalies:
        return rates.mean_survival
    anomaly = power(success, rates.survival_exponent) - rates.mean_survival
    return rates.mean_survival + rates.survival_anomaly * anomaly


def cohort(rates: Rates, adults: Array, success: Array, next_success: Array) -> Array:
    """Eqs A.17-A.23: the young of one breeding step that will reach adulthood [stock].

    alpha (P y^phi)^gamma exp(-gamma P / Speak) y'^Jphi, where `adults` (P) and `success` (y) are
    those of the breeding step, and `next_success` (y') is that of the step after it.
    """
    log_breeders = log(adults) + rates.phi * log(success)
    crowding = adults * rates.inverse_speak
    log_born = rates.log_alpha + rates.gamma * (log_breeders - crowding)
    return jnp.exp(log_born + rates.jphi * log(next_success))


def join_queue(rates: Rates, waiting: tuple[Array, ...], young: Array) -> tuple[Array, ...]:
    """Age the cohorts `waiting`, one [stock] for each year still to wait, and add the newest."""
    # Separate arrays are updated in place. Shifting one array needs a copy, or else XLA
    # miscompiles it (openxla/xla#49176).
    aged = zip(rates.newborn_slot[:-1], waiting[1:], strict=True)
    return (*(jnp.where(slot, young, older) for slot, older in aged), young)
