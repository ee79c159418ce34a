"""Sampling: the posterior of each scenario, or of the joint model that spans the four."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.problem import kpfm_problem
from kpfm_jax.core.arguments import checked
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import passed_on
from kpfm_jax.core.runtime import computation
from kpfm_jax.core.safe_files import check_name
from kpfm_jax.core.settings import checked_seed, refuse_idle
from kpfm_jax.files.posterior import Posterior
from kpfm_jax.files.posterior_draws import parameter_draws, scenarios_as_text
from kpfm_jax.files.scenarios.sources import BUNDLED, ScenarioSource, ScenarioSources
from kpfm_jax.files.targets.loading import TargetsGiven
from kpfm_jax.inference import bayes
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.priors import with_priors
from kpfm_jax.inference.sample.sampling import Sampling, joined, sample_objective
from kpfm_jax.inference.settings import SampleSettings, target_sources
from kpfm_jax.models.kpfm.catch_taken import DRAWS_CHECKED, check_catch_is_taken
from kpfm_jax.models.kpfm.scenario import Scenario


@analysis(SampleSettings)
def sample(
    scenarios: ScenarioSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    **settings: Any,
) -> Sampling:
    """Sample the posterior of each scenario, or of `joint`; by default the four bundled ones.

    `settings` are those of a study file's [posterior] table, such as `chains`, `draws`, `priors`
    and `method`. Finished chains are kept in the folder `checkpoints`, and a repeated call resumes.
    """
    options, seed = SampleSettings.of(settings), checked_seed(seed)
    each = []
    for objective, used in prepare_sampling(scenarios, targets, options):
        text, name = scenarios_as_text(used), objective.problem.name
        sampling = sample_objective(objective, options, seed, checkpoints, scenarios=text)
        _check_catch_is_taken(sampling.posteriors[name], used[0])
        each.append(replace(sampling, areas=used[0].area_table().assign(scenario=name)))
    return joined(each)


def _check_catch_is_taken(posterior: Posterior, scenario: Scenario) -> None:
    if scenario.recorded_catch_t is not None:
        _, structure, varying = parameter_draws(posterior, DRAWS_CHECKED)
        draws = [
            scenario.parameters._replace(**dict(zip(varying, values, strict=True)))
            for values in zip(*varying.values(), strict=True)
        ]
        check_catch_is_taken(scenario, draws, structure, posterior.label)


def prepare_sampling(
    scenarios: Any, targets: Any, options: SampleSettings
) -> list[tuple[Any, Any]]:
    """Read and check every input. Returns each posterior's objective and its scenarios."""
    sources = scenarios if isinstance(scenarios, list | tuple) or not scenarios else [scenarios]
    targets = target_sources(targets)
    prepared: list[tuple[Any, Any]] = []
    for source in sources or BUNDLED:
        problem, used = kpfm_problem(source, targets, options)
        check_name(problem.name)
        if problem.name in (objective.problem.name for objective, _ in prepared):
            raise InputError(f"Two scenarios are called {problem.name!r}. Give each its own name.")
        prepared.append((PosteriorObjective(*with_priors(problem, options, True)), used))
    return prepared


@checked
@computation
def numpyro_model(
    scenario: ScenarioSource = "joint", targets: TargetsGiven = None, **settings: Any
) -> Callable[[], None]:
    """The NumPyro model behind `sample`, for a sampler of your own. It takes no arguments.

    Run it in float64, after `numpyro.enable_x64()`. Its `labels` attribute names the stock of each
    element of each site, and its `start` holds values for `numpyro.infer.init_to_value`.
    """
    options = SampleSettings.of(settings)
    sampler = ("method", "chains", "draws", "warmup", "target_accept")
    refuse_idle(options, sampler, "on the model, which you sample yourself")
    with passed_on():
        ((objective, _),) = prepare_sampling([scenario], targets, options)
    return bayes.PublicModel(objective.problem.core, objective.assumptions, objective.problem.start)
