"""One season of the model. Fitting, sampling, risk and sensitivity all run this one function."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from kpfm_jax.core.arithmetic import share_below
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.models.kpfm import feeding, krill, predators
from kpfm_jax.models.kpfm.axes import ByArea, BySsmu, ByStock
from kpfm_jax.models.kpfm.cohort_queue import aged_by_a_year
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.structure import Structure


class State(NamedTuple):
    """The ecosystem at the end of a step. A queue has an entry for each season with recruits."""

    krill: ByArea  # numbers
    predators: ByStock  # adults
    success: ByStock  # foraging success in the step just ended
    spawners: dict[
        int, Float[Array, "years_to_wait ssmu *#trial"]
    ]  # krill whose recruits are still to come
    young: dict[int, tuple[ByStock, ...]]  # by years to wait, predators still to recruit
    weight: Float[Array, "area *#trial"] | None = None  # g; None while weights stay as given


class Drivers(NamedTuple):
    """What acts on one step from outside."""

    environment: Number  # X
    boundary_krill: Float[Array, "boundary *#trial"]  # numbers at the end of the step
    catch: Float[Array, "ssmu *#trial"]  # numbers that the fishery tries to take
    recruitment_noise: Number = 1.0  # exp(eps)
    growth: Float[Array, "area *#trial"] | None = None  # multiplies krill weight
    softness: float = 0.0  # rounds off the fishing threshold, for gradients; in log density
    unexplained: ByStock | None = None  # multiplies adults, in a state-space model


class Flows(NamedTuple):
    """What happened during one step."""

    caught: BySsmu  # numbers
    too_sparse: BySsmu  # 1 where the density threshold stopped fishing, else 0
    weight: ByArea  # g
    feeding_level: ByStock  # h
    krill_at_start: ByArea
    predators_at_start: ByStock


def weight_in_step(rates: Rates, state: State, growth: Array | None) -> Array:
    """Krill weight in g [area] for the step that starts from `state`."""
    weight = rates.krill_weight if state.weight is None else state.weight
    return weight if growth is None else weight * growth


def step(
    structure: Structure, year: tuple[Rates, ...], season: int, state: State, drivers: Drivers
) -> tuple[State, Flows]:
    """Advance the ecosystem through `season`, given the rates of each season of the `year`."""
    rates, n = year[season], structure.n_ssmus

    # Feeding and fishing
    weight = weight_in_step(rates, state, drivers.growth)
    density = state.krill * (weight / rates.area_m2)
    level = feeding.feeding_level(structure, rates, density)
    too_sparse = share_below(density[:n], rates.fishing_threshold, drivers.softness)
    attempted = drivers.catch * (1 - too_sparse)
    wanted = feeding.predator_demand(rates, state.predators, level)
    wanted += jnp.concatenate([attempted, jnp.zeros_like(wanted[n:])])
    supplied = feeding.share_supplied(rates, state.krill, wanted)
    caught = feeding.catch_taken(structure, rates, attempted, supplied[:n])
    success = feeding.foraging_success(structure, rates, level, supplied)

    # Krill (Eq. A.1)
    numbers, present = krill.survive(structure, rates, state.krill, wanted)
    if present is not None:
        numbers += krill.immigrants(rates, present)
    spawners = dict(state.spawners)
    if season in spawners:
        parents = spawners[season][0]
        numbers += krill.recruits(rates, parents, drivers.environment, drivers.recruitment_noise)
        spawners[season] = jnp.concatenate([spawners[season][1:], numbers[None]])
    new_weight = None if state.weight is None else weight
    if new_weight is not None and present is not None:
        new_weight = krill.mixed_weight(rates, weight, present, numbers)

    # Predators (Eq. A.15). Last step's young have now had their first season, so their number
    # is known, and they queue until they are old enough.
    young, last = dict(state.young), (season - 1) % structure.n_seasons
    if last in young:
        born = predators.cohort(year[last], state.predators, state.success, success)
        young[last] = aged_by_a_year(rates.newborn_slot, young[last], born)
    surviving = predators.survival(structure, rates, success)
    recruits = young[season][0] if season in young else None
    adults = predators.next_adults(state.predators, surviving, recruits)
    if drivers.unexplained is not None:
        adults *= drivers.unexplained

    numbers = jnp.concatenate([numbers, drivers.boundary_krill])
    return (
        State(numbers, adults, success, spawners, young, new_weight),
        Flows(caught, too_sparse, weight, level, state.krill, state.predators),
    )
