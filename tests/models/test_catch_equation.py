"""Eq. A.14 and the arithmetic beneath it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models.plain import removal
from numpy.testing import assert_allclose

from kpfm_jax.core import arithmetic
from kpfm_jax.models.kpfm import catch_equation


def removal_rate(taken, other_losses, near_one=True):
    return catch_equation.removal(taken, other_losses, near_one).rate


solve = jax.jit(removal_rate, static_argnums=2)
LOSSES = [0, 1e-12, 1e-6, *np.geomspace(1e-5, 12, 50)]
USUAL = [0, 1e-14, 1e-8, *np.geomspace(1e-6, 0.1, 25), *np.linspace(0.12, 0.95, 40)]
NEAR_ONE = [*USUAL, *(1 - np.geomspace(1e-9, 0.04, 30))]


def grid(shares, losses):
    return (values.ravel() for values in np.meshgrid(shares, losses))


@pytest.mark.parametrize(
    ("shares", "near_one"), [(USUAL, False), (NEAR_ONE, True)], ids=["usual", "near one"]
)
def test_the_root_matches_bracketing(shares, near_one):
    r, m = grid(shares, [*LOSSES, 30, 300])
    # What counts is exp(-x), so a rate near 0 is judged by its absolute error. At r = 1 - 1e-9,
    # the rounding of r alone moves the root by 1e-7.
    assert_allclose(
        solve(r, m, near_one),
        list(map(removal, r, m)),
        rtol=1e-7 if near_one else 1e-10,
        atol=1e-12,
    )


@pytest.mark.parametrize(
    ("shares", "near_one"), [(USUAL, False), ([*NEAR_ONE, 1], True)], ids=["usual", "near one"]
)
def test_the_shares_that_survive_follow_from_the_root(shares, near_one):
    r, m = grid(shares, [*LOSSES, 30, 300])
    found = jax.jit(catch_equation.removal, static_argnums=2)(r, m, near_one)
    total = np.maximum(found.rate + m, 1e-300)
    assert_allclose(found.surviving, np.exp(-total), rtol=1e-13)
    assert_allclose(found.mean_surviving, -np.expm1(-total) / total, rtol=1e-12)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_the_slopes_of_those_shares_match_differences(mode):
    def shares(r, m):
        total = np.vectorize(removal)(r, m) + m
        return np.array([np.exp(-total), -np.expm1(-total) / total])

    (r, m), step = grid([1e-4, 0.1, 0.5, 0.9], [1e-4, 2e-3, 0.3, 2.0]), 1e-6
    found = np.array(jax.jit(jax.vmap(mode(catch_equation.removal, (0, 1))))(r, m)[1:])
    for which, (dr, dm) in enumerate(step * np.eye(2)):
        slopes = (shares(r + dr, m + dm) - shares(r - dr, m - dm)) / (2 * step)
        assert_allclose(found[:, which], slopes, rtol=1e-5, atol=1e-9)


def test_the_root_in_float32():
    r, m = (values.astype(np.float32) for values in grid(USUAL, LOSSES))
    x = solve(r, m, False)
    assert x.dtype == np.float32
    assert_allclose(x, list(map(removal, r.tolist(), m.tolist())), rtol=2e-5, atol=1e-5)


def test_without_other_losses_the_root_is_a_logarithm():
    r = np.linspace(0, 0.95, 96)
    assert_allclose(solve(r, 0 * r, False), -np.log1p(-r), rtol=1e-13)


def test_taking_everything_gives_the_capped_rate():
    assert solve(np.ones(3), np.array([0, 0.5, 12]), True).tolist() == [100] * 3


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_match_differences_of_the_bracketed_root(mode):
    r, m = grid([1e-3, 0.1, 0.5, 0.9, 0.97], [1e-4, 2e-3, 0.3, 2.0])
    by_share, by_loss = jax.jit(jax.vmap(mode(removal_rate, (0, 1))))(r, m)
    root, step = np.vectorize(removal), 1e-6
    assert_allclose(by_share, (root(r + step, m) - root(r - step, m)) / (2 * step), rtol=1e-6)
    assert_allclose(by_loss, (root(r, m + step) - root(r, m - step)) / (2 * step), rtol=1e-6)


def test_the_second_derivative_matches_its_closed_form():
    curvature = jax.jit(jax.hessian(removal_rate))(0.6, 0.0)
    assert curvature == pytest.approx(1 / 0.4**2, rel=1e-10)


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_derivatives_are_finite_at_the_ends(mode):
    r, m = grid([0.0, 0.95, 1.0], [0.0, 12.0])
    by_share, by_loss = jax.jit(jax.vmap(mode(removal_rate, (0, 1))))(r, m)
    assert np.isfinite([by_share, by_loss]).all()
    assert by_share[0] == pytest.approx(1)


def test_our_logarithm_matches_numpy():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-340, 700, 5000)), 1 + rng.normal(0, 1e-6, 500), [1]])
    assert_allclose(jax.jit(arithmetic.log)(x), np.log(x), rtol=1e-15)


def test_a_number_that_is_not_finite_stays_so():
    x = jnp.array([np.nan, np.inf])
    assert not np.isfinite(jax.jit(arithmetic.log)(x)).any()
    assert np.isnan(solve(x[:1], jnp.ones(1), False)).all()


def test_powers_of_zero():
    assert jax.jit(arithmetic.power)(jnp.zeros(2), jnp.array([0, 0.37])).tolist() == [1, 0]


def test_the_mean_surviving_is_smooth_through_zero():
    rate = np.geomspace(1e-14, 100, 400)
    assert_allclose(jax.jit(arithmetic.mean_surviving)(rate), -np.expm1(-rate) / rate, rtol=3e-13)
