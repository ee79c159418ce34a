"""trials.nc: each trial's draw and outcome, as one plain netCDF group that xarray and R read."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.netcdf import write_tree
from kpfm_jax.files.posterior import MAX_DRAWS, Posterior, evenly_ordered

NAME = "trials.nc"
FORMAT_VERSION = 1
MAX_VALUES = 2.5e8


def check_size(values_a_trial: int, trials: int) -> None:
    """Refuse a file of over about 1 GB before any work is done."""
    if values_a_trial * trials > MAX_VALUES:
        raise InputError(
            f"`keep_trials` would keep over {MAX_VALUES:,.0f} numbers. Run at most "
            f"{MAX_VALUES // values_a_trial:,.0f} trials, or fewer plans, limits or hypotheses."
        )


def draws_behind(posterior: Posterior | None, trials: int) -> dict[str, xr.Variable]:
    """The `chain` and `draw` of the posterior that each trial ran under; none without one."""
    if posterior is None:
        return {}
    sizes = posterior.data["posterior"].sizes
    members = evenly_ordered(sizes["chain"] * sizes["draw"])[:MAX_DRAWS]
    chain, draw = np.divmod(np.resize(members, trials).astype(np.int32), sizes["draw"])
    return {
        name: xr.Variable("trial", values, {"long_name": f"the posterior's {name}, from 0"})
        for name, values in (("chain", chain), ("draw", draw))
    }


def trials_file(trials: xr.Dataset | None) -> dict[str, Callable[[Path], None]]:
    """How a result saves its trials, if it has kept them."""
    if trials is None:
        return {}
    tree = xr.DataTree(trials.assign_attrs(kpfm_format_version=np.int32(FORMAT_VERSION)))
    return {NAME: partial(write_tree, tree)}
