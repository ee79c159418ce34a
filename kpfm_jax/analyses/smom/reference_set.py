"""SMOM's reference set: every member and replicate under each option, with its statistics."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax.tree_util import Partial

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.smom import tables
from kpfm_jax.analyses.smom.loading import projected_from
from kpfm_jax.analyses.smom.options import Rule, rule_for, target_catch
from kpfm_jax.analyses.smom.settings import UNFISHED, SmomRunSettings
from kpfm_jax.analyses.smom.sources import scenario_for
from kpfm_jax.analyses.smom.statistics import Runs, summarise
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.files.smom_table import smom_table
from kpfm_jax.management.options import Level
from kpfm_jax.management.strategies import Strategy
from kpfm_jax.models.smom.model import Smom
from kpfm_jax.models.smom.step import KG_PER_TONNE
from kpfm_jax.trials.driver import Runner
from kpfm_jax.trials.jobs import NO_FISHING, GridCell, Job, make_job
from kpfm_jax.trials.settings import ProjectionSettings

RUNS_SHOWN = 3
PAPER_MEMBERS = 12
MAX_VALUES_HELD = 5e7


@dataclass(frozen=True, eq=False)
class SmomRuns(Result):
    """What `run_smom` returns. Each table is saved as a CSV file of the same name."""

    smom_summary: pd.DataFrame
    smom_statistics: pd.DataFrame
    smom_bands: pd.DataFrame
    smom_movement: pd.DataFrame | None
    smom_depletion: pd.DataFrame
    smom_members: pd.DataFrame
    smom_breeding: pd.DataFrame
    smom_inputs: pd.DataFrame | None
    trajectory: pd.DataFrame | None  # only if there is a single run of a single option
    areas: pd.DataFrame


class Task(NamedTuple):
    """All the runs of one option, at one level of krill movement."""

    rule: Rule
    monitoring_cv: float
    movement: float
    runs: range
    shown: np.ndarray


@analysis
def run_smom(
    scenario: ScenarioSource | None = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    settings: SmomRunSettings,
) -> SmomRuns:
    """Project SMOM from the end of a scenario's history (by default `ms`), or from `inputs`."""
    names = settings.chosen_options
    (model,) = projected_from([scenario_for(scenario, settings)], settings)
    inputs, runs = (
        model.inputs,
        run_numbers(model, 1 if settings.deterministic else settings.replicates),
    )
    if settings.deterministic and model.estimated:
        runs = range(model.size)
    if len(runs) * settings.years * (len(inputs.groups) + 3) * len(inputs.areas) > MAX_VALUES_HELD:
        raise InputError(
            f"{len(runs):,} runs of {settings.years} years are too many to hold at once. "
            "Ask for fewer runs or years."
        )

    # The first fished option is run again at each level of movement, for the paper's Fig. 9.
    single = len(runs) == len(names) == 1
    levels = settings.movement_levels
    if single and "movement_levels" not in settings.model_fields_set:
        levels = ()
    moved = next((name for name in names if name != UNFISHED), UNFISHED)
    wanted = [(name, settings.movement) for name in names], [(moved, level) for level in levels]
    cells = list(dict.fromkeys([*wanted[0], *wanted[1]]))
    rules = {name: rule_for(name, model, settings) for name in names}
    shown = np.random.default_rng(seed).permutation(len(runs))[:RUNS_SHOWN]
    cv = float(np.sqrt(np.expm1(settings.feedback.monitoring_sd**2)))
    tasks = [
        Task(rules[name], rules[name].feedback * cv, level, runs, shown) for name, level in cells
    ]
    job = job_for(model, settings.years, settings.deterministic, seed, len(runs))
    done = run_chunks(run_task, (job, model), tasks, Engine(checkpoints), "Projecting SMOM")
    summaries = dict(zip(cells, done, strict=True))

    def table(
        make: Callable[..., pd.DataFrame], cells: list[tuple[str, float]], *more: int
    ) -> pd.DataFrame:
        blocks = {cell: make(model, summaries[cell], *more) for cell in cells}
        joined = pd.concat(blocks, names=["option", "movement"])
        return joined.reset_index(["option", "movement"]).reset_index(drop=True)

    members = min(len(runs), model.size)
    depletion = tables.depletion_table(model, members)
    bands = table(tables.band_table, wanted[0]).drop(columns="movement")
    only_run = bands[["year", "group", "area"]].assign(abundance=bands["run_1"])
    return SmomRuns(
        table(tables.summary_row, wanted[0], len(runs)),
        table(tables.statistic_table, wanted[0]).drop(columns="movement"),
        bands,
        table(tables.band_table, wanted[1]) if levels else None,
        depletion,
        tables.member_table(model, members),
        tables.breeding_table(model.histories.given.alpha[:members]),
        None if model.estimated else smom_table(inputs),
        only_run if single else None,
        model.area_table().assign(scenario=inputs.name),
        warnings=tables.start_warnings([model], depletion),
    )


def run_numbers(model: Smom, replicates: int) -> range:
    """The runs' numbers. A member run alone has the luck that it has in the whole set."""
    size = PAPER_MEMBERS if model.estimated else len(model.reference_set)
    if model.chosen is None or model.estimated:
        return range(replicates * size)
    return range(model.chosen - 1, replicates * size, size)


def job_for(model: Smom, years: int, deterministic: bool, seed: int, members: int) -> Job:
    """A job that keeps every step, and has as yet no catch."""
    settings = ProjectionSettings(
        fishing_years=years, recovery_years=0, deterministic=deterministic
    )
    job = make_job([model], [GridCell(NO_FISHING, Level(0))], settings, seed, members)
    return job.keeping(steps=True)


def runs_of(job: Job, model: Smom, task: Task) -> Runs:
    """A task's trajectories."""
    (case,), cv = job.cases, np.full(1, task.monitoring_cv)
    ((whole, start),), (plan,) = case.projection_starts.items(), case.plans
    given = start.constants.given._replace(movement=np.full(1, task.movement))
    counted = {group: plan.programme.counted[group] for group in model.inputs.groups}
    plan = replace(
        plan,
        strategy=Strategy(Partial(target_catch, task.rule), memory=0.0),
        programme=plan.programme._replace(counted=counted, count_cv=cv),
        knows_start=True,
    )
    starts = {whole: start._replace(constants=start.constants._replace(given=given))}
    runner = Runner(
        replace(job, chance=job.chance._replace(allocation_cv=task.monitoring_cv)),
        replace(case, plans=(plan,), projection_starts=starts),
    )
    run = runner.paths(task.runs)
    krill, adults, target_t, caught_t = (
        np.moveaxis(np.asarray(x[0]), -1, 0)
        for x in (run.krill, run.abundance, run.allocated_t, run.caught_t)
    )

    first = jax.tree.map(lambda x: x[np.array(task.runs) % model.size], model.histories.end.state)
    levels = np.zeros((len(krill), 1 + krill.shape[1], 1 + len(counted), krill.shape[2]))
    levels[:, 0, 0], levels[:, 0, 1:], levels[:, 1:, 0] = first.krill, first.adults[:, 0], krill
    levels[:, 1:, 1:][..., model.inputs.predators > 0] = adults
    if not np.isfinite(levels).all():
        raise NumericalError(
            "SMOM gave a number that is not finite. Check the values that you set."
        )
    return Runs(levels, KG_PER_TONNE * target_t, KG_PER_TONNE * caught_t)


def run_task(whole: tuple[Job, Smom], task: Task) -> Arrays:
    """One chunk of work: a task's runs, summarised."""
    return summarise(runs_of(*whole, task), task.shown)
