"""The type of arrays, and the ranges that their values may be held to."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias, runtime_checkable

import numpy as np

if TYPE_CHECKING:
    import jax

    # NumPy in a scenario, JAX inside compiled code. jaxtyping names the axes.
    Array: TypeAlias = jax.Array | np.ndarray
else:

    @runtime_checkable
    class Array(Protocol):
        """Either of those. Naming JAX's would make commands that run no model wait for it."""

        shape: tuple[int, ...]
        dtype: np.dtype


Number: TypeAlias = Array | float  # one, or one for each trial


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take."""

    words: str
    low: float = -math.inf
    high: float = math.inf
    includes_low: bool = True

    def holds(self, values: Number) -> Array:
        """Whether each value is finite and in range."""
        above = np.greater_equal if self.includes_low else np.greater
        return above(values, self.low) & np.less_equal(values, self.high) & np.isfinite(values)


ANY = Range("a finite number")
POSITIVE = Range("above 0", 0, includes_low=False)
NOT_NEGATIVE = Range("0 or more", 0)
FRACTION = Range("from 0 to 1", 0, 1)
ABOVE_MINUS_ONE = Range("above -1", -1, includes_low=False)
