"""The likelihood of a series of counts, against SciPy's densities and adaptive quadrature."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from kpfm_jax.inference.observations.counts import Counts
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.protocol import Prediction

LENGTHS = (2, 2, 3, 5, 12, 40)
SERIES = np.repeat(np.arange(len(LENGTHS)), LENGTHS)
ROWS = len(SERIES)
compiled = jax.jit(Counts.log_likelihood, static_argnums=3)


def counts_of(log_counts, sd, weight=None):
    """Counts of one stock, each in a year of its own."""
    zeros = np.zeros(ROWS, int)
    weight = np.ones(ROWS) if weight is None else weight
    details = {"series": SERIES, "extra_sd": np.zeros(len(LENGTHS), int)}
    return Counts(np.arange(ROWS), zeros, zeros, log_counts, sd, weight, details)


def prediction_of(log_model):
    return Prediction(log_model[:, None], np.zeros(1), None, np.zeros(1))


def log_likelihood(log_counts, log_model, sd, extra, freedom=4.0, weight=None):
    counts = counts_of(log_counts, sd, weight)
    return np.asarray(
        compiled(counts, prediction_of(log_model), np.array([extra]), Errors(freedom=freedom))
    )


def brute_force(errors, scales, freedom):
    """The trapezium rule on a grid much finer than any peak, and far into the tails."""
    grid = np.median(errors) + 0.3 * np.sinh(np.linspace(-9, 9, 3001))
    logs = stats.t.logpdf(errors, freedom, grid[:, None], scales).sum(axis=1)
    return logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), grid))


def simulated(seed, extra, freedom=4.0):
    random = np.random.default_rng(seed)
    sd = random.choice([np.nan, 0.025, 0.1, 0.5], ROWS)
    scales = np.hypot(np.nan_to_num(sd), extra)
    log_model = random.normal(10, 1, ROWS)
    shares = random.normal(-4, 3, len(LENGTHS))[SERIES]
    return log_model + shares + scales * random.standard_t(freedom, ROWS), log_model, sd, scales


def by_series(function, *arrays):
    return [function(*(array[k == SERIES] for array in arrays)) for k in range(len(LENGTHS))]


@pytest.mark.parametrize("freedom", [4.0, 30.0])
@pytest.mark.parametrize("extra", [0.05, 0.4])
def test_the_scale_is_integrated_out(extra, freedom):
    for seed in range(8):
        log_counts, log_model, sd, scales = simulated(seed, extra, freedom)
        expected = by_series(
            lambda e, s: brute_force(e, s, freedom), log_counts - log_model, scales
        )
        found = log_likelihood(log_counts, log_model, sd, extra, freedom)
        # A hundredth of a unit of log-likelihood changes no inference.
        np.testing.assert_allclose(found, expected, rtol=0, atol=0.01)


def test_a_collapse_that_the_model_misses_is_integrated_too():
    """Counts fall fifty-fold, some ten scales, in the second half of each series."""
    log_counts, log_model, sd, scales = simulated(0, 0.4)
    log_counts -= np.log(50) * np.concatenate([np.arange(n) >= n / 2 for n in LENGTHS])
    expected = by_series(lambda e, s: brute_force(e, s, 4.0), log_counts - log_model, scales)
    found = log_likelihood(log_counts, log_model, sd, 0.4)
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.05)


def test_two_cauchy_counts_have_a_closed_form():
    """The difference of two Cauchy errors is Cauchy, with the sum of their scales."""
    log_counts, log_model, sd, scales = simulated(0, 0.3)
    errors = log_counts - log_model
    expected = stats.cauchy.logpdf(errors[0] - errors[1], scale=scales[:2].sum())
    found = log_likelihood(log_counts, log_model, sd, 0.3, freedom=1.0)[0]
    assert found == pytest.approx(expected, abs=1e-3)


def test_the_units_of_a_series_do_not_matter():
    log_counts, log_model, sd, _ = simulated(1, 0.2)
    rescaled = log_counts + np.linspace(-20, 20, len(LENGTHS))[SERIES]
    np.testing.assert_allclose(
        log_likelihood(rescaled, log_model, sd, 0.2), log_likelihood(log_counts, log_model, sd, 0.2)
    )


def test_a_row_without_weight_is_as_if_absent():
    log_counts, log_model, sd, scales = simulated(2, 0.2)
    kept = np.concatenate(
        [np.arange(n) < k for n, k in zip(LENGTHS, (0, 1, 2, 3, 6, 9), strict=True)]
    )
    found = log_likelihood(np.where(kept, log_counts, 99), log_model, sd, 0.2, weight=1.0 * kept)
    expected = by_series(
        lambda e, s, k: brute_force(e[k], s[k], 4.0) if k.any() else 0,
        log_counts - log_model,
        scales,
        kept,
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


def test_gradients_match_differences_even_with_an_empty_series():
    log_counts, log_model, sd, _ = simulated(3, 0.2)
    counts = counts_of(log_counts, sd, 1.0 * (SERIES > 0))

    @jax.jit
    @jax.value_and_grad
    def total(point):
        return counts.log_likelihood(prediction_of(point[1:]), point[:1], Errors()).sum()

    point = np.append(0.2, log_model)
    differences = [(total(point + h)[0] - total(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(65)]
    np.testing.assert_allclose(total(point)[1], differences, atol=1e-6)


def test_the_centre_is_the_most_likely_scale():
    log_counts, log_model, sd, scales = simulated(4, 0.2)
    counts, errors = counts_of(log_counts, sd), log_model - log_counts
    found, _ = counts.centres(errors, counts.spread(np.array([0.2]), Errors()), 4.0)

    def most_likely(errors, scales):
        return optimize.minimize_scalar(
            lambda centre: -stats.t.logpdf(errors, 4, centre, scales).sum(),
            bounds=(errors.min(), errors.max()),
        ).x

    np.testing.assert_allclose(found, by_series(most_likely, errors, scales), atol=0.005)
