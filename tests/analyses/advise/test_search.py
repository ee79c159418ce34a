"""The search, the margin and the optimiser's parts, on risks whose answers are known."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kpfm_jax import Plan
from kpfm_jax.analyses.advise.appraisal import Point, excess_risk
from kpfm_jax.analyses.advise.search import search_scales
from kpfm_jax.analyses.advise.slopes import mean_slopes, nearest_ranks


def searched(excess, catch=lambda scale: scale, option="catch"):
    def points(wanted, _):
        return [
            Point(plan, x, x, catch(x), 0, None, pd.DataFrame({"excess": [excess(x)]}))
            for plan, x in wanted
        ]

    appraiser = SimpleNamespace(settings=SimpleNamespace(max_scale=2.5), points=points)
    return search_scales(appraiser, [Plan("p", option=option)])[0]


@pytest.mark.parametrize("crossing", [0.003, 0.11, 0.4321, 2.4])
def test_the_search_ends_just_below_the_crossing(crossing):
    assert 0.995 * crossing <= searched(lambda scale: scale - crossing).best.scale <= crossing


def test_the_first_crossing_counts():
    found = searched(lambda scale: 1 if 0.3 < scale < 0.4 else -1)
    assert found.best.scale == pytest.approx(0.3, rel=0.005)


def test_the_search_stops_at_its_ceiling_or_at_nothing():
    assert searched(lambda _: -1).best.scale == 2.5
    assert searched(lambda _: -1, option="current").best.scale == 0.11
    assert searched(lambda scale: scale).best.scale == 0
    assert searched(lambda _: 1).best.scale == 0


def test_a_larger_limit_that_catches_less_is_not_advised():
    assert searched(lambda _: -1, catch=lambda scale: scale * (2 - scale)).best.scale == 1


def test_the_margin_is_a_score_test_and_failed_trials_count_as_bad():
    risk = np.array([0.05, 0.18, 0.5, np.nan])
    risks = pd.DataFrame(
        {"metric": "health", "risk": risk, "se": np.sqrt(risk * (1 - risk) / 400), "limit": 0.2}
    )
    # At the limit, the standard error is sqrt(0.2 * 0.8 / 400) = 0.02.
    assert_allclose(excess_risk(risks, 2, 0), [-0.11, 0.02, 0.34, 0.8])
    assert_allclose(excess_risk(risks, 2, 0.12), [0.01, 0.14, 0.46, 0.8])


def test_a_quantiles_slope_is_that_of_the_closed_form():
    """For mean + sd z, the quantile has slopes 1 and z_p on the mean and the sd."""
    z = np.random.default_rng(0).permutation(stats.norm.ppf(np.linspace(0, 1, 4002)[1:-1]))
    near = nearest_ranks(3 + 2 * z, 0.2)[:200]
    assert z[near[0]] == pytest.approx(stats.norm.ppf(0.2), abs=0.0025)
    slope = mean_slopes(np.column_stack([z**0, z])[near])
    assert_allclose(slope, [1, stats.norm.ppf(0.2)], atol=0.02)
