"""The posterior's mode, the curvature around it, and the sds that make the data most likely."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Float
from scipy.optimize import minimize, minimize_scalar

from kpfm_jax.core.arithmetic import with_slopes
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.inference.state_space.colonies import Colonies, ColonySizes, Quadratic
from kpfm_jax.inference.state_space.density import Density, Misfits
from kpfm_jax.models.places import SPECIES
from kpfm_jax.models.present.chance import ChanceSizes
from kpfm_jax.models.present.state_space import normal_of

TUNED_OF_COLONIES = ("walk_sd", "drift_sd", "noise_sd", "year_sd")
FIRST_STEPS, TUNING_ROUNDS, STEPS_A_ROUND = 12, 5, 3
# The highest point lies near mu = 0, on a peak too narrow to hold much of the posterior.
TUNED_AT_MU = 0.1
TUNING_PRIOR_SD = 1.0  # of a log sd about its start, so that a few counts cannot send it to zero

energy_at = jit_one_run(Density.energy)


@jit_one_run
def _misfits_and_slopes(density: Density, point: Array) -> tuple[Misfits, Misfits]:
    return with_slopes(density.misfits, point)


class Linearised(NamedTuple):
    """The density near a point, if the history were linear in the unknowns."""

    paths: Float[np.ndarray, "counted year"]
    path_slopes: Float[np.ndarray, "counted year unknown"]
    gradient: Float[np.ndarray, "unknown"]
    precision: Float[np.ndarray, "unknown unknown"]  # Gauss and Newton's


def linearised(density: Density, point: np.ndarray) -> Linearised:
    """At this point."""
    at, slopes = jax.device_get(_misfits_and_slopes(density, point))
    of_counts = (np.asarray(density.counts.root) @ slopes.paths).reshape(-1, len(point))
    jacobian = np.vstack([of_counts, slopes.others])
    residuals = np.concatenate([density.counts.residuals(at.paths), at.others])
    used = jacobian.any(axis=1)
    jacobian, residuals = jacobian[used], residuals[used]
    precision = jacobian.T @ jacobian + np.eye(len(point))
    return Linearised(at.paths, slopes.paths, point + residuals @ jacobian, precision)


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """R, such that R R' is the inverse."""
    upper = scipy.linalg.cholesky(precision)
    return scipy.linalg.solve_triangular(upper, np.eye(len(upper)))


def descended(density: Density, point: np.ndarray, steps: int) -> tuple[np.ndarray, Linearised]:
    """Up to so many steps of Levenberg and Marquardt with mu held, and the last linearisation."""
    free = slice(len(density.space.zeros().mu), None)
    energy, damping = float(energy_at(density, point)), 1.0
    for _ in range(steps):
        near = linearised(density, point)
        if not (np.isfinite(energy) and np.isfinite(near.precision).all()):
            raise NumericalError(
                "The history is not finite where the fit starts. Run `kpfm check` on the scenario, "
                "and see that the catches are in tonnes."
            )
        for _ in range(12):
            damped = (near.precision + damping * np.eye(len(point)))[free, free]
            tried = point.copy()
            tried[free] -= scipy.linalg.cho_solve(
                scipy.linalg.cho_factor(damped), near.gradient[free]
            )
            if (gain := energy - float(energy_at(density, tried))) > 0:
                point, energy, damping = tried, energy - gain, damping / 4
                break
            damping = 5 * damping + 0.1
        if not gain > 0.01:
            break
    return point, near


