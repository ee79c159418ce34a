"""Long studies of the posterior. `-m slow -s` shows the figures that the manual quotes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from inference.small_problem import small_targets
from scipy import stats
from support import small_scenario

import kpfm_jax as model
from kpfm_jax.analyses.operating_models import models_to_fit
from kpfm_jax.analyses.sample.run import prepare_sampling
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.inference.sample.drawing import draw_coordinates
from kpfm_jax.inference.sample.predictive import implied_by, observations_beside, prior_draws
from kpfm_jax.inference.settings import SampleSettings
from kpfm_jax.models.unknowns import to_values

pytestmark = pytest.mark.slow


@cache
def by_default(name):
    return model.sample(name)


@pytest.mark.parametrize("name", ["ms", "ml", "ns", "nl", "joint"])
def test_default_settings_pass_every_check(name):
    (checks,) = by_default(name).posterior_checks.to_dict("records")
    print(checks)
    assert checks["max_r_hat"] <= 1.01
    assert checks["min_ess_bulk"] >= 400
    assert checks["divergent_share"] < 0.005


def draws_of(objective, settings, seed):
    coordinates = draw_coordinates(objective, settings, seed)[1]["coordinates"]
    return to_values(objective.problem.unknowns, coordinates.reshape(-1, coordinates.shape[-1]))


def refitted(objective, settings, truths, keep_real=False):
    """For each truth, draws [truth, draw, unknown] given observations simulated from it."""
    problem, assumptions = objective.problem, objective.assumptions
    implied = implied_by(problem.core, assumptions, truths[None])
    kinds = observations_beside(problem, assumptions.errors, implied, np.random.default_rng(0))
    logs = np.hstack([kind.simulated_logs[0] for kind in kinds])

    def one(index):
        own = problem.with_rows(np.ones(len(logs[index])), logs[index])
        if keep_real:
            # Two normal observations of one value count as their mean, with twice the weight.
            mean = (logs[index] + problem.core.direct.log_value) / 2
            own = problem.with_rows(weight=np.full(len(mean), 2.0), log_value=mean)
        return draws_of(replace(objective, problem=own), settings, index)

    return np.array(list(in_threads(one, range(len(truths)))))


def test_simulation_based_calibration_gives_uniform_ranks():
    settings = SampleSettings(chains=1, draws=297, warmup=100)
    (objective,) = prepare_sampling(
        models_to_fit(small_scenario(), settings), small_targets(), settings
    )
    truths = prior_draws(objective.problem.core, objective.assumptions, 100, seed=0)
    ranks = (refitted(objective, settings, truths)[:, ::3] < truths[:, None]).sum(axis=1)
    chances = [stats.chisquare(np.bincount(own // 10, minlength=10)).pvalue for own in ranks.T]
    inside = ((ranks >= 5) & (ranks < 95)).mean()
    print([u.name for u in objective.problem.unknowns], np.round(chances, 3), inside)
    assert min(chances) > 0.01 / len(chances)


def test_ninety_percent_intervals_cover_the_truth():
    """Truths come from the posterior, so 90% is exact only if the refits keep the real targets."""
    settings = SampleSettings(chains=1, draws=500, warmup=100)
    (objective,) = prepare_sampling(models_to_fit("ns", settings), None, settings)
    truths = draws_of(objective, settings, 0)[::25]
    draws = refitted(objective, settings, truths, keep_real=True)
    low, high = np.quantile(draws, [0.05, 0.95], axis=1)
    covered = (low <= truths) & (truths <= high)
    kinds = np.array([unknown.parameter for unknown in objective.problem.unknowns])
    print(covered.shape, covered.mean(), {k: covered[:, kinds == k].mean() for k in set(kinds)})
    error = covered.mean(axis=1).std(ddof=1) / len(covered) ** 0.5
    assert len(covered) == 20
    assert 0.9 - 3 * error < covered.mean() < 0.97
