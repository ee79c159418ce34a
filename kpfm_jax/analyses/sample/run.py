"""Sampling: the posterior of each scenario, or of the joint model that spans the four."""

from collections.abc import Sequence
from pathlib import Path

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import ModelSources, models_to_fit
from kpfm_jax.core.safe_files import check_name
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.priors import with_priors
from kpfm_jax.inference.problem import problem_for
from kpfm_jax.inference.sample.sampling import Sampling, joined, sample_objective
from kpfm_jax.inference.settings import SampleSettings, target_sources
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.models.protocol import OperatingModel


@analysis
def sample(
    scenarios: ModelSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: SampleSettings,
) -> Sampling:
    """Sample the posterior of each scenario, or of `joint`; by default the four bundled ones.

    `settings` are those of a study file's [posterior] table, such as `chains`, `draws`, `priors`
    and `method`. Finished segments of each chain are kept in the folder `checkpoints`, and a
    repeated call resumes.
    """
    objectives = prepare_sampling(models_to_fit(scenarios, settings), targets, settings)
    return joined([sample_objective(one, settings, seed, checkpoints) for one in objectives])


def prepare_sampling(
    models: Sequence[OperatingModel], targets: TargetsGiven, settings: SampleSettings
) -> list[PosteriorObjective]:
    """Read and check every input, and return each posterior's objective."""
    objectives = []
    for model in models:
        check_name(model.name)
        problem = problem_for(model, target_sources(targets), settings)
        objectives.append(PosteriorObjective(*with_priors(problem, settings, hierarchy=True)))
    return objectives
