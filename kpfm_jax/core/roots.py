"""Roots of a system of equations whose unknowns have bounds."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from kpfm_jax.core.arrays import Array

MAX_ITERATIONS = 50
SWEEPS = 20
SETTLED = 1e-11


def bounded_root(gain_at: Callable[[Array], Array], most: Array) -> tuple[Array, Array]:
    """The values from 0 to `most` at which each gain is zero, or as near as its bounds allow.

    Each gain must rise with its own value. Also returns the gains. Derivatives come from the
    implicit function theorem, in forward and reverse mode.
    """

    def imbalance(share: Array) -> Array:
        # This is zero where the gain is, or where the value has reached the bound that it needs.
        gain = gain_at(share)
        return jnp.where(gain >= share, share, jnp.where(gain <= share - most, share - most, gain))

    return jax.lax.custom_root(
        imbalance,
        jnp.zeros(len(most)),
        lambda _, guess: _newton(gain_at, guess, most),
        lambda linear, right: jnp.linalg.solve(jax.jacfwd(linear)(right), right),
        has_aux=True,
    )


def _newton(gain_at: Callable[[Array], Array], guess: Array, most: Array) -> tuple[Array, Array]:
    """Shares from 0 to `most` that leave no gain, and the gain; NaN if they do not settle."""

    def improve(carried: tuple[Array, ...]) -> tuple[Array, ...]:
        _, share, _, count = carried
        slopes, gain = jax.jacfwd(lambda x: (gain_at(x),) * 2, has_aux=True)(share)

        # Newton's steps alone can cycle between bounds, since a value may count for more in
        # another gain than in its own. So first find which bounds hold, one value at a time.
        def settle_one(turn: Array, rough: Array) -> Array:
            i = turn % len(rough)
            # A gain may dip before it rises, as when a few more krill draw their predators.
            own_slope = jnp.maximum(slopes[i, i], 1e-30)
            wanted = rough[i] - (gain[i] + slopes[i] @ (rough - share)) / own_slope
            return jnp.where(jnp.arange(len(rough)) == i, jnp.clip(wanted, 0, most[i]), rough)

        rough = jax.lax.fori_loop(0, SWEEPS * len(share), settle_one, share)
        free = (rough > 0) & (rough < most)
        system = jnp.where(free[:, None], slopes, jnp.eye(len(share)))
        better = share - jnp.linalg.solve(system, jnp.where(free, gain, share - rough))
        return share, jnp.where(free, jnp.clip(better, 0, most), rough), gain, count + 1

    def moving(carried: tuple[Array, ...]) -> Array:
        share, better, _, count = carried
        return (count == 0) | (jnp.abs(better - share) > SETTLED * (1 + share)).any()

    last: tuple[Array, ...] = jax.lax.while_loop(
        lambda carried: moving(carried) & jnp.less(carried[3], MAX_ITERATIONS),
        improve,
        (guess, guess, guess, jnp.zeros((), int)),
    )
    return jnp.where(moving(last), jnp.nan, last[1]), last[2]
