"""The posterior's mode and the Gaussian that matches its curvature there (Laplace's method)."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.core.errors import NumericalError
from kpfm_jax.inference.optimise.descent import held_at, whole_range
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.optimise.search import search
from kpfm_jax.models.unknowns import Role, in_role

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
    reach = 1.0 if objective.errors.likelihood == "laplace" else 0.02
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

    A hierarchical prior has no joint mode. Its shared sd is set instead to match the spread of the
    stocks' own values and their uncertainty (an EM iteration).
    """
    problem, unknowns = objective.problem, objective.problem.unknowns
    held = np.array([unknown.role is Role.SHARED_SD for unknown in unknowns])
    search_range = whole_range(problem)
    best = search(objective, starts, seed, held_at(search_range, held, problem.starts.centre)).best
    covariance = covariance_at(objective, best.coordinates, ~held)
    if held.any():
        # Each row gives one stock's log less the shared mean.
        own, mean = (in_role(role, unknowns) for role in (Role.EXPONENT, Role.SHARED_MEAN))
        gaps = np.eye(len(held))[own] - np.eye(len(held))[mean]
        for _ in range(3):
            coordinates = best.coordinates.copy()
            variance = ((gaps @ coordinates) ** 2 + (gaps @ covariance @ gaps.T).diagonal()).mean()
            coordinates[held] = np.log(variance) / 2
            best = objective.descend(
                coordinates, held_at(search_range, held, coordinates), near=True
            )
            covariance = covariance_at(objective, best.coordinates, ~held)
        covariance[held, held] = 1 / len(gaps)
    return Gaussian(best.coordinates, covariance, best.converged)
