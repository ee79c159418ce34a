"""The values being estimated, their names, and the unbounded coordinates that we search in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError

Either = TypeVar("Either", bound=Array)


class Role(Enum):
    """How an unknown shapes a posterior, which is all that priors and samplers know of it."""

    PLAIN = auto()
    FOLLOWER = auto()  # makes up for its stock's other unknowns, along narrow ridges
    SCALE = auto()  # its follower is limited to a multiple of it, so their ridge is L-shaped
    EXPONENT = auto()  # its follower's log makes up for it; stocks share a hierarchical prior
    PATH = auto()  # bends all the others, so they are surveyed along it
    # These belong to the likelihood or the priors, and not to the model.
    EXTRA_SD = auto()
    OF_A_TERM = auto()
    SHARED_MEAN = auto()
    SHARED_SD = auto()


@dataclass(frozen=True)
class Unknown:
    """One value to estimate. Without an area it is shared by a whole group, or by everything."""

    parameter: str
    group: str = ""
    area: int | None = None
    low: float = 0.0
    high: float = math.inf
    role: Role = Role.PLAIN
    species: str = ""
    # The mean and sd of a normal prior on its coordinate, if it comes with one.
    prior: tuple[float, float] | None = field(default=None, compare=False)

    @property
    def is_modelled(self) -> bool:
        """Whether it is one of the model's own values."""
        return self.role not in (Role.EXTRA_SD, Role.OF_A_TERM, Role.SHARED_MEAN, Role.SHARED_SD)

    @property
    def owner(self) -> str:
        """Whose value it is, such as `seals.14`."""
        return ".".join(str(part) for part in (self.group, self.area, self.species) if part)

    @property
    def name(self) -> str:
        """Its full name, such as `speak.seals.14`."""
        return f"{self.parameter}.{self.owner}".rstrip(".")

    def answers_to(self, name: str) -> bool:
        """Whether `name` is its full name, or the start of it: `speak` or `speak.seals`."""
        return f"{self.name}.".startswith(f"{name}.")


def in_role(role: Role, unknowns: Sequence[Unknown]) -> list[int]:
    """The positions of the unknowns that have this role."""
    return [position for position, unknown in enumerate(unknowns) if unknown.role is role]


def named(names: Sequence[str], among: Sequence[Unknown], purpose: str) -> list[Unknown]:
    """The unknowns that answer to any of the names. Each name must find at least one."""
    for name in names:
        if not any(unknown.answers_to(name) for unknown in among):
            kin = [unknown.name for unknown in among if unknown.answers_to(name.split(".")[0])]
            choices = kin or list(dict.fromkeys(unknown.parameter for unknown in among))
            raise InputError(
                f"There is no parameter {name!r} to {purpose}, or it has no effect here. Name one "
                f"as PARAMETER, PARAMETER.GROUP or PARAMETER.GROUP.AREA, from: "
                f"{', '.join(choices)}."
            )
    return [unknown for unknown in among if any(map(unknown.answers_to, names))]


def adjusted(
    chosen: list[Unknown],
    possible: Sequence[Unknown],
    also_free: Sequence[str],
    fixed: Sequence[str],
) -> tuple[Unknown, ...]:
    """The `chosen` unknowns, with some added and some fixed by name, in the order of `possible`."""
    chosen = chosen + named(also_free, possible, "free")
    kept = set(chosen) - set(named(fixed, chosen, "fix"))
    if not kept:
        raise InputError("No parameter is left to estimate. Name some under `free`.")
    return tuple(unknown for unknown in possible if unknown in kept)


def _bounds(unknowns: Sequence[Unknown]) -> tuple[np.ndarray, ...]:
    low = np.array([unknown.low for unknown in unknowns], float)
    high = np.array([unknown.high for unknown in unknowns], float)
    floored, bounded = np.isfinite(low), np.isfinite(high)
    return floored, bounded, np.where(floored, low, 0), np.where(bounded, high - low, 1)


def to_values(unknowns: Sequence[Unknown], coordinates: Either) -> Either:
    """Values from coordinates [..., unknown]: logs if bounded below, logits if on both sides."""
    floored, bounded, low, width = _bounds(unknowns)
    exp = jnp.exp if isinstance(coordinates, jax.Array) else np.exp
    where = jnp.where if isinstance(coordinates, jax.Array) else np.where
    odds = exp(where(floored, coordinates, 0))
    values = where(floored, low + where(bounded, width * odds / (1 + odds), odds), coordinates)
    return cast(Either, values)


def to_coordinates(unknowns: Sequence[Unknown], values: Array) -> np.ndarray:
    """The inverse of `to_values`. A value on a bound is moved just inside it."""
    floored, bounded, low, width = _bounds(unknowns)
    above = (np.asarray(values) - low) / width
    above = np.where(above > 0, above, 0.01)
    share = np.minimum(above, 1 - 1e-6)
    return np.where(floored, np.log(np.where(bounded, share / (1 - share), above)), values)


def by_owner(unknowns: Sequence[Unknown]) -> dict[str, list[int]]:
    """The positions of the unknowns of each stock or area."""
    positions: dict[str, list[int]] = {}
    for position, unknown in enumerate(unknowns):
        if unknown.area is not None:
            positions.setdefault(unknown.owner, []).append(position)
    return positions


def by_parameter(unknowns: Sequence[Unknown]) -> dict[str, list[int]]:
    """The positions of the unknowns of each parameter."""
    positions: dict[str, list[int]] = {}
    for position, unknown in enumerate(unknowns):
        positions.setdefault(unknown.parameter, []).append(position)
    return positions
