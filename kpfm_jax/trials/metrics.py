"""The paper's four risks: which trials go wrong, and the standard error of their share."""

import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arithmetic import ratio, share_below
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.places import StockName
from kpfm_jax.trials.projection import Outcome

KRILL_FLOOR = 0.2  # of the level before fishing

Label = tuple[str, str, int | None, str]  # metric, group, area, species
SERVICES: Label = ("services", "fishery", None, "")


def event_labels(stocks: tuple[StockName, ...]) -> list[Label]:
    """What each row of `bad_events` is."""
    by_stock = [(metric, *stock) for metric in ("health", "resilience") for stock in stocks]
    return [("productivity", "krill", None, ""), *by_stock]


def levels_and_floors(fished: Outcome, unfished: Outcome) -> tuple[Array, Array]:
    """What each event is about, and its reference point [event, trial]."""
    krill = fished.lowest_krill[None]
    predators, without_fishing = (
        jnp.concatenate([outcome.after_fishing, outcome.after_recovery])
        for outcome in (fished, unfished)
    )
    floors = [jnp.full_like(krill, KRILL_FLOOR), unfished.depleted_below * without_fishing]
    return jnp.concatenate([krill, predators]), jnp.concatenate(floors)


def bad_events(fished: Outcome, unfished: Outcome, softness: float = 0.0) -> Array:
    """1 where a trial falls below a reference point [event, trial]; in between, if soft."""
    return share_below(*levels_and_floors(fished, unfished), softness)


def is_finite(fished: Outcome, unfished: Outcome) -> Array:
    """Whether each trial succeeded. It fails if an outcome holds a number that is not finite."""
    ok = jnp.isfinite(fished.allocated_t + fished.caught_t + fished.lowest_krill)
    for outcome in (fished, unfished):
        ok &= jnp.isfinite(outcome.after_fishing + outcome.after_recovery).all(axis=0)
    return ok


def share_uncaught(outcome: Outcome) -> Array:
    """The share of each trial's allocated catch that was not caught."""
    return (1 - ratio(outcome.caught_t, outcome.allocated_t, 1.0)).clip(0, 1)


def mean_and_error(total: np.ndarray, squares: np.ndarray, trials: Array) -> tuple[Array, Array]:
    """The mean over trials and its standard error, from the sum and the sum of squares."""
    mean = total / trials
    return mean, np.sqrt(np.maximum(squares / trials - mean**2, 0) / trials)


def median_and_error(values: np.ndarray) -> tuple[float, float]:
    """The median of values [scenario, trial], and its standard error.

    The error is half the distance between the quantiles one standard error either side of 0.5.
    Scenarios share their noise, so a trial counts once however many scenarios it runs in.
    """
    median = float(np.median(values))
    below = (values <= median).mean(axis=0)
    step = below.std() / np.sqrt(len(below))
    low, high = np.quantile(values, np.clip([0.5 - step, 0.5 + step], 0, 1))
    return median, float(high - low) / 2
