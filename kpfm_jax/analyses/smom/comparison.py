"""KPFM and SMOM on the same catches: the same tonnes from each SSMU, judged by the same risks."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.risk.run import assess_risk
from kpfm_jax.analyses.smom import agreement, tables
from kpfm_jax.analyses.smom.ensembles import SmomEnsemble, load_ensemble
from kpfm_jax.analyses.smom.options import allocation_kg
from kpfm_jax.analyses.smom.runs import RUNS_PER_BLOCK, SmomJob, SmomNoise, project
from kpfm_jax.analyses.smom.settings import SmomCompareSettings
from kpfm_jax.analyses.smom.sources import KG_PER_TONNE
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import checked_seed, refuse_idle
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.estimates import apply_parameters
from kpfm_jax.files.scenarios.sources import ScenarioSources, load_scenarios
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.management.plans import Plan
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.smom.fishing import Fishing
from kpfm_jax.trials import metrics
from kpfm_jax.trials.projection import Outcome

Catches = dict[tuple[str, float], np.ndarray]  # kg a year [ssmu], by option and total tonnes


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """What `compare_models` returns. Each table is saved as a CSV file of the same name."""

    comparison_risk: pd.DataFrame
    comparison_ranking: pd.DataFrame
    comparison_pairs: pd.DataFrame
    comparison_catches: pd.DataFrame
    areas: pd.DataFrame


@analysis(SmomCompareSettings)
def compare_models(
    scenarios: ScenarioSources = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    **settings: Any,
) -> Comparison:
    """Risks and rankings under both models, for each scenario; by default the four bundled ones.

    `settings` are those of a study file's [smom] and [smom.comparison] tables, such as `options`,
    `tonnes`, `trials` and `preset`.
    """
    options, seed = SmomCompareSettings.of(settings), checked_seed(seed)
    loaded = load_scenarios(scenarios)
    if options.parameters is not None:
        loaded = [apply_parameters(scenario, options.parameters) for scenario in loaded]
    if options.fitted is not None and options.inputs is None and len(loaded) > 1:
        raise InputError("`fitted` values belong to one scenario. Name that scenario alone.")
    if options.fitted is None and options.inputs is None:
        refuse_idle(options, ("first_year",), "when both models start where the history ends")
    # Every input is read before anything is projected, so that a mistake shows at once.
    prepared = [_prepare(scenario, options, seed) for scenario in loaded]

    risks, catches, starts, warnings = [], [], [], []
    for scenario, (ensemble, job, planned) in zip(loaded, prepared, strict=True):
        kpfm, notes = _kpfm_risks(scenario, planned, options, seed, checkpoints)
        smom = _smom_risks(ensemble, job, planned, options, checkpoints)
        both = kpfm.merge(smom, on=["option", "tonnes", "metric", "group", "area"])
        risks.append(both.assign(scenario=scenario.name))
        catches += [
            (scenario.name, *cell, area, kg / KG_PER_TONNE)
            for cell, by_area in planned.items()
            for area, kg in enumerate(by_area, start=1)
        ]
        starts.append(tables.depletion_table(ensemble, np.unique(job.runs % ensemble.size)))
        warnings += notes
        if options.inputs is not None or ensemble.fitted:
            warnings.append(
                f"SMOM starts from a state of its own in {ensemble.inputs.first_year}, and KPFM "
                f"from its history's in {scenario.last_year + 1}, so their risks differ by their "
                "starting points as well as by their structure."
            )
    warnings += tables.start_warnings([ensemble for ensemble, *_ in prepared], pd.concat(starts))

    risk = agreement.risk_table(pd.concat(risks, ignore_index=True), options.material_gap)
    ranking = agreement.ranking_table(risk)
    return Comparison(
        risk,
        ranking,
        agreement.pair_table(ranking),
        pd.DataFrame(catches, columns=["scenario", "option", "tonnes", "area", "catch_t"]),
        pd.concat([scenario.area_table() for scenario in loaded], ignore_index=True),
        warnings=warnings,
    )


def _prepare(
    scenario: Scenario, options: SmomCompareSettings, seed: int
) -> tuple[SmomEnsemble, SmomJob, Catches]:
    ensemble = load_ensemble(scenario, options)
    inputs = ensemble.inputs
    same_names = all(
        key(ours.name) in (key(theirs.name), f"ssmu{number}")
        for number, (ours, theirs) in enumerate(zip(inputs.areas, scenario.areas, strict=False), 1)
    )
    if len(inputs.areas) != scenario.n_ssmus or not same_names:
        raise InputError(
            f"The table of `inputs` and scenario {scenario.name} have different SSMUs, so the "
            "models cannot take the same catches. Give both the same SSMUs, in the same order."
        )
    if not set(inputs.stocks) & {(stock.group, stock.area) for stock in scenario.stocks}:
        raise InputError(f"SMOM's inputs and scenario {scenario.name} have no stock in common.")
    chance = SmomNoise(np.uint32(seed), options.breeding_sd, 0.0, 1.0)
    runs = ensemble.at_least(options.trials)
    job = SmomJob(ensemble.form, ensemble.members, ensemble.starts, runs, chance)
    catches = {
        (name, tonnes): allocation_kg(name, inputs, options, tonnes)
        for name in options.chosen_options
        for tonnes in options.tonnes
    }
    return ensemble, job, catches


def _kpfm_risks(
    scenario: Scenario, planned: Catches, options: SmomCompareSettings, seed: int, checkpoints: Any
) -> tuple[pd.DataFrame, list[str]]:
    """A table of tonnes is followed exactly: KPFM's survey errors do not enter."""
    plans = []
    for name in options.chosen_options:
        tonnes = planned[name, options.tonnes[0]] / KG_PER_TONNE
        table = pd.DataFrame({"area": np.arange(1, len(tonnes) + 1), "tonnes": tonnes})
        plans.append(Plan(name, "tonnes", table=table))
    assessed = assess_risk(
        [scenario],
        options=plans,
        tonnes=options.tonnes,
        trials=options.trials,
        fishing_years=options.years,
        recovery_years=options.recovery_years,
        measures=False,
        seed=seed,
        checkpoints=checkpoints,
    )
    risk = assessed.risk[assessed.risk["scenario"] == scenario.name]
    risk = risk[["option", "tonnes", "metric", "group", "area", "risk", "se"]]
    return risk.rename(columns={"risk": "kpfm", "se": "kpfm_se"}), assessed.warnings


