"""Long chains of NumPyro's NUTS, run in short stretches that are each stored as they finish.

The chains move in coordinates that are whitened by the Gauss-Newton precision, averaged over draws
of the warm-up. The precision at the mode alone is far from that of a typical draw.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PyTree
from numpyro.infer.hmc import HMCState, hmc

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.core.runtime import jit_gradient
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.inference.state_space.mode import covariance_root, linearised

STRETCH = 100  # transitions, at most
MAX_TREE_DEPTH = 8
FIRST_STEP_SIZE = 0.05
# Each stage of the warm-up: its share of the transitions, and how fast the step size adapts. The
# last keeps the coordinates that it is given.
WARMUP_STAGES = ((0.1, 0.5), (0.2, 0.2), (0.3, 0.1), (0.4, 0.05))
PRECISIONS_A_STAGE = 12  # over all chains


class Lengths(NamedTuple):
    """The size of a run."""

    chains: int
    warmup: int
    transitions: int


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainJob:
    """What all chains share."""

    density: Density
    # Single precision halves the cost of a product, and any matrix gives the same posterior.
    root: Float[Array, "unknown unknown"]
    target_accept: float


class Stretch(NamedTuple):
    """Some transitions of one chain."""

    seed: tuple[int, ...]
    point: np.ndarray
    step_size: float
    adaptation: float
    transitions: int
    precisions: int  # how many of its draws to find the precision at


def run_stretch(job: ChainJob, task: Stretch) -> Arrays:
    """Its `points` and their statistics, and any mean `precision`."""
    task = task._replace(point=task.point.astype(float))
    key = jax.random.key(int(np.random.SeedSequence(task.seed).generate_state(1)[0]))
    kept = jax.device_get(_transitions(job, key, *task[1:-1]))
    kept = {name: values[: task.transitions] for name, values in kept.items()}
    if task.precisions:
        chosen = np.linspace(task.transitions - 1, task.transitions // 3, task.precisions).astype(
            int
        )
        each = [
            linearised(job.density, point).precision
            for point in kept["points"][chosen].astype(float)
        ]
        kept["precision"] = np.mean(each, axis=0)
    return kept


@jit_gradient
def _transitions(
    job: ChainJob, key: Array, start: Array, step_size: float, adaptation: float, count: int
) -> dict[str, Array]:
    def point_at(whitened: Array) -> Array:
        return start + job.root @ whitened.astype(job.root.dtype)

    def record(state: HMCState) -> dict[str, Array]:
        return {
            "points": point_at(state.z).astype(jnp.float32),  # A long run keeps many.
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }

    def transition(index: Array, carried: tuple[HMCState, PyTree]) -> tuple[HMCState, PyTree]:
        state = sample(carried[0])
        kept = jax.tree.map(lambda old, new: old.at[index].set(new), carried[1], record(state))
        nudge = jnp.exp(adaptation * (state.accept_prob - job.target_accept))
        adapted = state.adapt_state._replace(step_size=state.adapt_state.step_size * nudge)
        return state._replace(adapt_state=adapted), kept

    begin, sample = hmc(lambda whitened: job.density.energy(point_at(whitened)), algo="NUTS")
    state = begin(
        jnp.zeros_like(start),
        0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=MAX_TREE_DEPTH,
        rng_key=key,
    )
    shapes = jax.eval_shape(record, state)
    empty = jax.tree.map(lambda x: jnp.zeros((STRETCH, *x.shape), x.dtype), shapes)
    return jax.lax.fori_loop(0, count, transition, (state, empty))[1]


def _root_of(precision: np.ndarray) -> np.ndarray:
    return covariance_root(precision).astype(np.float32, order="C")


def _in_stretches(transitions: int) -> list[int]:
    return [min(STRETCH, transitions - first) for first in range(0, transitions, STRETCH)]


def run_chains(
    density: Density,
    mode: np.ndarray,
    precision: np.ndarray,
    lengths: Lengths,
    target_accept: float,
    seed: int,
    engine: Engine,
    description: str,
) -> Arrays:
    """The `points` after the warm-up, and their statistics [chain, transition, ...]."""
    places = density.space.unpacked(np.arange(len(mode)))
    job = ChainJob(density, _root_of(precision), target_accept)
    generator = np.random.default_rng([seed, 0])
    points = mode + 0.5 * generator.standard_normal((lengths.chains, len(mode))) @ job.root.T
    # The chains start far apart in mu, so that they disagree if it has several modes.
    points[:, places.mu] += np.linspace(-0.8, 0.8, lengths.chains)[:, None]

    rounds = []
    for stage, (share, adaptation) in enumerate(WARMUP_STAGES, start=1):
        *earlier, last = _in_stretches(max(3, round(share * lengths.warmup)))
        precisions = -(-PRECISIONS_A_STAGE // lengths.chains) * (stage < len(WARMUP_STAGES))
        rounds += [*((adaptation, count, 0) for count in earlier), (adaptation, last, precisions)]
    rounds += [(0.0, count, 0) for count in _in_stretches(lengths.transitions)]

    step_size, kept = FIRST_STEP_SIZE, []
    with progress_bar(description, sum(count for _, count, _ in rounds)) as advance:
        for number, (adaptation, count, precisions) in enumerate(rounds):
            tasks = [
                Stretch((seed, 1, chain, number), point, step_size, adaptation, count, precisions)
                for chain, point in enumerate(points)
            ]
            each = list(run_chunks(run_stretch, job, tasks, engine, description))
            found = {name: np.stack([one[name] for one in each]) for name in each[0]}
            points = found["points"][:, -1]
            if adaptation:
                step_size = float(np.exp(np.log(found["step_size"][:, count // 2 :]).mean()))
            else:
                kept.append(found)
            if precisions and np.isfinite(found["precision"]).all():
                job = replace(job, root=_root_of(found["precision"].mean(axis=0)))
            advance(count)
    return {name: np.concatenate([one[name] for one in kept], axis=1) for name in kept[0]}


def thinned(weights: np.ndarray, draws: int) -> np.ndarray:
    """Which transitions to keep [chain, draw]: evenly spaced in their summed `weights`.

    That thins each chain, and turns it into a chain for the reweighted posterior.
    """
    marks = (np.arange(draws) + 0.5) / draws
    return np.array([np.searchsorted(own, marks * own[-1]) for own in weights.cumsum(axis=1)])
