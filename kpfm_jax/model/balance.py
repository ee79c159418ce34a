"""Krill recruitment that leaves each SSMU's krill, after the first year, as they started."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from kpfm_jax.model.arithmetic import ratio
from kpfm_jax.model.feeding import predator_demand
from kpfm_jax.model.history import run_history, starting_levels, starting_state
from kpfm_jax.model.parameters import Array, Parameters
from kpfm_jax.model.rates import seasonal_rates
from kpfm_jax.model.structure import Structure

MAX_ITERATIONS = 50
SWEEPS = 20
SETTLED = 1e-11


def starting_krill(structure: Structure, given: Parameters) -> Array:
    """Krill before the first step, in numbers [area]."""
    return starting_levels(structure, given, seasonal_rates(structure, given, fished=False))[0]


def krill_after_a_year(structure: Structure, given: Parameters, catch_t: Array | None) -> Array:
    """Krill at the end of the history's first year, in numbers [ssmu]."""
    steps = structure.n_seasons
    first_year = given._replace(
        environment=given.environment[:steps], boundary_krill=given.boundary_krill[:steps]
    )
    state, _ = run_history(structure, first_year, None if catch_t is None else catch_t[:steps])
    return state.krill[: structure.n_ssmus]


@partial(jax.jit, static_argnames="structure")
def balance(
    structure: Structure, given: Parameters, pattern: Array, ceiling: Array, catch_t: Array | None
) -> tuple[Array, Array]:
    """The balancing `krill_alpha` [season, ssmu], and the krill that it leaves after a year [ssmu].

    `pattern` [season, ssmu] spreads each SSMU's recruitment over the seasons, and is all 0 where
    there is to be none. An SSMU that gains krill even without recruits gets none, and none gets
    more than `ceiling` times its starting krill. Derivatives come from the implicit function
    theorem, in forward and reverse mode.
    """
    start = starting_krill(structure, given)[: structure.n_ssmus]
    unit = jnp.maximum(start, 1.0)
    most = ceiling * pattern.any(axis=0)

    def gain_at(share: Array) -> Array:
        trial = given._replace(krill_alpha=pattern * share * unit)
        return (krill_after_a_year(structure, trial, catch_t) - start) / unit

    def imbalance(share: Array) -> Array:
        # This is zero where the gain is, or where recruitment has reached the bound that it needs.
        gain = gain_at(share)
        return jnp.where(gain >= share, share, jnp.where(gain <= share - most, share - most, gain))

    share, gain = jax.lax.custom_root(
        imbalance,
        jnp.zeros_like(start),
        lambda _, guess: _newton(gain_at, guess, most),
        lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(right), right),
        has_aux=True,
    )
    return pattern * share * unit, start + gain * unit


def _newton(gain_at: Callable[[Array], Array], guess: Array, most: Array) -> tuple[Array, Array]:
    """Shares from 0 to `most` that leave no gain, and the gain; NaN if they do not settle."""

    def improve(carried: tuple[Array, ...]) -> tuple[Array, ...]:
        _, share, _, count = carried
        slopes, gain = jax.jacfwd(lambda x: (gain_at(x),) * 2, has_aux=True)(share)

        # Newton's steps alone can cycle between bounds, since an SSMU's recruits may count for
        # more downstream than at home. So first find which bounds hold, one SSMU at a time.
        def settle_one(turn: Array, rough: Array) -> Array:
            i = turn % len(rough)
            # A few more recruits can draw predators that eat them all, but many more cannot.
            own_slope = jnp.maximum(slopes[i, i], 1e-30)
            wanted = rough[i] - (gain[i] + slopes[i] @ (rough - share)) / own_slope
            return jnp.where(jnp.arange(len(rough)) == i, jnp.clip(wanted, 0, most[i]), rough)

        rough = jax.lax.fori_loop(0, SWEEPS * len(share), settle_one, share)
        free = (rough > 0) & (rough < most)
        system = jnp.where(free[:, None], slopes, jnp.eye(len(share)))
        better = share - jnp.linalg.solve(system, jnp.where(free, gain, share - rough))
        return share, jnp.where(free, jnp.clip(better, 0, most), rough), gain, count + 1

    def moving(carried: tuple[Array, ...]) -> Array:
        share, better, _, count = carried
        return (count == 0) | (abs(better - share) > SETTLED * (1 + share)).any()

    last: Array = jax.lax.while_loop(
        lambda carried: moving(carried) & (carried[3] < MAX_ITERATIONS),
        improve,
        (guess, guess, guess, 0),
    )
    return jnp.where(moving(last), jnp.nan, last[1]), last[2]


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
    eaten: Array = sum(predator_demand(rates, adults, level) for rates, level in by_season)
    predation = -jnp.log1p(-ratio(eaten[:n], krill[:n]))  # Eq. 7
    losses = jnp.pad(predation, (0, len(krill) - n)) + movement.sum(axis=1)
    lost = -jnp.expm1(-losses)  # 1 - S, Eq. 4
    arrivals = (krill * ratio(lost, losses)) @ movement  # Eq. 5
    return (lost * krill - arrivals)[:n]  # Eq. 9
