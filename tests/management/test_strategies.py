"""Each strategy against its rule worked by hand, and against the option that it reduces to."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from management.runs import (
    LENGTH,
    PENGUINS,
    YEARS,
    assert_same,
    historical_shares,
    run,
    steps_of,
    table,
    two_draws,
)
from numpy.testing import assert_allclose
from scipy import stats
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax import Plan, Strategy

SCALE = 0.5
TONNES_EACH = 0.5e-6


@pytest.fixture(scope="module")
def history():
    return steps_of(kpfm.simulate(small_scenario()))


@pytest.mark.parametrize("seed", [None, 1])
def test_historical_shares_are_the_catch_option(seed):
    plan = Plan("mine", "shares", table=table("share", historical_shares()))
    assert_same(run(plan, SCALE, seed=seed), run("catch", SCALE, seed=seed))


@pytest.mark.parametrize("seed", [None, 1])
def test_a_rotation_of_like_years_is_the_catch_option(seed):
    rows = pd.concat(table("share", historical_shares(), year=year) for year in (1, 2, 3))
    plan = Plan("mine", "pulse", table=rows)
    assert_same(run(plan, SCALE, seed=seed), run("catch", SCALE, seed=seed))


def test_a_pulse_moves_the_whole_limit_and_may_lie_fallow():
    rows = pd.DataFrame({"year": [1, 3, 3], "area": ["EI", "GS", 7], "share": [1, 0.25, 0.75]})
    expected = np.zeros((3, 9))
    expected[0, 0], expected[2, 4], expected[2, 6] = 80_000, 20_000, 60_000
    found = run(Plan("mine", "pulse", table=rows), tonnes=80_000)
    assert_allclose(found.yearly, np.tile(expected, (2, 1)), atol=1e-6)
    assert not found.allocated[YEARS:].any()


def test_tonnes_by_season_are_allocated_exactly_whatever_the_noise():
    rows = pd.DataFrame(
        {"area": [1, 1, 7], "season": ["summer", "winter", 2], "tonnes": [1000, 3000, 500]}
    )
    expected = np.zeros((YEARS, 2, 9))
    expected[:, 0, 0], expected[:, 1, 0], expected[:, 1, 6] = 1000, 3000, 500
    plan = Plan("mine", "tonnes", table=rows)
    assert_allclose(run(plan, 1.0, seed=2).allocated[:YEARS], expected)
    assert_allclose(run(plan, tonnes=9000, seed=2).allocated[:YEARS], 2 * expected)


def test_a_limit_in_tonnes_is_the_scale_that_gives_those_tonnes(history):
    tonnes = SCALE * 0.093 * history.krill[-2, 0].sum() * TONNES_EACH
    assert_same(run("demand", tonnes=tonnes), run("demand", SCALE))


def test_reassessment_follows_the_krill_with_its_bias(history):
    found = run(Plan("mine", "reassessment", option="stock", every=2, bias=1.3), SCALE)
    # A survey is of the oldest summer that the krill delay of two years still holds.
    summers_t = np.concatenate([history.krill[-2:, 0], found.krill[:, 0]]) * TONNES_EACH
    assert_allclose(found.yearly, 1.3 * SCALE * 0.093 * summers_t[[0, 0, 2, 2, 4, 4]])


def test_reassessment_is_its_option_until_the_second_survey():
    plan = Plan("mine", "reassessment", option="demand", every=2)
    found, static = run(plan, SCALE, seed=3), run("demand", SCALE, seed=3)
    assert_same([x[:2] for x in found], [x[:2] for x in static])
    assert not np.allclose(found.yearly[2], static.yearly[2], rtol=0.05)


def test_each_survey_has_a_fresh_error_of_the_stated_size():
    plan, trials = Plan("mine", "reassessment", option="catch", every=2), 2000
    noise = {"recruitment_sd": 0, "boundary_sd": 0, "allocation_cv": 0, "biomass_cv": 0.3}
    result = kpfm.project(small_scenario(), plan, 1e-6, trials=trials, noise=noise, **LENGTH)
    exact = run(plan, 1e-6).allocated[[0, 2, 4], 0, 0]
    rows = result.catch.query("area == 1 and step in (1, 5, 9)")
    sd = np.log1p(0.3**2) ** 0.5
    high = np.log(rows.allocated_t_high / exact)
    # The standard error of a normal's 95% quantile is 2.11 sd / sqrt(n).
    assert_allclose(high, stats.norm.ppf(0.95) * sd - sd**2 / 2, atol=4 * 2.11 * sd / trials**0.5)
    assert high.round(4).nunique() == 3


def test_monitoring_inverts_the_fitted_line(history):
    scenario, given = small_scenario(), small_scenario().parameters
    found, base = run("monitoring", SCALE), run("stock", SCALE).yearly[0]
    # Summer's feeding depends on the krill at the end of the winter before.
    winters = np.concatenate([history.krill[-2:, 1], found.krill[: YEARS - 2, 1]])
    expected = np.tile(base, (YEARS, 1))
    for monitor in scenario.monitors:
        ssmu, stock = monitor.area - 1, PENGUINS[monitor.area - 1]
        half, shares = given.half_saturation[0, stock], given.foraging[0, stock]
        assert not shares[9:].any()
        met = winters * 0.5 / given.area_m2[:9] @ shares[:9] / shares.sum()
        density = np.linspace(15.5, 114.5, 10)  # evenly spread through runif(min=10, max=120)
        success = density / (density + half)
        line = stats.linregress(np.log(density), success - success.mean())
        inferred = np.exp((met / (met + half) - success.mean() - line.intercept) / line.slope)
        expected[:, ssmu] *= inferred / inferred[0]
    assert abs(expected / base - 1).max() > 0.02
    assert_allclose(found.yearly, expected, rtol=1e-9)


def test_monitoring_nothing_is_the_base_option():
    plan = Plan("mine", "monitoring", option="demand", monitors=[])
    assert_same(run(plan, SCALE, seed=4), run("demand", SCALE, seed=4))


def test_penguin_trend_shares_follow_the_change_plus_the_largest_fall(history):
    found = run(Plan("mine", "penguin-trend", option="catch", every=2), tonnes=1e5)
    counts = np.concatenate([history.predators[-1:, 0], found.predators[:, 0]])[:, PENGUINS]
    assert_allclose(found.yearly[:2], np.tile(1e5 * historical_shares(), (2, 1)))
    for year in (2, 4):
        change = np.pad(counts[year] - counts[year - 2], (0, 4))
        weights = change + abs(min(change.min(), 0))
        assert_allclose(found.yearly[year : year + 2], [1e5 * weights / weights.sum()] * 2)


def test_penguin_trend_without_change_is_its_option():
    scenario = small_scenario()
    start = scenario.parameters.start_value.copy()
    start[PENGUINS] = 0
    scenario = scenario.with_parameters(start_value=start)
    plan = Plan("mine", "penguin-trend", option="catch", every=2)
    found, static = (run(p, SCALE, seed=5, scenario=scenario) for p in (plan, "catch"))
    assert_same(found, static)


def spy(seen, years_seen):
    """A rule that gives away what it sees, as tiny allocations."""
    tells = [seen.krill_t[0], seen.predators["penguins"][0], seen.last_catch_t[8], years_seen]
    return 1e-6 * jnp.array([*tells, seen.year, 0, 0, 0, 7e6]), years_seen + 1


def test_a_rule_sees_last_year_and_keeps_its_memory(history):
    found = run(Plan("spy", Strategy(spy, memory=10)), SCALE)
    krill = np.concatenate([history.krill[-1:], found.krill])[:YEARS, 0, 0]
    penguins = np.concatenate([history.predators[-1:], found.predators])[:YEARS, 0, PENGUINS[0]]
    caught = np.append(0, found.caught[: YEARS - 1, :, 8].sum(axis=1))
    years = np.arange(YEARS)
    expected = np.column_stack([krill * TONNES_EACH, penguins, caught, 10 + years, years])
    assert_allclose(found.yearly[:, :5] * 1e6, expected)


def test_a_rule_sees_the_truth_only_through_its_error():
    plan, errors = Plan("spy", Strategy(spy, memory=10), count_cv=0.4), []
    for seed in range(30):
        found = run(plan, SCALE, seed=seed)
        truth = [found.krill[:, 0, 0] * TONNES_EACH, found.predators[:, 0, PENGUINS[0]]]
        errors.extend(np.log(found.yearly[1:, :2] * 1e6 / np.transpose(truth)[: YEARS - 1]))
    for logs, cv in zip(np.transpose(errors), (0.2, 0.4), strict=True):
        sd = np.log1p(cv**2) ** 0.5
        assert stats.kstest(logs, stats.norm(-(sd**2) / 2, sd).cdf).pvalue > 0.001
    assert abs(np.corrcoef(np.transpose(errors))[0, 1]) < 4 / len(errors) ** 0.5


def test_a_rule_that_asks_for_a_negative_catch_gives_no_result():
    with pytest.raises(kpfm.NumericalError):
        run(Plan("spy", Strategy(spy, memory=-10)), SCALE)


MODIFIERS = {
    "caps": [{"areas": "coastal", "tonnes": 200_000}],
    "closures": [{"areas": 3, "share": 0.4, "displaced": "open-part"}],
    "implementation_bias": 1.1,
}


@pytest.mark.parametrize(
    "plan",
    [
        Plan("trend", "penguin-trend", every=2),
        pytest.param(Plan("all", "penguin-trend", every=2, **MODIFIERS), marks=pytest.mark.slow),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("pulse", "reassessment", "monitoring")
        ),
    ],
)
def test_under_a_posterior_each_trial_is_its_own_draw(plan):
    posterior, scenarios = two_draws()
    both = kpfm.project(
        None, plan, SCALE, posterior=posterior, deterministic=True, trials=2, **LENGTH
    )
    first, second = (run(plan, SCALE, scenario=scenario) for scenario in scenarios)
    assert abs(first.predators / second.predators - 1).max() > 0.05
    assert_same(steps_of(both), [(a + b) / 2 for a, b in zip(first, second, strict=True)])
