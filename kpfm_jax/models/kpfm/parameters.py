"""Every numeric input of the model, declared once.

Validation, file columns, fitting transforms and sensitivity labels all derive from `DECLARED`.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np

from kpfm_jax.core.arrays import (
    ABOVE_MINUS_ONE,
    ANY,
    FRACTION,
    NOT_NEGATIVE,
    POSITIVE,
    Array,
    Range,
)
from kpfm_jax.models.places import GROUPS

COMPETITORS = (*GROUPS, "fishery")
NO_DRIVERS = np.zeros(0)
USUAL_LIMITS = {"seals": 1.0, "penguins": 2.0}  # on Rpeak / Speak, in a fit


@dataclass(frozen=True)
class Declared:
    """What one parameter is.

    `axes` are among season, area, ssmu, boundary, stock, competitor, step, row and driver. A blank
    cell means `default`; without one it is an error, unless the parameter `unless_zero` is 0 there.

    One that is added to the R model's has no `foosa` name, and a default that switches it off.
    Files from before it then open as they did.
    """

    meaning: str
    unit: str
    axes: tuple[str, ...]
    range: Range
    foosa: str
    default: float | None = None
    unless_zero: str | None = None

    def __post_init__(self) -> None:
        if not self.foosa and self.default is None:
            raise ValueError(f"Older files lack {self.meaning}, so it needs a default.")


def _of(axes: str, meaning: str, unit: str, allowed: Range, foosa: str, **blank: Any) -> Declared:
    return Declared(meaning, unit, tuple(axes.split()), allowed, foosa, **blank)


class Parameters(NamedTuple):
    """A scenario's numbers, as given. All are differentiable. Areas are SSMUs, then boundaries."""

    # fmt: off
    area_m2: Annotated[Array, _of(
        "area", "sea area, A", "m²", POSITIVE, "Area")]
    krill_weight: Annotated[Array, _of(
        "area", "weight of one krill, w", "g", POSITIVE, "wbar")]
    available_fraction: Annotated[Array, _of(
        "area", "share of krill open to removal, delta", "", FRACTION, "AVAILABLE.FRACTION")]
    competition: Annotated[Array, _of(
        "area competitor", "competitive strength, c", "", NOT_NEGATIVE, "COMPETITION.MATRIX")]
    movement: Annotated[Array, _of(
        "season area area", "krill movement rate, v", "per season", NOT_NEGATIVE, "VMATRIX")]

    krill_density: Annotated[Array, _of(
        "ssmu", "starting krill density", "g/m²", NOT_NEGATIVE, "init.density")]
    historical_catch: Annotated[Array, _of(
        "ssmu", "past catch, used only as a weight", "", NOT_NEGATIVE, "Historical.Catch")]
    fishing_threshold: Annotated[Array, _of(
        "ssmu", "density below which fishing stops, tau", "g/m²", NOT_NEGATIVE,
        "THESHOLD.DENSITY")]
    catch_timing: Annotated[Array, _of(
        "row ssmu", "share of a year's catch taken in a step, f", "", FRACTION, "CATCH.SETUP")]

    krill_mortality: Annotated[Array, _of(
        "season ssmu", "other krill mortality, M0", "per season", NOT_NEGATIVE, "M0")]
    krill_alpha: Annotated[Array, _of(
        "season ssmu", "maximum krill recruitment, a", "krill", NOT_NEGATIVE, "Ralpha")]
    krill_beta: Annotated[Array, _of(
        "season ssmu", "spawners that give half of it, b", "krill", NOT_NEGATIVE, "Rbeta",
        unless_zero="krill_alpha")]
    krill_theta: Annotated[Array, _of(
        "season ssmu", "recruitment's response to the environment, theta", "", ANY, "Rphi",
        unless_zero="krill_alpha")]

    start_value: Annotated[Array, _of(
        "stock", "starting abundance or demand", "animals or g", NOT_NEGATIVE, "init.value")]
    jphi: Annotated[Array, _of(
        "stock", "sensitivity of young to foraging success, Jphi", "", NOT_NEGATIVE, "Jphi",
        default=0.0)]

    mortality: Annotated[Array, _of(
        "season stock", "adult mortality, M", "per season", NOT_NEGATIVE, "M")]
    survival_switch: Annotated[Array, _of(
        "season stock", "foraging success at which survival is average, u", "", FRACTION,
        "Mswitch", default=0.0)]
    survival_anomaly: Annotated[Array, _of(
        "season stock", "share of survival that follows foraging success, z", "", FRACTION,
        "Mprop", default=0.0)]
    alpha: Annotated[Array, _of(
        "season stock", "recruits per breeder at low abundance", "", NOT_NEGATIVE, "Ralpha")]
    speak: Annotated[Array, _of(
        "season stock", "abundance at peak recruitment, Speak", "animals", NOT_NEGATIVE,
        "RSpeak", unless_zero="alpha")]
    rpeak: Annotated[Array, _of(
        "season stock", "peak recruitment, Rpeak", "animals", NOT_NEGATIVE, "RRpeak",
        unless_zero="alpha")]
    phi: Annotated[Array, _of(
        "season stock", "sensitivity of breeding to foraging success", "", NOT_NEGATIVE, "Rphi",
        unless_zero="alpha")]
    response_shape: Annotated[Array, _of(
        "season stock", "shape of the feeding response, q (0 is type II)", "", ABOVE_MINUS_ONE,
        "Qq")]
    max_intake: Annotated[Array, _of(
        "season stock", "maximum intake, Qmax", "krill per season", NOT_NEGATIVE, "QQmax")]
    half_saturation: Annotated[Array, _of(
        "season stock", "density that gives half of it, k", "g/m²", POSITIVE, "Qk5")]
    foraging: Annotated[Array, _of(
        "season stock area", "share of foraging spent in an area, p", "", NOT_NEGATIVE, "p")]

    boundary_krill: Annotated[Array, _of(
        "step boundary", "krill in a boundary area", "krill", NOT_NEGATIVE, "Tub")]
    environment: Annotated[Array, _of(
        "step", "environmental anomaly, X", "", ANY, "Env.anomoly")]

    local_depletion: Annotated[Array, _of(
        "ssmu", "how far a catch thins the krill that seals and penguins meet, c", "",
        NOT_NEGATIVE, "", default=0.0)]
    effect: Annotated[Array, _of(
        "driver", "effect of a driver", "per unit of x", ANY, "", default=0.0)] = NO_DRIVERS
    # fmt: on


DECLARED: dict[str, Declared] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Parameters, include_extras=True).items()
}


def declared_on(*axes: str) -> list[str]:
    """Names of the parameters that have exactly these axes."""
    return [name for name, declared in DECLARED.items() if declared.axes == axes]


def shape_of(name: str, sizes: dict[str, int]) -> tuple[int, ...]:
    """The shape of a parameter's array."""
    return tuple(sizes[axis] for axis in DECLARED[name].axes)


def idle_additions(given: Parameters) -> list[str]:
    """The parameters that the R model lacks, and that are switched off here. Files omit them."""
    return [
        name
        for name, declared in DECLARED.items()
        if not declared.foosa and (getattr(given, name) == declared.default).all()
    ]
