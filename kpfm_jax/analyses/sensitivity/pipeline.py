"""The pipeline whose sensitivity is measured: balance, condition, project."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, cast

import jax
import numpy as np
import pandas as pd

from kpfm_jax.analyses.condition.preparation import PreparedFit, prepare_fit
from kpfm_jax.analyses.operating_models import models_to_fit, models_to_project, plain_kpfm
from kpfm_jax.analyses.sensitivity.optimum import with_inputs
from kpfm_jax.analyses.sensitivity.outputs import OutputNames, in_each_trial, outputs_of
from kpfm_jax.analyses.sensitivity.perturbations import Perturbation, perturbed
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.posterior import Posterior
from kpfm_jax.files.scenarios.balance_settings import BalanceSettings
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.files.scenarios.steady_start import Balance, Balancer, balanced, balancer_for
from kpfm_jax.inference.optimise.descent import Descent, whole_range
from kpfm_jax.inference.optimise.objectives import Objective
from kpfm_jax.inference.optimise.search import search
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.management.options import Level
from kpfm_jax.models.dynamics import for_all_trials
from kpfm_jax.models.kpfm.model import Kpfm, start_from
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.predictor import KpfmPredictor
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.unknowns import to_values
from kpfm_jax.trials.driver import Runner
from kpfm_jax.trials.grid import engine_for
from kpfm_jax.trials.jobs import Job, cells_of, make_job

STARTS_AFTER_A_LARGE_MOVE = 4


@dataclass(frozen=True, eq=False)
class Pipeline:
    """All that a run needs besides its moves. It is the job that the engine sends to workers."""

    model: Kpfm  # balanced, but not conditioned; or a posterior, which is neither
    structure: Structure  # which serves any estimates
    balancer: Balancer | None
    fit: PreparedFit | None
    optimum: np.ndarray  # the coordinates of the unmoved fit
    job: Job
    cells: tuple[tuple[str, float], ...]  # option and scale
    outputs: OutputNames
    trials: int
    seed: int

    @property
    def scenario(self) -> Scenario:
        """The model's scenario."""
        return self.model.layout

    @property
    def labels(self) -> pd.DataFrame:
        """What each element of a flattened array [cell, output] is."""
        rows = [(*cell, output) for cell in self.cells for output in self.outputs.names]
        return pd.DataFrame(rows, columns=["option", "scale", "output"])

    def only(self, index: int) -> "Pipeline":
        """The pipeline for one of its cells."""
        job = self.job.with_each_case(plans=self.job.cases[0].plans[index : index + 1])
        return replace(self, job=job, cells=(self.cells[index],))

    def rebalanced(self, perturbations: list[Perturbation]) -> Parameters:
        """The inputs after the moves and a new balance. `a` is moved after balancing."""
        late = [move for move in perturbations if move.field == "krill_alpha"]
        given = perturbed(
            self.scenario, self.scenario.parameters, [m for m in perturbations if m not in late]
        )
        if self.balancer is not None:
            given = given._replace(krill_alpha=np.asarray(self.balancer.solve(given)[0]))
        return perturbed(self.scenario, given, late)

    def objective(self, given: Parameters) -> Objective:
        """What conditioning minimises, for these inputs."""
        assert self.fit is not None
        problem = self.fit.objective.problem
        core = with_inputs(problem.core, given, problem.core.direct.log_value)
        return replace(self.fit.objective, problem=replace(problem, core=core))

    def fitted(self, given: Parameters, coordinates: Array) -> Parameters:
        """The inputs with the estimates in place."""
        if self.fit is None:
            return given
        core = self.objective(given).problem.core
        return _with_values(core.predictor, to_values(core.unknowns, coordinates))


_with_values = jax.jit(KpfmPredictor.parameters)
_in_each_trial = jax.jit(in_each_trial, static_argnames="softness")


def prepare_pipeline(
    source: ScenarioSource,
    targets: TargetsGiven,
    options: SensitivitySettings,
    seed: int,
    checkpoints: Path | str | None,
) -> tuple[Pipeline, Engine, Balance | None]:
    """Read and check every input, then balance and condition the unmoved scenario."""
    if targets is not None and not options.condition:
        raise InputError("`targets` has no effect without conditioning. Leave it out.")
    scenario = plain_kpfm(source, options).layout
    balancer, balance, fit = None, None, None
    if options.balance:
        balancer = balancer_for(scenario, options)
        balance = balanced(scenario, balancer, scenario.name)
        scenario = balance.scenario
    structure = scenario.structure
    if options.condition:
        (model,) = models_to_fit(scenario, options.fit)
        fit = prepare_fit(model, target_sources(targets), options.fit)
        scenario = cast(Kpfm, fit.plain.model).layout
        structure = cast(KpfmPredictor, fit.plain.core.predictor).structure
    if balancer and balancer.structure.krill_recruit_in != scenario.structure.krill_recruit_in:
        raise InputError(f"Balancing leaves {scenario.name} with no recruits. Set `balance` false.")
    pipeline = replace(
        _projecting(Kpfm(scenario), structure, options, seed), balancer=balancer, fit=fit
    )
    return pipeline, engine_for(pipeline.job, options, checkpoints), balance


