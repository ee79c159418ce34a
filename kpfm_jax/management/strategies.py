"""Strategies: pure functions from what managers observe to each SSMU's catch.

The built-in strategies below use the same interface as a user's own rule.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Float, Integer, PyTree

from kpfm_jax.core.arithmetic import ratio, shares_of
from kpfm_jax.core.arrays import Array

MAX_MONITORED_INCREASE = 10.0
NEVER = 10**6  # years between two consultations


class Observation(NamedTuple):
    """All that a rule may know at the start of a fishing year, in one trial.

    Every estimate carries its survey error, and none is newer than last year.
    """

    year: Integer[Array, "*#trial"]  # years since fishing began, from 0
    limit_t: Float[Array, "*#trial"]  # the catch limit, from this year's estimate of B0
    shares: Float[Array, "ssmu *#trial"]  # the plan's option, from this year's survey
    first_limit_t: Float[Array, "*#trial"]  # the limit in year 0
    first_allocation_t: Float[Array, "ssmu *#trial"]  # the option's allocation in year 0
    krill_t: Float[Array, "ssmu *#trial"]  # biomass at the end of last year's first season
    predators: dict[
        str, Float[Array, "ssmu *#trial"]
    ]  # by group, counted at the same time; 0 where absent
    success: Float[
        Array, "ssmu *#trial"
    ]  # the monitored stock's foraging success last year; 0 where none
    success_slope: Float[
        Array, "ssmu *#trial"
    ]  # its slope on log krill density, fitted beforehand; 0 where none
    last_catch_t: Float[Array, "ssmu *#trial"]  # caught last year
    # What the plan itself allocates this year, if the rule revises one; or else in year 0.
    planned_t: Float[Array, "ssmu *#trial"] | None = None
    # Counts as in `predators`, by species, for a model whose stocks have them.
    species: dict[str, Float[Array, "ssmu *#trial"]] | None = None


Rule = Callable[[Observation, PyTree], tuple[Array, PyTree]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Strategy:
    """A rule, the memory that it starts with, and how often it is consulted.

    `rule(seen, memory)` returns the year's catch in tonnes, [ssmu] or [season, ssmu], and its new
    memory. It is called in year 0 and then `every` so many years, or never again if that is None;
    in between, the allocation stands.
    """

    rule: Rule
    memory: PyTree = None
    every: int | None = field(default=1, metadata={"static": True})


def reassessment(every: int | None, bias: float = 1.0) -> Strategy:
    """The plan's option, from a fresh survey each time. If never repeated, a static option."""
    return Strategy(Partial(_follow_survey, bias), every=every)


def _follow_survey(bias: Array, seen: Observation, memory: None) -> tuple[Array, None]:
    return bias * seen.limit_t * seen.shares, memory


def rotation(shares: Array) -> Strategy:
    """The first limit times rows of shares [year, ...] that repeat. One row gives fixed shares.

    Each row is weighted by the plan's first allocation. A plan gives every SSMU the same weight
    there, so the table takes on the error that Eq. A.9 puts on any option's weights.
    """
    return Strategy(Partial(_follow_table, shares), every=1 if len(shares) > 1 else None)


def _follow_table(shares: Array, seen: Observation, memory: None) -> tuple[Array, None]:
    weights = jnp.asarray(shares)[seen.year % len(shares)] * seen.first_allocation_t
    return seen.first_limit_t * ratio(weights, weights.sum()), memory


def fixed_tonnes(shares: Array) -> Strategy:
    """Exactly these shares, [ssmu] or [season, ssmu], of a limit in tonnes."""
    return Strategy(Partial(_follow_tonnes, shares), every=None)


def _follow_tonnes(shares: Array, seen: Observation, memory: None) -> tuple[Array, None]:
    return seen.first_limit_t * shares, memory


def monitoring() -> Strategy:
    """The first allocation, times the krill density inferred now over that inferred at first."""
    return Strategy(Partial(_follow_monitored_success), memory=0.0)


def _follow_monitored_success(seen: Observation, first: Array) -> tuple[Array, Array]:
    first = jnp.where(seen.year == 0, seen.success, first)
    # Inverting success = a + slope log(density) at both dates leaves only their difference.
    log_change = ratio(seen.success - first, seen.success_slope)
    factor = jnp.minimum(jnp.exp(log_change), MAX_MONITORED_INCREASE)
    return seen.first_allocation_t * factor, first


def penguin_trend(every: int) -> Strategy:
    """Shares that follow the change in penguin numbers, offset by the size of the largest fall."""
    return Strategy(Partial(_follow_penguins), memory=(0.0, 0.0), every=every)


def _follow_penguins(seen: Observation, memory: tuple[Array, Array]) -> tuple[Array, PyTree]:
    last_count, standing = memory
    count = seen.predators["penguins"]
    change = jnp.where(seen.year == 0, 0, count - last_count)
    standing = jnp.where(seen.year == 0, seen.first_allocation_t, standing)
    weights = change + jnp.maximum(-change.min(), 0)
    catch = jnp.where(weights.sum() > 0, seen.first_limit_t * shares_of(weights), standing)
    return catch, (count, catch)


def revised(plan: Strategy, own: Strategy) -> Strategy:
    """A user's `own` rule on top of a plan, whose allocation it sees as `planned_t`.

    Each keeps its own memory, and is consulted as often as it would be alone. Tonnes that the
    rule gives by SSMU fall in the plan's seasons, if that has any.
    """
    if plan.every is None and own.every is None:
        every = None
    else:
        every = math.gcd(plan.every or 0, own.every or 0)
    rule = Partial(_follow_both, plan.rule, plan.every or NEVER, own.rule, own.every or NEVER)
    return Strategy(rule, memory=((0.0, plan.memory), 0.0, (0.0, own.memory)), every=every)


def _follow_both(
    plan: Rule, plan_every: Array, own: Rule, own_every: Array, seen: Observation, memory: PyTree
) -> tuple[Array, PyTree]:
    def consulted(rule: Rule, every: Array, seen: Observation, last: PyTree) -> PyTree:
        """The rule's tonnes and memory if it is due, or else the `last` ones."""
        new = rule(seen, last[1])
        if len(jax.tree.leaves(new)) > len(jax.tree.leaves(last)):  # It began with no memory.
            return new
        return jax.tree.map(partial(jnp.where, seen.year % every == 0), new, last)

    of_plan, first_t, of_own = memory
    of_plan = consulted(plan, plan_every, seen, of_plan)
    by_season = jnp.atleast_2d(of_plan[0])
    planned_t = by_season.sum(axis=0)
    first_t = jnp.where(seen.year == 0, planned_t, first_t)
    shown = seen._replace(planned_t=planned_t, first_allocation_t=first_t)
    of_own = consulted(own, own_every, shown, of_own)
    tonnes = of_own[0]
    if tonnes.ndim < of_plan[0].ndim:
        tonnes = tonnes * ratio(by_season, planned_t, 1 / len(by_season))
    return tonnes, (of_plan, first_t, of_own)
