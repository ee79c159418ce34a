"""The ten outputs: productivity, services, and health and resilience averaged within each group."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import betainc

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import GROUPS
from kpfm_jax.trials.metrics import bad_events, is_finite, share_uncaught
from kpfm_jax.trials.projection import Outcome

SERVICES = 1  # its place among the outputs. It is a median over trials; the rest are means.
RESAMPLES = 200


class OutputNames(NamedTuple):
    """The outputs that a scenario has: a group without stocks has none."""

    names: tuple[str, ...]
    averaging: np.ndarray  # [group, stock]


def outputs_of(scenario: Scenario) -> OutputNames:
    """The names of the outputs, and the weights that average stocks within groups."""
    own = np.array([stock.group for stock in scenario.stocks])
    groups = [group for group in GROUPS if group in own]
    names = [f"{metric}_{group}" for metric in ("health", "resilience") for group in groups]
    averaging = np.array([(own == group) / (own == group).sum() for group in groups])
    return OutputNames(("productivity", "services", *names), averaging)


def in_each_trial(
    averaging: Array, fished: Outcome, unfished: Outcome, softness: float = 0.0
) -> Array:
    """Each trial's part in each output [output, trial]; NaN for a trial that failed."""
    events = bad_events(fished, unfished, softness)
    health, resilience = jnp.split(events[1:], 2)
    rows = [events[:1], share_uncaught(fished)[None], averaging @ health, averaging @ resilience]
    return jnp.where(is_finite(fished, unfished), jnp.concatenate(rows), jnp.nan)


def over_trials(each: np.ndarray) -> np.ndarray:
    """The outputs [..., output], from their values in each trial [..., output, trial]."""
    values = each.mean(axis=-1)
    values[..., SERVICES] = np.median(each[..., SERVICES, :], axis=-1)
    return values


def standard_error(each: np.ndarray, paired: np.ndarray | None = None) -> np.ndarray:
    """Of the outputs [cell, output], or of their excess over another run of the same trials.

    For the median, it comes from resampling trials. The resamples are the same in every call.
    """
    other, count = np.zeros_like(each) if paired is None else paired, each.shape[-1]
    errors = (each - other).std(axis=-1, ddof=1) / np.sqrt(count)
    generator, gaps = np.random.default_rng(0), []
    for _ in range(RESAMPLES):
        chosen = generator.integers(count, size=count)
        one, two = (np.median(run[:, SERVICES, chosen], axis=-1) for run in (each, other))
        gaps.append(one - two)
    errors[:, SERVICES] = np.std(gaps, axis=0, ddof=1)
    return errors


def smooth_weights(each: np.ndarray) -> np.ndarray:
    """Weights, shaped like `each`, whose weighted sum over trials is each smoothed output.

    A plain median has the derivative of a single trial. The estimator of Harrell and Davis takes
    its place: a weighted mean of the trials that rank near the middle.
    """
    count = each.shape[-1]
    by_rank = np.diff(betainc((count + 1) / 2, (count + 1) / 2, np.arange(count + 1) / count))
    weights = np.full_like(each, 1 / count)
    weights[..., SERVICES, :] = by_rank[each[..., SERVICES, :].argsort().argsort()]
    return weights
