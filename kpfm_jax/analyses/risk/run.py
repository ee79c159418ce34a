"""The risk assessment: every scenario, plan and catch level, on common random numbers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import (
    ModelSettings,
    ModelSources,
    models_to_project,
    other_hypotheses,
    posterior_of,
)
from kpfm_jax.analyses.risk import present
from kpfm_jax.analyses.risk.plans import plan_table
from kpfm_jax.analyses.risk.settings import PAPER_SCALES, TODAYS_OPTIONS, RiskSettings
from kpfm_jax.analyses.update.summaries import PastTables, past_tables
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.settings import name_idle, refuse_idle
from kpfm_jax.files.posterior import Posterior, PosteriorSource, are_one_fit
from kpfm_jax.files.present import bundled_posterior, hypothesis_of
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level, own_level
from kpfm_jax.management.settings import (
    ALL_IN_48_1,
    CCAMLR_TONNES,
    CURVE_TONNES,
    LIMITS_2022,
    OVERLAP,
)
from kpfm_jax.models.places import BUNDLED_FITS, PRESENT
from kpfm_jax.models.present.model import Present
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials import tables
from kpfm_jax.trials.futures import future_table
from kpfm_jax.trials.grid import engine_for, run_grid
from kpfm_jax.trials.jobs import GridCell, Job, cells_of, make_job, with_cells
from kpfm_jax.trials.spread import risks_by_draw

MAX_PROJECTIONS = 2e9


@dataclass(frozen=True, eq=False)
class Assessment(Result):
    """What `assess_risk` returns. Each table is saved as a CSV file of the same name."""

    risk: pd.DataFrame
    tonnage: pd.DataFrame
    measures: pd.DataFrame | None
    areas: pd.DataFrame
    # Only a posterior from `update`, such as `present`, has these.
    risk_by_movement: pd.DataFrame | None = None
    halving: pd.DataFrame | None = None
    past: PastTables | None = None
    plans: pd.DataFrame | None = None  # wherever there are `measures`
    futures: pd.DataFrame | None = None
    # These are for such a posterior with other hypotheses beside it, and for local depletion.
    risk_by_hypothesis: pd.DataFrame | None = None
    hypotheses: pd.DataFrame | None = None
    risk_by_depletion: pd.DataFrame | None = None


@analysis
def assess_risk(
    scenarios: ModelSources = None,
    *,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: RiskSettings,
) -> Assessment:
    """The four risks of Watters et al. (2013), by default on the paper's whole grid.

    `parameters` is a parameters.csv or its table; `posterior` is a posterior or its file.
    Finished chunks are kept in the folder `checkpoints`, if given, and a repeated call resumes.
    Under "present", `risk_by_hypothesis` has the risks under each bundled hypothesis too.
    `model` is "kpfm" or "smom", and `model_settings` are those of a study file's [smom] table.
    """
    posterior = posterior_of(scenarios, posterior, model)
    models = models_to_project(scenarios, settings, parameters, posterior, model, model_settings)
    others = other_hypotheses(posterior, _hypotheses_wanted(settings, posterior))
    other_models = [models_to_project(None, settings, posterior=one)[0] for one in others]
    if posterior is None:
        refuse_idle(settings, ("spread_draws", "spread_trials"), "without a posterior")
    if settings.deterministic and models[0].size == 1:
        name_idle(settings, ["trials"], "every trial of a deterministic run is the same")
    cells = grid_cells(with_defaults_of(settings, models[0]))
    if len(cells) * len([*models, *others]) * settings.trials > MAX_PROJECTIONS:
        raise InputError(f"That is over {MAX_PROJECTIONS:,.0f} projections. Split it into runs.")
    managed = any(
        plan.model_fields_set != {"name", "option"} or plan.option in (OVERLAP, LIMITS_2022)
        for plan in settings.options
        if plan.name != ALL_IN_48_1
    )
    measures = managed if settings.measures is None else settings.measures
    members = max(settings.trials, settings.spread_draws)
    job = make_job(models, cells, settings, seed, members, measures)
    job = job.keeping(adults=settings.futures)
    engine = engine_for(job, settings, checkpoints)

    sums = run_grid(job, range(settings.trials), settings, engine, "Projecting")
    risk = tables.risk_table(models, cells, sums, average=posterior is None)
    if posterior is not None:
        risk = _with_spread(risk, models[0], job, cells, settings, engine)
    tonnage = tables.tonnage_table(models, cells, job, sums, settings.trials)
    notes = [*models[0].caveats, *_failures(tonnage)]
    measured = tables.measure_table(models, cells, job, sums) if measures else None
    found = Assessment(
        risk,
        tonnage,
        measured,
        pd.concat([one.area_table() for one in models]),
        plans=None if measured is None else plan_table(risk, tonnage, measured),
        futures=future_table(models, job, cells, settings.trials, engine)
        if settings.futures
        else None,
        warnings=notes,
    )
    if posterior is None or not posterior.has_states:
        return found
    one, key_cells = cast(Present, models[0]), present.key_cells(cells)
    by_movement = None
    if one.opposite_corner is not None:
        by_movement = present.risk_by_movement(
            one, posterior, risk, job, key_cells, settings, engine
        )
    found = replace(
        found,
        risk_by_movement=by_movement,
        risk_by_depletion=present.risk_by_depletion(one, job, key_cells, settings, engine),
        halving=present.halving(one, job, key_cells, settings.trials, engine),
        past=past_tables(posterior),
    )
    if not others:
        return found
    each = (_under_another(cast(Present, m), cells, settings, seed, engine) for m in other_models)
    return _with_hypotheses(found, [posterior, *others], tracked(each, "Hypotheses", len(others)))


def _with_spread(
    risk: pd.DataFrame,
    model: OperatingModel,
    job: Job,
    cells: list[GridCell],
    settings: RiskSettings,
    engine: Engine,
) -> pd.DataFrame:
    """The risks of these cells, each with its interval over the posterior's draws."""
    draws = range(min(settings.spread_draws, model.size))
    by_draw = risks_by_draw(job, cells, draws, range(settings.spread_trials), engine)
    return tables.with_spread(risk, by_draw.reshape(len(draws), -1))


