"""Fishery measures and krill rules, by SSMU and subarea: gathered in the scan, then tabulated."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from kpfm_jax.core.arithmetic import added_up, weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.management.regions import subareas_of
from kpfm_jax.models.places import Layout


class Year(NamedTuple):
    """One year of a projection."""

    krill: Float[Array, "step part trial"]  # see `Outputs.stock_of_krill`
    allocated_t: Float[Array, "step part trial"]
    caught_t: Float[Array, "step part trial"]
    fished: Bool[Array, "step part trial"]  # whether the fleet meant to fish
    too_sparse: Float[Array, "step part trial"]
    overlap_index: Float[Array, "step part #trial"] | float  # NaN if the model cannot tell it
    displaced_t: Float[Array, "step part trial"]


class Measures(NamedTuple):
    """Sums over the fishing years, and the state of the krill."""

    allocated_t: Float[Array, "region trial"]
    caught_t: Float[Array, "region trial"]
    caught_squared: Float[Array, "region trial"]
    change_t: Float[Array, "region trial"]  # from each year to the next, without its sign
    steps_fished: Float[Array, "region trial"]
    steps_closed: Float[Array, "region trial"]
    overlapping_t: Float[Array, "region trial"]  # the allocation times its overlap index
    displaced_t: Float[Array, "region trial"]
    last_catch_t: Float[Array, "region trial"]
    lowest_krill: Float[Array, "region trial"]  # in the end, over those before fishing
    last_krill: Float[Array, "region trial"]


def regions_of(layout: Layout) -> dict[tuple[str, str], np.ndarray]:
    """Which SSMUs are in each region, keyed by the region's level and name."""
    n = layout.n_ssmus
    regions = {("ssmu", str(number + 1)): row for number, row in enumerate(np.eye(n))}
    regions |= {("subarea", name): 1.0 * inside for name, inside in subareas_of(layout).items()}
    return regions | {("whole", "all"): np.ones(n)}


def no_measures(regions: int, zeros: Array) -> Measures:
    """The measures before the first year, for trials shaped like `zeros`."""
    zeros = jnp.tile(zeros, (regions, 1))
    return Measures(*[zeros] * len(Measures._fields))._replace(lowest_krill=zeros + jnp.inf)


def add_year(
    so_far: Measures, this: Year, regions: np.ndarray, portions: np.ndarray, year: Array
) -> Measures:
    """The measures after one more fishing year. `regions` is [region, part]."""

    def total(values: Array, weights: np.ndarray = regions) -> Array:
        kind = so_far.caught_t.dtype
        return weighted_sum(jnp.asarray(weights[..., None], kind), added_up(values.astype(kind)))

    caught, krill = total(this.caught_t), total(this.krill) / len(this.krill)
    return Measures(
        so_far.allocated_t + total(this.allocated_t),
        so_far.caught_t + caught,
        so_far.caught_squared + caught**2,
        so_far.change_t + jnp.greater(year, 0) * jnp.abs(caught - so_far.last_catch_t),
        so_far.steps_fished + total(this.fished, regions * portions),
        so_far.steps_closed + total(this.fished * this.too_sparse, regions * portions),
        so_far.overlapping_t + total(this.allocated_t * this.overlap_index),
        so_far.displaced_t + total(this.displaced_t),
        caught,
        jnp.minimum(so_far.lowest_krill, krill),
        krill,
    )


def measure_columns(
    sums: np.ndarray, escapement: np.ndarray, trials: int, years: int
) -> dict[str, np.ndarray]:
    """The reported measures [region], blank where a region has no catch to measure.

    `sums` holds the first eight `Measures` summed over trials, then the trials in which krill fell
    too low. `escapement` [region, trial] is the last fishing year's krill over those unfished.
    """
    allocated, caught, squared, change, fished, closed, overlapping, displaced, depleted = sums

    def over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        return top / np.where(bottom > 0, bottom, np.nan)

    mean = caught / (trials * years)
    variance = np.maximum(squared / (trials * years) - mean**2, 0)
    return {
        "mean_catch_t": mean,
        "catch_cv": over(np.sqrt(variance), mean),
        "catch_over_allocation": over(caught, allocated),
        "share_closed": over(closed, fished),
        "yearly_change": over(change, mean * trials * (years - 1)),
        "krill_depletion_risk": depleted / trials,
        "krill_escapement": np.median(escapement, axis=1),
        "overlap_index": over(overlapping, allocated),
        "displaced_t": displaced / (trials * years),
    }
