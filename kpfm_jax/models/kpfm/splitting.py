"""KPFM's parameters, for SSMUs that are split in two."""

import numpy as np

from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.partition import Partition

# These are totals for an area. Every other parameter is a density or a rate, and is copied.
TOTALS = ("area_m2", "krill_alpha", "krill_beta", "historical_catch")


def split_parameters(partition: Partition, whole: Parameters) -> Parameters:
    """The parameters with parts for SSMUs. Stocks stay whole."""
    if not partition.splits:
        return whole
    parents, origins = partition.parents, partition.origins(len(whole.area_m2))
    share, foraging_share = (
        np.pad(partition.portions(of), (0, len(origins) - len(parents)), constant_values=1)
        for of in ("share", "foraging_share")
    )
    parts = {}
    for name, values in whole._asdict().items():
        for axis, label in enumerate(DECLARED[name].axes):
            if label in ("area", "ssmu"):
                values = values.take(origins if label == "area" else parents, axis)
        if name in (*TOTALS, "movement"):  # whose last axis is the area that krill move into
            values = values * share[: values.shape[-1]]
        parts[name] = values * foraging_share if name == "foraging" else values
    return Parameters(**parts)
