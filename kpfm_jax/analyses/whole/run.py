"""The whole assessment: condition, sample, and work out the risks both ways."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.preparation import prepare_fit
from kpfm_jax.analyses.condition.run import Conditioning, condition
from kpfm_jax.analyses.operating_models import models_to_fit, models_to_project
from kpfm_jax.analyses.risk.run import Assessment, assess_risk, first_risks, grid_cells
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.analyses.sample.run import prepare_sampling, sample
from kpfm_jax.analyses.study import QUICK_STARTS, QUICK_TRIALS, Study, StudySource
from kpfm_jax.analyses.study_account import unused_settings
from kpfm_jax.analyses.trajectories.run import project
from kpfm_jax.analyses.update.summaries import PastTables
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice, new_ledger
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads, side_by_side
from kpfm_jax.core.safe_files import check_name
from kpfm_jax.files.results.early import hand_over_early
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.as_model import is_joint
from kpfm_jax.files.scenarios.bundled import is_present
from kpfm_jax.files.scenarios.sources import BUNDLED, ScenarioSource, load_scenarios
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.inference.sample.sampling import Sampling
from kpfm_jax.inference.settings import FitSettings, SampleSettings, target_sources
from kpfm_jax.inference.targets.loading import are_interpolated
from kpfm_jax.management.settings import CCAMLR_TONNES, TRIGGER_SCALE
from kpfm_jax.models.kpfm.model import JOINT
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import BUNDLED_FITS, PRESENT
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.jobs import make_job
from kpfm_jax.trials.settings import ProjectionSettings

QUICK_WARNING = Notice(
    f"This is a quick run, with at most {QUICK_STARTS} starts for each fit and {QUICK_TRIALS} "
    "trials. Run it in full before you quote it.",
    Kind.APPROXIMATE,
)
# The example trajectories are for the eye, so they need fewer trials and plans than the risks.
TRAJECTORY_TRIALS = 256
TRAJECTORY_PLANS = 3
# These settings go to today's part, or if there is none to the point estimates.
OF_ONE_PART = ("other_futures", "safe_below", "keep_trials")
OF_A_POSTERIOR = ("spread_draws", "spread_trials")


@dataclass(frozen=True, eq=False)
class PresentAssessment(Result):
    """The risks under the bundled posterior `present`, named apart from the paper's."""

    present_risk: pd.DataFrame
    present_tonnage: pd.DataFrame
    risk_by_movement: pd.DataFrame | None
    halving: pd.DataFrame | None
    past: PastTables | None
    present_futures: pd.DataFrame | None = None
    risk_by_hypothesis: pd.DataFrame | None = None
    hypotheses: pd.DataFrame | None = None
    risk_by_depletion: pd.DataFrame | None = None
    present_effects: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class WholeAssessment(Result):
    """What `run` returns. `assessment` holds the point estimates' risks, then the posterior's.

    Those are the paper's assessment. `present` is today's, unless the study has its own scenarios.
    """

    conditioning: Conditioning
    sampling: Sampling | None
    assessment: Assessment
    projections: pd.DataFrame
    present: PresentAssessment | None = None


