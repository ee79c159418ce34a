"""One season of the model. Fitting, sampling, risk and sensitivity all run this one function."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from kpfm_jax.core.arithmetic import share_below
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.forcing import NO_FORCING, Forcing, multiplied, product_of
from kpfm_jax.models.kpfm import feeding, krill, predators
from kpfm_jax.models.kpfm.cohort_queue import aged_by_a_year
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.structure import ByArea, BySsmu, ByStock, Structure


class State(NamedTuple):
    """The ecosystem at the end of a step. A queue has an entry for each season with recruits."""

    krill: ByArea  # numbers
    predators: ByStock  # adults
    success: ByStock  # foraging success in the step just ended
    # Krill whose recruits are still to come.
    spawners: dict[int, Float[Array, "years_to_wait ssmu *#trial"]]
    young: dict[int, tuple[ByStock, ...]]  # by years to wait, predators still to recruit
    # These two are None unless the forcing has `krill_growth`, or `krill_weight`.
    grown_weight: Float[Array, "area *#trial"] | None = None  # g, after growth and mixing
    weight_multiplier: Float[Array, "area *#trial"] | None = None  # in the step just ended
    # All its unexplained growth so far, if that lasts; see `Structure.growth_lasts`.
    stock_scale: ByStock | None = None
    size_multiplier: ByStock | None = None  # the forcing's last `stock_size`, if it has any


class Flows(NamedTuple):
    """What happened during one step."""

    caught: BySsmu  # numbers
    too_sparse: BySsmu  # 1 where the density threshold stopped fishing, else 0
    weight: ByArea  # g
    feeding_level: ByStock  # h
    krill_at_start: ByArea
    predators_at_start: ByStock
    krill_recruits: BySsmu  # numbers
    recruits: ByStock  # new adults


def ready_for(forcing: Forcing, rates: Rates, state: State) -> State:
    """The state from which to run under this forcing, with whatever that changes in it."""
    if forcing.krill_growth is not None and state.grown_weight is None:
        state = state._replace(grown_weight=rates.krill_weight)
    if forcing.krill_weight is not None and state.weight_multiplier is None:
        state = state._replace(weight_multiplier=jnp.ones_like(rates.krill_weight))
    if forcing.stock_size is not None and state.size_multiplier is None:
        state = state._replace(size_multiplier=jnp.ones_like(state.predators))
    return state


def weight_now(rates: Rates, state: State) -> ByArea:
    """The weight of one krill in this state, in g."""
    weight = rates.krill_weight if state.grown_weight is None else state.grown_weight
    return multiplied(weight, state.weight_multiplier)


def with_new_weight(state: State, forcing: Forcing) -> State:
    """The state once a step's forcing has changed the weight of krill, which it does first."""
    if state.grown_weight is not None:
        state = state._replace(grown_weight=multiplied(state.grown_weight, forcing.krill_growth))
    if state.weight_multiplier is not None:
        unchanged = jnp.ones_like(state.weight_multiplier)
        state = state._replace(weight_multiplier=multiplied(unchanged, forcing.krill_weight))
    return state


def with_new_sizes(state: State, forcing: Forcing) -> State:
    """The state once a step's forcing has changed the size of stocks, which it does last."""
    if state.size_multiplier is None:
        return state
    size = multiplied(jnp.ones_like(state.size_multiplier), forcing.stock_size)
    change = size / state.size_multiplier
    young = {season: tuple(x * change for x in queue) for season, queue in state.young.items()}
    return state._replace(predators=state.predators * change, young=young, size_multiplier=size)


def step(
    structure: Structure,
    year: tuple[Rates, ...],
    season: int,
    state: State,
    catch: BySsmu,
    forcing: Forcing = NO_FORCING,
    softness: float = 0.0,
    placebo_catch: BySsmu | None = None,
) -> tuple[State, Flows]:
    """Advance the ecosystem through `season`, given the rates of each season of the `year`.

    The fishery tries to take `catch`, in numbers. `softness` rounds off its threshold, in log
    density, so that it has a gradient. A `placebo_catch` takes its place in local depletion alone.
    """
    rates, n = year[season], structure.n_ssmus

    # Feeding and fishing
    state = with_new_weight(state, forcing)
    weight = weight_now(rates, state)
    density = state.krill * (weight / rates.area_m2)
    too_sparse = share_below(density[:n], rates.fishing_threshold, softness)
    attempted = catch * (1 - too_sparse)
    depleted = None
    if structure.local_depletion:
        depleting = attempted if placebo_catch is None else placebo_catch * (1 - too_sparse)
        depleted = feeding.depleted_density(rates, density, state.krill, depleting)
    level = feeding.feeding_level(structure, rates, density, depleted)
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
    krill_recruits: Array = jnp.zeros_like(numbers)
    if season in spawners:
        krill_recruits = krill.recruits(rates, spawners[season][0], forcing.krill_recruitment)
        numbers += krill_recruits
        spawners[season] = jnp.concatenate([spawners[season][1:], numbers[None]])
    grown_weight = state.grown_weight
    if grown_weight is not None and present is not None:
        grown_weight = krill.mixed_weight(rates, grown_weight, present, numbers)
    at_boundaries = multiplied(rates.boundary_krill, forcing.boundary_krill)
    at_boundaries = jnp.broadcast_to(at_boundaries, state.krill[n:].shape)

    # Predators (Eq. A.15). Last step's young have now had their first season, so their number
    # is known, and they queue until they are old enough.
    young, last = dict(state.young), (season - 1) % structure.n_seasons
    if last in young:
        born = predators.cohort(
            year[last],
            state.predators,
            state.success,
            success,
            forcing.juvenile_survival,
            product_of(state.stock_scale, state.size_multiplier),
        )
        young[last] = aged_by_a_year(rates.newborn_slot, young[last], born)
    surviving = predators.survival(structure, rates, success, forcing.adult_survival)
    recruits = young[season][0] if season in young else None
    adults = predators.next_adults(state.predators, surviving, recruits)
    adults = multiplied(adults, forcing.unexplained_growth)
    stock_scale = state.stock_scale
    if stock_scale is not None:
        stock_scale = multiplied(stock_scale, forcing.unexplained_growth)

    after = State(
        jnp.concatenate([numbers, at_boundaries]),
        adults,
        success,
        spawners,
        young,
        grown_weight,
        state.weight_multiplier,
        stock_scale,
        state.size_multiplier,
    )
    flows = Flows(
        caught,
        too_sparse,
        weight,
        level,
        state.krill,
        state.predators,
        krill_recruits,
        jnp.zeros_like(adults) if recruits is None else recruits,
    )
    return with_new_sizes(after, forcing), flows
