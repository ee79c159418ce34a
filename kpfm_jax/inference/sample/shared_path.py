"""The path that all other unknowns follow as one changes: in KPFM, the strength of krill movement.

The penguins' Jphi rise with it, and the first trickle of movement changes them most. That bend is
too sharp for a variational fit to find, so it is surveyed.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Integer
from scipy import optimize

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.sample.curves import FEWEST_STATIONS, Curves, curves_through
from kpfm_jax.inference.sample.gaussian import Gaussian
from kpfm_jax.models.unknowns import Role, in_role

LOWEST = 12.0  # log density below the highest, at which the survey turns back
MOST_STATIONS = 40  # each way


class SharedPath(NamedTuple):
    """The leading coordinate, then every coordinate's shift from the mode."""

    position: Integer[Array, ""]  # of the leader among the unknowns
    curves: Curves

    def bend(self, straight: jax.Array) -> tuple[jax.Array, Number]:
        """The coordinates, and the log Jacobian."""
        values, log_slope = self.curves.at(straight[self.position])
        return (straight + values[1:]).at[self.position].set(values[0]), log_slope


def survey_shared_path(objective: PosteriorObjective, gaussian: Gaussian) -> SharedPath | None:
    """Step along the leader both ways, refitting the rest; None if there is none to follow."""
    unknowns = objective.problem.unknowns
    if not in_role(Role.PATH, unknowns):
        return None
    (leader,) = in_role(Role.PATH, unknowns)
    free = np.array([unknown.role not in (Role.PATH, Role.SHARED_SD) for unknown in unknowns])
    precision = np.linalg.inv(gaussian.covariance)[np.ix_(free, free)]
    axes = np.eye(len(unknowns))[:, free] @ np.linalg.cholesky(np.linalg.inv(precision))

    def energy(move: np.ndarray, origin: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = objective.value_and_gradient(origin + axes @ move)
        return value, slope @ axes

    stations, still = {}, np.zeros(free.sum())
    for direction in (1, -1):
        point = gaussian.mode.copy()
        for _ in range(MOST_STATIONS):
            with np.errstate(all="ignore"):
                found = optimize.minimize(energy, still, (point,), "BFGS", jac=True, tol=0.02)
            if not np.isfinite(found.fun):
                break
            point = point + axes @ found.x
            # Laplace's method gives the leader's density with the rest integrated out.
            slopes = np.array([energy(nudge, point)[1] for nudge in 0.02 * np.eye(len(still))])
            curvature = (slopes - found.jac) / 0.02
            sizes = np.linalg.eigvalsh(curvature + curvature.T).clip(0.02)
            log_density = -found.fun - np.log(sizes).sum() / 2
            stations[point[leader]] = (point[leader], *(point - gaussian.mode), log_density)
            if log_density < max(row[-1] for row in stations.values()) - LOWEST:
                break
            point[leader] += direction * min(0.4, gaussian.covariance[leader, leader] ** 0.5)
    if len(stations) < FEWEST_STATIONS:
        return None
    return SharedPath(np.array(leader), curves_through(np.array(sorted(stations.values()))))
