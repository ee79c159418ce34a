"""Sampling any operating model's posterior."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.core.runtime import side_by_side
from kpfm_jax.files.posterior import FORMAT_VERSION, WITHOUT_STATES, Posterior, labelled
from kpfm_jax.files.results.saving import Result
from kpfm_jax.inference import posterior_groups
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.sample import convergence, posterior_tables
from kpfm_jax.inference.sample.drawing import draw_coordinates
from kpfm_jax.inference.sample.predictive import (
    Implied,
    implied_by,
    observations_beside,
    prior_draws,
)
from kpfm_jax.inference.settings import SampleSettings
from kpfm_jax.models.protocol import DRAWS_CHECKED, OperatingModel
from kpfm_jax.models.unknowns import to_values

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
    areas: pd.DataFrame

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save each posterior."""
        return {f"posterior_{name}.nc": one.save for name, one in self.posteriors.items()}


def sample_objective(
    objective: PosteriorObjective,
    options: SampleSettings,
    seed: int,
    checkpoints: Path | str | None,
) -> Sampling:
    """Sample any operating model's posterior, check it, and work out what it predicts."""
    problem, assumptions = objective.problem, objective.assumptions

    if options.method == "nuts":
        convergence.imported_arviz()  # so that it cannot fail after the work is done

    def from_prior() -> tuple[np.ndarray, Implied | None]:
        draws = prior_draws(problem.core, assumptions, min(PRIOR_DRAWS, options.first_draws), seed)
        return draws, implied_by(problem.core, assumptions, draws[None]) if len(draws) else None

    (gaussian, chains), (prior, before) = side_by_side(
        partial(draw_coordinates, objective, options, seed, checkpoints), from_prior
    )
    values = to_values(problem.unknowns, chains.pop("coordinates"))
    summary = posterior_tables.summary_table(problem.name, problem.unknowns, values, prior)
    if options.method == "nuts":
        summary = summary.join(convergence.mixing(values))
        checks, notes = convergence.verdict(problem.name, summary, chains["diverging"])
    else:
        checks, notes = {"passed": False}, [LAPLACE_WARNING.format(problem.name)]
        if not gaussian.converged:
            notes.append(f"The search for the mode of {problem.name} did not converge.")

    generator, errors = np.random.default_rng([seed, 2]), assumptions.errors
    implied = implied_by(problem.core, assumptions, values)
    kinds = observations_beside(problem, errors, implied, generator)
    groups = {
        "posterior": labelled(problem.unknowns, values),
        "observed_data": posterior_groups.observed_data(kinds),
        "posterior_predictive": posterior_groups.predictive(kinds),
        "log_likelihood": posterior_groups.log_likelihood_by_kind(kinds),
    }
    if chains:
        groups["sample_stats"] = posterior_groups.sample_stats(chains)
    if before is not None:
        groups["prior"] = labelled(problem.unknowns, prior[None])
        from_priors = observations_beside(problem, errors, before, generator)
        groups["prior_predictive"] = posterior_groups.predictive(from_priors)
    facts = facts_of(problem.model)
    posterior = posterior_groups.assembled(groups, problem.name, options.method, notes, facts)
    checks = {"scenario": problem.name, "chains": options.chains, "draws": values.shape[1]} | checks
    tables = {
        "checks": pd.DataFrame([checks]),
        "summary": summary,
        "fit": posterior_tables.predictive_table(problem, implied, kinds),
        "history": posterior_tables.band_table(problem, implied),
        "rows": problem.targets.usage.assign(scenario=problem.name),
    }
    named_model = replace(problem.model, label=posterior.label)
    named_model.with_draws(*posterior.spread_out(DRAWS_CHECKED)).check_catch_is_taken()
    return Sampling(
        {problem.name: posterior},
        **{f"posterior_{name}": one.assign(method=options.method) for name, one in tables.items()},
        areas=problem.model.area_table(),
        warnings=posterior.warnings,
    )


def facts_of(model: OperatingModel) -> dict[str, object]:
    """What a posterior of this model must say of itself."""
    version = FORMAT_VERSION if model.drivers else WITHOUT_STATES
    return {**model.facts(), "kpfm_format_version": version}


def joined(each: list[Sampling]) -> Sampling:
    """Several samplings as one."""
    posteriors, *tables = zip(*(one.contents().values() for one in each), strict=True)
    return Sampling(
        {name: posterior for some in posteriors for name, posterior in some.items()},
        *(pd.concat(same, ignore_index=True) for same in tables),
        warnings=[note for one in each for note in one.warnings],
    )
