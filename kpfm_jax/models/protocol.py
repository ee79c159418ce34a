"""An operating model: unknowns, a history, a step and named outputs.

Fits, posteriors, diagnostics, plans, risks and advice know a model only through this.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import ClassVar, NamedTuple, Protocol, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.models.drivers import Driver, exposures_of
from kpfm_jax.models.dynamics import Dynamics, ProjectionStart, Trajectory
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import Layout, Monitor
from kpfm_jax.models.present.assumptions import ColonySds
from kpfm_jax.models.shortfall import warn_of_shortfall
from kpfm_jax.models.unknowns import Unknown, to_coordinates

DRAWS_CHECKED = 15  # of a posterior, for the catch that its history takes
REACH = 9.0  # how far a fit searches from its start, in logs or logits
LEAST_LOG = -300.0  # keeps an extinct stock's misfit large, but within reach of an optimiser

# The settings that not every model can use, and what such a model lacks.
OPTIONAL_SETTINGS = {
    "growth": "has no krill weight",
    "drivers": "has no forcing",
    "future": "has no forcing",
    "other_futures": "has no forcing",
    "breeding-success": "does not relate breeding success to foraging",
    "fishing_threshold": "has no krill density",
    "recruitment_sd": "has chance of its own",
    "boundary_sd": "has no boundary areas",
    "forcing": "has no forcing",
    "limits": "has no limits on recruitment",
    "share": "cannot split an SSMU",
    "seasons": "has no seasons",
    "monitoring": "does not relate foraging success to krill density",
    "overlap": "does not tell land-based from pelagic demand",
}


class Prediction(NamedTuple):
    """What a history says, given values for the unknowns."""

    log_abundance: Float[Array, "year stock"]
    log_start: Float[Array, "stock"]  # what ratios are relative to
    log_krill_t: Float[Array, "year ssmu"]
    limit_use: Float[Array, "stock"]  # a limited quantity over its limit; 0 where there is none
    # Only KPFM gives these two.
    run: Trajectory | None = None  # arrays [year, step of the year, place]
    parameters: PyTree = None
    values: Float[Array, "unknown"] | None = None  # of a fit's unknowns, its terms' included


class Predictor(Protocol):
    """A model's history with some values left open, as a JAX pytree."""

    def predict(self, values: Array) -> Prediction:
        """The prediction for one value of each unknown."""


class Starts(NamedTuple):
    """Where a fit starts, in the unknowns' coordinates."""

    centre: np.ndarray  # [unknown], also the centre of the priors
    reach: np.ndarray  # [unknown], how far from it to search
    scattered: Callable[[np.random.Generator, int], np.ndarray]  # so many, the centre first


def starts_around(centre: np.ndarray) -> Starts:
    """Starts that are scattered by a standard normal."""

    def scattered(generator: np.random.Generator, count: int) -> np.ndarray:
        return np.vstack([centre, centre + generator.normal(0, 1, (count - 1, len(centre)))])

    return Starts(centre, np.full(len(centre), REACH), scattered)


class Fishery(NamedTuple):
    """What plans need to know of a model's fishery."""

    weights: Mapping[str, Float[Array, "ssmu"]]  # of `catch`, and any option that inputs set
    room: Float[Array, "ssmu"]  # such as sea area; shares out catch where nothing else does
    timing: Float[Array, "row ssmu"]  # as in `ProjectionStart`
    base_option: int = 3  # from 1, for a plan that names none
    monitors: tuple[Monitor, ...] = ()


class Defaults(NamedTuple):
    """What analyses do with a model, unless they are told otherwise."""

    fishes_as_recently: bool = (
        False  # its past catch is that of 2011-2015, and it has today's options
    )
    limits_in_tonnes: bool = False  # it is assessed at CCAMLR's limits, and not the paper's scales
    advice_by_season: bool = False  # advice shares the catch among seasons too
    has_natural_krill_risk: bool = False  # its krill can fall low unfished, which advice allows for


