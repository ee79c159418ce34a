"""The risk assessment: every scenario, plan and catch level, on common random numbers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar, cast

import pandas as pd
import xarray as xr

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.operating_models import (
    ModelSettings,
    ModelSources,
    hypotheses_beside,
    models_to_project,
    posterior_of,
)
from kpfm_jax.analyses.risk import present
from kpfm_jax.analyses.risk.cases import (
    Case,
    CaseTables,
    run_case,
    stacked_trials,
    with_intervals,
)
from kpfm_jax.analyses.risk.choices import choice_table, of_every_case, outcome_table
from kpfm_jax.analyses.risk.plans import ClosedTables, closed_tables, plan_table
from kpfm_jax.analyses.risk.settings import PAPER_SCALES, TODAYS_OPTIONS, RiskSettings
from kpfm_jax.analyses.update.summaries import PastTables, past_tables
from kpfm_jax.core.engine.chunks import Engine
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.core.settings import name_idle, refuse_idle
from kpfm_jax.files.posterior import Posterior, PosteriorSource
from kpfm_jax.files.present import hypothesis_of
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.results.trials import check_size, trials_file
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level, own_level
from kpfm_jax.management.settings import (
    CCAMLR_TONNES,
    CURVE_TONNES,
    PAPERS_FIVE,
)
from kpfm_jax.models.present.model import Present
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.futures import future_table
from kpfm_jax.trials.grid import engine_for
from kpfm_jax.trials.jobs import GridCell, cells_of

MAX_PROJECTIONS = 2e9
Item = TypeVar("Item")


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
    effects: pd.DataFrame | None = None
    # These have rows for every hypothesis and future.
    subarea_effects: pd.DataFrame | None = None
    differences: pd.DataFrame | None = None
    thresholds: pd.DataFrame | None = None
    outcomes: pd.DataFrame | None = None
    choices: pd.DataFrame | None = None
    closed: ClosedTables | None = None
    trials: xr.Dataset | None = field(default=None, repr=False)

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save any `trials`."""
        return trials_file(self.trials)


