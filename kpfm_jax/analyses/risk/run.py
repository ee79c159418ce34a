"""The risk assessment: every scenario, plan and catch level, on common random numbers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.risk.settings import PAPER_SCALES, RiskSettings
from kpfm_jax.core.engine.chunks import Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.core.settings import checked_seed, name_idle, refuse_idle
from kpfm_jax.files.posterior import PosteriorSource
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.sources import ScenarioSources
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.management.options import Level, allows
from kpfm_jax.management.settings import CCAMLR_TONNES
from kpfm_jax.trials import tables
from kpfm_jax.trials.driver import run_members
from kpfm_jax.trials.ensembles import Ensemble, load_ensembles
from kpfm_jax.trials.grid import engine_for, run_grid
from kpfm_jax.trials.jobs import GridCell, Job, make_job

MAX_PROJECTIONS = 2e9


@dataclass(frozen=True, eq=False)
class Assessment(Result):
    """What `assess_risk` returns. Each table is saved as a CSV file of the same name."""

    risk: pd.DataFrame
    tonnage: pd.DataFrame
    measures: pd.DataFrame | None
    areas: pd.DataFrame


@analysis(RiskSettings)
def assess_risk(
    scenarios: ScenarioSources = None,
    *,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    seed: int = 0,
    checkpoints: Path | str | None = None,
    **settings: Any,
) -> Assessment:
    """The four risks of Watters et al. (2013), by default on the paper's whole grid.

    `parameters` is a parameters.csv or its table; `posterior` is a posterior or its file.
    `settings` are those of a study file's [risk] table, such as `options`, `scales` and `trials`.
    Finished chunks are kept in the folder `checkpoints`, if given, and a repeated call resumes.
    """
    options, seed = RiskSettings.of(settings), checked_seed(seed)
    ensembles = load_ensembles(scenarios, parameters, posterior, options)
    if posterior is None:
        refuse_idle(options, ("spread_draws", "spread_trials"), "without a posterior")
    if options.deterministic and posterior is None:
        name_idle(options, ["trials"], "every trial of a deterministic run is the same")
    cells = grid_cells(options)
    if len(cells) * len(ensembles) * options.trials > MAX_PROJECTIONS:
        raise InputError(f"That is over {MAX_PROJECTIONS:,.0f} projections. Split it into runs.")
    managed = any(plan.model_fields_set != {"name", "option"} for plan in options.options)
    measures = managed if options.measures is None else options.measures
    members = max(options.trials, options.spread_draws)
    job = make_job(ensembles, cells, options, seed, members, measures)
    engine = engine_for(job, options, checkpoints)

    sums = run_grid(job, range(options.trials), options, engine, "Projecting")
    risk = tables.risk_table(ensembles, cells, sums, average=posterior is None)
    if posterior is not None:
        risk = tables.with_spread(risk, _spread(job, ensembles[0], options, engine))
    tonnage = tables.tonnage_table(ensembles, cells, job, sums, options.trials)
    return Assessment(
        risk,
        tonnage,
        tables.measure_table(ensembles, cells, job, sums) if measures else None,
        pd.concat([e.scenario.area_table().assign(scenario=e.name) for e in ensembles]),
        warnings=[*ensembles[0].caveats, *_failures(tonnage)],
    )


def grid_cells(options: RiskSettings) -> list[GridCell]:
    """Each plan at each level that it is defined for."""
    cells = []
    for plan in options.options:
        scales = options.scales
        if scales is None:
            scales = () if options.tonnes else (1.0,) if plan.strategy == "tonnes" else PAPER_SCALES
        tonnes = (*options.tonnes, *CCAMLR_TONNES * options.ccamlr_limits)
        levels = [Level(scale=x) for x in scales] + [Level(tonnes=x) for x in tonnes]
        if not levels:
            raise InputError("Give at least one scale or tonnage.")
        allowed = [level for level in dict.fromkeys(levels) if allows(plan.option or "", level)]
        if not allowed and "options" in options.model_fields_set:
            allowed = levels[:1]  # which the option then refuses, saying why
        asked = [Level(scale=x) for x in options.scales or ()] + [
            Level(None, x) for x in options.tonnes
        ]
        if "options" in options.model_fields_set and set(asked) - set(allowed):
            notify(
                f"{plan.name!r} is defined only up to the trigger level, so is not run above it."
            )
        cells += [GridCell(plan, level) for level in allowed]
    return cells


def _spread(job: Job, ensemble: Ensemble, options: RiskSettings, engine: Engine) -> np.ndarray:
    """The risks under each of some draws [draw, row of the risk table]."""
    draws, trials = range(min(options.spread_draws, ensemble.size)), range(options.spread_trials)
    tasks = [(draws[first : first + 4], trials) for first in range(0, len(draws), 4)]
    chunks = run_chunks(run_members, job, tasks, engine, "Risk under each draw")
    return np.concatenate([chunk["risks"] for chunk in chunks]).reshape(len(draws), -1)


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