def _hypotheses_wanted(
    settings: RiskSettings, posterior: Posterior | None
) -> Sequence[PosteriorSource]:
    """Those that are stated. By default, the bundled `present` brings all the bundled ones."""
    if settings.hypotheses is not None:
        return settings.hypotheses
    if posterior is None or posterior.name != PRESENT:
        return []
    return [*BUNDLED_FITS.values()] if are_one_fit(posterior, bundled_posterior(PRESENT)) else []


def _under_another(
    model: Present, cells: list[GridCell], settings: RiskSettings, seed: int, engine: Engine
) -> Assessment:
    """The risks under a further hypothesis, in the same trials. Only key cells get intervals."""
    job = make_job([model], cells, settings, seed, max(settings.trials, settings.spread_draws))
    sums = run_grid(job, range(settings.trials), settings, engine, f"Projecting {model.name}")
    risk = tables.risk_table([model], cells, sums, average=False)
    tonnage = tables.tonnage_table([model], cells, job, sums, settings.trials)
    key_cells = present.key_cells(cells)
    spread = _with_spread(
        tables.cell_labels(model.name, key_cells).merge(risk),
        model,
        with_cells(job, [model], key_cells),
        key_cells,
        settings,
        engine,
    )
    return Assessment(
        risk.merge(spread, how="left"),
        tonnage,
        None,
        model.area_table(),
        risk_by_depletion=present.risk_by_depletion(model, job, key_cells, settings, engine),
        warnings=[*model.caveats, *_failures(tonnage)],
    )


def _with_hypotheses(
    main: Assessment, posteriors: list[Posterior], others: list[Assessment]
) -> Assessment:
    """The main assessment, with the risks of all these posteriors in one table."""
    each = [main, *others]
    about = pd.DataFrame(map(hypothesis_of, posteriors), columns=["hypothesis", "assumes"])
    about.insert(1, "scenario", [posterior.label for posterior in posteriors])
    risks = [
        one.risk.assign(hypothesis=x) for one, x in zip(each, about["hypothesis"], strict=True)
    ]
    by_depletion = [one.risk_by_depletion for one in each if one.risk_by_depletion is not None]
    return replace(
        main,
        risk_by_hypothesis=pd.concat(risks, ignore_index=True),
        hypotheses=about,
        risk_by_depletion=pd.concat(by_depletion, ignore_index=True) if by_depletion else None,
        warnings=[text for one in each for text in one.warnings],
    )


def with_defaults_of(settings: RiskSettings, model: OperatingModel) -> RiskSettings:
    """The settings, with the options and limits that the model asks for where none are stated."""
    defaults: dict[str, object] = {}
    if model.defaults.fishes_as_recently:
        defaults["options"] = TODAYS_OPTIONS
    is_tabled = any(plan.strategy == "tonnes" for plan in settings.options)
    has_limits = settings.model_fields_set & {"scales", "tonnes", "harvest_rates"}
    if model.defaults.limits_in_tonnes and not (
        is_tabled or has_limits or settings.all_have_own_limits
    ):
        defaults["tonnes"] = CCAMLR_TONNES
    return RiskSettings.of(defaults | settings.stated())


def grid_cells(options: RiskSettings) -> list[GridCell]:
    """Each plan at each level that it is defined for.

    A plan with a limit of its own keeps to that, unless the levels can be meant for no other.
    """
    in_tonnes = [Level(tonnes=x) for x in options.tonnes]
    rates = [*map(Level.at_rate, options.harvest_rates)]
    asked = [*map(Level, options.scales or ()), *rates, *in_tonnes]
    keep_their_own = not (asked and options.all_have_own_limits)
    cells = []
    for plan in options.options:
        is_named = "options" in options.model_fields_set
        if keep_their_own and (own := own_level(plan)):
            cells += cells_of(plan, [own], [], is_named)
            continue
        levels = asked
        if options.scales is None and not asked:
            levels = [*map(Level, (1.0,) if plan.strategy == "tonnes" else PAPER_SCALES)]
        if options.ccamlr_limits:
            levels = levels + [Level(tonnes=x) for x in CCAMLR_TONNES]
        if options.catch_curve:
            levels = levels + [Level(tonnes=x) for x in CURVE_TONNES]
        if not levels:
            raise InputError("Give at least one scale or tonnage.")
        cells += cells_of(plan, levels, asked, is_named)
    return cells


def _failures(tonnage: pd.DataFrame) -> list[str]:
    failed = tonnage[tonnage["failed"] > 0]
    if failed.empty:
        return []
    first = failed.iloc[0]
    where = f"{first['scenario']} under {first['option']!r}"
    cause = "gave a number that is not finite, or a rule asked for a negative catch"
    if (tonnage["failed"] == tonnage["trials"]).all():
        raise NumericalError(f"Every trial failed, starting with {where}: the model {cause}.")
    text = (
        f"{failed['failed'].sum():,} trials failed, starting with {where}: the model {cause}. "
        "They are counted in tonnage.csv and left out of the risks, which may be too low."
    )
    return [Notice(text, Kind.FAILED_TRIALS)]
