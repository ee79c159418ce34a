"""The posterior of a state-space fit: its last states in a file, and the model that they give."""

import json
from collections.abc import Hashable, Mapping
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.posterior import MAX_DRAWS, Posterior, evenly_ordered, load_posterior, numbered
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.stored import scenarios_from_text
from kpfm_jax.models.present.chance import ChanceSizes, Sharing
from kpfm_jax.models.present.last_state import AXES
from kpfm_jax.models.present.model import Present

# The groups of the file that hold last states, by the prior of mu.
STATE_GROUPS = {
    "uniform": "last_state",
    "log-uniform": "last_state_log_uniform",
    "held": "last_state_mu_held",
}
_KEPT_BITS = np.uint32(0xFFFFFF00)  # five significant figures, which packs a quarter smaller
_PACKED = {"dtype": "float32", "zlib": True, "complevel": 6, "shuffle": True}


def bundled_path() -> Path:
    """The file of the posterior that comes with the package."""
    return data_folder() / "posteriors" / "posterior_present.nc"


@cache
def bundled_present() -> Posterior:
    """The posterior that `present` names."""
    return load_posterior(bundled_path())


def packed(data: xr.Dataset) -> xr.Dataset:
    """The dataset in single precision, as it will be stored and read back."""
    data = data.astype(np.float32)
    for variable in data.data_vars.values():
        if variable.size:
            # Chunks that run along the draws put like numbers together, which pack far better.
            along = [n if d in ("chain", "draw") else 1 for d, n in variable.sizes.items()]
            has_draws = "draw" in variable.dims and variable.size > 1000
            variable.encoding = _PACKED | ({"chunksizes": tuple(along)} if has_draws else {})
    return data


def states_group(states: Mapping[str, Array]) -> xr.Dataset:
    """Last states [chain, draw, ...] as a group of the file."""

    def rounded(values: Array) -> np.ndarray:
        return ((np.asarray(values, np.float32).view(np.uint32) + 0x80) & _KEPT_BITS).view(
            np.float32
        )

    variables = {k: (("chain", "draw", *AXES[k]), rounded(one)) for k, one in states.items()}
    return packed(numbered(xr.Dataset(variables)))


def state_space_facts(counted: tuple[int, ...], sizes: ChanceSizes, **more: object) -> str:
    """What the file must say of the fit, beside its scenarios."""
    plain = {name: np.asarray(size).tolist() for name, size in sizes._asdict().items()}
    return json.dumps({"counted": counted, "chance": plain, **more})


def present_model(posterior: Posterior, prior: str = "uniform") -> Present:
    """The model with a member for each draw under this prior of mu."""
    try:
        facts = json.loads(posterior.facts["state_space"])
        scenario, *still = scenarios_from_text(posterior.facts["scenarios"])
        group = posterior.data[STATE_GROUPS[prior]]
        _check_sizes(group.sizes, scenario)
        order = evenly_ordered(group.sizes["chain"] * group.sizes["draw"])
        states = {
            name: np.concatenate(
                group[name].transpose("chain", "draw", *axes).to_numpy(), dtype=float
            )
            for name, axes in AXES.items()
            if still or name != "mu"
        }
        model = Present(
            scenario,
            still[0] if still else None,
            label=posterior.label,
            caveats=tuple(posterior.warnings),
            last_states=states,
            sharing=Sharing.of(scenario, facts["counted"]),
            sizes=ChanceSizes(**{name: np.array(x) for name, x in facts["chance"].items()}),
        )
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"The posterior {posterior.name} is not whole: its last states are missing or damaged. "
            "Use the file as `kpfm update` wrote it."
        ) from error
    return model.with_members(order[:MAX_DRAWS])


def _check_sizes(sizes: Mapping[Hashable, int], scenario: Scenario) -> None:
    expected = {
        "stock": len(scenario.stocks),
        "ssmu": scenario.n_ssmus,
        "area": len(scenario.areas),
        "season": len(scenario.seasons),
    }
    if any(sizes[axis] != size for axis, size in expected.items()):
        raise ValueError("the last states are not those of this scenario")
