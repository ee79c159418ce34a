"""KPFM as a `Predictor`: from values of the unknowns to parameters, and on to abundances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.models.kpfm.history import History, history_of
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.seasons import is_used, seasonal_pattern
from kpfm_jax.models.kpfm.structure import Structure, processes_at_work
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Role, Unknown, by_parameter

EFFECT = "effect"
STABLE_PHI = 0.37
MU = Unknown("mu", low=0.0, high=1.0, role=Role.PATH)
PHI = Unknown("phi", low=STABLE_PHI, high=1.0)
ROLES = {"rpeak": Role.FOLLOWER, "speak": Role.SCALE, "jphi": Role.EXPONENT}


def possible_unknowns(scenario: Scenario) -> list[Unknown]:
    """Every value that could change the history: one for each stock or area, seasons tied."""
    found = []
    for name, declared in DECLARED.items():
        axes = [axis for axis in declared.axes if axis != "season"]
        if axes == ["stock"]:
            owners = list(scenario.homes)
        elif axes in (["ssmu"], ["area"]) and name != "historical_catch":
            count = getattr(scenario.parameters, name).shape[-1]
            owners = [("krill", area) for area in range(1, count + 1)]
        else:
            continue
        ends, role = (declared.range.low, declared.range.high), ROLES.get(name, Role.PLAIN)
        found += [Unknown(name, *owner, *ends, role) for owner in owners]
    return [unknown for unknown in found if _can_act(scenario, unknown)] + effects_in(scenario)


def effects_in(scenario: Scenario) -> list[Unknown]:
    """The effect of each driver that acts in the history, with any prior that it states."""
    return [
        Unknown(EFFECT, driver.name, low=-np.inf, prior=driver.prior)
        for driver in scenario.drivers
        if driver.acts_in("history")
    ]


def _can_act(scenario: Scenario, unknown: Unknown) -> bool:
    """Whether any value of it could change the history."""
    given, name, element = scenario.parameters, unknown.parameter, element_of(scenario, unknown)
    if name in ("fishing_threshold", "local_depletion"):
        catch = scenario.recorded_catch_t
        return catch is not None and bool(catch[:, element].any())
    if name == "krill_theta" and not given.environment.any():
        return False
    return bool(is_used(given, "rpeak" if name == "jphi" else name)[..., element].any())


def element_of(scenario: Scenario, unknown: Unknown) -> int:
    """The unknown's place on its parameter's last axis."""
    if unknown.parameter == EFFECT:
        return [driver.name for driver in scenario.drivers].index(unknown.group)
    assert unknown.area is not None
    if unknown.group == "krill":
        return unknown.area - 1
    return scenario.homes.index((unknown.group, unknown.area))


def is_a_parameter(unknown: Unknown) -> bool:
    """Whether it is one element of `Parameters`, unlike mu or the unknowns of the likelihood."""
    return unknown.is_modelled and (unknown.area is not None or unknown.parameter == EFFECT)


def values_in(scenario: Scenario, unknowns: Sequence[Unknown]) -> np.ndarray:
    """The scenario's own value of each unknown."""
    values = np.zeros(len(unknowns))
    for name, positions in by_parameter(unknowns).items():
        reference, _ = seasonal_pattern(scenario.parameters, name)
        values[positions] = [reference[element_of(scenario, unknowns[i])] for i in positions]
    return values


SET_BY_JOINT = ("movement", "krill_alpha", "boundary_krill", "phi", "rpeak")


def with_movement(moving: Parameters, still: Parameters, mu: Number) -> Parameters:
    """Krill that move at `mu` times the full rates, with recruits and boundaries to suit."""
    return moving._replace(
        movement=mu * moving.movement,
        krill_alpha=mu * moving.krill_alpha + (1 - mu) * still.krill_alpha,
        boundary_krill=mu * moving.boundary_krill + (1 - mu) * still.boundary_krill,
    )


def between_corners(ml: Parameters, ns: Parameters, mu: Array, phi: Array) -> Parameters:
    """A point of the square whose corners are the four scenarios, from two opposite corners."""
    linear = (phi - STABLE_PHI) / (1 - STABLE_PHI)
    return with_movement(ml, ns, mu)._replace(
        phi=jnp.where(ml.alpha > 0, phi, 0.0),
        rpeak=ns.rpeak * ratio(ml.rpeak, ns.rpeak, 1.0) ** linear,
    )


class Slots(NamedTuple):
    """Where one parameter's free elements come from."""

    position: Integer[Array, "element"]  # among the unknowns; -1 for a fixed element
    # In the parameter's shape, each season's multiple of the value.
    pattern: Float[Array, "*season element"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class KpfmPredictor:
    """A scenario with some of its values left open."""

    base: Parameters
    slots: dict[str, Slots]
    inverse_limit: Float[Array, "stock"]  # 1 / the limit on Rpeak / Speak; 0 for no limit
    history: History
    opposite_corner: Parameters | None  # for `joint`, whose first unknowns are mu and phi

    @property
    def structure(self) -> Structure:
        """The static facts, which serve any values of the unknowns."""
        return self.history.structure

    def parameters(self, values: Array) -> Parameters:
        """The full parameters, given the unknowns' values."""
        given = self.base
        if self.opposite_corner is not None:
            given = between_corners(given, self.opposite_corner, values[0], values[1])
        return given._replace(
            **{
                name: jnp.where(position >= 0, pattern * values[position], getattr(given, name))
                for name, (position, pattern) in self.slots.items()
            }
        )

    def predict(self, values: Array) -> Prediction:
        """Each stock's abundance in each year: adults at the end of the year's first step."""
        given = self.parameters(values)
        return self.history.run(given).prediction(peak_recruitment(given) * self.inverse_limit)


def peak_recruitment(given: Parameters) -> Float[Array, "stock"]:
    """Rpeak / Speak: the recruits for each adult at the peak, which a fit keeps within a limit."""
    return jnp.where(given.alpha > 0, ratio(given.rpeak, given.speak), 0).max(axis=0)


def make_predictor(
    scenario: Scenario,
    unknowns: tuple[Unknown, ...],
    limits: Mapping[str, float],
    opposite_corner: Scenario | None = None,
) -> KpfmPredictor:
    """The predictor for these unknowns. Limits apply where Rpeak or Speak is among them."""
    slots: dict[str, Slots] = {}
    limited = np.zeros(len(scenario.stocks))
    for position, unknown in enumerate(unknowns):
        if not is_a_parameter(unknown):
            continue
        name, element = unknown.parameter, element_of(scenario, unknown)
        if name not in slots:
            reference, pattern = seasonal_pattern(scenario.parameters, name)
            shape = getattr(scenario.parameters, name).shape
            slots[name] = Slots(np.full(len(reference), -1), np.reshape(pattern, shape))
        slots[name].position[element] = position
        if name in ("rpeak", "speak"):
            limited[element] = 1 / limits.get(unknown.group, np.inf)

    # A freed value may leave zero, so the processes that it drives must be compiled in.
    opened = {
        name: np.where(position >= 0, 0.99 * pattern, getattr(scenario.parameters, name))
        for name, (position, pattern) in slots.items()
    }
    switches = processes_at_work(scenario.parameters, scenario.parameters._replace(**opened))
    return KpfmPredictor(
        scenario.parameters,
        slots,
        limited,
        history_of(scenario, replace(scenario.structure, **switches)),  # type: ignore[arg-type]
        opposite_corner.parameters if opposite_corner else None,
    )
