"""KPFM with some SSMUs split into parts, so that some of each can be closed to fishing.

The parts start at the same krill density, and predators graze them in proportion to their
areas. So the parts differ only by what is caught in them, and a split alone changes nothing.
Where a stock feeds decides which part's density it meets.
"""

import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arithmetic import ratio, shares_of
from kpfm_jax.core.arrays import Array
from kpfm_jax.models.dynamics import Feeding, Truth
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.rates import Rates
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.kpfm.structure import Structure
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


def feeding_where_stated(structure: Structure, partition: Partition, rates: Rates) -> Rates:
    """The rates with each part counting for its share of each stock's feeding in Eqs A.5 and A.7.

    The demand on each part (Eq. A.6) still goes by its area.
    """
    if not partition.splits:
        return rates
    feeding = partition.portions("foraging_shares").T  # [stock, part]
    preference = _with_boundaries(feeding / partition.portions(), len(rates.area_m2))
    if structure.local_depletion:
        are_of_one_ssmu = partition.membership.T @ partition.membership
        rates = rates._replace(feeding_in_parts=feeding[:, None] * are_of_one_ssmu)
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


def split_truth(
    structure: Structure, partition: Partition, given: Parameters, whole: Truth
) -> Truth:
    """What managers could observe, with krill shared by area and demand by where it is fed.

    `given` and `whole` are of whole SSMUs.
    """
    if not partition.splits:
        return whole
    assert whole.feeding is not None
    parents, feeding = partition.parents, partition.portions("foraging_shares").T
    on_land = structure.is_on_land(whole.predators)

    def where_fed(demand_t: Array, adults: Array) -> Array:
        """Demand [step, ssmu] as [step, part]. Each stock counts for as much as it can eat."""
        appetite = (given.max_intake * adults)[..., None] * shares_of(given.foraging, axis=2)
        appetite = appetite[np.array(structure.season_order)][..., parents]
        shares = ratio((appetite * feeding).sum(axis=1), appetite.sum(axis=1), partition.portions())
        return demand_t[..., parents] * shares

    return whole._replace(
        biomass_t=partition.shared_out(whole.biomass_t),
        demand_t=where_fed(whole.demand_t, whole.predators)[0],
        feeding=Feeding(
            partition.shared_out(whole.feeding.krill_t),
            where_fed(whole.feeding.land_demand_t, whole.predators * on_land),
            where_fed(whole.feeding.pelagic_demand_t, whole.predators * ~on_land),
        ),
    )


def _copied(by_area: Array | None, origins: np.ndarray) -> Array | None:
    return None if by_area is None else by_area[origins]


def _with_boundaries(by_part: np.ndarray, areas: int) -> np.ndarray:
    """Values [..., part] as [..., area], with 1 for each boundary area."""
    boundaries = np.ones((*by_part.shape[:-1], areas - by_part.shape[-1]))
    return np.concatenate([by_part, boundaries], axis=-1)
