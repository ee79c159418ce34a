"""Catch limits, options and plans: the [[plans]] tables of a study file."""

import re
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import (
    Listed,
    Lower,
    NotNegative,
    Positive,
    Settings,
    Share,
    Word,
    refuse_idle,
)
from kpfm_jax.files.tabular.mapping import MappedTable
from kpfm_jax.files.tabular.setting import Table
from kpfm_jax.models.places import FLEET, RECENT

PAPERS_FIVE = ("catch", "demand", "stock", "stock-minus-demand", "current")
OVERLAP, LIMITS_2022 = "overlap", "limits-2022"
ALL_IN_48_1 = "all-in-48.1"  # as its cap, which lapsed in 2024, now allows
OPTIONS = (*PAPERS_FIVE, RECENT, FLEET, OVERLAP, LIMITS_2022)
LIMITS_2022_AS_FISHED = "limits-2022-as-fished"
TRIGGER_SCALE = 0.11
TRIGGER_TONNES = 620_000.0
PRECAUTIONARY_TONNES = 5_610_000.0
CCAMLR_TONNES = (TRIGGER_TONNES, PRECAUTIONARY_TONNES)
CURVE_TONNES = (310_000.0, 1_250_000.0, 2_500_000.0, 4_000_000.0)  # below and between those

# The settings that each strategy reads, beside those that every plan may have.
STRATEGIES = {
    "static": ("option", "within"),
    "shares": ("table", "units", "within"),
    "tonnes": ("table", "units", "within"),
    "pulse": ("table", "units"),
    "reassessment": ("option", "every", "bias", "within"),
    "monitoring": ("option", "monitors", "within"),
    "penguin-trend": ("option", "every", "count_cv"),
}
_OWN_RULE = ("option", "every", "monitors", "count_cv", "within")


def _place(given: object) -> object:
    if isinstance(given, bool) or not isinstance(given, Real | str):
        raise InputError(f"should be a number or a name, not {given!r}.")
    return given


def _whole(given: object) -> object:
    """Let "2022", or R's 2022.0, stand for the whole number."""
    return int(float(str(given))) if re.fullmatch(r"\d{4}(\.0)?", str(given)) else given


Place = Annotated[int | float | str, BeforeValidator(_place)]
Places = Annotated[tuple[Place, ...], Listed]
Scales = Annotated[tuple[Annotated[float, Field(ge=0, le=100)], ...], Listed, Field(max_length=500)]
Tonnes = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1e10)], ...], Listed, Field(max_length=500)
]
Rate = Annotated[float, Field(ge=0, le=1)]
Rates = Annotated[tuple[Rate, ...], Listed, Field(max_length=500)]
Years = Annotated[int, Field(ge=1, le=500)]
Spread = Annotated[float, Field(ge=0, le=5)]


class Region(Settings):
    """SSMUs, by number, name, kind (`coastal`, `oceanic`) or subarea; and seasons, or all."""

    areas: Places = ()
    subareas: Places = ()
    seasons: Places = ()

    @model_validator(mode="after")
    def _lists_something(self) -> Self:
        for name in ("areas", "subareas", "seasons"):
            if name in self.model_fields_set and not getattr(self, name):
                raise InputError(f"`{name}` is empty. List some, or leave it out to mean all.")
        return self


class Cap(Region):
    """At most `tonnes` a year from these SSMUs (by default all) in these seasons."""

    tonnes: NotNegative
    excess: Annotated[Literal["moved", "forgone"], Lower] = "moved"


class Closure(Region):
    """No fishing in a `share` of each of these SSMUs, in these seasons."""

    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    foraging_share: Share | None = None
    displaced: Annotated[Literal["open-part", "subarea", "everywhere", "forgone"], Lower] = (
        "everywhere"
    )

    @model_validator(mode="after")
    def _closes_something(self) -> Self:
        if not (self.areas or self.subareas or self.seasons or self.share < 1):
            raise InputError("Say what is closed, with `areas`, `subareas`, `seasons` or `share`.")
        if self.share == 1:
            refuse_idle(self, ("foraging_share",), "when the whole SSMU is closed")
        return self


class MonitorSettings(Settings):
    """How one SSMU is monitored."""

    area: int | str
    group: Word = "penguins"
    season: int | str = 1
    points: Annotated[int, Field(ge=3, le=1000)] = 10
    density_distribution: str = "runif(n=100,min=5,max=45)"
    multiplier: Positive = 1.0
    sd: NotNegative = 0.01


