"""Sensitivity analysis of the whole pipeline, by any of four methods."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import posterior_of
from kpfm_jax.analyses.sensitivity.global_design import ranges_of, run_global
from kpfm_jax.analyses.sensitivity.gradient import check_differentiable, run_gradient
from kpfm_jax.analyses.sensitivity.local import local_design, run_local
from kpfm_jax.analyses.sensitivity.outputs import over_trials, standard_error
from kpfm_jax.analyses.sensitivity.pipeline import (
    PerturbedRun,
    Pipeline,
    conditioned,
    posterior_pipeline,
    prepare_pipeline,
    run_pipeline,
)
from kpfm_jax.analyses.sensitivity.result import Sensitivity
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.core.engine.chunks import Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.files.posterior import Posterior, PosteriorSource
from kpfm_jax.files.scenarios.bundled import AVERAGE
from kpfm_jax.files.scenarios.estimates import parameter_table
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.models.kpfm.model import Kpfm


@analysis
def analyse_sensitivity(
    method: str,
    scenario: ScenarioSource = AVERAGE,
    targets: TargetsGiven = None,
    *,
    posterior: PosteriorSource | None = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: SensitivitySettings,
) -> Sensitivity:
    """How the risks respond to the inputs, through balancing, conditioning and projection.

    `method` is `local` (the design of Hill & Matthews 2013), `gradient` (every input, by
    differentiation), `morris` or `sobol`. `targets` are what conditioning fits. `settings` are
    those of a study file's [sensitivity] table, such as `options`, `scales` and `trials`.
    Under "present", or a `posterior` in place of the `scenario`, the method must be `gradient`, and
    each input is moved by the same share in every draw.
    Finished runs are kept in the folder `checkpoints`, if given, and a repeated call resumes.
    """
    method = method.strip().lower()
    settings.check_suits(method)
    if (drawn := posterior_of([scenario], posterior)) is not None:
        if method != "gradient" or targets is not None:
            raise InputError(
                "A posterior is not fitted again, so it takes only the method `gradient`, with no "
                "`targets`. Use that, or name a scenario."
            )
        named = None if scenario == AVERAGE else scenario
        return _under_posterior(named, drawn, seed, checkpoints, settings)
    pipeline, engine, balance = prepare_pipeline(scenario, targets, settings, seed, checkpoints)

    # Each design is checked before anything is fitted, so that a mistake shows at once.
    if method == "local":
        design = local_design(pipeline.scenario, settings)
    elif method == "gradient":
        check_differentiable(settings)
    else:
        ranges = ranges_of(pipeline.scenario, settings)
    pipeline = conditioned(pipeline, settings.fit.starts, engine)
    unmoved = pipeline.fitted(pipeline.scenario.parameters, pipeline.optimum)
    Kpfm(pipeline.scenario.with_parameters(**unmoved._asdict())).check_catch_is_taken()
    base = _unmoved_outputs(pipeline, engine)
    if method == "local":
        tables, notes = run_local(pipeline, design, engine)
        tables |= {"balance": balance and balance.balance, "local_parameters": _estimates(pipeline)}
    elif method == "gradient":
        tables, notes = run_gradient(pipeline, settings, engine)
    else:
        tables, notes = run_global(method, pipeline, ranges, settings, engine)
    return Sensitivity(
        warnings=[*(balance.warnings if balance else []), *notes],
        areas=pipeline.scenario.area_table(),
        **{f"{method}_base": base},
        **tables,
    )


def _under_posterior(
    source: ScenarioSource | None,
    posterior: Posterior,
    seed: int,
    checkpoints: Path | str | None,
    settings: SensitivitySettings,
) -> Sensitivity:
    check_differentiable(settings)
    pipeline, engine = posterior_pipeline(source, posterior, settings, seed, checkpoints)
    base = _unmoved_outputs(pipeline, engine)
    tables, notes = run_gradient(pipeline, settings, engine)
    held = "each draw's last state is held" if posterior.has_states else "the draws are held"
    notes.append(
        f"These are responses of the projection alone: {held}, and nothing is fitted again. Had "
        "an input been different, the fit might have made up for some of it."
    )
    return Sensitivity(
        warnings=[*pipeline.model.caveats, *notes],
        areas=pipeline.model.area_table(),
        gradient_base=base,
        **tables,
    )


def _unmoved_outputs(pipeline: Pipeline, engine: Engine) -> pd.DataFrame:
    (result,) = run_chunks(run_pipeline, pipeline, [PerturbedRun()], engine, "Projecting")
    name, each = pipeline.model.name, result["each"]
    if not np.isfinite(each).all():
        raise NumericalError(f"{name} gives numbers that are not finite, even unmoved.")
    return pipeline.labels.assign(
        risk=over_trials(each).ravel(),
        se=standard_error(each).ravel(),
        scenario=name,
        trials=pipeline.trials,
        misfit=float(result["misfit"]),
    )


def _estimates(pipeline: Pipeline) -> pd.DataFrame:
    scenario = pipeline.scenario
    fitted = jax.device_get(pipeline.fitted(scenario.parameters, pipeline.optimum))
    unknowns = pipeline.fit.objective.problem.unknowns if pipeline.fit else ()
    freed = [unknown.parameter for unknown in unknowns if unknown.area]
    return parameter_table(scenario.with_parameters(**fitted._asdict()), freed)