@analysis
def run(
    study: StudySource = None, *, quick: bool = False, checkpoints: Path | str | None = None
) -> WholeAssessment:
    """Assess today's risks. Then condition the scenarios, sample, and assess the paper's.

    `study` is a study file or a dictionary like one. The four bundled scenarios, which are the
    default, share the `joint` posterior; any others are each sampled in turn.
    """
    stated = Study.load(study)
    study = stated.completed(quick)
    targets, seed = target_sources(study.targets), study.seed
    fitting, sampling, risks = (study.settings(name) for name in ("fit", "posterior", "risk"))
    own = [source for source in study.scenarios if not (is_joint(source) or is_present(source))]
    if sum(map(is_present, study.scenarios)) > 1:
        raise InputError("Name one hypothesis in `scenarios`, and others in [risk] `hypotheses`.")
    scenarios = load_scenarios(own)
    sampled = [] if are_interpolated(targets) else _to_sample(study, scenarios)
    with new_ledger():  # Each step below tells of its own inputs, once they are fitted.
        _check(scenarios, sampled, targets, study)
    has_today = _are_the_papers(study) or any(map(is_present, study.scenarios))
    asked, risks = risks, _without(risks, "hypotheses", *OF_ONE_PART)
    at_a_point = _without(risks if has_today else asked, "hypotheses", *OF_A_POSTERIOR)

    first = None
    if has_today:  # Today's answer needs no fit, so it is shown before any is begun.
        for_today = _for_today(asked)
        if not RiskSettings.of(risks).all_have_own_limits:
            for_today["tonnes"] = for_today.get("tonnes") or CCAMLR_TONNES
        name = next(filter(is_present, study.scenarios), PRESENT)
        first = first_risks(name, seed=seed, checkpoints=checkpoints, **for_today)
        hand_over_early(first)

    def by_point_estimates() -> tuple[Conditioning, Assessment]:
        fits = condition(scenarios, targets, seed=seed, **fitting)
        if not fits.converged:
            raise NumericalError(f"{fits.warnings[0]} `kpfm condition` shows the fit.")
        return fits, assess_risk(fits.scenarios, seed=seed, checkpoints=checkpoints, **at_a_point)

    def draw() -> Sampling | None:
        if not sampled:
            return None
        return sample(sampled, targets, seed=seed, checkpoints=checkpoints, **sampling)

    def by_posteriors(drawn: Sampling | None) -> list[Assessment]:
        return [
            assess_risk(posterior=posterior, seed=seed, checkpoints=checkpoints, **risks)
            for posterior in (drawn.posteriors.values() if drawn else ())
        ]

    # Compiling and searching each leave a core free, which another part can use.
    in_turn, drawn = side_by_side(
        lambda: (first.finished() if first else None, by_point_estimates()), draw
    )
    today, (fits, at_points) = in_turn
    shown = fits.scenarios[:1] if quick else fits.scenarios
    predictive, projections = side_by_side(
        partial(by_posteriors, drawn),
        partial(_projections, shown, RiskSettings.of(at_a_point), seed),
    )
    assessment = _joined([at_points, *predictive], today)
    notes = [QUICK_WARNING, *fits.warnings] if quick else [*fits.warnings]
    done_here = ["scenarios", "targets", "seed", "fit", "risk"]
    if drawn is None:
        notes.append("No posterior was sampled: the annual targets are not observations.")
    else:
        notes += drawn.warnings
        done_here.append("posterior")
    notes += assessment.warnings + unused_settings(
        stated, {n: getattr(study, n) for n in done_here}
    )
    if first is None or today is None:
        if asked.get("hypotheses"):
            notes.append("`hypotheses` is not used: this study has no part for today.")
        return WholeAssessment(fits, drawn, assessment, projections, warnings=notes)
    if "growth" in risks:
        notes.append("The table of growth is used for the paper's part alone, and not for today's.")
    for driver in risks.get("drivers", ()):
        if driver.prior is not None:
            notes.append(
                f"The driver {driver.name!r} is estimated and used in the paper's part alone. To "
                "have it in today's, fit it with `kpfm update`."
            )
    present = PresentAssessment(
        today.risk,
        today.tonnage,
        today.risk_by_movement,
        today.halving,
        today.past,
        today.futures,
        today.risk_by_hypothesis,
        today.hypotheses,
        today.risk_by_depletion,
        today.effects,
    )
    notes = [*notes, *first.warnings]
    return WholeAssessment(fits, drawn, assessment, projections, present, warnings=notes)


def _for_today(risks: dict[str, Any]) -> dict[str, Any]:
    """The settings of the paper's risks that today's take too.

    The scales are the paper's way to state a limit, and a table of growth is for its years. An
    effect that the paper's part estimates is not in the fit of `present`.
    """
    if given := [driver for driver in risks.get("drivers", ()) if driver.prior is None]:
        return _without(risks | {"drivers": given}, "scales", "growth")
    return _without(risks, "scales", "growth", "drivers")


