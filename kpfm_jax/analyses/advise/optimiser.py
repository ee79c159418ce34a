"""Shares by gradient: the most catch, subject to the limits on risk.

Each step finds the slopes on new trials, and takes the best move that they allow within a reach
that shrinks (sequential linear programming).
"""

import jax
import numpy as np
from scipy.optimize import linprog

from kpfm_jax.analyses.advise.appraisal import Appraiser
from kpfm_jax.analyses.advise.bounds import Bounds
from kpfm_jax.analyses.advise.slopes import BLOCK, Tangent, tangent_at
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.trials.driver import runners_of
from kpfm_jax.trials.jobs import GridCell, with_cells

BLOCKS_PER_STEP = 8  # at least, over all scenarios
FIRST_REACH, LAST_REACH = 0.5, 0.03  # how far a cell's catch may move in a step, as a share of it
MEMORY = 0.6  # the weight of earlier steps in each estimate
SHORTFALL_COST = 50.0  # of missing a limit, when no move can keep them all
NEGLIGIBLE_SHARE = 1e-4


def optimise_shares(
    appraiser: Appraiser,
    plan: PlanSettings,
    shares: np.ndarray,
    scale: float,
    bounds: Bounds,
    first_trial: int,
) -> np.ndarray:
    """Improve `shares`, [ssmu] or [season, ssmu], from this `scale`.

    The `plan` has fixed shares that name no season, and any caps and closures.
    """
    settings = appraiser.settings
    job = with_cells(appraiser.job, appraiser.models, [GridCell(plan, appraiser.level(1.0))])
    blocks = len(job.cases) * -(-BLOCKS_PER_STEP // len(job.cases))
    cells = np.arange(shares.size).reshape(shares.shape)
    by_step = cells if cells.ndim == 1 else cells[np.array(appraiser.models[0].layout.season_order)]
    parts, path, known = scale * shares.ravel(), [], None  # each cell's part of the scale
    with progress_bar(f"Finding the {plan.name} shares", settings.steps) as advance:
        for step, reach in enumerate(np.geomspace(FIRST_REACH, LAST_REACH, settings.steps)):
            trials = (
                first_trial + step * blocks * BLOCK + np.arange(blocks * BLOCK, dtype=np.uint32)
            )
            # An SSMU with no catch at all would have no seasons to tell apart.
            at = np.maximum(parts, 1e-6 * parts.mean())[by_step]
            new = tangent_at(appraiser, runners_of(job), at, trials.reshape(blocks, BLOCK))
            new = new._replace(slopes=new.slopes[:, np.argsort(by_step.ravel())])
            if known is not None:
                new = jax.tree.map(lambda a, b: MEMORY * a + (1 - MEMORY) * b, known, new)
            move = best_move(new, parts, reach, settings.max_scale, bounds)
            known, parts = new._replace(values=new.values + new.slopes @ move), parts + move
            path.append(parts)
            advance(1)
    # Every step is noisy, and the mean of the last ones is closer to the optimum than any.
    best = np.mean(path[-len(path) // 3 :], axis=0).reshape(shares.shape)
    best = np.where(best < NEGLIGIBLE_SHARE * best.sum(), 0, best)
    kept = bounds.nearest(best / best.sum()) if best.any() else None
    return shares if kept is None else kept


def best_move(
    near: Tangent, parts: np.ndarray, reach: float, max_scale: float, bounds: Bounds
) -> np.ndarray:
    """The move [cell] that gains most catch and leaves no headroom below 0, were all linear.

    The programme's unknowns are the move, each limit's shortfall, and any gains of the `bounds`.
    """
    n, limits, (rows, gains) = len(parts), len(near.values) - 1, bounds.on_gains.shape
    # The addition lets a cell that has nothing gain some.
    furthest = reach * (parts + 0.05 * parts.mean())
    gain = near.slopes[0] / max(near.values[0], 1e-300)
    solved = linprog(
        c=np.concatenate([-gain, np.full(limits, SHORTFALL_COST), np.zeros(gains)]),
        A_ub=np.block(
            [
                [-near.slopes[1:], -np.eye(limits), np.zeros((limits, gains))],
                [np.ones(n), np.zeros(limits + gains)],
                [bounds.on_shares, np.zeros((rows, limits)), bounds.on_gains],
            ]
        ),
        b_ub=[*near.values[1:], max(max_scale - parts.sum(), 0), *-bounds.on_shares @ parts],
        bounds=[*zip(-np.minimum(furthest, 0.9 * parts), furthest, strict=True)]
        + [(0, None)] * (limits + gains),
    )
    return solved.x[:n] if solved.success else np.zeros(n)
