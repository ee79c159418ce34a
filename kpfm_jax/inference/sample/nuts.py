"""One chain of NumPyro's NUTS, in the variables of a `Transport`, with jumps between modes."""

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
from kpfm_jax.core.runtime import jit_one_run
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


def run_chain(job: ChainJob, task: tuple[int, int, int, int]) -> Arrays:
    """The draws and statistics of one chain. `task` is the seed, chain, warm-up and draws."""
    seed, chain, warmup, draws = task
    job, generator = jax.device_put(job), np.random.default_rng([seed, chain])
    # Each chain starts from a dispersed point of its own, drawn closer in if the model fails there.
    starts = np.outer([2, 1, 0.5, 0], generator.uniform(-1, 1, len(job.core.unknowns)))
    for start in starts:
        point = np.asarray(forward_all(job.transport, start[None])[0])[0]
        value, slope = energy_and_gradient(point, job.core, job.assumptions)
        if np.isfinite(value) and np.isfinite(slope).all():
            break
    key = jax.random.fold_in(jax.random.key(seed), chain)
    return jax.device_get(_chain(job, key, start, value, slope, warmup + draws, warmup, draws))


def compile_chain(job: ChainJob, warmup: int, draws: int) -> None:
    """Compile what `run_chain` needs, by running it for no transitions."""
    job, start = jax.device_put(job), np.zeros(len(job.core.unknowns))
    value, slope = energy_and_gradient(start, job.core, job.assumptions)
    _chain(job, jax.random.key(0), start, value, slope, 0, warmup, draws)


@partial(jit_one_run, static_argnames=("warmup", "draws"))
def _chain(
    job: ChainJob,
    key: Array,
    start: Array,
    value: Array,
    slope: Array,
    transitions: int,
    warmup: int,
    draws: int,
) -> dict[str, Array]:
    kernel = NUTS(
        potential_fn=job.potential,
        step_size=0.2,
        # The transport has already set the scales, from more evaluations than a warm-up has.
        adapt_mass_matrix=False,
        target_accept_prob=job.target_accept,
        max_tree_depth=MAX_TREE_DEPTH,
    )
    # Given the first gradient, NumPyro need not compile the model a second time.
    (_, log_jacobian), pull_back = jax.vjp(job.transport.forward, start)
    first = ParamInfo(start, value - log_jacobian, pull_back((slope, -1.0))[0])

    def transition(index: Array, carried: tuple[HMCState, PyTree]) -> tuple[HMCState, PyTree]:
        state, kept = carried
        state = kernel.sample(_jumps(job, state), (), {})
        row = jnp.maximum(index - warmup, 0)  # the first draw overwrites the warm-up
        return state, jax.tree.map(lambda old, new: old.at[row].set(new), kept, _record(job, state))

    state = kernel.init(key, warmup, first, (), {})
    shapes = jax.eval_shape(_record, job, state)
    empty = jax.tree.map(lambda x: jnp.zeros((draws, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, transitions, transition, (state, empty))[1]


def _record(job: ChainJob, state: HMCState) -> dict[str, Array]:
    coordinates, log_jacobian = job.transport.forward(state.z)
    return {
        "coordinates": coordinates,
        "diverging": state.diverging,
        "energy": state.energy,
        "lp": -state.potential_energy - log_jacobian,
        "n_steps": state.num_steps,
        "acceptance_rate": state.accept_prob,
        "step_size": state.adapt_state.step_size,
    }


def _jumps(job: ChainJob, state: HMCState) -> HMCState:
    """Along each surveyed path in turn, a Metropolis-Hastings jump to a standard normal draw.

    NUTS alone would seldom cross the valley between a ridge's two modes.
    """

    def jump(state: HMCState, position: Array) -> tuple[HMCState, None]:
        key, for_place, for_verdict = jax.random.split(state.rng_key, 3)
        old, new = state.z[position], jax.random.normal(for_place)
        z = state.z.at[position].set(new)
        value, slope = jax.value_and_grad(job.potential)(z)
        log_odds = state.potential_energy - value + (new**2 - old**2) / 2
        accepted = jnp.log(jax.random.uniform(for_verdict)) < log_odds
        moved = state._replace(z=z, potential_energy=value, z_grad=slope)
        accepted &= jnp.isfinite(slope).all()
        return jax.lax.cond(accepted, lambda: moved, lambda: state)._replace(rng_key=key), None

    positions = job.transport.surveyed
    return jax.lax.scan(jump, state, positions)[0] if len(positions) else state
