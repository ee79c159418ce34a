"""One block of trials, projected under one plan and reduced as it goes.

Every array here has the trials on its last axis, or a last axis of length 1 if they share it.
"""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree

from kpfm_jax.core.arithmetic import added_up, ratio, weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.management.modifiers import within_what_is_left
from kpfm_jax.management.options import timing_over
from kpfm_jax.management.overlap import overlap_index
from kpfm_jax.management.plans import Management
from kpfm_jax.management.thresholds import ThresholdRule, Watching
from kpfm_jax.models.dynamics import (
    Dynamics,
    Outputs,
    ProjectionStart,
    Trajectory,
    Truth,
    forcing_by,
    truth_after,
)
from kpfm_jax.models.forcing import NO_FORCING, Forcing
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import GRAMS_PER_TONNE
from kpfm_jax.trials import fishery
from kpfm_jax.trials.measures import Measures, Year, add_year, no_measures
from kpfm_jax.trials.settings import DEPLETED_BELOW


@dataclass(frozen=True)
class Design:
    """The static facts of a projection."""

    dynamics: Dynamics
    season_order: tuple[int, ...]
    fishing_years: int = 20
    recovery_years: int = 20
    regions: tuple[tuple[float, ...], ...] = ()  # [region, ssmu]; ask for measures by giving some
    keep_steps: bool = False
    keep_adults: bool = False  # costs so little that the risks can share its compilation
    for_gradient: bool = False
    depleted_below: float = DEPLETED_BELOW

    @property
    def years(self) -> int:
        """Years of fishing and recovery together."""
        return self.fishing_years + self.recovery_years

    @property
    def steps(self) -> int:
        """The steps of those years."""
        return self.years * len(self.season_order)

    def softened(self, softness: float) -> Self:
        """The same with the model's thresholds rounded off, to be differentiated."""
        return replace(self, dynamics=self.dynamics.softened(softness), for_gradient=True)


class Outcome(NamedTuple):
    """What the risks need from each trial."""

    after_fishing: Float[Array, "stock trial"]  # adults
    after_recovery: Float[Array, "stock trial"]
    lowest_krill: Float[Array, "trial"]  # the worst fishing year's krill, over those before
    allocated_t: Float[Array, "*part trial"]  # over all years
    caught_t: Float[Array, "*part trial"]
    measures: Measures | None = None
    paths: Trajectory | None = None  # arrays [step, place, trial]
    adults: Float[Array, "year stock trial"] | None = None  # after each year's first step
    # For each threshold rule, the years of fishing in which each of its indices cut the catch.
    years_cut: tuple[Float[Array, "_ trial"], ...] = ()
    # The share of its unfished level below which a stock counts as depleted.
    depleted_below: Float[Array, "trial"] | float = DEPLETED_BELOW


class _Carried(NamedTuple):
    state: PyTree
    truth: Truth
    decision: fishery.Decision
    watching: tuple[Watching, ...]
    totals: Outcome


def begin_block(
    static: tuple[Design, Partition],
    start: ProjectionStart,
    trial_draws: TrialDraws,
    forcing: Forcing = NO_FORCING,
) -> tuple[PyTree, PyTree]:
    """The first state, and all that will act from outside, which no plan changes.

    That is the model's process noise, its drivers, and any further `forcing` [step, place, 1].
    """
    design, partition = static
    if start.effects is not None:
        forcing = forcing_by(start.exposures, start.effects).first(design.steps).times(forcing)
    return design.dynamics.begin(start, trial_draws, design.steps, forcing.split(partition))


