"""The pipeline with its thresholds smoothed, as a function of every input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Float, PyTree

from kpfm_jax.analyses.sensitivity.optimum import Optimum, smooth_optimum, with_inputs
from kpfm_jax.analyses.sensitivity.outputs import in_each_trial, smooth_weights
from kpfm_jax.analyses.sensitivity.pipeline import Pipeline
from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.inference.optimise.descent import whole_range
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.problem import Core
from kpfm_jax.management.plans import Management
from kpfm_jax.models.dynamics import for_all_trials
from kpfm_jax.models.kpfm.dynamics import KpfmDynamics, end_of_history
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.predictor import KpfmPredictor
from kpfm_jax.models.unknowns import to_values
from kpfm_jax.trials.projection import Design, Outcome, project_block
from kpfm_jax.trials.settings import NoiseSettings

BLOCK = 64  # trials


class Inputs(NamedTuple):
    """Every number that an output can be differentiated by."""

    given: Parameters
    targets: Float[Array, "row"]  # the ratios and abundances that conditioning fits
    noise: Mapping[str, Array]


class InputsAndEstimates(NamedTuple):
    """Inputs after balancing, and the estimates that go with them."""

    inputs: Inputs
    coordinates: Float[Array, "unknown"]


def flat(tree: PyTree, leading: int = 0) -> np.ndarray:
    """All the arrays as one, with their `leading` axes kept."""
    leaves = [np.asarray(leaf) for leaf in jax.tree.leaves(tree)]
    rows = [x.reshape(*x.shape[:leading], np.prod(x.shape[leading:], dtype=int)) for x in leaves]
    return np.concatenate(rows, axis=-1)


def shaped_like(tree: PyTree, values: np.ndarray) -> PyTree:
    """The inverse of `flat`."""
    leaves, layout = jax.tree.flatten(tree)
    parts = np.split(values, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    return jax.tree.unflatten(layout, map(np.reshape, parts, map(np.shape, leaves)))


def with_a_leader(given: Parameters) -> Parameters:
    """The parameters with one more competitor, who never eats and is never moved.

    Strengths count relative to the largest. Where groups tie for it, raising one is not the
    opposite of lowering it, and there is no derivative. With this competitor just ahead of them,
    the derivative is that for lowering it.
    """
    groups = given.competition[:, :-1]
    largest = groups.max(axis=1)
    tied = (groups == largest[:, None]).sum(axis=1) > 1
    leader = tied * largest * (1 + 1e-12)
    return given._replace(competition=np.insert(given.competition, -1, leader, axis=1))


@dataclass(frozen=True, eq=False)
class Smoothed:
    """A pipeline, with the design and the fit that its smooth version uses."""

    pipeline: Pipeline
    design: Design
    softness: float
    core: Core | None
    inputs: Inputs

    def only(self, cell: int) -> "Smoothed":
        """The same for one of the pipeline's cells."""
        return replace(self, pipeline=self.pipeline.only(cell))

    def settle(self, inputs: Inputs, start: Array) -> tuple[InputsAndEstimates, Optimum | None]:
        """Balance and condition. A change in `krill_alpha` is applied after balancing."""
        given, pipeline = inputs.given, self.pipeline
        if pipeline.balancer is not None:
            change = ratio(given.krill_alpha, self.inputs.given.krill_alpha, 1.0)
            alpha, _ = pipeline.balancer.solve(given)
            inputs = inputs._replace(given=given._replace(krill_alpha=np.asarray(alpha * change)))
        if pipeline.fit is None or self.core is None:
            return InputsAndEstimates(inputs, start), None
        objective = pipeline.fit.objective
        core = with_inputs(self.core, inputs.given, np.log(inputs.targets))
        assumptions, search_range = (
            objective.assumptions if isinstance(objective, PosteriorObjective) else None,
            whole_range(objective.problem),
        )
        optimum = smooth_optimum(core, assumptions, np.asarray(start), search_range)
        return InputsAndEstimates(inputs, optimum.coordinates), optimum

    def in_each_trial(self, point: InputsAndEstimates) -> np.ndarray:
        """The smoothed outputs in each trial [cell, output, trial]."""
        (case,), blocks = self.pipeline.job.cases, []
        for first in range(0, self.pipeline.trials, BLOCK):
            unfished = outcome_of(self.design, point, *self.arguments(None, first))
            fished = [
                outcome_of(self.design, point, *self.arguments(cell, first))
                for cell in range(len(case.plans))
            ]
            averaging, softness = self.pipeline.outputs.averaging, self.softness
            blocks.append([judged(averaging, one, unfished, softness)[0] for one in fished])
        return np.concatenate(blocks, axis=-1)[..., : self.pipeline.trials]

    def outputs(self, point: InputsAndEstimates) -> np.ndarray:
        """The smoothed outputs [cell, output]."""
        each = self.in_each_trial(point)
        return (smooth_weights(each) * each).sum(axis=-1)

    def arguments(
        self, cell: int | None, first: int
    ) -> tuple[Core | None, Management, TrialDraws, Array | None, Array | None]:
        """What a block's projection takes besides the point. No `cell` means no fishing."""
        job, scenario = self.pipeline.job, self.pipeline.scenario
        (case,), trial_draws = (
            job.cases,
            TrialDraws(job.chance, np.arange(first, first + BLOCK, dtype=np.uint32)),
        )
        plan = next(iter(case.unfished.values())) if cell is None else case.plans[cell]
        growth = case.unfished_growth if cell is None else case.growth
        return self.core, plan, trial_draws, growth, scenario.recorded_catch_t


