"""CCAMLR's two decision rules, and the harvest rate at which each is first broken."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.management.grym.trial import DEPLETED

RULES = ("depletion", "escapement")
RESAMPLES = 200


class Outcomes(NamedTuple):
    """Spawning biomass in each trial, at each of some harvest rates."""

    unfished: np.ndarray  # SSB0 [trial]
    lowest: np.ndarray  # [rate, trial]
    last: np.ndarray  # [rate, trial]

    def measures(self, trials: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Depletion and escapement [rule, rate]. The second is a ratio of two medians."""
        unfished = self.unfished[trials]
        depletion = (self.lowest[:, trials] < DEPLETED * unfished).mean(axis=1)
        return np.array([depletion, np.median(self.last[:, trials], axis=1) / np.median(unfished)])

    def resampled(self, seed: int) -> np.ndarray:
        """The measures [resample, rule, rate] in bootstrap resamples of the trials."""
        generator, count = np.random.default_rng([seed, 2]), len(self.unfished)
        return np.array(
            [self.measures(generator.integers(count, size=count)) for _ in range(RESAMPLES)]
        )


def excess(measures: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """How far each measure [..., rule, rate] is on the wrong side of its limit."""
    return (measures - np.array(limits)[:, None]) * np.array([[1], [-1]])


def crossing(rates: np.ndarray, over: np.ndarray) -> float:
    """The rate at which `over` [rate] first passes 0, by linear interpolation.

    It is 0 if the first is already over, and NaN if none is.
    """
    if not (over > 0).any():
        return np.nan
    first = int((over > 0).argmax())
    around = slice(max(first - 1, 0), first + 1)
    return float(np.interp(0, over[around], rates[around]))
