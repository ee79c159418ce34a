"""Scenarios whose krill start in a steady state, such as `average` (Hill & Matthews 2013)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.runtime import computation
from kpfm_jax.files.labels import area_number
from kpfm_jax.files.results.saving import Result
from kpfm_jax.files.scenarios.balance_settings import BalanceSettings
from kpfm_jax.files.scenarios.bundled import AVERAGE, are_usual_ssmus
from kpfm_jax.models.kpfm.balance import annual_approximation, balance
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.structure import Structure

AVERAGE_MU = 0.5
AVERAGE_PHI = 0.685
SOUTH_GEORGIA = (13, 14, 15)  # where krill are thought not to sustain themselves
BALANCED_WITHIN = 1e-8

HELD = "recruitment is held at 0"
GAINS = "more krill drift in than are lost, even without recruits"
LOSES = "even the recruitment that `max_recruitment` allows does not make up the losses"


@dataclass(frozen=True, eq=False)
class Balance(Result):
    """What `balance_krill` returns: the balanced scenario, and a row for each of its SSMUs."""

    scenario: Scenario
    balance: pd.DataFrame


class Balancer(NamedTuple):
    """All that balancing takes from a scenario, other than its parameters."""

    structure: Structure
    pattern: Array  # [season, ssmu], each season's share of the recruitment
    ceiling: float  # on recruitment, as a multiple of the starting krill
    catch_t: np.ndarray | None

    def solve(self, given: Parameters) -> tuple[Array, Array]:
        """The balancing `krill_alpha`, and the krill after a year."""
        return balance(self.structure, given, self.pattern, self.ceiling, self.catch_t)


def balancer_for(scenario: Scenario, settings: BalanceSettings) -> Balancer:
    """Recruits keep their seasons. By default South Georgia has none, if krill drift there."""
    alpha = scenario.parameters.krill_alpha
    totals, order = alpha.sum(axis=0), scenario.structure.season_order
    usual = next((season for season in order if alpha[season].any()), order[0])
    pattern = alpha / np.where(totals > 0, totals, 1)
    pattern[usual, totals == 0] = 1
    held = settings.no_recruitment
    if held is None:
        names = [area.name for area in scenario.areas[: scenario.n_ssmus]]
        drifting = are_usual_ssmus(names) and scenario.parameters.movement.any()
        held = SOUTH_GEORGIA if drifting else ()
    pattern[:, [area_number(scenario, place) - 1 for place in held]] = 0
    if not pattern.any():
        raise InputError("`no_recruitment` lists every SSMU, so nothing is left to balance.")
    seasons = tuple(bool(used) for used in map(np.any, pattern))
    structure = replace(scenario.structure, krill_recruit_in=seasons)
    return Balancer(structure, pattern, settings.max_recruitment, scenario.recorded_catch_t)


@computation
def balanced(scenario: Scenario, balancer: Balancer, name: str) -> Balance:
    """The scenario with balanced recruitment, under a new name."""
    given, n = scenario.parameters, scenario.n_ssmus
    alpha, after = map(np.asarray, balancer.solve(given))
    if not (np.isfinite(alpha).all() and np.isfinite(after).all()):
        raise NumericalError(f"{scenario.name}: the krill balance did not settle.")
    start = given.krill_density * given.area_m2[:n] / given.krill_weight[:n]
    change = (after - start) / np.maximum(start, 1)
    steady = abs(change) <= BALANCED_WITHIN
    reason = np.select(
        [steady, ~balancer.pattern.any(axis=0), change > 0], ["", HELD, GAINS], LOSES
    )
    timings = {
        "yearly": given.movement.sum(axis=0),
        "first_season": given.movement[scenario.first_season - 1],
    }
    table = scenario.area_table()[["area", "name"]].assign(
        krill_alpha=alpha.sum(axis=0),
        krill_alpha_before=given.krill_alpha.sum(axis=0),
        krill_at_start=start,
        krill_after_a_year=after,
        change=change,
        balanced=steady,
        reason=reason,
        **{
            f"eq9_{timing}_movement": np.asarray(annual_approximation(balancer.structure, given, v))
            for timing, v in timings.items()
        },
    )
    return Balance(
        scenario.with_parameters(name, krill_alpha=alpha), table, warnings=_unbalanced(table)
    )


def _unbalanced(table: pd.DataFrame) -> list[str]:
    """Which SSMUs cannot balance, and why."""
    notes = []
    for reason, rows in table[~table["balanced"]].groupby("reason"):
        places = ", ".join(
            f"{row.area} ({row.name}, {row.change:+.1%})" for row in rows.itertuples()
        )
        notes.append(f"Krill cannot balance over the first year in SSMU {places}: {reason}.")
    return notes


def average_of(ml: Scenario) -> Scenario:
    """The average scenario, from the one with movement and linear breeding."""
    given = ml.parameters
    midway = ml.with_parameters(
        movement=AVERAGE_MU * given.movement, phi=np.where(given.alpha > 0, AVERAGE_PHI, 0)
    )
    balancer = balancer_for(midway, BalanceSettings())
    return balanced(midway, balancer, AVERAGE).scenario
