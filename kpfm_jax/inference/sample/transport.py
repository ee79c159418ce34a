"""A reparameterisation that straightens the posterior's ridges before NUTS sees them.

One unknown may have to follow another along a narrow, curved ridge, which bends again with a
third and ends at a limit. So each coordinate is written as a stretched standard normal
whose centre and width are small neural networks of the few coordinates that it depends on, and
these are fitted to the posterior (neural transport). The map is invertible and its Jacobian is
exact, so a poor fit costs time but does not change what is sampled.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float, Integer

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run, jit_seldom
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.sample.gaussian import Gaussian
from kpfm_jax.inference.sample.ridges import (
    ExponentRidges,
    Ridges,
    exponent_ridges,
    slopes_at_mode,
    survey_ridges,
)
from kpfm_jax.inference.sample.shared_path import SharedPath, survey_shared_path
from kpfm_jax.models.unknowns import Role, Unknown

HIDDEN = 8
KNOTS = np.array([-1.5, -0.5, 0.5, 1.5])
DRAWS_PER_STEP = 4


class Weights(NamedTuple):
    """What is fitted. Unknowns are in the order of `Transport.order`."""

    inward: Float[Array, "unknown parent hidden"]
    bias: Float[Array, "unknown hidden"]
    outward: Float[Array, "unknown hidden 3"]
    level: Float[Array, "unknown 3"]  # centre, log width and skew
    stretch: Float[Array, "unknown stretch"]  # the log slope between knots
    mixing: Float[Array, "unknown unknown"]  # the part below the diagonal


class Transport(NamedTuple):
    """A map from roughly standard normal variables to the coordinates."""

    weights: Weights
    mode: Float[Array, "unknown"]
    root: Float[Array, "unknown unknown"]  # a square root of the covariance at the mode
    parents: Integer[Array, "unknown parent"]  # positions; the position after the last is always 0
    order: Integer[Array, "unknown"]  # where each coordinate stands in the order used here
    surveys: tuple[Ridges | ExponentRidges | SharedPath, ...]  # the bends that are known beforehand
    surveyed: Integer[Array, "path"]  # the positions of the variables that run along them

    def forward(self, normal: Array) -> tuple[Array, Array]:
        """The coordinates, and the log of the map's Jacobian up to a constant."""
        shaped, slopes = self._shaped(normal)
        mixed = shaped + jnp.tril(self.weights.mixing, -1) @ shaped
        coordinates = jnp.asarray(self.mode + (self.root @ mixed)[self.order])
        log_jacobian = jnp.log(slopes).sum()
        for survey in self.surveys:
            coordinates, log_slope = survey.bend(coordinates)
            log_jacobian += log_slope
        return coordinates, log_jacobian

    def _shaped(self, normal: Array) -> tuple[Array, Array]:
        # A variational fit would shrink onto one part of a surveyed path, so those stay wide.
        weights, adjustable = self.weights, jnp.ones(len(normal)).at[self.surveyed].set(0)
        # Past three sd the map speeds up, so that a chain soon returns from a long tail.
        swell = adjustable * normal**4 / 350
        normal = normal * (1 + swell)
        context = jnp.append(normal, 0.0)[self.parents]
        inputs = (context[..., None] * weights.inward).sum(axis=1) + weights.bias
        # This is ReLU with its corner rounded, so that ridges run on straight in the tails.
        hidden = (inputs + jnp.sqrt(1 + inputs**2)) / 2
        centre, *shape = ((hidden[..., None] * weights.outward).sum(axis=1) + weights.level).T
        log_width, skew = (x / jnp.sqrt(1 + (x / 3) ** 2) for x in shape)
        # Each stretch between knots has its own slope, and the corners between them are rounded.
        sides = np.linspace(-1, 1, len(KNOTS) + 1)
        log_slopes = log_width[:, None] + skew[:, None] * sides + weights.stretch
        slopes = jnp.exp(adjustable[:, None] * log_slopes)
        past, bends = normal[:, None] - KNOTS, jnp.diff(slopes)
        rounded = jnp.sqrt(0.25 + past**2)
        ramps = (past + rounded + KNOTS - np.sqrt(0.25 + KNOTS**2)) / 2
        shaped = centre + slopes[:, 0] * normal + (bends * ramps).sum(axis=1)
        slope = slopes[:, 0] + (bends * (1 + past / rounded)).sum(axis=1) / 2
        return shaped, slope * (1 + 5 * swell)


