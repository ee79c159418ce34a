"""One chain of NumPyro's NUTS, in the variables of a `Transport`, with jumps between modes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import ParamInfo

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.core.runtime import jit_gradient, jit_one_run, jit_seldom
from kpfm_jax.inference.bayes import energy, energy_and_gradient
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core
from kpfm_jax.inference.sample.transport import Transport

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


def run_chain(job: ChainJob, task: tuple[int, int, int, int]) -> Arrays:
    """The draws and statistics of one chain. `task` is the seed, chain, warm-up and draws."""
    seed, chain, warmup, draws = task
    job, generator = jax.device_put(job), np.random.default_rng([seed, chain])
    # Each chain starts from a dispersed point of its own, drawn closer in if the model fails there.
    starts = np.outer([2, 1, 0.5, 0], generator.uniform(-1, 1, len(job.core.unknowns)))
    for start in starts:
        if np.isfinite((place := _at(job, start)).potential_energy):
            break
    state = _begin(job, jax.random.fold_in(jax.random.key(seed), chain), place, warmup)
    kept = []
    for turn in range(warmup + draws):
        state, record = _transition(job, _after_jumps(job, state, generator), warmup)
        if turn >= warmup:
            coordinates, log_jacobian, _ = _mapped(job.transport, state.z, start)
            record = jax.device_get(record | {"coordinates": coordinates})
            kept.append(record | {"lp": record["lp"] - np.asarray(log_jacobian)})
    return {name: np.array([record[name] for record in kept]) for name in kept[0]}


def compilations(job: ChainJob, warmup: int) -> list[Callable[[], object]]:
    """Jobs that compile what `run_chain` needs, the longest first, to be run side by side."""
    job, zeros = jax.device_put(job), np.zeros(len(job.core.unknowns))
    state = _begin(job, jax.random.key(0), ParamInfo(zeros, np.zeros(()), zeros), warmup)
    return [
        partial(_transition, job, state, warmup),
        lambda: (_at(job, zeros), _after_jumps(job, state, np.random.default_rng(0))),
    ]


@jit_one_run
def _mapped(transport: Transport, normal: Array, slope: Array) -> tuple[Array, Array, Array]:
    """`forward`, and the potential's gradient if the energy has this `slope` at the coordinates."""
    (coordinates, log_jacobian), pull_back = jax.vjp(transport.forward, normal)
    return coordinates, log_jacobian, pull_back((slope, -1.0))[0]


def _at(job: ChainJob, normal: np.ndarray) -> ParamInfo:
    """Given the potential and its gradient, NumPyro need not compile the model a second time."""
    coordinates, log_jacobian, _ = _mapped(job.transport, normal, normal)
    value, slope = energy_and_gradient(coordinates, job.core, job.assumptions)
    gradient = np.asarray(_mapped(job.transport, normal, slope)[2])
    potential = np.asarray(value) - np.asarray(log_jacobian)
    is_finite = np.isfinite(potential) and np.isfinite(gradient).all()
    return ParamInfo(normal, np.where(is_finite, potential, np.inf), gradient)


def _after_jumps(job: ChainJob, state: HMCState, generator: np.random.Generator) -> HMCState:
    """Jumps are compiled apart from NUTS: as one loop, they would take twice as long to compile."""
    if not (count := len(job.transport.surveyed)):
        return state
    luck = generator.standard_normal(count), generator.exponential(size=count)
    normal, accepted = map(np.asarray, _jumps(job, state.z, state.potential_energy, *luck))
    if accepted.any() and np.isfinite((place := _at(job, normal)).potential_energy):
        return state._replace(**place._asdict())
    return state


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


@partial(jit_seldom, static_argnames="warmup")
def _begin(job: ChainJob, key: Array, first: ParamInfo, warmup: int) -> HMCState:
    return _strongly_typed(_kernel(job, key, first, warmup)[1])


@partial(jit_gradient, static_argnames="warmup")
def _transition(job: ChainJob, state: HMCState, warmup: int) -> tuple[HMCState, dict[str, Array]]:
    """One transition, and what is kept of it. `lp` is still that of the transport's variables."""
    now = ParamInfo(state.z, state.potential_energy, state.z_grad)
    state = _kernel(job, state.rng_key, now, warmup)[0].sample(state, (), {})
    return _strongly_typed(state), {
        "diverging": state.diverging,
        "energy": state.energy,
        "lp": -state.potential_energy,
        "n_steps": state.num_steps,
        "acceptance_rate": state.accept_prob,
        "step_size": state.adapt_state.step_size,
    }
