"""All that a projection needs of one draw's history, as named arrays that a file can hold.

They take the place of the history itself, and so of the recorded catches.
"""

from collections.abc import Mapping
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.dynamics import Feeding, ProjectionStart, Truth
from kpfm_jax.models.kpfm.cohort_queue import newborn_slots
from kpfm_jax.models.kpfm.dynamics import Constants, start_after
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.predictor import with_movement
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.kpfm.splitting import split_parameters
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.present.state_space import History

ESTIMATED = ("alpha", "rpeak", "speak", "phi", "jphi", "krill_alpha")
AXES = {name: DECLARED[name].axes for name in ESTIMATED} | {
    "mu": (),
    "krill": ("area",),
    "predators": ("stock",),
    "spawners": ("spawning_season", "years_to_spawn", "ssmu"),
    "young": ("breeding_season", "years_to_wait", "stock"),
    "shared_growth": ("kind",),
    "success": ("step", "stock"),
    "surveyed_biomass_t": ("survey", "ssmu"),
    "demand_t": ("ssmu",),
    "counted_predators": ("stock",),
    "mean_krill": ("ssmu",),
    "feeding_t": ("krill_or_demand", "step", "ssmu"),
}


def last_state(structure: Structure, history: History) -> dict[str, Array]:
    """The arrays of `AXES`, but for `mu`."""
    state, given = history.last_state, history.parameters
    start = start_after(structure, given, state, history.record)
    # The queue's places beyond a stock's own age are never read, and zeros take no room.
    slots = newborn_slots(structure.recruitment_ages)
    in_use = jnp.cumsum(slots[::-1], axis=0)[::-1] > 0
    return {name: getattr(given, name) for name in ESTIMATED} | {
        "krill": state.krill,
        "predators": state.predators,
        "spawners": jnp.array([*state.spawners.values()]).reshape(
            len(state.spawners), structure.krill_age, structure.n_ssmus
        ),
        "young": in_use
        * jnp.array([*state.young.values()]).reshape(len(state.young), *slots.shape),
        "shared_growth": history.shared_growth[-1],
        "success": start.truth.success,
        "surveyed_biomass_t": start.truth.biomass_t,
        "demand_t": start.truth.demand_t,
        "counted_predators": start.truth.predators,
        "mean_krill": start.krill_before,
        "feeding_t": jnp.array(start.truth.feeding),
    }


def parameters_at(
    base: Parameters, still: Parameters | None, last: Mapping[str, Array]
) -> Parameters:
    """The draw's parameters."""
    given = base if still is None else with_movement(base, still, last["mu"])
    return given._replace(**{name: last[name] for name in ESTIMATED})


def start_from(
    structure: Structure,
    partition: Partition,
    base: Parameters,
    still: Parameters | None,
    last: Mapping[str, Array],
) -> ProjectionStart:
    """Where the draw's projection starts. The parts of a split SSMU start at the same density."""
    given = split_parameters(partition, parameters_at(base, still, last))
    year = seasonal_rates(replace(structure, n_ssmus=len(partition.parents)), given, fished=True)

    def split(values: Array, by: str = "share") -> Array:
        return values[..., partition.parents] * partition.portions(by)

    spawning, breeding = (
        np.flatnonzero(seasons).tolist()
        for seasons in (structure.krill_recruit_in, structure.predators_breed_in)
    )
    state = State(
        jnp.concatenate([split(last["krill"]), last["krill"][structure.n_ssmus :]]),
        last["predators"],
        last["success"][-1],
        dict(zip(spawning, split(last["spawners"]), strict=True)),
        dict(zip(breeding, map(tuple, last["young"]), strict=True)),
    )
    truth = Truth(
        split(last["surveyed_biomass_t"]),
        split(last["demand_t"], "foraging_share"),
        last["counted_predators"],
        last["success"],
        Feeding(split(last["feeding_t"][0]), *split(last["feeding_t"][1:], "foraging_share")),
    )
    constants = Constants(year, given.environment[-1], given.boundary_krill[-1])
    return ProjectionStart(constants, state, truth, given.catch_timing, split(last["mean_krill"]))
