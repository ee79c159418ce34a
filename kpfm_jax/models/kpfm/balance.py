"""Krill recruitment that leaves each SSMU's krill, after the first year, as they started."""

from functools import partial

import jax
import jax.numpy as jnp

from kpfm_jax.core.arithmetic import added_up, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.roots import bounded_root
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import History, starting_levels, starting_state
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.kpfm.structure import Structure


def starting_krill(structure: Structure, given: Parameters) -> Array:
    """Krill before the first step, in numbers [area]."""
    return starting_levels(structure, given, seasonal_rates(structure, given, fished=False))[0]


def krill_after_a_year(structure: Structure, given: Parameters, catch_t: Array | None) -> Array:
    """Krill at the end of the history's first year, with no drivers, in numbers [ssmu]."""
    steps = structure.n_seasons
    first_year = given._replace(
        environment=given.environment[:steps], boundary_krill=given.boundary_krill[:steps]
    )
    history = History(structure, None if catch_t is None else catch_t[:steps])
    return history.run(first_year).last_state.krill[: structure.n_ssmus]


@partial(jax.jit, static_argnames="structure")
def balance(
    structure: Structure, given: Parameters, pattern: Array, ceiling: Array, catch_t: Array | None
) -> tuple[Array, Array]:
    """The balancing `krill_alpha` [season, ssmu], and the krill that it leaves after a year [ssmu].

    It solves K(after one year; a) = K(start) in every SSMU at once, with the model itself. Hill &
    Matthews (2013) approximate the same with their Eqs 7-9: see `annual_approximation`.

    `pattern` [season, ssmu] spreads each SSMU's recruitment over the seasons, and is all 0 where
    there is to be none. An SSMU that gains krill even without recruits gets none, and none gets
    more than `ceiling` times its starting krill.
    """
    start = starting_krill(structure, given)[: structure.n_ssmus]
    unit = jnp.maximum(start, 1.0)  # Recruits and gains are solved for as shares of the start.

    def gain_at(share: Array) -> Array:
        trial = given._replace(krill_alpha=pattern * share * unit)
        return (krill_after_a_year(structure, trial, catch_t) - start) / unit

    share, gain = bounded_root(gain_at, most=ceiling * pattern.any(axis=0))
    return pattern * share * unit, start + gain * unit


@partial(jax.jit, static_argnames="structure")
def annual_approximation(structure: Structure, given: Parameters, movement: Array) -> Array:
    """Eqs 7-9 of Hill & Matthews (2013): recruitment [ssmu] from one step of a whole year.

    They do not say which season's `movement` [area, area] that step takes. The result can be
    negative, and is NaN where predators want more krill in a year than there are.
    """
    year, n = seasonal_rates(structure, given, fished=False), structure.n_ssmus
    krill, levels = starting_levels(structure, given, year)
    adults = starting_state(structure, given, year).predators
    by_season = zip(year, levels, strict=True)
    eaten = added_up(predator_demand(rates, adults, level) for rates, level in by_season)
    # Eq. 7: the yearly rate of predation that takes what the predators eat.
    predation = -jnp.log1p(-ratio(eaten[:n], krill[:n]))
    losses = jnp.pad(predation, (0, len(krill) - n)) + movement.sum(axis=1)
    # Eq. 4: the share of krill that are eaten or leave, 1 - S.
    lost = -jnp.expm1(-losses)
    # Eq. 5: the krill that arrive from other areas.
    arrivals = (krill * ratio(lost, losses)) @ movement
    # Eq. 9: recruits must make up the difference.
    return (lost * krill - arrivals)[:n]
