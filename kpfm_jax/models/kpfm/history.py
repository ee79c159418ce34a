"""KPFM's history as a pure function of parameters and forcing.

Simulations, fits, posteriors, sensitivity analyses and `differentiable` all run a `History`.
"""

from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PyTree

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import as_one_loop
from kpfm_jax.models.drivers import exposures_of
from kpfm_jax.models.dynamics import Trajectory, forcing_by
from kpfm_jax.models.forcing import NO_FORCING, Forcing
from kpfm_jax.models.kpfm import feeding, predators
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import Rates, seasonal_rates
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.step import Flows, State, ready_for, step, weight_now, with_new_weight
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.places import GRAMS_PER_TONNE
from kpfm_jax.models.protocol import LEAST_LOG, Prediction


class Record(NamedTuple):
    """What is kept of each step. A history's arrays start with the year and its step."""

    krill: Float[Array, "... area"]
    predators: Float[Array, "... stock"]
    success: Float[Array, "... stock"]
    end_weight: Float[Array, "... area"]
    attempted: Float[Array, "... ssmu"]  # krill that the fishery meant to take
    flows: Flows


class HistoryRun(NamedTuple):
    """One run of a history: the parameters that it had, and all that followed from them."""

    parameters: Parameters
    first_adults: Float[Array, "stock"]  # before the first step
    record: Record
    last_state: State

    @property
    def yearly(self) -> Trajectory:
        """What happened in each step [year, step of the year, place]."""
        record, flows = self.record, self.record.flows
        ssmus = slice(flows.caught.shape[-1])
        tonnes_each = flows.weight[..., ssmus] / GRAMS_PER_TONNE
        return Trajectory(
            abundance=record.predators,
            krill_t=(record.krill * record.end_weight)[..., ssmus] / GRAMS_PER_TONNE,
            success=record.success,
            caught_t=flows.caught * tonnes_each,
            allocated_t=record.attempted * tonnes_each,
            krill=record.krill[..., ssmus],
            recruits=flows.recruits,
            krill_recruits=flows.krill_recruits,
        )

    @property
    def trajectory(self) -> Trajectory:
        """What happened in each step [step, place]."""
        return self.yearly.by_step()

    def prediction(self, limit_use: Array | None = None) -> Prediction:
        """What observations are compared with: the state after each year's first step."""
        found = prediction_from(self.yearly, self.first_adults, self.parameters)
        return found if limit_use is None else found._replace(limit_use=limit_use)


def prediction_from(yearly: Trajectory, first_adults: Array, parameters: PyTree) -> Prediction:
    """What a run [year, step of the year, place] predicts, whether of the past or the future."""
    return Prediction(
        log_abundance=jnp.maximum(log(yearly.abundance[:, 0]), LEAST_LOG),
        log_start=log(first_adults),
        log_krill_t=log(yearly.krill_t[:, 0]),
        limit_use=jnp.zeros_like(first_adults),
        run=yearly,
        parameters=parameters,
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class History:
    """All that a history takes as given, apart from the parameters."""

    structure: Structure = field(metadata={"static": True})
    catch_t: Float[Array, "step ssmu"] | None = None  # None for an unfished history
    exposures: tuple[Forcing, ...] = ()  # each driver's x
    # Where False, a catch is a number of krill, set at the first weights, as in the R model.
    holds_tonnes: Bool[Array, "ssmu"] | bool = True
    softness: float = field(default=0.0, metadata={"static": True})  # of the fishing threshold
    # For a placebo: in local depletion alone, each year has the catch of so many years before it.
    placebo_years: int = field(default=0, metadata={"static": True})

    def run(self, given: Parameters, forcing: Forcing = NO_FORCING) -> HistoryRun:
        """Run every step, under its drivers and any further `forcing` [step, place]."""
        structure, n = self.structure, self.structure.n_ssmus
        forcing = forcing_by(self.exposures, given.effect).times(forcing)
        year = seasonal_rates(structure, given, fished=self.catch_t is not None)
        start = ready_for(forcing, year[0], starting_state(structure, given, year))
        planned = placebo = None
        if self.catch_t is not None:
            planned = self.catch_t * (GRAMS_PER_TONNE / given.krill_weight[:n])
            if self.placebo_years:
                by_year = planned.reshape(-1, structure.n_seasons, n)
                shifted = (np.arange(len(by_year)) - self.placebo_years).clip(0, len(by_year) - 1)
                placebo = by_year[shifted].reshape(planned.shape)

        def one_step(state: State, season: int, inputs: PyTree) -> tuple[State, Record]:
            environment, boundary_krill, catch, placebo_catch, multipliers = inputs
            rates = year[season]._replace(environment=environment, boundary_krill=boundary_krill)
            if catch is None:
                catch = jnp.zeros(n)
            elif state.grown_weight is not None or state.weight_multiplier is not None:
                weight = weight_now(rates, with_new_weight(state, multipliers))
                catch *= jnp.where(self.holds_tonnes, (rates.krill_weight / weight)[:n], 1)
            this_year = (*year[:season], rates, *year[season + 1 :])
            state, flows = step(
                structure,
                this_year,
                season,
                state,
                catch,
                multipliers,
                self.softness,
                placebo_catch,
            )
            return state, record_of(rates, state, catch, flows)

        def one_year(state: State, steps: list[PyTree]) -> tuple[State, list[Record]]:
            records = []
            for season, inputs in zip(structure.season_order, steps, strict=True):
                state, record = one_step(state, season, inputs)
                records.append(record)
            return state, records

        # Each step of the year has arrays of its own in the loop, which makes a gradient quicker.
        inputs = (given.environment, given.boundary_krill, planned, placebo, forcing)
        seasons = structure.n_seasons
        steps = [jax.tree.map(itemgetter(slice(i, None, seasons)), inputs) for i in range(seasons)]
        last_state, records = as_one_loop(partial(jax.lax.scan, one_year))(start, steps)
        record = jax.tree.map(lambda *each: jnp.stack(each, axis=1), *records)
        return HistoryRun(given, start.predators, record, last_state)


def history_of(scenario: Scenario, structure: Structure | None = None) -> History:
    """A scenario's history, with its recorded catches and its drivers.

    Give a `structure` if other parameters than its own may switch on further processes.
    """
    exposures = exposures_of(scenario.drivers, scenario, scenario.years, "history")
    return History(structure or scenario.structure, scenario.recorded_catch_t, exposures)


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
    scale = jnp.ones_like(adults) if structure.growth_lasts else None
    return State(krill, adults, levels[first - 1], spawners, young, stock_scale=scale)


def record_of(rates: Rates, state: State, attempted: Array, flows: Flows) -> Record:
    """The record of the step that ended in `state`."""
    end_weight = weight_now(rates, state)
    return Record(state.krill, state.predators, state.success, end_weight, attempted, flows)
