"""What a projection asks of an operating model: a start, a step and named outputs.

Arrays end in an axis of trials, whose length is 1 where they share a value. A part is an SSMU, or
a share of one. Krill are counted in a unit of the model's own, such as one animal or one kg.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jaxtyping import Float, PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import TrialDraws


class Feeding(NamedTuple):
    """Krill at the start of a step, and what predators then want.

    Cells are [part] or [step, part], with any trials last.
    """

    krill_t: Float[Array, "*#cell"]
    land_demand_t: Float[Array, "*#cell"]  # where they feed, not where they breed
    pelagic_demand_t: Float[Array, "*#cell"]


class Outputs(NamedTuple):
    """What a step reports."""

    krill: Float[Array, "part *#trial"]  # units at its end
    predators: Float[Array, "stock *#trial"]  # adults at its end
    caught: Float[Array, "part *#trial"]  # units
    too_sparse: Float[Array, "part *#trial"]  # 1 where there were too few krill to start fishing
    biomass_t: Float[Array, "part *#trial"]  # at its end
    demand_t: Float[Array, "part *#trial"]  # what predators want
    success: Float[Array, "stock *#trial"]  # intake as a share of its maximum
    feeding: Feeding | None = None  # for a model that can use `overlap`


class Truth(NamedTuple):
    """The true values behind managers' observations. No rule is ever given these."""

    biomass_t: Float[
        Array, "survey part *#trial"
    ]  # after each year's first step; the oldest sets the limit
    demand_t: Float[Array, "part *#trial"]  # in last year's first step
    predators: Float[Array, "stock *#trial"]  # at the end of that step
    success: Float[Array, "step stock *#trial"]  # last year
    feeding: Feeding | None = None  # in each of last year's steps


def truth_after(year: Sequence[Outputs], biomass_t: Array) -> Truth:
    """The truth after a year with these steps, given the biomass [survey, part] before it."""
    first, success = year[0], jnp.stack([step.success for step in year])
    biomass_t = jnp.concatenate([biomass_t[1:], first.biomass_t[None]])
    feeding = jax.tree.map(lambda *steps: jnp.stack(steps), *(step.feeding for step in year))
    return Truth(biomass_t, first.demand_t, first.predators, success, feeding)


class ProjectionStart(NamedTuple):
    """All that a projection takes from a model and its history."""

    constants: PyTree  # whatever the model's step needs
    state: PyTree  # and whatever it changes
    truth: Truth
    catch_timing: Float[
        Array, "row part *#trial"
    ]  # each step's share of a year's catch; the rows repeat
    krill_before: Float[Array, "part *#trial"]  # units; the mean over the history's last year


def for_all_trials(start: ProjectionStart) -> ProjectionStart:
    """The start with a last axis of length 1, so that every trial shares it."""
    return jax.tree.map(lambda values: values[..., None], start)


class Dynamics(Protocol):
    """A model's step. It is compiled in, so it must be hashable and hold no array."""

    def begin(
        self, start: ProjectionStart, trial_draws: TrialDraws, steps: int, growth: Array | None
    ) -> tuple[PyTree, PyTree]:
        """The first state, and all that will act from outside [step, ...], chance included."""

    def grams_each(self, constants: PyTree, state: PyTree, outside: PyTree = None) -> Array:
        """The weight of a unit of krill [part]: now, or in a step that has this from `outside`."""

    def step(
        self, constants: PyTree, state: PyTree, season: int, catch: Array, outside: PyTree
    ) -> tuple[PyTree, Outputs]:
        """Advance through a season, from 0, in which the fleet tries to take `catch` [part]."""

    def softened(self, softness: float) -> Self:
        """The same with any thresholds rounded off, for gradients."""
