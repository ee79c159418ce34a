"""How the catch, and the headroom under each limit, change with each cell's part of the catch.

A risk is a count, and has no gradient. But a risk is at most p exactly when the trial ranked p
from the bottom still has headroom over its reference point. That headroom does have a gradient,
which we take as the mean over the trials of neighbouring ranks. One reverse pass gives a trial's
slopes on all the cells, so each limit pays only for its own few trials.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.analyses.advise.appraisal import Appraiser
from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.management.plans import Management
from kpfm_jax.models.dynamics import ProjectionStart
from kpfm_jax.trials.driver import Runner
from kpfm_jax.trials.metrics import SERVICES, event_labels, levels_and_floors, share_uncaught
from kpfm_jax.trials.projection import Design, Outcome, project_block

BLOCK = 128  # trials
SOFTNESS = 0.1  # rounds off the fishing threshold, in log density
TIGHT_LIMITS = 16  # those with least headroom get many neighbours, and the others few
MANY, FEW = 48, 4


class Tangent(NamedTuple):
    """The catch, and then the headroom under each limit, near one allocation."""

    values: np.ndarray  # [1 + limit]
    slopes: np.ndarray  # [1 + limit, cell]


class _Probe(NamedTuple):
    """One of a `Tangent`'s values, and the trials that tell its slopes, the best first."""

    row: int  # of `outcomes`
    value: float
    trials: np.ndarray
    is_of_a_stock: bool = False


@jax.jit
def outcomes(fished: Outcome, unfished: Outcome) -> Array:
    """[row, trial]: the catch; each of `bad_events` over its reference point; the share caught."""
    headroom = ratio(*levels_and_floors(fished, unfished), 1e3)
    return jnp.vstack([fished.caught_t, headroom, 1 - share_uncaught(fished)])


@jax.jit
def with_parts(plan: Management, parts: Array) -> Management:
    """A plan at scale 1, with these parts of that scale: [ssmu, trial] or [step, ssmu, trial]."""
    scale = parts.reshape(-1, parts.shape[-1]).sum(axis=0).squeeze()
    option = plan.option._replace(
        scale=plan.option.scale * scale, tonnes=plan.option.tonnes * scale
    )
    return replace(plan, option=option).with_weights(parts)


@partial(jax.jit, static_argnames="design")
def slopes_of_trials(
    design: Design,
    start: ProjectionStart,
    plan: Management,
    trial_draws: TrialDraws,
    unfished: Outcome,
    parts: Array,
    rows: Array,
) -> Array:
    """The slopes [trial, cell] on `parts` of one of each trial's `outcomes`, in its own row."""

    def total(each: Array) -> Array:
        fished = project_block(design, start, with_parts(plan, each), trial_draws)
        return jnp.take_along_axis(outcomes(fished, unfished), rows[None], axis=0).sum()

    return jax.grad(total)(jnp.repeat(parts[..., None], len(rows), -1)).reshape(-1, len(rows)).T


def tangent_at(
    appraiser: Appraiser, runners: list[Runner], parts: np.ndarray, trials: np.ndarray
) -> Tangent:
    """From these trials [block, trial], whose blocks take the models' `runners` in turn."""
    threads, models = appraiser.job.devices.threads, np.arange(len(trials)) % len(runners)
    blocks = zip((runners[model] for model in models), trials, strict=True)
    values = np.hstack([*in_threads(partial(_values, parts), blocks, threads)])
    models, numbers = models.repeat(BLOCK), trials.ravel()
    probes = _probes(appraiser, values, models)

    owners = np.concatenate([np.full(len(one.trials), i) for i, one in enumerate(probes)])
    places = np.concatenate([one.trials for one in probes])
    rows, slopes = (
        np.array([one.row for one in probes])[owners],
        np.zeros((len(places), parts.size)),
    )
    batches = [
        np.resize(own[first : first + BLOCK], BLOCK)
        for own in (np.flatnonzero(models[places] == model) for model in range(len(runners)))
        for first in range(0, len(own), BLOCK)
    ]
    tasks = [(runners[models[places[b[0]]]], numbers[places[b]], rows[b]) for b in batches]
    for batch, found in zip(
        batches, in_threads(partial(_slopes, parts), tasks, threads), strict=True
    ):
        slopes[batch] = found
    usable = np.asarray(np.isfinite(slopes).all(axis=1))
    _refuse_failures(usable)
    return Tangent(
        np.array([one.value for one in probes]),
        np.array([mean_slopes(slopes[usable & (owners == i)]) for i in range(len(probes))]),
    )


