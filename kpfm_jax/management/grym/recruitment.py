"""The law of recruits, and the fit of its CV and of natural mortality M to net surveys.

JAX has no quantile of the beta law, and nothing here needs a gradient, so this is NumPy.
"""

from functools import partial

import numpy as np
from scipy.special import betainc, betaincinv, betaln

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.core.runtime import in_threads, usable_cores
from kpfm_jax.management.grym.parameters import GrymParameters

MAX_MORTALITY = MAX_CV = 10.0
GOOD_FIT = 1e-6  # the sum of the two squared errors
# The search is over M and log CV.
_START = np.array([0.5, np.log(0.6)])
_LOWEST, _HIGHEST = np.array([0, np.log(1e-3)]), np.array([MAX_MORTALITY, np.log(MAX_CV)])
_NUDGE, _SETTLED, _MOST_STEPS = 1e-6, 1e-5, 40
SETS_AT_ONCE = 250
LEAST_KEPT = 0.02  # of the sets of uniforms; the few pairs of a rarer fit describe no stock


def law(mortality: np.ndarray, cv: np.ndarray, classes: int) -> tuple[np.ndarray, ...]:
    """a, b and mu, such that Gamma(a) / Gamma(b) / mu has mean 1 and this CV."""
    mu = 1 / np.exp(-mortality[..., None] * np.arange(1, classes)).sum(axis=-1)
    return mu + (1 + mu) / cv**2, 2 + (1 + mu) / (mu * cv**2), mu


def draw_recruits(
    generator: np.random.Generator, pairs: np.ndarray, classes: int, count: int
) -> np.ndarray:
    """Recruits [trial, count], under each trial's M and CV [trial, 2]."""
    a, b, mu = (x[:, None] for x in law(pairs[:, 0], pairs[:, 1], classes))
    shape = (len(pairs), count)
    return generator.standard_gamma(a, shape) / generator.standard_gamma(b, shape) / mu


def surveyed_recruitment(point: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of proportional recruitment [set, 2], and their slopes on `point`.

    `point` [set, 2] is M and log CV, and `uniforms` [set, survey, class - 1] are held fixed.
    """
    ages = np.arange(1, uniforms.shape[-1] + 1)

    def shapes(at: np.ndarray) -> list[np.ndarray]:
        return [x[:, None, None] for x in law(at[:, 0], np.exp(at[:, 1]), len(ages) + 1)[:2]]

    def summary(at: np.ndarray, beta: np.ndarray) -> np.ndarray:
        alive = np.exp(-at[:, :1, None] * ages) * beta / (1 - beta)
        share = alive[..., 0] / alive.sum(axis=-1)
        return np.stack([share.mean(axis=1), share.std(axis=1, ddof=1)], axis=1)

    a, b = shapes(point)
    beta = betaincinv(a, b, uniforms).clip(1e-300, 1 - 1e-15)
    density = np.exp((a - 1) * np.log(beta) + (b - 1) * np.log1p(-beta) - betaln(a, b))
    value = summary(point, beta)
    # One of Newton's steps finds a nudged law's quantiles, at a sixth of the cost of inverting it.
    nudged = [
        summary(at, beta - (betainc(*shapes(at), beta) - uniforms) / density)
        for at in point + _NUDGE * np.eye(2)[:, None]
    ]
    return value, (np.stack(nudged, axis=-1) - value[..., None]) / _NUDGE


@np.errstate(all="ignore")  # A set that gives no number is dropped like any that fits badly.
def fit_pairs(uniforms: np.ndarray, mean: float, sd: float) -> np.ndarray:
    """M and CV [set, 2] at which each set of uniforms gives this mean and sd; NaN if none do.

    All the sets take Gauss-Newton steps together. A step that makes a fit worse is cut back.
    """
    best, misfit = np.tile(_START, (len(uniforms), 1)), np.full(len(uniforms), np.inf)
    move, going = np.zeros_like(best), np.arange(len(uniforms))
    for _ in range(_MOST_STEPS):
        tried = best[going] + move[going]
        value, slopes = surveyed_recruitment(tried, uniforms[going])
        errors = value - (mean, sd)
        squares = (errors**2).sum(axis=1)
        better = (squares < misfit[going]) & np.isfinite(slopes).all(axis=(1, 2))
        gained = going[better]
        best[gained], misfit[gained] = tried[better], squares[better]
        move[going] /= 4
        move[gained] = _step(tried[better], errors[better], slopes[better])
        going = going[abs(move[going]).max(axis=1) > _SETTLED]
        if not len(going):
            break
    pairs = np.column_stack([best[:, 0], np.exp(best[:, 1])])
    return np.where(misfit[:, None] < GOOD_FIT, pairs, np.nan)


def _step(point: np.ndarray, errors: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The move that would remove the errors, with a value held where it presses on its bound."""

    def solved(slopes: np.ndarray) -> np.ndarray:
        return -(np.linalg.pinv(slopes) @ errors[..., None])[..., 0]

    move = solved(slopes)
    held = np.where(move > 0, point >= _HIGHEST - 1e-12, point <= _LOWEST + 1e-12)
    move = solved(slopes * ~held[:, None])
    room = np.minimum(np.where(move > 0, _HIGHEST - point, point - _LOWEST), 1)
    return move * np.fmin(np.where(held, 1, room / abs(move)), 1).min(axis=1, keepdims=True)


def fitted_pairs(given: GrymParameters, count: int, seed: int) -> tuple[np.ndarray, float]:
    """So many pairs [count, 2], and the share of the sets of uniforms that were dropped."""
    found, kept = np.zeros((0, 2)), 0
    with progress_bar("Fitting recruitment", count) as advance:
        while kept < count:
            done = len(found) // SETS_AT_ONCE
            needed = (count - kept) * len(found) / kept / SETS_AT_ONCE if kept else 0
            blocks = range(done, done + max(int(needed), usable_cores()))
            for pairs in in_threads(partial(_fit_block, given, seed), blocks):
                found, before = np.vstack([found, pairs]), kept
                kept = int(np.isfinite(found[:, 0]).sum())
                advance(min(kept, count) - min(before, count))
                if len(found) == 2 * SETS_AT_ONCE and kept < LEAST_KEPT * len(found):
                    raise InputError(
                        f"No natural mortality and CV of recruits give a `recruitment_mean` of "
                        f"{given.recruitment_mean:g} with a `recruitment_sd` of "
                        f"{given.recruitment_sd:g}: {kept} of {len(found)} fits succeeded. The sd "
                        "is too large for that mean, or the mean too small for these ages."
                    )
    good = np.flatnonzero(np.isfinite(found[:, 0]))[:count]
    return found[good], 1 - count / (good[-1] + 1)


def _fit_block(given: GrymParameters, seed: int, block: int) -> np.ndarray:
    shape = (SETS_AT_ONCE, given.net_surveys, given.classes - 1)
    uniforms = np.random.default_rng([seed, 0, block]).random(shape)
    return fit_pairs(uniforms, given.recruitment_mean, given.recruitment_sd)
