"""The fitted state-space model as an `OperatingModel`, projected from each draw's last state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import weighted_sum
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.models.dynamics import ProjectionStart
from kpfm_jax.models.kpfm.dynamics import KpfmDynamics, Outside
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.step import State
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.present.chance import (
    ChanceSizes,
    Sharing,
    YearlyNormals,
    chance_from,
    shared_growth,
)
from kpfm_jax.models.present.last_state import parameters_at, start_from

BATCH = 128  # members


class Carried(NamedTuple):
    """What a projection needs, to carry on the history's chance."""

    sizes: ChanceSizes
    shared_growth: Float[Array, "kind *#trial"]  # in the history's last year
    whole: Float[Array, "part ssmu *#trial"]  # 1 for the SSMU that a part is of


@dataclass(frozen=True)
class PresentDynamics(KpfmDynamics):
    """KPFM's step, with the history's chance in place of the paper's."""

    sharing: Sharing = field(kw_only=True)

    def begin(
        self, start: ProjectionStart, trial_draws: TrialDraws, steps: int, growth: Array | None
    ) -> tuple[State, Outside]:
        (sizes, before, whole), seasons = start.constants.chance, self.structure.n_seasons
        trials, switch = len(trial_draws.trials), trial_draws.chance.switch
        normals = YearlyNormals(
            *(
                trial_draws.normal(Stream.PRESENT, source, rows * each).reshape(rows, each, trials)
                for source, (rows, each) in enumerate(self.sharing.shapes(steps // seasons))
            )
        )
        sizes = sizes._replace(
            recruitment_sd=switch * sizes.recruitment_sd, boundary_sd=switch * sizes.boundary_sd
        )
        shared = shared_growth(sizes, normals.shared_growth, before)
        chance = chance_from(self.sharing, sizes, normals, shared)
        recruitment = jax.vmap(weighted_sum, (None, 0))(whole, chance.recruitment)
        recruitment, boundary, unexplained = (
            jnp.repeat(yearly, seasons, axis=0)
            for yearly in (recruitment, chance.boundary_krill, chance.unexplained)
        )
        is_first = (np.arange(steps) % seasons == 0)[:, None, None]
        state, _ = super().begin(start, trial_draws, steps, growth)
        return state, Outside(recruitment, boundary, growth, jnp.where(is_first, unexplained, 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Present(Kpfm):
    """A member for each draw. Its `opposite_corner`, if movement was unknown, has none."""

    last_states: Mapping[str, np.ndarray]  # [member, ...]
    sharing: Sharing
    sizes: ChanceSizes

    @property
    def size(self) -> int:
        return len(self.last_states["krill"])

    @property
    def movement(self) -> np.ndarray | None:
        return self.last_states.get("mu")

    def with_members(self, chosen: np.ndarray) -> Self:
        return replace(self, last_states={k: v[chosen] for k, v in self.last_states.items()})

    def with_noise(self, stated: Mapping[str, float]) -> Self:
        own = {name: size for name, size in stated.items() if name in ChanceSizes._fields}
        return replace(self, sizes=self.sizes._replace(**own))

    def _of(
        self, member: int | np.ndarray
    ) -> tuple[Parameters, Parameters | None, dict[str, Array]]:
        still = self.opposite_corner.parameters if self.opposite_corner else None
        last = {name: values[member] for name, values in self.last_states.items()}
        return self.layout.parameters, still, last

    def parameters(self, member: int = 0) -> Parameters:
        return parameters_at(*self._of(member))

    @property
    def dynamics(self) -> PresentDynamics:
        return PresentDynamics(self.structure, sharing=self.sharing)

    def projection_start(self, member: int, partition: Partition) -> ProjectionStart:
        starts = self.projection_starts(range(member, member + 1), partition)
        return jax.tree.map(itemgetter(0), starts)

    def projection_starts(self, members: range, partition: Partition) -> ProjectionStart:
        # Whole batches, so that any number of members takes one compilation.
        base, still, last = self._of(np.resize(members, BATCH * -(-len(members) // BATCH)))
        starts = _starts_from(self.structure, partition, self.sizes, base, still, last)
        return jax.tree.map(lambda values: np.asarray(values)[: len(members)], starts)


@partial(jit_seldom, static_argnums=(0, 1))
def _starts_from(
    structure: Structure,
    partition: Partition,
    sizes: ChanceSizes,
    base: Parameters,
    still: Parameters | None,
    last_states: Mapping[str, Array],
) -> ProjectionStart:
    def of_one(last: Mapping[str, Array]) -> ProjectionStart:
        start = start_from(structure, partition, base, still, last)
        carried = Carried(sizes, last["shared_growth"], partition.membership.T)
        return start._replace(constants=start.constants._replace(chance=carried))

    return jax.vmap(of_one)(last_states)
