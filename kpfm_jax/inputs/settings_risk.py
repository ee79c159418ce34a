"""Settings for projections: the [risk], [[plans]] and [advice] tables of a study file."""

from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from kpfm_jax.errors import InputError, unknown
from kpfm_jax.inputs.mapping import MappedTable
from kpfm_jax.inputs.settings import (
    Listed,
    Lower,
    NotNegative,
    Positive,
    Settings,
    Share,
    Table,
    Word,
    refuse_idle,
)

OPTIONS = ("catch", "demand", "stock", "stock-minus-demand", "current")
PAPER_OPTIONS = ("catch", "demand", "stock", "current")
METRICS = ("health", "resilience", "productivity", "services")
OPTIMISED = "optimised"
TRIGGER_SCALE = 0.11
TRIGGER_TONNES = 620_000.0
PRECAUTIONARY_TONNES = 5_610_000.0
CCAMLR_TONNES = (TRIGGER_TONNES, PRECAUTIONARY_TONNES)
PAPER_SCALES = (
    *(0.02, 0.04, 0.06, 0.08, 0.1, 0.11, 0.12, 0.14, 0.16, 0.18, 0.2, 0.22),
    *(0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2),
)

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


def _place(given: Any) -> Any:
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

    name: Annotated[str, Field(min_length=1, max_length=100)]
    strategy: Annotated[Any, Lower] = "static"
    option: Word | None = None
    table: Table = None
    every: Years = 5
    bias: Positive = 1.0
    count_cv: Spread = 0.1
    monitors: Annotated[tuple[MonitorSettings, ...], Listed] | None = None
    caps: Annotated[tuple[Cap, ...], Listed, Field(max_length=100)] = ()
    closures: Annotated[tuple[Closure, ...], Listed, Field(max_length=100)] = ()
    implementation_cv: Spread = 0.0
    implementation_bias: Positive = 1.0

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


def _plan(given: Any) -> Any:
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


class RunSettings(Settings):
    """One option at one catch level, or no fishing."""

    option: Annotated[PlanSettings | None, BeforeValidator(_plan)] = None
    scale: Annotated[float, Field(ge=0, le=100)] | None = None
    tonnes: Annotated[float, Field(ge=0, le=1e10)] | None = None

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if self.option is None:
            refuse_idle(self, ("scale", "tonnes"), "without an option")
        elif (self.scale is None) == (self.tonnes is None):
            raise InputError("Give the option a catch limit: either `scale` or `tonnes`.")
        return self


class NoiseSettings(Settings):
    """The size of each source of chance."""

    recruitment_sd: Spread = 0.7
    boundary_sd: Spread = 0.85
    biomass_cv: Spread = 0.2
    allocation_cv: Spread = 0.2


class ProjectionSettings(Settings):
    """What every projection needs."""

    trials: Annotated[int, Field(ge=1, le=100_000_000)] = 1001
    fishing_years: Years = 20
    recovery_years: Annotated[int, Field(ge=0, le=500)] = 20
    noise: NoiseSettings = NoiseSettings()
    deterministic: bool = False
    growth: Table = None
    fishing_threshold: NotNegative | None = None
    subarea_48_1: Places = ()
    precision: Annotated[Literal["float64", "float32"], Lower] = "float64"

    @model_validator(mode="after")
    def _noise_is_used(self) -> Self:
        if self.deterministic:
            refuse_idle(self, ("noise",), "on a deterministic run")
        return self


class EngineSettings(Settings):
    """Where the work runs. None of this changes a result."""

    device: Word = "auto"
    scheduler: str | None = None
    chunk_size: Annotated[int, Field(ge=1, le=10_000_000)] | None = None


class TrialSettings(ProjectionSettings, EngineSettings):
    """Projections that are compared with the same trials unfished."""

    baseline: Annotated[Literal["with-growth", "without-growth"], Lower] = "with-growth"

    @model_validator(mode="after")
    def _baseline_is_used(self) -> Self:
        if self.growth is None:
            refuse_idle(self, ("baseline",), "without a `growth` table")
        return self


class RiskSettings(TrialSettings):
    """The risk grid."""

    options: Plans = Field(default=PAPER_OPTIONS, validate_default=True)  # type: ignore[assignment]
    scales: Scales | None = None
    tonnes: Tonnes = ()
    ccamlr_limits: bool = False  # also assess at exactly 620,000 t and 5.61 million t
    measures: bool | None = None
    spread_draws: Annotated[int, Field(ge=2, le=10_000)] = 100
    spread_trials: Annotated[int, Field(ge=1, le=100_000)] = 128


class AdviceSettings(TrialSettings):
    """The search for the largest catch within limits on risk."""

    options: Plans = Field(default=OPTIONS, validate_default=True)  # type: ignore[assignment]
    trials: Annotated[int, Field(ge=10, le=250_000)] = 4096
    max_health_risk: Share | None = None
    max_resilience_risk: Share | None = None
    max_productivity_risk: Share | None = None
    max_services_risk: Share | None = None
    each_scenario: bool = False  # the limits hold in each scenario, not only for their average
    margin: Annotated[float, Field(ge=0, le=10)] = 2.5  # standard errors kept below each limit
    max_scale: Annotated[float, Field(ge=0.01, le=100)] = 3.0
    optimise: bool = True
    optimise_under: str | None = None  # the plan whose caps, closures and error the shares obey
    steps: Annotated[int, Field(ge=3, le=10_000)] = 50

    @property
    def limits(self) -> dict[str, float]:
        """The limits that were given, by metric."""
        given = {metric: getattr(self, f"max_{metric}_risk") for metric in METRICS}
        return {metric: limit for metric, limit in given.items() if limit is not None}

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        names = [plan.name for plan in self.options]
        if self.deterministic:
            raise InputError("Advice rests on risks, which need noise. Leave `deterministic` out.")
        if not self.optimise:
            refuse_idle(self, ("steps", "optimise_under"), "when the shares are not optimised")
        elif OPTIMISED in names:
            raise InputError(f"The name {OPTIMISED!r} is kept for the result. Rename that plan.")
        if self.optimise_under not in (None, *names):
            raise unknown("plan to optimise under", self.optimise_under, names)
        return self
