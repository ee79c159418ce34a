"""The paper's performance statistics, for each run and SSMU."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.models.smom.step import KRILL_REMNANT

PERCENTILES = (5, 10, 50, 90, 95)
COLLAPSED_BELOW = 0.01  # of the starting krill


class Runs(NamedTuple):
    """Trajectories. Abundances are at the start of each year, and of the year after the last."""

    levels: np.ndarray  # [run, year + 1, krill in kg and then each predator, ssmu]
    target: np.ndarray  # [run, year, ssmu], kg
    caught: np.ndarray  # [run, year, ssmu], kg


def catch_variability(caught: np.ndarray, nothing: np.ndarray) -> np.ndarray:
    """AAV: the mean relative change from one year's catch [..., year, ssmu] to the next.

    After a catch below `nothing` [..., 1, ssmu], the change counts as 1 if fishing resumes, else 0.
    """
    before, after = caught[..., :-1, :], caught[..., 1:, :]
    change = abs(after - before) / np.maximum(before, nothing)
    return np.where(before < nothing, after >= nothing, change).mean(axis=-2)


def summarise(paths: Runs, shown: np.ndarray) -> dict[str, np.ndarray]:
    """Percentiles over the runs [percentile, ...], and the whole trajectories of those `shown`."""
    levels, years = paths.levels, paths.caught.shape[1]
    krill = levels[:, :, 0]
    start = np.where(levels[:, :1] > 0, levels[:, :1], np.inf)
    each_run = {
        "bands": levels,
        "ratios": levels[:, [years // 2, years]] / start,
        "mean_catch_kg": paths.caught.mean(axis=1),
        "aav": catch_variability(paths.caught, KRILL_REMNANT * krill[:, :1]),
    }
    return {
        name: np.percentile(values, PERCENTILES, axis=0) for name, values in each_run.items()
    } | {
        "shown": levels[shown],
        "collapsed": (krill[:, -1] < COLLAPSED_BELOW * krill[:, 0]).mean(axis=0),
        "target_kg": paths.target.mean(axis=(0, 1)),
        "caught_kg": paths.caught.mean(axis=(0, 1)),
    }