@dataclass(frozen=True, eq=False)
class OperatingModel(ABC):
    """A model with its inputs. It has several members if its values are uncertain."""

    title: ClassVar[str]
    optional_settings: ClassVar[Collection[str]] = ()  # those that it can use
    is_cheap: ClassVar[bool] = False  # whether its projections take longer to compile than to run
    limited: ClassVar[str] = ""  # the quantity of `Prediction.limit_use`

    layout: Layout
    _: KW_ONLY
    label: str = ""  # what results call it, if not by its layout's name
    caveats: tuple[str, ...] = ()
    defaults: Defaults = field(default_factory=Defaults)
    colony_sds: ColonySds = field(default_factory=ColonySds)  # of counts that managers would make
    estimated: tuple[Unknown, ...] = ()
    draws: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))  # [member, estimated]

    # Fitting

    @abstractmethod
    def possible_unknowns(self) -> list[Unknown]:
        """Every value that could change the history."""

    @abstractmethod
    def own_values(self, unknowns: Sequence[Unknown]) -> np.ndarray:
        """What the unknowns are when they are not estimated."""

    @abstractmethod
    def predictor(self, unknowns: tuple[Unknown, ...]) -> Predictor:
        """The history, with these left open. It ignores any further values after theirs."""

    def is_usually_free(self, unknown: Unknown) -> bool:
        """Whether it is estimated by default, if its stock or group is observed."""
        return True

    def unknowns_with(self, chosen: tuple[Unknown, ...]) -> tuple[Unknown, ...]:
        """All that is estimated, when these are chosen."""
        return chosen

    def starts(self, unknowns: tuple[Unknown, ...], rows: pd.DataFrame) -> Starts:
        """Where a fit to these observations starts."""
        return starts_around(to_coordinates(unknowns, self.own_values(unknowns)))

    def facts(self) -> dict[str, str]:
        """What a stored fit must say for the model to be taken up from it."""
        return {"last_year": str(self.layout.last_year)}

    # Projecting

    @property
    @abstractmethod
    def dynamics(self) -> Dynamics:
        """Its step."""

    @property
    @abstractmethod
    def fishery(self) -> Fishery:
        """What plans need to know."""

    @abstractmethod
    def projection_start(self, member: int, partition: Partition) -> ProjectionStart:
        """The end of a member's history, with no axis of trials."""

    def projection_starts(self, members: range, partition: Partition) -> ProjectionStart:
        """Those of several members, on a first axis."""
        each = [jax.device_get(self.projection_start(member, partition)) for member in members]
        return jax.tree.map(lambda *values: np.stack(values), *each)

    @property
    def drivers(self) -> tuple[Driver, ...]:
        """Those that it has, in the order of the `effects` of its starts."""
        return ()

    def catch_taken(self, member: int) -> tuple[Array, Array] | None:
        """Tonnes [step, ssmu] recorded, and caught in a member's history; None with no record."""
        return None

    def success_at(self, density: np.ndarray, season: int, stock: int) -> Array:
        """Foraging success at these krill densities in g/m², if it can use `monitoring`."""
        raise NotImplementedError

    def with_least_movement(self) -> Self | None:
        """With the tenth of its members in which krill move least, if they differ in that."""
        return None

    def with_noise(self, stated: Mapping[str, float]) -> Self:
        """With these sizes of noise, if it has sizes of its own."""
        return self

    @property
    def size(self) -> int:
        """The number of members."""
        return len(self.draws)

    # What follows from the above

    @property
    def name(self) -> str:
        """What results call it."""
        return self.label or self.layout.name

    @property
    def held_in_memory(self) -> str:
        """What a manifest calls it, beside a hash of its content."""
        return f"{self.title} {self.name}"

    def exposures(self, years: int) -> tuple[Forcing, ...]:
        """Each driver's x [step, place], in so many years after the history."""
        return exposures_of(self.drivers, self.layout, self.layout.years_after(years), "projection")

    def area_table(self) -> pd.DataFrame:
        """Its SSMUs."""
        return self.layout.area_table().assign(scenario=self.name)

    def until(self, last_year: int) -> Self:
        """The same, with a history that lasts at least until `last_year`."""
        return replace(self, layout=self.layout.until(last_year))

    def with_draws(self, unknowns: Sequence[Unknown], draws: np.ndarray) -> Self:
        """With a member for each of `draws` [member, unknown]. Those not its own are left out."""
        names = [unknown.name for unknown in unknowns]
        own = self.unknowns_with(tuple(u for u in self.possible_unknowns() if u.name in names))
        return replace(self, estimated=own, draws=draws[:, [names.index(u.name) for u in own]])

    def check_catch_is_taken(self) -> None:
        """Warn if the median history falls short of the recorded catch."""
        each = [self.catch_taken(member) for member in range(min(self.size, DRAWS_CHECKED))]
        if each[0] is not None:
            warn_of_shortfall(self.name, self.layout, *np.median(np.array(each), axis=0))

    def refuse_unusable(self, stated: Iterable[str]) -> None:
        """Refuse any of these settings that it cannot use."""
        for name in sorted({*stated} & OPTIONAL_SETTINGS.keys() - {*self.optional_settings}):
            raise InputError(
                f"{self.title} {OPTIONAL_SETTINGS[name]}, so it cannot use `{name}`. Leave it out."
            )
