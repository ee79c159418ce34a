"""Bounds on the shares, and the optimiser's move within them, where the answers are known."""

import numpy as np
import pytest
from management.runs import historical_shares
from numpy.testing import assert_allclose
from support import small_scenario

from kpfm_jax import InputError
from kpfm_jax.analyses.advise.bounds import practical_bounds
from kpfm_jax.analyses.advise.optimiser import best_move
from kpfm_jax.analyses.advise.settings import AdviceSettings
from kpfm_jax.analyses.advise.slopes import Tangent
from kpfm_jax.models.kpfm.model import Kpfm

EQUAL = np.full(9, 1 / 9)  # SSMUs 6 to 9 are oceanic


def bounds_of(seasonal=False, **settings):
    return practical_bounds(AdviceSettings.of(settings), Kpfm(small_scenario()), seasonal)


def test_the_nearest_shares_keep_their_proportions_on_each_side_of_the_bound():
    assert_allclose(bounds_of().nearest(EQUAL), [0.15] * 5 + [0.0625] * 4, atol=1e-6)
    assert bounds_of(max_offshore=1) is None


@pytest.mark.parametrize("seed", range(5))
def test_any_shares_are_brought_within_every_kind_of_bound(seed):
    stated = [
        {"areas": "coastal", "max_share": 0.3, "each": True},
        {"areas": ["JOIN", 5], "min_share": 0.35},
        {"areas": "coastal", "seasons": "summer", "max_share": 0.5},
    ]
    wanted = np.random.default_rng(seed).dirichlet(np.full(18, 0.3)).reshape(2, 9)
    shares = bounds_of(True, bounds=stated, max_offshore=0.1).nearest(wanted)
    yearly = shares.sum(axis=0)
    assert (shares.min() >= 0, shares.sum()) == (True, pytest.approx(1))
    excess = [yearly[:5].max() - 0.3, 0.35 - yearly[[1, 4]].sum(), shares[0, :5].sum() - 0.5]
    assert max(*excess, yearly[5:].sum() - 0.1) < 1e-6


@pytest.mark.parametrize("most", [0, 0.2])
def test_the_shift_is_the_share_of_the_catch_that_moves(most):
    shares = bounds_of(max_shift=most).nearest(EQUAL)
    assert abs(shares - historical_shares()).sum() / 2 == pytest.approx(most, abs=1e-6)


def test_a_move_stops_at_the_bound():
    """Only the coast costs headroom, of which there is none, so the ocean takes what it may."""
    parts, coast = np.array([0.16] * 5 + [0.05] * 4), np.arange(9) < 5
    near = Tangent(np.array([1.0, 0]), np.array([np.ones(9), -1.0 * coast]))
    moved = parts + best_move(near, parts, 0.9, 9, bounds_of())
    assert_allclose([moved[coast].sum(), moved[~coast].sum()], [0.8, 0.8 / 3])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"bounds": {"areas": "oceanic", "min_share": 0.4}}, r"`bounds` and `max_offshore` \(0.25"),
        ({"bounds": {"max_share": 0.1, "each": True}}, "No shares that sum to 1"),
        ({"bounds": {"areas": 3}}, "a `min_share` or a `max_share`"),
        ({"bounds": {"areas": 30, "max_share": 0.1}}, "Unknown area"),
        ({"bounds": {"seasons": 1, "max_share": 0.1}, "by_season": False}, "needs `by_season`"),
        ({"max_shift": 0.1, "optimise": False}, "no effect"),
    ],
)
def test_bounds_that_cannot_be_kept_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        bounds_of(**settings)
