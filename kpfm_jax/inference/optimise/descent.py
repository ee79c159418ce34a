"""What every local search shares: its range and its outcome."""

from collections.abc import Sequence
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
    centre, reach, _ = problem.starts
    return SearchRange(centre - reach, centre + reach)


def held_at(search_range: SearchRange, held: Array, coordinates: Array) -> SearchRange:
    """The range with the coordinates marked `held` fixed where they are."""
    return SearchRange(*(np.where(held, coordinates, end) for end in search_range))


def by_source(problem: Problem, each: Sequence[Array]) -> dict[str, float]:
    """Sum each term's parts of an objective by the table that they came from."""
    sums: dict[str, float] = {}
    for (term, own), parts in zip(problem.core.by_term(), each, strict=True):
        sources = term.independent_sets(problem.rows[own])[1]["source"].to_numpy()
        for name in dict.fromkeys(sources):
            sums[name] = sums.get(name, 0.0) + float(np.asarray(parts)[sources == name].sum())
    return sums