def project_block(
    design: Design,
    start: ProjectionStart,
    plan: Management,
    trial_draws: TrialDraws,
    begun: tuple[PyTree, PyTree] | None = None,
) -> Outcome:
    """Project the trials of `trial_draws` from `start`.

    Plans that meet the same noise and forcing may share what `begin_block` gave, as `begun`.
    """
    dynamics, trials = design.dynamics, len(trial_draws.trials)
    state, outside = begun or begin_block((design, plan.partition), start, trial_draws)
    state, truth, nothing = jax.tree.map(
        lambda values: jnp.broadcast_to(values, (*values.shape[:-1], trials)),
        (state, start.truth, jnp.zeros_like(start.krill_before)),
    )

    def review(
        state: PyTree, truth: Truth, year: Array, caught: Array, old: fishery.Decision | None
    ) -> fishery.Decision:
        weight = dynamics.grams_each(start.constants, state)
        return fishery.review(plan, truth, trial_draws, year, caught, weight, old)

    # Every plan is scored on the cells as they were before it began.
    feeding = start.truth.feeding
    overlap = jnp.nan if feeding is None else overlap_index(feeding, 1 / len(design.season_order))

    watch = _Watch(design, plan, start, trial_draws)

    def one_year(carried: _Carried, given: tuple[PyTree, ...]) -> tuple[_Carried, PyTree]:
        (state, truth, decision, watching, totals), (year, timing, outside) = carried, given
        fishing = year < design.fishing_years
        planned = fishery.yearly_catch(
            design.season_order, plan, decision, timing, trial_draws, year, watching
        )
        allocated_t, attempted_t, displaced_t = (fishing * tonnes for tonnes in planned)
        state, each, tonnes_each = _seasons(
            design, start, plan, decision, state, attempted_t, outside
        )

        steps = jax.tree.map(lambda *values: jnp.stack(values), *each)
        this = Year(
            steps.stock_of_krill,
            allocated_t * fishery.units_per_tonne(plan, decision, tonnes_each) * tonnes_each,
            steps.caught * tonnes_each,
            attempted_t > 0,
            steps.too_sparse,
            overlap,
            displaced_t,
        )
        totals = _with_year(design, plan, totals, this, each[-1].predators, year)
        watching = watch.after_a_year(watching, each[0], year)
        if plan.strategy.every is not None:
            truth = truth_after(each, truth.biomass_t)
            decision = jax.lax.cond(
                (year + 1 < design.fishing_years) & ((year + 1) % plan.strategy.every == 0),
                lambda: review(state, truth, year + 1, added_up(this.caught_t), decision),
                lambda: decision,
            )
        paths = Trajectory(
            abundance=steps.predators,
            krill_t=steps.biomass_t,
            success=steps.success,
            caught_t=this.caught_t,
            allocated_t=this.allocated_t,
            krill=steps.krill,
            recruits=steps.recruits,
            krill_recruits=steps.krill_recruits,
        )
        adults = each[0].predators.astype(jnp.float32)
        kept = paths if design.keep_steps else None, adults if design.keep_adults else None
        return _Carried(state, truth, decision, watching, totals), kept

    timing = start.catch_timing[np.arange(design.steps) % len(start.catch_timing)]
    timing = timing_over(timing, plan.timing)
    by_year = jax.tree.map(lambda x: x.reshape(design.years, -1, *x.shape[1:]), (timing, outside))
    measures = no_measures(len(design.regions), nothing[0]) if design.regions else None
    adults = truth.predators
    totals = Outcome(adults, adults, nothing[0] + jnp.inf, nothing, nothing, measures)
    decision = review(state, truth, jnp.zeros((), int), nothing, None)
    carried = _Carried(state, truth, decision, watch.at_first(truth), totals)
    # Under a gradient, recomputing each year costs less than storing all that it worked out.
    body = jax.checkpoint(one_year, prevent_cse=False) if design.for_gradient else one_year
    carried, (paths, yearly) = jax.lax.scan(body, carried, (jnp.arange(design.years), *by_year))

    totals, measures = carried.totals, carried.totals.measures
    if measures is not None:
        regions = (np.array(design.regions) @ plan.partition.membership).astype(nothing.dtype)
        before = weighted_sum(regions[..., None], start.krill_before)
        measures = measures._replace(lowest_krill=ratio(measures.lowest_krill, before, 1.0))
    return totals._replace(
        lowest_krill=ratio(totals.lowest_krill, start.krill_before.sum(axis=0), 1.0),
        allocated_t=totals.allocated_t.sum(axis=0),
        caught_t=totals.caught_t.sum(axis=0),
        measures=measures,
        paths=None if paths is None else paths.by_step(),
        adults=yearly,
        years_cut=tuple(one.years_cut for one in carried.watching),
        depleted_below=jnp.full_like(nothing[0], design.depleted_below),
    )