class PlanSettings(Settings):
    """A management plan: a strategy, and any caps, closures and error on top of it."""

    given_as: ClassVar[str] = "str | PlanSettings | Mapping[str, object]"

    name: Annotated[str, Field(min_length=1, max_length=100)]
    """What results call it."""
    strategy: Annotated[Any, Lower] = "static"
    """A built-in strategy, a rule of your own, or a Strategy."""
    option: Word | None = None
    """The static option that it starts from."""
    table: Table = None
    """Its shares or tonnes by SSMU, or by management unit."""
    units: Annotated[Literal[2022, 2024], BeforeValidator(_whole)] | None = None
    """The year of CCAMLR's management units, for a table by unit."""
    split: Annotated[Literal["area", "fleet"], Lower] = "area"
    """How a unit's catch falls on SSMUs: by area, or as the fleet has fished."""
    tonnes: Annotated[float, Field(ge=0, le=1e10)] | None = None
    """A limit of its own, in tonnes a year."""
    harvest_rate: Rate | None = None
    """A limit of its own, as a share of the surveyed biomass."""
    within: Places = ()
    """The subareas that the limit is for, if not all."""
    outside_t: Annotated[float, Field(ge=0, le=1e10)] | None = None
    """Tonnes a year caught outside those; by default, the recent catch there."""
    desirability: bool = False
    """Weight the option `overlap` by where the fleet has fished."""
    juvenile: Table = None
    """Juveniles' share of the krill by SSMU, for the option `overlap`."""
    every: Years = 5
    """Years between reassessments."""
    bias: Positive = 1.0
    """A factor on each estimate of biomass."""
    count_cv: Spread = 0.1
    """The CV of counts of predators."""
    monitors: Annotated[tuple[MonitorSettings, ...], Listed] | None = None
    """How each SSMU is monitored."""
    caps: Annotated[tuple[Cap, ...], Listed, Field(max_length=100)] = ()
    """The most tonnes a year from some SSMUs and seasons."""
    closures: Annotated[tuple[Closure, ...], Listed, Field(max_length=100)] = ()
    """SSMUs, or shares of them, that are closed."""
    implementation_cv: Spread = 0.0
    """The CV of the catch attempted, around the allocation."""
    implementation_bias: Positive = 1.0
    """A factor on the catch attempted."""

    @property
    def is_by_unit(self) -> bool:
        """Whether its catch is set by CCAMLR's management units, and so in Subarea 48.1."""
        return self.units is not None or self.option == LIMITS_2022

    @property
    def has_own_limit(self) -> bool:
        """Whether it runs with no limit from outside."""
        return self.option == LIMITS_2022 or (self.tonnes, self.harvest_rate) != (None, None)

    @property
    def is_in_tonnes(self) -> bool:
        """Whether it is a table of tonnes, which a scale multiplies."""
        return self.strategy == "tonnes" or self.option == LIMITS_2022

    @model_validator(mode="after")
    def _suits_its_strategy(self) -> Self:
        built_in = isinstance(self.strategy, str)
        if built_in and self.strategy not in STRATEGIES:
            raise unknown("strategy", self.strategy, STRATEGIES)
        if not (built_in or callable(self.strategy) or hasattr(self.strategy, "rule")):
            raise unknown("strategy", self.strategy, STRATEGIES)
        read = STRATEGIES[self.strategy] if built_in else _OWN_RULE
        idle = {name for names in STRATEGIES.values() for name in names} - set(read)
        kind = self.strategy if built_in else "your own rule"
        refuse_idle(self, tuple(sorted(idle)), f"under the strategy {kind!r}")
        if hasattr(self.strategy, "rule"):
            refuse_idle(self, ("every",), "beside a Strategy, which has its own")
        if self.option is not None and self.option not in OPTIONS:
            raise unknown("option", self.option, OPTIONS)
        if self.strategy in ("shares", "tonnes") and self.table is None:
            raise InputError(f"The strategy {self.strategy!r} needs a `table`.")
        if not isinstance(self.table, Path | pd.DataFrame | MappedTable | None):
            raise InputError("`table` must be a file or a data frame, or a MappedTable of one.")
        if self.strategy == "static" and self.option is None:
            raise InputError(f"Give the plan {self.name!r} an `option` or a `strategy`.")
        return self

    @model_validator(mode="after")
    def _suits_its_option(self) -> Self:
        if self.option != OVERLAP:
            refuse_idle(self, ("desirability", "juvenile"), "except on the option 'overlap'")
        if self.is_by_unit:
            refuse_idle(self, ("within",), "on management units, which are all in Subarea 48.1")
            if self.strategy == "penguin-trend":
                raise InputError("'penguin-trend' shares a limit among all SSMUs, not by unit.")
        else:
            refuse_idle(self, ("split",), "without `units` or the option 'limits-2022'")
            if not self.within:
                refuse_idle(self, ("outside_t",), "on a limit for every SSMU, with no `within`")
        if self.option == "current":
            refuse_idle(self, ("within",), "on 'current', which divides the whole trigger level")
        if self.tonnes is not None and self.harvest_rate is not None:
            raise InputError("Give the plan one limit: either `tonnes` or `harvest_rate`.")
        return self


def _plan(given: object) -> object:
    """Let an option's name, or that of a strategy that needs no table, stand for a plan."""
    if not isinstance(given, str):
        return given
    name = given.strip().lower()
    ready = ("pulse", "reassessment", "monitoring", "penguin-trend")
    if name == LIMITS_2022_AS_FISHED:
        return {"name": name, "option": LIMITS_2022, "split": "fleet"}
    if name == ALL_IN_48_1:
        return {"name": name, "option": FLEET, "within": "48.1", "outside_t": 0}
    if name not in (*OPTIONS, *ready):
        raise unknown("option", given, (*OPTIONS, ALL_IN_48_1, LIMITS_2022_AS_FISHED, *ready))
    return {"name": name, "option" if name in OPTIONS else "strategy": name}


Plans = Annotated[
    tuple[Annotated[PlanSettings, BeforeValidator(_plan)], ...],
    Listed,
    Field(min_length=1, max_length=100),
]
