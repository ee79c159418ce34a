"""Predator survival and recruitment (Eqs A.15-A.23). Rates are per season."""

from kpfm_jax.core.arithmetic import InLogs, in_logs, power
from kpfm_jax.models.kpfm.axes import ByStock
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.structure import Structure


def survival(structure: Structure, rates: Rates, success: ByStock) -> ByStock:
    """Eq. A.16: the share of adults that survive the step, given their foraging success y.

    s = exp(-M) + z (y^(-M / ln u) - exp(-M))
    """
    if not structure.survival_anomalies:
        return rates.mean_survival
    anomaly = power(success, rates.survival_exponent) - rates.mean_survival
    return rates.mean_survival + rates.survival_anomaly * anomaly


def cohort(rates: Rates, adults: ByStock, success: ByStock, next_success: ByStock) -> ByStock:
    """Eqs A.17-A.23: the young of one breeding step that will reach adulthood, in animals.

    R = alpha (P y^phi)^gamma exp(-gamma P / Speak) y'^Jphi

    P and y are the adults and their foraging success in the breeding step. y' is the success in
    the step after it, the young's first.
    """
    breeders = in_logs(adults) * in_logs(success) ** rates.phi
    crowding = InLogs(-adults * rates.inverse_speak)  # exp(-P / Speak)
    born = rates.alpha * (breeders * crowding) ** rates.gamma
    survive_first_season = in_logs(next_success) ** rates.jphi
    return (born * survive_first_season).amount


def next_adults(adults: ByStock, surviving: ByStock, recruits: ByStock | None) -> ByStock:
    """Eq. A.15: P s + R, in animals. A season without breeding has no recruits."""
    return adults * surviving if recruits is None else adults * surviving + recruits
