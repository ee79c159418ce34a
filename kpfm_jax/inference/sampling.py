"""Sampling: the posterior of each scenario, or of the joint model that spans the four."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax import __version__
from kpfm_jax.arguments import checked
from kpfm_jax.engine.chunks import Engine, run_chunks
from kpfm_jax.errors import InputError
from kpfm_jax.inference import bayes, convergence, posterior_tables
from kpfm_jax.inference.gaussian import Gaussian, gaussian_approximation
from kpfm_jax.inference.kpfm_problem import kpfm_problem
from kpfm_jax.inference.nuts import ChainJob, compile_chain, run_chain
from kpfm_jax.inference.posterior import FORMAT_VERSION, Posterior, labelled, numbered
from kpfm_jax.inference.posterior_draws import parameter_draws, scenarios_as_text
from kpfm_jax.inference.posterior_objective import PosteriorObjective
from kpfm_jax.inference.predictive import implied_by, prior_draws, simulated_logs
from kpfm_jax.inference.priors import with_beliefs
from kpfm_jax.inference.transport import fitted_transport, surveyed_transport
from kpfm_jax.inference.unknowns import to_values
from kpfm_jax.inputs.analysis import analysis
from kpfm_jax.inputs.catch_taken import DRAWS_CHECKED, check_catch_is_taken
from kpfm_jax.inputs.scenario import Scenario
from kpfm_jax.inputs.settings import checked_seed, refuse_idle
from kpfm_jax.inputs.settings_inference import SampleSettings, target_sources
from kpfm_jax.inputs.sources import BUNDLED, ScenarioSource, ScenarioSources
from kpfm_jax.inputs.targets import TargetsGiven
from kpfm_jax.notices import passed_on
from kpfm_jax.progress import progress_bar
from kpfm_jax.runtime import computation, side_by_side
from kpfm_jax.storage.files import check_name
from kpfm_jax.storage.saving import Result

MODE_STARTS = 2
MOST_TRAINING_STEPS = 1500
PRIOR_DRAWS = 1000
LAPLACE_WARNING = (
    "The posterior of {} is a Laplace approximation, for a quick look only: it misses skew, "
    "limits and curved ridges. Sample with NUTS before you quote it."
)


@dataclass(frozen=True, eq=False)
class Sampling(Result):
    """What `sample` returns. Each table is saved as a CSV file of the same name."""

    posteriors: dict[str, Posterior]
    posterior_checks: pd.DataFrame
    posterior_summary: pd.DataFrame
    posterior_fit: pd.DataFrame
    posterior_history: pd.DataFrame
    posterior_rows: pd.DataFrame
    areas: pd.DataFrame | None = None

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save each posterior."""
        return {f"posterior_{name}.nc": one.save for name, one in self.posteriors.items()}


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
        prepared.append((PosteriorObjective(*with_beliefs(problem, options, True)), used))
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
    return bayes.PublicModel(objective.problem.core, objective.beliefs, objective.problem.start)


def draw_coordinates(
    objective: PosteriorObjective, options: SampleSettings, seed: int, checkpoints: Any = None
) -> tuple[Gaussian, dict[str, np.ndarray]]:
    """The Gaussian approximation, and the chains [chain, draw, ...] with their statistics."""
    name = objective.problem.name
    # A short run would not repay a long training.
    steps = min(MOST_TRAINING_STEPS, 100 + options.chains * options.draws)
    with progress_bar(f"Shaping the posterior of {name}", 2) as advance:
        gaussian = gaussian_approximation(objective, MODE_STARTS, seed)
        advance(1)
        if options.method == "laplace":
            generator, size = np.random.default_rng(seed), (options.chains, options.draws)
            draws = generator.multivariate_normal(*gaussian[:2], size, method="cholesky")
            advance(1)
            return gaussian, {"coordinates": draws}
        transport = surveyed_transport(objective, gaussian)
        job = ChainJob(objective.problem.core, objective.beliefs, transport, options.target_accept)
        transport, _ = side_by_side(
            partial(fitted_transport, objective, transport, steps, seed),
            partial(compile_chain, job, options.warmup, options.draws),
        )
        advance(1)
    job = replace(job, transport=transport)
    tasks = [(seed, chain, options.warmup, options.draws) for chain in range(options.chains)]
    chains = list(run_chunks(run_chain, job, tasks, Engine(checkpoints), f"Sampling {name}"))
    return gaussian, {key: np.stack([chain[key] for chain in chains]) for key in chains[0]}


