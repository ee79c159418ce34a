"""The posterior's mode and the Gaussian that matches its curvature there (Laplace's method)."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.errors import NumericalError
from kpfm_jax.inference.descent import fence_of, held_at
from kpfm_jax.inference.posterior_objective import PosteriorObjective
from kpfm_jax.inference.priors import SHARED_BY_JPHI
from kpfm_jax.inference.search import search
from kpfm_jax.inference.unknowns import by_parameter

# No direction is taken to be wider than this in the coordinates: a factor of 20 either way.
WIDEST_SD = 3.0


class Gaussian(NamedTuple):
    """An approximation to the posterior of the coordinates."""

    mode: np.ndarray
    covariance: np.ndarray
    converged: bool


def covariance_at(objective: PosteriorObjective, mode: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The inverse curvature among the `free` coordinates, by differences of the exact gradient."""
    # The Laplace likelihood has a corner at its mode, so its curvature is taken over a whole sd.
    reach = 1.0 if objective.beliefs.likelihood == "laplace" else 0.02
    axes = 0.01 * np.eye(len(mode))[:, free]
    for _ in range(4):
        slopes = [
            objective.value_and_gradient(mode + reach * axis)[1]
            - objective.value_and_gradient(mode - reach * axis)[1]
            for axis in axes.T
        ]
        curvature = np.array(slopes) @ axes / (2 * reach)
        sizes, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        axes = axes @ directions
        axes /= np.sqrt(np.maximum(abs(sizes), (axes**2).sum(axis=0) / WIDEST_SD**2))
    covariance = axes @ axes.T
    if not np.isfinite(covariance).all():
        raise NumericalError(f"{objective.problem.name}: the posterior has no finite curvature.")
    return covariance


def gaussian_approximation(objective: PosteriorObjective, starts: int, seed: int) -> Gaussian:
    """The best mode from several starts, and the covariance there.

    A hierarchical prior has no joint mode. Its shared mean and sd are set instead to match the
    spread of the stocks' own values and their uncertainty (an EM iteration).
    """
    problem = objective.problem
    shared = np.array([unknown.parameter in _SHARED for unknown in problem.unknowns])
    fence = fence_of(problem)
    best = search(objective, starts, seed, held_at(fence, shared, problem.start)).best
    covariance = covariance_at(objective, best.coordinates, ~shared)
    if shared.any():
        jphi = by_parameter(problem.unknowns)["jphi"]
        for _ in range(4):
            logs, coordinates = best.coordinates[jphi], best.coordinates.copy()
            variance = logs.var() + covariance.diagonal()[jphi].mean()
            coordinates[shared] = logs.mean(), np.log(variance) / 2
            best = objective.descend(coordinates, held_at(fence, shared, coordinates), near=True)
            covariance = covariance_at(objective, best.coordinates, ~shared)
        covariance[shared, shared] = variance / len(jphi), 1 / (2 * len(jphi))
    return Gaussian(best.coordinates, covariance, best.converged)


_SHARED = [unknown.parameter for unknown in SHARED_BY_JPHI]
