"""The ridge of each stock whose Rpeak and Speak are both free, surveyed and then laid straight.

Such a ridge is L-shaped, often with a mode on each arm: a stock that is still growing, and one
that has levelled off with Rpeak / Speak near its limit. We call `across` the log of Rpeak / Speak,
and `along` log Speak - TILT * across, which advances steadily on both arms.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, special
from scipy.interpolate import PchipInterpolator

from kpfm_jax.inference.gaussian import Gaussian
from kpfm_jax.inference.unknowns import Unknown
from kpfm_jax.model.parameters import Array

TILT = 1.5
KNOTS = 81
DEEPEST_VALLEY = 25.0  # in log density; the survey turns back there
MOST_STATIONS = 60  # each way

Energy = Callable[[np.ndarray], float]


class Ridges(NamedTuple):
    """Curves that give each ridge's coordinates from two roughly standard normal variables."""

    speak: Array  # [ridge], positions among the unknowns
    rpeak: Array  # [ridge]
    first: Array  # [ridge], the first variable's value at the first knot
    spacing: Array  # [ridge]
    knots: Array  # [ridge, knot, 3]: along, the crest's across, and the log of its width

    def bend(self, straight: Array) -> tuple[Array, Array]:
        """The coordinates, and the log Jacobian. Other unknowns pass through unchanged."""
        place = (straight[self.speak] - self.first) / self.spacing
        curves, slopes = jax.vmap(_spline)(self.knots, place)
        along, crest, log_width = curves.T
        across = crest + jnp.exp(log_width) * straight[self.rpeak]
        speak = along + TILT * across
        coordinates = straight.at[self.speak].set(speak).at[self.rpeak].set(speak + across)
        return coordinates, (jnp.log(slopes[:, 0] / self.spacing) + log_width).sum()


def _spline(knots: Array, place: Array) -> tuple[Array, Array]:
    """A quadratic B-spline and its slope. Past its ends, along runs on and the others level off."""
    inside = jnp.clip(place, 0.5, len(knots) - 1.5)
    nearest = jnp.clip(jnp.round(inside).astype(int), 1, len(knots) - 2)
    before, here, after = jax.lax.dynamic_slice_in_dim(knots, nearest - 1, 3)
    offset, rise, bend = inside - nearest, (after - before) / 2, before - 2 * here + after
    slope = rise + bend * offset
    value = here + rise * offset + bend * (offset**2 + 0.25) / 2
    return value + np.array([1, 0, 0]) * slope * (place - inside), slope


def survey_ridges(energy: Energy, unknowns: tuple[Unknown, ...], gaussian: Gaussian) -> Ridges:
    """Follow each ridge both ways from the mode, with every other unknown held there."""
    names = [unknown.name for unknown in unknowns]
    pairs = [
        [position, names.index(f"rpeak.{unknown.owner}")]
        for position, unknown in enumerate(unknowns)
        if unknown.parameter == "speak" and f"rpeak.{unknown.owner}" in names
    ]
    surveys = [(pair, _stations(energy, gaussian, pair)) for pair in pairs]
    surveys = [(pair, *_knots(stations)) for pair, stations in surveys if len(stations) >= 5]
    return Ridges(
        *np.array([found[0] for found in surveys], int).reshape(-1, 2).T,
        np.array([found[1][0] for found in surveys]),
        np.array([found[1][1] - found[1][0] for found in surveys]),
        np.array([found[2] for found in surveys]).reshape(-1, KNOTS, 3),
    )


def _stations(energy: Energy, gaussian: Gaussian, pair: list[int]) -> np.ndarray:
    """Rows of along, crest, log width and log density, in order along one ridge."""

    def height(across: float, along: float) -> float:
        point = gaussian.mode.copy()
        point[pair] = along + TILT * across + np.array([0, across])
        return min(energy(point), 1e30)

    turn = np.array([[1 + TILT, -TILT], [-1, 1]])
    precision = np.linalg.inv(gaussian.covariance)[np.ix_(pair, pair)]
    spread = turn @ np.linalg.inv(precision) @ turn.T
    stations = {}
    for direction in (1, -1):
        (along, crest), width = turn @ gaussian.mode[pair], np.linalg.inv(spread)[1, 1] ** -0.5
        for count in range(MOST_STATIONS):
            with np.errstate(all="ignore"):
                found = optimize.minimize_scalar(
                    height, (crest, crest + width), args=(along,), options={"xtol": 0.01 * width}
                )
            if not (found.success and found.fun < 1e30):
                break
            crest = found.x
            for _ in range(2):
                rise = height(crest + width, along) + height(crest - width, along) - 2 * found.fun
                width /= np.sqrt(np.clip(rise, 0.25, 4))
            stations[along] = (along, crest, np.log(width), np.log(width) - found.fun)
            if stations[along][3] < max(row[3] for row in stations.values()) - DEEPEST_VALLEY:
                break
            along += direction * min(0.25, 1.1**count * spread[0, 0] ** 0.5 / 2)
    return np.array(sorted(stations.values()))


def _knots(stations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced values of a standard normal, and the curves at the matching quantiles."""
    curves = PchipInterpolator(stations[:, 0], stations)
    along = np.linspace(stations[0, 0], stations[-1, 0], 2001)
    log_density = 0.8 * (curves(along)[:, 3] - stations[:, 3].max())
    # Tempering, and half-filling the valleys between modes, keep the curves gentle.
    rim = np.minimum(
        np.maximum.accumulate(log_density), np.maximum.accumulate(log_density[::-1])[::-1]
    )
    mass = np.exp(np.maximum(log_density, rim - 1))
    normal = special.ndtri(np.clip((mass.cumsum() - mass / 2) / mass.sum(), 1e-12, 1 - 1e-12))
    even = np.linspace(max(normal[0], -4.5), min(normal[-1], 4.5), KNOTS)
    return even, curves(np.interp(even, normal, along))[:, :3]


def straightened(ridges: Ridges, gaussian: Gaussian) -> Gaussian:
    """The Gaussian approximation in the variables that `ridges.bend` takes."""
    mode, slopes = gaussian.mode.copy(), np.eye(len(gaussian.mode))
    for speak, rpeak, knots in zip(ridges.speak, ridges.rpeak, ridges.knots, strict=True):
        along = (1 + TILT) * mode[speak] - TILT * mode[rpeak]
        width = np.exp(np.interp(along, knots[:, 0], knots[:, 2]))
        slopes[[speak, rpeak], rpeak] = width * TILT, width * (1 + TILT)
    precision = slopes.T @ np.linalg.inv(gaussian.covariance) @ slopes
    # The survey has already made each variable along a ridge a standard normal.
    precision[ridges.speak] = precision[:, ridges.speak] = 0
    precision[ridges.speak, ridges.speak] = 1
    mode[ridges.speak] = mode[ridges.rpeak] = 0
    return gaussian._replace(mode=mode, covariance=np.linalg.inv(precision))
