"""Eq. B.2 and its penalty, exactly and as the smooth least-squares problem that we solve."""

from collections.abc import Collection
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.problem import Core
from kpfm_jax.models.protocol import Prediction

PENALTY_WEIGHT = 0.3
PENALTY_POWER = 25


def misfits(targets: Abundances, prediction: Prediction) -> Array:
    """|model - target| / target for each target. Their sum is Eq. B.2."""
    return targets.weight * abs(jnp.expm1(targets.log_errors(prediction)))


def penalties(limit_use: Array) -> Array:
    """The penalty on each stock, given its limited quantity over its limit."""
    return PENALTY_WEIGHT * limit_use**PENALTY_POWER


def refuse_other_kinds(kinds: Collection[str]) -> None:
    """Refuse observations of these kinds, which need a likelihood."""
    if kinds:
        raise InputError(
            f'Eq. B.2 cannot use rows of kind {listed(kinds)}. Use objective = "posterior".'
        )


class SearchRange(NamedTuple):
    """The range that each coordinate is searched in. Equal ends fix a coordinate."""

    low: Float[Array, "unknown"]
    high: Float[Array, "unknown"]

    def confine(self, coordinates: Array) -> Array:
        """The coordinates with the fixed ones at their values."""
        where = np.where if isinstance(coordinates, np.ndarray) else jnp.where
        return where(self.low == self.high, self.low, coordinates)

    def overshoot(self, coordinates: Array) -> Array:
        """How far outside its range each coordinate is."""
        beyond = coordinates - jnp.clip(coordinates, self.low, self.high)
        return jnp.where(self.low == self.high, coordinates - self.low, beyond)


def residuals(
    coordinates: Array,
    prediction: Prediction,
    core: Core,
    search_range: SearchRange,
    smoothing: Number,
) -> Array:
    """Terms whose squares sum to the penalised Eq. B.2, with |r| rounded off within `smoothing`.

    A smoothing of 0 asks for plain log errors instead, which behave better far from the optimum.
    The `prediction` is that at the confined coordinates.
    """
    log_error = core.direct.log_errors(prediction)
    relative = jnp.expm1(jnp.minimum(log_error, 50))
    rounded = relative / (relative**2 + smoothing**2 + 1e-30) ** 0.25
    return jnp.concatenate(
        [
            core.direct.weight * jnp.where(jnp.greater(smoothing, 0), rounded, log_error),
            PENALTY_WEIGHT**0.5 * prediction.limit_use ** (PENALTY_POWER / 2),
            search_range.overshoot(coordinates),
        ]
    )
