"""Krill losses, movement and recruitment (Eqs A.1-A.3 and A.14)."""

import math

import jax.numpy as jnp

from kpfm_jax.core.arithmetic import mean_surviving, ratio, weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.forcing import multiplied
from kpfm_jax.models.kpfm.catch_equation import MAX_REMOVAL_RATE, removal
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.structure import ByArea, BySsmu, Structure


def survive(
    structure: Structure, rates: Rates, krill: ByArea, wanted: ByArea
) -> tuple[BySsmu, ByArea | None]:
    """Eqs A.1 and A.14: the krill that stay, and the mean number present, if any move.

    K exp(-Z) and K H(Z), where Z = x + M0 + V, and the rate x removes what is eaten and caught

    `wanted` is the demand of predators and fishery together, in numbers. Boundary areas
    are not depleted.
    """
    n = structure.n_ssmus
    taken = jnp.minimum(ratio(wanted[:n], krill[:n]), rates.available_fraction[:n])
    if not structure.krill_move_or_die:
        # With m = 0 the root is -ln(1 - r), so exp(-Z) is 1 - r.
        return krill[:n] * jnp.maximum(1 - taken, math.exp(-MAX_REMOVAL_RATE)), None
    others = rates.other_losses
    after = removal(taken, others[:n], structure.nearly_all_available)
    present = jnp.concatenate(
        [krill[:n] * after.mean_surviving, krill[n:] * mean_surviving(others[n:])]
    )
    return krill[:n] * after.surviving, present


def immigrants(rates: Rates, present: ByArea) -> BySsmu:
    """Eq. A.1: krill that arrive, from the mean number `present` elsewhere.

    sum over areas of K H(Z) v
    """
    return rates.fastest_movement * weighted_sum(rates.currents, present)


def recruits(rates: Rates, spawners: BySsmu, multiplier: Array | None) -> BySsmu:
    """Eq. A.3: krill recruits, in numbers. The `multiplier` is exp(eps), and any drivers'.

    R = a K' / (b + K') exp(theta X + eps), where K' is the krill when they were spawned
    """
    best = rates.krill_alpha * jnp.exp(rates.krill_theta * rates.environment)
    return multiplied(best, multiplier) * ratio(spawners, rates.krill_beta + spawners)


def mixed_weight(rates: Rates, weight: ByArea, present: ByArea, krill: BySsmu) -> ByArea:
    """Mean weight in g once immigrants, at their origin's weight, have joined `krill`."""
    n = len(krill)
    extra_grams = immigrants(rates, present * weight) - immigrants(rates, present) * weight[:n]
    return jnp.concatenate([weight[:n] + ratio(extra_grams, krill), weight[n:]])
