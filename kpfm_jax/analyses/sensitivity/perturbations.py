"""Moving one of the paper's 13 parameters, in all areas and seasons at once."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.analyses.sensitivity.settings import PARAMETERS
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.unknowns import Unknown


class Perturbation(NamedTuple):
    """`name`, such as `M` or `M.seals`, multiplied by `amount`; or set to it, if `exactly`."""

    name: str
    amount: float
    exactly: bool = False

    @property
    def field(self) -> str:
        """The input that it changes."""
        return PARAMETERS[self.name.partition(".")[0]]

    @property
    def group(self) -> str:
        """The predators that it is confined to; empty for all."""
        return self.name.partition(".")[2]

    def reaches(self, unknown: Unknown) -> bool:
        """Whether it moves a value that conditioning then estimates."""
        return unknown.parameter == self.field and self.group in ("", unknown.group)


def perturbed(
    scenario: Scenario, given: Parameters, perturbations: list[Perturbation]
) -> Parameters:
    """The parameters after these moves."""
    for move in perturbations:
        old = getattr(given, move.field)
        new = np.full_like(old, move.amount) if move.exactly else old * move.amount
        if move.group:
            new = np.where([stock.group == move.group for stock in scenario.stocks], new, old)
        given = given._replace(**{move.field: new})
    return given


def is_a_value(name: str) -> bool:
    """Whether a range of this parameter is in its own units, and not in multiples of its inputs."""
    return name in ("mu", "d") or name.startswith(("phi", "Jphi."))


def move_to(name: str, amount: float, mu: float) -> Perturbation:
    """The move to one point of a range, in a scenario whose own movement counts as `mu`."""
    if name == "mu":
        return Perturbation(name, amount / mu)
    return Perturbation(name, amount, exactly=is_a_value(name) and name != "d")


def mu_of(scenario: Scenario) -> float:
    """The scenario's movement as a multiple of that in `ml`; or 1, if it is no such multiple."""
    own, full = (
        scenario.parameters.movement,
        load_scenario(data_folder() / "scenarios" / "ml").parameters.movement,
    )
    if own.shape != full.shape or not own.any():
        return 1.0
    mu = own.sum() / full.sum()
    return float(mu) if np.allclose(own, mu * full, rtol=1e-9, atol=0) else 1.0


def has_effect(scenario: Scenario, name: str, in_a_range: bool = False) -> bool:
    """Whether moving the parameter changes any input. A multiple of zero does not."""
    move = move_to(name, 2.5, 1.0) if in_a_range else Perturbation(name, 2.5)
    after = perturbed(scenario, scenario.parameters, [move])
    return not np.array_equal(getattr(after, move.field), getattr(scenario.parameters, move.field))


def refuse_without_effect(scenario: Scenario, names: list[str], in_a_range: bool = False) -> None:
    """Refuse a parameter that the user named but that the scenario does not have."""
    for name in names:
        if not has_effect(scenario, name, in_a_range):
            raise InputError(
                f"Moving {name} has no effect, since it is 0 or absent in {scenario.name}. "
                "Leave it out."
            )
