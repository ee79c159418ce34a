"""Fitting and sampling SMOM's uncertain parameters, with the same code as KPFM's."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.smom.predictor import (
    ABUNDANCE,
    DEPLETION,
    FitSetup,
    SmomPredictor,
    fit_setup,
)
from kpfm_jax.analyses.smom.settings import SmomFitSettings, SmomSampleSettings
from kpfm_jax.analyses.smom.sources import as_labels, scenario_for
from kpfm_jax.analyses.smom.tables import area_table
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import check_name
from kpfm_jax.core.settings import checked_seed
from kpfm_jax.files.posterior_draws import spread_evenly
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.files.targets.loading import Targets, TargetsGiven, load_targets
from kpfm_jax.inference.optimise.fits import Fits, tabulate
from kpfm_jax.inference.optimise.objectives import PosteriorObjective, objective_for
from kpfm_jax.inference.optimise.search import search
from kpfm_jax.inference.priors import with_priors
from kpfm_jax.inference.problem import Problem, make_problem
from kpfm_jax.inference.sample.sampling import Sampling, sample_objective
from kpfm_jax.inference.settings import target_sources
from kpfm_jax.models.kpfm.catch_taken import DRAWS_CHECKED
from kpfm_jax.models.unknowns import Unknown, adjusted, named, to_coordinates, to_values

USUALLY_FREE = ("survival", "juvenile_survival", "alpha", DEPLETION)
REACH = 9.0  # how far a fit searches from its start, in logs or logits


@dataclass(frozen=True, eq=False)
class SmomFit(Fits):
    """What `fit_smom` returns: the tables of any fit, and the SSMUs' names."""

    areas: pd.DataFrame


@analysis(SmomFitSettings)
def fit_smom(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    **settings: Any,
) -> SmomFit:
    """Fit SMOM to counts or other targets, from the state at the start of a scenario's history.

    `targets` are as for `condition`. `settings` are those of a study file's [smom] and [smom.fit]
    tables, such as `inputs`, `preset`, `free` and `starts`.
    """
    options, seed = SmomFitSettings.of(settings), checked_seed(seed)
    problem, setup, facts = smom_problem(scenario, targets, options)
    objective = objective_for(problem, options)
    found = search(objective, options.starts, seed)
    fits = tabulate([objective], [found])
    values = to_values(objective.problem.unknowns, found.best.coordinates)
    setup.check_catch_is_taken(cast(SmomPredictor, problem.core.predictor), values[None])
    estimates = fits.estimates.assign(converged=found.best.converged, **facts)
    return SmomFit(**vars(fits) | {"estimates": estimates, "areas": _areas(setup)})


@analysis(SmomSampleSettings)
def sample_smom(
    scenario: ScenarioSource | None = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    **settings: Any,
) -> Sampling:
    """Sample SMOM's posterior. `settings` are those of the [smom] and [smom.posterior] tables."""
    options, seed = SmomSampleSettings.of(settings), checked_seed(seed)
    problem, setup, facts = smom_problem(scenario, targets, options)
    objective = PosteriorObjective(*with_priors(problem, options, True))
    check_name(problem.name)
    sampling = sample_objective(objective, options, seed, checkpoints, **facts)
    stored, values = sampling.posteriors[problem.name].draws()
    order = [[one.name for one in stored].index(unknown.name) for unknown in problem.unknowns]
    draws = spread_evenly(values, DRAWS_CHECKED)[:, order]
    setup.check_catch_is_taken(cast(SmomPredictor, problem.core.predictor), draws)
    return replace(sampling, areas=_areas(setup))


def _areas(setup: FitSetup) -> pd.DataFrame:
    return area_table(setup.inputs).assign(scenario=setup.name)


def smom_problem(
    scenario: Any, targets: Any, settings: SmomFitSettings | SmomSampleSettings
) -> tuple[Problem, FitSetup, dict[str, str]]:
    """The problem, its set-up, and the facts by which a projection can take up its result."""
    scenario = scenario_for(scenario, settings)
    setup = fit_setup(scenario, settings)
    inputs = setup.inputs
    if not inputs.stocks:
        raise InputError("The inputs have no predators, so there is nothing to fit.")
    loaded = load_targets(target_sources(targets), as_labels(inputs))
    recorded = (inputs.first_year + year for year, _ in setup.recorded_kg or ())
    last_year = max([int(loaded.rows["year"].max()), *recorded])
    if scenario is not None:
        # A projection from the fit then starts no earlier than KPFM's own.
        last_year = max(last_year, scenario.last_year)
    unknowns = _chosen_unknowns(setup, loaded, settings)
    start = to_coordinates(unknowns, np.array([_starting_value(setup, u) for u in unknowns]))

    def scattered(generator: np.random.Generator, count: int) -> np.ndarray:
        return np.vstack([start, start + generator.normal(0, 1, (count - 1, len(start)))])

    problem = make_problem(
        setup.name,
        setup.predictor(unknowns, last_year),
        unknowns,
        loaded,
        inputs.first_year,
        inputs.stocks,
        start,
        np.full(len(start), REACH),
        scattered,
    )
    facts = {"last_year": str(last_year), "setup": setup.digest(last_year)}
    return problem, setup, facts


def _chosen_unknowns(
    setup: FitSetup, targets: Targets, settings: SmomFitSettings | SmomSampleSettings
) -> tuple[Unknown, ...]:
    """By default the reference set's three uncertain values, and each counted stock's depletion."""
    possible = setup.possible_unknowns()
    if settings.free is None:
        rows = targets.rows
        seen = {"", *rows["group"], *(rows["group"] + "." + rows["area"].astype(str))}
        chosen = [u for u in possible if u.parameter in USUALLY_FREE and u.owner in seen]
    else:
        chosen = named(settings.free, possible, "free")
    return adjusted(chosen, possible, settings.also_free, settings.fixed)


def _starting_value(setup: FitSetup, unknown: Unknown) -> float:
    """The middle of a bounded range, or else the member's own value."""
    if np.isfinite(unknown.high) and (unknown.low, unknown.high) != (0, 1):
        return (unknown.low + unknown.high) / 2
    name = "predators" if unknown.parameter == ABUNDANCE else unknown.parameter
    return float(np.mean(np.asarray(getattr(setup.base, name))[setup.place_of(unknown)]))
