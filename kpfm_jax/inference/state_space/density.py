"""The posterior density of the state-space model, as a sum of squares.

The sampler's *point* is one vector of standard normals. Its first elements give the shared
unknowns, each through the quantiles of its prior, and the rest are the model's `Normals`. So

    -log density = (|point|² + |residuals|²) / 2 + a remainder

where the remainder is constant unless some term has errors that are not normal, or estimates
their sd. `numpyro_form.py` states the same posterior in NumPyro.
"""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Float, Integer
from scipy.special import ndtri

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.inference.posterior_groups import for_each_draw
from kpfm_jax.inference.priors import PriorsAndErrors, values_at
from kpfm_jax.inference.state_space.colonies import Quadratic
from kpfm_jax.models.kpfm.history import HistoryRun
from kpfm_jax.models.present.state_space import SMALL_MU, Draw, StateSpace, mu_at, position_of
from kpfm_jax.models.protocol import LEAST_LOG, Prediction
from kpfm_jax.models.unknowns import Unknown

NOT_HELD = -1.0
# The priors of mu: the two usual ones, and one that a user states.
UNIFORM = "uniform"
LOG_UNIFORM = "log-uniform"
STATED = "stated"


class Misfits(NamedTuple):
    """All that the likelihood needs of a history."""

    paths: Float[Array, "counted year"]  # log abundances of the stocks that have counts
    residuals: Float[Array, "residual"]  # of all but the counts, in standard errors
    remainder: Float[Array, ""]  # of the terms' negative log likelihood, beyond those squares


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """The model, its priors and its observations, ready for compiled code."""

    space: StateSpace
    counts: Quadratic
    terms: tuple[Term, ...]  # all the other observations
    catch_sd: float  # of each year's log(caught / recorded)
    assumptions: PriorsAndErrors
    # The model's shared unknowns, of which any mu is the first, and then the terms' own.
    unknowns: tuple[Unknown, ...] = field(metadata={"static": True})
    # The priors of mu that the draws are to stand for. There are none if movement is known.
    mu_priors: tuple[str, ...] = field(metadata={"static": True})
    held_mu: float = NOT_HELD  # not static, so that holding mu needs no new compilation

    @property
    def size(self) -> int:
        """The length of a point."""
        return len(self.unknowns) + sum(leaf.size for leaf in jax.tree.leaves(self.space.zeros()))

    @property
    def elements(self) -> Draw:
        """Where each unknown lies in a point."""
        return self._unpacked(np.arange(self.size))

    @property
    def error_sds(self) -> Integer[np.ndarray, "element"]:
        """Where the sds of terms' errors lie in a point."""
        each = [term.positions_of("sd") for term in self.terms if "sd" in term.estimates]
        return np.unique(np.concatenate([np.zeros(0, int), *each]))

    def spreads(self, point: Array) -> Float[Array, "row"]:
        """The scale of each row's error, for the terms in turn."""
        values, errors = self.draw_at(point).values, self.assumptions.errors
        return jnp.concatenate([term.spread(values, errors) for term in self.terms])

    def draw_at(self, point: Array) -> Draw:
        """The unknowns that a point stands for."""
        shared, normals = self._unpacked(point)
        values = values_at(self.unknowns, self.assumptions, shared)
        if self.mu_priors:
            mu = mu_at(ndtr(shared[0])) if UNIFORM in self.mu_priors else values[0]
            values = values.at[0].set(jnp.where(self.held_mu == NOT_HELD, mu, self.held_mu))
        return Draw(values, normals)

    def draws_at(self, points: np.ndarray) -> Draw:
        """Those of some points [chain, draw, element]."""
        return for_each_draw(partial(_draw_at, jax.device_put(self)), points.astype(float))

    def prior_draws_at(self, points: np.ndarray) -> Draw:
        """Draws under the main priors, from points of independent standard normals."""
        return replace(self, mu_priors=()).draws_at(points)

    def mu_at(self, points: np.ndarray) -> np.ndarray:
        """Movement at some points [..., element], if no prior of mu is stated."""
        return np.asarray(mu_at(ndtr(points[..., 0].astype(float))))

    def with_mu_held(self, mu: float) -> Self:
        """The same with no doubt about movement."""
        return replace(self, held_mu=mu)

    def prediction(self, draw: Draw, run: HistoryRun) -> Prediction:
        """What observations are compared with, given a draw and its history."""
        return run.prediction()._replace(values=draw.values)

    def paths(self, prediction: Prediction) -> Float[Array, "counted year"]:
        """The log abundances of the stocks that have counts."""
        return prediction.log_abundance[:, np.array(self.space.sharing.counted, int)].T

    def catch_residuals(self, run: HistoryRun) -> Float[Array, "year"]:
        """Each year's ln(caught / recorded) / sd: a catch that was taken was there to take."""
        recorded_t = self.space.history.catch_t
        if recorded_t is None:
            return jnp.zeros(0)
        caught_t = run.yearly.caught_t.sum(axis=(1, 2))
        share = ratio(caught_t, recorded_t.reshape(len(caught_t), -1).sum(axis=1), 1.0)
        return log(share).clip(LEAST_LOG) / self.catch_sd

    def misfits(self, point: Array) -> Misfits:
        """Those at one point."""
        draw, errors = self.draw_at(point), self.assumptions.errors
        run = self.space.run(draw)
        prediction = self.prediction(draw, run)
        residuals, remainder = [], jnp.zeros(())
        for term in self.terms:
            residuals.append(term.residuals(prediction, draw.values, errors))
            if not term.is_a_sum_of_squares():
                remainder -= term.log_likelihood(prediction, draw.values, errors).sum()
                remainder -= residuals[-1] @ residuals[-1] / 2
        residuals.append(self.catch_residuals(run))
        return Misfits(self.paths(prediction), jnp.concatenate(residuals), remainder)

    def negative_log_density(self, point: Array) -> Array:
        """That of the posterior at a point, up to a constant."""
        paths, residuals, remainder = self.misfits(point)
        of_counts = self.counts.residuals(paths)
        return (point @ point + of_counts @ of_counts + residuals @ residuals) / 2 + remainder

    def _unpacked(self, point: Array) -> Draw:
        zeros, layout = jax.tree.flatten(Draw(np.zeros(len(self.unknowns)), self.space.zeros()))
        ends = np.cumsum([leaf.size for leaf in zeros])
        parts = [
            point[end - x.size : end].reshape(x.shape) for x, end in zip(zeros, ends, strict=True)
        ]
        return jax.tree.unflatten(layout, parts)


_draw_at = jit_seldom(Density.draw_at)

# Unless a prior of mu is stated, the chains run under one that is uniform on the scale of `mu_at`,
# whose density is as 1 / (mu + 0.003). That lies between the uniform and the log-uniform prior, so
# one run serves both, once its draws are weighted.


def normal_of(mu: float | np.ndarray) -> np.ndarray:
    """The first element of a point that gives this mu, if no prior of mu is stated."""
    return ndtri(np.asarray(position_of(mu)))


def prior_weights(mu: np.ndarray) -> dict[str, np.ndarray]:
    """The density of each prior of mu over that which the chains ran under, up to a constant."""
    return {UNIFORM: mu + SMALL_MU, LOG_UNIFORM: (mu >= SMALL_MU) * (1 + SMALL_MU / mu)}
