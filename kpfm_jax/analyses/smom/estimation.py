"""Fitting and sampling SMOM's uncertain parameters, with the same code as KPFM's."""

from dataclasses import replace
from pathlib import Path

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.preparation import fit_each
from kpfm_jax.analyses.sample.run import prepare_sampling
from kpfm_jax.analyses.smom.loading import with_history
from kpfm_jax.analyses.smom.settings import SmomFitSettings, SmomSampleSettings
from kpfm_jax.analyses.smom.sources import scenario_for
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.inference.optimise.fits import Fits
from kpfm_jax.inference.sample.sampling import Sampling, sample_objective
from kpfm_jax.inference.targets.loading import TargetsGiven


@analysis
def fit_smom(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    settings: SmomFitSettings,
) -> Fits:
    """Fit SMOM to `targets` as `condition` does, from the start of a scenario's history."""
    model = with_history(scenario_for(scenario, settings), settings)
    fits, (fitted,) = fit_each([model], targets, settings, seed)
    return replace(
        fits, estimates=fits.estimates.assign(converged=fits.converged, **fitted.facts())
    )


@analysis
def sample_smom(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: SmomSampleSettings,
) -> Sampling:
    """Sample SMOM's posterior as `sample` does."""
    model = with_history(scenario_for(scenario, settings), settings)
    (objective,) = prepare_sampling([model], targets, settings)
    return sample_objective(objective, settings, seed, checkpoints)
