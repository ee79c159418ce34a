"""Scores of hindcasts and the baselines, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from kpfm_jax.analyses.update.baselines import BASELINES, baseline_forecasts, damped_trend
from kpfm_jax.analyses.update.skill import comparison_table, skill_table


def hindcasts(**columns):
    rows = pd.DataFrame(columns)
    usual = {"hypothesis": "reference", "cut": 2005, "group": "seals", "species": "", "area": 3}
    usual |= {"series": "a", "year": rows.index, "low": 50, "high": 300, "log_score": 0.0}
    rows = rows.assign(**{name: value for name, value in usual.items() if name not in rows})
    for name in BASELINES:
        rows = rows.assign(**{f"{name}_median": rows["last_count"], f"{name}_log_score": -2.0})
        rows = rows.assign(**{f"{name}_low": 1, f"{name}_high": 1000})
    return rows


def test_skill_is_the_ratio_of_mean_log_errors_the_share_inside_and_the_mean_score():
    rows = hindcasts(
        value=[100, 100], median=[200, 100], last_count=[25, 400], low=[150, 50], log_score=[-1, 0]
    )
    table = skill_table(rows)
    assert list(table)[:6] == ["cut", "group", "species", "counts", "mase", "coverage"]
    assert list(table["group"]) == ["seals", "all"]
    assert_allclose(table[["counts", "mase", "coverage", "log_score"]], [[2, 0.25, 0.5, -0.5]] * 2)
    assert_allclose(table.filter(like="last_count"), [[1, 1, -2]] * 2)


def test_the_error_of_a_difference_is_that_of_whole_series():
    generator, series, years = np.random.default_rng(0), 200, 5
    names, gains = np.repeat(np.arange(series), years), generator.normal(0.1, 1, series)
    first = hindcasts(series=names, value=100, median=110, last_count=120)
    second = first.assign(hypothesis="other", log_score=gains[names])
    # A count that only one hypothesis predicts is left out of every score.
    extra = first[:1].assign(series=-1, log_score=1e6)
    table = comparison_table(pd.concat([first, extra, second]), 0).query("cut == 'all'")
    assert list(table["forecast"]) == ["reference", "other", "last count", "damped trend"]
    assert_allclose(table["log_score_difference"], [0, gains.mean(), -2, -2])
    # 2,000 resamples give a standard error to within 1.6%.
    se = table["log_score_difference_se"].iloc[1]
    assert se == pytest.approx(gains.std() / series**0.5, rel=0.05)


def test_a_damped_trend_fades_to_nine_years_of_its_slope():
    years = np.arange(2000, 2011)
    expected = 0.1 * 110 / (110 + 16) * np.array([0.9, 9])
    assert_allclose(damped_trend(years, 0.1 * years, np.array([1, 500])) - 201, expected)


def test_on_random_walks_the_last_count_has_their_own_intervals():
    generator, series = np.random.default_rng(0), 300
    logs = 6 + generator.normal(0, 0.2, (series, 16)).cumsum(axis=1)
    names, years = np.indices(logs.shape).reshape(2, -1)
    counts = pd.DataFrame({"series": names, "year": years, "value": np.exp(logs.ravel())})
    earlier, later = counts[years < 12], counts[years == 15]
    found = baseline_forecasts(earlier, later)
    assert_allclose(found["last_count_median"], np.exp(logs[:, 11]))
    sds = np.log(found["last_count_high"] / found["last_count_median"]) / 1.645
    assert_allclose(sds, 0.2 * 4**0.5, rtol=0.08)
    assert found["last_count_log_score"].mean() > found["damped_trend_log_score"].mean()