class _Watch:
    """A plan's threshold rules, with the errors of all that they will observe in these trials."""

    def __init__(
        self, design: Design, plan: Management, start: ProjectionStart, trial_draws: TrialDraws
    ) -> None:
        self.plan, self.phi, self.fishing_years = plan, start.phi, design.fishing_years
        self.errors = [rule.errors(trial_draws, design.fishing_years) for rule in plan.thresholds]

    def at_first(self, truth: Truth) -> tuple[Watching, ...]:
        """What each rule knows when fishing begins."""
        values = self._true_values(truth.predators, truth.success[0], truth.biomass_t[-1])
        return tuple(map(ThresholdRule.first_watch, self.plan.thresholds, values, self.errors))

    def after_a_year(
        self, before: tuple[Watching, ...], first_step: Outputs, year: Array
    ) -> tuple[Watching, ...]:
        """What each knows after this year. It stops watching when fishing does."""
        values = self._true_values(first_step.predators, first_step.success, first_step.biomass_t)
        after = tuple(
            rule.after_a_year(own, true_values, errors[rule.years + year])
            for rule, own, true_values, errors in zip(
                self.plan.thresholds, before, values, self.errors, strict=True
            )
        )
        return jax.tree.map(partial(jnp.where, year < self.fishing_years), after, before)

    def _true_values(self, adults: Array, success: Array, biomass_t: Array) -> list[Array]:
        krill_t = fishery.by_ssmu(self.plan.partition, biomass_t)
        return [x.true_values(adults, success, self.phi, krill_t) for x in self.plan.thresholds]


def _seasons(
    design: Design,
    start: ProjectionStart,
    plan: Management,
    decision: fishery.Decision,
    state: PyTree,
    attempted_t: Array,
    outside: PyTree,
) -> tuple[PyTree, list[Outputs], Array]:
    """A year's steps under `attempted_t` [step, part]; and the tonnes in a unit of krill."""
    each, weights, n = [], [], attempted_t.shape[1]
    left_t = np.zeros(0) if plan.caps is None else plan.caps.tonnes
    for index, season in enumerate(design.season_order):
        now = jax.tree.map(itemgetter(index), outside)
        tonnes_each = design.dynamics.grams_each(start.constants, state, now) / GRAMS_PER_TONNE
        catch = attempted_t[index] * fishery.units_per_tonne(plan, decision, tonnes_each)
        if plan.caps is not None:
            covers = plan.caps.covers[:, index * n : (index + 1) * n]
            catch = within_what_is_left(covers, left_t, catch * tonnes_each) / tonnes_each
        state, outputs = design.dynamics.step(start.constants, state, season, catch, now)
        if plan.caps is not None:
            left_t = left_t - weighted_sum(covers, outputs.caught * tonnes_each)
        each.append(outputs)
        weights.append(tonnes_each)
    return state, each, jnp.stack(weights)


def _with_year(
    design: Design, plan: Management, totals: Outcome, this: Year, adults: Array, year: Array
) -> Outcome:
    """The running totals after one more year."""
    fishing = year < design.fishing_years
    krill = added_up(added_up(this.krill)) / len(this.krill)
    measures = totals.measures
    if measures is not None:
        regions = np.array(design.regions) @ plan.partition.membership
        updated = add_year(measures, this, regions, plan.partition.portions(), year)
        measures = jax.tree.map(lambda a, b: jnp.where(fishing, a, b), updated, measures)
    return totals._replace(
        after_fishing=jnp.where(fishing, adults, totals.after_fishing),
        after_recovery=adults,
        lowest_krill=jnp.where(
            fishing, jnp.minimum(totals.lowest_krill, krill), totals.lowest_krill
        ),
        allocated_t=totals.allocated_t + added_up(this.allocated_t),
        caught_t=totals.caught_t + added_up(this.caught_t),
        measures=measures,
    )
