"""Conditioning: the point fit of each scenario to its targets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from kpfm_jax.inference import fit_tables
from kpfm_jax.inference.descent import fence_of, held_at
from kpfm_jax.inference.kpfm_problem import kpfm_problem
from kpfm_jax.inference.objectives import Objective, objective_for
from kpfm_jax.inference.predictor import KpfmPredictor
from kpfm_jax.inference.problem import Problem, make_problem
from kpfm_jax.inference.search import Search, search
from kpfm_jax.inference.unknowns import named, to_values
from kpfm_jax.inputs.estimates import parameter_table
from kpfm_jax.inputs.scenario import Scenario
from kpfm_jax.inputs.settings import checked_seed
from kpfm_jax.inputs.settings_inference import FitSettings, target_sources
from kpfm_jax.inputs.sources import load_scenario, load_scenarios, save_scenario
from kpfm_jax.inputs.targets import load_targets
from kpfm_jax.progress import tracked
from kpfm_jax.runtime import computation, in_threads, usable_cores


@dataclass(frozen=True, eq=False)
class Fits:
    """Point fits of any operating model. Each table is saved as a CSV file of the same name."""

    fit_summary: pd.DataFrame
    estimates: pd.DataFrame
    fit: pd.DataFrame
    fitted_history: pd.DataFrame
    misfit: pd.DataFrame
    ties: pd.DataFrame
    target_rows: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return bool(self.fit_summary["converged"].all())

    @property
    def warnings(self) -> list[str]:
        """What a reader of these fits should be told."""
        summary = self.fit_summary
        notes = [
            f"The fit of {name} did not converge, so its values are not estimates. "
            "Try more starts, or fewer free parameters."
            for name in summary["scenario"][~summary["converged"]]
        ]
        poor = self.misfit[self.misfit["poor"]]
        for (name, source), own in poor.groupby(["scenario", "source"], sort=False):
            stocks = ", ".join(
                f"{row.group} in SSMU {row.area} ({row.typical_error:.0%})"
                for row in own.itertuples()
            )
            notes.append(f"{name} fits {source} poorly. Typical error: {stocks}.")
        return notes


@dataclass(frozen=True, eq=False)
class Conditioning(Fits):
    """What `condition` returns: the fits, and the scenarios with their fitted values."""

    parameters: pd.DataFrame
    areas: pd.DataFrame
    scenarios: tuple[Scenario, ...]

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save each scenario whose fit converged, as an ordinary scenario folder."""
        return {
            f"scenarios/{scenario.name}": partial(save_scenario, scenario)
            for scenario, sound in zip(self.scenarios, self.fit_summary["converged"], strict=True)
            if sound
        }


@computation
def condition(
    scenarios: Any = None, targets: Any = None, *, seed: int = 0, **settings: Any
) -> Conditioning:
    """Fit each scenario to the targets, by default the four bundled ones to `benchmarks`.

    `targets` is a built-in name, a file, a table, or a list of those. `settings` are those of a
    study file's [fit] table, such as `starts`, `free`, `fixed` and `limits`.
    """
    sources, seed = target_sources(targets), checked_seed(seed)
    options = FitSettings.of(settings)
    # Every input is read before anything is fitted, so that a mistake shows at once.
    prepared = [prepare_fit(s, sources, options) for s in load_scenarios(scenarios)]
    # Like scenarios wait for one compilation, so more threads than cores keep the cores busy.
    searches = tracked(
        in_threads(lambda job: job.search(options.starts, seed), prepared, 2 * usable_cores()),
        "Conditioning",
        len(prepared),
    )
    fitted = [job.fitted(found) for job, found in zip(prepared, searches, strict=True)]
    freed = [u.parameter for job in prepared for u in job.objective.problem.unknowns if u.area]
    extra = [name for name in dict.fromkeys(freed) if name not in ("rpeak", "speak", "jphi")]
    parameters = [
        parameter_table(scenario, extra).assign(converged=found.best.converged)
        for scenario, found in zip(fitted, searches, strict=True)
    ]
    return Conditioning(
        **vars(tabulate([job.objective for job in prepared], searches)),
        parameters=pd.concat(parameters, ignore_index=True),
        areas=pd.concat([scenario.area_table() for scenario in fitted], ignore_index=True),
        scenarios=tuple(fitted),
    )


@dataclass(frozen=True)
class PreparedFit:
    """One scenario's fit, checked and ready to run."""

    scenario: Scenario
    objective: Objective
    stages: list[tuple[Objective, np.ndarray]]  # earlier fits, and which unknowns each holds

    def search(self, starts: int, seed: int) -> Search:
        """Run the earlier stages, then the search, with their result as its first start."""
        first: list[np.ndarray] = []
        for objective, held in self.stages:
            start = first[0] if first else objective.problem.start
            fence = held_at(fence_of(objective.problem), held, start)
            first = [objective.descend(start, fence).coordinates]
        return search(self.objective, starts, seed, first=first)

    def fitted(self, found: Search) -> Scenario:
        """The scenario with the fitted values."""
        scenario = scenario_at(self.scenario, self.objective.problem, found.best.coordinates)
        return load_scenario(scenario) if found.best.converged else scenario


def scenario_at(scenario: Scenario, problem: Problem, coordinates: np.ndarray) -> Scenario:
    """The scenario with the unknowns at these coordinates."""
    values = to_values(problem.unknowns, coordinates)
    given = jax.jit(KpfmPredictor.parameters)(problem.core.predictor, values)
    return scenario.with_parameters(**given._asdict())


def prepare_fit(scenario: Scenario, targets: tuple[Any, ...], options: FitSettings) -> PreparedFit:
    """Read and check everything that one scenario's fit needs."""
    problem, (scenario,) = kpfm_problem(scenario, targets, options)
    objective = objective_for(problem, options)
    stages = []
    for stage in options.first_stages:
        rows = load_targets(stage.targets, scenario, scenario.last_year)
        rows = replace(rows, rows=rows.rows[rows.rows["kind"] != "index"])
        earlier = make_problem(
            problem.name,
            problem.core.predictor,
            objective.problem.unknowns,
            rows,
            problem.first_year,
            problem.stocks,
            objective.problem.start,
            objective.problem.reach,
            objective.problem.scattered_starts,
        )
        free = named(stage.free, earlier.unknowns, "free in an earlier stage")
        held = np.array([unknown not in free for unknown in earlier.unknowns])
        stages.append((replace(objective, problem=earlier), held))
    return PreparedFit(scenario, objective, stages)


def tabulate(objectives: list[Objective], searches: list[Search]) -> Fits:
    """The tables of several fits, one below another."""
    each = []
    for objective, found in zip(objectives, searches, strict=True):
        problem, best = objective.problem, found.best.coordinates
        fit = fit_tables.fit_table(objective, best)
        each.append(
            (
                pd.DataFrame([fit_tables.summary_row(objective, found, fit)]),
                fit_tables.estimate_table(problem, best),
                fit,
                fit_tables.history_table(problem, best),
                fit_tables.misfit_table(fit),
                fit_tables.tie_table(problem, found),
                problem.usage.assign(scenario=problem.name),
            )
        )
    return Fits(*(pd.concat(tables, ignore_index=True) for tables in zip(*each, strict=True)))
