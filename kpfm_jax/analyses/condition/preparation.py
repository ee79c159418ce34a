"""One KPFM scenario's fit, checked and ready to run."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from kpfm_jax.analyses.condition.problem import kpfm_problem
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.files.targets.loading import load_targets
from kpfm_jax.inference.optimise.descent import held_at, whole_range
from kpfm_jax.inference.optimise.fits import not_converged
from kpfm_jax.inference.optimise.objectives import B2Objective, Objective, objective_for
from kpfm_jax.inference.optimise.search import Search, search
from kpfm_jax.inference.priors import NOT_OBSERVATIONS
from kpfm_jax.inference.problem import Problem, make_problem
from kpfm_jax.inference.settings import FitSettings
from kpfm_jax.models.kpfm.catch_taken import check_catch_is_taken
from kpfm_jax.models.kpfm.predictor import KpfmPredictor
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.unknowns import named, to_values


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
            search_range = held_at(whole_range(objective.problem), held, start)
            first = [objective.descend(start, search_range).coordinates]
        return search(self.objective, starts, seed, first=first)

    def fitted(self, found: Search) -> Scenario:
        """The scenario with the fitted values."""
        scenario = scenario_at(self.scenario, self.objective.problem, found.best.coordinates)
        if not found.best.converged:
            return replace(scenario, caveat=not_converged(scenario.name))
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
