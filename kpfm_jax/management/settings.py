"""Catch limits, options and plans: the [[plans]] tables of a study file."""

import re
from collections.abc import Mapping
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
    Words,
    refuse_idle,
)
from kpfm_jax.files.labels import group_name
from kpfm_jax.files.species import penguin_species
from kpfm_jax.files.tabular.mapping import MappedTable
from kpfm_jax.files.tabular.setting import File, Folder, Table
from kpfm_jax.models.places import FLEET, RECENT, SPECIES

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
UNEQUAL = 0.05  # catches that differ by a smaller share are treated as the same

# How far each species feeds from its colonies. These are assumptions.
FORAGING_KM = {"adelie": 50.0, "chinstrap": 50.0, "gentoo": 25.0, "macaroni": 100.0, "seals": 100.0}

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


def _animal(given: object) -> str:
    """A species of penguin or a group, by any of its usual names."""
    return penguin_species(str(given)) or group_name(str(given), SPECIES)


def _one_or_by_area(given: object) -> object:
    """Tell a share from a table of them here, so that a mistake gets one plain message."""
    shares = given.values() if isinstance(given, Mapping) else [given]
    if not all(
        isinstance(x, int | float) and not isinstance(x, bool) and 0 <= x <= 1 for x in shares
    ):
        raise InputError("should be a share from 0 to 1, or one by SSMU, such as { APW = 0.9 }.")
    return {str(area): x for area, x in given.items()} if isinstance(given, Mapping) else given


Animal = Annotated[str, BeforeValidator(_animal)]
Place = Annotated[int | float | str, BeforeValidator(_place)]
Places = Annotated[tuple[Place, ...], Listed]
Scales = Annotated[tuple[Annotated[float, Field(ge=0, le=100)], ...], Listed, Field(max_length=500)]
Tonnes = Annotated[
    tuple[Annotated[float, Field(ge=0, le=1e10)], ...], Listed, Field(max_length=500)
]
Rate = Annotated[float, Field(ge=0, le=1)]
Rates = Annotated[tuple[Rate, ...], Listed, Field(max_length=500)]
MOST_YEARS = 500
Years = Annotated[int, Field(ge=1, le=MOST_YEARS)]
UnitsOf = Annotated[Literal[2022, 2024], BeforeValidator(_whole)]
Km = Annotated[float, Field(ge=0, le=1000)]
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
    """No fishing in these seasons, in all of these SSMUs or in a part of them.

    That part is a `share` of each, some management `units`, some named `zones`, all within
    `colonies_km` of a colony, or the `polygons` of a GeoJSON file.
    """

    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    foraging_share: Share | None = None
    units: Words = ()
    units_of: UnitsOf = 2024
    zones: Words = ()  # with `polygons`, the names of some of their features
    polygons: File = None
    colonies_km: Annotated[Km, Field(gt=0)] | None = None
    species: Annotated[tuple[Animal, ...], Listed] = ()  # of those colonies, if not all
    # The share of an SSMU's catch that lay in the closed part: one for all, or one by SSMU.
    catch_share: Annotated[Share | dict[str, Share] | None, BeforeValidator(_one_or_by_area)] = None
    displaced: Annotated[Literal["open-part", "subarea", "everywhere", "forgone"], Lower] = (
        "everywhere"
    )

    @property
    def is_on_the_map(self) -> bool:
        """Whether its closed part has a shape."""
        return bool(self.units or self.zones or self.polygons or self.colonies_km)

    @property
    def is_partial(self) -> bool:
        """Whether it may close only a part of an SSMU."""
        return self.share < 1 or self.is_on_the_map

    @model_validator(mode="after")
    def _closes_something(self) -> Self:
        if not (self.areas or self.subareas or self.seasons or self.is_partial):
            raise InputError(
                "Say what is closed, with `areas`, `subareas`, `seasons`, `share`, `units`, "
                "`zones`, `colonies_km` or `polygons`."
            )
        ways = (self.share < 1, self.units, self.zones or self.polygons, self.colonies_km)
        if sum(map(bool, ways)) > 1:
            raise InputError(
                "Give one of `share`, `units`, `colonies_km`, and `zones` or `polygons`. For "
                "several, list a closure for each."
            )
        if self.is_on_the_map:
            refuse_idle(self, ("share", "foraging_share"), "on a closure whose shape gives that")
        elif self.share == 1:
            refuse_idle(self, ("foraging_share", "catch_share"), "when the whole SSMU is closed")
        if not self.units:
            refuse_idle(self, ("units_of",), "without `units`")
        if self.colonies_km is None:
            refuse_idle(self, ("species",), "without `colonies_km`")
        return self


