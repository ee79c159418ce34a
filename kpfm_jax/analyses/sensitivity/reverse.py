"""Reverse passes: from the outputs, back through the fit and the balance, to the inputs."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from kpfm_jax.analyses.sensitivity.optimum import Optimum
from kpfm_jax.analyses.sensitivity.outputs import smooth_weights
from kpfm_jax.analyses.sensitivity.smoothed import (
    BLOCK,
    BlockOfTrials,
    InputsAndEstimates,
    Smoothed,
    flat,
    judged,
    outcome_of,
    shaped_like,
)
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.files.scenarios.steady_start import Balancer
from kpfm_jax.models.kpfm.balance import balance
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.trials.projection import Design, Outcome

MOST_BATCHES = 16  # of blocks; their spread gives the standard errors


class Slopes(NamedTuple):
    """Derivatives [batch of trials, cell, output, input], by the route that the input takes."""

    direct: np.ndarray
    through_balance: np.ndarray
    through_fit: np.ndarray


@partial(jax.jit, static_argnums=0)
def _pulled_back(
    design: Design, point: InputsAndEstimates, slopes: Outcome, trials: BlockOfTrials
) -> InputsAndEstimates:
    """One reverse pass for each output, from the outcome back to the point."""
    _, reverse = jax.vjp(lambda at: outcome_of(design, at, trials), point)
    return jax.lax.map(lambda row: reverse(row)[0], slopes)


def run_batch(
    job: tuple[Smoothed, InputsAndEstimates, np.ndarray], task: tuple[int, range]
) -> Arrays:
    """Some blocks' part in the derivatives of one cell's outputs [output, element of the point]."""
    (model, point, weights), (cell, firsts) = job, task
    design, averaging, total = model.design, model.pipeline.outputs.averaging, 0.0
    for first in firsts:
        both = [model.trials(which, first) for which in (cell, None)]
        outcomes = [outcome_of(design, point, trials) for trials in both]
        slopes = jax.device_get(judged(averaging, *outcomes, model.softness)[1])
        own = weights[cell, :, first : first + BLOCK]
        own = np.pad(own, ((0, 0), (0, BLOCK - own.shape[1])))
        for rows, trials in zip(slopes, both, strict=True):
            rows = jax.tree.map(partial(np.einsum, "ot,o...t->o...t", own), rows)
            total = total + flat(_pulled_back(design, point, rows, trials), 1)
    return {"slopes": np.asarray(total)}


def compile_reverse_pass(model: Smoothed, coordinates: np.ndarray) -> Arrays:
    """Run one block, for the sake of the compiled code that it leaves."""
    weights = np.ones((1, len(model.pipeline.outputs.names), BLOCK))
    return run_batch((model, InputsAndEstimates(model.inputs, coordinates), weights), (0, range(1)))


def _balanced_alpha(
    structure: Structure, pattern: Array, ceiling: float, catch: Array, given: Parameters
) -> Array:
    return balance(structure, given, pattern, ceiling, catch)[0]


_balance_slopes = jax.jit(jax.jacrev(_balanced_alpha, 4), static_argnums=0)


def slopes_at(
    model: Smoothed, point: InputsAndEstimates, optimum: Optimum | None, engine: Engine
) -> tuple[np.ndarray, Slopes, np.ndarray]:
    """The outputs, each batch's part in their derivatives, and each batch's share of the trials."""
    each = model.in_each_trial(point)
    weights, (cells, outputs, trials) = smooth_weights(each), each.shape
    firsts = range(0, trials, BLOCK)
    batches = [firsts[n::MOST_BATCHES] for n in range(min(MOST_BATCHES, len(firsts)))]
    tasks = [(cell, batch) for batch in batches for cell in range(cells)]
    chunks = run_chunks(run_batch, (model, point, weights), tasks, engine, "Differentiating")
    found = np.reshape([chunk["slopes"] for chunk in chunks], (len(batches), cells, outputs, -1))
    direct, by_estimate = np.split(found, [len(flat(point.inputs))], axis=-1)

    through_fit, through_balance = np.zeros((2, *direct.shape))
    if optimum is not None:
        by_parameter, by_log_target = optimum.slopes()
        perturbations = flat((by_parameter, by_log_target / point.inputs.targets), 1)
        through_fit[..., : perturbations.shape[1]] = by_estimate @ perturbations
    balancer: Balancer | None = model.pipeline.balancer
    if balancer is not None:
        given = model.inputs.given
        perturbations = flat(_balance_slopes(*balancer, given), 2).reshape(
            given.krill_alpha.size, -1
        )
        places = shaped_like(model.inputs, np.arange(direct.shape[-1])).given.krill_alpha.ravel()
        through_balance[..., : perturbations.shape[1]] = (direct + through_fit)[
            ..., places
        ] @ perturbations
    slopes = Slopes(direct, through_balance, through_fit)
    if not (np.isfinite(each).all() and np.isfinite(slopes).all()):
        raise NumericalError(f"{model.pipeline.scenario.name} has derivatives that are not finite.")
    shares = np.array([sum(min(BLOCK, trials - first) for first in batch) for batch in batches])
    return (weights * each).sum(axis=-1), slopes, shares / trials
