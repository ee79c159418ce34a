"""The power of a test for an effect of fishing, and its rate of false alarms.

Three sets of trials are kept apart. The first fixes the statistic, the unfished runs of the second
give its critical value, and the third gives the power and, unfished, the false alarms.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from kpfm_jax.analyses.monitor.settings import REPLICATES
from kpfm_jax.analyses.monitor.surveys import Survey

LEVEL = 0.05
RESAMPLES = 200
SHRINKAGE = 0.1  # of the summaries' correlations, which a few hundred trials give only roughly


class Sets(NamedTuple):
    """Which trials are in each of the three sets."""

    design: np.ndarray
    calibration: np.ndarray
    test: np.ndarray


def three_sets(trials: int, draws: int) -> Sets:
    """Trial k runs under draw k modulo `draws`, so each set has every draw."""
    replicate = np.arange(trials) // draws % REPLICATES
    return Sets(replicate < 2, (replicate >= 2) & (replicate < 5), replicate >= 5)


class Power(NamedTuple):
    """A test's results. Each Monte Carlo error includes that of the critical value."""

    power: float
    false_alarms: float
    power_se: float
    false_alarms_se: float


def power_of(
    statistic: Float[np.ndarray, "2 trial"], sets: Sets, generator: np.random.Generator
) -> Power:
    """That of a two-sided test on a statistic [fished then unfished]. NaN is a failed trial."""
    ok = np.isfinite(statistic).all(axis=0)
    design, calibration, test = (statistic[:, chosen & ok] for chosen in sets)
    if not (design.size and calibration.size and test.size and np.ptp(design[1]) > 0):
        return Power(*[np.nan] * 4)
    centre = np.median(design[1])
    unfished, tested = abs(calibration[1] - centre), abs(test - centre)

    def shares_beyond(unfished: np.ndarray, tested: np.ndarray) -> np.ndarray:
        return (tested > np.quantile(unfished, 1 - LEVEL)).mean(axis=-1)

    again = [
        shares_beyond(*(generator.choice(x, x.shape[-1], axis=-1) for x in (unfished, tested)))
        for _ in range(RESAMPLES)
    ]
    return Power(*shares_beyond(unfished, tested), *np.std(again, axis=0, ddof=1))


def stated_weights(
    surveys: tuple[Survey, ...],
    pressure: Float[np.ndarray, "ssmu"],
    unfished: Float[np.ndarray, "summary trial"],
    compares_years: bool,
) -> Float[np.ndarray, "summary"]:
    """The weights on a programme's `changes` that make its stated statistic.

    Within a kind of series, it is the slope of their trends on their SSMUs' `pressure`: a contrast
    between heavily and lightly fished places. If it `compares_years`, it is the slope of their
    contrasts of fallow with fished years, through 0. So it is too if all have one pressure. Each
    series counts by its unfished precision. The kinds are added, each over its unfished sd.
    """
    first = len(surveys) if compares_years else 0
    own = unfished[first : first + len(surveys)]
    kinds, exposure = np.array([x.kind for x in surveys]), pressure[[x.ssmu for x in surveys]]
    is_measured, weights = np.ptp(own, axis=1) > 0, np.zeros(len(unfished))
    for kind in np.unique(kinds[is_measured]):
        (series,) = np.nonzero(is_measured & (kinds == kind))
        precision, x = 1 / own[series].var(axis=1), exposure[series]
        if np.ptp(x) == 0:
            x = np.ones(len(x))
        elif not compares_years:
            x = x - np.average(x, weights=precision)
        weights[first + series] = precision * x / ((precision * x) @ own[series]).std()
    return weights


def best_weights(design: Float[np.ndarray, "2 summary trial"]) -> Float[np.ndarray, "summary"]:
    """Fisher's linear discriminant between these fished and unfished trials.

    It is the best weighting of the same summaries, for someone who knows that the model is true.
    """
    sds = design[1].std(axis=1)
    is_measured = sds > 0
    weights = np.zeros(len(sds))
    if is_measured.any():
        fished, unfished = design[:, is_measured] / sds[is_measured, None]
        correlation = np.atleast_2d(np.corrcoef(unfished))
        shrunk = (1 - SHRINKAGE) * correlation + SHRINKAGE * np.eye(len(correlation))
        shift = (fished - unfished).mean(axis=1)
        weights[is_measured] = np.linalg.solve(shrunk, shift) / sds[is_measured]
    return weights
