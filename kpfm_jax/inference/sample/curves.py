"""Smooth curves through the stations of a survey, indexed by a roughly standard normal variable."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from scipy import special
from scipy.interpolate import PchipInterpolator

from kpfm_jax.core.arrays import Array, Number

KNOTS = 81
FEWEST_STATIONS = 5


class Curves(NamedTuple):
    """Several quantities along one path. The first is the place on the path, and only rises."""

    first: Number  # the variable's value at the first knot
    spacing: Number
    knots: Float[Array, "*ridge knot quantity"]

    def at(self, normal: Array) -> tuple[Array, Array]:
        """The quantities, by a quadratic B-spline, and the log of the first one's slope.

        Past the ends, the place runs straight on and the other quantities level off.
        """
        place = (normal - self.first) / self.spacing
        inside = jnp.clip(place, 0.5, KNOTS - 1.5)
        nearest = jnp.clip(jnp.round(inside).astype(int), 1, KNOTS - 2)
        before, here, after = jax.lax.dynamic_slice_in_dim(self.knots, nearest - 1, 3)
        offset, rise, bend = inside - nearest, (after - before) / 2, before - 2 * here + after
        slope = rise[0] + bend[0] * offset
        values = here + rise * offset + bend * (offset**2 + 0.25) / 2
        return values.at[0].add(slope * (place - inside)), jnp.log(slope / self.spacing)


def curves_through(stations: np.ndarray) -> Curves:
    """Curves from rows, in order along the path, of its quantities and then its log density."""
    joined = PchipInterpolator(stations[:, 0], stations)
    along = np.linspace(stations[0, 0], stations[-1, 0], 2001)
    # Tempering, and half-filling the valleys between modes, keep the curves gentle.
    height = 0.8 * (joined(along)[:, -1] - stations[:, -1].max())
    rim = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
    mass = np.exp(np.maximum(height, rim - 1))
    normal = special.ndtri(np.clip((mass.cumsum() - mass / 2) / mass.sum(), 1e-12, 1 - 1e-12))
    even = np.linspace(max(normal[0], -4.5), min(normal[-1], 4.5), KNOTS)
    return Curves(even[0], even[1] - even[0], joined(np.interp(even, normal, along))[:, :-1])
