"""A scenario: the model's parameters, with the labels that people know them by."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arguments import wrong_type
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import unknown
from kpfm_jax.models.drivers import Driver
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.structure import Structure, processes_at_work
from kpfm_jax.models.places import GROUPS, Layout, Monitor


def forcing_carried_on(given: Parameters, steps: int) -> dict[str, np.ndarray]:
    """The series of forcing with so many more steps, each like the last."""
    return {
        "environment": np.pad(given.environment, (0, steps), "edge"),
        "boundary_krill": np.pad(given.boundary_krill, ((0, steps), (0, 0)), "edge"),
    }


@dataclass(frozen=True, eq=False)
class Scenario(Layout):
    """Everything that the model needs for one run. Get one from `load_scenario`.

    Areas are SSMUs, then boundary areas. Stocks are ordered by group, then area. `parameters`
    holds float64 NumPy arrays with no NaN: a cell that the model does not use may hold 0.
    """

    krill_age: int  # years
    parameters: Parameters
    monitors: tuple[Monitor, ...] = ()
    base_fishing_option: int = 3  # the R model's, which `monitoring` scales; 1 to 4
    recorded_catch_t: Float[np.ndarray, "step ssmu"] | None = None  # None for an unfished history
    caveat: str = ""  # what anyone who uses it in memory should be told
    drivers: tuple[Driver, ...] = ()  # their effects are the parameter `effect`

    @property
    def n_years(self) -> int:
        """The length of the history."""
        return len(self.parameters.environment) // len(self.seasons)

    @property
    def sea_area_m2(self) -> np.ndarray:
        """That of each SSMU."""
        return np.asarray(self.parameters.area_m2[: self.n_ssmus])

    @property
    def has_additions(self) -> bool:
        """Whether it has drivers or local depletion, which the paper's model lacks."""
        return bool(self.drivers) or bool(self.parameters.local_depletion.any())

    def until(self, last_year: int) -> Self:
        """The same to `last_year`. An added step is unfished, and keeps the forcing of the last."""
        added = (0, max(last_year - self.last_year, 0) * len(self.seasons))
        if not any(added):
            return self
        catch_t = self.recorded_catch_t
        longer = self.with_parameters(None, **forcing_carried_on(self.parameters, added[1]))
        catch_t = None if catch_t is None else np.pad(catch_t, (added, (0, 0)))
        return replace(longer, recorded_catch_t=catch_t)

    def unfished(self) -> Self:
        """The same with no recorded catches."""
        return replace(self, recorded_catch_t=None)

    def ending_in(self, last_year: int) -> Self:
        """The same with its history cut short after this year."""
        steps = (last_year - self.first_year + 1) * len(self.seasons)
        given, catch_t = self.parameters, self.recorded_catch_t
        shorter = self.with_parameters(
            environment=given.environment[:steps], boundary_krill=given.boundary_krill[:steps]
        )
        return replace(shorter, recorded_catch_t=None if catch_t is None else catch_t[:steps])

    def with_driver(self, driver: Driver, effect: float) -> Self:
        """The same with this driver, in place of any of the same name."""
        drivers = {one.name: one for one in self.drivers}
        effects = dict(zip(drivers, self.parameters.effect, strict=True))
        drivers[driver.name], effects[driver.name] = driver, effect
        changed = self.with_parameters(effect=np.array([*effects.values()]))
        return replace(changed, drivers=tuple(drivers.values()))

    @cached_property
    def structure(self) -> Structure:
        """The static facts that the model is compiled for."""
        return Structure(
            n_ssmus=self.n_ssmus,
            n_seasons=len(self.seasons),
            first_season=self.first_season - 1,
            krill_age=self.krill_age,
            groups=tuple(GROUPS.index(stock.group) for stock in self.stocks),
            homes=tuple(stock.area - 1 for stock in self.stocks),
            recruitment_ages=tuple(stock.recruitment_age for stock in self.stocks),
            starts_as_demand=tuple(stock.starts_as_demand for stock in self.stocks),
            **processes_at_work(self.parameters),  # type: ignore[arg-type]
        )

    def with_parameters(self, name: str | None = None, **values: Array) -> Self:
        """A copy with some parameters replaced, and optionally another name."""
        changed = {}
        if not isinstance(name, str | None):
            raise wrong_type("A scenario's name", name, "text")
        for field, value in values.items():
            if field not in Parameters._fields:
                raise unknown("parameter", field, Parameters._fields)
            try:
                changed[field] = np.array(value, dtype=float)
            except (TypeError, ValueError):
                raise wrong_type(f"`{field}`", value, "an array of numbers") from None
        return replace(self, name=name or self.name, parameters=self.parameters._replace(**changed))

    @property
    def held_in_memory(self) -> str:
        """What a manifest calls it, beside a hash of its content."""
        return f"scenario {self.name}"

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name}: {self.n_ssmus} SSMUs, {len(self.stocks)} stocks, "
            f"{self.first_year}-{self.last_year}>"
        )
