"""The static facts that the step is compiled for, and the axes of its arrays."""

from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.places import GROUPS, LAND_BASED

# In a projection, each array also ends in an axis of trials.
ByArea: TypeAlias = Float[Array, "area *#trial"]  # SSMUs, then boundary areas
BySsmu: TypeAlias = Float[Array, "ssmu *#trial"]
ByStock: TypeAlias = Float[Array, "stock *#trial"]
ByStockAndArea: TypeAlias = Float[Array, "stock area *#trial"]
ByAreaAndStock: TypeAlias = Float[Array, "area stock *#trial"]
BySsmuAndArea: TypeAlias = Float[Array, "ssmu area *#trial"]


@dataclass(frozen=True)
class Structure:
    """Sizes, delays, and which processes are at work. Seasons and areas count from 0.

    A process that is switched off here is left out of the compiled step. Switching one on
    needlessly costs time and changes no result.
    """

    n_ssmus: int
    n_seasons: int
    first_season: int
    krill_age: int
    groups: tuple[int, ...]
    homes: tuple[int, ...]
    recruitment_ages: tuple[int, ...]
    starts_as_demand: tuple[bool, ...]
    krill_recruit_in: tuple[bool, ...] = ()
    predators_breed_in: tuple[bool, ...] = ()
    krill_move_or_die: bool = True
    type_three_feeding: bool = True
    survival_anomalies: bool = True
    unequal_competitors: bool = True
    nearly_all_available: bool = True
    local_depletion: bool = True
    # Unlike those switches, this one changes results. With it, unexplained growth stretches a
    # stock's recruitment curve as well, so that density dependence does not undo it.
    growth_lasts: bool = False

    @property
    def season_order(self) -> tuple[int, ...]:
        """The seasons of one model year, in step order."""
        return tuple((self.first_season + step) % self.n_seasons for step in range(self.n_seasons))

    def is_on_land(self, like: ByStock) -> np.ndarray:
        """Whether each stock is of seals or penguins, shaped to go with this array."""
        on_land = np.array([GROUPS[group] in LAND_BASED for group in self.groups], bool)
        return on_land.reshape(-1, *[1] * (like.ndim - 1))

    def with_every_rate(self) -> Self:
        """With every process on but recruitment in further seasons, which would change the state.

        A rate that is 0 in a scenario can then leave 0, and has a derivative.
        """
        return replace(
            self,
            krill_move_or_die=True,
            type_three_feeding=True,
            survival_anomalies=True,
            unequal_competitors=True,
            nearly_all_available=True,
            local_depletion=True,
        )

    def with_every_process(self) -> Self:
        """With every process on in every season, so that it serves any parameters."""
        always = (True,) * self.n_seasons
        return replace(self.with_every_rate(), krill_recruit_in=always, predators_breed_in=always)


def processes_at_work(*variants: Parameters) -> dict[str, bool | tuple[bool, ...]]:
    """The switches of `Structure` that serve all these parameter sets."""

    def gathered(name: str) -> np.ndarray:
        return np.stack([getattr(variant, name) for variant in variants])

    def by_season(name: str) -> tuple[bool, ...]:
        return tuple(bool(season.any()) for season in gathered(name).swapaxes(0, 1) > 0)

    competition = gathered("competition")
    return {
        "krill_recruit_in": by_season("krill_alpha"),
        "predators_breed_in": by_season("alpha"),
        "krill_move_or_die": bool(gathered("movement").any() or gathered("krill_mortality").any()),
        "type_three_feeding": bool(gathered("response_shape").any()),
        "survival_anomalies": bool(
            (gathered("survival_anomaly") * gathered("survival_switch")).any()
        ),
        "unequal_competitors": bool((competition != competition[..., :1]).any()),
        "nearly_all_available": bool((gathered("available_fraction") > 0.95).any()),
        "local_depletion": bool(gathered("local_depletion").any()),
    }
