"""Closures and caps, applied to a year's allocation.

They act on cells: one for each step of the year and each SSMU or part of one. Allocations are in
tonnes [cell, trial].
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from kpfm_jax.core.arithmetic import ratio, shares_of, weighted_sum
from kpfm_jax.core.arrays import Array


class Closures(NamedTuple):
    """Each move takes the catch of some closed cells to some open ones."""

    is_open: Float[Array, "cell 1"]
    sources: Float[Array, "move cell 1"]  # 0 or 1
    receivers: Float[Array, "move cell 1"]  # 0 or 1; all 0 where the catch is forgone
    fallback: Float[Array, "move cell 1"]  # shares for when no receiver has an allocation


class Caps(NamedTuple):
    """Limits on groups of cells, the smallest group first."""

    covers: Float[Array, "cap cell 1"]  # 0 or 1
    tonnes: Float[Array, "cap 1"]
    moves_excess: Float[Array, "cap 1"]  # 0 or 1
    room: Float[Array, "cell 1"]  # weights for when no uncapped cell has an allocation


def apply_closures(closures: Closures, allocation: Array) -> Array:
    """Move the catch of closed cells to their receivers, in proportion to what those hold."""
    displaced = weighted_sum(closures.sources, allocation)
    held = weighted_sum(closures.receivers, allocation)
    gain = weighted_sum(closures.receivers.swapaxes(0, 1), ratio(displaced, held))
    homeless = jnp.where(held > 0, 0, displaced)
    spread = weighted_sum(closures.fallback.swapaxes(0, 1), homeless)
    return closures.is_open * allocation * (1 + gain) + spread


def apply_caps(caps: Caps, allocation: Array) -> Array:
    """Cut each group to its cap, and move the excess in proportion to cells that have room."""

    def cut(carried: tuple[Array, ...], cap: tuple[Array, ...]) -> tuple[tuple[Array, ...], None]:
        (allocation, has_room, excess), (covers, tonnes, moves_excess) = carried, cap
        total = (covers * allocation).sum(axis=0)
        over = jnp.maximum(total - tonnes, 0)
        allocation *= 1 - covers * ratio(over, total)
        return (
            allocation,
            has_room * (1 - covers * (total >= tonnes)),
            excess + moves_excess * over,
        ), None

    def one_round(carried: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
        allocation, has_room, excess = carried
        weights = has_room * allocation
        weights = jnp.where(weights.sum(axis=0) > 0, weights, has_room * caps.room)
        moved = (allocation + excess * shares_of(weights), has_room, jnp.zeros_like(excess))
        return jax.lax.scan(cut, moved, (caps.covers, caps.tonnes, caps.moves_excess))

    # Moved catch may fill another cap. Each round fills at least one, or leaves no excess.
    start: tuple[Array, ...] = (
        allocation,
        jnp.ones_like(allocation),
        jnp.zeros_like(allocation[0]),
    )
    return jax.lax.scan(one_round, start, length=len(caps.tonnes) + 1)[0][0]


def within_what_is_left(covers: Array, left_t: Array, attempt_t: Array) -> Array:
    """A step's attempt [ssmu, trial], cut so that it takes no cap past its tonnes for the year.

    Implementation error or heavier krill could otherwise carry the catch over a cap.
    """
    wanted = weighted_sum(covers, attempt_t)
    allowed = jnp.where(wanted > left_t, ratio(jnp.maximum(left_t, 0), wanted), 1)
    return attempt_t * jnp.where(covers > 0, allowed[:, None], 1).min(axis=0)
