"""Forcing: all that acts on the ecosystem from outside, step by step, in the past or the future."""

from typing import NamedTuple

from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.partition import Partition


class Forcing(NamedTuple):
    """A multiplier on each process, in each step and place. `None` leaves a process as it is.

    Process noise, drivers and tables of growth are all forcing, and are multiplied together.
    A survival that would pass 1 stops there. `krill_weight` sets a step's weight relative to the
    scenario's, whereas `krill_growth` compounds, and travels with the krill from area to area.
    `unexplained_growth` multiplies the adults at the end of a step, recruits included.
    `stock_size` sets a stock's size relative to the scenario's: its adults, its young and its
    recruitment curve alike, so that it lasts.
    """

    krill_recruitment: Float[Array, "*step #ssmu"] | None = None
    boundary_krill: Float[Array, "*step #boundary"] | None = None
    krill_weight: Float[Array, "*step #area"] | None = None
    adult_survival: Float[Array, "*step #stock"] | None = None
    juvenile_survival: Float[Array, "*step #stock"] | None = None
    krill_growth: Float[Array, "*step #area"] | None = None
    unexplained_growth: Float[Array, "*step #stock"] | None = None
    stock_size: Float[Array, "*step #stock"] | None = None

    def times(self, other: "Forcing") -> "Forcing":
        """The forcing when both act."""
        return Forcing(*map(product_of, self, other))

    def first(self, steps: int) -> "Forcing":
        """That of the first so many steps."""
        return Forcing(*(None if each is None else each[:steps] for each in self))

    def split(self, partition: Partition) -> "Forcing":
        """The forcing [step, place, ...] with each part of an SSMU forced as the whole is."""
        if not partition.splits:
            return self
        changed = {}
        for process, axis in PLACE_AXES.items():
            multipliers = getattr(self, process)
            if multipliers is not None and axis in ("ssmu", "area"):
                changed[process] = multipliers[:, partition.origins(multipliers.shape[1])]
        return self._replace(**changed)


NO_FORCING = Forcing()
# What lies along the second axis of each process's multipliers.
PLACE_AXES = {
    "krill_recruitment": "ssmu",
    "boundary_krill": "boundary",
    "krill_weight": "area",
    "adult_survival": "stock",
    "juvenile_survival": "stock",
    "krill_growth": "area",
    "unexplained_growth": "stock",
    "stock_size": "stock",
}


def multiplied(amount: Array, multiplier: Array | None) -> Array:
    """The amount, times the multiplier if there is one."""
    return amount if multiplier is None else amount * multiplier


def product_of(one: Array | None, other: Array | None) -> Array | None:
    """That of two multipliers, either of which may be absent."""
    return other if one is None else multiplied(one, other)
