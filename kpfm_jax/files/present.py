"""The posterior of a state-space fit: its own groups in a file, and the model that they give."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.files.posterior import MAX_DRAWS, Posterior, evenly_ordered, load_posterior, numbered
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares
from kpfm_jax.models.forcing import NO_FORCING, Forcing
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.stored import scenarios_from_text
from kpfm_jax.models.places import PRESENT, REFERENCE
from kpfm_jax.models.present.assumptions import ColonySds, ProcessSds
from kpfm_jax.models.present.last_state import AXES, STATE_AXES
from kpfm_jax.models.present.model import Present
from kpfm_jax.models.present.process_noise import Sharing, YearlyNormals, past_noise, years_skipped
from kpfm_jax.models.present.state_space import THRESHOLD_SOFTNESS, Normals, StateSpace
from kpfm_jax.models.protocol import Defaults

# The groups that hold last states: those of the main draws, and those under other beliefs about mu.
MAIN_STATES = "last_state"
STATE_GROUPS = {"log-uniform": "last_state_log_uniform", "held": "last_state_mu_held"}
PROCESS_NOISE, CONSTANT_DATA = "process_noise", "constant_data"
_NOISE_AXES = {
    "growth_before": ("kind",),
    "recruitment": ("year", "region"),
    "boundary_krill": ("year", "boundaries"),
    "shared_growth": ("year", "kind"),
    "own_growth": ("block", "counted"),
}
# Files of version 2 do not list the arrays of their last states, which were always these.
_IN_VERSION_2 = ("alpha", "rpeak", "speak", "phi", "jphi", "krill_alpha", *STATE_AXES)
_KEPT_BITS = np.uint32(0xFFFFFF00)  # five significant figures, which packs a quarter smaller
_PACKED = {"dtype": "float32", "zlib": True, "complevel": 6, "shuffle": True}


@cache
def bundled_posterior(name: str) -> Posterior:
    """The posterior that comes with the package under this name, read once."""
    return load_posterior(name)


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


def yearly_states(scenario: Scenario, abundance: Array, krill_t: Array) -> xr.Dataset:
    """Each draw's adults and krill after each year's first step, as a group of the file."""
    variables = {
        "abundance": (("chain", "draw", "year", "stock"), abundance),
        "krill_t": (("chain", "draw", "year", "ssmu"), krill_t),
    }
    labels = {
        "year": list(scenario.years),
        "stock": list(scenario.stock_labels),
        "ssmu": np.arange(scenario.n_ssmus) + 1,
    }
    return packed(numbered(xr.Dataset(variables, labels)))


def process_noise_group(normals: Normals) -> xr.Dataset:
    """The standard normals behind each draw's process noise [chain, draw, ...], as a group."""
    arrays = {"growth_before": normals.growth_before, **normals.yearly._asdict()}
    variables = {name: (("chain", "draw", *_NOISE_AXES[name]), z) for name, z in arrays.items()}
    return packed(numbered(xr.Dataset(variables)))


def catches_group(catch_t: np.ndarray) -> xr.Dataset:
    """The recorded catches [step, ssmu], as a group of the file."""
    return xr.Dataset({"catch_t": (("step", "ssmu"), catch_t)})


def state_space_facts(space: StateSpace, arrays: Sequence[str], **more: object) -> str:
    """What the file must say of the fit, beside its scenarios. `arrays` name a last state's."""
    sds = {name: np.asarray(sd).tolist() for name, sd in space.process_sds._asdict().items()}
    facts = {"counted": space.sharing.counted, "chance": sds, "arrays": arrays, "by_region": True}
    return json.dumps(facts | {"placebo_years": space.history.placebo_years} | more)


def mu_priors_of(posterior: Posterior) -> list[str]:
    """The priors of mu that a fit with unknown movement has draws under, the main one first."""
    return json.loads(posterior.facts["state_space"]).get("mu_priors", ["uniform", "log-uniform"])


