"""The pipeline with its thresholds smoothed, as a function of every input."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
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
from kpfm_jax.models.dynamics import ProjectionStart, for_all_trials
from kpfm_jax.models.kpfm.dynamics import KpfmDynamics
from kpfm_jax.models.kpfm.model import Origin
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


class BlockOfTrials(NamedTuple):
    """All that a block's projection takes, besides the inputs that are differentiated."""

    core: Core | None
    plan: Management
    follows_past_catch: bool  # whether the plan's weights are the parameter `historical_catch`
    draws: TrialDraws
    unmoved: ProjectionStart  # for its drivers' x, and to tell which arrays all trials share
    origin: Origin  # under a posterior, each trial's on a first axis
    # Under a posterior: each trial's parameters on a first axis, and the mean of all the draws'.
    drawn: tuple[Parameters, Parameters] | None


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
            unfished = outcome_of(self.design, point, self.trials(None, first))
            fished = [
                outcome_of(self.design, point, self.trials(cell, first))
                for cell in range(len(case.plans))
            ]
            averaging, softness = self.pipeline.outputs.averaging, self.softness
            blocks.append([judged(averaging, one, unfished, softness)[0] for one in fished])
        return np.concatenate(blocks, axis=-1)[..., : self.pipeline.trials]

    def outputs(self, point: InputsAndEstimates) -> np.ndarray:
        """The smoothed outputs [cell, output]."""
        each = self.in_each_trial(point)
        return (smooth_weights(each) * each).sum(axis=-1)

    def trials(self, cell: int | None, first: int) -> BlockOfTrials:
        """The block of trials that starts at `first`. No `cell` means no fishing."""
        job, model = self.pipeline.job, self.pipeline.model
        (case,), numbers = job.cases, np.arange(first, first + BLOCK, dtype=np.uint32)
        plan = next(iter(case.unfished.values())) if cell is None else case.plans[cell]
        unmoved = case.projection_starts[plan.partition]
        if cell is None:
            unmoved = unmoved.without_drivers(case.left_out_of_baseline)
        past = model.layout.parameters.historical_catch
        weights = np.ravel(plan.option.fixed_weights)
        follows_past_catch = bool(past.any() and np.allclose(weights, past / past.sum()))

        structure = cast(KpfmDynamics, self.design.dynamics).structure
        origin, drawn = model.origin(structure=structure), None
        if model.size > 1:
            members = (numbers % model.size).tolist()
            origin = _stacked([model.origin(member, structure) for member in members])
            each = _stacked([with_a_leader(model.parameters(member)) for member in members])
            drawn = each, self.inputs.given
        draws = TrialDraws(job.chance, numbers)
        return BlockOfTrials(self.core, plan, follows_past_catch, draws, unmoved, origin, drawn)


def _stacked(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def smoothed(pipeline: Pipeline, softness: float) -> Smoothed:
    """The pipeline with each threshold replaced by a logistic in the log ratio."""
    job, model, core, targets = pipeline.job, pipeline.model, None, np.zeros(0)
    structure = replace(pipeline.structure, unequal_competitors=True)
    if pipeline.fit is not None:
        core = pipeline.fit.objective.problem.core
        predictor = cast(KpfmPredictor, core.predictor)
        history = replace(predictor.history, structure=structure)
        core = replace(core, predictor=replace(predictor, history=history))
        targets = np.exp(core.direct.log_value)
    (case,) = job.cases
    sources = list(NoiseSettings.model_fields)
    if next(iter(case.projection_starts.values())).process_noise is not None:
        sources = ["biomass_cv", "allocation_cv"]  # Nature's noise is then part of the fit.
    noise = {name: np.array(getattr(job.chance, name), float) for name in sources}
    inputs = Inputs(with_a_leader(model.mean_parameters()), targets, noise)
    design = replace(case.design, dynamics=replace(model.dynamics, structure=structure))
    return Smoothed(pipeline, design.softened(softness), softness, core, inputs)


@partial(jax.jit, static_argnums=0)
def outcome_of(design: Design, point: InputsAndEstimates, trials: BlockOfTrials) -> Outcome:
    """The history and a block of trials."""
    given, plan = point.inputs.given, trials.plan
    if trials.core is not None:
        predictor = replace(cast(KpfmPredictor, trials.core.predictor), base=given)
        given = predictor.parameters(to_values(trials.core.unknowns, point.coordinates))
    past, own = given.historical_catch[:, None], plan.option.fixed_weights
    plan = plan.with_weights(jnp.where(trials.follows_past_catch, past, own))
    if trials.drawn is None:
        start = for_all_trials(trials.origin.start(given, plan.partition))
    else:
        start = _start_of_each_draw(given, trials, *trials.drawn)
    draws = trials.draws._replace(chance=trials.draws.chance._replace(**point.inputs.noise))
    return project_block(design, start._replace(exposures=trials.unmoved.exposures), plan, draws)


def _start_of_each_draw(
    given: Parameters, trials: BlockOfTrials, drawn: Parameters, mean: Parameters
) -> ProjectionStart:
    """Each trial's start, with its draw's parameters all moved as `given` is from their `mean`."""

    def moved(own: Array, now: Array, before: Array) -> Array:
        return own * jnp.where(before == 0, 1, now / jnp.where(before == 0, 1, before))

    def of_one(origin: Origin, own: Parameters) -> ProjectionStart:
        return origin.start(jax.tree.map(moved, own, given, mean), trials.plan.partition)

    def shared_if_alike(each: Array, unmoved: Array) -> Array:
        return each[..., :1] if unmoved.shape[-1] == 1 else each

    starts = jax.vmap(of_one, out_axes=-1)(trials.origin, drawn)
    return jax.tree.map(shared_if_alike, starts, trials.unmoved._replace(exposures=()))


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
