"""KPFM's step as a projection runs it, and the end of the history from which that starts."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.models.dynamics import Feeding, Outputs, ProjectionStart, truth_after
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import Record, record_of, run_history, starting_levels
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import Rates, seasonal_rates
from kpfm_jax.models.kpfm.splitting import split_parameters
from kpfm_jax.models.kpfm.step import Drivers, State, step, weight_in_step
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import GRAMS_PER_TONNE, GROUPS, LAND_BASED


class Constants(NamedTuple):
    """What stays the same throughout a projection."""

    year: tuple[Rates, ...]
    environment: Float[Array, "*#trial"]
    boundary_krill: Float[Array, "boundary *#trial"]
    chance: PyTree = None  # whatever a model needs that draws chance of its own


class Outside(NamedTuple):
    """One step's multipliers."""

    recruitment: Number  # of krill
    boundary_krill: Number
    growth: Float[Array, "area *#trial"] | None  # of krill weight
    unexplained: Float[Array, "stock *#trial"] | None = None  # of adults


@dataclass(frozen=True)
class KpfmDynamics:
    """KPFM's `Dynamics`. Its unit of krill is one animal."""

    structure: Structure  # before any SSMU is split
    softness: float = 0.0

    def begin(
        self, start: ProjectionStart, trial_draws: TrialDraws, steps: int, growth: Array | None
    ) -> tuple[State, Outside]:
        draws = trial_draws.normal(Stream.NATURE, 0, 2 * steps).reshape(steps, 2, -1)
        weight = None if growth is None else start.constants.year[0].krill_weight
        return start.state._replace(weight=weight), Outside(
            trial_draws.multipliers(draws[:, 0], trial_draws.chance.recruitment_sd),
            trial_draws.multipliers(draws[:, 1], trial_draws.chance.boundary_sd),
            growth,
        )

    def grams_each(
        self, constants: Constants, state: State, outside: Outside | None = None
    ) -> Array:
        rates, growth = constants.year[0], None if outside is None else outside.growth
        return weight_in_step(rates, state, growth)[: len(rates.fishing_threshold)]

    def step(
        self, constants: Constants, state: State, season: int, catch: Array, outside: Outside
    ) -> tuple[State, Outputs]:
        boundary = constants.boundary_krill * outside.boundary_krill
        drivers = Drivers(
            constants.environment,
            boundary,
            catch,
            outside.recruitment,
            outside.growth,
            self.softness,
            outside.unexplained,
        )
        structure = replace(self.structure, n_ssmus=len(catch))
        state, flows = step(structure, constants.year, season, state, drivers)
        return state, outputs_from(structure, constants.year[season], record_of(state, flows))

    def softened(self, softness: float) -> Self:
        return replace(self, softness=softness)


def feeding_of(
    structure: Structure, rates: Rates, krill: Array, weight: Array, adults: Array, level: Array
) -> Feeding:
    """The biomass of these krill [area], and Eq. A.6 for each kind of these adults [stock]."""
    on_land = np.array([GROUPS[group] in LAND_BASED for group in structure.groups], bool)
    on_land = on_land.reshape(-1, *[1] * (adults.ndim - 1))
    demands = (predator_demand(rates, adults * kind, level) for kind in (on_land, ~on_land))
    return Feeding(
        *(
            (numbers * weight)[: structure.n_ssmus] / GRAMS_PER_TONNE
            for numbers in (krill, *demands)
        )
    )


def outputs_from(structure: Structure, rates: Rates, one: Record) -> Outputs:
    """What a step with this record reports."""
    n, flows = len(one.flows.caught), one.flows
    tonnes_each = one.end_weight[:n] / GRAMS_PER_TONNE
    demand = predator_demand(rates, one.predators, flows.feeding_level)
    biomass_t, demand_t = one.krill[:n] * tonnes_each, demand[:n] * tonnes_each
    return Outputs(
        one.krill[:n],
        one.predators,
        flows.caught,
        flows.too_sparse,
        biomass_t,
        demand_t,
        one.success,
        feeding_of(
            structure,
            rates,
            flows.krill_at_start,
            flows.weight,
            flows.predators_at_start,
            flows.feeding_level,
        ),
    )


def end_of_history(
    structure: Structure, partition: Partition, given: Parameters, recorded_catch_t: Array | None
) -> ProjectionStart:
    """Run the history of a scenario, with its SSMUs split as the `partition` says."""
    structure = replace(structure, n_ssmus=len(partition.parents))
    given = split_parameters(partition, given)
    if recorded_catch_t is not None:
        recorded_catch_t = recorded_catch_t[:, partition.parents] * partition.portions()
    return start_after(structure, given, *run_history(structure, given, recorded_catch_t))


def start_after(
    structure: Structure, given: Parameters, state: State, record: Record
) -> ProjectionStart:
    """Where a projection starts, after a history with this last state and record."""
    n, age = structure.n_ssmus, structure.krill_age
    year = seasonal_rates(structure, given, fished=True)
    last_year = [
        outputs_from(structure, year[season], jax.tree.map(itemgetter((-1, index)), record))
        for index, season in enumerate(structure.season_order)
    ]

    # The paper's survey is the oldest step that the krill delay still holds.
    start = jnp.tile(starting_levels(structure, given, year)[0], (age, 1))
    earlier = jnp.concatenate([start, record.krill[:-1, 0]])[-age:]
    return ProjectionStart(
        Constants(year, given.environment[-1], given.boundary_krill[-1]),
        state,
        truth_after(last_year, (earlier * given.krill_weight)[:, :n] / GRAMS_PER_TONNE),
        given.catch_timing,
        record.krill[-1, :, :n].mean(axis=0),
    )


compiled_end_of_history = jit_seldom(end_of_history, static_argnums=(0, 1))
