"""The chains of the state-space fit: their preconditioner, their starts and their thinning.

The chains move in coordinates that are whitened by the Gauss-Newton precision, averaged over draws
of the warm-up. The precision at the mode alone is far from that of a typical draw.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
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
from kpfm_jax.models.present.state_space import JPHI_MEAN

JPHI_AT_THE_KNEE = 0.4
FIRST_STEP_SIZE = 0.05
PRECISIONS_A_STAGE = 12  # over all chains


class Lengths(NamedTuple):
    """The size of a run."""

    chains: int
    warmup: int
    transitions: int


class Bend(NamedTuple):
    """A change of scale for the element z of a point that gives the penguins' mean log Jphi.

    z = knee + ln(softplus(u)) / rate

    The data bound Jphi from above, but cannot tell one small value from another. So z has a long
    flat tail and a steep wall, whereas u, which is ln Jphi in the tail and Jphi itself at the
    wall, has about one curvature throughout.
    """

    element: Integer[Array, "0_or_1"]
    knee: Number = 0.0
    rate: Number = 1.0

    @classmethod
    def of(cls, density: Density) -> "Bend":
        """There is none unless that mean has a wide normal prior."""
        priors, names = density.assumptions, [unknown.name for unknown in density.unknowns]
        element = names.index(JPHI_MEAN.name)
        mean, sd = float(priors.mean[element]), float(priors.sd[element])
        is_normal = dict(priors.kinds)[JPHI_MEAN.parameter] == "normal"
        if JPHI_MEAN in density.space.held or not is_normal or sd < 1:
            return NO_BEND
        return cls(np.array([element]), (math.log(JPHI_AT_THE_KNEE) - mean) / sd, sd)

    def forward(self, bent: Array) -> tuple[Array, Array]:
        """The point, and the log Jacobian up to a constant."""
        u = jnp.asarray(bent)[self.element]
        log_softplus = jnp.log(jax.nn.softplus(u))
        point = jnp.asarray(bent).at[self.element].set(self.knee + log_softplus / self.rate)
        return point, (jax.nn.log_sigmoid(u) - log_softplus).sum()

    def inverse(self, points: np.ndarray) -> np.ndarray:
        """Some points [..., unknown] with u in place of z."""
        bent, softplus = np.array(points, float), self._softplus(points)
        bent[..., self.element] = softplus + np.log(-np.expm1(-softplus))
        return bent

    def precision(self, precision: np.ndarray, point: np.ndarray) -> np.ndarray:
        """The precision at a point, with u in place of z."""
        slopes, softplus = np.ones(len(point)), self._softplus(point)
        slopes[self.element] = -np.expm1(-softplus) / softplus / self.rate
        return slopes[:, None] * precision * slopes

    def _softplus(self, points: np.ndarray) -> np.ndarray:
        return np.exp(self.rate * (points[..., self.element].astype(float) - self.knee))


NO_BEND = Bend(np.zeros(0, int))


class Whitening(NamedTuple):
    """The preconditioner: point = bend(centre + root @ position)."""

    centre: Float[Array, "unknown"]
    # Single precision halves the cost of a product, and any matrix gives the same posterior.
    root: Float[Array, "unknown unknown"]  # upper triangular
    bend: Bend

    @classmethod
    def of(cls, centre: np.ndarray, precision: np.ndarray, bend: Bend = NO_BEND) -> Self:
        """The map that makes a normal of this mean and precision, once bent, a standard one."""
        return cls(centre, covariance_root(precision).astype(np.float32, order="C"), bend)

    @property
    def surveyed(self) -> Integer[Array, "path"]:
        """The chains make no jumps."""
        return np.zeros(0, int)

    def forward(self, position: Array) -> tuple[Array, Number]:
        """The point, and the log Jacobian up to a constant."""
        return self.bend.forward(self.centre + self.root @ position.astype(self.root.dtype))

    def positions_of(self, points: Float[np.ndarray, "chain unknown"]) -> np.ndarray:
        """The inverse of `forward`."""
        return scipy.linalg.solve_triangular(
            self.root, (self.bend.inverse(points) - self.centre).T
        ).T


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
    bend, generator = Bend.of(density), np.random.default_rng([seed, 0])
    whitening = Whitening.of(bend.inverse(mode), bend.precision(precision, mode), bend)
    positions = 0.5 * generator.standard_normal((lengths.chains, len(mode)))
    points = np.array([whitening.forward(position)[0] for position in positions])
    if density.mu_priors:
        # The chains start apart in mu, so that they disagree if they cannot cross its range.
        points[:, 0] += np.linspace(-0.4, 0.4, lengths.chains)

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
    bend = Bend.of(density)
    whitening = Whitening.of(bend.inverse(chosen).mean(axis=(0, 1)), precision, bend)
    return whitening, whitening.positions_of(points[:, -1])


def _mean_precision(density: Density, points: np.ndarray) -> Arrays:
    bend = Bend.of(density)
    each = [bend.precision(linearised(density, one).precision, one) for one in points]
    return {"precision": np.mean(each, axis=0)}


def thinned(weights: np.ndarray, draws: int) -> np.ndarray:
    """Which transitions to keep [chain, draw]: evenly spaced in their summed `weights`.

    That thins each chain, and turns it into a chain for the reweighted posterior.
    """
    marks = (np.arange(draws) + 0.5) / draws
    return np.array([np.searchsorted(sums, marks * sums[-1]) for sums in weights.cumsum(axis=1)])
