"""The catch limit and the static options for sharing it out (Eqs A.8-A.9)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import shares_of
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.recent_fishery import recent_shares
from kpfm_jax.files.units import limit_of_2022_t, limits_of_2022_t
from kpfm_jax.management.settings import (
    LIMITS_2022,
    TRIGGER_SCALE,
    TRIGGER_TONNES,
    PlanSettings,
)
from kpfm_jax.models.places import FLEET, RECENT, Layout
from kpfm_jax.models.protocol import OperatingModel

HARVEST_RATE = 0.093
SUBAREA_48_1_SHARE = 0.25  # of the trigger level


class Level(NamedTuple):
    """A catch limit, as a multiple of the precautionary harvest rate or in tonnes a year."""

    scale: float | None = None
    tonnes: float | None = None
    harvest_rate: float | None = None  # if that is how the scale was given

    @classmethod
    def at_rate(cls, harvest_rate: float) -> "Level":
        """The scale at which the limit is this share of B0."""
        return cls(harvest_rate / HARVEST_RATE, None, harvest_rate)

    @property
    def as_given(self) -> dict[str, float]:
        """Its one amount, under the name of the setting that gave it."""
        return dict([(name, x) for name, x in self._asdict().items() if x is not None][-1:])

    @property
    def share_of_trigger(self) -> float:
        """The limit as a multiple of CCAMLR's trigger level."""
        if self.scale is None:
            return (self.tonnes or 0) / TRIGGER_TONNES
        return self.scale / TRIGGER_SCALE


class Option(NamedTuple):
    """A static option at one level. All are mixtures, so that one compilation serves all."""

    scale: Number
    tonnes: Number
    fixed_weights: Float[Array, "ssmu *#trial"]  # such as the past catch
    uses_demand: Number  # 0 or 1, as are the next two
    uses_stock: Number
    uses_surplus: Number
    covers: Number = 1.0  # [ssmu], 1 where the limit applies
    is_estimated: Number = 1.0  # 0 if the weights are limits, which have no survey error

    def limit_t(self, biomass_t: Array, error: Number = 1.0) -> Array:
        """Eq. A.8: the yearly catch limit, from an estimate of B0, the sum of biomass [ssmu]."""
        surveyed_t = (self.covers * biomass_t).sum(axis=0) * error
        return self.tonnes + self.scale * HARVEST_RATE * surveyed_t

    def holds_tonnes(self, n_ssmus: int) -> Array:
        """Whether each SSMU's catch [ssmu, trial] stays in tonnes as krill grow or shrink.

        A limit in tonnes does, and so does any catch outside the limit's area. A scale is a number
        of krill, at their weight when it was set, as in the R model.
        """
        is_outside = jnp.broadcast_to(self.covers, (n_ssmus, 1)) == 0
        return is_outside | jnp.equal(self.scale, 0)

    def shares(self, biomass_t: Array, demand_t: Array, errors: Number = 1.0) -> Array:
        """Eq. A.9: each SSMU's share of the limit [ssmu], with survey errors on the weights."""
        weights = (
            self.fixed_weights
            + self.uses_demand * demand_t
            + self.uses_stock * biomass_t
            + self.uses_surplus * jnp.maximum(biomass_t - demand_t, 0)
        )
        return shares_of(self.covers * weights * jnp.where(self.is_estimated, errors, 1))


def option_at(name: str, level: Level, model: OperatingModel, afresh: bool = False) -> Option:
    """One of the paper's options. Any shares that the inputs set stand, unless `afresh`."""
    layout, weights = model.layout, model.fishery.weights
    by_history = name in ("catch", "current")
    if not by_history and (afresh or name not in weights or not any(level)):
        uses = (float(name == other) for other in ("demand", "stock", "stock-minus-demand"))
        return Option(
            float(level.scale or 0), float(level.tonnes or 0), np.zeros(layout.n_ssmus), *uses
        )
    shares = weights.get("catch" if by_history else name, np.zeros(1))
    if not shares.any():
        needed = "some historical catch" if by_history else "some shares in the inputs"
        raise InputError(f"The option {name!r} needs {needed}; {layout.name} has none.")
    shares, placed = shares / shares.sum(), 1.0
    if name == "current":
        shares = _with_subarea_cap(shares, level, layout)
        # Where no other SSMU has a share, the excess has nowhere to go, and lowers the limit.
        placed = 1.0 if np.isclose(shares.sum(), 1) else float(shares.sum())
    return weights_at(shares, Level(*(placed * (amount or 0.0) for amount in level[:2])))


def weights_at(weights: Array, level: Level) -> Option:
    """An option with fixed weights [ssmu], as `catch` is."""
    return Option(float(level.scale or 0), float(level.tonnes or 0), weights, 0.0, 0.0, 0.0)


def seasonal_weights(plan: PlanSettings, layout: Layout) -> np.ndarray:
    """The weights [step, ssmu] of an option that fixes its seasons too; 0 for any other."""
    if plan.option in (RECENT, FLEET):
        return recent_shares(layout, plan.option)
    if plan.option == LIMITS_2022:
        return limits_of_2022_t(plan.split, layout)
    return np.zeros((len(layout.seasons), layout.n_ssmus))


def own_level(plan: PlanSettings) -> Level | None:
    """The limit that comes with the plan, if any."""
    if plan.harvest_rate is not None:
        return Level.at_rate(plan.harvest_rate)
    if plan.tonnes is not None:
        return Level(tonnes=plan.tonnes)
    return Level(tonnes=limit_of_2022_t()) if plan.option == LIMITS_2022 else None


def timing_over(usual: Array, own: Array) -> Array:
    """The model's timing [step, ssmu, ...] over whole years, or else an option's `own`."""
    return jnp.where(own.any(axis=0), own[np.arange(len(usual)) % len(own)], usual)


def allows(name: str, level: Level) -> bool:
    """Whether the option is defined at this level: `current` stops at the trigger level."""
    return name != "current" or level.share_of_trigger <= 1 + 1e-12


def _with_subarea_cap(shares: Array, level: Level, scenario: Layout) -> Array:
    if not allows("current", level):
        raise InputError(
            f"The option 'current' is defined only up to the trigger level: scale {TRIGGER_SCALE} "
            f"or {TRIGGER_TONNES:,.0f} t. Use 'catch' above it."
        )
    subareas = [area.subarea for area in scenario.areas[: scenario.n_ssmus]]
    if not any(subareas):
        raise InputError(
            f"The option 'current' must know which SSMUs of {scenario.name} are in Subarea 48.1. "
            "List them with --subarea-48-1, fill in the subarea column of areas.csv, or choose "
            "other options."
        )
    inside = np.array([subarea == "48.1" for subarea in subareas])
    held = shares[inside].sum()
    allowed = min(held, SUBAREA_48_1_SHARE / max(level.share_of_trigger, 1e-300))
    factor = np.where(inside, allowed / max(held, 1e-300), (1 - allowed) / max(1 - held, 1e-300))
    return shares * factor
