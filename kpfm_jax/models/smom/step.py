"""SMOM's yearly step, for any number of predators. A projection adds a last axis of trials.

Predators lie on a grid [predator, ssmu], with 0 where one does not breed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import power, ratio, shares_of
from kpfm_jax.core.arrays import Array

KG_PER_TONNE = GRAMS_PER_KG = 1e3
# Krill never fall below this share of their starting biomass. The safeguard is ours.
KRILL_REMNANT = 1e-6


@dataclass(frozen=True)
class Form:
    """The static facts that the step is compiled for."""

    breeding_ages: tuple[int, ...]  # T, years, for each predator
    response_exponent: float = 1.0  # n; 1 is a type II response


class SmomParameters(NamedTuple):
    """One member of the reference set. All are differentiable."""

    krill: Float[Array, "ssmu *#trial"]  # B0, kg
    predators: Float[Array, "predator ssmu *#trial"]  # N0, mature females
    growth_rate: Float[Array, "ssmu *#trial"]  # r, per year
    krill_trend: Float[Array, "ssmu *#trial"]  # R, per year, before the start
    past_fishing: Float[
        Array, "ssmu *#trial"
    ]  # F0, share of the biomass caught a year, before the start
    gamma: Float[Array, "ssmu *#trial"]  # scales consumption up for the predators that are left out
    alpha: Float[Array, "*#trial"]  # shape of the breeding response
    movement: Float[Array, "*#trial"]  # Em, share of krill that move each year
    max_intake: Float[Array, "predator ssmu *#trial"]  # lambda, kg a year
    trend: Float[Array, "predator ssmu *#trial"]  # Rj, per year, before the start
    males_multiplier: Float[Array, "predator 1 *#trial"]  # w, eaters for each mature female
    max_offspring: Float[Array, "predator 1 *#trial"]  # P, a year
    survival: Float[Array, "predator 1 *#trial"]  # S, of adults, per year
    juvenile_survival: Float[Array, "predator 1 *#trial"]  # SJ, in the first year, at most
    female_share: Float[Array, "predator 1 *#trial"]  # q, of offspring


class Capacities(NamedTuple):
    """What density dependence is measured against."""

    krill: Float[Array, "ssmu *#trial"]  # K, kg
    predators: Float[Array, "predator ssmu *#trial"]  # K*


class SmomState(NamedTuple):
    """The ecosystem at the start of a year."""

    krill: Float[Array, "ssmu *#trial"]  # kg
    adults: Float[Array, "years_ago predator ssmu *#trial"]  # this year's first


class Luck(NamedTuple):
    """One year's chance, as multipliers. All are 1 in a deterministic run."""

    breeding: Float[Array, "ssmu *#trial"]  # shared by the predators
    arrivals: Float[Array, "ssmu *#trial"]  # U, each SSMU's claim on the krill that move


def breeding_success(depletion: Array, alpha: Array) -> Array:
    """Eq. 7 without its noise: f at B / K. It is 1 at B = K, and has no cap."""
    return alpha * depletion / (alpha - 1 + depletion)


def half_saturation(alpha: Array) -> Array:
    """Eq. 8: h, the B / K at which breeding success, and so intake, is half its maximum."""
    return 0.5 * (alpha - 1) / (alpha - 0.5)


def feeding_level(form: Form, depletion: Array, alpha: Array) -> Array:
    """Eq. 1's functional response: intake as a share of its maximum, at B / K."""
    relative = depletion / half_saturation(alpha)
    if form.response_exponent != 1:
        relative = power(relative, form.response_exponent)
    return relative / (1 + relative)


def appetite(given: SmomParameters, predators: Array) -> Array:
    """Eq. 1: what all predators would eat with krill in plenty [ssmu], kg a year."""
    return given.gamma * (given.males_multiplier * given.max_intake * predators).sum(axis=0)


def net_movement(given: SmomParameters, krill: Array, arrivals: Array) -> Array:
    """Eqs 2-3: immigrants less emigrants [ssmu], kg. They sum to 0."""
    return given.movement * (krill.sum(axis=0) * shares_of(arrivals) - krill)


def recruits_per_breeder(form: Form, given: SmomParameters) -> Array:
    """Eq. 4: A, daughters that live to breed, with krill at K and no crowding [predator, 1]."""
    years_immature = np.reshape(form.breeding_ages, (-1, *[1] * (given.survival.ndim - 1))) - 1.0
    years_immature = years_immature.astype(given.survival.dtype)
    born = given.female_share * given.max_offspring
    return born * given.juvenile_survival * given.survival**years_immature


def step(
    form: Form,
    given: SmomParameters,
    capacity: Capacities,
    state: SmomState,
    target: Array,
    luck: Luck,
) -> tuple[SmomState, Array]:
    """One year, with every rate set by the year's starting state. Also returns the catch, kg."""
    krill, adults = state.krill, state.adults[0]
    depletion = krill / capacity.krill

    # Krill (Eq. 1). Predators eat before the fishery does.
    grown = krill * (1 + given.growth_rate * (1 - depletion))
    eaten = appetite(given, adults) * feeding_level(form, depletion, given.alpha)
    left = grown - eaten + net_movement(given, krill, luck.arrivals)
    remnant = KRILL_REMNANT * given.krill
    caught = jnp.minimum(target, jnp.maximum(left - remnant, 0))

    # Predators (Eqs 4, 5 and 7). Only the number of mothers is lagged.
    mothers = jnp.stack([state.adults[age - 1, j] for j, age in enumerate(form.breeding_ages)])
    success = breeding_success(depletion, given.alpha) * luck.breeding
    room = jnp.maximum(1 - ratio(adults, capacity.predators), 0)
    adults = given.survival * adults + mothers * recruits_per_breeder(form, given) * success * room

    queue = jnp.concatenate([adults[None], state.adults[:-1]])
    return SmomState(jnp.maximum(left - caught, remnant), queue), caught
