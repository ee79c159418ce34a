"""The settings of a driver: one [[drivers]] table of a study file."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.limits import MAX_CALENDAR_YEAR
from kpfm_jax.core.settings import Listed, Lower, Positive, Settings, Words, refuse_idle
from kpfm_jax.files.tabular.setting import Table

SURVIVALS = ("adult_survival", "juvenile_survival")
OF_STOCKS = (*SURVIVALS, "stock_size")
PROCESSES = (*OF_STOCKS, "krill_recruitment", "boundary_krill", "krill_weight")
GROWTH = "growth"  # the name of the driver that a table of growth becomes
MAX_DRIVERS = 50

Year = Annotated[int, Field(ge=0, le=MAX_CALENDAR_YEAR)]


def _process(given: object) -> str:
    name = "_".join(str(given).lower().replace("-", " ").split())
    if name not in PROCESSES:
        raise unknown("process", given, PROCESSES)
    return name


def _name(given: str) -> str:
    name = " ".join(given.lower().split())
    if not name or "." in name or not name.isprintable():
        raise InputError(f"{given!r} cannot name a driver. Use plain text with no full stop.")
    return name


class EffectPrior(Settings):
    """The normal prior of an effect that a fit is to estimate."""

    mean: float = 0.0
    sd: Positive


def _effect(given: object) -> object:
    """Tell a number from a prior here, so that a mistake in either gets its own message."""
    if isinstance(given, dict):
        return EffectPrior.of(given)
    if isinstance(given, EffectPrior | int | float) and not isinstance(given, bool):
        return given
    raise InputError(
        f"should be a number, or a prior such as {{ mean = 0, sd = 0.1 }}; not {given!r}."
    )


class DriverSettings(Settings):
    """A driver, which multiplies one process by exp(effect x)."""

    name: Annotated[str, Field(max_length=100), AfterValidator(_name)]
    """What results call it."""
    acts_on: Annotated[str, BeforeValidator(_process)]
    """The process that it multiplies."""
    stocks: Words = ()
    """The stocks that it acts on, such as seals or seals.3. Default: all."""
    areas: Annotated[tuple[int | str, ...], Listed] = ()
    """The areas that it acts in, or whose stocks it acts on. Default: all."""
    during: Annotated[Literal["history", "projection", "both"], Lower] = "both"
    """Whether it acts in the history, the projection or both."""

    table: Table = None
    """A table with a column `year`, and x in the `column`."""
    column: str | None = None
    """The table's column that holds x."""
    values: dict[Year, float] | None = None
    """x by year, in place of a table."""
    lag: Annotated[int, Field(ge=0, le=100)] = 0
    """The years from a value of x to its effect."""
    otherwise: float = 0.0
    """x in a year that has no value."""
    effect: Annotated[float | EffectPrior | None, BeforeValidator(_effect)] = None
    """The change in the log of the process for each unit of x; or its prior, to estimate it."""

    change: Annotated[float, Field(gt=-1, le=1000)] | None = None
    """In place of x and an effect: the relative change, such as -0.3."""
    years: Annotated[tuple[Year, ...], Listed, Field(min_length=1, max_length=2)] | None = None
    """The first and last years over which that change is reached. It is then held."""

    @property
    def prior(self) -> tuple[float, float] | None:
        """The mean and sd of its effect, if a fit is to estimate that."""
        return (self.effect.mean, self.effect.sd) if isinstance(self.effect, EffectPrior) else None

    @property
    def stated_effect(self) -> float:
        """Its effect, or the mean of its prior. That of a change is the log of its multiplier."""
        if self.change is not None:
            return math.log1p(self.change)
        return self.effect.mean if isinstance(self.effect, EffectPrior) else float(self.effect or 0)

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        try:
            self._check_places()
            if self.change is not None or self.years is not None:
                self._check_change()
            else:
                self._check_covariate()
        except InputError as error:
            raise InputError(f"Driver {self.name!r}: {error}") from None
        return self

    def _check_places(self) -> None:
        if self.acts_on not in OF_STOCKS:
            refuse_idle(self, ("stocks",), f"on {self.acts_on}, which goes by `areas`")
        for name in ("stocks", "areas"):
            if name in self.model_fields_set and not getattr(self, name):
                raise InputError(f"`{name}` is empty. List some, or leave it out to mean all.")

    def _check_change(self) -> None:
        if self.change is None or self.years is None:
            raise InputError("give `change` and `years` together, such as -0.3 and [2027, 2046].")
        if self.years[0] > self.years[-1]:
            raise InputError(f"`years` is the first and then the last, not {list(self.years)}.")
        of_a_covariate = ("table", "column", "values", "lag", "otherwise", "effect")
        refuse_idle(self, of_a_covariate, "beside a `change`")

    def _check_covariate(self) -> None:
        if (self.table is None) == (self.values is None):
            raise InputError("give it one of a `table`, `values` by year, or a `change`.")
        if self.table is None:
            refuse_idle(self, ("column",), "without a `table`")
        elif self.column is None:
            raise InputError("name the `column` of its table that holds the covariate.")
        if self.effect is None:
            raise InputError(
                "give its `effect`: a number, or a prior such as { mean = 0, sd = 0.1 } for a fit "
                "to estimate it."
            )
        if self.prior is not None and self.during == "projection":
            raise InputError("no fit can estimate an effect that acts only during the projection.")


def _with_distinct_names(drivers: tuple[DriverSettings, ...]) -> tuple[DriverSettings, ...]:
    names = [driver.name for driver in drivers]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two drivers are named {name!r}. Give each its own name.")
    return drivers


Drivers = Annotated[
    tuple[DriverSettings, ...],
    Listed,
    Field(max_length=MAX_DRIVERS),
    AfterValidator(_with_distinct_names),
]
