"""The integrated likelihood of counts, against one dense normal distribution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kpfm_jax.inference.state_space.chains import thinned
from kpfm_jax.inference.state_space.colonies import Colonies
from kpfm_jax.inference.state_space.prediction import mixture_quantiles
from kpfm_jax.models.present.assumptions import ColonySds

SIZES = ColonySds(walk_sd=0.14, drift_sd=0.05, noise_sd=0.16, year_sd=0.09)
YEARS = range(2000, 2012)
FREE_LEVEL = 1e7  # a variance that stands for a flat prior


def table(seed):
    generator = np.random.default_rng(seed)
    rows = [
        (f"s{series}", series % 2, year, np.exp(generator.normal(6, 0.3)), cv)
        for series, count in enumerate([1, 2, 5, 5, 9])
        for year, cv in zip(
            generator.choice(YEARS, count, False), [np.nan, 0.2, 0.05] * 3, strict=False
        )
    ]
    frame = pd.DataFrame(rows, columns=["series", "stock", "year", "value", "cv"])
    return frame.assign(low=np.nan, high=np.nan)


def dense_covariance(rows, sizes, steady):
    """From the definitions: running sums of white steps, and of an AR(1) drift."""
    years = np.arange(len(YEARS))
    running = np.tril(np.ones((len(years), len(years))))
    drift = sizes.drift_sd**2 * np.exp(-np.abs(years[:, None] - years) / sizes.drift_years)
    effect = running @ (sizes.walk_sd**2 * np.eye(len(years)) + drift) @ running.T
    year, series, stock = (rows[name].to_numpy() for name in ("year", "series", "stock"))
    typical = np.exp(np.log(rows["value"]).groupby(series).transform("mean")).to_numpy()
    scale, at = (typical / 1000) ** -0.4, year - YEARS.start
    wandering = (scale * ~np.isin(series, steady))[:, None] * effect[np.ix_(at, at)]
    same_year = (stock[:, None] == stock) & (year[:, None] == year)
    noise = scale * sizes.noise_sd**2 + np.log1p(rows["cv"].fillna(0) ** 2)
    own = (series[:, None] == series) * (FREE_LEVEL + wandering)
    return own + sizes.year_sd**2 * same_year + np.diag(noise)


@pytest.mark.parametrize("seed", range(3))
def test_the_quadratic_is_the_likelihood_of_the_paths(seed):
    rows, paths = table(seed), np.random.default_rng(seed).normal(0, 0.3, (4, 2, len(YEARS)))
    quadratic = Colonies.of(rows, (0, 1), YEARS, ["s3"]).quadratic(SIZES)
    ours = np.array([(quadratic.residuals(one) ** 2).sum() for one in paths])
    misfits = np.log(rows["value"].to_numpy()) - paths[:, rows["stock"], rows["year"] - YEARS.start]
    inverse = np.linalg.inv(dense_covariance(rows, SIZES, ["s3"]))
    theirs = np.einsum("di,ij,dj->d", misfits, inverse, misfits)
    assert_allclose(ours - ours[0], theirs - theirs[0], atol=1e-4)


def test_each_series_likelihood_is_the_density_of_its_changes_from_the_first_count():
    rows, sds = table(2).query("series == 's4'").sort_values("year"), SIZES._replace(year_sd=0)
    path = np.linspace(0, 1, len(YEARS))[None]
    (batch,) = Colonies.of(rows, (0,), YEARS, []).batches
    misfits = np.log(rows["value"].to_numpy()) - path[0, rows["year"] - YEARS.start]
    differences = np.diff(np.eye(len(rows)), axis=0)
    covariance = differences @ dense_covariance(rows, sds, []) @ differences.T
    expected = stats.multivariate_normal.logpdf(differences @ misfits, cov=covariance)
    assert batch.log_likelihood(sds, path) == pytest.approx([expected], abs=1e-5)


def test_a_new_count_is_the_conditional_normal():
    rows, sizes = table(0).query("series == 's4'").sort_values("year"), SIZES._replace(year_sd=0)
    rows = rows.assign(cv=0.1)
    path = np.linspace(0, 1, len(YEARS))[None]
    (batch,) = Colonies.of(rows, (0,), YEARS, []).batches
    mean, sd = batch.with_a_new_count(0, 11).given_the_others(sizes, path)

    typical = np.exp(np.log(rows["value"]).mean())
    both = pd.concat([rows, rows[:1].assign(year=2011, value=typical)])
    covariance = dense_covariance(both, sizes, [])
    slope = np.linalg.solve(covariance[:-1, :-1], covariance[:-1, -1])
    misfit = np.log(rows["value"]) - path[0, rows["year"] - YEARS.start]
    assert mean[0, -1] == pytest.approx(path[0, 11] + slope @ misfit, abs=1e-5)
    assert sd[0, -1] ** 2 == pytest.approx(
        covariance[-1, -1] - slope @ covariance[:-1, -1], abs=1e-5
    )


def test_year_effects_are_the_conditional_normal():
    rows, paths = table(1), np.zeros((2, len(YEARS)))
    given = Colonies.of(rows, (0, 1), YEARS, []).given_year_effects(SIZES)
    mean, slope = given.plus_year_effects(SIZES.year_sd, paths)
    cell = (rows["stock"] * len(YEARS) + rows["year"] - YEARS.start).to_numpy()
    across = SIZES.year_sd**2 * (np.arange(paths.size)[:, None] == cell)
    gain = across @ np.linalg.inv(dense_covariance(rows, SIZES, []))
    assert_allclose(mean.ravel(), gain @ np.log(rows["value"]), atol=1e-5)
    variance = SIZES.year_sd**2 - (gain * across).sum(axis=1)
    assert_allclose(SIZES.year_sd**2 * np.einsum("sii->si", slope).ravel(), variance, atol=1e-7)


def test_only_the_outlier_of_a_series_gets_more_error():
    values = np.where(np.array(YEARS) == 2006, 100.0, 1000.0)
    rows = pd.DataFrame({"year": YEARS, "value": values})
    rows = rows.assign(series="a", stock=0, cv=np.nan, low=np.nan, high=np.nan)
    (batch,) = Colonies.of(rows, (0,), YEARS, []).with_outliers_widened(SIZES).batches
    assert list(np.flatnonzero(batch.stated_variance[0] > 1e-9)) == [6]
    assert 3 < np.log(10) / np.sqrt(batch.stated_variance[0, 6]) < 3.5


def test_mixture_quantiles_invert_the_mixtures_distribution():
    means = np.random.default_rng(0).exponential(1, (50, 3))
    found = mixture_quantiles(means, np.array([0.1, 1, 3]))
    for name, level in (("low", 0.05), ("median", 0.5), ("high", 0.95)):
        assert_allclose(stats.norm.cdf(found[name], means, [0.1, 1, 3]).mean(0), level, atol=1e-4)


def test_thinning_by_weight_gives_the_reweighted_distribution():
    draws = np.random.default_rng(0).uniform(size=(2, 40_000))
    kept = np.take_along_axis(draws, thinned(draws, 2000), axis=1)
    assert stats.kstest(kept.ravel(), lambda x: x**2).pvalue > 0.001
