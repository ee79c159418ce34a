"""The ridges along which a stock's follower makes up for its scale or its exponent, laid straight.

In KPFM these are Rpeak, Speak and Jphi. The ridge with the scale is L-shaped, often with a mode on
each arm: a stock that is still growing, and one that has levelled off with follower / scale near
its limit. We call `across` the log of that ratio, and `along` log scale - TILT * across, which
advances steadily on both arms.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Integer
from scipy import optimize

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.inference.sample.curves import FEWEST_STATIONS, Curves, curves_through
from kpfm_jax.inference.sample.gaussian import Gaussian
from kpfm_jax.models.unknowns import Role, Unknown, in_role

TILT = 1.5
DEEPEST_VALLEY = 25.0  # in log density; the survey turns back there
MOST_STATIONS = 60  # each way

Energy = Callable[[np.ndarray], float]


class Ridges(NamedTuple):
    """Curves that give each ridge's coordinates from two roughly standard normal variables."""

    scale: Integer[Array, "ridge"]  # positions among the unknowns
    follower: Integer[Array, "ridge"]
    curves: Curves  # for each ridge: along, the crest's across, and the log of its width

    def bend(self, straight: jax.Array) -> tuple[jax.Array, Number]:
        """The coordinates, and the log Jacobian. Other unknowns pass through unchanged."""
        values, log_slopes = jax.vmap(Curves.at)(self.curves, straight[self.scale])
        along, crest, log_width = values.T
        across = crest + jnp.exp(log_width) * straight[self.follower]
        scale = along + TILT * across
        coordinates = straight.at[self.scale].set(scale).at[self.follower].set(scale + across)
        return coordinates, (log_slopes + log_width).sum()


def _with_follower(role: Role, unknowns: tuple[Unknown, ...]) -> list[list[int]]:
    """The positions of the unknown in this role and of its follower, where both are free."""
    followers = {unknowns[i].owner: i for i in in_role(Role.FOLLOWER, unknowns)}
    leaders = {unknowns[i].owner: i for i in in_role(role, unknowns)}
    return [[i, followers[owner]] for owner, i in leaders.items() if owner in followers]


def survey_ridges(
    energy: Energy, unknowns: tuple[Unknown, ...], gaussian: Gaussian
) -> Ridges | None:
    """Follow each ridge both ways from the mode, with every other unknown held there."""
    surveys = [
        (pair, _stations(energy, gaussian, pair)) for pair in _with_follower(Role.SCALE, unknowns)
    ]
    found = [
        (*pair, curves_through(rows)) for pair, rows in surveys if len(rows) >= FEWEST_STATIONS
    ]
    return Ridges(*jax.tree.map(lambda *each: np.array(each), *found)) if found else None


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


def slopes_at_mode(ridges: Ridges, mode: np.ndarray) -> np.ndarray:
    """The coordinates' slopes [coordinate, variable] on all but the variables along the ridges."""
    slopes = np.eye(len(mode))
    for scale, follower, knots in zip(
        ridges.scale, ridges.follower, ridges.curves.knots, strict=True
    ):
        along = (1 + TILT) * mode[scale] - TILT * mode[follower]
        width = np.exp(np.interp(along, knots[:, 0], knots[:, 2]))
        slopes[[scale, follower], follower] = width * TILT, width * (1 + TILT)
    return slopes


class ExponentRidges(NamedTuple):
    """The follower's log makes up for the exponent itself, and so curves against its log."""

    exponent: Integer[Array, "ridge"]  # positions among the unknowns
    follower: Integer[Array, "ridge"]
    mode: Float[Array, "ridge"]  # of the exponent's log
    slope: Float[Array, "ridge"]  # of the follower's log on that, there

    def bend(self, straight: jax.Array) -> tuple[jax.Array, Number]:
        """The coordinates, and the log Jacobian, which is 0."""
        gap = straight[self.exponent] - self.mode
        return straight.at[self.follower].add(self.slope * (jnp.expm1(gap) - gap)), 0.0


def exponent_ridges(unknowns: tuple[Unknown, ...], gaussian: Gaussian) -> ExponentRidges | None:
    """The ridges, from their direction at the mode."""
    pairs = [
        pair for pair in _with_follower(Role.EXPONENT, unknowns) if np.isinf(unknowns[pair[0]].high)
    ]
    if not pairs:
        return None
    (exponent, follower), precision = np.array(pairs).T, np.linalg.inv(gaussian.covariance)
    slope = -precision[follower, exponent] / precision[follower, follower]
    return ExponentRidges(exponent, follower, gaussian.mode[exponent], slope)