def tuned(
    density: Density, colonies: Colonies, sizes: ColonySizes, held: Collection[str]
) -> tuple[np.ndarray, ColonySizes, Density]:
    """The mode, and the sds not `held` that maximise the linearised marginal likelihood.

    Those of growth come in the density that they give.
    """
    point = np.zeros(density.space.size)
    point[density.space.unpacked(np.arange(len(point))).mu] = normal_of(TUNED_AT_MU)
    point, near = descended(density, point, FIRST_STEPS)
    first_sizes, first_chance = sizes, density.space.sizes
    for _ in range(TUNING_ROUNDS):
        root = covariance_root(near.precision)
        spread = near.path_slopes @ root
        covariance = spread @ spread.swapaxes(1, 2)
        sizes = _colony_sizes(colonies, first_sizes, sizes, held, near.paths, covariance)
        chance, point = _growth_sizes(density, first_chance, held, point, (root**2).sum(axis=1))
        space = replace(density.space, sizes=chance)
        quadratic = colonies.with_outliers_widened(sizes).quadratic(sizes)
        density = replace(density, counts=quadratic, space=space)
        point, near = descended(density, point, STEPS_A_ROUND)
    return point, sizes, density


def _colony_sizes(
    colonies: Colonies,
    first: ColonySizes,
    sizes: ColonySizes,
    held: Collection[str],
    paths: np.ndarray,
    covariance: np.ndarray,
) -> ColonySizes:
    """One step of expectation and maximisation."""
    given = colonies.given_year_effects(sizes)
    if "year_sd" not in held:
        sizes = sizes._replace(year_sd=_year_sd(given, first.year_sd, paths, covariance))
    paths, slope = given.plus_year_effects(sizes.year_sd, paths)
    covariance = slope @ covariance @ slope + sizes.year_sd**2 * slope
    names = [name for name in TUNED_OF_COLONIES if name not in (*held, "year_sd")]
    centre, start = (np.log([getattr(one, name) for name in names]) for one in (first, sizes))

    def at(logs: np.ndarray) -> ColonySizes:
        return sizes._replace(**dict(zip(names, np.exp(logs).tolist(), strict=True)))

    def cost(logs: np.ndarray) -> float:
        penalty = (((logs - centre) / TUNING_PRIOR_SD) ** 2).sum() / 2
        return penalty - colonies.expected_log_likelihood(at(logs), paths, covariance)

    if not names:
        return sizes
    bounds = [(x - 5, x + 3) for x in centre]
    return at(minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}).x)


def _year_sd(given: Quadratic, first: float, paths: np.ndarray, covariance: np.ndarray) -> float:
    squares = given.residuals(paths) ** 2 + ((given.root @ covariance) * given.root).sum(2).ravel()

    def cost(change: float) -> float:
        blurring = given.blurring(first * np.exp(change)).ravel()
        return (squares / blurring + np.log(blurring)).sum() + (change / TUNING_PRIOR_SD) ** 2

    return first * float(np.exp(minimize_scalar(cost, bounds=(-5, 3)).x))


def _growth_sizes(
    density: Density,
    first: ChanceSizes,
    held: Collection[str],
    point: np.ndarray,
    variance: np.ndarray,
) -> tuple[ChanceSizes, np.ndarray]:
    """MacKay's (1992) update of each sd, and the point that leaves the history as it was."""
    sizes, point = density.space.sizes, point.copy()
    places = density.space.unpacked(np.arange(len(point)))

    def factor(own: np.ndarray, first_over_now: float) -> float:
        # One made-up draw at the first sd steadies it where there are few counts.
        squares = (point[own] ** 2).sum() + first_over_now**2
        found = float(np.sqrt(squares / ((1 - variance[own]).sum() + 1)))
        point[own] /= found
        return found

    own_sd, shared_sd = float(sizes.own_growth_sd), np.array(sizes.shared_growth_sd)
    if "own_growth_sd" not in held:
        own_sd *= factor(np.asarray(places.yearly.own_growth), float(first.own_growth_sd) / own_sd)
    shared = np.vstack([places.growth_before, places.yearly.shared_growth])
    groups = np.array(
        ["penguins" if k in SPECIES else k for k in density.space.roles.sharing.kinds]
    )
    for alike in groups == np.unique(groups)[:, None] if "shared_growth_sd" not in held else ():
        shared_sd[alike] *= factor(
            shared[:, alike], float((first.shared_growth_sd / shared_sd)[alike][0])
        )
    return sizes._replace(own_growth_sd=np.asarray(own_sd), shared_growth_sd=shared_sd), point
