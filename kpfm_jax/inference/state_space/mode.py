"""The posterior's mode, the curvature around it, and the sds that make the data most likely.

The sds of colony effects and of unexplained growth are estimated by empirical Bayes. Near the mode
the history is almost linear in the unknowns, so the posterior is almost normal, and the marginal
likelihood of the sds has a closed form. The mode and the sds are improved in turn.

The sds of a term's errors are found in that way too, though the chains then sample them. Their
highest point is no place to start: a short series can be fitted exactly by the process noise, so
the density has a spike at an sd near 0, which holds no mass and traps a chain.
"""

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
from kpfm_jax.inference.state_space.colonies import Colonies, Quadratic
from kpfm_jax.inference.state_space.density import UNIFORM, Density, Misfits, normal_of
from kpfm_jax.models.places import SPECIES
from kpfm_jax.models.present.assumptions import ColonySds, ProcessSds

ESTIMATED_OF_COLONIES = ("walk_sd", "drift_sd", "noise_sd", "year_sd")
FIRST_STEPS, ROUNDS, STEPS_A_ROUND = 12, 5, 3
DAMPINGS_TRIED = 12  # in one step
# The highest point lies near mu = 0, on a peak too narrow to hold much of the posterior. A chain
# that starts below about 0.05 can be trapped there.
ESTIMATED_AT_MU = 0.3
FURTHEST_NORMAL = 6.0  # how far out in its prior the sd of a term's errors is sought
LOG_SD_PRIOR = 1.0  # the sd of a log sd about its start, so that a few counts cannot send it to 0

_negative_log_density = jit_one_run(Density.negative_log_density)
_spreads = jit_one_run(Density.spreads)


@jit_one_run
def _misfits_and_slopes(density: Density, point: Array) -> tuple[Misfits, Misfits]:
    return with_slopes(density.misfits, point)


class Linearised(NamedTuple):
    """The density near a point, if the history were linear in the unknowns."""

    paths: Float[np.ndarray, "counted year"]
    path_slopes: Float[np.ndarray, "counted year unknown"]
    residual_slopes: Float[np.ndarray, "residual unknown"]  # of all but the counts
    gradient: Float[np.ndarray, "unknown"]  # of the negative log density
    precision: Float[np.ndarray, "unknown unknown"]


def linearised(density: Density, point: np.ndarray) -> Linearised:
    """The density near this point, with the Gauss-Newton precision.

    precision = I + J'J, where J is the Jacobian of all the residuals
    """
    misfits, slopes = jax.device_get(_misfits_and_slopes(density, point))
    of_counts = (np.asarray(density.counts.root) @ slopes.paths).reshape(-1, len(point))
    jacobian = np.vstack([of_counts, slopes.residuals])
    residuals = np.concatenate([density.counts.residuals(misfits.paths), misfits.residuals])
    is_used = jacobian.any(axis=1)
    jacobian, residuals = jacobian[is_used], residuals[is_used]
    gradient = point + residuals @ jacobian + slopes.remainder
    precision = jacobian.T @ jacobian + np.eye(len(point))
    return Linearised(misfits.paths, slopes.paths, slopes.residuals, gradient, precision)


def covariance_root(precision: np.ndarray) -> np.ndarray:
    """The upper triangular R for which R R' is the inverse of the precision."""
    upper = scipy.linalg.cholesky(precision)
    return scipy.linalg.solve_triangular(upper, np.eye(len(upper)))


def descended(density: Density, point: np.ndarray, steps: int) -> tuple[np.ndarray, Linearised]:
    """The point after up to so many Levenberg-Marquardt steps, and the last linearisation.

    Any mu stays as it is, and so do the sds of terms' errors.
    """
    free = np.ones(len(point), bool)
    free[0] = not density.mu_priors
    free[density.error_sds] = False
    value, damping = float(_negative_log_density(density, point)), 1.0
    for _ in range(steps):
        near = linearised(density, point)
        if not (np.isfinite(value) and np.isfinite(near.precision).all()):
            raise NumericalError(
                "The history is not finite where the fit starts. Run `kpfm check` on the scenario, "
                "and see that the catches are in tonnes."
            )
        for _ in range(DAMPINGS_TRIED):
            damped = (near.precision + damping * np.eye(len(point)))[np.ix_(free, free)]
            tried = point.copy()
            tried[free] -= scipy.linalg.cho_solve(
                scipy.linalg.cho_factor(damped), near.gradient[free]
            )
            gain = value - float(_negative_log_density(density, tried))
            if gain > 0:
                point, value, damping = tried, value - gain, damping / 4
                break
            damping = 5 * damping + 0.1
        if not gain > 0.01:
            break
    return point, near


def mode_and_sds(
    density: Density, colonies: Colonies, colony_sds: ColonySds, held: Collection[str]
) -> tuple[np.ndarray, ColonySds, Density]:
    """The mode, the colonies' sds, and the density updated with the estimated sds of growth.

    The sds that are named in `held` stay as they are given.
    """
    point = np.zeros(density.size)
    if UNIFORM in density.mu_priors:
        point[0] = normal_of(ESTIMATED_AT_MU)
    point, near = descended(density, point, FIRST_STEPS)
    first_colony_sds, first_process_sds = colony_sds, density.space.process_sds
    for _ in range(ROUNDS):
        root = covariance_root(near.precision)
        path_root = near.path_slopes @ root
        path_covariance = path_root @ path_root.swapaxes(1, 2)
        colony_sds = _better_colony_sds(
            colonies, first_colony_sds, colony_sds, held, near.paths, path_covariance
        )
        point = _with_better_error_sds(density, point, near.residual_slopes @ root)
        variance = (root**2).sum(axis=1)
        process_sds, point = _better_growth_sds(density, first_process_sds, held, point, variance)
        density = with_sds(density, colonies, colony_sds, process_sds)
        point, near = descended(density, point, STEPS_A_ROUND)
    return point, colony_sds, density


