"""What a point fit minimises, and the local search that suits each objective."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from kpfm_jax.errors import InputError
from kpfm_jax.inference import b2
from kpfm_jax.inference.b2 import Fence
from kpfm_jax.inference.descent import Descent, by_source, jaxopt
from kpfm_jax.inference.posterior_objective import PosteriorObjective
from kpfm_jax.inference.priors import name_unused_errors, with_beliefs
from kpfm_jax.inference.problem import Core, Prediction, Problem, predict
from kpfm_jax.inputs.settings import refuse_idle
from kpfm_jax.inputs.settings_inference import BeliefSettings, FitSettings
from kpfm_jax.model.parameters import Array
from kpfm_jax.runtime import jit_one_run

# Each stage's smoothing (0 for log errors), and the relative gain at which it stops.
FROM_AFAR = ((0.0, 1e-2), (1e-2, 1e-4), (1e-4, 1e-5))
FROM_NEAR = ((1e-2, 1e-6), (1e-4, 1e-7))
ROUNDS = 6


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
        return by_source(self.problem, misfits, "") | {"penalty": float(penalty)}

    def descend(self, start: np.ndarray, fence: Fence, near: bool = False) -> Descent:
        """Search downhill on ever sharper B.2: from afar roughly, or precisely if `near`."""
        core, fence = jax.device_put((self.problem.core, fence))
        coordinates, converged = np.asarray(fence.confine(start)), False
        if not np.isfinite(self.value(coordinates)):
            return Descent(coordinates, np.inf, False)
        for smoothing, tolerance in FROM_NEAR if near else FROM_AFAR:
            solver, cost = _least_squares(tolerance), np.inf
            # On a flat ridge the solver can creep for ever. A round that gains nothing ends that.
            for _ in range(ROUNDS):
                with np.errstate(all="ignore"):
                    coordinates, report = solver.run(
                        coordinates, core, fence, np.float64(smoothing)
                    )
                gain, cost = cost - 2 * report.cost_val, 2 * report.cost_val
                if converged := bool(report.success or gain < self.same_within / 20):
                    break
        coordinates = np.clip(coordinates, *jax.device_get(fence))
        return Descent(coordinates, self.value(coordinates), converged)


@jax.jit
def _b2_terms(core: Core, prediction: Prediction) -> tuple[Array, Array]:
    return b2.misfits(core, prediction), b2.penalties(prediction).sum()


def _terms(*arguments: Any) -> Array:
    # The solver stops at a small relative gain, which a perfect fit would never show without this.
    return jax.numpy.append(b2.residuals(*arguments), 0.3)


_residuals = jit_one_run(_terms)
_jacobian = jax.jit(jax.jacfwd(_terms))


@functools.cache
def _least_squares(tolerance: float) -> Any:
    options = {"ftol": tolerance, "gtol": 1e-10, "max_nfev": 150}
    solver = jaxopt.ScipyLeastSquares(fun=_residuals, method="trf", jit=False, options=options)
    # The solvers then share one compiled Jacobian, where each would compile its own.
    solver._jac_fun = _jacobian
    return solver


Objective = B2Objective | PosteriorObjective


def objective_for(problem: Problem, settings: FitSettings) -> Objective:
    """Eq. B.2 unless there are survey counts, whose unknown scales need a likelihood."""
    has_counts = problem.core.n_series > 0
    if settings.objective == "posterior" or (settings.objective == "auto" and has_counts):
        return PosteriorObjective(*with_beliefs(problem, settings, hierarchy=False))
    if has_counts:
        raise InputError('Eq. B.2 cannot use counts of kind index. Use objective = "posterior".')
    refuse_idle(settings, tuple(BeliefSettings.model_fields), "on a fit by Eq. B.2")
    name_unused_errors(problem, "Eq. B.2")
    return B2Objective(problem)