def _without(risks: dict[str, Any], *names: str) -> dict[str, Any]:
    """Some settings of the risks without these, nor a `baseline` that is then left idle."""
    kept = {name: x for name, x in risks.items() if name not in (*names, "baseline")}
    if "baseline" in risks and RiskSettings.of(kept).has_changes:
        kept["baseline"] = risks["baseline"]
    return kept


def _are_the_papers(study: Study) -> bool:
    """Whether the study has the four bundled scenarios, by default or by name."""
    names = {source.lower() if isinstance(source, str) else None for source in study.scenarios}
    return names - {JOINT, *BUNDLED_FITS.values()} in (set(), set(BUNDLED))


def _to_sample(study: Study, scenarios: list[Scenario]) -> Sequence[ScenarioSource]:
    return [JOINT] if any(map(is_joint, study.scenarios)) or _are_the_papers(study) else scenarios


def _check(
    scenarios: list[Scenario],
    sampled: Sequence[ScenarioSource],
    targets: Sequence[TableSource],
    study: Study,
) -> None:
    """Read every input before the long work, so that a mistake shows at once."""
    fit = FitSettings.of(study.settings("fit"))
    to_be_fitted = []  # with the years and drivers that their fits will give them
    for model in models_to_fit(scenarios, fit):
        check_name(model.name)
        to_be_fitted.append(prepare_fit(model, targets, fit).plain.model)
    risks = RiskSettings.of(study.settings("risk"))
    make_job(models_to_project(to_be_fitted, risks), grid_cells(risks), risks, study.seed, 1)
    if sampled:
        drawing = SampleSettings.of(study.settings("posterior"))
        prepare_sampling(models_to_fit(sampled, drawing), targets, drawing)


def _projections(
    scenarios: Sequence[Scenario | OperatingModel], risks: RiskSettings, seed: int
) -> pd.DataFrame:
    """Each scenario unfished, and under the first plans at the level nearest the regional limit."""
    cells = sorted(
        grid_cells(risks), key=lambda cell: abs(cell.level.share_of_trigger * TRIGGER_SCALE - 1)
    )
    nearest = [cell for cell in cells if cell.level == cells[0].level][:TRAJECTORY_PLANS]
    settings = {k: v for k, v in risks.stated().items() if k in ProjectionSettings.model_fields}
    settings["trials"] = None if risks.deterministic else min(risks.trials, TRAJECTORY_TRIALS)

    def of(scenario: Scenario | OperatingModel) -> pd.DataFrame:
        unfished = project(scenario, seed=seed, **settings).trajectory
        tables = [unfished.assign(scenario=scenario.name, option="unfished", scale=0.0)]
        for plan, level in nearest:
            fished = project(scenario, plan, **level.as_given, seed=seed, **settings).trajectory
            labels = {name: x for name, x in level._asdict().items() if x is not None}
            tables.append(fished.assign(scenario=scenario.name, option=plan.name, **labels))
        return pd.concat(tables)

    each = tracked(in_threads(of, scenarios), "Example trajectories", len(scenarios))
    return pd.concat(each, ignore_index=True)


def _joined(each: list[Assessment], today: Assessment | None) -> Assessment:
    """The paper's assessments as one. Tables with no name for today's take its rows too."""
    with_today = each if today is None else [today, *each]
    leading = with_today[0]

    def stacked(name: str, parts: list[Assessment] = each) -> pd.DataFrame | None:
        tables = [getattr(one, name) for one in parts if getattr(one, name) is not None]
        return pd.concat(tables, ignore_index=True) if tables else None

    notes = [note for one in each for note in one.warnings]
    risk, tonnage, measures, areas = map(stacked, ("risk", "tonnage", "measures", "areas"))
    return Assessment(
        risk,
        tonnage,
        measures,
        areas,
        plans=stacked("plans", with_today),
        futures=stacked("futures"),
        effects=stacked("effects"),
        subarea_effects=stacked("subarea_effects", with_today),
        differences=stacked("differences", with_today),
        thresholds=stacked("thresholds", with_today),
        outcomes=leading.outcomes,
        choices=leading.choices,
        closed=leading.closed,
        trials=leading.trials,
        warnings=notes,
    )