def _values(parts: np.ndarray, task: tuple[Runner, np.ndarray]) -> np.ndarray:
    runner, numbers = task
    (plan,), block = runner.plans, runner.block(numbers)
    fished = runner.project(block, with_parts(plan, runner.devices.put(parts[..., None])))
    return np.asarray(outcomes(fished, runner.without_fishing(block)[plan.partition]))


def _slopes(parts: np.ndarray, task: tuple[Runner, np.ndarray, np.ndarray]) -> np.ndarray:
    runner, numbers, rows = task
    (plan,), block = runner.plans, runner.block(numbers)
    return np.asarray(
        slopes_of_trials(
            runner.case.design.softened(SOFTNESS),
            block.starts[plan.partition],
            plan,
            block.draws,
            runner.without_fishing(block)[plan.partition],
            runner.devices.put(parts),
            rows,
        )
    )


def _probes(appraiser: Appraiser, values: np.ndarray, models: np.ndarray) -> list[_Probe]:
    """The catch and each limit, from `values` [row, trial] and each trial's model."""
    usable = np.isfinite(values).all(axis=0)
    for model in np.unique(models):
        _refuse_failures(usable[models == model])
    groups = [models == model for model in np.unique(models)] if appraiser.judges_each else [usable]
    labels, limits = [*event_labels(appraiser.models[0].layout.stock_names), SERVICES], []
    for own in (np.flatnonzero(usable & group) for group in groups):
        for row, (metric, _, area, _) in enumerate(labels, start=1):
            if appraiser.limits.get(metric, 1) < 1:
                rank, floor = _rank_and_floor(appraiser, metric)
                headroom = float(np.quantile(values[row, own], rank)) - floor
                near = own[nearest_ranks(values[row, own], rank)]
                limits.append(_Probe(row, headroom, near, area is not None))
    of_stocks = sorted(one.value for one in limits if one.is_of_a_stock)
    tight = max(of_stocks[:TIGHT_LIMITS], default=0)
    counted = np.flatnonzero(usable & (models < len(appraiser.scenarios)))
    return [
        _Probe(0, values[0, counted].mean(), counted[:: max(len(counted) // (2 * MANY), 1)]),
        *(
            one._replace(
                trials=one.trials[: FEW if one.is_of_a_stock and one.value > tight else MANY]
            )
            for one in limits
        ),
    ]


def _rank_and_floor(appraiser: Appraiser, metric: str) -> tuple[float, float]:
    """Which quantile of an outcome must stay above what, for the search to accept it."""
    limit = appraiser.limits[metric]
    if metric == "services":
        return 0.5, 1 - limit
    margin = appraiser.settings.margin * np.sqrt(limit * (1 - limit) / len(appraiser.trials))
    return max(limit - margin, limit / 2), 1.0


def nearest_ranks(values: np.ndarray, rank: float) -> np.ndarray:
    """The places of `values`, from the one whose rank is nearest this quantile's."""
    return np.argsort(values)[np.argsort(abs(np.linspace(0, 1, len(values)) - rank))]


def mean_slopes(slopes: np.ndarray) -> np.ndarray:
    """The mean of slopes [trial, cell], without the spikes of trials poised on a threshold."""
    if not len(slopes):
        return np.zeros(slopes.shape[1])
    return slopes.clip(*np.quantile(slopes, [0.02, 0.98], axis=0)).mean(axis=0)


def _refuse_failures(usable: np.ndarray) -> None:
    if usable.mean() < 0.5:
        raise NumericalError(
            "The gradient is not finite in most trials, so the shares cannot be optimised. "
            "Use float64, or turn the optimisation off."
        )
