"""Eq. A.14: the removal rate that takes a given share of the krill."""

from functools import partial

import jax
import jax.numpy as jnp

from kpfm_jax.core.arithmetic import log, mean_surviving
from kpfm_jax.core.arrays import Array

MAX_REMOVAL_RATE = 100.0


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def removal_rate(taken: Array, other_losses: Array, near_one: bool = True) -> Array:
    """The rate x, at most 100 per step, that solves x H(x + m) = r (Eq. A.14).

    `taken` is r, the share of the krill eaten or caught; `other_losses` is m, the rate of other
    mortality and emigration. `near_one` allows r above 0.95, which takes more iterations.
    Derivatives come from the implicit function theorem, in forward and reverse mode.
    """
    r, m = taken, other_losses
    capped = r >= MAX_REMOVAL_RATE * mean_surviving(MAX_REMOVAL_RATE + m)
    r = jnp.where(capped, 0.5, r)
    x = -log(1 - r) + r * (1 / mean_surviving(m) - 1) / (1 - r)
    for _ in range(6 if near_one else 2):
        x = _improve(x, r, m)
    return jnp.where(capped, MAX_REMOVAL_RATE, x)


def _improve(x: Array, r: Array, m: Array) -> Array:
    """One fourth-order Householder step on f(x) = x (1 - exp(-x - m)) - r (x + m)."""
    z = x + m
    e = jnp.exp(-z)
    f = x * (1 - e) - r * z
    f1 = 1 - r - e * (1 - x)
    f2 = e * (2 - x)
    f3 = e * (x - 3)
    top = f * (6 * f1 * f1 - 3 * f * f2)
    bottom = 6 * f1 * (f1 * f1 - f * f2) + f * f * f3
    # At so small a rate the start is already as exact as f can be evaluated.
    settled = z < (1e-4 if x.dtype == jnp.float64 else 0.02)
    return jnp.where(settled, x, x - top / bottom)


@removal_rate.defjvp
def _implicit_derivative(
    near_one: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    (r, m), (dr, dm) = primals, tangents
    x = removal_rate(r, m, near_one)
    present, slope = jax.jvp(mean_surviving, (x + m,), (jnp.ones_like(x),))
    free = x < MAX_REMOVAL_RATE
    per_share = jnp.where(free, 1 / jnp.where(free, present + x * slope, 1), 0)
    return x, per_share * dr - (per_share * x * slope) * dm
