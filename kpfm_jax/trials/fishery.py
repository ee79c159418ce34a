"""The managers' side of a projection: observe with error, consult the rule, set the catch."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from kpfm_jax.core.arithmetic import added_up, weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.management.modifiers import apply_caps, apply_closures
from kpfm_jax.management.options import timing_over
from kpfm_jax.management.plans import Management
from kpfm_jax.management.strategies import Observation
from kpfm_jax.models.dynamics import Truth
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import GRAMS_PER_TONNE


class Decision(NamedTuple):
    """The allocation in force."""

    tonnes: Float[Array, "*season part trial"]  # for the year, or by season
    krill_per_tonne: Float[Array, "part trial"]  # when it was set
    memory: PyTree
    first_limit_t: Float[Array, "trial"]
    first_allocation_t: Float[Array, "ssmu trial"]
    timing: Float[Array, "step part trial"] | None = None  # if the state sets the seasons


def by_ssmu(partition: Partition, parts: Array) -> Array:
    """Sum values [part, trial] back to SSMUs."""
    if not partition.splits:
        return parts
    return weighted_sum(jnp.asarray(partition.membership[..., None], parts.dtype), parts)


def review(
    plan: Management,
    truth: Truth,
    trial_draws: TrialDraws,
    year: Array,
    last_catch_t: Array,
    weight: Array,
    old: Decision | None,
) -> Decision:
    """Survey, and set the allocation. `weight` [part] turns its tonnes into units of krill."""
    timing = None
    if (overlap := plan.overlap) is not None:
        by_step = jax.vmap(partial(by_ssmu, plan.partition))
        plan = plan.with_overlap_of(jax.tree.map(by_step, truth.feeding))
        timing = plan.timing
        if old is not None and old.timing is not None:
            timing = jnp.where(overlap.is_retimed, timing, old.timing)
    seen = observe(plan, truth, trial_draws, year, last_catch_t, old)
    return decide(plan, seen, weight, old)._replace(timing=timing)


def observe(
    plan: Management,
    truth: Truth,
    trial_draws: TrialDraws,
    year: Array,
    last_catch_t: Array,
    old: Decision | None,
) -> Observation:
    """What managers see in this year. XLA drops whatever the rule does not look at."""
    n, chance, programme = plan.partition.n_ssmus, trial_draws.chance, plan.programme
    biomass, latest, demand = (
        by_ssmu(plan.partition, values)
        for values in (truth.biomass_t[0], truth.biomass_t[-1], truth.demand_t)
    )
    draws = trial_draws.normal(Stream.SURVEY, year, 1 + n)
    limit = plan.option.limit_t(biomass, trial_draws.errors(draws[0], chance.biomass_cv))
    shares = plan.option.shares(
        biomass, demand, trial_draws.errors(draws[1:], chance.allocation_cv)
    )
    counts = {group: weighted_sum(at, truth.predators) for group, at in programme.counted.items()}
    if not (plan.knows_start and old is None):
        survey = trial_draws.normal(Stream.KRILL_SURVEY, year, n)
        latest *= trial_draws.errors(survey, chance.allocation_cv)
        # One call draws for every group, since each call adds to the time that compiling takes.
        of_group = jax.vmap(partial(trial_draws.normal, Stream.COUNTS, count=n))
        draws = of_group(len(counts) * year + np.arange(len(counts)))
        for group, errors in zip(
            sorted(counts), trial_draws.errors(draws, programme.count_cv), strict=True
        ):
            counts[group] *= errors
    success = added_up(map(weighted_sum, programme.watched, truth.success))
    reading_errors = programme.reading_sd * trial_draws.normal(Stream.READINGS, year, n)
    return Observation(
        year=jnp.full(len(trial_draws.trials), year, jnp.int32),
        limit_t=limit,
        shares=shares,
        first_limit_t=limit if old is None else old.first_limit_t,
        first_allocation_t=limit * shares if old is None else old.first_allocation_t,
        krill_t=latest,
        predators=counts,
        success=programme.multiplier * success + reading_errors,
        success_slope=programme.slope
        + programme.slope_se * trial_draws.normal(Stream.CALIBRATION, 0, n),
        last_catch_t=by_ssmu(plan.partition, last_catch_t),
    )


def decide(plan: Management, seen: Observation, weight: Array, old: Decision | None) -> Decision:
    """Consult the rule in every trial."""
    memory, memory_axis = (plan.strategy.memory, None) if old is None else (old.memory, -1)
    tonnes, memory = jax.vmap(plan.strategy.rule, (-1, memory_axis), -1)(seen, memory)
    if old is not None:
        memory = jax.tree.map(lambda new, was: new.astype(was.dtype), memory, old.memory)
    # A rule that asks for a negative catch has failed: its trial is counted as such.
    tonnes = jnp.where(tonnes < 0, jnp.nan, tonnes).astype(weight.dtype)
    partition = plan.partition
    if partition.splits:
        tonnes = tonnes[..., partition.parents, :] * partition.portions()[:, None].astype(
            weight.dtype
        )
    return Decision(
        tonnes, GRAMS_PER_TONNE / weight, memory, seen.first_limit_t, seen.first_allocation_t
    )


def units_per_tonne(plan: Management, decision: Decision, tonnes_each: Array) -> Array:
    """The units of krill [..., part, trial] that an allocated tonne asks for, at this weight."""
    holds_tonnes = plan.option.holds_tonnes(plan.partition.n_ssmus)[plan.partition.parents]
    return jnp.where(holds_tonnes, 1 / tonnes_each, decision.krill_per_tonne)


def yearly_catch(
    season_order: tuple[int, ...],
    plan: Management,
    decision: Decision,
    timing: Array,
    trial_draws: TrialDraws,
    year: Array,
) -> tuple[Array, Array]:
    """Tonnes [step, part, trial] allocated after closures and caps, and those then attempted."""
    if decision.timing is not None:
        timing = timing_over(timing, decision.timing)
    if decision.tonnes.ndim == 2:
        allocated = timing * decision.tonnes
    else:
        allocated = decision.tonnes[np.array(season_order)]
    cells = (allocated + plan.outside_t).reshape(-1, allocated.shape[-1])
    if plan.closures is not None:
        cells = apply_closures(plan.closures, cells)
    if plan.caps is not None:
        cells = apply_caps(plan.caps, cells)
    allocated = attempted = cells.reshape(allocated.shape)
    if plan.implementation is not None:
        bias, cv = plan.implementation
        draws = trial_draws.normal(Stream.IMPLEMENTATION, year, plan.partition.n_ssmus)
        attempted = allocated * bias * trial_draws.errors(draws, cv)[plan.partition.parents]
    return allocated, attempted
