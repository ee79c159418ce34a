"""What every local search shares: its range and its outcome."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.optimise.b2 import SearchRange
from kpfm_jax.inference.problem import Problem


class Descent(NamedTuple):
    """Where one local search ended."""

    coordinates: np.ndarray
    value: float
    converged: bool


def whole_range(problem: Problem) -> SearchRange:
    """The whole range that the problem's unknowns are searched in."""
    return SearchRange(problem.start - problem.reach, problem.start + problem.reach)


def held_at(search_range: SearchRange, held: Array, coordinates: Array) -> SearchRange:
    """The range with the coordinates marked `held` fixed where they are."""
    return SearchRange(*(np.where(held, coordinates, end) for end in search_range))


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
