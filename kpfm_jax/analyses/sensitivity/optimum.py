"""How the conditioned optimum moves with the inputs, by the implicit function theorem.

At the optimum the objective's gradient is zero whatever the inputs, so the estimates move by
minus the inverse Hessian times the gradient's own derivative with respect to the inputs.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.inference.optimise import b2
from kpfm_jax.inference.optimise.b2 import SearchRange
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.predictor import KpfmPredictor

SMOOTHING = 1e-3  # Eq. B.2's absolute values are rounded off within this relative error
MAX_STEPS = 200
SETTLED = 1e-8  # a Newton step this small, in the log of every estimate
FLAT = 1e-13  # of the largest curvature


class Shape(NamedTuple):
    """The smooth objective about one point."""

    value: float
    gradient: np.ndarray  # [unknown]
    hessian: np.ndarray  # [unknown, unknown]
    mixed: PyTree  # the gradient's slopes on the parameters and log targets, each [unknown, ...]


class Optimum(NamedTuple):
    """A minimum of the smooth objective. An estimate at the end of its range is `held` there."""

    coordinates: np.ndarray
    held: Bool[Array, "unknown"]
    shape: Shape

    def slopes(self) -> PyTree:
        """The derivatives of the coordinates, shaped like `Shape.mixed`."""
        free = np.ix_(~self.held, ~self.held)
        inverse = np.zeros_like(self.shape.hessian)
        inverse[free] = np.linalg.inv(self.shape.hessian[free])
        return jax.tree.map(lambda mixed: -np.tensordot(inverse, mixed, 1), self.shape.mixed)


def with_inputs(core: Core, given: Parameters, log_targets: Array) -> Core:
    """The same problem with other parameters and targets."""
    predictor = replace(cast(KpfmPredictor, core.predictor), base=given)
    return replace(core, predictor=predictor, direct=replace(core.direct, log_value=log_targets))


def _smooth_objective(coordinates: Array, core: Core, assumptions: PriorsAndErrors | None) -> Array:
    if assumptions is not None:
        from kpfm_jax.inference.bayes import negative_log_density

        return negative_log_density(coordinates, core, assumptions)
    far = jnp.full_like(coordinates, 1e6)
    prediction, anywhere = core.predict(coordinates), SearchRange(-far, far)
    return (b2.residuals(coordinates, prediction, core, anywhere, SMOOTHING) ** 2).sum()


@jax.jit
def _along(
    coordinates: Array, core: Core, assumptions: PriorsAndErrors | None, direction: Array
) -> tuple[Array, ...]:
    """The objective, its slope in one direction, and all the derivatives of that slope."""

    def slope(point: Array, inputs: tuple[Parameters, Array]) -> tuple[Array, Array]:
        moved = with_inputs(core, *inputs)
        value, change = jax.jvp(
            lambda x: _smooth_objective(x, moved, assumptions), (point,), (direction,)
        )
        return change, value

    inputs = (cast(KpfmPredictor, core.predictor).base, core.direct.log_value)
    (change, value), derivatives = jax.value_and_grad(slope, (0, 1), True)(coordinates, inputs)
    return value, change, *derivatives


def smooth_optimum(
    core: Core, assumptions: PriorsAndErrors | None, start: np.ndarray, search_range: SearchRange
) -> Optimum:
    """The minimum near `start`, found to the many digits that its derivatives need."""
    core, assumptions = jax.device_put((core, assumptions))
    axes = np.eye(len(start))

    def shape_at(point: np.ndarray) -> Shape:
        rows = jax.device_get([_along(point, core, assumptions, axis) for axis in axes])
        values, gradient, hessian, mixed = jax.tree.map(lambda *row: np.stack(row), *rows)
        return Shape(float(values[0]), gradient, (hessian + hessian.T) / 2, mixed)

    return newton(
        shape_at, lambda x: float(_along(x, core, assumptions, axes[0])[0]), start, search_range
    )


def newton(
    shape_at: Callable[[np.ndarray], Shape],
    value_at: Callable[[np.ndarray], float],
    start: np.ndarray,
    search_range: SearchRange,
) -> Optimum:
    """Newton's method within a range, holding each coordinate that presses against it."""
    point = np.clip(start, *search_range)
    for _ in range(MAX_STEPS):
        shape = shape_at(point)
        if not (np.isfinite(shape.gradient).all() and np.isfinite(shape.hessian).all()):
            break
        outward = 1.0 * (point >= search_range.high - 1e-9) - (point <= search_range.low + 1e-9)
        # A coordinate that the objective does not depend on stays where it is, too.
        held = (search_range.low == search_range.high) | ~shape.hessian.any(axis=0)
        step, convex = _newton_step(shape, held)
        while (step * outward > 0).any():
            held = held | (step * outward > 0)
            step, convex = _newton_step(shape, held)
        if abs(step).max() < SETTLED:
            if convex:
                return Optimum(point, held, shape)
            break
        room = np.where(step > 0, search_range.high - point, point - search_range.low)[step != 0]
        step = step * min(1, 1 / abs(step).max(), (room / abs(step[step != 0])).min())
        # The allowance is for rounding, which hides the gain of the last steps.
        worst = shape.value + 1e-12 * (1 + abs(shape.value))
        while not value_at(point + step) <= worst and abs(step).max() > 1e-14:
            step = step / 2
        point = np.clip(point + step, *search_range)
    raise NumericalError(
        "The fit has no single smooth optimum, so it has no derivatives. The targets may leave "
        "some estimate undetermined: fix it, or use the method `local`."
    )


def _newton_step(shape: Shape, held: Array) -> tuple[np.ndarray, bool]:
    """A step downhill in the coordinates that are not held, and whether they curve upwards."""
    curvatures, directions = np.linalg.eigh(shape.hessian[np.ix_(~held, ~held)])
    least = FLAT * abs(curvatures).max(initial=0)
    step = np.zeros(len(held))
    pull = directions.T @ shape.gradient[~held]
    step[~held] = -directions @ (pull / np.maximum(abs(curvatures), least))
    return step, bool((curvatures > least).all())
