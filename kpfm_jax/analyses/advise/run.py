"""Advice: the largest catch that each strategy allows within limits on risk, and better shares."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.analyses.advise import tables
from kpfm_jax.analyses.advise.appraisal import Appraiser
from kpfm_jax.analyses.advise.optimiser import optimise_shares
from kpfm_jax.analyses.advise.search import GRID, ScaleSearch, search_scales
from kpfm_jax.analyses.advise.settings import OPTIMISED, AdviceSettings
from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import ModelSettings, ModelSources, models_to_project
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.posterior import MAX_DRAWS, PosteriorSource
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level
from kpfm_jax.management.settings import RECENT, PlanSettings
from kpfm_jax.models.present.model import Present
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.grid import engine_for
from kpfm_jax.trials.jobs import GridCell, make_job

DEFAULT_LIMITS = {"health": 0.2, "productivity": 0.1}
# The check has this many trials for each of the search's, so that its own error is the smaller.
FRESH_PER_SEARCH_TRIAL = 4
_MODIFIERS = ("caps", "closures", "implementation_cv", "implementation_bias")


@dataclass(frozen=True, eq=False)
class Advice(Result):
    """What `advise` returns. Each table is saved as a CSV file of the same name."""

    advice: pd.DataFrame
    shares: pd.DataFrame
    advice_curve: pd.DataFrame
    advice_risk: pd.DataFrame
    areas: pd.DataFrame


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
    fresh trials, which neither the search nor the optimiser saw.
    `model` is "kpfm" or "smom", and `model_settings` are those of a study file's [smom] table.
    """
    models = models_to_project(scenarios, settings, parameters, posterior, model, model_settings)
    _refuse_unlike(models)
    if len(models) == 1:
        refuse_idle(settings, ("each_scenario",), "with one scenario or a posterior")
    if not models[0].layout.stocks:
        refuse_idle(settings, ("max_health_risk", "max_resilience_risk"), "without predators")
    plans = _plans(settings, models[0])
    job = make_job(
        models, [GridCell(plan, Level(scale=0.0)) for plan in plans], settings, seed, MAX_DRAWS
    )
    trials, limits = settings.trials, settings.limits or DEFAULT_LIMITS
    fresh_trials = range(trials, (1 + FRESH_PER_SEARCH_TRIAL) * trials)
    engine = engine_for(job, settings, checkpoints)
    checker = Appraiser(job, models, settings, limits, engine, fresh_trials, len(models) > 1)
    appraiser = replace(checker, trials=range(trials))
    if "resilience" not in limits:
        appraiser = appraiser.without_recovery()

    searches = search_scales(appraiser, plans)
    if all(np.isnan(search.points[0].catch_t) for search in searches):
        raise NumericalError("Every trial failed, even unfished: a number was not finite.")
    # A plan that is allowed nothing still has shares.
    shares = appraiser.shares([(one.plan, one.best.scale or GRID[1]) for one in searches])
    if settings.optimise:
        search, optimised = _optimised(appraiser, searches, shares, fresh_trials.stop)
        searches, shares = [*searches, search], np.vstack([shares, optimised])
    fresh = checker.points([(one.plan, one.best.scale) for one in searches], "Fresh trials")

    notes = [*models[0].caveats, *tables.warnings_for(appraiser, searches, fresh)]
    if not settings.limits:
        stated = " and ".join(f"{limit:g} on {metric}" for metric, limit in limits.items())
        notes.append(f"No limit on risk was given, so the limits are examples: {stated}.")
    return Advice(
        tables.advice_table(appraiser, searches, fresh),
        tables.share_table([search.plan.name for search in searches], shares),
        tables.curve_table(searches),
        tables.risk_table(fresh),
        pd.concat([one.area_table() for one in models]),
        warnings=notes,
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
    is_of_today = isinstance(model, Present) and has_recent_shares(model.layout)
    recent = [PlanSettings(name=RECENT, option=RECENT)] * is_of_today
    return [plan for plan in (*recent, *options.options) if plan.name not in lacking]


def _optimised(
    appraiser: Appraiser, searches: list[ScaleSearch], shares: np.ndarray, first_trial: int
) -> tuple[ScaleSearch, np.ndarray]:
    """Shares optimised from those of the best strategy, and the search for their own scale."""
    under = [one.plan for one in searches if one.plan.name == appraiser.settings.optimise_under]
    modifiers = {name: getattr(plan, name) for plan in under for name in _MODIFIERS}

    def plan_with(shares: np.ndarray) -> PlanSettings:
        table = pd.DataFrame({"area": range(1, len(shares) + 1), "share": shares})
        return PlanSettings(name=OPTIMISED, strategy="shares", table=table, **modifiers)

    leader = int(np.nanargmax([search.best.catch_t for search in searches]))
    start = shares[leader] if shares[leader].any() else np.ones(shares.shape[1]) / shares.shape[1]
    (plain,) = search_scales(appraiser, [plan_with(start)])
    if not plain.safe:
        return plain, start
    scale = plain.best.scale or GRID[1]
    shares = optimise_shares(appraiser, plain.plan, start, scale, first_trial)
    (improved,) = search_scales(appraiser, [plan_with(shares)])
    return (improved, shares) if improved.best.catch_t >= plain.best.catch_t else (plain, start)
