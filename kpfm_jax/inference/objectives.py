"""What a point fit minimises, and the local search that suits each objective."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from kpfm_jax.errors import InputError
from kpfm_jax.inference import b2
from kpfm_jax.inference.b2 import Fence
from kpfm_jax.inference.priors import Beliefs, with_beliefs
from kpfm_jax.inference.problem import Core, Prediction, Problem, predict
from kpfm_jax.inference.unknowns import to_values
from kpfm_jax.inputs.settings import refuse_idle
from kpfm_jax.inputs.settings_inference import BeliefSettings, FitSettings
from kpfm_jax.model.parameters import Array

with warnings.catch_warnings():
    # jaxopt announces that it is unmaintained. Only this module imports it.
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained", DeprecationWarning)
    import jaxopt

custom_root = jaxopt.implicit_diff.custom_root


class Descent(NamedTuple):
    """Where one local search ended."""

    coordinates: np.ndarray
    value: float
    converged: bool


def fence_of(problem: Problem) -> Fence:
    """The whole range that the problem's unknowns are searched in."""
    return Fence(problem.start - problem.reach, problem.start + problem.reach)


def held_at(fence: Fence, held: Array, coordinates: Array) -> Fence:
    """The fence with the coordinates marked `held` fixed where they are."""
    return Fence(*(np.where(held, coordinates, end) for end in fence))


@dataclass(frozen=True)
class B2Objective:
    """Eq. B.2 plus its penalty, by trust-region Levenberg-Marquardt."""

    problem: Problem
    name = "b2"
    same_within = 0.005  # values this close are a tie
    worth_trying_within = 0.3

    def value(self, coordinates: np.ndarray) -> float:
        """The objective, unsmoothed."""
        return sum(self.parts(coordinates).values())

    def parts(self, coordinates: np.ndarray) -> dict[str, float]:
        """The objective by table of targets, and the penalty."""
        prediction = jax.device_get(predict(self.problem.core, coordinates))
        misfits, penalty = _b2_terms(self.problem.core, prediction)
        return _by_source(self.problem, misfits, "") | {"penalty": float(penalty)}

    def descend(self, start: np.ndarray, fence: Fence, near: bool = False) -> Descent:
        """Search downhill: on log errors unless `near` an optimum, then on ever sharper B.2."""
        core, fence = jax.device_put((self.problem.core, fence))
        coordinates, converged = np.asarray(fence.confine(start)), False
        if not np.isfinite(self.value(coordinates)):
            return Descent(coordinates, np.inf, False)
        for smoothing in (0.0, 1e-2, 1e-4)[near:]:
            solver = _least_squares(precise=smoothing > 0)
            with np.errstate(all="ignore"):
                coordinates, report = solver.run(coordinates, core, fence, np.float64(smoothing))
            converged = bool(report.success)
        coordinates = np.clip(coordinates, *jax.device_get(fence))
        return Descent(coordinates, self.value(coordinates), converged)


@jax.jit
def _b2_terms(core: Core, prediction: Prediction) -> tuple[Array, Array]:
    return b2.misfits(core, prediction), b2.penalties(prediction).sum()


_residuals = jax.jit(b2.residuals)
_jacobian = jax.jit(jax.jacfwd(b2.residuals))


@functools.cache
def _least_squares(precise: bool) -> Any:
    options = {"ftol": 1e-7 if precise else 1e-3, "gtol": 1e-10, "max_nfev": 400 if precise else 60}
    solver = jaxopt.ScipyLeastSquares(fun=_residuals, method="trf", jit=False, options=options)
    # Both solvers then share one compiled Jacobian, where each would compile its own.
    solver._jac_fun = _jacobian
    return solver


