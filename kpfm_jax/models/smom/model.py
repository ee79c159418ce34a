"""SMOM as an `OperatingModel`."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.models.dynamics import ProjectionStart, truth_after
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import PlainLayout, Stock
from kpfm_jax.models.protocol import Fishery, OperatingModel, Starts, starts_around
from kpfm_jax.models.smom.dynamics import SmomConstants, SmomDynamics
from kpfm_jax.models.smom.initialisation import LOWEST_DEPLETION, initialise
from kpfm_jax.models.smom.inputs import SmomInputs
from kpfm_jax.models.smom.predictor import (
    ABUNDANCE,
    DEPLETION,
    SmomHistory,
    SmomPredictor,
    run_years,
)
from kpfm_jax.models.smom.step import KG_PER_TONNE, Form, SmomParameters, SmomState
from kpfm_jax.models.unknowns import Unknown, to_coordinates

USUALLY_FREE = ("survival", "juvenile_survival", "alpha", DEPLETION)


def smom_layout(inputs: SmomInputs, form: Form) -> PlainLayout:
    """Its labels, with no history yet. Stocks are in the order of `predators > 0`."""
    stocks = tuple(
        Stock(inputs.groups[predator], int(ssmu) + 1, form.breeding_ages[predator])
        for predator, ssmu in np.argwhere(inputs.predators > 0)
    )
    return PlainLayout(f"smom_{inputs.name}", inputs.areas, stocks, ("year",), 1, inputs.first_year)


@dataclass(frozen=True, eq=False)
class Smom(OperatingModel):
    """The reference set; or, once fitted, one of its members with the estimates in place."""

    title = "SMOM"
    optional_settings = ("overlap",)
    is_cheap = True

    inputs: SmomInputs
    form: Form
    reference_set: tuple[SmomParameters, ...]  # whose levels bound the unknowns
    chosen: int | None = None  # the one member that was asked for, from 1
    land_based: tuple[bool | None, ...] = ()  # for each predator; None where nothing says
    breeding_sd: float = 0.0
    recorded_kg: dict[tuple[int, int], float] | None = None  # by year and SSMU, both from 0

    @property
    def base(self) -> SmomParameters:
        """The member whose values a fit keeps fixed."""
        return self.reference_set[(self.chosen or 0) - 1]

    def possible_unknowns(self) -> list[Unknown]:
        def within_levels(name: str, group: str, widest: tuple[float, float]) -> Unknown:
            place = (self.inputs.groups.index(group), 0) if group else ()
            levels = {float(getattr(member, name)[place]) for member in self.reference_set}
            low, high = (min(levels), max(levels)) if len(levels) > 1 else widest
            return Unknown(name, group, None, low, high)

        groups, stocks = self.inputs.groups, self.layout.homes
        return [
            *(within_levels("survival", group, (0.0, 1.0)) for group in groups),
            *(within_levels("juvenile_survival", group, (0.0, 1.0)) for group in groups),
            within_levels("alpha", "", (1.0, np.inf)),
            *(Unknown("max_offspring", group) for group in groups),
            Unknown("growth_rate", "", None, 0.05, 1.0),
            Unknown("krill_trend", "", None, -0.2, 0.2),
            *(Unknown(DEPLETION, *stock, LOWEST_DEPLETION, 1.0) for stock in stocks),
            *(Unknown(ABUNDANCE, *stock) for stock in stocks),
        ]

    def _place_of(self, unknown: Unknown) -> tuple[int, ...]:
        """The element of its parameter that an unknown sets; or none, for all of them."""
        if not unknown.group:
            return ()
        return self.inputs.groups.index(unknown.group), (unknown.area or 1) - 1

    def own_values(self, unknowns: Sequence[Unknown]) -> np.ndarray:
        values = self.base._asdict() | {ABUNDANCE: self.base.predators}
        if any(unknown.parameter == DEPLETION for unknown in unknowns):
            capacity = initialise(self.form, self.base).capacity.predators
            values[DEPLETION] = ratio(self.base.predators, capacity)
        return np.array([np.mean(values[u.parameter][self._place_of(u)]) for u in unknowns])

    def predictor(self, unknowns: tuple[Unknown, ...]) -> SmomPredictor:
        positions: dict[str, np.ndarray] = {}
        for position, unknown in enumerate(unknowns):
            shape = np.shape(getattr(self.base, "predators" if unknown.area else unknown.parameter))
            own = positions.setdefault(unknown.parameter, np.full(shape, -1))
            own[self._place_of(unknown)] = position
        predator, ssmu = np.nonzero(self.inputs.predators > 0)
        return SmomPredictor(self.base, positions, self._catch_kg(), (predator, ssmu), self.form)

    def is_usually_free(self, unknown: Unknown) -> bool:
        return unknown.parameter in USUALLY_FREE

    def starts(self, unknowns: tuple[Unknown, ...], rows: pd.DataFrame) -> Starts:
        """The middle of a bounded range, or else the member's own value."""
        values = [
            (u.low + u.high) / 2
            if np.isfinite(u.high) and (u.low, u.high) != (0, 1)
            else self.own_values([u])[0]
            for u in unknowns
        ]
        return starts_around(to_coordinates(unknowns, np.array(values)))

    def _catch_kg(self) -> np.ndarray:
        """The history's catch [year, ssmu]: as recorded, or else F0 B0 in every year."""
        catch = np.tile(self.base.past_fishing * self.base.krill, (self.layout.n_years, 1))
        if self.recorded_kg is not None:
            catch[:] = 0
            for place, kg in self.recorded_kg.items():
                if place[0] < len(catch):
                    catch[place] = kg
        return catch

    def facts(self) -> dict[str, str]:
        """With a short code that differs between set-ups, but not by a machine's rounding."""
        numbers = np.concatenate([np.ravel(x) for x in (*self.base, self._catch_kg())])
        text = f"{self.form}{self.inputs.first_year}{self.inputs.groups}"
        text += " ".join(f"{number:.5e}" for number in numbers)
        # The letter stops a spreadsheet from taking it for a number.
        return super().facts() | {"setup": "s" + hashlib.sha256(text.encode()).hexdigest()[:12]}

    @property
    def size(self) -> int:
        return len(self.draws) if self.estimated or self.chosen else len(self.reference_set)

    @cached_property
    def histories(self) -> SmomHistory:
        """Each member's [member, ...]. Without a fit it has no years."""
        if self.estimated:
            return jax.device_get(_fitted_histories(self.predictor(self.estimated), self.draws))
        members = [self.base] if self.chosen else self.reference_set
        stacked = jax.tree.map(lambda *values: np.stack(values), *members)
        return jax.device_get(_histories(self.form, stacked, self._catch_kg()))

    @property
    def dynamics(self) -> SmomDynamics:
        places = np.array(np.nonzero(self.inputs.predators > 0)).tolist()
        kinds = None if None in self.land_based else tuple(map(bool, self.land_based))
        return SmomDynamics(self.form, tuple(map(tuple, places)), kinds)

    def refuse_unusable(self, stated: Iterable[str]) -> None:
        stated = set(stated)
        if "overlap" in stated and None in self.land_based:
            group = self.inputs.groups[self.land_based.index(None)]
            raise InputError(
                f"The overlap index must know whether {group} are tied to a colony. Set "
                f"`predators.{group}.land_based` to true or false."
            )
        super().refuse_unusable(stated)

    @property
    def fishery(self) -> Fishery:
        krill = self.inputs.krill_kg
        return Fishery(self.inputs.catches_kg, krill, np.ones((1, len(krill))))

    def projection_start(self, member: int, partition: Partition) -> ProjectionStart:
        run = jax.tree.map(itemgetter(member), self.histories)
        constants = SmomConstants(run.given, run.end.capacity, np.float64(self.breeding_sd))
        return _start_from(self.dynamics, constants, run.end.state)

    def catch_taken(self, member: int) -> tuple[Array, Array] | None:
        if self.recorded_kg is None or not self.estimated:
            return None
        return self._catch_kg() / KG_PER_TONNE, self.histories.caught[member] / KG_PER_TONNE


_histories = jit_one_run(jax.vmap(run_years, (None, 0, None)), static_argnums=0)
_fitted_histories = jit_one_run(jax.vmap(SmomPredictor.history, (None, 0)))


@partial(jit_one_run, static_argnums=0)
def _start_from(
    dynamics: SmomDynamics, constants: SmomConstants, state: SmomState
) -> ProjectionStart:
    now = dynamics.outputs(constants, state, caught=0 * state.krill)
    truth = truth_after([now], now.biomass_t[None])
    return ProjectionStart(constants, state, truth, jnp.ones((1, len(now.krill))), now.krill)
