"""The coefficients of the equations that depend on the parameters alone, worked out once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import InLogs, in_logs, log, ratio, shares_of
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.cohort_queue import newborn_slots
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.structure import (
    ByArea,
    ByAreaAndStock,
    BySsmu,
    BySsmuAndArea,
    ByStock,
    ByStockAndArea,
    Structure,
)


class Rates(NamedTuple):
    """One season's coefficients. Those that share a name with a parameter are that parameter."""

    # Feeding and fishing (Eqs A.5-A.13)
    area_m2: ByArea  # A
    krill_weight: ByArea  # w, g
    available_fraction: ByArea  # delta
    fishing_threshold: BySsmu  # tau, g/m²
    fishery_strength: BySsmu  # the fishery's c
    local_depletion: BySsmu
    foraging: ByStockAndArea  # p, which sums to 1 over areas
    appetite: ByAreaAndStock  # p Qmax, krill per adult
    contested_foraging: ByStockAndArea  # p c
    max_intake: ByStock  # Qmax, krill per adult
    half_saturation: ByStock  # k, g/m²
    response_shape: ByStock  # q

    # Krill (Eqs A.1-A.3)
    # v, from each area into each SSMU per season, is the product of these two. Draws that differ
    # only in how fast krill move then share the matrix.
    currents: BySsmuAndArea
    fastest_movement: Float[Array, "*#trial"]
    other_losses: ByArea  # M0 + V, per season
    krill_alpha: BySsmu  # a, krill
    krill_beta: BySsmu  # b, krill
    krill_theta: BySsmu  # theta
    # These two are the history's last, which a projection keeps. A history sets them by step.
    environment: Float[Array, "*#trial"]  # X
    boundary_krill: Float[Array, "boundary *#trial"]  # numbers at the end of the step

    # Predator survival (Eq. A.16)
    mean_survival: ByStock  # exp(-M)
    survival_anomaly: ByStock  # z, or 0 where u is 0
    survival_exponent: ByStock  # -M / ln u

    # Predator recruitment (Eqs A.17-A.23)
    alpha: InLogs
    gamma: ByStock
    inverse_speak: ByStock  # 1 / Speak, per animal
    phi: ByStock
    jphi: ByStock
    newborn_slot: Array  # see `newborn_slots`

    # Only for local depletion in split SSMUs: for each stock and part, the share of the stock's
    # feeding in that part's SSMU that lies in each part.
    feeding_in_parts: Float[Array, "stock ssmu ssmu *#trial"] | None = None


def competitive_strength(competition: Array, fished: bool) -> Array:
    """c [area, competitor]: each one's strength over that of the strongest in the area.

    As in the R model, the fishery is not among the rivals in an unfished history.
    """
    rivals = competition if fished else competition[:, :-1]
    return ratio(competition, rivals.max(axis=1, keepdims=True), 1.0)


def other_losses(krill_mortality: BySsmu, movement: Array) -> ByArea:
    """M0 + V of Eq. A.14, per season. V is all `movement` [from, to] out of an area."""
    none_at_boundaries = (0, len(movement) - len(krill_mortality))
    return movement.sum(axis=1) + jnp.pad(krill_mortality, none_at_boundaries)


def recruitment_shape(alpha: ByStock, rpeak: ByStock, speak: ByStock) -> ByStock:
    """Eq. A.20: the gamma at which Speak adults give the most recruits, Rpeak.

    gamma = ln(Rpeak / alpha) / (ln Speak - 1), or 0 where there is no breeding
    """
    return jnp.log(ratio(rpeak, alpha, 1.0)) / (jnp.log(_usable_speak(alpha, speak)) - 1)


def _usable_speak(alpha: ByStock, speak: ByStock) -> ByStock:
    """Where there is no breeding, any Speak that keeps gamma finite will do."""
    return jnp.where(alpha > 0, speak, 10.0)


def seasonal_rates(structure: Structure, given: Parameters, fished: bool) -> tuple[Rates, ...]:
    """The `Rates` of each season."""
    strength = competitive_strength(given.competition, fished)
    return tuple(_of(season, structure, given, strength) for season in range(structure.n_seasons))


def _of(season: int, structure: Structure, given: Parameters, strength: Array) -> Rates:
    ssmus = slice(structure.n_ssmus)
    foraging = shares_of(given.foraging[season], axis=1)
    mortality, switch = given.mortality[season], given.survival_switch[season]
    alpha, speak = given.alpha[season], given.speak[season]
    fastest = jax.lax.stop_gradient(jnp.max(given.movement[season]))
    fastest = jnp.where(fastest > 0, fastest, 1)
    return Rates(
        area_m2=given.area_m2,
        krill_weight=given.krill_weight,
        available_fraction=given.available_fraction,
        fishing_threshold=given.fishing_threshold,
        fishery_strength=strength[ssmus, -1],
        local_depletion=given.local_depletion,
        foraging=foraging,
        appetite=foraging.T * given.max_intake[season],
        contested_foraging=foraging * strength[:, np.array(structure.groups, int)].T,
        max_intake=given.max_intake[season],
        half_saturation=given.half_saturation[season],
        response_shape=given.response_shape[season],
        currents=given.movement[season][:, ssmus].T / fastest,
        fastest_movement=fastest,
        other_losses=other_losses(given.krill_mortality[season], given.movement[season]),
        krill_alpha=given.krill_alpha[season],
        krill_beta=given.krill_beta[season],
        krill_theta=given.krill_theta[season],
        environment=given.environment[-1],
        boundary_krill=given.boundary_krill[-1],
        mean_survival=jnp.exp(-mortality),
        survival_anomaly=jnp.where(switch > 0, given.survival_anomaly[season], 0),
        survival_exponent=ratio(mortality, -log(switch)),
        alpha=in_logs(alpha),
        gamma=recruitment_shape(alpha, given.rpeak[season], speak),
        inverse_speak=1 / _usable_speak(alpha, speak),
        phi=given.phi[season],
        jphi=given.jphi,
        newborn_slot=newborn_slots(structure.recruitment_ages),
    )
