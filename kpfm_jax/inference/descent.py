"""What every local search shares: its range, its outcome, and the solvers that it may use."""

import warnings
from typing import NamedTuple

import numpy as np

from kpfm_jax.inference.b2 import Fence
from kpfm_jax.inference.problem import Problem
from kpfm_jax.model.parameters import Array

with warnings.catch_warnings():
    # jaxopt announces that it is unmaintained. Only this module imports it.
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
    import jaxopt

__all__ = ["Descent", "by_source", "fence_of", "held_at", "jaxopt"]


class Descent(NamedTuple):
    """Where one local search ended."""

    coordinates: np.ndarray
    value: float
    converged: bool


def fence_of(problem: Problem) -> Fence:
    """The whole range that the problem's unknowns are searched in."""
    return Fence(problem.start - problem.reach, problem.start + problem.reach)


def held_at(fence: Fence, held: Array, coordinates: Array) -> Fence:
    """The fence with the coordinates marked `held` fixed where they are."""
    return Fence(*(np.where(held, coordinates, end) for end in fence))


def by_source(problem: Problem, terms: Array, per: str) -> dict[str, float]:
    """Sum terms, one for each direct row or for each `series`, by the table they came from."""
    n_direct = len(problem.core.direct.year)
    sources = problem.rows["source"].to_numpy()
    if per == "series":
        sources = sources[n_direct:][np.unique(problem.core.indices.series, return_index=True)[1]]
    else:
        sources = sources[:n_direct]
    return {
        name: float(np.asarray(terms)[sources == name].sum()) for name in dict.fromkeys(sources)
    }
