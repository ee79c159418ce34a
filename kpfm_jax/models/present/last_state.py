"""All that a projection needs of one draw's history, as named arrays that a file can hold.

They take the place of the history itself, and so of the recorded catches. An array that is named
after one of KPFM's parameters is that draw's value of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.dynamics import Feeding, ProjectionStart, Truth
from kpfm_jax.models.kpfm.cohort_queue import newborn_slots
from kpfm_jax.models.kpfm.dynamics import Ending, ending_of, start_after
from kpfm_jax.models.kpfm.history import HistoryRun
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.predictor import EFFECT, MU, with_movement
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.present.assumptions import ProcessSds
from kpfm_jax.models.present.parameters import with_krill_decline
from kpfm_jax.models.present.state_space import KRILL_DECLINE, Draw, StateSpace

# The axes of the arrays that every last state has.
STATE_AXES = {
    "krill": ("area",),
    "predators": ("stock",),
    "spawners": ("spawning_season", "years_to_spawn", "ssmu"),
    "young": ("breeding_season", "years_to_wait", "stock"),
    "shared_growth": ("kind",),
    "success": ("step", "stock"),
    "surveyed_biomass_t": ("survey", "ssmu"),
    "demand_t": ("ssmu",),
    "counted_predators": ("stock",),
    "mean_krill": ("ssmu",),
    "feeding_t": ("krill_or_demand", "step", "ssmu"),
}
# And of all that it may have.
AXES = {
    **{name: declared.axes for name, declared in DECLARED.items()},
    "mu": (),
    KRILL_DECLINE.name: (),
    "weight_multiplier": ("area",),
    "stock_scale": ("stock",),
    "size_multiplier": ("stock",),
    **STATE_AXES,
}
_OPTIONAL_IN_A_STATE = ("weight_multiplier", "stock_scale", "size_multiplier")


def last_state(space: StateSpace, draw: Draw, run: HistoryRun) -> dict[str, Array]:
    """The named arrays of this draw, whose history was this run."""
    structure = space.history.structure
    state, truth, krill_before = ending_of(structure, run)
    spawners = jnp.array([*state.spawners.values()])
    young = jnp.array([*state.young.values()])
    # The queue's places beyond a stock's own age are never read, and zeros take no room.
    slots = newborn_slots(structure.recruitment_ages)
    is_in_use = jnp.cumsum(slots[::-1], axis=0)[::-1] > 0
    arrays = space.estimated(draw) | {
        "krill": state.krill,
        "predators": state.predators,
        "spawners": spawners.reshape(len(spawners), structure.krill_age, structure.n_ssmus),
        "young": is_in_use * young.reshape(len(young), *slots.shape),
        "shared_growth": space.process_noise(draw.normals)[1],
        "success": truth.success,
        "surveyed_biomass_t": truth.biomass_t,
        "demand_t": truth.demand_t,
        "counted_predators": truth.predators,
        "mean_krill": krill_before,
        "feeding_t": jnp.array(truth.feeding),
    }
    if space.still is not None:
        arrays["mu"] = space.value_of(MU, draw)
    if KRILL_DECLINE in space.shared:
        arrays[KRILL_DECLINE.name] = space.value_of(KRILL_DECLINE, draw)
    for name in _OPTIONAL_IN_A_STATE:
        if getattr(state, name) is not None:
            arrays[name] = getattr(state, name)
    return arrays


def parameters_at(
    base: Parameters, still: Parameters | None, arrays: Mapping[str, Array]
) -> Parameters:
    """The parameters of the draw that has these named arrays."""
    given = base if still is None else with_movement(base, still, arrays["mu"])
    if KRILL_DECLINE.name in arrays:
        given = with_krill_decline(given, arrays[KRILL_DECLINE.name])
    estimated = {name: values for name, values in arrays.items() if name in DECLARED}
    if EFFECT in estimated:
        # Drivers that were added after the fit follow its own.
        fitted = estimated[EFFECT]
        estimated[EFFECT] = jnp.concatenate([fitted, base.effect[len(fitted) :]])
    return given._replace(**estimated)


class CarriedNoise(NamedTuple):
    """What a projection needs, to carry on the process noise of the history."""

    sds: ProcessSds
    shared_growth: Float[Array, "kind *#trial"]  # in the history's last year
    whole: Float[Array, "part ssmu *#trial"]  # 1 for the SSMU that a part is of


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AfterLastState:
    """Projections that start from a draw's stored last state, whatever the parameters."""

    arrays: dict[str, Array]
    process_sds: ProcessSds
    structure: Structure = field(metadata={"static": True})

    def start(self, given: Parameters, partition: Partition) -> ProjectionStart:
        """The start under these parameters, with SSMUs split as the `partition` says."""
        start = start_after(self.structure, partition, given, self._ending())
        noise = CarriedNoise(self.process_sds, self.arrays["shared_growth"], partition.membership.T)
        return start._replace(process_noise=noise)

    def _ending(self) -> Ending:
        arrays, structure = self.arrays, self.structure
        spawning_seasons = np.flatnonzero(structure.krill_recruit_in).tolist()
        breeding_seasons = np.flatnonzero(structure.predators_breed_in).tolist()
        state = State(
            krill=arrays["krill"],
            predators=arrays["predators"],
            success=arrays["success"][-1],
            spawners=dict(zip(spawning_seasons, arrays["spawners"], strict=True)),
            young=dict(zip(breeding_seasons, map(tuple, arrays["young"]), strict=True)),
            **{name: arrays.get(name) for name in _OPTIONAL_IN_A_STATE},
        )
        truth = Truth(
            biomass_t=arrays["surveyed_biomass_t"],
            demand_t=arrays["demand_t"],
            predators=arrays["counted_predators"],
            success=arrays["success"],
            feeding=Feeding(*arrays["feeding_t"]),
        )
        return Ending(state, truth, arrays["mean_krill"])
