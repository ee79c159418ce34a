"""Krill recruitment that leaves each SSMU's krill, after the first year, as they started."""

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
    recruits = pattern.any(axis=0)

    def imbalance(share: Array) -> tuple[Array, Array]:
        trial = given._replace(krill_alpha=pattern * share * unit)
        after = krill_after_a_year(structure, trial, catch_t)
        gain = (after - start) / unit
        # This is zero where the gain is, or where recruitment has reached the bound that it needs.
        left = jnp.where(gain > share - ceiling, gain, share - ceiling)
        return jnp.where(recruits & (gain < share), left, share), after

    def newton(function: Array, guess: Array) -> tuple[Array, Array]:
        def with_values(share: Array) -> tuple[Array, tuple[Array, Array]]:
            left, after = function(share)
            return left, (left, after)

        def improve(carried: tuple[Array, ...]) -> tuple[Array, ...]:
            share, change, _, count = carried
            share = jnp.clip(share + change, 0, ceiling)
            slopes, (left, after) = jax.jacfwd(with_values, has_aux=True)(share)
            return share, -jnp.linalg.solve(slopes, left), after, count + 1

        def unsettled(carried: tuple[Array, ...]) -> Array:
            share, change, _, count = carried
            moving = (abs(change) > 1e-13 * (1 + share)).any()
            return (count == 0) | (moving & (count < MAX_ITERATIONS))

        share, _, after, _ = jax.lax.while_loop(unsettled, improve, (guess, guess, guess, 0))
        return share, after

    def linear_solve(linear: Array, right: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(right), right)

    share, after = jax.lax.custom_root(
        lambda share: imbalance(share)[0],
        jnp.zeros_like(start),
        lambda _, guess: newton(imbalance, jax.lax.stop_gradient(guess)),
        linear_solve,
        has_aux=True,
    )
    return pattern * jnp.where(share > 1e-13, share, 0) * unit, after


@partial(jax.jit, static_argnames="structure")
def annual_approximation(structure: Structure, given: Parameters, movement: Array) -> Array:
    """Eqs 7-9 of Hill & Matthews (2013): recruitment [ssmu] from one step of a whole year.

    They do not say which season's `movement` [area, area] that step takes. The result can be
    negative, and is NaN where predators want more krill in a year than there are.
    """
    year, n = seasonal_rates(structure, given, fished=False), structure.n_ssmus
    krill, levels = starting_levels(structure, given, year)
    adults = starting_state(structure, given, year).predators
    eaten = sum(map(lambda rates, level: predator_demand(rates, adults, level), year, levels))
    predation = -jnp.log1p(-ratio(eaten[:n], krill[:n]))  # Eq. 7
    losses = jnp.pad(predation, (0, len(krill) - n)) + movement.sum(axis=1)
    lost = -jnp.expm1(-losses)  # 1 - S, Eq. 4
    arrivals = (krill * ratio(lost, losses)) @ movement  # Eq. 5
    return (lost * krill - arrivals)[:n]  # Eq. 9
