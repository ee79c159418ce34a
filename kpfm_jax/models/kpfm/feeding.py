"""What predators and the fishery want, and what they get (Eqs A.5-A.13)."""

import jax
import jax.numpy as jnp

from kpfm_jax.core.arithmetic import power, ratio, weighted_sum
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.structure import ByArea, BySsmu, ByStock, Structure


def depleted_density(rates: Rates, density: ByArea, krill: ByArea, attempted: BySsmu) -> ByStock:
    """The density that each stock would meet while a fleet works its swarms, in g/m².

    sum over areas of p d exp(-c T / K)

    T is the attempted catch and K the krill. The paper has c = 0. In a split SSMU, T / K is the
    mean over its parts, weighted by the stock's feeding. So if a share s of the sea is closed,
    where the stock does a share f of its feeding, the catch meets it with c (1 - f) / (1 - s).
    """
    n = len(attempted)
    pressure = rates.local_depletion * ratio(attempted, krill[:n])
    if rates.feeding_in_parts is None:
        depleted = jnp.concatenate([density[:n] * jnp.exp(-pressure), density[n:]])
        return weighted_sum(rates.foraging, depleted)
    left = jnp.exp(-jax.vmap(weighted_sum, (0, None))(rates.feeding_in_parts, pressure))
    in_ssmus = (rates.foraging[:, :n] * density[:n] * left).sum(axis=1)
    return in_ssmus + (rates.foraging[:, n:] * density[n:]).sum(axis=1)


def feeding_level(
    structure: Structure, rates: Rates, density: ByArea, depleted: ByStock | None = None
) -> ByStock:
    """Eq. A.5: intake as a share of its maximum, from the density that a stock meets, in g/m².

    h = D^(q+1) / (k^(q+1) + D^(q+1)), where D = sum over areas of p d

    Seals and penguins meet any `depleted` density in place of D.
    """
    met, half = weighted_sum(rates.foraging, density), rates.half_saturation
    if depleted is not None:
        met = jnp.where(structure.is_on_land(met), depleted, met)
    if structure.type_three_feeding:
        relative = power(met / half, rates.response_shape + 1)
        return relative / (relative + 1)
    return met / (met + half)


def predator_demand(rates: Rates, predators: ByStock, level: ByStock) -> ByArea:
    """Eq. A.6: krill wanted by all stocks together, in numbers.

    W = sum over stocks of P Qmax h p
    """
    return weighted_sum(rates.appetite, predators * level)


def share_supplied(rates: Rates, krill: ByArea, wanted: ByArea) -> ByArea:
    """Eq. A.13: the share that the krill can supply, of what predators (W) and fishery (T) want.

    lambda = min(1, delta K / (W + T))
    """
    available = rates.available_fraction * krill
    short = available < wanted
    return jnp.where(short, ratio(available, wanted), 1)


def catch_taken(structure: Structure, rates: Rates, attempted: BySsmu, supplied: BySsmu) -> BySsmu:
    """Eq. A.11: krill caught, in numbers. Competition counts only in a shortage.

    C = T if lambda = 1, and T lambda c otherwise
    """
    if structure.unequal_competitors:
        supplied = jnp.where(supplied < 1, supplied * rates.fishery_strength, 1)
    return attempted * supplied


def foraging_success(
    structure: Structure, rates: Rates, level: ByStock, supplied: ByArea
) -> ByStock:
    """Eq. A.7: intake achieved as a share of its maximum.

    y = h (sum over areas of p g), where g = 1 if lambda = 1, and lambda c otherwise
    """
    if not structure.unequal_competitors:
        return level * weighted_sum(rates.foraging, supplied)
    short = supplied < 1
    in_plenty = weighted_sum(rates.foraging, jnp.where(short, 0, supplied))
    in_shortage = weighted_sum(rates.contested_foraging, jnp.where(short, supplied, 0))
    return level * (in_plenty + in_shortage)
