"""How often a plan's threshold rules cut the catch, and how often they would with no fishing."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.management.plans import Management
from kpfm_jax.management.thresholds import indices_of
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.driver import Runner
from kpfm_jax.trials.grid import chunks_of, merge
from kpfm_jax.trials.jobs import GridCell, Job
from kpfm_jax.trials.metrics import is_finite
from kpfm_jax.trials.projection import Outcome
from kpfm_jax.trials.tables import cell_labels, with_total_tonnes


def threshold_table(
    models: list[OperatingModel], job: Job, cells: list[GridCell], trials: int, engine: Engine
) -> pd.DataFrame | None:
    """A row for each model, cell, rule and index; or None if no plan has a rule."""
    ruled = [place for place, cell in enumerate(cells) if cell.plan.thresholds]
    if not ruled:
        return None
    tasks = [(ruled, chunk) for chunk in chunks_of(range(trials), job, engine)]
    sums = merge(run_chunks(_count_cuts, job, tasks, engine, "Threshold rules"))
    tables = []
    for index, (model, case) in enumerate(zip(models, job.cases, strict=True)):
        for place in ruled:
            rows = [
                (number, rule.watch, None if ssmu is None else ssmu + 1)
                for number, rule in enumerate(cells[place].plan.thresholds, start=1)
                for ssmu in indices_of(rule, model.layout)
            ]
            table = pd.DataFrame(rows, columns=["threshold", "watch", "area"])
            ok, fired, years = sums[f"{index}/{place}"].swapaxes(0, 1)
            ok = np.where(ok > 0, ok, np.nan)
            chance, share = fired / ok, years / ok / case.design.fishing_years
            table = table.astype({"area": "Int64"}).assign(
                chance_fired=chance[0],
                share_of_years=share[0],
                unfished_chance_fired=chance[1],
                unfished_share_of_years=share[1],
            )
            tables.append(cell_labels(model.name, cells).iloc[[place]].merge(table, how="cross"))
    return with_total_tonnes(pd.concat(tables, ignore_index=True), models, cells)


def _without_fishing(plan: Management) -> Management:
    return replace(plan, thresholds=tuple(replace(x, share_fished=0.0) for x in plan.thresholds))


@jax.jit
def _cuts(outcome: Outcome, _: Outcome) -> Array:
    """[3, index, trial]: whether the trial succeeded, whether it had a cut, and for how long."""
    years = jnp.concatenate(outcome.years_cut)
    return is_finite(outcome, outcome) * jnp.stack([jnp.ones_like(years), years > 0, years])


def _count_cuts(job: Job, task: tuple[list[int], range]) -> Arrays:
    """Sums over trials [fished then unfished, 3, index], for each case and each of some cells."""
    places, trials = task
    sums = {}
    for index, case in enumerate(job.cases):
        for place in places:
            plans = case.plans[place], _without_fishing(case.plans[place])
            runner = Runner(job, replace(case, plans=plans))
            sums[f"{index}/{place}"] = runner.compared(_cuts, trials).sum(axis=-1, dtype=float)
    return sums
