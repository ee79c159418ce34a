"""The spatial overlap analysis (Warwick-Evans et al. 2022), as its authors ran it in July 2025.

A cell is one unit in one period. Arrays are [period, unit], and may end in an axis of trials. The
index runs from 0 to 1, and is not a probability.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.files.allocations import load_juveniles
from kpfm_jax.files.scenarios.recent_fishery import recent_shares
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.models.dynamics import Feeding
from kpfm_jax.models.protocol import OperatingModel


class Scaling(NamedTuple):
    """A rise from 0 at 0 to 1 at `top`, along G(x) = (1 + exp(-h (x - x50)))^(-1/v)."""

    steepness: float  # h
    asymmetry: float  # v
    midpoint: float  # x50
    top: float

    def __call__(self, x: Array) -> Array:
        def curve(x: Number) -> Array:
            return (1 + jnp.exp(-self.steepness * (x - self.midpoint))) ** (-1 / self.asymmetry)

        # The clip is ours: the authors' shares turn slightly negative beyond the top.
        return jnp.clip((curve(x) - curve(0.0)) / (curve(self.top) - curve(0.0)), 0, 1)


PREDATION = Scaling(3, 3, 0.5, 4)  # of pressure
DESIRABILITY = Scaling(60, 1, 0.08, 1)  # of a unit's share of the period's past catch


def predator_index(demand_t: Array, krill_t: Array, years: Number) -> Array:
    """The scaled pressure, which is half a year's eating over the standing stock."""
    return jnp.where(krill_t > 0, PREDATION(ratio(demand_t, krill_t, 9.0) * 0.5 / years), 1)


def overlap_index(cells: Feeding, years: Number, juvenile: Number = 0.0) -> Array:
    """r = 1 - (1 - J) (1 - r_land) (1 - r_pelagic), in periods that last so many `years`."""
    land, pelagic = (
        predator_index(demand_t, cells.krill_t, years)
        for demand_t in (cells.land_demand_t, cells.pelagic_demand_t)
    )
    return 1 - (1 - juvenile) * (1 - land) * (1 - pelagic)


def overlap_shares(krill_t: Array, index: Array, preference: Number = 1.0) -> Array:
    """alpha = (1 - r) B times any preference, rescaled over all cells; 0 if every weight is."""
    weights = (1 - index) * krill_t * preference
    return ratio(weights, weights.sum(axis=(0, 1)))


def with_idle_periods(catch_share: np.ndarray, is_covered: np.ndarray) -> np.ndarray:
    """Shares [period, unit] that are equal among the covered units where a period had no catch."""
    is_fished = catch_share.any(axis=1, keepdims=True)
    return np.where(is_fished, catch_share, is_covered / is_covered.sum())


def past_catch_shares(model: OperatingModel, is_covered: np.ndarray) -> np.ndarray | None:
    """c [step, ssmu]: each covered SSMU's share of the season's past catch, if there was any."""
    catch = past_catch(model) * is_covered
    if not catch.any():
        return None
    total = catch.sum(axis=1, keepdims=True)
    return with_idle_periods(catch / np.where(total > 0, total, 1), is_covered)


def past_catch(model: OperatingModel) -> np.ndarray:
    """Weights [step, ssmu] in the last year's seasons. A present-day model's are the recent."""
    layout, fishery = model.layout, model.fishery
    if model.defaults.fishes_as_recently:
        return recent_shares(layout)
    steps = len(layout.seasons) * (layout.n_years - 1) + np.arange(len(layout.seasons))
    return np.asarray(fishery.timing[steps % len(fishery.timing)] * fishery.weights.get("catch", 0))


def juveniles_in(model: OperatingModel, table: TableSource | None) -> np.ndarray:
    """J [step, ssmu]. No model here has juveniles, so it is 0 unless a table gives it."""
    layout = model.layout
    if table is None:
        return np.zeros((len(layout.seasons), layout.n_ssmus))
    return load_juveniles(table, layout)[np.array(layout.season_order)]


class OverlapRule(NamedTuple):
    """What the option `overlap` needs beside the state of the model."""

    juvenile: Float[Array, "step ssmu *#trial"]
    preference: Float[Array, "step ssmu *#trial"]  # 0 where the limit does not apply
    is_retimed: Number  # 1 if each reassessment sets the seasons afresh, else 0

    def shares(self, cells: Feeding) -> Array:
        """alpha [step, ssmu]."""
        index = overlap_index(cells, 1 / len(cells.krill_t), self.juvenile)
        return overlap_shares(cells.krill_t, index, self.preference)
