"""What predators and the fishery want, and what they get (Eqs A.5-A.13)."""

import jax.numpy as jnp

from kpfm_jax.model.arithmetic import power, ratio, weighted_sum
from kpfm_jax.model.parameters import Array
from kpfm_jax.model.rates import Rates
from kpfm_jax.model.structure import Structure


def feeding_level(structure: Structure, rates: Rates, density: Array) -> Array:
    """Eq. A.5: intake as a share of its maximum, h [stock], from density in g/m² [area]."""
    met, half = weighted_sum(rates.foraging, density), rates.half_saturation
    if structure.type_three_feeding:
        met, half = power(met / half, rates.response_shape + 1), 1.0
    return met / (met + half)


def predator_demand(rates: Rates, predators: Array, level: Array) -> Array:
    """Eq. A.6: krill wanted by all stocks together, in numbers [area]."""
    return weighted_sum(rates.appetite, predators * level)


def share_supplied(rates: Rates, krill: Array, wanted: Array) -> Array:
    """Eq. A.13: the share of what is wanted that the krill can supply, lambda [area]."""
    available = rates.available_fraction * krill
    short = available < wanted
    return jnp.where(short, ratio(available, wanted), 1)


def catch_taken(structure: Structure, rates: Rates, attempted: Array, supplied: Array) -> Array:
    """Eq. A.11: krill caught, in numbers [ssmu]. Competition counts only in a shortage."""
    if structure.unequal_competitors:
        supplied = jnp.where(supplied < 1, supplied * rates.fishery_strength, 1)
    return attempted * supplied


def foraging_success(structure: Structure, rates: Rates, level: Array, supplied: Array) -> Array:
    """Eq. A.7: intake achieved as a share of its maximum, y [stock]."""
    if not structure.unequal_competitors:
        return level * weighted_sum(rates.foraging, supplied)
    short = supplied < 1
    in_plenty = weighted_sum(rates.foraging, jnp.where(short, 0, supplied))
    in_shortage = weighted_sum(rates.contested_foraging, jnp.where(short, supplied, 0))
    return level * (in_plenty + in_shortage)
