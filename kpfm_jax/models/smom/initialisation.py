"""Carrying capacities from past trends (Eqs 9-12), and the state that a run starts from."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.smom import step as model
from kpfm_jax.models.smom.step import Capacities, Form, SmomParameters, SmomState

# No population starts below this share of its capacity. The paper's Table 5 implies it.
LOWEST_DEPLETION = 0.01


class Start(NamedTuple):
    """All that a run takes from the initialisation."""

    capacity: Capacities
    state: SmomState
    # Where the floor applies, the population cannot have had the trend that was asked for.
    krill_floored: Bool[Array, "*member ssmu"]
    predators_floored: Bool[Array, "*member predator ssmu"]


def krill_depletion(form: Form, given: SmomParameters) -> Array:
    """Eqs 9-10: x = B0 / K [ssmu], at which krill grow at their past trend. There is no floor."""
    predation = model.appetite(given, given.predators) / given.krill / given.growth_rate
    uneaten = 1 - (given.krill_trend + given.past_fishing) / given.growth_rate  # x with no predator
    if form.response_exponent != 1:
        return _root(
            lambda x: x - uneaten + predation * model.feeding_level(form, x, given.alpha),
            jnp.full_like(uneaten, LOWEST_DEPLETION / 2),
            jnp.maximum(uneaten, LOWEST_DEPLETION),
        )
    # Eq. 10 has K on both sides. For a type II response it is a quadratic in x.
    half = model.half_saturation(given.alpha)
    linear = uneaten - half - predation
    return (linear + jnp.sqrt(jnp.maximum(linear**2 + 4 * uneaten * half, 1e-30))) / 2


def _recruits_needed(form: Form, given: SmomParameters, growth: Array) -> Array:
    """Eq. 11: the recruits per mother that sustain a yearly multiplier `growth`."""
    return growth ** (np.array(form.breeding_ages)[:, None] - 1.0) * (growth - given.survival)


def _recruits_uncrowded(form: Form, given: SmomParameters, krill: Array) -> Array:
    return model.recruits_per_breeder(form, given) * model.breeding_success(krill, given.alpha)


def predator_depletion(form: Form, given: SmomParameters, krill: Array) -> Array:
    """Eq. 12: z = N0 / K* [predator, ssmu], given the depletion of `krill`. There is no floor."""
    needed = _recruits_needed(form, given, 1 + given.trend)
    return 1 - needed / _recruits_uncrowded(form, given, krill)


def trend_at(form: Form, given: SmomParameters, depletion: Array) -> Array:
    """Eq. 11 solved the other way: the past trend [predator, ssmu] at a depletion from 0 to 1."""
    krill = jnp.maximum(krill_depletion(form, given), LOWEST_DEPLETION)
    recruits = _recruits_uncrowded(form, given, krill) * (1 - depletion)
    lowest = jnp.broadcast_to(given.survival, recruits.shape)
    highest = jnp.maximum(lowest + recruits, 1)
    return (
        _root(lambda growth: _recruits_needed(form, given, growth) - recruits, lowest, highest) - 1
    )


def initialise(form: Form, given: SmomParameters) -> Start:
    """The capacities at which each population has its past trend, and its recent history."""
    unfloored = krill_depletion(form, given)
    krill = jnp.maximum(unfloored, LOWEST_DEPLETION)
    predators = predator_depletion(form, given, krill)
    years_ago = np.arange(float(max(form.breeding_ages)))[:, None, None]
    return Start(
        Capacities(given.krill / krill, given.predators / jnp.maximum(predators, LOWEST_DEPLETION)),
        SmomState(given.krill, given.predators / (1 + given.trend) ** years_ago),
        unfloored < LOWEST_DEPLETION,
        (predators < LOWEST_DEPLETION) & (given.predators > 0),
    )


def _root(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where each element of an increasing function is 0, or else the nearer end of its range."""

    def bisect(function: Callable[[Array], Array], ends: Array) -> Array:
        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (ends[0] + ends[1]) / 2
            above = function(middle) > 0
            return jnp.where(above, ends[0], middle), jnp.where(above, middle, ends[1])

        return jax.lax.fori_loop(0, 60, halve, (ends, high))[0]

    # The derivative comes from the implicit function theorem, not from the halving.
    return jax.lax.custom_root(rising, low, bisect, lambda slope, y: y / slope(jnp.ones_like(y)))
