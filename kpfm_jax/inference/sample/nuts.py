"""One chain of NumPyro's NUTS, in the variables of a `Transport`, with jumps between modes."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import ParamInfo

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.core.runtime import jit_gradient
from kpfm_jax.inference.bayes import energy, energy_and_gradient
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core
from kpfm_jax.inference.sample.transport import Transport, forward_all

MAX_TREE_DEPTH = 8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainJob:
    """All that decides a chain, but for its number."""

    core: Core
    assumptions: PriorsAndErrors
    transport: Transport
    target_accept: float

    def potential(self, normal: Array) -> Array:
        """Minus the log posterior density of the transport's variables."""
        coordinates, log_jacobian = self.transport.forward(normal)
        return energy(coordinates, self.core, self.assumptions) - log_jacobian


class _Place(NamedTuple):
    """A point in the transport's variables, with the posterior's energy at its coordinates."""

    normal: np.ndarray
    potential: float
    slope: np.ndarray  # of the energy, on the coordinates


def run_chain(job: ChainJob, task: tuple[int, int, int, int]) -> Arrays:
    """The draws and statistics of one chain. `task` is the seed, chain, warm-up and draws."""
    seed, chain, warmup, draws = task
    job, generator = jax.device_put(job), np.random.default_rng([seed, chain])
    # Each chain starts from a dispersed point of its own, drawn closer in if the model fails there.
    starts = np.outer([2, 1, 0.5, 0], generator.uniform(-1, 1, len(job.core.unknowns)))
    for start in starts:
        if np.isfinite((place := _at(job, start)).potential):
            break
    state = _begin(job, jax.random.fold_in(jax.random.key(seed), chain), place, warmup)
    kept = []
    for _ in range(warmup + draws):
        state, record = _jump_and_move(job, state, place, warmup, generator)
        kept.append(jax.device_get(record))
    return {name: np.array([record[name] for record in kept[warmup:]]) for name in kept[0]}


def compile_chain(job: ChainJob, warmup: int) -> None:
    """Compile what `run_chain` needs, by making one transition."""
    job = jax.device_put(job)
    place = _at(job, np.zeros(len(job.core.unknowns)))
    state = _begin(job, jax.random.key(0), place, warmup)
    _jump_and_move(job, state, place, warmup, np.random.default_rng(0))


def _at(job: ChainJob, normal: np.ndarray) -> _Place:
    coordinates, log_jacobian = map(np.asarray, forward_all(job.transport, normal[None]))
    value, slope = map(np.asarray, energy_and_gradient(coordinates[0], job.core, job.assumptions))
    is_finite = np.isfinite(value) and np.isfinite(slope).all()
    return _Place(normal, float(value - log_jacobian[0]) if is_finite else np.inf, slope)


def _jump_and_move(
    job: ChainJob, state: HMCState, any_place: _Place, warmup: int, generator: np.random.Generator
) -> tuple[HMCState, dict[str, Array]]:
    """These are compiled apart: as one loop, they would take twice as long to compile."""
    place, has_jumped = any_place, False
    if count := len(job.transport.surveyed):
        luck = generator.standard_normal(count), generator.exponential(size=count)
        normal, accepted = map(np.asarray, _jumps(job, state.z, state.potential_energy, *luck))
        if accepted.any():
            place = _at(job, normal)
            has_jumped = bool(np.isfinite(place.potential))
    return _transition(job, state, place, has_jumped, warmup)


@jit_gradient
def _jumps(
    job: ChainJob, normal: Array, potential: Array, proposals: Array, allowances: Array
) -> tuple[Array, Array]:
    """Along each surveyed path in turn, a Metropolis-Hastings jump to a standard normal draw.

    NUTS alone would seldom cross the valley between a ridge's two modes. Gives the last point, and
    which jumps were accepted. The `allowances` are exponential draws.
    """

    def jump(now: tuple[Array, Array], tried: tuple[Array, ...]) -> tuple[PyTree, Array]:
        (normal, potential), (position, new, allowance) = now, tried
        moved = jnp.asarray(normal).at[position].set(new)
        value = job.potential(moved)
        accepted = value - potential - (new**2 - normal[position] ** 2) / 2 < allowance
        return jax.tree.map(partial(jnp.where, accepted), (moved, value), now), accepted

    tries = job.transport.surveyed, proposals, allowances
    (normal, _), accepted = jax.lax.scan(jump, (normal, potential), tries)
    return normal, accepted


def _as_numpyro_has_it(job: ChainJob, place: _Place) -> ParamInfo:
    """Given the gradient, NumPyro need not compile the model a second time."""
    _, pull_back = jax.vjp(job.transport.forward, place.normal)
    return ParamInfo(place.normal, place.potential, pull_back((place.slope, -1.0))[0])


def _kernel(job: ChainJob, key: Array, first: ParamInfo, warmup: int) -> tuple[NUTS, HMCState]:
    kernel = NUTS(
        potential_fn=job.potential,
        step_size=0.2,
        # The transport has already set the scales, from more evaluations than a warm-up has.
        adapt_mass_matrix=False,
        target_accept_prob=job.target_accept,
        max_tree_depth=MAX_TREE_DEPTH,
    )
    return kernel, kernel.init(key, warmup, first, (), {})


def _strongly_typed(state: HMCState) -> HMCState:
    """A Python number in the first state would have the second transition compiled again."""
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), state)


@partial(jit_gradient, static_argnames="warmup")
def _begin(job: ChainJob, key: Array, place: _Place, warmup: int) -> HMCState:
    return _strongly_typed(_kernel(job, key, _as_numpyro_has_it(job, place), warmup)[1])


@partial(jit_gradient, static_argnames="warmup")
def _transition(
    job: ChainJob, state: HMCState, place: _Place, has_jumped: bool, warmup: int
) -> tuple[HMCState, dict[str, Array]]:
    """One transition, from `place` if the chain has jumped there, and what is kept of it."""
    before = ParamInfo(state.z, state.potential_energy, state.z_grad)
    now = jax.tree.map(partial(jnp.where, has_jumped), _as_numpyro_has_it(job, place), before)
    kernel, _ = _kernel(job, state.rng_key, now, warmup)
    state = kernel.sample(state._replace(**now._asdict()), (), {})
    coordinates, log_jacobian = job.transport.forward(state.z)
    return _strongly_typed(state), {
        "coordinates": coordinates,
        "diverging": state.diverging,
        "energy": state.energy,
        "lp": -state.potential_energy - log_jacobian,
        "n_steps": state.num_steps,
        "acceptance_rate": state.accept_prob,
        "step_size": state.adapt_state.step_size,
    }
