"""Growth in a projection, and the fishery measures and krill rules."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from management.runs import LENGTH, YEARS, assert_same, historical_shares, run, steps_of
from numpy.testing import assert_allclose
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax import Plan

GROWTH = np.random.default_rng(0).uniform(0.93, 1.0, (14, 11))


def test_a_projection_grows_krill_as_the_history_does():
    """The history, which matches the R model under growth, is run on through the same years."""
    scenario, given = small_scenario(), small_scenario().parameters
    longer = scenario.with_parameters(
        environment=np.pad(given.environment, (0, 14), "edge"),
        boundary_krill=np.pad(given.boundary_krill, ((0, 14), (0, 0)), "edge"),
    )
    catch_t = np.tile(given.catch_timing * historical_shares() * 2e5, (YEARS, 1))
    longer = replace(longer, recorded_catch_t=np.pad(catch_t, ((60, 2), (0, 0))))
    growth = np.vstack([np.ones((60, 11)), GROWTH])
    expected = [series[30:] for series in steps_of(kpfm.simulate(longer, growth=growth))]
    assert_same(run("catch", tonnes=2e5, growth=GROWTH), expected, rtol=1e-9)


@pytest.mark.slow
def test_the_baseline_separates_growth_from_fishing():
    shrinking = np.full((14, 11), 0.3)

    def health(baseline):
        risk = kpfm.assess_risk(
            small_scenario(),
            options="catch",
            scales=0,
            deterministic=True,
            trials=1,
            growth=shrinking,
            baseline=baseline,
            **LENGTH,
        ).risk
        return risk.query("scenario == 'all' and metric == 'health'").risk.to_numpy()

    changed, unchanged = (run("catch", 0.0, growth=g).predators for g in (shrinking, None))
    harmed = (changed / unchanged)[YEARS - 1, -1] < 0.75
    assert 0 < harmed.sum() < len(harmed)
    assert_allclose(health("without-growth"), harmed)
    assert not health("with-growth").any()


@pytest.fixture(scope="module")
def sparse():
    """The example with a threshold that often stops the fishery."""
    return small_scenario().with_parameters(fishing_threshold=np.full(9, 30.0))


def measures(scenario, **settings):
    return kpfm.assess_risk(scenario, options="stock", scales=2, measures=True, **LENGTH | settings)


@pytest.mark.parametrize("seed", range(3))
def test_one_trials_measures_are_those_of_its_steps(sparse, seed):
    found = measures(sparse, trials=1, seed=seed).measures
    fished, unfished = (run("stock", x, seed=seed, scenario=sparse) for x in (2.0, 0.0))
    before = steps_of(kpfm.simulate(sparse)).krill[-1]
    starts = np.concatenate([before[-1:], fished.krill.reshape(-1, 9)])[: 2 * YEARS]
    too_sparse = starts * 0.5 / sparse.parameters.area_m2[:9] < 30
    assert 0 < too_sparse.mean() < 1
    rows = []
    for ssmus in [*([n] for n in range(9)), range(9), range(9)]:
        catch, allocated = (x[:YEARS, :, ssmus].sum((1, 2)) for x in fished[:1:-1])
        krill, idle = (x.krill[:YEARS, :, ssmus].sum(2).mean(1) for x in (fished, unfished))
        mean = catch.mean() or np.nan
        rows.append(
            {
                "mean_catch_t": catch.mean(),
                "catch_cv": catch.std() / mean,
                "catch_over_allocation": catch.sum() / allocated.sum(),
                "share_closed": too_sparse[:, ssmus].mean(),
                "yearly_change": abs(np.diff(catch)).mean() / mean,
                "krill_depletion_risk": float(krill.min() < 0.2 * before[:, ssmus].sum(1).mean()),
                "krill_escapement": krill[-1] / idle[-1],
            }
        )
    expected = pd.DataFrame(rows)
    assert found.level.tolist() == ["ssmu"] * 9 + ["subarea", "whole"]
    assert_allclose(found[expected.columns], expected, rtol=1e-6, atol=1e-7)


def test_over_many_trials_the_whole_agrees_with_the_risks(sparse):
    result = measures(sparse, trials=200, noise={"recruitment_sd": 2, "boundary_sd": 2})
    whole, risk = result.measures.iloc[-1], result.risk.query("metric == 'productivity'").risk
    assert 0 < whole.krill_depletion_risk == risk.iloc[0] < 1
    assert whole.mean_catch_t == pytest.approx(result.tonnage.catch_t[0])
    assert whole.mean_catch_t == pytest.approx(result.measures.mean_catch_t[:9].sum())


@pytest.mark.slow
def test_measures_of_split_ssmus_are_summed_back():
    plan = Plan("p", option="catch", closures=[{"areas": [1, 3], "share": 0.35}])
    found = kpfm.assess_risk(small_scenario(), options=plan, scales=1, trials=1, **LENGTH).measures
    fished, unfished = run(plan, 1.0, seed=0), run("catch", 0.0, seed=0)
    assert_allclose(found.mean_catch_t[:9], fished.caught[:YEARS].sum(1).mean(0))
    escapement = fished.krill[YEARS - 1].mean(0) / unfished.krill[YEARS - 1].mean(0)
    assert_allclose(found.krill_escapement[:9], escapement, rtol=1e-6)


SHRINKING = np.vstack([np.full((2, 11), 0.3), np.ones((12, 11))])  # to 9% of their weight


def test_a_limit_in_tonnes_stays_in_tonnes_and_a_scale_is_a_number_of_krill():
    for growth in (GROWTH, 1 / GROWTH):
        assert_allclose(run("catch", tonnes=5e4, growth=growth).caught[:YEARS].sum((1, 2)), 5e4)
    halved = np.vstack([np.full((1, 11), 0.5), np.ones((13, 11))])
    assert_allclose(run("catch", 0.1, growth=halved).yearly, run("catch", 0.1).yearly / 2)
    past = steps_of(
        kpfm.simulate(small_scenario(), "catch", tonnes=5e4, growth=np.full((60, 11), 0.99))
    )
    assert_allclose(past.caught.sum((1, 2)), 5e4)


@pytest.mark.slow
def test_krill_risk_and_escapement_go_by_biomass():
    settings = {"options": "catch", "tonnes": 1, "trials": 16, "measures": True, **LENGTH}
    found = kpfm.assess_risk(
        small_scenario(), growth=SHRINKING, baseline="without-growth", **settings
    )
    assert (found.risk.query("metric == 'productivity'")["risk"] == 1).all()
    whole = found.measures.iloc[-1]
    assert whole.krill_depletion_risk == 1
    # Predators find the lighter krill less readily, so a few more of them are left.
    assert 0.09 < whole.krill_escapement < 0.2
