"""The figures and findings of Watters et al. (2013), under its published parameters."""

import numpy as np
import pandas as pd
import pytest
from support import shared

from kpfm_jax.analyses.risk.run import assess_risk
from kpfm_jax.analyses.trajectories.run import project, simulate
from kpfm_jax.files.scenarios.sources import load_scenario, load_scenarios
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.models.kpfm.rates import seasonal_rates

# Table B19: each SSMU's share of the catch, in percent.
TABLE_B19 = {
    ("ms", "catch", 1): [0, 0, 17, 3, 3, 4, 2, 0, 1, 34, 1, 0, 0, 10, 25],
    ("ms", "current", 0.08): [0, 0, 17, 3, 3, 4, 2, 0, 1, 34, 1, 0, 0, 10, 26],
    ("ms", "current", 0.1): [0, 0, 16, 3, 3, 4, 2, 0, 1, 34, 1, 0, 0, 11, 26],
    ("ms", "current", 0.11): [0, 0, 15, 3, 3, 4, 2, 0, 1, 35, 1, 0, 0, 11, 27],
    ("ml", "demand", 1): [15, 3, 1, 1, 2, 2, 2, 6, 27, 1, 1, 2, 30, 4, 2],
    ("ms", "demand", 1): [16, 3, 1, 1, 2, 2, 2, 6, 27, 1, 1, 2, 30, 5, 2],
    ("nl", "demand", 1): [18, 4, 1, 2, 2, 2, 2, 7, 25, 1, 1, 3, 23, 5, 2],
    ("ns", "demand", 1): [19, 4, 1, 2, 2, 3, 2, 8, 23, 1, 1, 3, 23, 7, 2],
    ("ml", "stock", 1): [6, 6, 4, 3, 5, 5, 5, 9, 14, 9, 6, 8, 20, 1, 1],
    ("ms", "stock", 1): [6, 6, 4, 3, 5, 5, 5, 9, 14, 9, 6, 8, 20, 1, 1],
    ("nl", "stock", 1): [11, 2, 1, 1, 1, 2, 2, 5, 22, 18, 3, 2, 25, 4, 2],
    ("ns", "stock", 1): [13, 3, 1, 1, 2, 2, 2, 5, 18, 20, 3, 2, 23, 4, 2],
}
KEYS = ["scenario", "option", "scale", "metric", "group", "area"]
REFERENCE_TRIALS = 20_000


@pytest.mark.parametrize(("name", "b2"), {"ms": 2.33, "ml": 2.33, "ns": 1.29, "nl": 2.40}.items())
def test_equation_b2(name, b2):
    scenario = load_scenario(name)
    summer = simulate(scenario).trajectory.query("season == 1").set_index(["group", "area", "year"])
    misfits = []
    for row in load_targets("benchmarks", scenario).rows.itertuples():
        target = row.value * scenario.parameters.start_value[row.stock]
        misfits.append(abs(summer.abundance[row.group, row.area, row.year] / target - 1))
    print(f"B.2 is {sum(misfits):.3f}")
    assert len(misfits) == 36
    assert sum(misfits) == pytest.approx(b2, abs=0.005)


@pytest.mark.parametrize("row", TABLE_B19, ids=str)
def test_table_b19(row):
    allocated = project(*row, deterministic=True).catch.groupby("area").allocated_t.sum()
    gap = np.abs(allocated.to_numpy() / allocated.sum() - np.divide(TABLE_B19[row], 100)).max()
    print(f"Largest difference from Table B19: {gap:.4f}")
    assert gap <= 0.01


@pytest.fixture(scope="module")
def risk():
    return assess_risk(scales=(0.11, 0.5, 1.0, 1.2), trials=4096).risk


def test_no_stock_is_at_high_risk_under_demand_and_six_are_under_stock(risk):
    health = risk.query("scenario == 'all' and metric == 'health'")
    assert health.query("option == 'demand'").risk.max() < 0.5
    assert (health.query("option == 'stock' and scale == 1.2").risk > 0.5).sum() == 6


def test_catch_is_the_riskiest_option_for_predators_and_for_the_fishery(risk):
    at_limit = (
        risk.query("scenario == 'all' and scale == 1").groupby(["metric", "option"]).risk.mean()
    )
    assert at_limit["health"].sort_values().index.tolist() == ["demand", "stock", "catch"]
    assert at_limit["services"].idxmax() == "catch"


def test_a_threshold_of_15_does_not_give_the_papers_results(risk):
    options = {"options": ("demand", "stock"), "scales": [1.2], "trials": 4096}
    found = {}
    for threshold, table in {
        0.15: risk,
        15: assess_risk(fishing_threshold=15, **options).risk,
    }.items():
        rows = table.query("scenario == 'all' and scale == 1.2").set_index(["metric", "option"])
        risks = rows.sort_index().risk
        demand_leaves_more = risks["services", "demand"].item() > risks["services", "stock"].item()
        found[threshold] = ((risks["health", "stock"] > 0.5).sum(), demand_leaves_more)
    assert found == {0.15: (6, False), 15: (4, True)}


def test_the_published_parameters_do_not_give_the_published_range_of_gamma():
    gammas = []
    for scenario in load_scenarios():
        summer = seasonal_rates(scenario.structure, scenario.parameters, fished=False)[0]
        gammas += [
            g for g, s in zip(summer.gamma, scenario.stocks, strict=True) if s.group != "fish"
        ]
    assert [min(gammas), max(gammas)] == pytest.approx([1.02, 1.37], abs=0.005)


def assert_within_sampling_error(risk, trials):
    expected = pd.read_csv(shared("reference/expected/risk.csv"), dtype={"area": "Int64"})
    both = expected.merge(risk, on=KEYS, suffixes=("_expected", ""), validate="1:1")
    assert len(both) == len(expected) == len(risk)
    # A share's error comes from both estimates, since either may be exactly 0. One trial more
    # covers the reference's rounding and the skew of rare events.
    share = (both.risk + both.risk_expected) / 2
    variance = (share * (1 - share)).where(both.metric != "services", both.se**2 * trials)
    error = np.sqrt(variance * (1 / trials + 1 / REFERENCE_TRIALS)) + max(1 / trials, 1e-4)
    # With 4,550 comparisons, chance alone passes 4.5 standard errors at most 3% of the time.
    gap = (both.risk - both.risk_expected).abs()
    print(f"Largest difference: {gap.max():.4f}; in standard errors: {(gap / error).max():.1f}")
    assert (gap / error < 4.5).all()


def test_risks_match_a_separate_implementation(risk):
    assert_within_sampling_error(risk, 4096)


@pytest.mark.slow
def test_risks_match_a_separate_implementation_closely():
    risk = assess_risk(scales=(0.11, 0.5, 1.0, 1.2), trials=20_000, seed=1).risk
    assert_within_sampling_error(risk, 20_000)
