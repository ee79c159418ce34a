"""SMOM's reference set: every member and replicate under each option, with its statistics."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.smom import tables
from kpfm_jax.analyses.smom.ensembles import load_ensemble
from kpfm_jax.analyses.smom.options import fishing_for
from kpfm_jax.analyses.smom.runs import SmomJob, SmomNoise, project
from kpfm_jax.analyses.smom.settings import UNFISHED, SmomRunSettings
from kpfm_jax.analyses.smom.sources import scenario_for
from kpfm_jax.analyses.smom.statistics import summarise
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.notices import notify
from kpfm_jax.core.settings import checked_seed
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.models.smom.fishing import Fishing

RUNS_SHOWN = 3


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

    fishing: Fishing
    movement: float
    shown: np.ndarray


@analysis(SmomRunSettings)
def run_smom(
    scenario: ScenarioSource | None = None,
    *,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    **settings: Any,
) -> SmomRuns:
    """Project SMOM from the end of a KPFM scenario's history (by default `ms`), or from `inputs`.

    `settings` are those of a study file's [smom] table, such as `inputs`, `preset`, `options`,
    `tonnes`, `member` and `deterministic`.
    """
    options, seed = SmomRunSettings.of(settings), checked_seed(seed)
    ensemble = load_ensemble(scenario_for(scenario, options), options)
    inputs, names = ensemble.inputs, options.chosen_options
    runs = ensemble.runs(1 if options.deterministic else options.replicates)
    if options.deterministic and ensemble.fitted:
        runs = np.arange(ensemble.size)
    noise = options.breeding_sd, options.feedback.monitoring_sd, float(not options.deterministic)
    job = SmomJob(
        ensemble.form, ensemble.members, ensemble.starts, runs, SmomNoise(np.uint32(seed), *noise)
    )
    if options.deterministic and seed:
        notify("`seed` is not used: the run is deterministic.")
    job.check_size(options.years)

    # The first fished option is run again at each level of movement, for the paper's Fig. 9.
    single = len(runs) == len(names) == 1
    levels = options.movement_levels
    if single and "movement_levels" not in options.model_fields_set:
        levels = ()
    moved = next((name for name in names if name != UNFISHED), UNFISHED)
    wanted = [(name, options.movement) for name in names], [(moved, level) for level in levels]
    cells = list(dict.fromkeys([*wanted[0], *wanted[1]]))
    plans = {n: fishing_for(n, inputs, options, options.tonnes, options.feedback) for n in names}
    shown = np.random.default_rng(seed).permutation(len(runs))[:RUNS_SHOWN]
    tasks = [Task(plans[name], movement, shown) for name, movement in cells]
    done = run_chunks(run_task, job, tasks, Engine(checkpoints), "Projecting SMOM")
    summaries = dict(zip(cells, done, strict=True))

    def table(make: Any, cells: list[tuple[str, float]], *more: Any) -> pd.DataFrame:
        blocks = {cell: make(inputs, summaries[cell], *more) for cell in cells}
        joined = pd.concat(blocks, names=["option", "movement"])
        return joined.reset_index(["option", "movement"]).reset_index(drop=True)

    members = np.unique(runs % ensemble.size)
    depletion = tables.depletion_table(ensemble, members)
    bands = table(tables.band_table, wanted[0]).drop(columns="movement")
    only_run = bands[["year", "group", "area"]].assign(abundance=bands["run_1"])
    return SmomRuns(
        table(tables.summary_row, wanted[0], len(runs)),
        table(tables.statistic_table, wanted[0]).drop(columns="movement"),
        bands,
        table(tables.band_table, wanted[1]) if levels else None,
        depletion,
        tables.member_table(ensemble, members),
        tables.breeding_table(ensemble.members.alpha[members]),
        None if ensemble.fitted else inputs.table(),
        only_run if single else None,
        tables.area_table(inputs),
        warnings=tables.start_warnings([ensemble], depletion),
    )


def run_task(job: SmomJob, task: Task) -> Arrays:
    """One chunk of work: a task's runs, summarised."""
    members = job.members._replace(movement=np.full_like(job.members.movement, task.movement))
    return summarise(project(replace(job, members=members), task.fishing), task.shown)
