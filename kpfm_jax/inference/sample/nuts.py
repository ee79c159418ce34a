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
    # Nothing here waits for a result, so the next call is ready as soon as this one ends.
    for turn in range(warmup + draws):
        state, record = _transition(job, _after_jumps(job, state, generator), warmup)
        kept += [(state.z, record)] * (turn >= warmup)
    rows = []
    for normal, record in kept:
        coordinates, log_jacobian, _ = map(np.asarray, _mapped(job.transport, normal, start))
        row = {name: np.array(value) for name, value in record.items()}
        rows.append(row | {"coordinates": coordinates, "lp": row["lp"] - log_jacobian})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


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


def _at(job: ChainJob, normal: Array) -> ParamInfo:
    """Given the potential and its gradient, NumPyro need not compile the model a second time."""
    coordinates, log_jacobian, _ = _mapped(job.transport, normal, normal)
    value, slope = energy_and_gradient(coordinates, job.core, job.assumptions)
    return _place(normal, value, log_jacobian, _mapped(job.transport, normal, slope)[2])


@jit_seldom
def _place(normal: Array, value: Array, log_jacobian: Array, gradient: Array) -> ParamInfo:
    is_finite = jnp.isfinite(value - log_jacobian) & jnp.isfinite(gradient).all()
    return ParamInfo(normal, jnp.where(is_finite, value - log_jacobian, jnp.inf), gradient)


@jit_seldom
def _landed(before: ParamInfo, after: ParamInfo, accepted: Array) -> ParamInfo:
    has_jumped = accepted.any() & jnp.isfinite(after.potential_energy)
    return jax.tree.map(partial(jnp.where, has_jumped), after, before)


def _after_jumps(job: ChainJob, state: HMCState, generator: np.random.Generator) -> HMCState:
    """Jumps are compiled apart from NUTS: as one loop, they would take twice as long to compile."""
    if not (count := len(job.transport.surveyed)):
        return state
    luck = generator.standard_normal(count), generator.exponential(size=count)
    normal, accepted = _jumps(job, state.z, state.potential_energy, *luck)
    before = ParamInfo(state.z, state.potential_energy, state.z_grad)
    return state._replace(**_landed(before, _at(job, normal), accepted)._asdict())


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
