"""The starting state, and the scan over the years of a scenario's forcing."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import as_one_loop
from kpfm_jax.models.kpfm import feeding, predators
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import Rates, seasonal_rates
from kpfm_jax.models.kpfm.step import Drivers, Flows, State, step
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.places import GRAMS_PER_TONNE


class Record(NamedTuple):
    """What is kept of each step. A history's arrays start with the year and its step."""

    krill: Float[Array, "... area"]
    predators: Float[Array, "... stock"]
    success: Float[Array, "... stock"]
    end_weight: Float[Array, "... area"]
    flows: Flows


class Chance(NamedTuple):
    """The multipliers by which a year differs from the forcing.

    Years may lie on a first axis, and trials on a last.
    """

    recruitment: Float[Array, "... ssmu"]  # of krill
    boundary_krill: Float[Array, "... 1"]
    unexplained: Float[Array, "... stock"]  # of adults, in the year's first step

    def acting_on(self, drivers: Drivers, is_first_step: bool) -> Drivers:
        """A step's drivers in a year with this chance."""
        return drivers._replace(
            boundary_krill=drivers.boundary_krill * self.boundary_krill,
            recruitment_noise=self.recruitment,
            unexplained=self.unexplained if is_first_step else None,
        )


def starting_levels(
    structure: Structure, given: Parameters, year: tuple[Rates, ...]
) -> tuple[Array, list[Array]]:
    """Starting krill [area], and each season's feeding level [stock] at those densities."""
    n = structure.n_ssmus
    in_ssmus = given.krill_density * given.area_m2[:n] / given.krill_weight[:n]
    krill = jnp.concatenate([in_ssmus, given.boundary_krill[0]])
    density = krill * given.krill_weight / given.area_m2
    # Here, and only here, the R model uses the foraging shares without rescaling them.
    return krill, [
        feeding.feeding_level(structure, rates._replace(foraging=given.foraging[season]), density)
        for season, rates in enumerate(year)
    ]


def starting_state(structure: Structure, given: Parameters, year: tuple[Rates, ...]) -> State:
    """The state before the first step, with every earlier step holding the starting values."""
    krill, levels = starting_levels(structure, given, year)
    first, seasons = structure.first_season, structure.n_seasons
    home_weight = given.krill_weight[np.array(structure.homes, int)]
    from_demand = ratio(given.start_value, home_weight * given.max_intake[first] * levels[first])
    adults = jnp.where(np.array(structure.starts_as_demand, bool), from_demand, given.start_value)
    spawners: dict[int, Array] = {
        season: jnp.tile(krill[: structure.n_ssmus], (structure.krill_age, 1))
        for season in range(seasons)
        if structure.krill_recruit_in[season]
    }
    young = {
        season: len(rates.newborn_slot)
        * (predators.cohort(rates, adults, levels[season], levels[(season + 1) % seasons]),)
        for season, rates in enumerate(year)
        if structure.predators_breed_in[season]
    }
    return State(krill, adults, levels[first - 1], spawners, young)


def record_of(state: State, flows: Flows) -> Record:
    """The record of the step that ended in `state`."""
    end_weight = flows.weight if state.weight is None else state.weight
    return Record(state.krill, state.predators, state.success, end_weight, flows)


def tonnes_caught(record: Record) -> Array:
    """The catch of each step [..., ssmu]."""
    flows = record.flows
    return flows.caught * flows.weight[..., : flows.caught.shape[-1]] / GRAMS_PER_TONNE


def by_year(structure: Structure, series: Array) -> Array:
    """Split a leading axis of steps into [year, step of the year]."""
    seasons = structure.n_seasons
    return series.reshape(len(series) // seasons, seasons, *series.shape[1:])


def run_history(
    structure: Structure,
    given: Parameters,
    catch_t: Array | None = None,
    growth: Array | None = None,
    chance: Chance | None = None,
    softness: float = 0.0,
) -> tuple[State, Record]:
    """Run over the whole forcing; return the last state and every step's record.

    `catch_t` [step, ssmu] is in tonnes at the starting weights, and `growth` [step, area]
    multiplies krill weight. There is no noise but any `chance` [year, ...].
    """
    year = seasonal_rates(structure, given, fished=catch_t is not None)
    per_tonne = GRAMS_PER_TONNE / given.krill_weight[: structure.n_ssmus]
    catch = None if catch_t is None else catch_t * per_tonne
    start = starting_state(structure, given, year)
    if growth is not None:
        start = start._replace(weight=given.krill_weight)

    def one_year(state: State, outside: tuple[PyTree, Chance | None]) -> tuple[State, Record]:
        (forcing, luck), records = outside, []
        for index, season in enumerate(structure.season_order):
            environment, boundary, wanted, gain = jax.tree.map(itemgetter(index), forcing)
            wanted = jnp.zeros(structure.n_ssmus) if wanted is None else wanted
            drivers = Drivers(environment, boundary, wanted, growth=gain, softness=softness)
            drivers = drivers if luck is None else luck.acting_on(drivers, index == 0)
            state, flows = step(structure, year, season, state, drivers)
            records.append(record_of(state, flows))
        return state, jax.tree.map(lambda *steps: jnp.stack(steps), *records)

    forcing = (given.environment, given.boundary_krill, catch, growth)
    yearly = jax.tree.map(lambda x: by_year(structure, x), forcing)
    return as_one_loop(partial(jax.lax.scan, one_year))(start, (yearly, chance))
