"""The Grym's parameters. The defaults are those of Subarea 48.1 (draft report of WG-FSA-2022)."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import Listed, Positive, Settings

DAYS_IN_A_YEAR = 365
PERIODS = ("growth_days", "spawning_days", "survey_days", "fishing_days")
MOST_CLASSES = 30


def _both_ends(ends: tuple[float, ...]) -> tuple[float, ...]:
    """One value stands for both ends."""
    return ends[0], ends[-1]


def _first_and_last(ends: tuple[float, ...]) -> tuple[float, ...]:
    if ends[0] > ends[-1]:
        raise InputError(f"{ends[0]:g} is above {ends[-1]:g}. Give the lower end first.")
    return _both_ends(ends)


_ENDS = Field(min_length=1, max_length=2)
_InOrder = AfterValidator(_first_and_last)
_Day = Annotated[int, Field(ge=0)]
Days = Annotated[tuple[_Day, ...], Listed, _ENDS, _InOrder]
DaysOfAnySpan = Annotated[tuple[_Day, ...], Listed, _ENDS, AfterValidator(_both_ends)]
Lengths = Annotated[tuple[Positive, ...], Listed, _ENDS, _InOrder]


class GrymParameters(Settings):
    """The stock and its fishery. Days are points on the year's grid, from 0 on 1 October."""

    first_age: Annotated[int, Field(ge=0, le=50)] = 1
    """The age of recruits, in years."""
    last_age: Annotated[int, Field(ge=2, le=80)] = 7
    """The last age. Krill die after it."""
    steps: Annotated[int, Field(ge=4, le=1000)] = DAYS_IN_A_YEAR
    """Steps in a year."""
    max_length_mm: Positive = 60.0
    """Linf of the von Bertalanffy curve."""
    growth_rate: Positive = 0.48
    """Its K, per year."""
    age_at_no_length: float = 0.0
    """Its t0, in years."""
    growth_days: Days = (21, 135)
    """The first and last day of growth, from 0 on 1 October."""
    weight_coefficient: Positive = 4e-6
    """Weight in g is this times a power of length in mm."""
    weight_exponent: Annotated[float, Field(gt=0, le=10)] = 3.204
    """That power."""
    maturity_mm: Lengths = (37.6, 44.3)
    """The range of the length at which half are mature."""
    maturity_width_mm: Positive = 8.8
    """The span of lengths from none mature to all."""
    selection_mm: Lengths = (30.0, 35.0)
    """The range of the length at which the nets select half."""
    selection_width_mm: Positive = 11.0
    """The span of lengths from none selected to all."""
    spawning_days: Days = (75, 137)
    """The first and last day of spawning."""
    survey_days: Days = (92, 106)
    """The first and last day of the survey of biomass."""
    fishing_days: DaysOfAnySpan = (0, 364)
    """The first and last day of fishing. If the first is the larger, it spans 1 October."""
    survey_sd: Annotated[float, Field(ge=0, le=5)] = 0.361
    """The sd of the log of surveyed biomass."""
    max_fishing_mortality: Annotated[float, Field(gt=0, le=5)] = 1.5
    """The cap on F, per year."""
    recruitment_mean: Annotated[float, Field(gt=0, lt=1)] = 0.5047205
    """The mean, over net surveys, of proportional recruitment."""
    recruitment_sd: Annotated[float, Field(gt=0, lt=1)] = 0.2406113
    """Its standard deviation."""
    net_surveys: Annotated[int, Field(ge=2, le=100)] = 12
    """How many surveys those two are from."""

    @property
    def classes(self) -> int:
        """A, the number of age classes."""
        return self.last_age - self.first_age + 1

    @model_validator(mode="after")
    def _describe_a_stock(self) -> Self:
        if not 3 <= self.classes <= MOST_CLASSES:
            raise InputError(f"`first_age` to `last_age` must span 3 to {MOST_CLASSES} ages.")
        for name in PERIODS:
            if self.steps != DAYS_IN_A_YEAR and name not in self.model_fields_set:
                raise InputError(f"With {self.steps} `steps` in a year, give `{name}` in them too.")
            if max(getattr(self, name)) > self.steps:
                raise InputError(f"`{name}` runs past the year's end, which is day {self.steps}.")
        if self.growth_days[0] == self.growth_days[1]:
            raise InputError("`growth_days` leaves no time to grow. Give a first and a later day.")
        if self.age_at_no_length > max(self.first_age - self.growth_days[0] / self.steps, 0):
            raise InputError("`age_at_no_length` gives recruits a negative length. Lower it.")
        return self
