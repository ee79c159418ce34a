"""Futures: named sets of drivers for a projection, of which three come with the package."""

import re
from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import Listed, Settings
from kpfm_jax.files.driver_settings import Drivers

NO_FUTURE = "none"  # what results call a run with no future
YEARS_TO_CHANGE = 20  # from the start of a projection: 2027 to 2046 under `present`


class Change(NamedTuple):
    """One driver of a bundled future."""

    name: str
    acts_on: str
    change: float  # relative, reached over `YEARS_TO_CHANGE` and then held
    group: str = ""


class Bundled(NamedTuple):
    """A what-if, and never a forecast."""

    words: str  # as a sentence names it
    means: str
    changes: tuple[Change, ...]


BUNDLED_FUTURES = {
    "warming": Bundled(
        "warming",
        "krill recruitment and boundary krill fall by 30%",
        (
            Change("warming of recruitment", "krill_recruitment", -0.3),
            Change("warming at the boundaries", "boundary_krill", -0.3),
        ),
    ),
    "lighter-krill": Bundled(
        "lighter krill",
        "the weight of each krill falls by 20%",
        (Change("lighter krill", "krill_weight", -0.2),),
    ),
    "recovering-whales": Bundled(
        "recovering whales",
        "whales double",
        (Change("recovering whales", "stock_size", 1.0, "whales"),),
    ),
}


def _bundled_name(given: object) -> str:
    name = "-".join(str(given).lower().replace("_", " ").split())
    if name not in BUNDLED_FUTURES:
        raise unknown("future", given, [*BUNDLED_FUTURES, "one of a study's [[futures]]"])
    return name


class Future(Settings):
    """A future: one [[futures]] table of a study file."""

    given_as: ClassVar[str] = "str | Mapping[str, object]"

    name: Annotated[str, Field(min_length=1, max_length=100)]
    """What results call it."""
    includes: Annotated[tuple[Annotated[str, BeforeValidator(_bundled_name)], ...], Listed] = ()
    """Bundled futures that are part of it."""
    drivers: Drivers = ()
    """Its own drivers."""

    @property
    def changes(self) -> list[Change]:
        """Those of the bundled futures that it includes."""
        return [one for name in self.includes for one in BUNDLED_FUTURES[name].changes]

    @property
    def driver_names(self) -> list[str]:
        """Those of all its drivers."""
        return [*(one.name for one in self.changes), *(one.name for one in self.drivers)]

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.includes or self.drivers):
            raise InputError(f"Give the future {self.name!r} some `drivers`, or `includes`.")
        if self.name.strip().lower() == NO_FUTURE:
            raise InputError(f"{NO_FUTURE!r} stands for no future. Give this one another name.")
        if len(set(self.driver_names)) < len(self.driver_names):
            raise InputError(f"The future {self.name!r} has a driver twice.")
        return self


def _future(given: object) -> object:
    """Let bundled names, joined as in "warming+recovering-whales" or in a list, stand for one."""
    if isinstance(given, str):
        given = re.split(r"[+,]", given)
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        names = list(dict.fromkeys(map(_bundled_name, given)))
        return {"name": "+".join(names), "includes": names}
    return given


def _with_distinct_names(futures: tuple[Future, ...]) -> tuple[Future, ...]:
    if len({future.name for future in futures}) < len(futures):
        raise InputError("two futures have the same name. Give each its own.")
    return futures


OneFuture = Annotated[Future | None, BeforeValidator(_future)]
Futures = Annotated[
    tuple[Annotated[Future, BeforeValidator(_future)], ...],
    Listed,
    Field(max_length=20),
    AfterValidator(_with_distinct_names),
]