def posterior_pipeline(
    source: ScenarioSource | None,
    posterior: Posterior,
    options: SensitivitySettings,
    seed: int,
    checkpoints: Path | str | None,
) -> tuple[Pipeline, Engine]:
    """The projection of a posterior, whose draws are neither balanced nor fitted again."""
    refuse_idle(options, ("fit", *BalanceSettings.model_fields), "under a posterior")
    for name in ("balance", "condition"):
        if getattr(options, name):
            refuse_idle(options, (name,), "under a posterior")
    (model,) = models_to_project(None if source is None else [source], options, None, posterior)
    assert isinstance(model, Kpfm)
    pipeline = _projecting(model, model.structure, options, seed)
    return pipeline, engine_for(pipeline.job, options, checkpoints)


def _projecting(
    model: Kpfm, structure: Structure, options: SensitivitySettings, seed: int
) -> Pipeline:
    """The pipeline that only projects."""
    levels = [*map(Level, options.scales)]
    asked = levels if "scales" in options.model_fields_set else []
    cells = [cell for plan in options.options for cell in cells_of(plan, levels, asked, True)]
    job = make_job([model], cells, options, seed, members=options.trials)
    dynamics = replace(model.dynamics, structure=structure)
    return Pipeline(
        model=model,
        structure=structure,
        balancer=None,
        fit=None,
        optimum=np.zeros(0),
        job=job.with_each_case(design=replace(job.cases[0].design, dynamics=dynamics)),
        cells=tuple((cell.plan.name, cell.level.scale or 0.0) for cell in cells),
        outputs=outputs_of(model.layout),
        trials=options.trials,
        seed=seed,
    )


def conditioned(pipeline: Pipeline, starts: int, engine: Engine) -> Pipeline:
    """The pipeline with its unmoved fit, from which every later fit starts."""
    if pipeline.fit is None:
        return pipeline
    (found,) = run_chunks(fit_afresh, pipeline, [(starts, 1.0)], engine, "Conditioning")
    if not found["converged"]:
        raise NumericalError(
            f"The fit of {pipeline.scenario.name} did not converge, so there is nothing to move "
            "away from. Try more starts, or fewer free parameters."
        )
    return replace(pipeline, optimum=found["coordinates"])


def fit_afresh(pipeline: Pipeline, task: tuple[int, float]) -> Arrays:
    """A search from so many starts, with Jphi times a factor in the inputs and every start."""
    assert pipeline.fit is not None
    starts, move = task[0], Perturbation("Jphi", task[1])
    objective = pipeline.objective(pipeline.rebalanced([move]))
    problem, shift = objective.problem, _shift(objective, [move])
    starts_now = problem.starts._replace(scattered=lambda *a: problem.starts.scattered(*a) + shift)
    shifted = replace(problem, starts=starts_now)
    fit = replace(pipeline.fit, objective=replace(objective, problem=shifted))
    best = fit.search(starts, pipeline.seed).best
    return {name: np.asarray(value) for name, value in best._asdict().items()}


def _shift(objective: Objective, perturbations: list[Perturbation]) -> np.ndarray:
    """For a value that is estimated, a move changes only where its search starts."""
    multiples = [move for move in perturbations if not move.exactly and move.amount > 0]
    unknowns = objective.problem.unknowns
    return np.array([sum(np.log(m.amount) for m in multiples if m.reaches(u)) for u in unknowns])


class PerturbedRun(NamedTuple):
    """Some moves, and how hard to look for the new optimum."""

    perturbations: tuple[Perturbation, ...] = ()
    effort: Literal["near", "far", "search"] = "near"


def refit(pipeline: Pipeline, given: Parameters, run: PerturbedRun) -> Descent:
    """Condition again, from the unmoved fit, so that a stock with tied modes keeps its own.

    `near` follows that optimum, `far` first finds the valley on log errors, and `search` tries
    other starts as well. A descent that does not converge is followed by a search.
    """
    if pipeline.fit is None:
        return Descent(pipeline.optimum, np.nan, True)
    objective = pipeline.objective(given)
    if not run.perturbations:
        return Descent(pipeline.optimum, objective.value(pipeline.optimum), True)
    search_range = whole_range(objective.problem)
    start = np.clip(pipeline.optimum + _shift(objective, list(run.perturbations)), *search_range)
    if run.effort != "search":
        found = objective.descend(start, search_range, near=run.effort == "near")
        if found.converged:
            return found
    try:
        return search(objective, STARTS_AFTER_A_LARGE_MOVE, pipeline.seed, first=[start]).best
    except NumericalError:
        return Descent(start, np.inf, False)


def project(pipeline: Pipeline, given: Parameters) -> np.ndarray:
    """The outputs in each trial [cell, output, trial], on the same noise whatever the inputs.

    A posterior's draws keep their own parameters.
    """
    (case,), model = pipeline.job.cases, pipeline.model
    if model.size == 1:
        origin, starts = model.origin(structure=pipeline.structure), {}
        for split, unmoved in case.projection_starts.items():
            start = for_all_trials(jax.device_get(start_from(origin, given, split)))
            starts[split] = start._replace(exposures=unmoved.exposures)
        case = replace(case, projection_starts=starts)
    runner = Runner(pipeline.job, case)
    reducer = partial(_in_each_trial, pipeline.outputs.averaging)
    return np.array(runner.compared(reducer, range(pipeline.trials)), float)


def run_pipeline(pipeline: Pipeline, run: PerturbedRun) -> Arrays:
    """Balance, condition and project after some moves. A run that fails is NaN throughout."""
    given = pipeline.rebalanced(list(run.perturbations))
    found = refit(pipeline, given, run)
    each = project(pipeline, pipeline.fitted(given, found.coordinates))
    if not (found.converged and np.isfinite(each).all()):
        each[:] = np.nan
    return {"each": each, "coordinates": found.coordinates, "misfit": np.asarray(found.value)}
