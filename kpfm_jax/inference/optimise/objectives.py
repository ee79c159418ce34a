"""What a point fit minimises, and the local search that suits each objective."""

from dataclasses import dataclass

import jax
import numpy as np
from scipy import optimize

from kpfm_jax.core.arithmetic import with_slopes
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.notices import notify
from kpfm_jax.core.runtime import jit_one_run, jit_seldom
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.inference.optimise import b2
from kpfm_jax.inference.optimise.b2 import SearchRange
from kpfm_jax.inference.optimise.descent import Descent, by_source
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.priors import name_unused_errors, with_priors
from kpfm_jax.inference.problem import Core, Problem, predict
from kpfm_jax.inference.settings import Errors, FitSettings, PriorAndErrorSettings
from kpfm_jax.models.protocol import Prediction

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
    errors = Errors()

    def value(self, coordinates: np.ndarray) -> float:
        """The objective, unsmoothed."""
        core = self.problem.core
        misfits, penalty = jax.device_get(_b2_terms(core, predict(core, coordinates)))
        return float(misfits.sum() + penalty)

    def parts(self, coordinates: np.ndarray) -> dict[str, float]:
        """The objective by table of targets, and the penalty."""
        prediction = jax.device_get(predict(self.problem.core, coordinates))
        misfits, penalty = _b2_terms(self.problem.core, prediction)
        return by_source(self.problem, [misfits]) | {"penalty": float(penalty)}

    def descend(self, start: np.ndarray, search_range: SearchRange, near: bool = False) -> Descent:
        """Search downhill on ever sharper B.2: from afar roughly, or precisely if `near`."""
        core = jax.device_put(self.problem.core)
        coordinates, converged = np.asarray(search_range.confine(start)), False
        if not np.isfinite(self.value(coordinates)):
            return Descent(coordinates, np.inf, False)
        for smoothing, tolerance in FROM_NEAR if near else FROM_AFAR:
            cost, fixed = np.inf, (core, search_range, np.float64(smoothing))
            # On a flat ridge the solver can creep for ever. A round that gains nothing ends that.
            for _ in range(ROUNDS):
                report = _least_squares(coordinates, fixed, tolerance)
                coordinates, gain, cost = report.x, cost - 2 * report.cost, 2 * report.cost
                if converged := bool(report.success or gain < self.same_within / 20):
                    break
        coordinates = np.clip(coordinates, *jax.device_get(search_range))
        return Descent(coordinates, self.value(coordinates), converged)


@jit_seldom
def _b2_terms(core: Core, prediction: Prediction) -> tuple[Array, Array]:
    return b2.misfits(core.direct, prediction), b2.penalties(prediction.limit_use).sum()


@jax.jit
def _terms(
    point: Array, prediction: Prediction, core: Core, search_range: SearchRange, smoothing: Array
) -> Array:
    # The solver stops at a small relative gain, which a perfect fit would never show without this.
    return jax.numpy.append(b2.residuals(point, prediction, core, search_range, smoothing), 0.3)


def _residuals(point: Array, core: Core, search_range: SearchRange, smoothing: float) -> Array:
    """In two calls, so that the history is not compiled again."""
    prediction = predict(core, search_range.confine(point))
    return _terms(point, prediction, core, search_range, smoothing)


@jit_one_run
def _jacobian(point: Array, core: Core, search_range: SearchRange, smoothing: Array) -> Array:
    def terms(at: Array) -> Array:
        return _terms(at, core.predict(search_range.confine(at)), core, search_range, smoothing)

    return with_slopes(terms, point)[1]


def _least_squares(
    start: np.ndarray, fixed: tuple[Core, SearchRange, float], tolerance: float
) -> optimize.OptimizeResult:
    with np.errstate(all="ignore"):
        return optimize.least_squares(
            lambda point: np.asarray(_residuals(point, *fixed)),
            start,
            lambda point: np.asarray(_jacobian(point, *fixed)),
            ftol=tolerance,
            gtol=1e-10,
            max_nfev=150,
        )


Objective = B2Objective | PosteriorObjective


def objective_for(problem: Problem, settings: FitSettings) -> Objective:
    """Eq. B.2, unless there are observations that need a likelihood, such as counts."""
    others = [kind for term in problem.core.others for kind in term.kinds]
    if settings.objective == "posterior" or (settings.objective == "auto" and others):
        return PosteriorObjective(*with_priors(problem, settings, hierarchy=False))
    b2.refuse_other_kinds(others)
    refuse_idle(settings, tuple(PriorAndErrorSettings.model_fields), "on a fit by Eq. B.2")
    name_unused_errors(problem, "Eq. B.2")
    for unknown in problem.unknowns:
        if unknown.prior is not None:
            notify(f"Eq. B.2 has no priors, so that of {unknown.name} gives only its start.")
    return B2Objective(problem)
