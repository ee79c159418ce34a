"""The coefficients that the step reads, worked out once from the parameters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from kpfm_jax.model.arithmetic import log, ratio, shares_of
from kpfm_jax.model.parameters import Array, Parameters
from kpfm_jax.model.structure import Structure


class Rates(NamedTuple):
    """One season's coefficients. Those that share a name with a parameter are that parameter."""

    area_m2: Array  # [area]
    krill_weight: Array  # [area]
    available_fraction: Array  # [area]
    fishing_threshold: Array  # [ssmu]
    fishery_strength: Array  # [ssmu], c rescaled
    immigration: Array  # [ssmu, area], v from each area into each SSMU
    other_losses: Array  # [area], M0 + V
    krill_alpha: Array  # [ssmu]
    krill_beta: Array  # [ssmu]
    krill_theta: Array  # [ssmu]
    foraging: Array  # [stock, area], p rescaled
    appetite: Array  # [area, stock], p Qmax
    contested_foraging: Array  # [stock, area], p c
    max_intake: Array  # [stock]
    half_saturation: Array  # [stock]
    response_shape: Array  # [stock]
    mean_survival: Array  # [stock], exp(-M)
    survival_anomaly: Array  # [stock], z, or 0 where u is 0
    survival_exponent: Array  # [stock], -M / ln u
    log_alpha: Array  # [stock]
    gamma: Array  # [stock], Eq. A.20
    inverse_speak: Array  # [stock]
    phi: Array  # [stock]
    jphi: Array  # [stock]
    newborn_slot: Array  # [years to wait, stock], true where a stock's young join the queue


def seasonal_rates(structure: Structure, given: Parameters, fished: bool) -> tuple[Rates, ...]:
    """The `Rates` of each season. An unfished history leaves the fishery out of the competition."""
    n = structure.n_ssmus
    rivals = given.competition if fished else given.competition[:, :-1]
    strength = ratio(given.competition, rivals.max(axis=1, keepdims=True), 1.0)
    stock_strength = strength[:, np.array(structure.groups, int)].T
    ages = np.array(structure.recruitment_ages, int)
    newborn_slot = np.arange(ages.max(initial=1))[:, None] == ages - 1

    def of(season: int) -> Rates:
        movement, mortality = given.movement[season], given.mortality[season]
        foraging = shares_of(given.foraging[season], axis=1)
        switch = given.survival_switch[season]
        breeds = given.alpha[season] > 0
        speak = jnp.where(breeds, given.speak[season], 10.0)
        peak_per_alpha = ratio(given.rpeak[season], given.alpha[season], 1.0)
        return Rates(
            area_m2=given.area_m2,
            krill_weight=given.krill_weight,
            available_fraction=given.available_fraction,
            fishing_threshold=given.fishing_threshold,
            fishery_strength=strength[:n, -1],
            immigration=movement[:, :n].T,
            other_losses=movement.sum(axis=1)
            + jnp.pad(given.krill_mortality[season], (0, len(movement) - n)),
            krill_alpha=given.krill_alpha[season],
            krill_beta=given.krill_beta[season],
            krill_theta=given.krill_theta[season],
            foraging=foraging,
            appetite=foraging.T * given.max_intake[season],
            contested_foraging=foraging * stock_strength,
            max_intake=given.max_intake[season],
            half_saturation=given.half_saturation[season],
            response_shape=given.response_shape[season],
            mean_survival=jnp.exp(-mortality),
            survival_anomaly=jnp.where(switch > 0, given.survival_anomaly[season], 0),
            survival_exponent=ratio(mortality, -log(switch)),
            log_alpha=log(given.alpha[season]),
            gamma=jnp.log(peak_per_alpha) / (jnp.log(speak) - 1),
            inverse_speak=1 / speak,
            phi=given.phi[season],
            jphi=given.jphi,
            newborn_slot=jnp.asarray(newborn_slot),
        )

    return tuple(of(season) for season in range(structure.n_seasons))
