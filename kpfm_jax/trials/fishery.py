"""The managers' side of a projection: observe with error, consult the rule, set the catch."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from kpfm_jax.core.arithmetic import added_up, weighted_sum
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.management.modifiers import apply_caps, apply_closures
from kpfm_jax.management.options import timing_over
from kpfm_jax.management.plans import Management
from kpfm_jax.management.strategies import Observation
from kpfm_jax.management.thresholds import Watching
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


class YearlyCatch(NamedTuple):
    """One year's tonnes."""

    allocated_t: Float[Array, "step part trial"]
    attempted_t: Float[Array, "step part trial"]
    displaced_t: Float[Array, "step part trial"]  # that would have been allocated to closed sea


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
    counts, species = (
        {name: weighted_sum(at, truth.predators) for name, at in counted.items()}
        for counted in (programme.counted, programme.counted_species)
    )
    if not (plan.knows_start and old is None):
        survey = trial_draws.normal(Stream.KRILL_SURVEY, year, n)
        latest *= trial_draws.errors(survey, chance.allocation_cv)
        counts = _with_errors(counts, Stream.COUNTS, trial_draws, year, programme.count_cv)
        species = _with_errors(
            species, Stream.SPECIES_COUNTS, trial_draws, year, programme.count_cv
        )
    success = added_up(map(weighted_sum, programme.watched, truth.success))
    reading_errors = programme.reading_sd * trial_draws.normal(Stream.READINGS, year, n)
    first_allocation_t = limit * shares if old is None else old.first_allocation_t
    return Observation(
        year=jnp.full(len(trial_draws.trials), year, jnp.int32),
        limit_t=limit,
        shares=shares,
        first_limit_t=limit if old is None else old.first_limit_t,
        first_allocation_t=first_allocation_t,
        krill_t=latest,
        predators=counts,
        success=programme.multiplier * success + reading_errors,
        success_slope=programme.slope
        + programme.slope_se * trial_draws.normal(Stream.CALIBRATION, 0, n),
        last_catch_t=by_ssmu(plan.partition, last_catch_t),
        planned_t=first_allocation_t,
        species=species,
    )


def _with_errors(
    counts: dict[str, Array], stream: Stream, trial_draws: TrialDraws, year: Array, cv: Number
) -> dict[str, Array]:
    """Counts [ssmu, trial] by name, as this year's survey finds them."""
    if not counts:
        return counts
    # One call draws for every name, since each call adds to the time that compiling takes.
    of_name = jax.vmap(partial(trial_draws.normal, stream, count=len(next(iter(counts.values())))))
    errors = trial_draws.errors(of_name(len(counts) * year + np.arange(len(counts))), cv)
    return {name: counts[name] * own for name, own in zip(sorted(counts), errors, strict=True)}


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
        shares = partition.portions("catch_share")[:, None].astype(weight.dtype)
        tonnes = tonnes[..., partition.parents, :] * shares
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
    watching: tuple[Watching, ...],
) -> YearlyCatch:
    """The decision, after closures, caps, any cuts by threshold rules, and then error."""
    if decision.timing is not None:
        timing = timing_over(timing, decision.timing)
    if decision.tonnes.ndim == 2:
        allocated = timing * decision.tonnes
    else:
        allocated = decision.tonnes[np.array(season_order)]
    cells = (allocated + plan.outside_t).reshape(-1, allocated.shape[-1])
    displaced = jnp.zeros_like(cells)
    if plan.closures is not None:
        displaced = (1 - plan.closures.is_open) * cells
        cells = apply_closures(plan.closures, cells)
    if plan.caps is not None:
        cells = apply_caps(plan.caps, cells)
    for rule, own in zip(plan.thresholds, watching, strict=True):
        cells = cells * rule.share_kept(own)
    allocated = attempted = cells.reshape(allocated.shape)
    if plan.implementation is not None:
        bias, cv = plan.implementation
        draws = trial_draws.normal(Stream.IMPLEMENTATION, year, plan.partition.n_ssmus)
        attempted = allocated * bias * trial_draws.errors(draws, cv)[plan.partition.parents]
    return YearlyCatch(allocated, attempted, displaced.reshape(allocated.shape))
