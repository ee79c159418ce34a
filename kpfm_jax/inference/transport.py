"""A reparameterisation that straightens the posterior's ridges before NUTS sees them.

Rpeak must follow Speak or Jphi along a narrow, curved ridge, which bends again with movement and
ends at the limit on Rpeak / Speak. So each coordinate is written as a skewed standard normal whose
centre and width are small neural networks of the few coordinates that it depends on, and these are
fitted to the posterior (neural transport; Hoffman et al. 2019). The map is invertible and its
Jacobian is exact, so a poor fit costs time but does not change what is sampled.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from kpfm_jax.inference.gaussian import Gaussian
from kpfm_jax.inference.objectives import PosteriorObjective
from kpfm_jax.inference.unknowns import Unknown
from kpfm_jax.model.parameters import Array

HIDDEN = 8
TRAINING_STEPS = 1500
DRAWS_PER_STEP = 4


class Weights(NamedTuple):
    """What is fitted. Unknowns are in the order of `Transport.order`."""

    inward: Array  # [unknown, parent, hidden]
    bias: Array  # [unknown, hidden]
    outward: Array  # [unknown, hidden, 4]
    level: Array  # [unknown, 4]: centre, log width, skew and tail weight
    mixing: Array  # [unknown, unknown]; the part below the diagonal


class Transport(NamedTuple):
    """A map from roughly standard normal variables to the coordinates."""

    weights: Weights
    mode: Array
    root: Array  # the Cholesky factor of the covariance at the mode
    parents: Array  # [unknown, parent], positions; the position after the last is always 0
    order: Array  # where each coordinate stands in the order used here

    def forward(self, normal: Array) -> tuple[Array, Array]:
        """The coordinates, and the log of the map's Jacobian up to a constant."""
        weights = self.weights
        context = jnp.append(normal, 0.0)[self.parents]
        inputs = (context[..., None] * weights.inward).sum(axis=1) + weights.bias
        # This is ReLU with its corner rounded, so that ridges run on straight in the tails.
        hidden = (inputs + jnp.sqrt(1 + inputs**2)) / 2
        centre, *shape = ((hidden[..., None] * weights.outward).sum(axis=1) + weights.level).T
        log_width, skew, bend = (
            x / jnp.sqrt(1 + (x / top) ** 2) for x, top in zip(shape, (3, 0.9, 2), strict=True)
        )
        # One side is stretched and the other squeezed, with a smooth change of slope at `bend`.
        rounded = jnp.sqrt(1 + (normal - bend) ** 2)
        skewed = normal + skew * (rounded - jnp.sqrt(1 + bend**2))
        slope = 1 + skew * (normal - bend) / rounded
        shaped = centre + jnp.exp(log_width) * skewed
        mixed = shaped + jnp.tril(weights.mixing, -1) @ shaped
        return self.mode + (self.root @ mixed)[self.order], (log_width + jnp.log(slope)).sum()


def initial_transport(unknowns: tuple[Unknown, ...], gaussian: Gaussian) -> Transport:
    """The map that only whitens by the Gaussian approximation."""
    # Shared unknowns come first. Within a stock Rpeak comes last, since it follows the others.
    n = len(unknowns)
    ranked = sorted(
        range(n),
        key=lambda i: (unknowns[i].area is not None, unknowns[i].parameter == "rpeak", i),
    )
    ordered = [unknowns[i] for i in ranked]
    parents = [
        [j for j, other in enumerate(ordered[:i]) if other.area in (None, unknown.area)]
        for i, unknown in enumerate(ordered)
    ]
    width = max(1, *map(len, parents))
    # A fixed pattern only breaks the symmetry between hidden units; `outward` starts at zero.
    spread = np.random.default_rng(0)
    weights = Weights(
        spread.normal(0, 0.5, (n, width, HIDDEN)),
        spread.normal(0, 0.5, (n, HIDDEN)),
        np.zeros((n, HIDDEN, 4)),
        np.zeros((n, 4)),
        np.zeros((n, n)),
    )
    root = np.linalg.cholesky(gaussian.covariance[np.ix_(ranked, ranked)])
    padded = np.array([own + [n] * (width - len(own)) for own in parents])
    return Transport(weights, gaussian.mode, root, padded, np.argsort(ranked))


_OPTIMISER = optax.adam(optax.warmup_cosine_decay_schedule(0, 0.01, 50, TRAINING_STEPS, 0.0003))

forward_all = jax.jit(jax.vmap(Transport.forward, (None, 0)))


@jax.jit
def _improve(transport: Transport, state: Any, normal: Array, slopes: Array) -> tuple[Any, Any]:
    def loss(weights: Weights, draw: Array, slope: Array) -> Array:
        coordinates, log_jacobian = transport._replace(weights=weights).forward(draw)
        return slope @ coordinates - log_jacobian

    each = jax.vmap(jax.grad(loss), (None, 0, 0))(transport.weights, normal, slopes)
    gradient = jax.tree.map(lambda values: values.mean(axis=0), each)
    change, state = _OPTIMISER.update(gradient, state)
    return transport._replace(weights=optax.apply_updates(transport.weights, change)), state


def fitted_transport(objective: PosteriorObjective, gaussian: Gaussian, seed: int) -> Transport:
    """The map that brings a standard normal closest to the posterior, by variational inference."""
    transport = jax.device_put(initial_transport(objective.problem.unknowns, gaussian))
    state, generator = _OPTIMISER.init(transport.weights), np.random.default_rng(seed)
    whiten = np.asarray(transport.root)[np.asarray(transport.order)]
    for _ in range(TRAINING_STEPS):
        normal = generator.standard_normal((DRAWS_PER_STEP, len(gaussian.mode)))
        points = np.asarray(forward_all(transport, normal)[0])
        slopes = np.array([objective.value_and_gradient(point)[1] for point in points])
        # A draw beyond a limit has an enormous slope, which must not swamp the others.
        size = np.linalg.norm(slopes @ whiten, axis=1, keepdims=True)
        slopes *= np.minimum(1, 10 * np.sqrt(len(whiten)) / np.maximum(size, 1e-300))
        transport, state = _improve(transport, state, normal, slopes)
    return jax.device_get(transport)
