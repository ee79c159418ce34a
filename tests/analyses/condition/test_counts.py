"""Fitting to survey counts: recovery of a known truth, later years, and real tables."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import EXAMPLES, kpfm, shared, small_scenario

import kpfm_jax
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.extension import extend_history

EXTRA_SD = 0.02
DESIGN = pd.read_csv(EXAMPLES / "nine_units_counts.csv", comment="#")
KEYS = ["group", "area", "year"]


@pytest.fixture(scope="module")
def truth():
    """The example's own history, from the simulator and not from the code that fits."""
    steps = kpfm_jax.simulate(small_scenario()).trajectory
    return steps.drop_duplicates(KEYS).set_index(KEYS)["abundance"].rename("truth")


@pytest.fixture(scope="module")
def counts(truth):
    random = np.random.default_rng(0)
    rows = DESIGN.join(truth, on=KEYS)
    shares = rows["series"].map({s: 10 ** random.uniform(-3, 1) for s in rows["series"].unique()})
    noise = np.hypot(0.01, EXTRA_SD) * random.standard_t(4, len(rows))
    return DESIGN.assign(value=rows["truth"] * shares * np.exp(noise), cv=0.01)


@pytest.fixture(scope="module")
def fitted(counts):
    return kpfm_jax.condition(small_scenario(), counts, starts=3)


def test_trends_are_recovered_from_counts_of_unknown_scale(fitted, truth):
    assert fitted.converged
    assert fitted.warnings == []
    counted = DESIGN.merge(fitted.fitted_history).join(truth, on=KEYS)
    errors = np.log(counted["abundance"] / counted["truth"])
    # An index says nothing of the level, so that is taken out.
    errors -= errors.groupby([counted["group"], counted["area"]]).transform("mean")
    # One count's sd is 0.032. Fitting 16 parameters to 205 counts should leave 0.032 sqrt(16/205).
    assert np.sqrt((errors**2).mean()) < 2 * 0.032 * np.sqrt(16 / 205)


def test_well_observed_parameters_are_recovered(fitted):
    truth = small_scenario().parameters.rpeak[0, :2]
    whales = fitted.parameters.query("group == 'whales'")["rpeak"]
    # Their standard errors are 0.14 under errors of scale 0.1, so about 0.03 here.
    np.testing.assert_allclose(whales, truth, rtol=0.09)


def test_the_extra_error_is_recovered(fitted):
    extra = fitted.estimates.set_index("name")["estimate"]["extra_sd.penguins"]
    # A Student-t scale from 120 counts has a relative standard error of 0.09; this, of 0.11.
    assert extra == pytest.approx(EXTRA_SD, rel=0.33)


def test_the_units_of_a_series_change_no_estimate(fitted, counts):
    factors = np.where(counts["series"].str.endswith("A"), 1000, 0.01)
    again = kpfm_jax.condition(
        small_scenario(), counts.assign(value=counts["value"] * factors), starts=3
    )
    np.testing.assert_allclose(again.estimates["estimate"], fitted.estimates["estimate"], rtol=0.01)
    ratios = [fit["model"] / fit["target"] for fit in (again.fit, fitted.fit)]
    np.testing.assert_allclose(*ratios, rtol=1e-3)


def test_a_collapse_that_the_model_cannot_make_is_reported(counts):
    late = counts.eval("group == 'whales' and area == 3 and year > 2012")
    rows = counts.assign(value=counts["value"] * np.where(late, 0.02, 1))
    fit = kpfm_jax.condition(small_scenario(), rows, starts=3)
    assert fit.misfit.query("poor")[["group", "area"]].to_numpy().tolist() == [["whales", 3]]
    assert any("poorly" in warning and "whales" in warning for warning in fit.warnings)


def test_a_solver_that_gives_up_on_a_slope_has_not_converged(counts, monkeypatch):
    monkeypatch.setattr(
        optimize, "minimize", lambda _, start, **__: optimize.OptimizeResult(x=start)
    )
    fit = kpfm_jax.condition(small_scenario(), counts, starts=1)
    assert not fit.converged
    assert "did not converge" in fit.warnings[0]


def test_b2_is_refused_for_counts():
    with pytest.raises(InputError, match="cannot use rows of kind index"):
        kpfm_jax.condition(small_scenario(), DESIGN, objective="b2")


def test_later_years_keep_the_last_forcing_unless_a_table_gives_it():
    scenario = small_scenario()
    forcing = pd.DataFrame({"year": [2026], "season": ["winter"], "environment": [-0.5]})
    catches = pd.DataFrame({"year": ["2024/25"], "area": ["BS"], "catch_t": [1000]})
    longer = extend_history(scenario, 2027, forcing, catches)
    old, new = scenario.parameters, longer.parameters
    np.testing.assert_array_equal(new.environment[:60], old.environment)
    np.testing.assert_array_equal(new.environment[60:], [old.environment[-1]] * 3 + [-0.5] * 3)
    np.testing.assert_array_equal(new.boundary_krill[60:], [old.boundary_krill[-1]] * 6)
    # BS takes three tenths of its catch in summer.
    np.testing.assert_allclose(longer.recorded_catch_t[60:62, 2], [300, 700])
    assert longer.recorded_catch_t.sum() == pytest.approx(1000)
    assert extend_history(scenario, 2020) is scenario


@pytest.mark.slow
def test_real_counts_are_fitted_as_they_were_published(tmp_path):
    folder = shared("observations").as_posix()
    (tmp_path / "study.toml").write_text(f"""
        scenarios = ["ml"]
        [[targets]]
        file = "benchmarks"
        [[targets]]
        file = "{folder}/penguin_nests.csv"
        [[targets]]
        file = "{folder}/fur_seal_pups_as_published.csv"
        columns = {{ year = "season_name", value = "count", sd = "sd", series = "location" }}
        constants = {{ group = "seals", area = 3 }}
        keep = {{ location = ["CS", "STI"] }}
    """)
    finished = kpfm("condition", "--study", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert finished.status == 0, finished.err
    results = kpfm_jax.open_results(tmp_path / "out")
    assert results.table("fit")["year"].max() == 2026
    seals = results.table("misfit").query("source == 'fur_seal_pups_as_published.csv'")
    assert seals["poor"].all()

    tidy = ["benchmarks", f"{folder}/penguin_nests.csv", f"{folder}/fur_seal_pups.csv"]
    expected = kpfm_jax.condition("ml", tidy)
    assert expected.converged
    value = results.table("fit_summary")["value"].item()
    assert value == pytest.approx(expected.fit_summary["value"].item(), abs=0.05)