def initial_transport(
    unknowns: tuple[Unknown, ...],
    gaussian: Gaussian,
    ridges: Ridges | None,
    shared_path: SharedPath | None,
) -> Transport:
    """The map that only follows the surveys, and whitens by the Gaussian approximation."""
    # Shared unknowns come first. Within a stock, the follower comes last.
    n = len(unknowns)
    ranked = sorted(
        range(n),
        key=lambda i: (unknowns[i].area is not None, unknowns[i].role is Role.FOLLOWER, i),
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
        np.zeros((n, HIDDEN, 3)),
        np.zeros((n, 3)),
        np.zeros((n, len(KNOTS) + 1)),
        np.zeros((n, n)),
    )
    padded = np.array([own + [n] * (width - len(own)) for own in parents])

    mode, precision = gaussian.mode.copy(), np.linalg.inv(gaussian.covariance)
    along = [] if shared_path is None else [shared_path.position]
    if ridges is not None:
        slopes = slopes_at_mode(ridges, mode)
        precision, along = slopes.T @ precision @ slopes, [*along, *ridges.scale]
        mode[ridges.follower] = 0
    # The surveys have already made each variable along them a standard normal.
    surveyed = np.array(along, int)
    mode[surveyed] = precision[surveyed] = precision[:, surveyed] = 0
    precision[surveyed, surveyed] = 1
    root = np.linalg.cholesky(np.linalg.inv(precision)[np.ix_(ranked, ranked)])
    order, surveys = (
        np.argsort(ranked),
        tuple(
            one
            for one in (ridges, exponent_ridges(unknowns, gaussian), shared_path)
            if one is not None
        ),
    )
    return Transport(weights, mode, root, padded, order, surveys, order[surveyed])


_OPTIMISER = optax.adam(0.01)

_forward_all = jit_seldom(jax.vmap(Transport.forward, (None, 0)))


@jit_one_run
def _improve(
    transport: Transport, state: optax.OptState, normal: Array, slopes: Array, pace: float
) -> tuple[Transport, optax.OptState]:
    def loss(weights: Weights, draw: Array, slope: Array) -> Array:
        coordinates, log_jacobian = transport._replace(weights=weights).forward(draw)
        return slope @ coordinates - log_jacobian

    each = jax.vmap(jax.grad(loss), (None, 0, 0))(transport.weights, normal, slopes)
    # A draw beyond a limit has an enormous gradient, which must not swamp the others.
    size = jnp.linalg.norm(each.level[..., 0], axis=1)
    shares = jnp.minimum(1, 10 * normal.shape[1] ** 0.5 / size) / len(normal)
    gradient = jax.tree.map(lambda values: jnp.tensordot(shares, jnp.nan_to_num(values), 1), each)
    change, state = _OPTIMISER.update(jax.tree.map(jnp.nan_to_num, gradient), state)
    weights = jax.tree.map(lambda old, step: old + pace * step, transport.weights, change)
    return transport._replace(weights=weights), state


def surveyed_transport(objective: PosteriorObjective, gaussian: Gaussian) -> Transport:
    """The map before it is fitted."""
    unknowns = objective.problem.unknowns
    ridges = survey_ridges(objective.value, unknowns, gaussian)
    return initial_transport(unknowns, gaussian, ridges, survey_shared_path(objective, gaussian))


def fitted_transport(
    objective: PosteriorObjective, transport: Transport, steps: int, seed: int
) -> Transport:
    """The map that brings a standard normal closest to the posterior, by variational inference."""
    unknowns, transport = objective.problem.unknowns, jax.device_put(transport)
    state, generator = _OPTIMISER.init(transport.weights), np.random.default_rng(seed)
    for pace in np.interp(range(steps), [0, 50, steps], [0, 1, 0.02]):
        normal = generator.standard_normal((DRAWS_PER_STEP, len(unknowns)))
        points = np.asarray(_forward_all(transport, normal)[0])
        slopes = np.array([objective.value_and_gradient(point)[1] for point in points])
        transport, state = _improve(transport, state, normal, slopes, pace)
    return jax.device_get(transport)
