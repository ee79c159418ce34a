"""The risks under each of a posterior's draws, all on the same few trials.

A trial's headroom changes smoothly with the scale. So of a long run of scales, only some are
projected, and each trial's headroom is interpolated between them before it is judged.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.management.settings import TRIGGER_SCALE
from kpfm_jax.trials.driver import runners_of
from kpfm_jax.trials.jobs import GridCell, Job
from kpfm_jax.trials.metrics import is_finite, levels_and_floors, share_uncaught
from kpfm_jax.trials.projection import Outcome

ALWAYS_RUN = (TRIGGER_SCALE, 1.0)  # the scales that the paper quotes
FEW_SCALES = 8  # of a plan, which are all run
# Two projected scales have none interpolated between them unless they are this close.
CLOSE_RATIO, CLOSE_GAP = 1.7, 0.06
FEWEST_DRAWS_A_CHUNK = 4  # there are more if it takes more to fill a block
# Past this many projections, float32 repays its compilation. It barely moves a risk.
MANY_PROJECTIONS = 100_000


def risks_by_draw(
    job: Job,
    cells: list[GridCell],
    draws: range,
    trials: range,
    engine: Engine,
    wanted: list[int],
) -> np.ndarray:
    """The risks [draw, cell, event then services] in the job's cells at the `wanted` places.

    The precision goes by all the cells, so that a few of them share a compilation with the whole.
    """
    weights = interpolation(cells)
    are_many = weights.any(axis=0).sum() * len(draws) * len(trials) > MANY_PROJECTIONS
    if are_many and job.devices.precision != "float32":
        job = replace(job, devices=replace(job.devices, precision="float32")).keeping()
    weights = weights[wanted]
    (projected,), (case,) = np.nonzero(weights.any(axis=0)), job.cases
    job = job.with_each_case(plans=tuple(case.plans[i] for i in projected))
    size = max(FEWEST_DRAWS_A_CHUNK, job.devices.expected_block(engine.scheduler) // len(trials))
    tasks = [
        (draws[first : first + size], trials, weights[:, projected])
        for first in range(0, len(draws), size)
    ]
    chunks = run_chunks(run_members, job, tasks, engine, "Risk under each draw")
    return np.concatenate([chunk["risks"] for chunk in chunks])


def interpolation(cells: list[GridCell]) -> np.ndarray:
    """Each cell as a mixture [cell, cell] of those that are projected."""
    weights, by_plan = np.eye(len(cells)), dict[str, dict[float, int]]()
    for place, (plan, level) in enumerate(cells):
        if level.scale and level.harvest_rate is None:
            by_plan.setdefault(plan.name, {})[level.scale] = place
    for places in (own for own in by_plan.values() if len(own) > FEW_SCALES):
        scales = sorted(places)
        low, between = scales[0], []
        for scale, following in zip(scales[1:], [*scales[2:], np.inf], strict=True):
            if scale not in ALWAYS_RUN and following <= max(CLOSE_RATIO * low, low + CLOSE_GAP):
                between.append(scale)
                continue
            for one in between:
                share = (one - low) / (scale - low)
                weights[places[one], [places[x] for x in (one, low, scale)]] = 0, 1 - share, share
            low, between = scale, []
    return weights


def run_members(job: Job, task: tuple[range, range, np.ndarray]) -> Arrays:
    """The risks of some members, in cells that are these mixtures of the job's."""
    (members, trials, weights), (runner,) = task, runners_of(job)
    projected = runner.compared(_headroom, trials, members)
    mixed = np.array([np.tensordot(row[row > 0], projected[row > 0], 1) for row in weights])
    return {"risks": np.array([_risks(own) for own in np.split(mixed, len(members), axis=-1)])}


@jax.jit
def _headroom(fished: Outcome, unfished: Outcome) -> Array:
    """[row, trial]: each event's level over its floor, then the share uncaught; NaN on failure."""
    rows = jnp.vstack([ratio(*levels_and_floors(fished, unfished), 2.0), share_uncaught(fished)])
    return jnp.where(is_finite(fished, unfished), rows, jnp.nan)


def _risks(headroom: np.ndarray) -> np.ndarray:
    """The risks [cell, row] from one member's headroom [cell, row, trial], less failed trials."""
    ok = np.isfinite(headroom[:, -1])
    if ok.all():
        return np.column_stack([(headroom[:, :-1] < 1).mean(-1), np.median(headroom[:, -1], -1)])
    risks = np.full(headroom.shape[:2], np.nan)
    for cell in np.flatnonzero(ok.any(axis=1)):
        risks[cell] = _risks(headroom[[cell]][..., ok[cell]])[0]
    return risks
