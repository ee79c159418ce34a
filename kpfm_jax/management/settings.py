"""Catch limits, options and plans: the [[plans]] tables of a study file."""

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

PAPERS_FIVE = ("catch", "demand", "stock", "stock-minus-demand", "current")
RECENT = "recent"
OPTIONS = (*PAPERS_FIVE, RECENT)
TRIGGER_SCALE = 0.11
TRIGGER_TONNES = 620_000.0
PRECAUTIONARY_TONNES = 5_610_000.0
CCAMLR_TONNES = (TRIGGER_TONNES, PRECAUTIONARY_TONNES)

# The settings that each strategy reads, beside those that every plan may have.
STRATEGIES = {
    "static": ("option",),
    "shares": ("table",),
    "tonnes": ("table",),
    "pulse": ("table",),
    "reassessment": ("option", "every", "bias"),
    "monitoring": ("option", "monitors"),
    "penguin-trend": ("option", "every", "count_cv"),
}
_OWN_RULE = ("option", "every", "monitors", "count_cv")


def _place(given: object) -> object:
    if isinstance(given, bool) or not isinstance(given, Real | str):
        raise InputError(f"should be a number or a name, not {given!r}.")
    return given


Place = Annotated[int | float | str, BeforeValidator(_place)]
Places = Annotated[tuple[Place, ...], Listed]
Scales = Annotated[tuple[Annotated[float, Field(ge=0, le=100)], ...], Listed, Field(max_length=500)]
Tonnes = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1e10)], ...], Listed, Field(max_length=500)
]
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
    """Its shares or tonnes by SSMU."""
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


def _plan(given: object) -> object:
    """Let an option's name, or that of a strategy that needs no table, stand for a plan."""
    if not isinstance(given, str):
        return given
    name = given.strip().lower()
    ready = ("pulse", "reassessment", "monitoring", "penguin-trend")
    if name not in (*OPTIONS, *ready):
        raise unknown("option", given, (*OPTIONS, *ready))
    return {"name": name, "option" if name in OPTIONS else "strategy": name}


Plans = Annotated[
    tuple[Annotated[PlanSettings, BeforeValidator(_plan)], ...],
    Listed,
    Field(min_length=1, max_length=100),
]
