"""The bundled posteriors: `present`, and the hypotheses beside it."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import kpfm, shared

import kpfm_jax as model
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.analyses.update.summaries import past_tables
from kpfm_jax.files.present import bundled_posterior, hypothesis_of
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.files.species import penguin_species
from kpfm_jax.inference.sample.convergence import mixing
from kpfm_jax.models.kpfm.stored import scenarios_from_text
from kpfm_jax.models.places import BUNDLED_FITS
from kpfm_jax.report.words import span

SIZES = {"trials": 32, "spread_draws": 2, "spread_trials": 8}


def test_they_are_small_together():
    assert sum(path.stat().st_size for path in (data_folder() / "posteriors").iterdir()) <= 12e6


@pytest.mark.parametrize(("hypothesis", "name"), BUNDLED_FITS.items())
def test_each_is_converged_and_holds_no_observation(hypothesis, name):
    posterior, stated = bundled_posterior(name), UpdateSettings.of({"hypothesis": name}).hypothesis
    assert hypothesis_of(posterior) == (hypothesis, stated.assumes)
    unknowns, values = posterior.draws()
    checked = [one.area is None or one.parameter == "abundance" for one in unknowns]
    assert sum(checked) >= 5 + 51
    found = mixing(values[..., checked])
    assert found["r_hat"].max() <= 1.05
    assert found["ess_bulk"].min() >= 200
    assert json.loads(posterior.facts["state_space"])["checks"]["divergent_share"] < 0.01
    assert (posterior.method, posterior.warnings) == ("nuts", [])
    assert not {"observed_data", "constant_data"} & set(posterior.data.children)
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


@pytest.mark.parametrize("name", BUNDLED_FITS.values())
def test_south_georgias_seals_fall_as_their_census_did(name):
    paths = past_tables(bundled_posterior(name)).present_history
    seals = paths.query("group == 'seals' and area >= 14").groupby("year")["median"].sum()
    assert 0.45 <= seals[2022] / seals[2008] <= 0.8
    assert seals[2008] == pytest.approx(1.71e6, rel=0.2)


def colonies_over_stocks(name):
    nests = pd.read_csv(shared("observations/penguin_nests.csv")).query("year >= 1970")
    last = nests.sort_values("year").groupby("series").last()
    last["species"] = last.index.str[-4:].map(penguin_species)
    paths = past_tables(bundled_posterior(name)).present_history.query("group == 'penguins'")
    # Each colony's last count, as a share of the largest that its stock could be in that year.
    shares = last.merge(paths, on=["species", "area", "year"], suffixes=("_count", ""))
    shares = (2 * shares["value"] / shares["high"]).groupby([shares["species"], shares["area"]])
    assert shares.ngroups >= 25
    return shares.sum()


# The manual gives this shortfall. The stock's last counts have a CV of 0.45, ignored here.
SHORT = ("adelie", 7)


@pytest.mark.parametrize("name", BUNDLED_FITS.values())
def test_no_stock_is_clearly_smaller_than_its_counted_colonies(name):
    shares = colonies_over_stocks(name)
    assert (shares.drop(SHORT) if name == "performance" else shares).max() <= 1


@pytest.mark.xfail(strict=True, reason="their counts are 1.07 times the end of their interval")
def test_nor_are_the_adelies_of_elephant_island_under_performance():
    assert colonies_over_stocks("performance")[SHORT] <= 1


def test_present_carries_the_skill_of_every_hypothesis_and_meets_its_bars():
    past = past_tables(bundled_posterior("present"))
    expected = {*BUNDLED_FITS, "no-link", "last count", "damped trend"}
    assert set(past.skill_comparison["forecast"]) == expected
    own = past.skill.query("hypothesis == 'reference'")
    overall, seals = (own.query(f"group == '{group}'") for group in ("all", "seals"))
    assert overall["mase"].mean() <= 0.95
    assert 0.85 <= overall["coverage"].mean() <= 0.95
    assert np.average(seals["coverage"], weights=seals["counts"]) >= 0.75


@pytest.mark.slow
def test_each_hypothesis_has_the_risks_that_it_has_alone_and_the_headline_is_their_range(tmp_path):
    options = ["fleet-2020-24", "all-in-48.1"]
    settings = SIZES | {"options": options, "tonnes": 2e6, "recovery_years": 0}
    found = model.assess_risk("present", **settings)
    each = dict(list(found.risk_by_hypothesis.groupby("hypothesis")))
    alone = model.assess_risk("local-depletion", **settings)
    assert alone.risk_by_hypothesis is None
    for name, own in (("reference", found.risk), ("local-depletion", alone.risk)):
        pd.testing.assert_frame_equal(each[name][own.columns].reset_index(drop=True), own)
    assert (found.tonnage["limit_t"] == 2e6).all()

    by_depletion = found.risk_by_depletion.query("metric == 'health' and group != 'fish'")
    depleted = by_depletion.groupby("local_depletion")["risk"].sum()
    assert depleted.is_monotonic_increasing
    assert depleted[10] > depleted[0]

    model.save_results(found, tmp_path)
    page = model.write_report(tmp_path).read_text(encoding="utf-8")
    health = found.risk_by_hypothesis.query("metric == 'health'")
    for option in options:
        highest = health[health["option"] == option].groupby("hypothesis")["risk"].max()
        assert f"a chance of depletion of {span(highest)}, over 4 hypotheses" in page
        assumes = found.hypotheses.set_index("hypothesis")["assumes"]
        assert any(
            f"if {assumes[name]}" in page for name in highest.index[highest == highest.max()]
        )
    assert "Forecasts cannot show that fishing is harmless" in page


@pytest.mark.slow
def test_advice_under_all_hypotheses_keeps_its_limit_under_each():
    settings = {"options": "fleet-2020-24", "max_health_risk": 0.2, "in_tonnes": True}
    settings |= {"trials": 128, "optimise": False, "frontier": [0.2]}
    one, every = (model.advise("present", hypotheses=x, **settings) for x in ("none", "all"))
    assert "under the hypothesis reference alone" in " ".join(one.warnings)
    highest = every.advice_risk.query("metric == 'health'").groupby("scenario")["risk"].max()
    assert set(highest.index) == set(BUNDLED_FITS.values())
    assert 0.05 < highest.max() <= 0.2
    assert every.advice["catch_t"][0] < one.advice["catch_t"][0]


@pytest.mark.slow
def test_its_risks_have_species_both_priors_and_a_page(tmp_path):
    settings = "--options recent --tonnes 0,620000 --trials 64 --spread-draws 2 --recovery-years 0"
    settings += " --hypotheses none"
    done = kpfm("risk", "present", *settings.split(), "--spread-trials", 8, "--out", tmp_path)
    assert done.status == 0, done.err
    found = model.open_results(tmp_path)
    health = found.table("risk").query("metric == 'health'")
    assert len(health.drop_duplicates(["group", "area", "species"])) == 51
    assert not health.query("tonnes == 0")["risk"].any()
    by_movement = found.table("risk_by_movement").query("metric == 'health' and tonnes > 0")
    assert set(by_movement["mu_prior"]) == {"uniform", "log-uniform", "held"}
    worst = by_movement.query("mu_prior == 'held'").groupby("mu_median")["risk"].max()
    assert worst[0] > 0.2 > 0.05 > worst[1]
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
        ("risk present retention", "Hypotheses are not averaged"),
        ("risk ms --hypotheses all", "stand beside a fit to today's data"),
        ("risk present --hypotheses no-link", "bundled hypothesis"),
        ("advise present --hypotheses all --worst-case", "beside `hypotheses`"),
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
    sizes = SIZES | {"precision": "float32", "hypotheses": "none"}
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
