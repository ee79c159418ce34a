"""The chains of the state-space fit: their preconditioner, their starts and their thinning.

The chains move in coordinates that are whitened by the Gauss-Newton precision, averaged over draws
of the warm-up. The precision at the mode alone is far from that of a typical draw.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
from jax.tree_util import Partial
from jaxtyping import Float, Integer

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.inference.nuts import ChainJob, ChainRunner, transitions_in
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.inference.state_space.mode import covariance_root, linearised

FIRST_STEP_SIZE = 0.05
PRECISIONS_A_STAGE = 12  # over all chains


class Lengths(NamedTuple):
    """The size of a run."""

    chains: int
    warmup: int
    transitions: int


class Whitening(NamedTuple):
    """The linear preconditioner: point = centre + root @ position."""

    centre: Float[Array, "unknown"]
    # Single precision halves the cost of a product, and any matrix gives the same posterior.
    root: Float[Array, "unknown unknown"]  # upper triangular

    @classmethod
    def of(cls, centre: np.ndarray, precision: np.ndarray) -> Self:
        """The map that makes a normal distribution of this mean and precision a standard one."""
        return cls(centre, covariance_root(precision).astype(np.float32, order="C"))

    @property
    def surveyed(self) -> Integer[Array, "path"]:
        """The chains make no jumps."""
        return np.zeros(0, int)

    def forward(self, position: Array) -> tuple[Array, Number]:
        """The point, and the log Jacobian, which is constant."""
        return self.centre + self.root @ position.astype(self.root.dtype), 0.0

    def positions_of(self, points: Float[np.ndarray, "chain unknown"]) -> np.ndarray:
        """The inverse of `forward`."""
        return scipy.linalg.solve_triangular(self.root, (points - self.centre).T).T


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
    whitening, generator = Whitening.of(mode, precision), np.random.default_rng([seed, 0])
    points = mode + 0.5 * generator.standard_normal((lengths.chains, len(mode))) @ whitening.root.T
    if density.mu_priors:
        # The chains start far apart in mu, so that they disagree if it has several modes.
        points[:, 0] += np.linspace(-0.8, 0.8, lengths.chains)

    # A long run keeps many points, so they are stored in single precision.
    job = ChainJob(Partial(Density.negative_log_density, density), whitening, stored_as="float32")
    runner = ChainRunner(job, whitening.positions_of(points), FIRST_STEP_SIZE, seed, engine)
    with progress_bar(description, transitions_in(lengths.warmup) + lengths.transitions) as advance:
        refit = partial(_whitened_again, density, engine)
        runner.warm_up(lengths.warmup, target_accept, advance, refit)
        return runner.draw(lengths.transitions, advance)


def _whitened_again(
    density: Density, engine: Engine, points: Float[np.ndarray, "chain transition unknown"]
) -> tuple[Whitening, np.ndarray] | None:
    """The whitening by the mean precision at some later `points`, and the chains' positions in it.

    There is none if that precision is not finite.
    """
    chains, transitions, _ = points.shape
    count = math.ceil(PRECISIONS_A_STAGE / chains)
    chosen = points[:, np.linspace(transitions - 1, transitions // 3, count).astype(int)]
    chosen = chosen.astype(float)
    each = run_chunks(_mean_precision, density, list(chosen), engine, "Whitening")
    precision = np.mean([chain["precision"] for chain in each], axis=0)
    if not np.isfinite(precision).all():
        return None
    whitening = Whitening.of(chosen.mean(axis=(0, 1)), precision)
    return whitening, whitening.positions_of(points[:, -1])


def _mean_precision(density: Density, points: np.ndarray) -> Arrays:
    return {"precision": np.mean([linearised(density, one).precision for one in points], axis=0)}


def thinned(weights: np.ndarray, draws: int) -> np.ndarray:
    """Which transitions to keep [chain, draw]: evenly spaced in their summed `weights`.

    That thins each chain, and turns it into a chain for the reweighted posterior.
    """
    marks = (np.arange(draws) + 0.5) / draws
    return np.array([np.searchsorted(sums, marks * sums[-1]) for sums in weights.cumsum(axis=1)])
