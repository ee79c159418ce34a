"""The chain runner of every posterior: NumPyro's No-U-Turn Sampler (NUTS), in resumable segments.

It is given a target, which is the negative log density of a *point*, and a preconditioner. The
chains move among *positions*, which the preconditioner maps to points so that the positions are
roughly standard normal. The map's Jacobian is counted, so it changes the speed and not the result.

All chains advance together, a segment at a time. Each segment of each chain is a chunk of the
engine, so it is stored as it finishes, and can run on a cluster.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float, Integer
from numpyro.infer.hmc_util import build_tree, euclidean_kinetic_energy, velocity_verlet

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.runtime import jit_gradient, jit_seldom, side_by_side

LONGEST_SEGMENT = 250  # transitions
MAX_TREE_DEPTH = 8
# Each stage of a warm-up: its share of the transitions, and how fast the step size adapts.
WARMUP_STAGES = ((0.1, 0.2), (0.2, 0.08), (0.3, 0.04), (0.4, 0.02))
SHORTEST_STAGE = 3  # transitions


class Preconditioner(Protocol):
    """A pytree that maps roughly standard normal positions to the target's points."""

    @property
    def surveyed(self) -> Integer[Array, "path"]:
        """The elements of a position that may have several modes, between which a chain jumps."""

    def forward(self, position: Array, /) -> tuple[Array, Number]:
        """The point, and the log of the map's Jacobian up to a constant."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainJob:
    """What all chains share."""

    target: Partial  # the negative log density of a point, with its data bound to it
    preconditioner: Preconditioner
    stored_as: str = field(default="float64", metadata={"static": True})  # the points' precision

    def potential(self, position: Array) -> Array:
        """The negative log density of a position, which NUTS takes as its potential energy."""
        point, log_jacobian = self.preconditioner.forward(position)
        return self.target(point) - log_jacobian


class Adaptation(NamedTuple):
    """How the step size is tuned in a stage of the warm-up."""

    target_accept: float
    rate: float


class Segment(NamedTuple):
    """Some transitions of one chain."""

    seed: tuple[int, ...]
    position: np.ndarray
    step_size: float
    transitions: int
    adaptation: Adaptation | None  # None after the warm-up


class ChainState(NamedTuple):
    """Where a chain is, with the potential and its gradient there."""

    position: Array
    potential: Array
    gradient: Array


# From a stage's points [chain, transition, unknown]: a better map, and the chains' positions in it.
Refit = Callable[[np.ndarray], tuple[Preconditioner, np.ndarray] | None]


@dataclass
class ChainRunner:
    """Chains in progress. Each call goes on from where the last one left them."""

    job: ChainJob
    positions: Float[np.ndarray, "chain unknown"]
    step_size: float
    seed: int
    engine: Engine
    segments_run: int = 0

    def warm_up(
        self,
        transitions: int,
        target_accept: float,
        advance: Callable[[int], None],
        refit: Refit | None = None,
    ) -> None:
        """Tune the chains' one step size. Any `refit` follows each stage but the last."""
        for stage, (length, rate) in enumerate(_stages(transitions), start=1):
            found = self._run(length, Adaptation(target_accept, rate), advance)
            is_last = stage == len(WARMUP_STAGES)
            if refit is not None and not is_last and (better := refit(found["points"])):
                preconditioner, self.positions = better
                self.job = replace(self.job, preconditioner=preconditioner)

    def draw(self, transitions: int, advance: Callable[[int], None]) -> Arrays:
        """The next `points` and their statistics [chain, transition, ...], with ArviZ's names."""
        return self._run(transitions, None, advance)

    def _run(
        self, transitions: int, adaptation: Adaptation | None, advance: Callable[[int], None]
    ) -> Arrays:
        parts = []
        for done in range(0, transitions, LONGEST_SEGMENT):
            length = min(LONGEST_SEGMENT, transitions - done)
            tasks = []
            for chain, position in enumerate(self.positions):
                seed = (self.seed, 1, chain, self.segments_run)
                tasks.append(Segment(seed, position, self.step_size, length, adaptation))
            each = list(run_chunks(run_segment, self.job, tasks, self.engine, "Sampling"))
            found = {name: np.stack([chain[name] for chain in each]) for name in each[0]}
            self.positions = found.pop("last_position")
            self.segments_run += 1
            if adaptation is not None:
                later_step_sizes = found["step_size"][:, length // 2 :]
                self.step_size = float(np.exp(np.log(later_step_sizes).mean()))
            parts.append(found)
            advance(length)
        return end_to_end(parts)


def end_to_end(parts: list[Arrays]) -> Arrays:
    """Successive parts [chain, transition, ...] of the same chains, as one."""
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


def _stages(warmup: int) -> list[tuple[int, float]]:
    """The length and the rate of adaptation of each stage of a warm-up."""
    return [(max(SHORTEST_STAGE, round(share * warmup)), rate) for share, rate in WARMUP_STAGES]


def transitions_in(warmup: int) -> int:
    """How many transitions a warm-up makes, once its stages are rounded."""
    return sum(length for length, _ in _stages(warmup))


def run_segment(job: ChainJob, segment: Segment) -> Arrays:
    """The `points` and statistics of each transition, and the chain's `last_position`."""
    job, generator = jax.device_put(job), np.random.default_rng(segment.seed)
    # Chains start far apart. One that starts where the model gives no number is drawn closer in.
    for share in (1.0, 0.5, 0.25, 0.0):
        state = _state_at(job, share * segment.position)
        if np.isfinite(state.potential):
            break
    step_size, records = np.float64(segment.step_size), []
    # Nothing here waits for a result, so the next call is ready as soon as this one ends.
    for _ in range(segment.transitions):
        state = _after_jumps(job, state, generator)
        momentum, seed = generator.standard_normal(len(segment.position)), generator.integers(2**63)
        state, record = _transition(job, state, momentum, seed, step_size, MAX_TREE_DEPTH)
        records.append(record)
        if segment.adaptation is not None:
            step_size = _adapted(step_size, record["acceptance_rate"], segment.adaptation)
    found = {name: np.array([np.asarray(one[name]) for one in records]) for name in records[0]}
    return found | {"last_position": np.asarray(state.position)}


def compile_ahead(job: ChainJob, size: int) -> None:
    """Compile what chains of `size` unknowns need, while their preconditioner is being fitted."""
    job, zeros = jax.device_put(job), np.zeros(size)
    state = ChainState(zeros, np.zeros(()), zeros)
    side_by_side(
        partial(_state_at, job, zeros), partial(_jumped, job, state, np.random.default_rng(0))
    )


@jit_gradient
def _transition(
    job: ChainJob, state: ChainState, momentum: Array, seed: Array, step_size: Array, depth: int
) -> tuple[ChainState, dict[str, Array]]:
    """One transition of NUTS, of fewer than 2 ** `depth` leapfrog steps, and what is kept of it."""
    start, leapfrog = velocity_verlet(job.potential, euclidean_kinetic_energy)
    tree = build_tree(
        leapfrog,
        euclidean_kinetic_energy,
        start(state.position, momentum, state.potential, state.gradient),
        inverse_mass_matrix=jnp.ones_like(momentum),  # The preconditioner has set the scales.
        step_size=step_size,
        rng_key=jax.random.key(seed),
        max_tree_depth=(depth, MAX_TREE_DEPTH),
    )
    point, log_jacobian = job.preconditioner.forward(tree.z_proposal)
    return ChainState(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad), {
        "points": point.astype(job.stored_as),
        "diverging": tree.diverging,
        "energy": tree.z_proposal_energy,
        "lp": -tree.z_proposal_pe - log_jacobian,
        "n_steps": tree.num_proposals,
        "acceptance_rate": tree.sum_accept_probs / tree.num_proposals,
        "step_size": step_size,
    }


def _state_at(job: ChainJob, position: Array) -> ChainState:
    """The state at a position. Its potential is infinite if the model gives no number there.

    A model's gradient takes seconds to compile, so this uses the copy inside `_transition`. One
    leapfrog step of size zero goes nowhere, but works out the potential and its gradient. NUTS
    accepts that step whenever they are finite, since it is told that the potential was infinite.
    """
    zeros = np.zeros(len(position))
    unknown = ChainState(position, np.array(np.inf), zeros)
    return _transition(job, unknown, zeros, np.int64(0), np.float64(0), 1)[0]


@jit_seldom
def _adapted(step_size: Array, acceptance: Array, adaptation: Adaptation) -> Array:
    """Robbins and Monro's rule: a longer step after more acceptance than wanted, and the reverse.

    Near a target of 1 the acceptance has little room to vary, so the gap is standardised.
    """
    target, rate = adaptation
    return step_size * jnp.exp(rate * (acceptance - target) / jnp.sqrt(target * (1 - target)))


def _after_jumps(job: ChainJob, state: ChainState, generator: np.random.Generator) -> ChainState:
    """Jumps are compiled apart from NUTS: as one loop, they would take twice as long to compile."""
    if not len(job.preconditioner.surveyed):
        return state
    return _if_finite(_state_at(job, _jumped(job, state, generator)), otherwise=state)


@jit_seldom
def _if_finite(state: ChainState, otherwise: ChainState) -> ChainState:
    return jax.tree.map(partial(jnp.where, jnp.isfinite(state.potential)), state, otherwise)


def _jumped(job: ChainJob, state: ChainState, generator: np.random.Generator) -> Array:
    """The position after a Metropolis-Hastings jump along each surveyed path in turn.

    Each proposes a standard normal draw. NUTS alone would seldom cross from mode to mode.
    """
    paths = len(job.preconditioner.surveyed)
    proposals, log_uniforms = generator.standard_normal(paths), -generator.exponential(size=paths)
    return _try_jumps(job, state.position, state.potential, proposals, log_uniforms)


@jit_gradient
def _try_jumps(
    job: ChainJob, position: Array, potential: Array, proposals: Array, log_uniforms: Array
) -> Array:
    def jump(
        now: tuple[Array, Array], tried: tuple[Array, ...]
    ) -> tuple[tuple[Array, Array], None]:
        (position, potential), (element, proposal, log_uniform) = now, tried
        moved = jnp.asarray(position).at[element].set(proposal)
        moved_potential = job.potential(moved)
        log_proposal_ratio = (proposal**2 - position[element] ** 2) / 2
        accepted = log_uniform < potential - moved_potential + log_proposal_ratio
        return jax.tree.map(partial(jnp.where, accepted), (moved, moved_potential), now), None

    tries = job.preconditioner.surveyed, proposals, log_uniforms
    (position, _), _ = jax.lax.scan(jump, (position, potential), tries)
    return position
