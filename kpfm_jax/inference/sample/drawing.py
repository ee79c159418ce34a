"""Draws of an operating model's posterior: by NUTS through the neural transport, or by Laplace.

Chains that fail a check go on by themselves, as a user would have them do, unless the user has
fixed the setting that would change. No draw is ever chosen: a run is lengthened whole, or it is
dropped whole and counts as warm-up.
"""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from jax.tree_util import Partial

from kpfm_jax.core.engine.chunks import Arrays, Engine
from kpfm_jax.core.notices import Notice, listed, notify
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.core.runtime import side_by_side
from kpfm_jax.inference import bayes
from kpfm_jax.inference.nuts import ChainJob, ChainRunner, compile_ahead, end_to_end, transitions_in
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.sample import convergence
from kpfm_jax.inference.sample.convergence import Failure
from kpfm_jax.inference.sample.gaussian import Gaussian, gaussian_approximation
from kpfm_jax.inference.sample.transport import fitted_transport, surveyed_transport
from kpfm_jax.inference.settings import SampleSettings
from kpfm_jax.models.unknowns import Unknown, to_values

MODE_STARTS = 2
MOST_TRAINING_STEPS = 1500
FIRST_STEP_SIZE = 0.2
START_RANGE = 2.0  # Each element of a chain's first position is uniform within this of zero.
MOST_FURTHER_RUNS = 2
REJECTION_CUT = 3  # After divergences, 1 - target_accept is divided by this.


def draw_coordinates(
    objective: PosteriorObjective,
    options: SampleSettings,
    seed: int,
    checkpoints: Path | str | None = None,
) -> tuple[Gaussian, Arrays]:
    """The Gaussian approximation, and the chains [chain, draw, ...] with their statistics."""
    problem, generator = objective.problem, np.random.default_rng(seed)
    with progress_bar(f"Shaping the posterior of {problem.name}", 2) as advance:
        gaussian = gaussian_approximation(objective, MODE_STARTS, seed)
        advance(1)
        if options.method == "laplace":
            draws = generator.multivariate_normal(
                gaussian.mode,
                gaussian.covariance,
                (options.chains, options.first_draws),
                method="cholesky",
            )
            advance(1)
            return gaussian, {"coordinates": draws}
        job = _chain_job(objective, gaussian, options, seed)
        advance(1)
    starts = generator.uniform(-START_RANGE, START_RANGE, (options.chains, len(problem.unknowns)))
    runner = ChainRunner(job, starts, FIRST_STEP_SIZE, seed, Engine(checkpoints, options.scheduler))
    chains = draw_until_sound(runner, options, problem.name, problem.unknowns)
    chains["coordinates"] = chains.pop("points")
    return gaussian, chains


def _chain_job(
    objective: PosteriorObjective, gaussian: Gaussian, options: SampleSettings, seed: int
) -> ChainJob:
    """The posterior's density, with a transport that has been fitted to it."""
    target = Partial(
        bayes.negative_log_density, core=objective.problem.core, assumptions=objective.assumptions
    )
    unfitted = surveyed_transport(objective, gaussian)
    job = ChainJob(target, unfitted)
    # A short run would not repay a long training.
    steps = min(MOST_TRAINING_STEPS, 100 + options.chains * options.first_draws)
    fit = partial(fitted_transport, objective, unfitted, steps, seed)
    if options.scheduler is not None:  # The workers compile the chains.
        return replace(job, preconditioner=fit())
    transport, _ = side_by_side(fit, partial(compile_ahead, job, len(gaussian.mode)))
    return replace(job, preconditioner=transport)


def draw_until_sound(
    runner: ChainRunner, options: SampleSettings, name: str, unknowns: tuple[Unknown, ...]
) -> Arrays:
    """Warm up and draw. While a check fails, go on for at most `MOST_FURTHER_RUNS`, and say so.

    More draws do not cure divergences, so after those the chains start afresh with shorter steps.
    """

    def tuned_afresh(target_accept: float, draws: int) -> Arrays:
        with progress_bar(f"Sampling {name}", transitions_in(options.warmup) + draws) as advance:
            runner.warm_up(options.warmup, target_accept, advance)
            return runner.draw(draws, advance)

    target_accept, remedies = options.first_target_accept, []
    chains = tuned_afresh(target_accept, options.first_draws)
    for _ in range(MOST_FURTHER_RUNS):
        failures = _failures_to_mend(chains, options, unknowns)
        if not failures:
            break
        draws = chains["points"].shape[1]
        if Failure.DIVERGENCES in failures:
            target_accept = 1 - (1 - target_accept) / REJECTION_CUT
            remedies.append(
                f"{chains['diverging'].mean():.1%} of the transitions diverged, so all draws were "
                f"dropped and made again with a target acceptance of {target_accept:.3f}."
            )
            chains = tuned_afresh(target_accept, draws)
        else:
            with progress_bar(f"Sampling more of {name}", options.first_draws) as advance:
                chains = end_to_end([chains, runner.draw(options.first_draws, advance)])
            remedies.append(
                f"{draws:,} draws a chain gave {listed(failures)}, so each chain was lengthened to "
                f"{draws + options.first_draws:,}."
            )
    if remedies:
        notify(Notice(f"The sampling of {name} went on by itself. {' Then '.join(remedies)}"))
    return chains


def _failures_to_mend(
    chains: Arrays, options: SampleSettings, unknowns: tuple[Unknown, ...]
) -> list[Failure]:
    """The checks that the chains fail; or none, if a setting that the user gave bars a remedy."""
    values = to_values(unknowns, chains["points"])
    summary = convergence.mixing(values).assign(name=[unknown.name for unknown in unknowns])
    failures = list(convergence.failures(summary, chains["diverging"]))
    for failure in failures:
        given = options.target_accept if failure is Failure.DIVERGENCES else options.draws
        if given is not None:
            return []
    return failures
