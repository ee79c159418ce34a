"""Krill losses, movement and recruitment (Eqs A.1-A.3 and A.14)."""

import math

import jax.numpy as jnp

from kpfm_jax.model.arithmetic import mean_surviving, ratio, weighted_sum
from kpfm_jax.model.catch_equation import MAX_REMOVAL_RATE, removal_rate
from kpfm_jax.model.parameters import Array
from kpfm_jax.model.rates import Rates
from kpfm_jax.model.structure import Structure


def survive(
    structure: Structure, rates: Rates, krill: Array, wanted: Array
) -> tuple[Array, Array | None]:
    """Eqs A.1 and A.14: krill that stay [ssmu], and the mean number present [area], if any move.

    `wanted` is the demand of predators and fishery together, in numbers [area]. Boundary areas
    are not depleted.
    """
    n = structure.n_ssmus
    taken = jnp.minimum(ratio(wanted[:n], krill[:n]), rates.available_fraction[:n])
    if not structure.krill_move_or_die:
        # With m = 0 the root is -ln(1 - r), so exp(-Z) is 1 - r.
        return krill[:n] * jnp.maximum(1 - taken, math.exp(-MAX_REMOVAL_RATE)), None
    others = rates.other_losses
    loss_rate = removal_rate(taken, others[:n], structure.nearly_all_available) + others[:n]
    present = jnp.concatenate(
        [krill[:n] * mean_surviving(loss_rate), krill[n:] * mean_surviving(others[n:])]
    )
    return krill[:n] * jnp.exp(-loss_rate), present


def immigrants(rates: Rates, present: Array) -> Array:
    """Eq. A.1: krill that arrive in each SSMU [ssmu], from the mean number present [area]."""
    return weighted_sum(rates.immigration, present)


def recruits(rates: Rates, spawners: Array, environment: Array, noise: Array) -> Array:
    """Eq. A.3: krill recruits [ssmu]. `noise` is exp(eps), with mean 1."""
    best = rates.krill_alpha * jnp.exp(rates.krill_theta * environment)
    return best * noise * ratio(spawners, rates.krill_beta + spawners)


def mixed_weight(rates: Rates, weight: Array, present: Array, krill: Array) -> Array:
    """Mean weight in g [area] once immigrants, at their origin's weight, have joined `krill`."""
    n = len(krill)
    extra_grams = immigrants(rates, present * weight) - immigrants(rates, present) * weight[:n]
    return jnp.concatenate([weight[:n] + ratio(extra_grams, krill), weight[n:]])
