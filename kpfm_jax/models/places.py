"""The places, stocks and years that every model is laid out in."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

GROUPS = ("whales", "seals", "penguins", "fish")
LAND_BASED = ("seals", "penguins")  # tied to a colony; the others range freely
GRAMS_PER_TONNE = 1e6
SPECIES = ("adelie", "chinstrap", "gentoo")  # into which a penguin stock may be split
PRESENT = "present"  # what tables call a state-space fit under the reference hypothesis
REFERENCE = "reference"
# The bundled posteriors, by hypothesis. The headline is the range of their risks.
BUNDLED_FITS = {
    REFERENCE: PRESENT,
    **{name: name for name in ("performance", "local-depletion", "retention")},
}
SEVERAL_SSMUS = "all of SSMUs"  # how the `series` of a row that spans stocks begins
RECENT, FLEET = "recent", "fleet-2020-24"  # where the catch was taken in 2011-2015, and since 2020
ALL_SCENARIOS = "all"  # what tables call their average

StockName = tuple[str, int, str]
STOCK_COLUMNS = ["group", "area", "species"]


def without_blank_species(table: pd.DataFrame) -> pd.DataFrame:
    """A table has a column `species` only where some stock has one."""
    return table if (table["species"] != "").any() else table.drop(columns="species")


def stock_words(group: str, species: object = "") -> str:
    """Such as "seals" or "Adélie penguins". A table's blank cell is no species."""
    if not (isinstance(species, str) and species):
        return group
    return f"{'Adélie' if species == 'adelie' else species} {group}"


@dataclass(frozen=True)
class Area:
    """An SSMU or a boundary area. Its number is its place in the scenario, from 1."""

    name: str
    kind: str = "ssmu"  # coastal, oceanic, ssmu (either) or boundary
    subarea: str | None = None  # such as "48.1"
    longitude: float | None = None  # of its centre, for the schematic map
    latitude: float | None = None


@dataclass(frozen=True)
class Stock:
    """One predator group, or one species of it, breeding in one SSMU."""

    group: str
    area: int  # the home SSMU's number
    recruitment_age: int  # years
    starts_as_demand: bool = False  # whether `start_value` is grams eaten, not animals
    species: str = ""  # blank for the whole group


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
class Layout(ABC):
    """A model's labels. Areas are SSMUs, then boundary areas."""

    name: str
    areas: tuple[Area, ...]
    stocks: tuple[Stock, ...]
    seasons: tuple[str, ...]
    first_season: int  # from 1
    first_year: int

    @property
    @abstractmethod
    def n_years(self) -> int:
        """The length of the history."""

    @abstractmethod
    def until(self, last_year: int) -> Self:
        """The same, with a history that lasts at least until `last_year`."""

    @property
    def last_year(self) -> int:
        """The last year of the history."""
        return self.first_year + self.n_years - 1

    @property
    def years(self) -> range:
        """The years of the history."""
        return range(self.first_year, self.last_year + 1)

    def years_after(self, count: int) -> range:
        """So many years that follow the history."""
        return range(self.last_year + 1, self.last_year + 1 + count)

    @property
    def n_ssmus(self) -> int:
        """How many areas are not boundary areas."""
        return sum(area.kind != "boundary" for area in self.areas)

    @property
    def homes(self) -> tuple[tuple[str, int], ...]:
        """Each stock's group and SSMU."""
        return tuple((stock.group, stock.area) for stock in self.stocks)

    @property
    def stock_names(self) -> tuple[StockName, ...]:
        """Each stock's group, SSMU and species."""
        return tuple((stock.group, stock.area, stock.species) for stock in self.stocks)

    @property
    def stock_labels(self) -> tuple[str, ...]:
        """Each stock's name as one word, such as "seals.3" or "penguins.2.gentoo"."""
        return tuple(".".join(str(part) for part in name if part) for name in self.stock_names)

    @property
    def sea_area_m2(self) -> np.ndarray | None:
        """That of each SSMU, if the model knows it."""
        return None

    @property
    def groups(self) -> tuple[str, ...]:
        """The usual predator groups, and any others that it has."""
        return tuple(dict.fromkeys([*GROUPS, *(stock.group for stock in self.stocks)]))

    @property
    def season_order(self) -> tuple[int, ...]:
        """The seasons of one model year, from 0, in step order."""
        count = len(self.seasons)
        return tuple((self.first_season - 1 + step) % count for step in range(count))

    def area_table(self) -> pd.DataFrame:
        """The SSMUs' numbers, names, subareas and positions."""
        return pd.DataFrame(
            {"scenario": self.name, "area": number, **vars(area)}
            for number, area in enumerate(self.areas[: self.n_ssmus], start=1)
        )


@dataclass(frozen=True, eq=False)
class PlainLayout(Layout):
    """The labels of a model whose history needs no forcing."""

    n_years: int = 0

    def until(self, last_year: int) -> Self:
        """The same, with a history that lasts at least until `last_year`."""
        return replace(self, n_years=max(self.n_years, last_year - self.first_year + 1))
