"""Drivers: a covariate x, or a stated change, that multiplies one process by exp(effect x)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from kpfm_jax.core.arrays import Number
from kpfm_jax.models.forcing import NO_FORCING, PLACE_AXES, Forcing
from kpfm_jax.models.places import Layout

Period = Literal["history", "projection"]


@dataclass(frozen=True)
class Driver:
    """What acts on which process, where and when.

    Its effect is a parameter of the scenario that holds it, so that it can be estimated and
    differentiated like any other.
    """

    name: str
    acts_on: str  # a field of `Forcing`
    places: tuple[str, ...] = ()  # stocks such as "seals.3", or areas' numbers; none means all
    # x by the year in which it acts: one number, or an array [step of the year, place].
    values: Mapping[int, Number] = field(default_factory=dict)
    otherwise: float = 0.0  # x in a year that `values` lacks
    ramp: tuple[int, int] | None = None  # years over which x goes from 0 to 1, in place of `values`
    during: Period | Literal["both"] = "both"
    prior: tuple[float, float] | None = None  # the mean and sd of an effect that a fit estimates

    def acts_in(self, period: Period) -> bool:
        """Whether it acts in the history, or in the projection."""
        return self.during in (period, "both")

    def covariate(self, year: int) -> Number:
        """x in one year. A ramp takes equal steps, the first of them in its first year."""
        if self.ramp is None:
            return self.values.get(year, self.otherwise)
        first, last = self.ramp
        return float(np.clip((year - first + 1) / (last - first + 1), 0, 1))

    def reach(self, layout: Layout) -> np.ndarray:
        """Whether it acts on each stock, or in each of the areas that have its process."""
        names = place_names(layout, self.acts_on)
        if not self.places:
            return np.ones(len(names), bool)
        return np.array([any(covers(place, name) for place in self.places) for name in names], bool)

    def exposure(self, layout: Layout, years: range, period: Period) -> Forcing:
        """x [step, place] in these years, under the process that it acts on."""
        if not self.acts_in(period):
            return NO_FORCING
        reach, seasons = self.reach(layout), len(layout.seasons)
        by_year = [np.broadcast_to(self.covariate(year), (seasons, len(reach))) for year in years]
        by_step = reach * np.concatenate(by_year)
        if self.acts_on == "adult_survival":
            # Adults must survive every season, so the steps share the year's multiplier.
            by_step = by_step / seasons
        return Forcing(**{self.acts_on: by_step})


def place_names(layout: Layout, process: str) -> list[str]:
    """The stocks that a process belongs to, as in "penguins.2.gentoo", or its areas' numbers."""
    axis = PLACE_AXES[process]
    if axis == "stock":
        return list(layout.stock_labels)
    numbers = [str(number) for number in range(1, len(layout.areas) + 1)]
    if axis == "ssmu":
        return numbers[: layout.n_ssmus]
    if axis == "boundary":
        return numbers[layout.n_ssmus :]
    return numbers


def covers(place: str, name: str) -> bool:
    """Whether `place` is this name or the start of it, as "seals" is of "seals.3"."""
    return f"{name}.".startswith(f"{place}.")


def exposures_of(
    drivers: Sequence[Driver], layout: Layout, years: range, period: Period
) -> tuple[Forcing, ...]:
    """Each driver's x [step, place] in these years."""
    return tuple(driver.exposure(layout, years, period) for driver in drivers)