def _smom_risks(
    ensemble: SmomEnsemble,
    job: SmomJob,
    planned: Catches,
    options: SmomCompareSettings,
    checkpoints: Any,
) -> pd.DataFrame:
    whole = (job, np.array(list(planned.values())), options.years, options.recovery_years)
    size = 10 * RUNS_PER_BLOCK
    tasks = [range(len(job.runs))[first : first + size] for first in range(0, len(job.runs), size)]
    chunks = list(run_chunks(run_trials, whole, tasks, Engine(checkpoints), "Projecting SMOM"))
    events = np.sum([chunk["events"] for chunk in chunks], axis=0)
    risk, error = metrics.mean_and_error(events, events, len(job.runs))
    uncaught = np.concatenate([chunk["uncaught"] for chunk in chunks], axis=1)
    services = np.array([metrics.median_and_error(cell[None]) for cell in uncaught])

    labels = [*metrics.event_labels(ensemble.inputs.stocks), metrics.SERVICES]
    table = pd.DataFrame(list(planned), columns=["option", "tonnes"]).merge(
        pd.DataFrame(labels, columns=["metric", "group", "area"]).astype({"area": "Int64"}),
        how="cross",
    )
    return table.assign(
        smom=np.column_stack([risk, services[:, 0]]).ravel(),
        smom_se=np.column_stack([error, services[:, 1]]).ravel(),
    )


def run_trials(whole: tuple[SmomJob, np.ndarray, int, int], trials: range) -> Arrays:
    """One chunk: counts of KPFM's bad events [cell, event], and shares uncaught [cell, trial]."""
    job, catches, years, recovery = whole
    job = replace(job, runs=job.runs[trials])
    present = job.members.predators[0] > 0

    def outcome(catch: np.ndarray) -> Outcome:
        paths = project(job, Fishing(np.outer(np.arange(years + recovery) < years, catch)))
        stocks, krill = paths.predators[:, :, present], paths.krill.sum(axis=2)
        return Outcome(
            after_fishing=stocks[:, years].T,
            after_recovery=stocks[:, -1].T,
            lowest_krill=krill[:, 1 : years + 1].min(axis=1) / krill[:, 0],
            allocated_t=paths.target.sum(axis=(1, 2)) / KG_PER_TONNE,
            caught_t=paths.caught.sum(axis=(1, 2)) / KG_PER_TONNE,
        )

    unfished = outcome(np.zeros(catches.shape[1]))
    events, uncaught = zip(*(_judge(outcome(catch), unfished) for catch in catches), strict=True)
    return {"events": np.array(events), "uncaught": np.array(uncaught)}


@jax.jit
def _judge(fished: Outcome, unfished: Outcome) -> tuple[jax.Array, jax.Array]:
    return metrics.bad_events(fished, unfished).sum(axis=1), metrics.share_uncaught(fished)