class Threshold(Region):
    """Cut the catch in these seasons while something that is watched in these SSMUs is low."""

    watch: Annotated[Literal["counts", "breeding-success", "krill-survey"], Lower] = "counts"
    species: Animal = "penguins"  # or a whole group
    each: bool = False  # whether each SSMU is watched, and cut, alone
    years: Annotated[int, Field(ge=1, le=50)] = 3  # that are averaged
    below: Annotated[float, Field(ge=0, lt=1)]  # as a share of the level when fishing began
    cut: Share
    cut_areas: Places = ()  # by default, those that are watched
    cut_subareas: Places = ()
    lifted_above: NotNegative | None = None  # by default, `below`
    least_years: Years = 1  # for which a cut lasts
    colonies: Annotated[int, Field(ge=1, le=1000)] = 3  # that are counted, of each stock
    sd: Spread | None = None  # of each series' log in each year, in place of the usual errors

    @model_validator(mode="after")
    def _can_be_followed(self) -> Self:
        if self.lifted_above is not None and self.lifted_above < self.below:
            raise InputError("`lifted_above` may not be less than `below`, where the cut begins.")
        if self.watch == "krill-survey":
            refuse_idle(self, ("species",), "on a krill survey")
        if self.watch != "counts" or self.sd is not None:
            refuse_idle(self, ("colonies",), "except on counts with their usual errors")
        if self.each:
            refuse_idle(self, ("cut_areas", "cut_subareas"), "when `each` SSMU cuts its own catch")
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
    units: UnitsOf | None = None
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
    outside_as: Annotated[Literal["recent", "fleet-2020-24"], Lower] | None = None
    """Whose pattern that catch follows; by default `recent`, unless the option is the other."""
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
    thresholds: Annotated[tuple[Threshold, ...], Listed, Field(max_length=20)] = ()
    """Rules that cut the catch while counts, breeding success or krill are low."""
    rule: Any = None
    """A rule of your own, or a Strategy, that revises what the plan allocates."""
    data: Folder = None
    """The folder that `kpfm data` wrote, for closures by polygon or distance."""
    outlines: File = None
    """A GeoJSON file of the SSMUs, in place of that folder's."""
    colonies: Table = None
    """A table of colonies, in place of that folder's."""
    foraging_km: dict[Animal, Km] | None = None
    """How far each species feeds from its colonies; 0 to go by area."""

    @property
    def has_own_rule(self) -> bool:
        """Whether it runs a user's own function."""
        return self.rule is not None or not isinstance(self.strategy, str)

    @property
    def has_a_map(self) -> bool:
        """Whether it has the outlines on which to measure its closures."""
        return self.data is not None or self.outlines is not None

    @property
    def ranges_km(self) -> dict[str, float]:
        """The foraging range of each species."""
        return FORAGING_KM | (self.foraging_km or {})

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
        if self.rule is not None:
            if not (callable(self.rule) or hasattr(self.rule, "rule")):
                raise InputError("`rule` is a Python function. In a study file, use `thresholds`.")
            read = (*read, "monitors", "count_cv")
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
    def _suits_its_closures(self) -> Self:
        of_a_map = ("data", "outlines", "colonies", "foraging_km")
        if not any(one.is_on_the_map and one.units_of == 2024 for one in self.closures):
            refuse_idle(self, of_a_map, "without a closure that has a shape")
        needs_a_map = any(one.polygons or one.colonies_km for one in self.closures)
        if (needs_a_map or self.model_fields_set & set(of_a_map)) and not self.has_a_map:
            raise InputError(
                "These closures are measured on the SSMUs' outlines. Run `kpfm data`, and give the "
                'plan its folder, as in data = "results/data"; or give your own `outlines`.'
            )
        for species in self.foraging_km or {}:
            if species not in FORAGING_KM:
                raise unknown("species with a foraging range", species, FORAGING_KM)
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
                refuse_idle(
                    self, ("outside_t", "outside_as"), "on a limit for every SSMU, with no `within`"
                )
        if self.option == "current":
            refuse_idle(self, ("within",), "on 'current', which divides the whole trigger level")
        if self.tonnes is not None and self.harvest_rate is not None:
            raise InputError("Give the plan one limit: either `tonnes` or `harvest_rate`.")
        return self


def plan_named(given: object) -> object:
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
    tuple[Annotated[PlanSettings, BeforeValidator(plan_named)], ...],
    Listed,
    Field(min_length=1, max_length=100),
]
