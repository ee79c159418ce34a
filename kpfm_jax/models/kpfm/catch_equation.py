"""Eq. A.14: the removal rate that takes a given share of the krill."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from kpfm_jax.core.arithmetic import log, mean_surviving
from kpfm_jax.core.arrays import Array

MAX_REMOVAL_RATE = 100.0


class Removal(NamedTuple):
    """The root of Eq. A.14, and what follows from the total loss rate Z = x + m."""

    rate: Array  # x, per step
    surviving: Array  # exp(-Z)
    mean_surviving: Array  # H(Z)


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def removal(taken: Array, other_losses: Array, near_one: bool = True) -> Removal:
    """The rate x, at most 100 per step, that solves x H(x + m) = r (Eq. A.14).

    `taken` is r, the share of the krill eaten or caught; `other_losses` is m, the rate of other
    mortality and emigration. `near_one` allows r above 0.95, which takes more iterations.
    Derivatives come from the implicit function theorem, in forward and reverse mode.
    """
    r, m = taken, other_losses
    capped = r >= MAX_REMOVAL_RATE * mean_surviving(MAX_REMOVAL_RATE + m)
    r = jnp.where(capped, 0.5, r)
    # The last step multiplies the correct digits by four, so float32 will do before it.
    rough = _rough_root(r, m, 5, r.dtype) if near_one else _rough_root(r, m, 1, jnp.float32)
    x = _improve(rough, r, m)
    # That step has worked out exp(-rough - m), and is so short that a series gives the rest.
    gap = rough - x
    rest = 1 + gap * (1 + gap * (1 / 2 + gap * (1 / 6 + gap * (1 / 24))))
    surviving = jnp.exp(-(rough + m)) * rest
    x = jnp.where(capped, MAX_REMOVAL_RATE, x)
    surviving = jnp.where(capped, jnp.exp(-MAX_REMOVAL_RATE - m), surviving)
    return Removal(x, surviving, mean_surviving(x + m, surviving))


def _rough_root(taken: Array, other_losses: Array, steps: int, precision: DTypeLike) -> Array:
    excess = 1 / mean_surviving(other_losses) - 1
    r, m, excess = (jnp.asarray(each, precision) for each in (taken, other_losses, excess))
    x: Array = -log(1 - r) + r * excess / (1 - r)
    for _ in range(steps):
        x = _improve(x, r, m)
    return x.astype(taken.dtype)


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
    # At so small a rate, f is lost in rounding. There x = r / H(z), by its series.
    small = z < (1e-4 if x.dtype == jnp.float64 else 0.02)
    return jnp.where(
        small, r * (1 + z * (1 / 2 + z * (1 / 12))), x - top / jnp.where(small, 1, bottom)
    )


@removal.defjvp
def _implicit_derivative(
    near_one: bool, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Removal, Removal]:
    (r, m), (dr, dm) = primals, tangents
    x, surviving, present = found = removal(r, m, near_one)
    _, slope = jax.jvp(mean_surviving, (x + m, surviving), (jnp.ones_like(x), -surviving))
    free = x < MAX_REMOVAL_RATE
    per_share = jnp.where(free, 1 / jnp.where(free, present + x * slope, 1), 0)
    dx = per_share * dr - (per_share * x * slope) * dm
    return found, Removal(dx, -surviving * (dx + dm), slope * (dx + dm))
