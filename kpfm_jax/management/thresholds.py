"""Threshold rules: cut the catch while something that managers watch is low.

A rule watches one or more *indices*. Each is the sum of some series, which are stocks or SSMUs,
averaged over the last few years, and is compared with that average when fishing began.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from kpfm_jax.core.arithmetic import power, ratio, weighted_sum
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.management.regions import ssmus_in, steps_in, stocks_in
from kpfm_jax.management.settings import MOST_YEARS, Region, Threshold
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.places import Layout
from kpfm_jax.models.present.assumptions import count_variances, lasting_covariance
from kpfm_jax.models.protocol import OperatingModel

COUNTS, BREEDING, KRILL = WATCHED = ("counts", "breeding-success", "krill-survey")
# The sd of one year's log: the centre of the fit's prior for breeding success, and the extra
# error that it gives an acoustic density.
USUAL_SDS = {BREEDING: 0.3, KRILL: 0.7}


class Watching(NamedTuple):
    """What a rule remembers."""

    recent: Float[Array, "year index trial"]
    first_level: Float[Array, "index trial"]
    is_cutting: Bool[Array, "index trial"]
    years_running: Float[Array, "index trial"]  # of the present cut
    years_cut: Float[Array, "index trial"]  # of all the years of fishing so far


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ThresholdRule:
    """One rule, for one model. Arrays end in an axis of length 1, for the trials."""

    watch: str = field(metadata={"static": True})
    series: tuple[int, ...] = field(metadata={"static": True})  # stocks, or SSMUs
    years: int = field(metadata={"static": True})
    members: Float[Array, "index series 1"]  # 0 or 1
    cuts: Float[Array, "cell index 1"]  # the share of a cell's catch that each index cuts
    wandering: Float[Array, "lag 1"]  # the variance of the change in a series' lasting error
    yearly_variance: Number  # and that of its error in one year alone
    below: Number
    lifted_above: Number
    least_years: Number
    share_fished: Number = 1.0  # 0 to see what it would do with no fishing

    def errors(self, trial_draws: TrialDraws, fishing_years: int) -> Array:
        """Each series' log errors [year, series, trial], from its `years` before fishing on."""
        count, over = self.years + fishing_years, self.wandering[:, 0]
        lasting = lasting_covariance(over, np.arange(count))
        covariance = lasting + (self.yearly_variance + 1e-12) * jnp.eye(count, dtype=over.dtype)

        def normals(occasion: Array) -> Array:
            return trial_draws.normal(Stream.WATCHED, occasion, count)

        # A series has the same draws under every rule and plan.
        occasions = len(WATCHED) * np.array(self.series) + WATCHED.index(self.watch)
        draws = jax.vmap(normals, out_axes=1)(occasions).astype(over.dtype)
        return jnp.tensordot(jnp.linalg.cholesky(covariance), draws, 1, precision="highest")

    def true_values(
        self, adults: Array, success: Array, phi: Array | None, krill_t: Array
    ) -> Array:
        """Its series [series, trial] after a year's first step, in which foraging had `success`."""
        values = {COUNTS: adults, KRILL: krill_t}.get(self.watch)
        if values is None:
            assert phi is not None
            values = power(success, phi)
        return values[np.array(self.series)]

    def first_watch(self, true_values: Array, errors: Array) -> Watching:
        """Before fishing: its `years` of observations, all of the state in which that begins."""
        recent = jnp.stack([self._indices(true_values, one) for one in errors[: self.years]])
        level = recent.mean(axis=0)
        return Watching(recent, level, level < 0, 0 * level, 0 * level)

    def after_a_year(self, before: Watching, true_values: Array, errors: Array) -> Watching:
        """With one more year's observation, which decides the next year's catch."""
        recent = jnp.concatenate([before.recent[1:], self._indices(true_values, errors)[None]])
        level = ratio(recent.mean(axis=0), before.first_level, 1.0)
        running = before.is_cutting * (before.years_running + 1)
        goes_on = before.is_cutting & ((level < self.lifted_above) | (running < self.least_years))
        is_cutting = goes_on | (level < self.below)
        years_cut = before.years_cut + before.is_cutting
        return Watching(recent, before.first_level, is_cutting, running, years_cut)

    def share_kept(self, watching: Watching) -> Array:
        """What it leaves of each cell's catch [cell, trial]."""
        is_cutting = watching.is_cutting.astype(self.cuts.dtype)
        return self.share_fished * (1 - weighted_sum(self.cuts, is_cutting))

    def _indices(self, true_values: Array, errors: Array) -> Array:
        return weighted_sum(self.members, true_values * jnp.exp(errors))


def series_of(settings: Threshold, layout: Layout) -> dict[int, int]:
    """The stocks or SSMUs that a rule watches, each with its SSMU. All count from 0."""
    if settings.watch == KRILL:
        return {int(ssmu): int(ssmu) for ssmu in np.flatnonzero(ssmus_in(settings, layout))}
    stocks = stocks_in(settings, settings.species, layout)
    return {index: layout.stocks[index].area - 1 for index in stocks}


def indices_of(settings: Threshold, layout: Layout) -> list[int | None]:
    """The SSMU, from 0, that each of a rule's indices is of; None for them all together."""
    return [*sorted(set(series_of(settings, layout).values()))] if settings.each else [None]


def threshold_rule(
    settings: Threshold, model: OperatingModel, partition: Partition
) -> ThresholdRule:
    """The rule that these settings describe."""
    model.refuse_unusable([settings.watch])
    layout, series = model.layout, series_of(settings, model.layout)
    members, cut_ssmus = [], []
    for ssmu in indices_of(settings, layout):
        members.append([ssmu in (None, home) for home in series.values()])
        if ssmu is not None:
            cut_ssmus.append(np.arange(layout.n_ssmus) == ssmu)
        elif settings.cut_areas or settings.cut_subareas:
            where = {"areas": settings.cut_areas or None, "subareas": settings.cut_subareas or None}
            cut_ssmus.append(ssmus_in(Region.of(where), layout))
        else:
            cut_ssmus.append(ssmus_in(settings, layout))
    cuts = steps_in(settings, layout)[:, None, None] * np.array(cut_ssmus).T[partition.parents]

    lags = np.arange(2 * MOST_YEARS)
    if settings.watch == COUNTS and settings.sd is None:
        lasting, yearly = count_variances(model.colony_sds, settings.colonies, lags)
    else:
        lasting = np.zeros(len(lags))
        yearly = (USUAL_SDS[settings.watch] if settings.sd is None else settings.sd) ** 2
    return ThresholdRule(
        settings.watch,
        tuple(series),
        settings.years,
        members=np.array(members, float)[..., None],
        cuts=settings.cut * cuts.reshape(-1, len(members), 1),
        wandering=lasting[:, None],
        yearly_variance=yearly,
        below=settings.below,
        lifted_above=settings.below if settings.lifted_above is None else settings.lifted_above,
        least_years=float(settings.least_years),
    )
