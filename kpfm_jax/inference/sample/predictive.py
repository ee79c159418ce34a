"""What draws imply: abundances, log-likelihoods, and simulated observations."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from numpyro import handlers

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run, jit_seldom
from kpfm_jax.inference.bayes import TRACING, draw_from_priors, limit_penalty
from kpfm_jax.inference.observations.term import RowFits
from kpfm_jax.inference.posterior_groups import Observed, for_each_draw
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core, Problem
from kpfm_jax.inference.settings import Errors

MAX_PRIOR_ROUNDS = 20


class Implied(NamedTuple):
    """What each draw implies. Every array starts with the axes of the draws."""

    log_abundance: Float[Array, "*draw year stock"]
    log_start: Float[Array, "*draw stock"]
    comparisons: list[RowFits]  # with the rows of each term


@jit_one_run
def _implied_by(core: Core, assumptions: PriorsAndErrors, values: Array) -> Implied:
    prediction = core.prediction(values)
    comparisons = [term.compared(prediction, assumptions.errors) for term in core.terms]
    return Implied(prediction.log_abundance, prediction.log_start, comparisons)


def implied_by(core: Core, assumptions: PriorsAndErrors, values: np.ndarray) -> Implied:
    """What the values [chain, draw, unknown] imply."""
    return for_each_draw(partial(_implied_by, *jax.device_put((core, assumptions))), values)


def observations_beside(
    problem: Problem, errors: Errors, implied: Implied, generator: np.random.Generator
) -> list[Observed]:
    """Each term's observations, with new ones from each draw, and their log likelihood."""
    pairs = zip(problem.core.by_term(), implied.comparisons, strict=True)
    return [
        Observed.of(term, problem.rows[own], comparison, errors, generator)
        for (term, own), comparison in pairs
    ]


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
