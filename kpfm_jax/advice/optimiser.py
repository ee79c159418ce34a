"""Shares by gradient: the most catch, subject to the limits on risk.

The unknowns are the logs of each SSMU's part of the scale. Each step draws new trials, and Adam
climbs log(catch) - sum(price * risk). An exact risk is a count and has no gradient, so the
gradient is that of a smoothed risk. Each price then rises while its exact risk is over its limit
and falls while it is under, so the smoothing shifts no limit.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from kpfm_jax.advice.judging import Judge
from kpfm_jax.errors import NumericalError
from kpfm_jax.inputs.settings_risk import PlanSettings
from kpfm_jax.management.options import Level
from kpfm_jax.management.plans import Management
from kpfm_jax.model.parameters import Array
from kpfm_jax.progress import progress_bar
from kpfm_jax.risk.ensembles import members_of
from kpfm_jax.risk.jobs import Case, Cell, with_cells
from kpfm_jax.risk.launch import Launch
from kpfm_jax.risk.metrics import SERVICES, bad_events, event_labels, share_uncaught
from kpfm_jax.risk.noise import Dice
from kpfm_jax.risk.projection import Design, Outcome, project_block
from kpfm_jax.runtime import in_threads

BLOCK = 128  # trials
BLOCKS_PER_STEP = 4  # at least, over all scenarios
SOFTNESS = 0.02  # the width of each smoothed threshold, in the log of what it applies to
LEARNING_RATE = 0.1
PRICE_RATE = 0.5  # how fast a price follows the excess of its risk
PRICE_RESPONSE = 5.0  # the same, for an extra that is not remembered, and which damps swings
LOWEST_PRICE, HIGHEST_PRICE = 1e-3, 1e3
NEGLIGIBLE_SHARE = 1e-3


class Slope(NamedTuple):
    """What one block of trials says about an allocation."""

    catch_t: Array  # the mean over trials
    risks: Array  # [event], exact
    gradient: Array  # [ssmu], of the catch less the price of the smoothed risks


def optimise_shares(
    judge: Judge, plan: PlanSettings, shares: np.ndarray, scale: float, first_trial: int
) -> np.ndarray:
    """Improve the `shares` [ssmu] of a plan with fixed shares, starting at this `scale`."""
    settings = judge.settings
    job = with_cells(judge.job, judge.ensembles, [Cell(plan, Level(scale=scale))])
    cases, repeats = len(job.cases), -(-BLOCKS_PER_STEP // len(job.cases))
    limits = _event_limits(judge)
    # Excesses count in standard deviations of one trial, so that one rate suits any limit.
    spread = np.sqrt(limits * (1 - limits)).clip(0.05)
    rows = cases if settings.each_scenario else 1

    def slope_of(task: tuple[Case, np.ndarray, np.ndarray, np.ndarray, float]) -> Slope:
        case, numbers, *point = task
        (managed,) = case.plans
        start = members_of(case.launches[managed.partition], numbers)
        start, dice, managed, idle, growth, idle_growth, point, services = job.devices.put(
            (
                *(start, Dice(job.chance, numbers), managed, case.unfished[managed.partition]),
                *(case.growth, case.unfished_growth, point, judge.limits.get("services", 1.0)),
            )
        )
        unfished = job.devices.compiled(project_block)(case.design, start, idle, dice, idle_growth)
        design = replace(case.design, softness=SOFTNESS)
        return jax.device_get(
            _slope(design, start, managed, dice, growth, unfished, services, *point)
        )

    # An SSMU that starts with nothing needs a little, or its log could never move.
    logs = np.log(scale * (0.97 * shares + 0.03 / len(shares)))
    adam = optax.adam(optax.cosine_decay_schedule(LEARNING_RATE, settings.steps, 0.1), b2=0.95)
    state, path = adam.init(logs), []
    prices, excess, catch_t = np.full((rows, len(limits)), 0.1), 0.0, np.nan
    with progress_bar("Optimising the shares", settings.steps) as advance:
        for step in range(settings.steps):
            charged = np.nan_to_num(prices * np.exp(PRICE_RESPONSE * excess) / spread)
            charged = np.broadcast_to(charged, (cases, len(limits)))
            first = first_trial + step * repeats * BLOCK
            blocks = np.arange(first, first + repeats * BLOCK, dtype=np.uint32).reshape(-1, BLOCK)
            # The first step only measures the catch, which the later ones divide by.
            worth = 1 / catch_t if catch_t > 0 else 0.0
            tasks = [
                (case, numbers, logs, price, worth)
                for case, price in zip(job.cases, charged, strict=True)
                for numbers in blocks
            ]
            found = Slope(*map(np.array, zip(*in_threads(slope_of, tasks), strict=True)))
            usable = np.isfinite(found.gradient).all(axis=1) & np.isfinite(found.catch_t)
            advance(1)
            if not usable.any():
                continue
            catch_t = found.catch_t[usable].mean()
            risks = found.risks.reshape(rows, -1, len(limits)).mean(axis=1)
            excess = 0.7 * excess + 0.3 * ((risks - limits) / spread).clip(-1, 1)
            prices = (prices * np.exp(PRICE_RATE * excess)).clip(LOWEST_PRICE, HIGHEST_PRICE)
            if worth:
                change, state = adam.update(-found.gradient[usable].mean(axis=0), state)
                logs = logs + np.asarray(change)
                logs -= max(0, np.log(np.exp(logs).sum() / settings.max_scale))
            path.append(np.exp(logs))
    if len(path) < settings.steps / 2:
        raise NumericalError(
            "The gradient was not finite in most steps, so the shares cannot be optimised. "
            "Use float64, or turn the optimisation off."
        )
    # Every step is noisy, and the mean of the last ones is closer to the optimum than any.
    best = np.mean(path[-len(path) // 3 :], axis=0)
    best = np.where(best < min(NEGLIGIBLE_SHARE * best.sum(), best.max()), 0, best)
    return best / best.sum()


def _event_limits(judge: Judge) -> np.ndarray:
    """The limit on each row of `_events`, or NaN."""
    limits = dict(judge.limits)
    if "services" in limits:
        limits["services"] = 0.5  # a median is within its limit if half the trials are
    labels = [*event_labels(judge.ensembles[0].stocks), SERVICES]
    return np.array([limits.get(metric, np.nan) for metric, _, _ in labels])


def _events(fished: Outcome, unfished: Outcome, services_limit: Array, softness: float) -> Array:
    """The share of trials with each bad event, and then with too much left uncaught [event]."""
    over = share_uncaught(fished) - services_limit
    uncaught = jax.nn.sigmoid(over / (softness / 4)) if softness else over > 0
    return jnp.concatenate([bad_events(fished, unfished, softness), uncaught[None]]).mean(axis=1)


@partial(jax.jit, static_argnames="design")
def _slope(
    design: Design,
    start: Launch,
    plan: Management,
    dice: Dice,
    growth: Array | None,
    unfished: Outcome,
    services_limit: Array,
    logs: Array,
    prices: Array,
    worth: Array,
) -> Slope:
    """`worth` is that of a tonne a year, and `prices` [event] are those of the risks."""

    def profit(logs: Array) -> tuple[Array, tuple[Array, Array]]:
        parts = jnp.exp(logs)
        option = plan.option._replace(scale=parts.sum(), past_catch=parts[:, None])
        fished = project_block(design, start, replace(plan, option=option), dice, growth)
        catch_t = fished.caught_t.mean() / design.fishing_years
        smooth, exact = (_events(fished, unfished, services_limit, s) for s in (SOFTNESS, 0))
        return worth * catch_t - prices @ smooth, (catch_t, exact)

    gradient, (catch_t, risks) = jax.grad(profit, has_aux=True)(logs)
    return Slope(catch_t, risks, gradient)
