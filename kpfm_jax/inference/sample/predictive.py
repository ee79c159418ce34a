"""What draws imply: abundances, log-likelihoods, and simulated observations."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpyro import handlers

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run, jit_seldom
from kpfm_jax.inference.bayes import TRACING, draw_from_priors, limit_penalty
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core
from kpfm_jax.models.protocol import Prediction

MAX_PRIOR_ROUNDS = 20


class Implied(NamedTuple):
    """What each draw implies. Every array starts with the draws."""

    prediction: Prediction
    log_expected: Float[Array, "*draw row"]
    spread: Float[Array, "*draw row"]  # the sd or Student-t scale of the log
    log_likelihoods: list[Array]  # by term
    penalty: Float[Array, "*draw"]


@jit_one_run
def _implied_by(core: Core, assumptions: PriorsAndErrors, values: Array) -> Implied:
    prediction = core.predictor.predict(values)
    return Implied(
        prediction,
        core.log_expected(prediction, values, assumptions.errors),
        jax.numpy.concatenate([term.spread(values, assumptions.errors) for term in core.terms]),
        core.log_likelihoods(prediction, values, assumptions.errors),
        limit_penalty(assumptions, prediction),
    )


def implied_by(core: Core, assumptions: PriorsAndErrors, values: np.ndarray) -> Implied:
    """What the values [draw, unknown] imply."""
    core, assumptions = jax.device_put((core, assumptions))
    each = [jax.device_get(_implied_by(core, assumptions, draw)) for draw in values]
    return jax.tree.map(lambda *draws: np.stack(draws), *each)


def simulated_logs(
    core: Core, assumptions: PriorsAndErrors, implied: Implied, generator: np.random.Generator
) -> np.ndarray:
    """The logs of new observations [draw, row], with the errors that the likelihood describes."""
    errors = [
        term.simulated_errors(implied.spread[:, own], assumptions.errors, generator)
        for term, own in core.by_term()
    ]
    return np.asarray(implied.log_expected) + np.hstack(errors)


@jit_seldom
def _unlimited_prior(core: Core, assumptions: PriorsAndErrors, keys: Array) -> tuple[Array, Array]:
    def one(key: Array) -> tuple[Array, Array]:
        with TRACING:
            values = handlers.seed(draw_from_priors, key)(core.unknowns, assumptions)
        # Only the limits are read, so XLA leaves the history out.
        return values, limit_penalty(assumptions, core.predictor.predict(values))

    return jax.vmap(one)(keys)


def prior_draws(core: Core, assumptions: PriorsAndErrors, count: int, seed: int) -> np.ndarray:
    """Up to `count` draws [draw, unknown] from the prior, limits included; none if it is flat."""
    kept = np.zeros((0, len(core.unknowns)))
    if "flat" in dict(assumptions.kinds).values():
        return kept
    generator = np.random.default_rng([seed, 1])
    for _ in range(MAX_PRIOR_ROUNDS):
        keys = jax.random.split(jax.random.key(generator.integers(2**32)), 1024)
        values, penalty = jax.device_get(_unlimited_prior(core, assumptions, keys))
        kept = np.vstack([kept, values[generator.exponential(size=len(values)) > penalty]])
        if len(kept) >= count:
            break
    return kept[:count]
