"""A scenario: the model's parameters, with the labels that people know them by."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from kpfm_jax.core.arguments import wrong_type
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import unknown
from kpfm_jax.models.kpfm.parameters import GROUPS, Parameters
from kpfm_jax.models.kpfm.structure import Structure, processes_at_work
from kpfm_jax.models.places import Area


@dataclass(frozen=True)
class Stock:
    """One predator group breeding in one SSMU."""

    group: str
    area: int  # the home SSMU's number
    recruitment_age: int  # years
    starts_as_demand: bool = False  # whether `start_value` is grams eaten, not animals


@dataclass(frozen=True)
class Monitor:
    """How one SSMU is monitored under the `monitoring` strategy (FISHING.OPTION5.SETUP)."""

    area: int
    group: str
    season: int  # from 1
    points: int  # observations that the regression is fitted to
    density_distribution: str  # as R writes it; matched against known forms, never evaluated
    multiplier: float  # bias of the observed foraging success
    sd: float  # its error


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that the model needs for one run. Get one from `load_scenario`.

    Areas are SSMUs, then boundary areas. Stocks are ordered by group, then area. `parameters`
    holds float64 NumPy arrays with no NaN: a cell that the model does not use may hold 0.
    """

    name: str
    areas: tuple[Area, ...]
    stocks: tuple[Stock, ...]
    seasons: tuple[str, ...]
    first_season: int  # from 1
    first_year: int
    krill_age: int  # years
    parameters: Parameters
    monitors: tuple[Monitor, ...] = ()
    base_fishing_option: int = 3  # the R model's, which `monitoring` scales; 1 to 4
    recorded_catch_t: np.ndarray | None = None  # [step, ssmu]; None for an unfished history
    caveat: str = ""  # what anyone who uses it in memory should be told

    @property
    def n_ssmus(self) -> int:
        """How many areas are not boundary areas."""
        return sum(area.kind != "boundary" for area in self.areas)

    @property
    def n_years(self) -> int:
        """The length of the history."""
        return len(self.parameters.environment) // len(self.seasons)

    @property
    def last_year(self) -> int:
        """The last year of the history."""
        return self.first_year + self.n_years - 1

    @cached_property
    def structure(self) -> Structure:
        """The static facts that the model is compiled for."""
        return Structure(
            n_ssmus=self.n_ssmus,
            n_seasons=len(self.seasons),
            first_season=self.first_season - 1,
            krill_age=self.krill_age,
            groups=tuple(GROUPS.index(stock.group) for stock in self.stocks),
            homes=tuple(stock.area - 1 for stock in self.stocks),
            recruitment_ages=tuple(stock.recruitment_age for stock in self.stocks),
            starts_as_demand=tuple(stock.starts_as_demand for stock in self.stocks),
            **processes_at_work(self.parameters),  # type: ignore[arg-type]
        )

    def with_parameters(self, name: str | None = None, **values: Array) -> Self:
        """A copy with some parameters replaced, and optionally another name."""
        changed = {}
        if not isinstance(name, str | None):
            raise wrong_type("A scenario's name", name, "text")
        for field, value in values.items():
            if field not in Parameters._fields:
                raise unknown("parameter", field, Parameters._fields)
            try:
                changed[field] = np.array(value, dtype=float)
            except (TypeError, ValueError):
                raise wrong_type(f"`{field}`", value, "an array of numbers") from None
        return replace(self, name=name or self.name, parameters=self.parameters._replace(**changed))

    def area_table(self) -> pd.DataFrame:
        """The SSMUs' numbers, names, subareas and positions."""
        rows = [
            {"scenario": self.name, "area": number, **vars(area)}
            for number, area in enumerate(self.areas[: self.n_ssmus], start=1)
        ]
        return pd.DataFrame(rows)

    @property
    def held_in_memory(self) -> str:
        """What a manifest calls it, beside a hash of its content."""
        return f"scenario {self.name}"

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name}: {self.n_ssmus} SSMUs, {len(self.stocks)} stocks, "
            f"{self.first_year}-{self.last_year}>"
        )
