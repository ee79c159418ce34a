"""Where a projection starts: the end of the history, and what a survey could see there."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.feeding import predator_demand
from kpfm_jax.models.kpfm.history import Record, run_history, starting_levels
from kpfm_jax.models.kpfm.parameters import GRAMS_PER_TONNE, Parameters
from kpfm_jax.models.kpfm.rates import Rates, seasonal_rates
from kpfm_jax.models.kpfm.splitting import Partition
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.kpfm.structure import Structure


class Truth(NamedTuple):
    """The true values behind managers' observations. No rule is ever given these."""

    biomass_t: Array  # [krill age, part], at the end of each year's first step, oldest first
    demand_t: Array  # [part], in last year's first step
    predators: Array  # [stock], at the end of that step
    success: Array  # [step of the year, stock], last year


class ProjectionStart(NamedTuple):
    """All that a projection takes from a scenario and its history."""

    year: tuple[Rates, ...]
    state: State
    truth: Truth
    environment: Array
    boundary_krill: Array  # [boundary]
    catch_timing: Array  # [row, part]
    krill_before: Array  # [part], the mean over the history's last year


def updated_truth(structure: Structure, year: tuple[Rates, ...], old: Array, last: Record) -> Truth:
    """The truth after a year with the steps `last`, given the biomass of the years before."""
    n, rates = structure.n_ssmus, year[structure.first_season]
    tonnes_each = last.end_weight[0, :n] / GRAMS_PER_TONNE
    demand = predator_demand(rates, last.predators[0], last.flows.feeding_level[0])
    biomass = jnp.concatenate([old[1:], (last.krill[0, :n] * tonnes_each)[None]])
    return Truth(biomass, demand[:n] * tonnes_each, last.predators[0], last.success)


@partial(jax.jit, static_argnames=("structure", "partition"))
def end_of_history(
    structure: Structure, partition: Partition, given: Parameters, recorded_catch_t: Array | None
) -> ProjectionStart:
    """Run the history of a scenario, with its SSMUs split as the `partition` says."""
    structure, given = partition.structure(structure), partition.parameters(given)
    if recorded_catch_t is not None:
        recorded_catch_t = recorded_catch_t[:, partition.parents] * partition.portions()
    state, record = run_history(structure, given, recorded_catch_t)
    year = seasonal_rates(structure, given, fished=True)

    # The paper's survey is the oldest step that the krill delay still holds.
    n, age = structure.n_ssmus, structure.krill_age
    start = jnp.tile(starting_levels(structure, given, year)[0], (age, 1))
    earlier = jnp.concatenate([start, record.krill[:-1, 0]])[-age:]
    earlier_t = (earlier * given.krill_weight)[:, :n] / GRAMS_PER_TONNE
    last = jax.tree.map(lambda series: series[-1], record)
    return ProjectionStart(
        year,
        state,
        updated_truth(structure, year, earlier_t, last),
        given.environment[-1],
        given.boundary_krill[-1],
        given.catch_timing,
        last.krill[:, :n].mean(axis=0),
    )


def for_all_trials(start: ProjectionStart) -> ProjectionStart:
    """The start with a last axis of length 1, so that every trial shares it."""
    return jax.tree.map(lambda values: values[..., None], start)