def hypothesis_of(posterior: Posterior) -> tuple[str, str]:
    """The name of the hypothesis that it was fitted under, and what that assumes, if it says."""
    assumes = json.loads(posterior.facts["state_space"]).get("assumes", "")
    return REFERENCE if posterior.name == PRESENT else posterior.name, assumes


def hypothesis_name(posterior: Posterior | None) -> str:
    """That name, for a fit to today's data; and blank for anything else."""
    return hypothesis_of(posterior)[0] if posterior is not None and posterior.has_states else ""


def present_model(posterior: Posterior, group_name: str = MAIN_STATES) -> Present:
    """The model with a member for each of the last states in one group of the posterior."""
    try:
        facts = json.loads(posterior.facts["state_space"])
        scenario, *still = scenarios_from_text(posterior.facts["scenarios"])
        group = posterior.data[group_name]
        _check_sizes(group.sizes, scenario)
        order = evenly_ordered(group.sizes["chain"] * group.sizes["draw"])
        states = {}
        for name in facts.get("arrays", (*_IN_VERSION_2, "mu") if still else _IN_VERSION_2):
            by_chain = group[name].transpose("chain", "draw", *AXES[name]).to_numpy()
            states[name] = np.concatenate(by_chain, dtype=float)
        of_colonies = {
            name.removeprefix("colony "): sd
            for name, sd, _ in facts["sds"]
            if name.startswith("colony ")
        }
        model = Present(
            scenario,
            still[0] if still else None,
            label=posterior.label,
            caveats=tuple(posterior.warnings),
            defaults=Defaults(
                fishes_as_recently=has_recent_shares(scenario),
                limits_in_tonnes=True,
                advice_by_season=True,
                has_natural_krill_risk=True,
            ),
            colony_sds=ColonySds(**of_colonies),
            last_states=states,
            sharing=Sharing.of(scenario, facts["counted"], facts.get("by_region", False)),
            process_sds=ProcessSds(**{name: np.array(x) for name, x in facts["chance"].items()}),
        )
    except (KeyError, ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"The posterior {posterior.name} is not whole: its last states are missing or damaged. "
            "Use the file as `kpfm update` wrote it."
        ) from error
    return model.with_members(order[:MAX_DRAWS])


def fitted_past(posterior: Posterior, history: History) -> tuple[History, Forcing]:
    """The history with the fit's catches, and the process noise of the posterior's first draw."""
    groups, history = posterior.data.children, replace(history, softness=THRESHOLD_SOFTNESS)
    if PROCESS_NOISE not in groups:
        text = (
            f"The posterior {posterior.name} holds neither the recorded catches nor the process "
            "noise of its years, so `history` runs the draw's parameters without them, and is not "
            "the fitted path. Projections start from the fitted last state all the same. A fit of "
            "your own, from `update`, holds both."
        )
        notify(Notice(text, Kind.HISTORY, posterior.name))
        return history, NO_FORCING
    if CONSTANT_DATA in groups:
        history = replace(
            history,
            catch_t=groups[CONSTANT_DATA]["catch_t"].to_numpy(),
            placebo_years=json.loads(posterior.facts["state_space"]).get("placebo_years", 0),
        )
    model = present_model(posterior)
    normals = {
        name: groups[PROCESS_NOISE][name].to_numpy()[0, 0].astype(float) for name in _NOISE_AXES
    }
    before, skipped = normals.pop("growth_before"), years_skipped(model.layout.n_years)
    noise, _ = past_noise(
        model.sharing, model.process_sds, before, YearlyNormals(**normals), skipped
    )
    return history, Forcing(*(None if x is None else np.asarray(x) for x in noise))


def _check_sizes(sizes: Mapping[Hashable, int], scenario: Scenario) -> None:
    expected = {
        "stock": len(scenario.stocks),
        "ssmu": scenario.n_ssmus,
        "area": len(scenario.areas),
        "season": len(scenario.seasons),
    }
    if any(sizes[axis] != size for axis, size in expected.items()):
        raise ValueError("the last states are not those of this scenario")
