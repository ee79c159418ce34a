"""Power and the value of information, against the closed forms of normal models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from kpfm_jax.analyses.monitor import detection, information
from kpfm_jax.analyses.monitor.surveys import Survey
from kpfm_jax.analyses.monitor.trials import changes

DRAWS, REPLICATES = 2000, 8


@pytest.fixture
def generator():
    return np.random.default_rng(0)


@pytest.fixture
def world(generator):
    """Two unknowns with variances 4 and 1 in the effect, and chance with a variance of 9."""
    first, second = generator.standard_normal((2, DRAWS))
    chance = generator.standard_normal((DRAWS, REPLICATES))
    return first, second, chance, (2 * first + second)[:, None] + 3 * chance


def assert_near(found, expected):
    assert found.se < 0.04
    assert abs(found.share_of_variance - expected) < max(4 * found.se, 0.005)


def test_ignorance_is_kept_apart_from_chance(world):
    assert_allclose(information.variances_of(world[-1]), [5, 9], rtol=0.1)


def test_knowing_an_unknown_removes_its_part_of_the_variance(world, generator):
    first, second, _, effect = world
    for unknown, expected in ((first, 0.8), (np.exp(second), 0.2), (first > 0, 0.8 * 2 / np.pi)):
        assert_near(information.share_if_known(effect, 1.0 * unknown, generator), expected)
    curved = effect - 2 * first[:, None] + 2**0.5 * first[:, None] ** 2
    assert_near(information.share_if_known(curved, first, generator), 0.8)


@pytest.mark.parametrize("error_sd", [0.3, 1, 3])
def test_a_sample_removes_what_the_normal_model_says(world, generator, error_sd):
    first, *_, effect = world
    data = first[:, None, None] + error_sd * generator.standard_normal((DRAWS, REPLICATES, 4))
    assert_near(information.share_if_measured(effect, data, generator), 0.8 / (1 + error_sd**2 / 4))


def test_a_measurement_of_nothing_or_of_the_weather_is_worth_nothing(world, generator):
    *_, chance, effect = world
    noise = generator.standard_normal((DRAWS, REPLICATES, 60))
    # The last tells every draw from every other, but says nothing of its effect.
    for data in (noise, chance[..., None], 0 * noise, noise[:, :1] + 0 * noise):
        assert_near(information.share_if_measured(effect, data, generator), 0)
    assert_near(information.share_if_known(effect, noise[:, 0, 0], generator), 0)


def test_knowing_everything_is_worth_it_all_and_no_more(world, generator):
    first, second, _, effect = world
    everything = np.stack([first, second], axis=-1)[:, None].repeat(REPLICATES, axis=1)
    found = information.share_if_measured(effect, everything, generator)
    assert_near(found, 1)
    assert found.share_of_variance <= 1


@pytest.mark.parametrize("shift", [0, 1, -3])
def test_power_is_that_of_a_normal_test(generator, shift):
    statistic = 7 + generator.standard_normal(8000) + np.array([[shift], [0]])
    found = detection.power_of(statistic, detection.three_sets(8000, 100), generator)
    assert abs(found.power - norm.sf(1.96 - shift) - norm.cdf(-1.96 - shift)) < 4 * found.power_se
    assert abs(found.false_alarms - 0.05) < 4 * found.false_alarms_se


def test_the_error_of_false_alarms_counts_that_of_the_critical_value(generator):
    sets, statistics = detection.three_sets(1600, 100), generator.standard_normal((20, 2, 1600))
    errors = [detection.power_of(one, sets, generator).false_alarms_se for one in statistics]
    # Each of two sets of 600 trials adds a binomial error. One alone would give 0.71 of this.
    assert np.mean(errors) == pytest.approx((2 * 0.05 * 0.95 / 600) ** 0.5, rel=0.15)


def survey(ssmu, years=range(1, 11)):
    return Survey("counts", ssmu, np.array(years), np.arange(0), np.zeros(0), False, 0)


def test_changes_are_least_squares_trends_and_contrasts_up_to_a_year(generator):
    years, values = np.array([1, 2, 5, 6, 9]), generator.standard_normal((5, 3))
    found = changes((survey(0, years), survey(0, [1, 9])), [values, values[:2]], 6, True)
    assert_allclose(found[0], np.polyfit(years[:4], values[:4], 1)[0])
    assert_allclose(found[2], values[[1, 3]].mean(axis=0) - values[[0, 2]].mean(axis=0))
    assert not found[[1, 3]].any()


def test_the_stated_statistic_is_a_weighted_slope_on_pressure(generator):
    pressure, sds = np.array([0.0, 0.1, 0.4]), np.array([1, 2, 0.5])
    trends = sds[:, None] * generator.standard_normal((3, 500))
    weights = detection.stated_weights(tuple(map(survey, range(3))), pressure, trends, False)
    slopes = np.polyfit(pressure, trends, 1, w=1 / trends.std(axis=1))[0]
    assert_allclose(weights @ trends, slopes / slopes.std())
