"""One block of trials, projected under one plan and reduced as it goes.

Every array here has the trials on its last axis, or a last axis of length 1 if they share it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arithmetic import ratio, weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.management.modifiers import within_what_is_left
from kpfm_jax.management.plans import Management
from kpfm_jax.models.kpfm.history import Record, by_year, record_of
from kpfm_jax.models.kpfm.parameters import GRAMS_PER_TONNE
from kpfm_jax.models.kpfm.step import Drivers, State, step, weight_in_step
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.trials import fishery
from kpfm_jax.trials.measures import Measures, Year, add_year, no_measures
from kpfm_jax.trials.noise import TrialDraws
from kpfm_jax.trials.start import ProjectionStart, updated_truth


@dataclass(frozen=True)
class Design:
    """The static facts of a projection."""

    structure: Structure  # before any SSMU is split
    fishing_years: int = 20
    recovery_years: int = 20
    regions: tuple[tuple[float, ...], ...] = ()  # [region, ssmu]; ask for measures by giving some
    keep_steps: bool = False
    softness: float = 0.0

    @property
    def years(self) -> int:
        """Years of fishing and recovery together."""
        return self.fishing_years + self.recovery_years


class Outcome(NamedTuple):
    """What the risks need from each trial."""

    after_fishing: Array  # [stock], adults
    after_recovery: Array  # [stock]
    lowest_krill: Array  # the worst fishing year's krill, over those before fishing
    allocated_t: Array  # over all years
    caught_t: Array
    measures: Measures | None = None
    steps: tuple[Array, ...] | None = None  # krill, predators, allocated and caught, by step


def project_block(
    design: Design,
    start: ProjectionStart,
    plan: Management,
    trial_draws: TrialDraws,
    growth: Array | None = None,
) -> Outcome:
    """Project the trials of `trial_draws` from `start`. `growth` is [step, area, 1]."""
    partition, trials = plan.partition, len(trial_draws.trials)
    structure = partition.structure(design.structure)
    n, steps = structure.n_ssmus, design.years * structure.n_seasons

    def in_every_trial(values: Array) -> Array:
        return jnp.broadcast_to(values, (*values.shape[:-1], trials))

    state = start.state
    if growth is not None:
        growth = growth[:, partition.origins(growth.shape[1])]
        state = state._replace(weight=start.year[0].krill_weight)
    state, truth = jax.tree.map(in_every_trial, (state, start.truth))
    nothing = jnp.zeros_like(state.krill[:n])

    def review(state: State, truth: Any, year: Array, caught: Array, old: Any) -> fishery.Decision:
        seen = fishery.observe(plan, truth, trial_draws, year, caught, old)
        return fishery.decide(plan, seen, weight_in_step(start.year[0], state, None)[:n], old)

    def one_year(carried: tuple[Any, ...], forcing: tuple[Array, ...]) -> tuple[Any, Any]:
        (state, truth, decision, totals), (year, timing, *outside) = carried, forcing
        fishing = year < design.fishing_years
        planned = fishery.yearly_catch(structure, plan, decision, timing, trial_draws, year)
        allocated, attempted = (fishing * t * decision.krill_per_tonne for t in planned)
        state, record = _seasons(design, start, plan, state, attempted, *outside)
        tonnes_each = record.flows.weight[:, :n] / GRAMS_PER_TONNE
        this = Year(
            record.krill[:, :n],
            allocated * tonnes_each,
            record.flows.caught * tonnes_each,
            attempted > 0,
            record.flows.too_sparse,
        )
        totals = _with_year(design, plan, totals, this, state, year)
        if plan.strategy.every is not None:
            truth = updated_truth(structure, start.year, truth.biomass_t, record)
            decision = jax.lax.cond(
                (year + 1 < design.fishing_years) & ((year + 1) % plan.strategy.every == 0),
                lambda: review(state, truth, year + 1, sum(this.caught_t), decision),
                lambda: decision,
            )
        kept = (this.krill, record.predators, this.allocated_t, this.caught_t)
        return (state, truth, decision, totals), kept if design.keep_steps else None

    timing = start.catch_timing[np.arange(steps) % len(start.catch_timing)]
    by_step = (timing, *trial_draws.nature(steps), growth)
    forcing = (jnp.arange(design.years), *jax.tree.map(lambda x: by_year(structure, x), by_step))
    measures = no_measures(len(design.regions), nothing[0]) if design.regions else None
    totals = Outcome(state.predators, None, nothing[0] + jnp.inf, nothing, nothing, measures)
    carried = (state, truth, review(state, truth, 0, nothing, None), totals)
    # Under a gradient, recomputing each year costs less than storing all that it worked out.
    body = jax.checkpoint(one_year, prevent_cse=False) if design.softness else one_year
    (state, _, _, totals), kept = jax.lax.scan(body, carried, forcing)
    return totals._replace(
        after_recovery=state.predators,
        lowest_krill=ratio(totals.lowest_krill, start.krill_before.sum(axis=0), 1.0),
        allocated_t=totals.allocated_t.sum(axis=0),
        caught_t=totals.caught_t.sum(axis=0),
        steps=jax.tree.map(lambda x: x.reshape(steps, *x.shape[2:]), kept),
    )


def _seasons(
    design: Design,
    start: ProjectionStart,
    plan: Management,
    state: State,
    attempted: Array,
    recruitment_noise: Array,
    boundary_noise: Array,
    growth: Array | None,
) -> tuple[State, Record]:
    """The steps of one year, with `attempted` [step, part] in numbers of krill."""
    structure = plan.partition.structure(design.structure)
    n, records = structure.n_ssmus, []
    left_t = None if plan.caps is None else plan.caps.tonnes
    for index, season in enumerate(structure.season_order):
        catch, gain = attempted[index], None if growth is None else growth[index]
        if plan.caps is not None:
            covers = plan.caps.covers[:, index * n : (index + 1) * n]
            tonnes_each = weight_in_step(start.year[season], state, gain)[:n] / GRAMS_PER_TONNE
            catch = within_what_is_left(covers, left_t, catch * tonnes_each) / tonnes_each
        boundary = start.boundary_krill * boundary_noise[index]
        drivers = Drivers(
            start.environment, boundary, catch, recruitment_noise[index], gain, design.softness
        )
        state, flows = step(structure, start.year, season, state, drivers)
        if plan.caps is not None:
            left_t = left_t - weighted_sum(covers, flows.caught * tonnes_each)
        records.append(record_of(state, flows))
    return state, jax.tree.map(lambda *steps: jnp.stack(steps), *records)


def _with_year(
    design: Design, plan: Management, totals: Outcome, this: Year, state: State, year: Array
) -> Outcome:
    """The running totals after one more year."""
    fishing = year < design.fishing_years
    # Python's sum, because XLA fuses a chain of additions better than a reduction.
    over_steps: Array = sum(this.krill)
    krill = sum(over_steps) / len(this.krill)
    measures = totals.measures
    if measures is not None:
        regions = np.array(design.regions) @ plan.partition.membership
        updated = add_year(measures, this, regions, plan.partition.portions(), year)
        measures = jax.tree.map(lambda a, b: jnp.where(fishing, a, b), updated, measures)
    return totals._replace(
        after_fishing=jnp.where(fishing, state.predators, totals.after_fishing),
        lowest_krill=jnp.where(
            fishing, jnp.minimum(totals.lowest_krill, krill), totals.lowest_krill
        ),
        allocated_t=totals.allocated_t + sum(this.allocated_t),
        caught_t=totals.caught_t + sum(this.caught_t),
        measures=measures,
    )
