"""The attribution of each stock's change, in histories whose causes are known.

With priors of no width, a fit's history is the scenario's own. So `simulate` gives the truth: a
cause's part is the difference that it makes to a run. The scenario and the pattern of observations
are those of the smallest update, whose compiled code then serves here too.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analyses.update.test_smallest_update import smallest_scenario
from numpy.testing import assert_allclose

import kpfm_jax as model

SEALS = 1  # among the stocks
NO_DOUBT = {
    "priors": dict.fromkeys(
        [
            *("phi_sd", "jphi_mean_sd", "jphi_sd", "recruits_sd", "speak_sd", "start_sd"),
            *("krill_region_sd", "krill_ssmu_sd"),
        ],
        0,
    ),
    "colonies": {"walk_sd": 0, "drift_sd": 0, "year_sd": 0, "noise_sd": 0.01},
}


def log_change(scenario):
    """That of each stock, from the first year to the last."""
    adults = model.simulate(scenario).trajectory.query("group != 'krill'")
    by_year = adults.set_index("year")["abundance"]
    return np.log(by_year[2006].to_numpy() / by_year[2001].to_numpy())


def causes(scenario, seals_log_change, own_growth_sd):
    """The mean part of each cause [stock], given counts of the seals that change by so much."""
    counts = 1000 * np.exp(seals_log_change * np.array([0, 0.6, 1]))
    seals = pd.DataFrame({"year": [2001, 2004, 2006], "value": counts, "cv": 0.01})
    krill = pd.DataFrame({"year": [2003, 2004, 2005], "value": 30, "cv": 0.2})
    targets = [
        seals.assign(series="Beach", group="seals", kind="index", area=2),
        krill.assign(series="Slip", group="krill", kind="density", area=1),
    ]
    chance = {"recruitment_sd": 0, "boundary_sd": 0, "shared_growth_sd": 0}
    found = model.update(
        scenario,
        pd.concat(targets, ignore_index=True),
        chance=chance | {"own_growth_sd": own_growth_sd},
        chains=1,
        warmup=10,
        transitions=10,
        **NO_DOUBT,
    )
    return {
        cause: rows["mean"].to_numpy() for cause, rows in found.past.present_change.groupby("cause")
    }


def with_catch(scenario, tonnes):
    return replace(scenario, recorded_catch_t=np.full((6, 2), float(tonnes)))


@pytest.fixture(scope="module")
def steady():
    return with_catch(smallest_scenario().with_parameters(environment=np.zeros(6)), 0)


@pytest.mark.slow
def test_fishing_and_failing_krill_each_get_the_change_that_they_make(steady):
    failing = steady.with_parameters(environment=-0.4 * np.arange(6), krill_theta=np.ones((1, 2)))
    fished = with_catch(failing, 40_000)
    by_itself, with_less_krill, with_both = map(log_change, (steady, failing, fished))
    expected = {
        "own_dynamics": by_itself,
        "krill": with_less_krill - by_itself,
        "fishing": with_both - with_less_krill,
        "unexplained": np.zeros(4),
        "total": with_both,
    }
    assert expected["krill"].min() < -0.01
    assert expected["fishing"].min() < -0.01

    found = causes(fished, with_both[SEALS], own_growth_sd=0)
    assert found.keys() == expected.keys()
    for cause, part in expected.items():
        assert_allclose(found[cause], part, atol=1e-5, err_msg=cause)  # stored in float32


@pytest.mark.slow
def test_a_fall_in_the_counts_that_nothing_in_the_model_causes_is_unexplained(steady):
    by_itself = log_change(steady)
    found = causes(steady, by_itself[SEALS] - 0.5, own_growth_sd=0.2)
    # Two counts, each with two errors of 1%, give the fall an sd of 0.02.
    assert found["unexplained"][SEALS] == pytest.approx(-0.5, abs=3 * 0.02)
    assert_allclose(found["own_dynamics"], by_itself, atol=1e-5)
    assert_allclose([found["fishing"], found["krill"]], 0, atol=1e-5)