def sample_objective(
    objective: PosteriorObjective,
    options: SampleSettings,
    seed: int,
    checkpoints: Any,
    **facts: str,
) -> Sampling:
    """Sample any operating model's posterior, check it, and work out what it predicts."""
    problem, beliefs = objective.problem, objective.beliefs

    if options.method == "nuts":
        convergence.imported_arviz()  # so that it cannot fail after the work is done

    def from_prior() -> tuple[np.ndarray, Any]:
        draws = prior_draws(problem.core, beliefs, min(PRIOR_DRAWS, options.draws), seed)
        return draws, implied_by(problem.core, beliefs, draws) if len(draws) else None

    (gaussian, chains), (prior, before) = side_by_side(
        partial(draw_coordinates, objective, options, seed, checkpoints), from_prior
    )
    values = to_values(problem.unknowns, chains.pop("coordinates"))
    summary = posterior_tables.summary_table(problem, values, prior)
    if options.method == "nuts":
        summary = summary.join(convergence.mixing(values))
        checks, notes = convergence.verdict(problem.name, summary, chains["diverging"])
    else:
        checks, notes = {"passed": False}, [LAPLACE_WARNING.format(problem.name)]
        if not gaussian.converged:
            notes.append(f"The search for the mode of {problem.name} did not converge.")

    generator = np.random.default_rng([seed, 2])
    observed = partial(posterior_tables.by_observation, problem)
    implied = implied_by(problem.core, beliefs, values.reshape(-1, values.shape[2]))
    predicted = simulated_logs(problem.core, beliefs, implied, generator)
    groups = {
        "posterior": labelled(problem.unknowns, values),
        "observed_data": observed(np.log(problem.rows["value"].to_numpy(float))),
        "posterior_predictive": observed(predicted.reshape(*values.shape[:2], -1)),
        "log_likelihood": posterior_tables.pointwise(problem, implied, values.shape[:2]),
    }
    if chains:
        statistics = {name: (("chain", "draw"), each) for name, each in chains.items()}
        groups["sample_stats"] = numbered(xr.Dataset(statistics))
    if len(prior):
        groups["prior"] = labelled(problem.unknowns, prior[None])
        groups["prior_predictive"] = observed(
            simulated_logs(problem.core, beliefs, before, generator)[None]
        )
    groups["posterior"].attrs = facts | {
        "kpfm_format_version": FORMAT_VERSION,
        "kpfm_version": __version__,
        "scenario": problem.name,
        "method": options.method,
        "warnings": json.dumps(notes),
    }
    checks = {"scenario": problem.name, "chains": options.chains, "draws": options.draws} | checks
    tables = (
        pd.DataFrame([checks]),
        summary,
        posterior_tables.predictive_table(problem, implied, predicted),
        posterior_tables.band_table(problem, implied),
        problem.usage.assign(scenario=problem.name),
    )
    posterior = Posterior(xr.DataTree.from_dict(groups))
    labelled_tables = (table.assign(method=options.method) for table in tables)
    return Sampling({problem.name: posterior}, *labelled_tables, warnings=notes)


def joined(each: list[Sampling]) -> Sampling:
    """Several samplings as one."""
    posteriors, *tables = zip(*(one.contents().values() for one in each), strict=True)
    return Sampling(
        {name: posterior for some in posteriors for name, posterior in some.items()},
        *(None if same[0] is None else pd.concat(same, ignore_index=True) for same in tables),
        warnings=[note for one in each for note in one.warnings],
    )
