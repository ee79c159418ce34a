"""KPFM with some SSMUs split in two, so that a share of each can be closed to fishing.

The two parts start at the same krill density, and predators graze them in proportion to their
areas. So the parts differ only by what is caught in them, and a split alone changes nothing.
Where a stock feeds decides which part's density it meets.
"""

import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.dynamics import Feeding, Truth
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.partition import Partition

# These are shared by area. Every other parameter is a density or a rate, and is copied.
# The last axis of `movement` is the area that krill move into.
SHARED_BY_AREA = (
    "area_m2",
    "krill_alpha",
    "krill_beta",
    "historical_catch",
    "movement",
    "foraging",
)


def split_parameters(partition: Partition, whole: Parameters) -> Parameters:
    """The parameters with parts for SSMUs. Stocks stay whole."""
    if not partition.splits:
        return whole
    parents, origins = partition.parents, partition.origins(len(whole.area_m2))
    share = _with_boundaries(partition.portions(), len(origins))
    parts = {}
    for name, values in whole._asdict().items():
        for axis, label in enumerate(DECLARED[name].axes):
            if label in ("area", "ssmu"):
                values = values.take(origins if label == "area" else parents, axis)
        if name in SHARED_BY_AREA:
            values = values * share[: values.shape[-1]]
        parts[name] = values
    return Parameters(**parts)


def feeding_where_stated(partition: Partition, rates: Rates) -> Rates:
    """The rates with each part counting for its `foraging_share` in Eqs A.5 and A.7.

    The demand on each part (Eq. A.6) still goes by its area.
    """
    if not partition.splits:
        return rates
    preference = partition.portions("foraging_share") / partition.portions()
    preference = _with_boundaries(preference, len(rates.area_m2))
    return rates._replace(
        foraging=rates.foraging * preference,
        contested_foraging=rates.contested_foraging * preference,
    )


def split_state(partition: Partition, whole: State) -> State:
    """The state with each SSMU's krill shared among its parts by area."""
    if not partition.splits:
        return whole
    n, origins = partition.n_ssmus, partition.origins(len(whole.krill))
    return whole._replace(
        krill=jnp.concatenate([partition.shared_out(whole.krill[:n]), whole.krill[n:]]),
        spawners={season: partition.shared_out(queue) for season, queue in whole.spawners.items()},
        grown_weight=_copied(whole.grown_weight, origins),
        weight_multiplier=_copied(whole.weight_multiplier, origins),
    )


def split_truth(partition: Partition, whole: Truth) -> Truth:
    """What managers could observe, with krill shared by area and demand by where it is fed."""
    assert whole.feeding is not None
    return whole._replace(
        biomass_t=partition.shared_out(whole.biomass_t),
        demand_t=partition.shared_out(whole.demand_t, "foraging_share"),
        feeding=Feeding(
            partition.shared_out(whole.feeding.krill_t),
            partition.shared_out(whole.feeding.land_demand_t, "foraging_share"),
            partition.shared_out(whole.feeding.pelagic_demand_t, "foraging_share"),
        ),
    )


def _copied(by_area: Array | None, origins: np.ndarray) -> Array | None:
    return None if by_area is None else by_area[origins]


def _with_boundaries(by_part: np.ndarray, areas: int) -> np.ndarray:
    return np.pad(by_part, (0, areas - len(by_part)), constant_values=1)
