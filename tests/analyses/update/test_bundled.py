"""The bundled posterior `present`."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import kpfm, shared

import kpfm_jax as model
from kpfm_jax.analyses.update.summaries import past_tables
from kpfm_jax.files.present import bundled_posterior
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.inference.sample.convergence import mixing
from kpfm_jax.models.kpfm.stored import scenarios_from_text


def test_it_is_small_converged_and_holds_no_observation():
    posterior = bundled_posterior("present")
    assert (data_folder() / "posteriors" / "posterior_present.nc").stat().st_size <= 5e6
    unknowns, values = posterior.draws()
    checked = [u.parameter in ("mu", "phi", "jphi_mean", "krill_t", "abundance") for u in unknowns]
    assert sum(checked) == 4 + 51
    found = mixing(values[..., checked])
    assert found["r_hat"].max() <= 1.05
    assert found["ess_bulk"].min() >= 200
    assert json.loads(posterior.facts["state_space"])["checks"]["divergent_share"] < 0.01
    assert (posterior.method, posterior.warnings) == ("nuts", [])
    assert "observed_data" not in posterior.data.children
    for scenario in scenarios_from_text(posterior.facts["scenarios"]):
        assert (scenario.recorded_catch_t, scenario.last_year) == (None, 2026)


def test_it_passes_through_both_synoptic_surveys_and_follows_the_pups_down():
    past = past_tables(bundled_posterior("present"))
    krill = past.present_krill.set_index("year")
    for year, tonnes in ((2000, 60.3e6), (2019, 62.6e6)):
        assert krill["low"][year] < tonnes < krill["high"][year]
    pups = pd.read_csv(shared("observations/fur_seal_pups.csv")).query("series == 'Cape Shirreff'")
    pups = pups.set_index("year")["value"]
    seals = past.present_history.query("group == 'seals' and area == 3").set_index("year")["median"]
    assert seals[2025] / seals[2000] == pytest.approx(pups[2025] / pups[2000], rel=0.3)


@pytest.mark.slow
def test_its_risks_have_species_both_priors_and_a_page(tmp_path):
    settings = "--options recent --tonnes 0,620000 --trials 64 --spread-draws 2 --recovery-years 0"
    done = kpfm("risk", "present", *settings.split(), "--spread-trials", 8, "--out", tmp_path)
    assert done.status == 0, done.err
    found = model.open_results(tmp_path)
    health = found.table("risk").query("metric == 'health'")
    assert len(health.drop_duplicates(["group", "area", "species"])) == 51
    assert not health.query("tonnes == 0")["risk"].any()
    by_movement = found.table("risk_by_movement").query("metric == 'health' and tonnes > 0")
    assert set(by_movement["mu_prior"]) == {"uniform", "log-uniform", "held"}
    worst = by_movement.query("mu_prior == 'held'").groupby("mu_median")["risk"].max()
    assert worst[0] > 0.5 > 0.1 > worst[1]
    unfished = found.table("halving").query("tonnes == 0")
    assert list(unfished["fished"]) == list(unfished["unfished"])
    assert unfished["unfished"].max() > 0
    page = model.write_report(tmp_path).read_text(encoding="utf-8")
    assert page.index("This rests on how far krill move") < page.index("not a mechanism")
    assert "from 2027" in page
    with_its_fit = model.open_results([past_tables(bundled_posterior("present")), tmp_path])
    assert with_its_fit.table("risk") is not None


@pytest.mark.parametrize(
    ("command", "problem"),
    [
        ("risk present ms", "Give it alone"),
        ("simulate present", "`present` is a posterior"),
        ("sensitivity local present", "only the method `gradient`"),
        ("condition present", "`present` is a posterior"),
        ("risk present --model smom", "`present` is a posterior"),
    ],
)
def test_where_it_cannot_stand_is_said(command, problem, tmp_path):
    done = kpfm(*command.split(), "--out", tmp_path)
    assert done.status == 2
    assert problem in done.err


def test_a_users_own_scenario_of_that_name_comes_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.convert_scenario("ns", "present")
    assert model.project("present", deterministic=True).trajectory["year"].min() == 2008


@pytest.mark.slow
def test_it_runs_from_2027_under_every_kind_of_plan():
    closure = {"subareas": "48.1", "share": 0.4}
    plans = [
        *("catch", "demand", "stock", "stock-minus-demand", "current", "recent"),
        *("pulse", "reassessment", "monitoring", "penguin-trend"),
        model.Plan("capped", option="recent", caps=[{"subareas": "48.1", "tonnes": 155_000}]),
        model.Plan("closed", option="recent", closures=[closure]),
    ]
    sizes = {"trials": 32, "spread_draws": 2, "spread_trials": 8, "precision": "float32"}
    found = model.assess_risk("present", options=plans, tonnes=620_000, **sizes)
    assert len(found.tonnage) == len(plans)
    assert not found.tonnage["failed"].any()
    assert (found.tonnage["catch_t"] > 100_000).all()

    # With no catch, a split of the SSMUs changes nothing.
    whole, split = (
        model.project("present", plan, tonnes=0, trials=32) for plan in ("recent", plans[-1])
    )
    assert whole.trajectory["year"].min() == 2027
    assert_allclose(split.trajectory["abundance"], whole.trajectory["abundance"], rtol=1e-6)
    advice = model.advise("present", options="recent", max_health_risk=0.2, trials=128, steps=3)
    assert np.isfinite(advice.advice["catch_t"]).all()
    assert advice.advice["catch_t"].min() > 620_000
