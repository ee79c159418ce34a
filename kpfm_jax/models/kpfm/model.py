"""KPFM as an `OperatingModel`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Protocol, Self

import jax
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.models.drivers import Driver
from kpfm_jax.models.dynamics import ProjectionStart
from kpfm_jax.models.kpfm.dynamics import AfterHistory, KpfmDynamics
from kpfm_jax.models.kpfm.history import History, history_of
from kpfm_jax.models.kpfm.parameters import USUAL_LIMITS, Parameters
from kpfm_jax.models.kpfm.predictor import (
    MU,
    PHI,
    SET_BY_JOINT,
    KpfmPredictor,
    make_predictor,
    possible_unknowns,
    values_in,
)
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.starts import starting_rule
from kpfm_jax.models.kpfm.stored import scenarios_as_text
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.protocol import OPTIONAL_SETTINGS, Fishery, OperatingModel, Starts
from kpfm_jax.models.unknowns import Unknown

JOINT = "joint"
USUALLY_FREE = ("rpeak", "speak.seals", "jphi.penguins")  # as in the paper


class Origin(Protocol):
    """Where projections start. It is a JAX pytree."""

    def start(self, given: Parameters, partition: Partition) -> ProjectionStart:
        """The start under these parameters, with SSMUs split as the `partition` says."""


@partial(jit_seldom, static_argnums=2)
def start_from(origin: Origin, given: Parameters, partition: Partition) -> ProjectionStart:
    """`origin.start`, compiled."""
    return origin.start(given, partition)


@dataclass(frozen=True, eq=False)
class Kpfm(OperatingModel):
    """A scenario; or for `joint`, the square between `ml` and its opposite corner, `ns`."""

    title = "KPFM"
    optional_settings = OPTIONAL_SETTINGS
    limited = "rpeak/speak"

    layout: Scenario
    opposite_corner: Scenario | None = None
    limits: Mapping[str, float] | None = None  # by group, if they are not the usual ones

    def possible_unknowns(self) -> list[Unknown]:
        return possible_unknowns(self.layout)

    def own_values(self, unknowns: Sequence[Unknown]) -> np.ndarray:
        return values_in(self.layout, unknowns)

    def predictor(self, unknowns: tuple[Unknown, ...]) -> KpfmPredictor:
        limits = USUAL_LIMITS if self.limits is None else self.limits
        return make_predictor(self.layout, unknowns, limits, self.opposite_corner)

    def is_usually_free(self, unknown: Unknown) -> bool:
        return any(map(unknown.answers_to, USUALLY_FREE))

    def unknowns_with(self, chosen: tuple[Unknown, ...]) -> tuple[Unknown, ...]:
        limited = {unknown.group for unknown in chosen if unknown.parameter in ("rpeak", "speak")}
        for group in sorted({*(self.limits or ())} - limited):
            notify(
                f"The limit for {group} is not used: neither their rpeak nor their speak is free."
            )
        if self.opposite_corner is None:
            return chosen
        for unknown in chosen:
            if unknown.parameter in ("phi", "krill_alpha"):
                raise InputError(f"{unknown.name} cannot be freed in `joint`, which sets it.")
        return (MU, PHI, *chosen)

    def starts(self, unknowns: tuple[Unknown, ...], rows: pd.DataFrame) -> Starts:
        return starting_rule(self.layout, unknowns, self.predictor(unknowns), rows).starts()

    def facts(self) -> dict[str, str]:
        corners = [scenario for scenario in (self.layout, self.opposite_corner) if scenario]
        return {"scenarios": scenarios_as_text(corners)}

    def until(self, last_year: int) -> Self:
        corner = self.opposite_corner and self.opposite_corner.until(last_year)
        return replace(super().until(last_year), opposite_corner=corner)

    @property
    def movement(self) -> np.ndarray | None:
        """mu [member], if it is unknown."""
        return self.draws[:, self.estimated.index(MU)] if MU in self.estimated else None

    def with_members(self, chosen: np.ndarray) -> Self:
        """With only these."""
        return replace(self, draws=self.draws[chosen])

    def with_least_movement(self) -> Self | None:
        if self.movement is None:
            return None
        return self.with_members(np.sort(np.argsort(self.movement)[: -(-self.size // 10)]))

    @cached_property
    def _with_estimates(self) -> KpfmPredictor:
        return self.predictor(self.estimated)

    @property
    def structure(self) -> Structure:
        """One that serves all its members."""
        return self._with_estimates.structure if self.estimated else self.layout.structure

    @cached_property
    def history(self) -> History:
        """Its history, as a pure function of the parameters."""
        return history_of(self.layout, self.structure)

    def origin(self, member: int = 0, structure: Structure | None = None) -> Origin:
        """Where a member's projections start, as a pure function of the parameters."""
        return AfterHistory(replace(self.history, structure=structure or self.structure))

    @cached_property
    def _varying(self) -> dict[str, np.ndarray]:
        """The parameters that the draws set [member, ...]."""
        if not self.estimated:
            return {}
        names = tuple(self._with_estimates.slots)
        if self.opposite_corner is not None:
            names += SET_BY_JOINT
        return jax.device_get(_parameters_of_draws(self._with_estimates, self.draws, names))

    def parameters(self, member: int = 0) -> Parameters:
        """One member's parameters."""
        own = {name: values[member] for name, values in self._varying.items()}
        return self.layout.parameters._replace(**own)

    def mean_parameters(self) -> Parameters:
        """The mean of its members' parameters."""
        own, first = self.layout.parameters, self.parameters()
        if self.size == 1:
            return first
        each = [self.parameters(member) for member in range(self.size)]
        means = {
            name: np.mean([getattr(member, name) for member in each], axis=0)
            for name in Parameters._fields
            if getattr(first, name) is not getattr(own, name)
        }
        return own._replace(**means)

    def scenario(self) -> Scenario:
        """The scenario with the first member's values."""
        return self.layout.with_parameters(**self.parameters()._asdict())

    @property
    def dynamics(self) -> KpfmDynamics:
        return KpfmDynamics(self.structure)

    @property
    def fishery(self) -> Fishery:
        scenario, given = self.layout, self.layout.parameters
        return Fishery(
            {"catch": given.historical_catch},
            given.area_m2[: scenario.n_ssmus],
            given.catch_timing,
            scenario.base_fishing_option,
            scenario.monitors,
        )

    def projection_start(self, member: int, partition: Partition) -> ProjectionStart:
        return start_from(self.origin(member), self.parameters(member), partition)

    @property
    def drivers(self) -> tuple[Driver, ...]:
        return self.layout.drivers

    def catch_taken(self, member: int) -> tuple[Array, Array] | None:
        recorded_t = self.layout.recorded_catch_t
        if recorded_t is None:
            return None
        return recorded_t, _caught_t(self.history, self.parameters(member))

    def success_at(self, density: np.ndarray, season: int, stock: int) -> Array:
        """Eq. A.5."""
        given = self.layout.parameters
        scarcity = given.half_saturation[season, stock] / density
        return 1 / (1 + scarcity ** (given.response_shape[season, stock] + 1))


@partial(jit_seldom, static_argnums=2)
def _parameters_of_draws(
    predictor: KpfmPredictor, draws: Array, names: tuple[str, ...]
) -> dict[str, Array]:
    return jax.vmap(lambda draw: {n: getattr(predictor.parameters(draw), n) for n in names})(draws)


@jit_seldom
def _caught_t(history: History, given: Parameters) -> Array:
    return history.run(given).trajectory.caught_t
