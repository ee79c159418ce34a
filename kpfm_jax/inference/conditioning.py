"""Conditioning: the point fit of each scenario to its targets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from kpfm_jax.errors import InputError
from kpfm_jax.inference import fit_tables
from kpfm_jax.inference.descent import fence_of, held_at
from kpfm_jax.inference.kpfm_problem import kpfm_problem
from kpfm_jax.inference.objectives import B2Objective, Objective, objective_for
from kpfm_jax.inference.predictor import KpfmPredictor
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.problem import Problem, make_problem
from kpfm_jax.inference.search import Search, search
from kpfm_jax.inference.unknowns import named, to_values
from kpfm_jax.inputs.analysis import analysis
from kpfm_jax.inputs.catch_taken import check_catch_is_taken
from kpfm_jax.inputs.estimates import parameter_table
from kpfm_jax.inputs.fitted_history import history_of
from kpfm_jax.inputs.scenario import Scenario
from kpfm_jax.inputs.settings import checked_seed
from kpfm_jax.inputs.settings_inference import FitSettings, target_sources
from kpfm_jax.inputs.sources import ScenarioSources, load_scenarios, save_scenario
from kpfm_jax.inputs.targets import TargetsGiven, load_targets
from kpfm_jax.inputs.validation import validated
from kpfm_jax.notices import notify
from kpfm_jax.progress import tracked
from kpfm_jax.runtime import in_threads, usable_cores
from kpfm_jax.storage.files import check_name
from kpfm_jax.storage.saving import Result

UNCONVERGED = (
    "The fit of {} did not converge, so its values are not estimates. "
    "Try more starts, or fewer free parameters."
)


@dataclass(frozen=True, eq=False)
class Fits(Result):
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


@analysis(FitSettings)
def condition(
    scenarios: ScenarioSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    **settings: Any,
) -> Conditioning:
    """Fit each scenario to the targets, by default the four bundled ones to `benchmarks`.

    `targets` is a built-in name, a file, a table, or a list of those. `settings` are those of a
    study file's [fit] table, such as `starts`, `free`, `fixed` and `limits`.
    """
    sources, seed = target_sources(targets), checked_seed(seed)
    options = FitSettings.of(settings)
    # Every input is read before anything is fitted, so that a mistake shows at once.
    loaded = load_scenarios(scenarios)
    for scenario in loaded:
        check_name(scenario.name)
    prepared = [prepare_fit(scenario, sources, options) for scenario in loaded]
    # Like scenarios wait for one compilation, so more threads than cores keep the cores busy.
    searches = tracked(
        in_threads(lambda job: job.search(options.starts, seed), prepared, 2 * usable_cores()),
        "Conditioning",
        len(prepared),
    )
    fitted = [job.fitted(found) for job, found in zip(prepared, searches, strict=True)]
    freed = [u.parameter for job in prepared for u in job.objective.problem.unknowns if u.area]
    extra = [name for name in dict.fromkeys(freed) if name not in ("rpeak", "speak", "jphi")]
    extended = any(history_of(a) != history_of(b) for a, b in zip(loaded, fitted, strict=True))
    parameters = [
        parameter_table(scenario, extra).assign(
            converged=found.best.converged, **history_of(scenario) if extended else {}
        )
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
        if not found.best.converged:
            return replace(scenario, caveat=UNCONVERGED.format(scenario.name))
        check_catch_is_taken(scenario)
        return validated(replace(scenario, caveat=""))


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
        if (is_index := rows.rows["kind"] == "index").any():
            notify(
                f"{is_index.sum():,} counts of kind index are not used in an earlier stage, which "
                "takes only ratios and abundances."
            )
        if rows.interpolated and not isinstance(objective, B2Objective):
            raise InputError(NOT_OBSERVATIONS)
        rows = replace(rows, rows=rows.rows[~is_index])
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
    fits = Fits(*(pd.concat(tables, ignore_index=True) for tables in zip(*each, strict=True)))
    return replace(fits, warnings=_warnings_of(fits))


def _warnings_of(fits: Fits) -> list[str]:
    summary, poor = fits.fit_summary, fits.misfit[fits.misfit["poor"]]
    notes = [UNCONVERGED.format(name) for name in summary["scenario"][~summary["converged"]]]
    for (name, source), own in poor.groupby(["scenario", "source"], sort=False):
        stocks = ", ".join(
            f"{row.group} in SSMU {row.area} ({row.typical_error:.0%})" for row in own.itertuples()
        )
        notes.append(f"{name} fits {source} poorly. Typical error: {stocks}.")
    return notes
