"""The type of arrays, and the ranges that their values may be held to."""

import math
from dataclasses import dataclass
from typing import Any

# NumPy in a scenario, JAX inside compiled code.
Array = Any


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take."""

    words: str
    low: float = -math.inf
    high: float = math.inf
    includes_low: bool = True

    def holds(self, values: Array) -> Array:
        """Whether each value is finite and in range."""
        above = values >= self.low if self.includes_low else values > self.low
        return above & (values <= self.high) & (abs(values) < math.inf)


ANY = Range("a finite number")
POSITIVE = Range("above 0", 0, includes_low=False)
NOT_NEGATIVE = Range("0 or more", 0)
FRACTION = Range("from 0 to 1", 0, 1)
ABOVE_MINUS_ONE = Range("above -1", -1, includes_low=False)