def smoothed(pipeline: Pipeline, softness: float) -> Smoothed:
    """The pipeline with each threshold replaced by a logistic in the log ratio."""
    job, core, targets = pipeline.job, None, np.zeros(0)
    structure = replace(pipeline.structure, unequal_competitors=True)
    if pipeline.fit is not None:
        core = pipeline.fit.objective.problem.core
        core = replace(
            core, predictor=replace(cast(KpfmPredictor, core.predictor), structure=structure)
        )
        targets = np.exp(core.direct.log_value)
    noise = {
        name: np.array(getattr(job.chance, name), float) for name in NoiseSettings.model_fields
    }
    inputs = Inputs(with_a_leader(pipeline.scenario.parameters), targets, noise)
    design = replace(job.cases[0].design, dynamics=KpfmDynamics(structure)).softened(softness)
    return Smoothed(pipeline, design, softness, core, inputs)


@partial(jax.jit, static_argnums=0)
def outcome_of(
    design: Design,
    point: InputsAndEstimates,
    core: Core | None,
    plan: Management,
    trial_draws: TrialDraws,
    growth: Array | None,
    catch_t: Array | None,
) -> Outcome:
    """The history and a block of trials."""
    given = point.inputs.given
    if core is not None:
        predictor = replace(cast(KpfmPredictor, core.predictor), base=given)
        given = predictor.parameters(to_values(core.unknowns, point.coordinates))
    # The plan holds a copy of the past catch, where its option uses it.
    past = given.historical_catch[:, None] * plan.option.fixed_weights.any()
    plan = replace(plan, option=plan.option._replace(fixed_weights=past))
    structure = cast(KpfmDynamics, design.dynamics).structure
    start = for_all_trials(end_of_history(structure, plan.partition, given, catch_t))
    trial_draws = trial_draws._replace(chance=trial_draws.chance._replace(**point.inputs.noise))
    return project_block(design, start, plan, trial_draws, growth)


@partial(jax.jit, static_argnums=3)
def judged(
    averaging: Array, fished: Outcome, unfished: Outcome, softness: float
) -> tuple[Array, tuple[Outcome, Outcome]]:
    """Each output in each trial, and its derivatives [output, ..., trial] by the two outcomes."""

    def summed(one: Outcome, other: Outcome) -> tuple[Array, Array]:
        each = in_each_trial(averaging, one, other, softness)
        return each.sum(axis=1), each

    slopes, each = jax.jacrev(summed, (0, 1), has_aux=True)(fished, unfished)
    return each, slopes