@dataclass(frozen=True)
class PosteriorObjective:
    """Minus the log posterior density, by Adam and then BFGS."""

    problem: Problem
    beliefs: Beliefs
    name = "posterior"
    same_within = 0.05
    worth_trying_within = 3.0

    def value_and_gradient(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The objective and its gradient; infinite where the model gives no number."""
        from kpfm_jax.inference.bayes import energy_and_gradient

        value, gradient = energy_and_gradient(np.asarray(coordinates), *self._on_device)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(len(coordinates))
        return float(value), np.asarray(gradient)

    @functools.cached_property
    def _on_device(self) -> tuple[Core, Beliefs]:
        return jax.device_put((self.problem.core, self.beliefs))

    def value(self, coordinates: np.ndarray) -> float:
        """The objective."""
        return self.value_and_gradient(coordinates)[0]

    def parts(self, coordinates: np.ndarray) -> dict[str, float]:
        """The objective by table of observations, and what the priors and limits add."""
        from kpfm_jax.inference.bayes import log_likelihoods

        core = self.problem.core
        values = to_values(core.unknowns, coordinates)
        terms = jax.jit(log_likelihoods)(core, self.beliefs, predict(core, coordinates), values)
        parts = _by_source(self.problem, -terms.get("targets", np.zeros(0)), "")
        for source, part in _by_source(self.problem, -terms.get("counts", 0.0), "series").items():
            parts[source] = parts.get(source, 0.0) + part
        return parts | {"priors and limits": self.value(coordinates) - sum(parts.values())}

    def descend(self, start: np.ndarray, fence: Fence, near: bool = False) -> Descent:
        """Search downhill. It has converged once a fresh search from the result gains nothing."""
        free = fence.low < fence.high
        coordinates = np.where(free, start, fence.low)

        def fenced(point: Array) -> tuple[np.ndarray, np.ndarray]:
            point = np.where(free, point, fence.low)
            value, gradient = self.value_and_gradient(point)
            beyond = point - np.clip(point, *fence)
            return np.asarray(value + 50 * beyond @ beyond), free * (gradient + 100 * beyond)

        if not near:
            # Adam's steps have a bounded size, so it is safe where the misfit is still enormous.
            state = _ADAM.init(coordinates)
            for _ in range(60):
                coordinates, state = _adam_step(coordinates, state, fenced(coordinates)[1])
        solver = jaxopt.ScipyMinimize(
            fun=fenced, value_and_grad=True, jit=False, method="BFGS", tol=1e-4, maxiter=1000
        )
        value, converged = float(fenced(coordinates)[0]), False
        for _ in range(8 if np.isfinite(value) else 0):
            with np.errstate(all="ignore"):
                coordinates, report = solver.run(coordinates)
            gain, value = value - float(report.fun_val), float(report.fun_val)
            if converged := gain < 1e-3:
                break
        coordinates = np.clip(np.asarray(coordinates), *fence)
        return Descent(coordinates, self.value(coordinates), converged)


_ADAM = optax.chain(optax.clip_by_global_norm(100.0), optax.adam(0.03))


@jax.jit
def _adam_step(coordinates: Array, state: Any, gradient: Array) -> tuple[Array, Any]:
    change, state = _ADAM.update(gradient, state)
    return coordinates + change, state


def _by_source(problem: Problem, terms: Array, per: str) -> dict[str, float]:
    """Sum terms, one for each direct row or for each `series`, by the table they came from."""
    n_direct = len(problem.core.direct.year)
    sources = problem.rows["source"].to_numpy()
    if per == "series":
        sources = sources[n_direct:][np.unique(problem.core.indices.series, return_index=True)[1]]
    else:
        sources = sources[:n_direct]
    return {
        name: float(np.asarray(terms)[sources == name].sum()) for name in dict.fromkeys(sources)
    }


Objective = B2Objective | PosteriorObjective


def objective_for(problem: Problem, settings: FitSettings) -> Objective:
    """Eq. B.2 unless there are survey counts, whose unknown scales need a likelihood."""
    has_counts = problem.core.n_series > 0
    if settings.objective == "posterior" or (settings.objective == "auto" and has_counts):
        return PosteriorObjective(*with_beliefs(problem, settings, hierarchy=False))
    if has_counts:
        raise InputError('Eq. B.2 cannot use counts of kind index. Use objective = "posterior".')
    refuse_idle(settings, tuple(BeliefSettings.model_fields), "on a fit by Eq. B.2")
    return B2Objective(problem)