@dataclass(frozen=True, eq=False)
class FirstRisks(Result):
    """An assessment without a posterior's intervals, which are much of the work and can wait."""

    assessment: Assessment
    finished: Callable[[], Assessment]  # works them out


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
    `effects` has each stock's size beside its unfished size, and `choices` sums up some plans.
    `model` is "kpfm" or "smom", and `model_settings` are those of a study file's [smom] table.
    """
    cases = _cases(scenarios, settings, parameters, posterior, model, model_settings)
    return _first_risks(cases, seed, checkpoints).finished()


@analysis
def first_risks(
    scenarios: ModelSources,
    *,
    seed: int,
    checkpoints: Path | str | None,
    settings: RiskSettings,
) -> FirstRisks:
    """`assess_risk` in two steps, for a caller that shows the risks as soon as they are known."""
    return _first_risks(_cases(scenarios, settings), seed, checkpoints)


def _cases(
    scenarios: ModelSources,
    settings: RiskSettings,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
) -> list[Case]:
    """Each hypothesis under each future. The first is the main case."""
    posterior = posterior_of(scenarios, posterior, model)
    others = hypotheses_beside(posterior, settings.hypotheses)
    cases = []
    for future in (settings.future, *settings.other_futures):
        own = settings if future is None else settings.model_copy(update={"future": future})
        models = models_to_project(scenarios, own, parameters, posterior, model, model_settings)
        cases.append(Case(models, posterior, own))
        cases += [Case(models_to_project(None, own, posterior=x), x, own) for x in others]
    return cases


def _first_risks(cases: list[Case], seed: int, checkpoints: Path | str | None) -> FirstRisks:
    models, posterior, settings = cases[0]
    cells = grid_cells(with_defaults_of(settings, models[0]))
    _check_sizes(cases, cells, settings)
    measures = _are_managed(settings) if settings.measures is None else settings.measures
    main_job = cases[0].job(cells, seed, measures)
    engine = engine_for(main_job, settings, checkpoints)
    key_cells = [cells[place] for place in present.key_places(cells)]

    def run(case: Case) -> CaseTables:
        """Its tables; and in the main future, any risks against local depletion."""
        job = main_job
        if case is not cases[0]:
            job = case.job(cells, seed, measures).shaped_like(main_job)
        found, (one, *_) = run_case(case, job, cells, checkpoints, case is cases[0]), case.models
        if case.future != cases[0].future or not isinstance(one, Present):
            return found
        by_depletion = present.risk_by_depletion(one, job, key_cells, settings, engine)
        return replace(found, risk_by_depletion=by_depletion)

    each = _for_each(run, cases, engine, "Hypotheses and futures")
    main = each[0]
    by_depletion = [one.risk_by_depletion for one in each if one.risk_by_depletion is not None]
    found = Assessment(
        main.risk,
        main.tonnage,
        main.measures,
        pd.concat([one.area_table() for one in models]),
        plans=None if main.measures is None else plan_table(main.risk, main.tonnage, main.measures),
        futures=future_table(models, main_job, cells, settings.trials, engine)
        if settings.futures
        else None,
        risk_by_depletion=pd.concat(by_depletion, ignore_index=True) if by_depletion else None,
        effects=main.effects,
        subarea_effects=of_every_case(each, "subarea_effects"),
        differences=of_every_case(each, "differences"),
        thresholds=of_every_case(each, "thresholds"),
        closed=closed_tables(cells, models[0].layout),
        warnings=[text for one in each for text in one.warnings],
    )
    if settings.keep_trials:
        kept = [one.trials for one in each if one.trials is not None]
        found = replace(found, trials=stacked_trials(kept))
    if posterior is not None and posterior.has_states:
        found = replace(found, halving=main.halving, past=past_tables(posterior))
        if (today := cast(Present, models[0])).opposite_corner is not None:
            by_movement = present.risk_by_movement(
                today, posterior, main.risk, main_job, key_cells, settings, engine
            )
            found = replace(found, risk_by_movement=by_movement)

    def finish(one: CaseTables) -> CaseTables:
        return with_intervals(one, cells, engine, is_main=one is main)

    def finished() -> Assessment:
        whole = each if posterior is None else _for_each(finish, each, engine, "Intervals")
        return _with_choices(_with_cases(found, whole), whole, wants_choices=measures)

    so_far = _with_cases(found, each)
    return FirstRisks(so_far, finished, warnings=so_far.warnings)


def _for_each(
    work: Callable[[Item], CaseTables], cases: list[Item], engine: Engine, description: str
) -> list[CaseTables]:
    """Compiling leaves a core free, which another case can use. One alone shows its own bars."""
    if len(cases) == 1:
        return [work(cases[0])]
    return tracked(in_threads(work, cases, engine.threads), description, len(cases))


def _check_sizes(cases: list[Case], cells: list[GridCell], settings: RiskSettings) -> None:
    """Refuse a run that is too large, and settings of its size that could have no effect."""
    models = [model for case in cases for model in case.models]
    if cases[0].posterior is None:
        refuse_idle(settings, ("spread_draws", "spread_trials"), "without a posterior")
    if settings.deterministic and models[0].size == 1:
        name_idle(settings, ["trials"], "every trial of a deterministic run is the same")
    if len(cells) * len(models) * settings.trials > MAX_PROJECTIONS:
        raise InputError(f"That is over {MAX_PROJECTIONS:,.0f} projections. Split it into runs.")
    if settings.keep_trials:
        stocks = sum(1 + len(model.layout.stocks) for model in models)
        check_size(3 * (len(cells) + 1) * stocks, settings.trials)


def _are_managed(settings: RiskSettings) -> bool:
    """Whether any plan is more than one of the options that stand by name."""
    by_name = RiskSettings.of({"options": (*PAPERS_FIVE, *TODAYS_OPTIONS)}).options
    plain = [plan.stated() | {"name": ""} for plan in by_name]
    return any(
        plan.model_fields_set - {"name", "option", "within", "outside_t"}
        or plan.stated() | {"name": ""} not in plain
        for plan in settings.options
    )


def _with_cases(found: Assessment, each: list[CaseTables]) -> Assessment:
    """The assessment with the main case's risks, and the tables that set every case beside it."""
    found = replace(found, risk=each[0].risk, outcomes=outcome_table(each) if each[1:] else None)
    in_main_future = [one for one in each if one.case.future == each[0].case.future]
    if not in_main_future[1:]:
        return found
    posteriors = [cast(Posterior, one.case.posterior) for one in in_main_future]
    about = pd.DataFrame(map(hypothesis_of, posteriors), columns=["hypothesis", "assumes"])
    about.insert(1, "scenario", [posterior.label for posterior in posteriors])
    risks = [one.risk.assign(hypothesis=one.case.hypothesis) for one in in_main_future]
    return replace(found, risk_by_hypothesis=pd.concat(risks, ignore_index=True), hypotheses=about)


def _with_choices(found: Assessment, each: list[CaseTables], wants_choices: bool) -> Assessment:
    """The assessment with a verdict on each plan, if that is wanted or the settings imply it."""
    settings = each[0].case.settings
    if not (wants_choices or settings.other_futures or "safe_below" in settings.model_fields_set):
        return found
    outcomes = outcome_table(each) if found.outcomes is None else found.outcomes
    return replace(found, outcomes=outcomes, choices=choice_table(outcomes, settings.safe_below))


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