def with_sds(
    density: Density, colonies: Colonies, colony_sds: ColonySds, process_sds: ProcessSds
) -> Density:
    """The density under these sds, by which the outliers among the counts are judged too."""
    counts = colonies.with_outliers_widened(colony_sds).quadratic(colony_sds)
    return replace(density, counts=counts, space=replace(density.space, process_sds=process_sds))


def _better_colony_sds(
    colonies: Colonies,
    first: ColonySds,
    sds: ColonySds,
    held: Collection[str],
    paths: np.ndarray,
    covariance: np.ndarray,
) -> ColonySds:
    """One step of expectation-maximisation, given the paths' posterior mean and covariance."""
    given = colonies.given_year_effects(sds)
    if "year_sd" not in held:
        sds = sds._replace(year_sd=_better_year_sd(given, first.year_sd, paths, covariance))
    paths, slope = given.plus_year_effects(sds.year_sd, paths)
    covariance = slope @ covariance @ slope + sds.year_sd**2 * slope
    names = [name for name in ESTIMATED_OF_COLONIES if name not in (*held, "year_sd")]
    if not names:
        return sds
    centre, start = (np.log([getattr(one, name) for name in names]) for one in (first, sds))

    def at(logs: np.ndarray) -> ColonySds:
        return sds._replace(**dict(zip(names, np.exp(logs).tolist(), strict=True)))

    def cost(logs: np.ndarray) -> float:
        penalty = (((logs - centre) / LOG_SD_PRIOR) ** 2).sum() / 2
        return penalty - colonies.expected_log_likelihood(at(logs), paths, covariance)

    bounds = [(x - 5, x + 3) for x in centre]
    return at(minimize(cost, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-6}).x)


def _better_year_sd(
    given: Quadratic, first: float, paths: np.ndarray, covariance: np.ndarray
) -> float:
    """The sd of year effects under which the counts' expected squared residuals are most likely."""
    squares = given.residuals(paths) ** 2 + ((given.root @ covariance) * given.root).sum(2).ravel()

    def cost(log_change: float) -> float:
        variances = given.variance_with_year_effects(first * np.exp(log_change)).ravel()
        return (squares / variances + np.log(variances)).sum() + (log_change / LOG_SD_PRIOR) ** 2

    return first * float(np.exp(minimize_scalar(cost, bounds=(-5, 3)).x))


def _with_better_error_sds(
    density: Density, point: np.ndarray, residual_root: Float[np.ndarray, "residual unknown"]
) -> np.ndarray:
    """The point after a step of expectation-maximisation in each sd of a term's errors.

    A residual's expected square is that at the point plus its posterior variance. So the more
    closely the history can follow a series, the less its small residuals count for a small sd.
    """
    if not len(density.error_sds):
        return point
    point, spreads = point.copy(), np.asarray(_spreads(density, point))
    variances = spreads**2 * (residual_root[: len(spreads)] ** 2).sum(axis=1)

    def cost(normal: float, element: int) -> float:
        tried = point.copy()
        tried[element] = normal
        scatter = (variances / np.asarray(_spreads(density, tried)) ** 2).sum()
        return float(_negative_log_density(density, tried)) + scatter / 2

    for element in density.error_sds:
        bounds = -FURTHEST_NORMAL, FURTHEST_NORMAL
        point[element] = minimize_scalar(cost, bounds=bounds, args=(element,)).x
    return point


def _better_growth_sds(
    density: Density,
    first: ProcessSds,
    held: Collection[str],
    point: np.ndarray,
    variance: np.ndarray,
) -> tuple[ProcessSds, np.ndarray]:
    """The sds of unexplained growth, updated; and the point that then gives the same history.

    Each sd is multiplied by MacKay's (1992) factor, from its normals z and their posterior
    `variance` v. One imagined draw at the first sd steadies it where there are few counts:

    sqrt((sum of z² + (first sd / sd)²) / (sum of (1 - v) + 1))
    """
    sds, point, normals = density.space.process_sds, point.copy(), density.elements.normals

    def factor(elements: Array, first_over_now: float) -> float:
        squares = (point[elements] ** 2).sum() + first_over_now**2
        return float(np.sqrt(squares / ((1 - variance[elements]).sum() + 1)))

    own_sd = float(sds.own_growth_sd)
    if "own_growth_sd" not in held:
        change = factor(normals.yearly.own_growth, float(first.own_growth_sd) / own_sd)
        own_sd *= change
        point[normals.yearly.own_growth] /= change

    shared_sd = np.array(sds.shared_growth_sd)
    if "shared_growth_sd" not in held:
        elements = np.vstack([normals.growth_before, normals.yearly.shared_growth])
        # The penguin species have one sd between them.
        names = density.space.sharing.kinds
        groups = np.array(["species" if name.startswith(SPECIES) else name for name in names])
        for group in np.unique(groups):
            kinds = groups == group
            change = factor(
                elements[:, kinds], float((first.shared_growth_sd / shared_sd)[kinds][0])
            )
            shared_sd[kinds] *= change
            point[elements[:, kinds]] /= change
    return sds._replace(own_growth_sd=np.asarray(own_sd), shared_growth_sd=shared_sd), point
