"""The fitted state-space model as an `OperatingModel`, projected from each draw's last state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import Self

import jax
import numpy as np

from kpfm_jax.core.arithmetic import weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.models.dynamics import ProjectionStart
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.kpfm.dynamics import KpfmDynamics
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.present.assumptions import ProcessSds
from kpfm_jax.models.present.last_state import AfterLastState, parameters_at
from kpfm_jax.models.present.process_noise import Sharing, YearlyNormals, as_forcing, shared_growth

BATCH = 128  # members


@dataclass(frozen=True)
class PresentDynamics(KpfmDynamics):
    """KPFM's step, with the process noise of the fitted history in place of the paper's."""

    sharing: Sharing = field(kw_only=True)

    def process_noise(self, start: ProjectionStart, trial_draws: TrialDraws, steps: int) -> Forcing:
        sds, growth_before, whole = start.process_noise
        trials, switch = len(trial_draws.trials), trial_draws.chance.switch
        shapes = self.sharing.shapes(steps // self.structure.n_seasons)
        normals = YearlyNormals(
            *(
                trial_draws.normal(Stream.PRESENT, source, rows * each).reshape(rows, each, trials)
                for source, (rows, each) in enumerate(shapes)
            )
        )
        # A deterministic run has multipliers of 1, which the lognormal's offset would spoil.
        sds = sds._replace(
            recruitment_sd=switch * sds.recruitment_sd, boundary_sd=switch * sds.boundary_sd
        )
        shared = shared_growth(sds, normals.shared_growth, growth_before)
        noise = as_forcing(self.sharing, sds, normals, shared)
        if len(whole) == len(self.sharing.regions):
            return noise
        assert noise.krill_recruitment is not None
        by_part = jax.vmap(weighted_sum, (None, 0))(whole, noise.krill_recruitment)
        return noise._replace(krill_recruitment=by_part)


@dataclass(frozen=True, eq=False, kw_only=True)
class Present(Kpfm):
    """KPFM as fitted to today, with one set of parameters and one last state for each draw.

    If krill movement was unknown, `opposite_corner` is the scenario with none.
    """

    last_states: Mapping[str, np.ndarray]  # [member, ...]
    sharing: Sharing
    process_sds: ProcessSds

    @property
    def size(self) -> int:
        return len(self.last_states["krill"])

    @property
    def movement(self) -> np.ndarray | None:
        return self.last_states.get("mu")

    @property
    def structure(self) -> Structure:
        own, states = self.layout.structure, self.last_states
        depletes = own.local_depletion or "local_depletion" in states
        return replace(own, local_depletion=depletes, growth_lasts="stock_scale" in states)

    def with_members(self, chosen: np.ndarray) -> Self:
        return replace(self, last_states=self._arrays_of(chosen))

    def with_noise(self, stated: Mapping[str, float]) -> Self:
        own = {name: sd for name, sd in stated.items() if name in ProcessSds._fields}
        return replace(self, process_sds=self.process_sds._replace(**own))

    def parameters(self, member: int = 0) -> Parameters:
        return parameters_at(self.layout.parameters, self._still, self._arrays_of(member))

    def origin(self, member: int = 0, structure: Structure | None = None) -> AfterLastState:
        return AfterLastState(
            self._arrays_of(member), self.process_sds, structure or self.structure
        )

    @property
    def dynamics(self) -> PresentDynamics:
        return PresentDynamics(self.structure, sharing=self.sharing)

    def projection_start(self, member: int, partition: Partition) -> ProjectionStart:
        starts = self.projection_starts(range(member, member + 1), partition)
        return jax.tree.map(itemgetter(0), starts)

    def projection_starts(self, members: range, partition: Partition) -> ProjectionStart:
        # Whole batches, so that any number of members takes one compilation.
        padded = np.resize(members, BATCH * -(-len(members) // BATCH))
        origins = AfterLastState(self._arrays_of(padded), self.process_sds, self.structure)
        starts = _starts_from(partition, self.layout.parameters, self._still, origins)
        return jax.tree.map(lambda values: np.asarray(values)[: len(members)], starts)

    @property
    def _still(self) -> Parameters | None:
        return self.opposite_corner.parameters if self.opposite_corner else None

    def _arrays_of(self, members: int | np.ndarray) -> dict:
        return {name: values[members] for name, values in self.last_states.items()}


@partial(jit_seldom, static_argnums=0)
def _starts_from(
    partition: Partition, base: Parameters, still: Parameters | None, origins: AfterLastState
) -> ProjectionStart:
    """The start of each member, whose arrays lie on the first axis of those of `origins`."""

    def of_one(arrays: dict[str, Array]) -> ProjectionStart:
        return replace(origins, arrays=arrays).start(parameters_at(base, still, arrays), partition)

    return jax.vmap(of_one)(origins.arrays)
