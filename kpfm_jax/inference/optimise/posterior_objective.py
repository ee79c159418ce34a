"""The posterior density as an objective, and the local search for its mode."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import numpy as np
import optax
from scipy import optimize

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.inference.optimise.b2 import SearchRange
from kpfm_jax.inference.optimise.descent import Descent, by_source
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core, Problem, predict
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.unknowns import to_values


@dataclass(frozen=True)
class PosteriorObjective:
    """Minus the log posterior density, by Adam and then BFGS."""

    problem: Problem
    assumptions: PriorsAndErrors
    name = "posterior"
    same_within = 0.05
    worth_trying_within = 3.0

    @property
    def errors(self) -> Errors:
        """The settings of the likelihood."""
        return self.assumptions.errors

    def value_and_gradient(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient; infinite where the model gives no number."""
        from kpfm_jax.inference.bayes import value_and_gradient

        value, gradient = value_and_gradient(np.asarray(coordinates), *self._on_device)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(len(coordinates))
        return float(value), np.asarray(gradient)

    @functools.cached_property
    def _on_device(self) -> tuple[Core, PriorsAndErrors]:
        return jax.device_put((self.problem.core, self.assumptions))

    def value(self, coordinates: np.ndarray) -> float:
        """The objective."""
        return self.value_and_gradient(coordinates)[0]

    def parts(self, coordinates: np.ndarray) -> dict[str, float]:
        """The objective by table of observations, and what the priors and limits add."""
        core = self.problem.core
        values = to_values(core.unknowns, coordinates)
        each = _log_likelihoods(core, predict(core, coordinates), values, self.errors)
        parts = by_source(self.problem, [-part for part in each])
        return parts | {"priors and limits": self.value(coordinates) - sum(parts.values())}

    def descend(self, start: np.ndarray, search_range: SearchRange, near: bool = False) -> Descent:
        """Search downhill. It has converged once a fresh search from the result gains nothing."""
        free = search_range.low < search_range.high
        coordinates = np.where(free, start, search_range.low)

        def within_range(point: Array) -> tuple[np.ndarray, np.ndarray]:
            point = np.where(free, point, search_range.low)
            value, gradient = self.value_and_gradient(point)
            beyond = point - np.clip(point, *search_range)
            return np.asarray(value + 50 * beyond @ beyond), free * (gradient + 100 * beyond)

        if not near:
            # Adam's steps have a bounded size, so it is safe where the misfit is still enormous.
            state = _ADAM.init(coordinates)
            for _ in range(60):
                coordinates, state = _adam_step(coordinates, state, within_range(coordinates)[1])
        value, converged = float(within_range(coordinates)[0]), False
        for _ in range(8 if np.isfinite(value) else 0):
            with np.errstate(all="ignore"):
                coordinates = optimize.minimize(
                    within_range,
                    coordinates,
                    method="BFGS",
                    jac=True,
                    tol=1e-4,
                    options={"maxiter": 1000},
                ).x
            coordinates, reached = _down_the_slope(within_range, np.asarray(coordinates))
            gain, value = value - reached, reached
            if converged := gain < 1e-3:
                break
        coordinates = np.clip(np.asarray(coordinates), *search_range)
        return Descent(coordinates, self.value(coordinates), converged)


def _down_the_slope(
    within_range: Callable[[Array], tuple[np.ndarray, np.ndarray]], point: np.ndarray
) -> tuple[np.ndarray, float]:
    """The best of a few steps straight downhill, or the point itself, and the value there.

    BFGS also stops when its line search fails, which must not pass for convergence.
    """
    value, gradient = within_range(point)
    steepness = np.linalg.norm(gradient)
    lengths = 10.0 ** np.arange(-6, 0) if steepness > 0.01 else ()
    steps = [point - length * gradient / steepness for length in lengths]
    tried = [(point, float(value)), *((step, float(within_range(step)[0])) for step in steps)]
    return min(tried, key=lambda found: found[1])


_log_likelihoods = jax.jit(Core.log_likelihoods, static_argnums=3)
_ADAM = optax.chain(optax.clip_by_global_norm(100.0), optax.adam(0.03))


@jit_seldom
def _adam_step(
    coordinates: Array, state: optax.OptState, gradient: Array
) -> tuple[Array, optax.OptState]:
    change, state = _ADAM.update(gradient, state)
    return coordinates + change, state
