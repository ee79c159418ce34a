"""Size, maturity and fishing through the year, and their summary as series in F.

The year has points k = 0..n, and the classes j = 0..A-1 are of age `first_age` + j at point 0.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.management.grym.parameters import GrymParameters

NEGLIGIBLE_TERM = 1e-15


class Individuals(NamedTuple):
    """What is drawn once for the krill of a trial."""

    mortality: Number  # M, per year
    maturity_mm: Number
    selection_mm: Number


class YearPerKrill(NamedTuple):
    """What one krill of each class at point 0 comes to. A series' term i multiplies (-F)^i."""

    catch: Float[Array, "term class"]  # g, over F
    spawners: Float[Array, "term class"]  # g
    surveyed: Float[Array, "class"]  # g, with no fishing
    effort: Float[Array, "class"]  # E at the year's end


def lengths_mm(given: GrymParameters) -> np.ndarray:
    """L [point, class], on a von Bertalanffy curve whose year passes within the growing season."""
    begins, ends = np.array(given.growth_days) / given.steps
    time = np.arange(given.steps + 1)[:, None] / given.steps
    age = given.first_age + np.arange(given.classes) + time - begins
    grown = np.floor(age) + np.minimum(1, (age - np.floor(age)) / (ends - begins))
    since = np.maximum(np.maximum(grown, 0) - given.age_at_no_length, 0)
    return given.max_length_mm * (1 - np.exp(-given.growth_rate * since))


def weights_g(given: GrymParameters) -> np.ndarray:
    """w = wa L^wb [point, class]."""
    return given.weight_coefficient * lengths_mm(given) ** given.weight_exponent


def ramp(length_mm: Array, half_mm: Number, width_mm: float) -> Array:
    """The share mature, or selected: a straight rise from 0 to 1."""
    return jnp.clip(0.5 + (length_mm - half_mm) / width_mm, 0, 1)


def is_fished(given: GrymParameters) -> np.ndarray:
    """Whether the fishery is open [point]. A season over 1 October has both ends of a year."""
    (first, last), points = given.fishing_days, np.arange(given.steps + 1)
    if first <= last:
        return (first <= points) & (points <= last)
    return (first <= points) | (points <= last)


def _averaging(given: GrymParameters, days: tuple[int, ...]) -> np.ndarray:
    """The trapezoid rule's weights [point] for a mean from the first day to the last."""
    first, last = days
    weights = np.zeros(given.steps + 1)
    weights[first : last + 1] = 1
    weights[[first, last]] = 0.5
    return weights / weights.sum()


def _terms(given: GrymParameters) -> int:
    """How many terms of exp(-F E) count, at the cap on F."""
    largest = given.max_fishing_mortality * (1 + 1 / given.steps)
    return next(i for i in range(2, 99) if largest**i / math.factorial(i) < NEGLIGIBLE_TERM)


def year_per_krill(given: GrymParameters, krill: Individuals) -> YearPerKrill:
    """Numbers fall as exp(-M t - F E). A series in F takes the grid out of the yearly loop."""
    length, points = lengths_mm(given), np.arange(given.steps + 1)
    is_open = is_fished(given)
    selected = ramp(length, krill.selection_mm, given.selection_width_mm)
    fishing = (is_open / is_open.mean())[:, None] * selected
    effort = (jnp.cumsum(fishing, axis=0) - (fishing + fishing[0]) / 2) / given.steps
    unfished = weights_g(given) * jnp.exp(-krill.mortality * points / given.steps)[:, None]
    mature = ramp(length, krill.maturity_mm, given.maturity_width_mm)
    to_catch = _averaging(given, (0, given.steps))[:, None] * fishing
    to_spawners = _averaging(given, given.spawning_days)[:, None] * mature

    def one_term(biomass: Array, power: Array) -> tuple[Array, list[Array]]:
        sums = [(to_catch * biomass).sum(axis=0), (to_spawners * biomass).sum(axis=0)]
        return biomass * effort / (power + 1), sums

    catch, spawners = jax.lax.scan(one_term, unfished, jnp.arange(_terms(given)))[1]
    return YearPerKrill(
        catch, spawners, _averaging(given, given.survey_days) @ unfished, effort[-1]
    )
