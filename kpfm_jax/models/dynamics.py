"""What a projection asks of an operating model: a start, a step and named outputs.

Arrays end in an axis of trials, whose length is 1 where they share a value. A part is an SSMU, or
a share of one. Krill are counted in a unit of the model's own, such as one animal or one kg.
"""

from collections.abc import Collection, Sequence
from functools import reduce
from typing import NamedTuple, Protocol, Self, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Float, PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.models.forcing import NO_FORCING, Forcing, multiplied

Tree = TypeVar("Tree")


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
    recruits: Float[Array, "stock *#trial"] | None = None  # new adults, for a model that tells them
    krill_recruits: Float[Array, "part *#trial"] | None = None  # units
    relative_weight: Float[Array, "part *#trial"] | None = None  # at its end, if that can change

    @property
    def stock_of_krill(self) -> Float[Array, "part *#trial"]:
        """What krill risks are about: biomass, counted in units of krill at their usual weight.

        While weights stay as they are, this is the paper's number of krill.
        """
        return multiplied(self.krill, self.relative_weight)


class Trajectory(NamedTuple):
    """A run of the model, step by step. Numbers and biomass are those at the end of each step.

    That of a block of trials has a further, last axis of trials.
    """

    abundance: Float[Array, "*step stock"]  # adults
    krill_t: Float[Array, "*step ssmu"]  # biomass
    success: Float[Array, "*step stock"]  # foraging success: intake as a share of its maximum
    caught_t: Float[Array, "*step ssmu"]
    allocated_t: Float[Array, "*step ssmu"]  # what the fleet was to take
    krill: Float[Array, "*step ssmu"]  # numbers
    recruits: Float[Array, "*step stock"] | None  # new adults
    krill_recruits: Float[Array, "*step ssmu"] | None  # numbers

    def by_step(self) -> "Trajectory":
        """Arrays [year, step of the year, ...] as [step, ...]."""
        return jax.tree.map(lambda x: x.reshape(len(x) * x.shape[1], *x.shape[2:]), self)


class Truth(NamedTuple):
    """The true values behind managers' observations. No rule is ever given these."""

    # After each year's first step. The oldest sets the limit.
    biomass_t: Float[Array, "survey part *#trial"]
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
    # Each step's share of a year's catch. The rows repeat.
    catch_timing: Float[Array, "row part *#trial"]
    krill_before: Float[Array, "part *#trial"]  # mean `stock_of_krill` in the history's last year
    process_noise: PyTree = None  # whatever it needs to carry on the noise of its history
    effects: Float[Array, "driver *#trial"] | None = None
    exposures: tuple[Forcing, ...] = ()  # each driver's x [step, place, 1], in whole SSMUs
    # Breeding success is proportional to summer's foraging success to this power, if it is known.
    phi: Float[Array, "stock *#trial"] | None = None

    def without_drivers(self, left_out: Collection[int]) -> "ProjectionStart":
        """The same start, from which the drivers at these positions no longer act."""
        kept = [NO_FORCING if index in left_out else x for index, x in enumerate(self.exposures)]
        return self._replace(exposures=tuple(kept))


def for_all_trials(arrays: Tree) -> Tree:
    """The arrays, such as a start's, with a last axis of length 1, which all trials share."""
    return jax.tree.map(lambda values: values[..., None], arrays)


class Dynamics(Protocol):
    """A model's step. It is compiled in, so it must be hashable and hold no array."""

    def begin(
        self, start: ProjectionStart, trial_draws: TrialDraws, steps: int, forcing: Forcing
    ) -> tuple[PyTree, PyTree]:
        """The first state, and all that will act from outside [step, ...]: this and its noise."""

    def grams_each(self, constants: PyTree, state: PyTree, outside: PyTree = None, /) -> Array:
        """The weight of a unit of krill [part]: now, or in a step that has this from `outside`."""

    def step(
        self, constants: PyTree, state: PyTree, season: int, catch: Array, outside: PyTree, /
    ) -> tuple[PyTree, Outputs]:
        """Advance through a season, from 0, in which the fleet tries to take `catch` [part]."""

    def softened(self, softness: float) -> Self:
        """The same with any thresholds rounded off, for gradients."""


def forcing_by(exposures: Sequence[Forcing], effects: Array) -> Forcing:
    """The product over drivers of exp(effect x), given their x and their `effects` [driver]."""

    def of_driver(exposure: Forcing, effect: Array) -> Forcing:
        return jax.tree.map(lambda x: jnp.exp(effect * x), exposure)

    each = [of_driver(exposure, effects[index]) for index, exposure in enumerate(exposures)]
    return reduce(Forcing.times, each, NO_FORCING)
