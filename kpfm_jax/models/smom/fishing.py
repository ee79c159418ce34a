"""Each year's target catch: constant, a constant proportion, or cut by a feedback rule.

The feedback rule is this project's own illustration. It is not Plagányi & Butterworth's.
"""

from typing import NamedTuple

import jax.numpy as jnp

from kpfm_jax.core.arithmetic import ratio, shares_of
from kpfm_jax.core.arrays import Array


class Feedback(NamedTuple):
    """An SSMU's catch falls from all to nothing as its index falls from `full` to `closed`."""

    switch: Array  # 1, or 0 to leave the plan as it is
    closed_below: Array
    full_above: Array
    receivers: Array  # [ssmu], 1 where what is withheld elsewhere is caught instead


class Fishing(NamedTuple):
    """One option. Its variants are switches, so that one compilation serves them all."""

    planned: Array  # C0 [year, ssmu], kg
    proportional: Array = 0.0  # 1 to scale the plan by B / B0, which holds F constant
    feedback: Feedback | None = None


def target_catch(fishing: Fishing, year: Array, now: Array, start: Array, errors: Array) -> Array:
    """The catch aimed at [ssmu], kg, in a year counted from 0.

    `now`, `start` and the monitoring `errors` are [krill and then each predator, ssmu].
    """
    planned = jnp.asarray(fishing.planned)[year]
    planned = planned * jnp.where(fishing.proportional, now[0] / start[0], 1)
    rule = fishing.feedback
    if rule is None:
        return planned
    present = start > 0
    index = jnp.where(present, ratio(now, start) * errors, rule.full_above).min(axis=0)
    allowed = ((index - rule.closed_below) / (rule.full_above - rule.closed_below)).clip(0, 1)
    watched = (rule.switch > 0) & (year > 0) & present[1:].any(axis=0)
    withheld = jnp.where(watched, planned * (1 - allowed), 0)
    return planned - withheld + withheld.sum() * shares_of(rule.receivers * start[0])
