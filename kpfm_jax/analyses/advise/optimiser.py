"""Shares by gradient: the most catch, subject to the limits on risk.

A risk is a count, and has no gradient. But a risk is at most p exactly when the trial ranked p
from the bottom still has headroom over its reference point, and that headroom does have one, which
we smooth over the neighbouring ranks. Each step differentiates new trials, and takes the best move
that the gradients allow within a reach that shrinks (sequential linear programming).
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import linprog

from kpfm_jax.analyses.advise.appraisal import Appraiser
from kpfm_jax.analyses.advise.bounds import Bounds
from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.management.plans import Management
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.management.strategies import rotation
from kpfm_jax.models.dynamics import ProjectionStart
from kpfm_jax.trials.driver import Runner, runners_of
from kpfm_jax.trials.jobs import GridCell, with_cells
from kpfm_jax.trials.metrics import (
    SERVICES,
    event_labels,
    levels_and_floors,
    share_uncaught,
)
from kpfm_jax.trials.projection import Design, Outcome, project_block

BLOCK = 128  # trials
BLOCKS_PER_STEP = 4  # at least, over all scenarios
SOFTNESS = 0.1  # rounds off the fishing threshold, in log density
FIRST_REACH, LAST_REACH = 0.5, 0.03  # how far a cell's catch may move in a step, as a share of it
MEMORY = 0.6  # the weight of earlier steps in each estimate
SHORTFALL_COST = 50.0  # of missing a limit, when no move can keep them all
NEGLIGIBLE_SHARE = 1e-4


class Tangent(NamedTuple):
    """The catch, and then the headroom under each limit, near one allocation."""

    values: np.ndarray  # [1 + limit]
    slopes: np.ndarray  # [1 + limit, cell]


def optimise_shares(
    appraiser: Appraiser,
    plan: PlanSettings,
    shares: np.ndarray,
    scale: float,
    bounds: Bounds,
    first_trial: int,
) -> np.ndarray:
    """Improve a plan's fixed `shares`, [ssmu] or [season, ssmu], starting at this `scale`."""
    settings = appraiser.settings
    job = with_cells(appraiser.job, appraiser.models, [GridCell(plan, appraiser.level(1.0))])
    cases = runners_of(job) * -(-BLOCKS_PER_STEP // len(job.cases))
    parts, path, known = scale * shares.ravel(), [], None  # each cell's part of the scale
    with progress_bar(f"Finding the {plan.name} shares", settings.steps) as advance:
        for step, reach in enumerate(np.geomspace(FIRST_REACH, LAST_REACH, settings.steps)):
            trials = first_trial + step * len(cases) * BLOCK + np.arange(len(cases) * BLOCK)
            blocks = zip(cases, trials.astype(np.uint32).reshape(-1, BLOCK), strict=True)
            at_parts = partial(_differentiate, parts.reshape(shares.shape))
            found = in_threads(at_parts, blocks, job.devices.threads)
            new = _tangent(appraiser, *map(np.array, zip(*found, strict=True)))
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


def _differentiate(parts: np.ndarray, block: tuple[Runner, np.ndarray]) -> tuple[Array, Array]:
    runner, numbers = block
    (plan,), starts = runner.plans, runner.starts(numbers)
    return jax.device_get(
        outcomes_and_slopes(
            runner.case.design.softened(SOFTNESS),
            starts[plan.partition],
            plan,
            TrialDraws(runner.chance, numbers),
            runner.growth,
            runner.without_fishing(starts, numbers)[plan.partition],
            runner.devices.put(parts),
        )
    )


@partial(jax.jit, static_argnames="design")
def outcomes_and_slopes(
    design: Design,
    start: ProjectionStart,
    plan: Management,
    trial_draws: TrialDraws,
    growth: Array | None,
    unfished: Outcome,
    parts: Array,
) -> tuple[Array, Array]:
    """Each trial's outcomes [row, trial], and their slopes on `parts` [row, trial, cell].

    The plan is at scale 1, and `parts` [ssmu] or [season, ssmu] are parts of that.
    The rows are the catch; each of `bad_events` as a multiple of its reference point; and the
    share of the allocation that was caught.
    """

    def outcomes(parts: Array) -> tuple[Array, Array]:
        option = plan.option._replace(
            scale=plan.option.scale * parts.sum(),
            tonnes=plan.option.tonnes * parts.sum(),
            fixed_weights=jnp.ones_like(plan.option.fixed_weights),
        )
        moved = replace(plan, option=option, strategy=rotation(parts[None]))
        fished = project_block(design, start, moved, trial_draws, growth)
        headroom = ratio(*levels_and_floors(fished, unfished), 1e3)
        rows = jnp.vstack([fished.caught_t, headroom, 1 - share_uncaught(fished)])
        return rows, rows

    slopes, values = jax.jacfwd(outcomes, has_aux=True)(parts)
    return values, slopes.reshape(*values.shape, -1)


def _tangent(appraiser: Appraiser, values: np.ndarray, slopes: np.ndarray) -> Tangent:
    """Reduce blocks of outcomes [block, row, trial] and of their slopes."""
    groups = len(appraiser.models) if appraiser.judges_each else 1
    usable = np.isfinite(values).all(axis=1) & np.isfinite(slopes).all(axis=(1, 3))
    if (usable.mean(axis=1) < 0.5).any():
        raise NumericalError(
            "The gradient is not finite in most trials, so the shares cannot be optimised. "
            "Use float64, or turn the optimisation off."
        )
    models = np.arange(len(usable)) % len(appraiser.models)
    counted = usable & (models < len(appraiser.scenarios))[:, None]
    rows = [(values[:, 0][counted].mean(), _tamed(slopes[:, 0][counted]).mean(axis=0))]
    labels = [*event_labels(appraiser.models[0].layout.stock_names), SERVICES]
    for group in range(groups):
        own = usable & (np.arange(len(usable)) % groups == group)[:, None]
        for row, (metric, *_) in enumerate(labels, start=1):
            if metric in appraiser.limits and appraiser.limits[metric] < 1:
                rank, floor = _rank_and_floor(appraiser, metric)
                value, slope = smoothed_quantile(values[:, row][own], slopes[:, row][own], rank)
                rows.append((value - floor, slope))
    return Tangent(*(np.array(column, float) for column in zip(*rows, strict=True)))


def _rank_and_floor(appraiser: Appraiser, metric: str) -> tuple[float, float]:
    """Which quantile of an outcome must stay above what, for the search to accept it."""
    limit = appraiser.limits[metric]
    if metric == "services":
        return 0.5, 1 - limit
    margin = appraiser.settings.margin * np.sqrt(limit * (1 - limit) / len(appraiser.trials))
    return max(limit - margin, limit / 2), 1.0


def smoothed_quantile(values: np.ndarray, slopes: np.ndarray, rank: float) -> tuple[float, Array]:
    """A quantile of `values` [trial], and the mean of `slopes` [trial, ssmu] in trials near it."""
    order, width = np.argsort(values), np.sqrt(rank * (1 - rank) / 100) + 2 / len(values)
    weights = np.exp(-0.5 * ((np.linspace(0, 1, len(values)) - rank) / width) ** 2)
    return float(np.quantile(values, rank)), weights @ _tamed(slopes[order]) / weights.sum()


def _tamed(slopes: np.ndarray) -> np.ndarray:
    """Slopes [trial, ssmu] without the spikes of trials that are poised on a threshold."""
    return slopes.clip(*np.quantile(slopes, [0.01, 0.99], axis=0))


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
