"""Advice: the largest catch that each strategy allows within limits on risk, and better shares."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.analyses.advise import tables
from kpfm_jax.analyses.advise.appraisal import LEAST_MOVEMENT, Appraiser
from kpfm_jax.analyses.advise.bounds import practical_bounds
from kpfm_jax.analyses.advise.frontier import frontier_table
from kpfm_jax.analyses.advise.optima import Shared, optima
from kpfm_jax.analyses.advise.search import GRID, ScaleSearch, search_scales
from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import (
    ModelSettings,
    ModelSources,
    hypotheses_beside,
    models_to_project,
    posterior_of,
)
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.posterior import MAX_DRAWS, PosteriorSource
from kpfm_jax.files.present import hypothesis_of
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.models.places import FLEET, RECENT
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.grid import engine_for
from kpfm_jax.trials.jobs import NO_FISHING, GridCell, make_job

DEFAULT_LIMITS = {"health": 0.2, "productivity": 0.1}
# The check has this many trials for each of the search's, so that its own error is the smaller.
FRESH_PER_SEARCH_TRIAL = 4


@dataclass(frozen=True, eq=False)
class Advice(Result):
    """What `advise` returns. Each table is saved as a CSV file of the same name."""

    advice: pd.DataFrame
    shares: pd.DataFrame
    advice_curve: pd.DataFrame
    advice_risk: pd.DataFrame
    areas: pd.DataFrame
    frontier: pd.DataFrame | None = None
    least_movement_risk: pd.DataFrame | None = None


@analysis
def advise(
    scenarios: ModelSources = None,
    *,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: AdviceSettings,
) -> Advice:
    """For each strategy, the largest catch within limits on risk; then shares that allow more.

    Give limits such as `max_health_risk=0.2`. The catches and risks that are reported come from
    fresh trials, which neither the search nor the optimiser saw. The `optimised` shares are free,
    and the `practical` ones keep `max_offshore`, `max_shift` and any `bounds`.
    `model` is "kpfm" or "smom", and `model_settings` are those of a study file's [smom] table.
    """
    posterior = posterior_of(scenarios, posterior, model)
    models = models_to_project(scenarios, settings, parameters, posterior, model, model_settings)
    for other in hypotheses_beside(posterior, settings.hypotheses):
        models += models_to_project(None, settings, posterior=other)
    if posterior is not None and posterior.has_states and len(models) == 1:
        notify(
            f"This advice holds under the hypothesis {hypothesis_of(posterior)[0]} alone. Give "
            "--hypotheses all to keep the limits under every bundled one."
        )
    _refuse_unlike(models)
    first = models[0]
    if not first.layout.stocks:
        of_predators = ("max_health_risk", "max_resilience_risk", "frontier")
        refuse_idle(settings, of_predators, "without predators")
    if settings.by_season:
        first.refuse_unusable(["seasons"])
    by_season = settings.by_season
    if by_season is None:
        by_season = first.defaults.advice_by_season or any(
            bound.seasons for bound in settings.bounds
        )
    bounds = practical_bounds(settings, first, by_season) if settings.optimise else None
    plans, cases = _plans(settings, first), _with_worst_case(models, settings)
    nothing = Level(tonnes=0.0) if settings.in_tonnes else Level(scale=0.0)
    job = make_job(cases, [GridCell(plan, nothing) for plan in plans], settings, seed, MAX_DRAWS)

    engine, notes = engine_for(job, settings, checkpoints), []
    whole = Appraiser(job, cases, settings, settings.limits, engine, range(settings.trials))
    appraiser = whole if settings.worst_case else whole.without_the_tenth()
    if "resilience" not in settings.limits:
        appraiser = appraiser.without_recovery()
    if not settings.limits:
        limits, note = _example_limits(appraiser)
        appraiser, notes = replace(appraiser, limits=limits), [note]
    fresh_trials = range(settings.trials, (1 + FRESH_PER_SEARCH_TRIAL) * settings.trials)
    checker = replace(whole, limits=appraiser.limits, trials=fresh_trials)

    def allocated(searches: list[ScaleSearch]) -> np.ndarray:
        # A plan that is allowed nothing still has shares.
        return appraiser.shares([(one.plan, one.best.scale or GRID[1]) for one in searches])

    searches = search_scales(appraiser, plans)
    if all(np.isnan(search.points[0].catch_t) for search in searches):
        raise NumericalError("Every trial failed, even unfished: a number was not finite.")
    shares = allocated(searches)
    found = list(map(Shared, searches, shares if by_season else shares.sum(axis=1)))
    if settings.optimise:
        found += optima(appraiser, found, bounds, fresh_trials.stop)
        searches = [one.search for one in found]
        shares = np.vstack([shares, allocated(searches[len(plans) :])])
    fresh = checker.points([(one.plan, one.best.scale) for one in searches], "Fresh trials")
    frontier = None
    if first.layout.stocks and (settings.frontier or "health" in appraiser.limits):
        frontier = frontier_table(appraiser, fresh_trials, searches, fresh)

    risks, in_the_tenth = tables.risk_tables(fresh)
    return Advice(
        tables.advice_table(checker, searches, fresh, shares, len(plans)),
        tables.share_table([x.plan.name for x in searches], np.array([x.shares for x in found])),
        tables.curve_table(appraiser, searches),
        risks,
        pd.concat([one.area_table() for one in models]),
        frontier,
        in_the_tenth,
        warnings=[
            *(text for one in models for text in one.caveats),
            *tables.warnings_for(appraiser, searches, fresh),
            *notes,
        ],
    )


def _refuse_unlike(models: list[OperatingModel]) -> None:
    first = models[0]
    for other in models[1:]:
        if (other.layout.n_ssmus, other.layout.homes) != (first.layout.n_ssmus, first.layout.homes):
            raise InputError(
                f"{first.name} and {other.name} have different SSMUs or stocks, so one "
                "allocation cannot be judged in both. Ask for advice on each alone."
            )


def _plans(options: AdviceSettings, model: OperatingModel) -> list[PlanSettings]:
    """The plans asked for; by default, the static options that the scenario can run."""
    if "options" in options.model_fields_set:
        return list(options.options)
    lacking = {name for name, weights in model.fishery.weights.items() if not weights.any()}
    if "catch" in lacking or not any(area.subarea for area in model.layout.areas):
        lacking.add("current")
    plans = [plan for plan in options.options if plan.name not in lacking]
    if model.defaults.fishes_as_recently:
        plans = [*(PlanSettings(name=name, option=name) for name in (RECENT, FLEET)), *plans]
    return plans


def _example_limits(appraiser: Appraiser) -> tuple[dict[str, float], str]:
    """The limits when none is given, and the note that says so."""
    limits, reason = dict(DEFAULT_LIMITS), ""
    if appraiser.models[0].defaults.has_natural_krill_risk:
        # The paper's scenarios have next to no risk unfished, but today's krill can fail alone.
        (unfished,) = appraiser.points([(NO_FISHING, 0.0)], "Without fishing")
        natural = unfished.judged.query("metric == 'productivity'")["risk"].fillna(0).max()
        limits["productivity"] = min(round(natural + limits["productivity"], 2), 1)
        reason = f" Poor recruitment alone gives {natural:.2f} of the second."
    stated = " and ".join(f"{limit:g} on {metric}" for metric, limit in limits.items())
    return limits, f"No limit on risk was given, so the limits are examples: {stated}.{reason}"


def _with_worst_case(
    models: list[OperatingModel], settings: AdviceSettings
) -> list[OperatingModel]:
    """The scenarios; or a posterior, and then its tenth in which krill move least."""
    if len(models) > 1:
        return models
    refuse_idle(settings, ("each_scenario",), "with one scenario or a posterior")
    if (tenth := models[0].with_least_movement()) is not None:
        return [*models, replace(tenth, label=LEAST_MOVEMENT)]
    refuse_idle(settings, ("worst_case",), "with one scenario, or where krill movement is fixed")
    return models
