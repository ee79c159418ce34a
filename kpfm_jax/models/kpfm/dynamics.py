"""KPFM's step as a projection runs it, and the end of the history from which that starts."""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.models.dynamics import Feeding, Outputs, ProjectionStart, Truth, truth_after
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.kpfm import splitting
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import History, HistoryRun, Record, record_of, starting_levels
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import Rates, seasonal_rates
from kpfm_jax.models.kpfm.step import State, ready_for, step, weight_now, with_new_weight
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import GRAMS_PER_TONNE


@dataclass(frozen=True)
class KpfmDynamics:
    """KPFM's `Dynamics`. Its unit of krill is one animal, and its constants are a year's rates."""

    structure: Structure  # before any SSMU is split
    softness: float = 0.0

    def begin(
        self, start: ProjectionStart, trial_draws: TrialDraws, steps: int, forcing: Forcing
    ) -> tuple[State, Forcing]:
        state = ready_for(forcing, start.constants[0], start.state)
        return state, self.process_noise(start, trial_draws, steps).times(forcing)

    def process_noise(self, start: ProjectionStart, trial_draws: TrialDraws, steps: int) -> Forcing:
        """The paper's: one lognormal on all recruitment (Eq. A.3), and one on all boundaries."""
        draws = trial_draws.normal(Stream.NATURE, 0, 2 * steps).reshape(steps, 2, 1, -1)
        levels = trial_draws.chance
        return Forcing(
            krill_recruitment=trial_draws.multipliers(draws[:, 0], levels.recruitment_sd),
            boundary_krill=trial_draws.multipliers(draws[:, 1], levels.boundary_sd),
        )

    def grams_each(
        self, year: tuple[Rates, ...], state: State, forcing: Forcing | None = None
    ) -> Array:
        if forcing is not None:
            state = with_new_weight(state, forcing)
        return weight_now(year[0], state)[: len(year[0].fishing_threshold)]

    def step(
        self, year: tuple[Rates, ...], state: State, season: int, catch: Array, forcing: Forcing
    ) -> tuple[State, Outputs]:
        structure, rates = replace(self.structure, n_ssmus=len(catch)), year[season]
        state, flows = step(structure, year, season, state, catch, forcing, self.softness)
        return state, outputs_from(structure, rates, record_of(rates, state, catch, flows))

    def softened(self, softness: float) -> Self:
        return replace(self, softness=softness)


def feeding_of(
    structure: Structure, rates: Rates, krill: Array, weight: Array, adults: Array, level: Array
) -> Feeding:
    """The biomass of these krill [area], and Eq. A.6 for each kind of these adults [stock]."""
    on_land = structure.is_on_land(adults)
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
        flows.recruits,
        flows.krill_recruits,
        (one.end_weight / rates.krill_weight)[:n],
    )


class Ending(NamedTuple):
    """How a history ended, in whole SSMUs."""

    state: State
    truth: Truth
    krill_before: Float[Array, "ssmu"]  # the mean `stock_of_krill` over its last year


def ending_of(structure: Structure, run: HistoryRun) -> Ending:
    """How this run of a history ended."""
    given, record, n, age = run.parameters, run.record, structure.n_ssmus, structure.krill_age
    year = seasonal_rates(structure, given, fished=True)
    last_year = [
        outputs_from(structure, year[season], jax.tree.map(itemgetter((-1, index)), record))
        for index, season in enumerate(structure.season_order)
    ]

    # The paper's survey is the oldest step that the krill delay still holds.
    krill_t = run.yearly.krill_t
    first_t = (starting_levels(structure, given, year)[0] * given.krill_weight)[
        :n
    ] / GRAMS_PER_TONNE
    surveyed_t = jnp.concatenate([jnp.tile(first_t, (age, 1)), krill_t[:-1, 0]])[-age:]
    before = jnp.stack([outputs.stock_of_krill for outputs in last_year]).mean(axis=0)
    return Ending(run.last_state, truth_after(last_year, surveyed_t), before)


def start_after(
    structure: Structure, partition: Partition, given: Parameters, ending: Ending
) -> ProjectionStart:
    """Where a projection starts after this ending, with its SSMUs split as `partition` says."""
    truth = splitting.split_truth(structure, partition, given, ending.truth)
    given = splitting.split_parameters(partition, given)
    year = seasonal_rates(replace(structure, n_ssmus=len(partition.parents)), given, fished=True)
    return ProjectionStart(
        constants=tuple(splitting.feeding_where_stated(structure, partition, x) for x in year),
        state=splitting.split_state(partition, ending.state),
        truth=truth,
        catch_timing=given.catch_timing,
        krill_before=partition.shared_out(ending.krill_before),
        effects=given.effect,
        phi=jnp.max(given.phi, axis=0),
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AfterHistory:
    """Projections that start where a history ends, which depends on the parameters."""

    history: History

    def start(self, given: Parameters, partition: Partition) -> ProjectionStart:
        """Run the history under these parameters, and start from its end."""
        structure = self.history.structure
        ending = ending_of(structure, self.history.run(given))
        return start_after(structure, partition, given, ending)
