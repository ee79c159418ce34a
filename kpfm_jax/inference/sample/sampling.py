"""Sampling any operating model's posterior."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax import __version__
from kpfm_jax.core.runtime import side_by_side
from kpfm_jax.files.posterior import WITHOUT_STATES, Posterior, labelled, numbered
from kpfm_jax.files.results.saving import Result
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.sample import convergence, posterior_tables
from kpfm_jax.inference.sample.drawing import draw_coordinates
from kpfm_jax.inference.sample.predictive import Implied, implied_by, prior_draws, simulated_logs
from kpfm_jax.inference.settings import SampleSettings
from kpfm_jax.models.protocol import DRAWS_CHECKED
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
        return draws, implied_by(problem.core, assumptions, draws) if len(draws) else None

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

    generator = np.random.default_rng([seed, 2])
    observed = partial(posterior_tables.by_observation, problem)
    implied = implied_by(problem.core, assumptions, values.reshape(-1, values.shape[2]))
    predicted = simulated_logs(problem.core, assumptions, implied, generator)
    groups = {
        "posterior": labelled(problem.unknowns, values),
        "observed_data": observed(np.log(problem.rows["value"].to_numpy(float))),
        "posterior_predictive": observed(predicted.reshape(*values.shape[:2], -1)),
        "log_likelihood": posterior_tables.pointwise(problem, implied, values.shape[:2]),
    }
    if chains:
        statistics = {name: (("chain", "draw"), each) for name, each in chains.items()}
        groups["sample_stats"] = numbered(xr.Dataset(statistics))
    if before is not None:
        groups["prior"] = labelled(problem.unknowns, prior[None])
        groups["prior_predictive"] = observed(
            simulated_logs(problem.core, assumptions, before, generator)[None]
        )
    groups["posterior"].attrs = problem.model.facts() | {
        "kpfm_format_version": WITHOUT_STATES,
        "kpfm_version": __version__,
        "scenario": problem.name,
        "method": options.method,
        "warnings": json.dumps(notes),
    }
    checks = {"scenario": problem.name, "chains": options.chains, "draws": values.shape[1]} | checks
    tables = {
        "checks": pd.DataFrame([checks]),
        "summary": summary,
        "fit": posterior_tables.predictive_table(problem, implied, predicted),
        "history": posterior_tables.band_table(problem, implied),
        "rows": problem.targets.usage.assign(scenario=problem.name),
    }
    posterior = Posterior(xr.DataTree.from_dict(groups))
    named_model = replace(problem.model, label=posterior.label)
    named_model.with_draws(*posterior.spread_out(DRAWS_CHECKED)).check_catch_is_taken()
    return Sampling(
        {problem.name: posterior},
        **{f"posterior_{name}": one.assign(method=options.method) for name, one in tables.items()},
        areas=problem.model.area_table(),
        warnings=posterior.warnings,
    )


def joined(each: list[Sampling]) -> Sampling:
    """Several samplings as one."""
    posteriors, *tables = zip(*(one.contents().values() for one in each), strict=True)
    return Sampling(
        {name: posterior for some in posteriors for name, posterior in some.items()},
        *(pd.concat(same, ignore_index=True) for same in tables),
        warnings=[note for one in each for note in one.warnings],
    )
