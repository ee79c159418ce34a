"""The share of our ignorance about an effect that a measurement would remove.

Ignorance is the variance, over draws and hypotheses, of the effect's mean over the years' chance.
What a measurement x would remove is the variance of that mean's expectation given x, which a
regression on x estimates (Strong, Oakley and others, 2014 and 2015). It is scored on draws that it
was not fitted to, so a measurement of nothing gains nothing from chance.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.interpolate import BSpline
from scipy.stats import rankdata

FOLDS = 10
PENALTIES = np.logspace(-5, 2, 15)  # of the ridge, for each row and standardised column
KNOTS = 8
RESAMPLES = 200


class Variances(NamedTuple):
    """The two parts of an effect's variance."""

    ignorance: float  # between draws, which a measurement could remove
    chance: float  # between trials under one draw, which none could


class Share(NamedTuple):
    """A share of the ignorance, from 0 to 1, and its Monte Carlo error."""

    share_of_variance: float
    se: float


def variances_of(effect: Float[np.ndarray, "draw replicate"]) -> Variances:
    """By a one-way analysis of variance. Replicates have independent chance."""
    chance = effect.var(axis=1, ddof=1).mean()
    return Variances(max(effect.mean(axis=1).var() - chance / effect.shape[1], 0.0), chance)


def share_if_known(
    effect: Float[np.ndarray, "draw replicate"],
    unknown: Float[np.ndarray, "draw"],
    generator: np.random.Generator,
) -> Share:
    """What knowing this unknown exactly would remove: the estimator of EVPPI.

    The regression is on a cubic spline of the unknown's rank, or on its few distinct values.
    """
    distinct = np.unique(unknown)
    if len(distinct) <= KNOTS + 4:
        basis = 1.0 * (unknown[:, None] == distinct)
    else:
        knots = np.pad(np.linspace(0, 1, KNOTS), 3, "edge")
        basis = BSpline.design_matrix((rankdata(unknown) - 0.5) / len(unknown), knots, 3).toarray()
    return _share(effect, effect.mean(axis=1, keepdims=True), basis[:, None], generator)


def share_if_measured(
    effect: Float[np.ndarray, "draw replicate"],
    summaries: Float[np.ndarray, "draw replicate summary"],
    generator: np.random.Generator,
) -> Share:
    """What data with these summaries would remove: the estimator of EVSI, by ridge regression.

    A trial's data share its chance, so they are asked to predict the draw's other trials.
    """
    others = (effect.sum(axis=1, keepdims=True) - effect) / (effect.shape[1] - 1)
    return _share(effect, others, summaries, generator)


def _share(
    effect: np.ndarray,
    response: Float[np.ndarray, "draw row"],
    columns: Float[np.ndarray, "draw row column"],
    generator: np.random.Generator,
) -> Share:
    """The fall in the squared error of the response, over the ignorance.

    The chance that is left in the response adds alike to both errors, and so cancels.
    """
    without, with_columns = _squared_errors(response, columns, generator)
    gain = without - with_columns

    def share_in(draws: np.ndarray) -> float:
        ignorance = variances_of(effect[draws]).ignorance
        return gain[draws].mean() / ignorance if ignorance > 0 else np.nan

    count = len(effect)
    if np.isnan(share := share_in(np.arange(count))):
        return Share(np.nan, np.nan)
    again = np.array([share_in(generator.integers(count, size=count)) for _ in range(RESAMPLES)])
    return Share(float(np.clip(share, 0, 1)), float(again[np.isfinite(again)].std()))


def _squared_errors(
    response: np.ndarray, columns: np.ndarray, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's mean squared error when its fold is held out: of the mean, and of the ridge."""
    sds = columns.std(axis=(0, 1))
    columns = columns[..., sds > 0] / sds[sds > 0]
    folds = generator.permutation(len(response)) % FOLDS
    errors = np.zeros((1 + len(PENALTIES), len(response)))
    for fold in np.unique(folds):
        is_held = folds == fold
        x, y = np.concatenate(columns[~is_held]), response[~is_held].ravel()
        centre = x.mean(axis=0)
        variances, axes = np.linalg.eigh((x - centre).T @ (x - centre) / len(x))
        along = axes.T @ ((x - centre).T @ (y - y.mean())) / len(x)
        slopes = axes @ (along[:, None] / (variances[:, None] + np.append(np.inf, PENALTIES)))
        predicted = y.mean() + (columns[is_held] - centre) @ slopes
        errors[:, is_held] = ((response[is_held][..., None] - predicted) ** 2).mean(axis=1).T
    # Each fold takes the penalty that did best on the others.
    best = np.array([errors[:, folds != fold].sum(axis=1).argmin() for fold in range(FOLDS)])
    return errors[0], errors[best[folds], np.arange(len(response))]
