"""Effects, differences, futures and choices, against each trial's own outcome and closed forms."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from management.runs import LENGTH, run, two_draws
from numpy.testing import assert_allclose
from support import kpfm as command
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax.analyses.risk.choices import choice_table
from kpfm_jax.analyses.study import Study
from kpfm_jax.trials import effects

LEVELS = [0.5, 0.05, 0.95]
ASKED = {"options": ["catch", "stock"], "tonnes": [0, 2e6], "trials": 150, **LENGTH}


@pytest.fixture(scope="module")
def found():
    return kpfm.assess_risk(small_scenario(), keep_trials=True, **ASKED)


def own(table):
    return table[table["scenario"] != "all"]


def test_effects_and_risks_are_those_of_the_trials_that_were_kept(found):
    trials = found.trials.isel(case=0)
    effect = (trials["after_fishing"] / trials["unfished_after_fishing"]).to_numpy()
    expected = np.quantile(effect, LEVELS, axis=-1).reshape(3, -1).T
    assert_allclose(own(found.effects)[["median", "low", "high"]], expected, atol=1e-6)
    health = own(found.risk).query("metric == 'health'")
    assert_allclose(health["risk"], (effect < 0.75).mean(axis=-1).ravel())
    assert 0 < health["risk"].max() < 1
    assert len(found.effects.merge(found.risk)) == len(found.effects) == 2 * len(health)

    penguins = trials.sel(stock=trials["stock"].str.startswith("penguins")).sum("stock")
    summed = (penguins["after_fishing"] / penguins["unfished_after_fishing"]).to_numpy()
    rows = own(found.subarea_effects).query("group == 'penguins' and subarea == 'all'")
    assert_allclose(rows[["median", "low", "high"]], np.quantile(summed, LEVELS, -1).T, atol=1e-6)


def test_with_no_catch_nothing_changes_and_the_krill_risk_is_the_unfished_one(found):
    for table in (found.effects, found.subarea_effects):
        assert (table.query("tonnes == 0")[["median", "low", "high"]] == 1).all(axis=None)
    idle = found.risk.query("tonnes == 0")
    assert_allclose(idle["unfished_risk"], idle["risk"])


def test_differences_are_taken_within_each_trial(found):
    effect = found.trials["effect"].isel(case=0).to_numpy()
    rows = found.differences.query("tonnes > 0 and area > 0")
    assert {*zip(rows["option"], rows["other_option"], strict=True)} == {("stock", "catch")}
    expected = np.quantile(effect[3] - effect[1], LEVELS, axis=-1).T
    assert_allclose(rows[["median", "low", "high"]], expected, atol=1e-6)
    risks = own(found.risk).query("tonnes > 0 and metric == 'health'")["risk"].to_numpy()
    assert_allclose(rows["risk_difference"], risks[12:] - risks[:12], atol=1e-12)
    catch_t = own(found.tonnage).query("tonnes > 0")["catch_t"]
    assert (rows["equal_catch"] == (catch_t.min() >= 0.95 * catch_t.max())).all()


def test_effects_are_of_the_first_trials_whatever_the_chunks(found, monkeypatch):
    monkeypatch.setattr(effects, "MOST_TRIALS", 150)
    longer = kpfm.assess_risk(small_scenario(), **ASKED | {"trials": 300, "chunk_size": 77})
    pd.testing.assert_frame_equal(longer.effects, found.effects)
    assert longer.trials is None


@pytest.mark.slow
def test_the_threshold_is_a_setting_which_the_page_follows(found, tmp_path):
    other = kpfm.assess_risk(small_scenario(), depleted_below=0.9, **ASKED)
    expected = (found.trials["effect"] < 0.9).mean("trial").to_numpy().ravel()
    assert_allclose(own(other.risk).query("metric == 'health'")["risk"], expected)
    kpfm.save_results(other, tmp_path / "risk")
    page = kpfm.write_report(tmp_path / "risk").read_text(encoding="utf-8")
    assert "below 90% of what" in page
    assert "elow 75%" not in page


def test_xarray_and_r_read_the_trials(found, tmp_path):
    kpfm.save_results(found, tmp_path / "risk")
    with xr.open_dataset(tmp_path / "risk" / "trials.nc") as stored:
        xr.testing.assert_equal(stored, found.trials)
    script = (
        'f <- ncdf4::nc_open("trials.nc"); x <- ncdf4::ncvar_get(f, "effect");'
        'cat(dim(x), x[7, 5, 2], ncdf4::ncvar_get(f, "option")[2], f$dim$stock$vals[5])'
    )
    if not shutil.which("Rscript"):
        pytest.skip("R is not installed")
    done = subprocess.run(["Rscript", "-e", script], cwd=tmp_path / "risk", capture_output=True)
    if b"ncdf4" in done.stderr and b"no package" in done.stderr:
        pytest.skip("R lacks ncdf4")
    *shape, value, option, stock = done.stdout.decode().split()
    assert (shape, option, stock) == (["150", "12", "4"], "catch", "penguins.1")
    assert float(value) == pytest.approx(found.trials["effect"][0, 1, 4, 6].item(), rel=1e-6)


def test_too_many_trials_to_keep_are_refused_at_once():
    with pytest.raises(kpfm.InputError, match="`keep_trials` would keep over"):
        kpfm.assess_risk("ns", keep_trials=True, trials=100_000)


@pytest.mark.slow
def test_each_trial_names_the_draw_that_it_ran_under():
    posterior, each = two_draws()
    kept = kpfm.project(
        None,
        "catch",
        1,
        posterior=posterior,
        deterministic=True,
        trials=4,
        keep_trials=True,
        **LENGTH,
    ).trials
    assert {*kept["draw"].to_numpy()} == {0, 1}
    for trial, draw in enumerate(kept["draw"].to_numpy()):
        expected = run("catch", 1, scenario=each[draw]).predators.reshape(-1, 12)
        assert_allclose(kept["abundance"][..., trial], expected, rtol=1e-6)


@pytest.mark.slow
def test_a_bundled_future_is_the_drivers_that_it_says():
    scenario, length = small_scenario(), {"fishing_years": 22, "recovery_years": 0}
    ramp = {"years": [2025, 2044], "change": -0.3}
    stated = [ramp | {"name": x, "acts_on": x} for x in ("krill_recruitment", "boundary_krill")]
    stated.append(ramp | {"name": "weight", "acts_on": "krill_weight", "change": -0.2})
    named = run("catch", 1, scenario=scenario, future="Warming + lighter krill", **length)
    assert_allclose(named.predators, run("catch", 1, drivers=stated, **length).predators)


@pytest.mark.slow
def test_whales_that_eat_nothing_double_exactly_and_stay_doubled():
    scenario = small_scenario()
    is_whale = np.array([stock.group == "whales" for stock in scenario.stocks])
    intake = scenario.parameters.max_intake * np.where(is_whale, 1e-12, 1)
    asked = {"scenario": scenario.with_parameters(max_intake=intake), "fishing_years": 40}
    plain, doubled = (run(None, future=x, **asked).predators for x in (None, "recovering-whales"))
    factor = 2 ** np.minimum(np.arange(1, 42) / 20, 1)
    expected = np.where(is_whale, factor[:, None, None], 1)
    assert_allclose(doubled, plain * expected, rtol=1e-9)


@pytest.mark.slow
def test_other_futures_are_the_runs_that_each_would_be_alone(found):
    asked = ASKED | {"baseline": "without-drivers"}
    both = kpfm.assess_risk(small_scenario(), other_futures="warming", **asked)
    alone = kpfm.assess_risk(small_scenario(), future="warming", **asked)
    by_future = both.outcomes.groupby("future")
    assert_allclose(by_future.get_group("none")["risk"], own(found.risk)["risk"])
    assert_allclose(by_future.get_group("warming")["risk"], own(alone.risk)["risk"])
    idle = alone.risk.query("tonnes == 0")
    assert_allclose(idle["unfished_risk"], idle["risk"])
    assert alone.effects.query("tonnes == 0")["median"].min() < 1
    assert "Only the fished trials have warming (krill recruitment" in kpfm.methods_text(alone)


def test_a_study_names_its_own_futures_and_mistakes_are_told(tmp_path):
    driver = {"name": "sharks", "acts_on": "stock size", "change": -0.5, "years": [2030, 2031]}
    futures = [{"name": "Grim", "includes": "warming", "drivers": [driver]}]
    study = Study.load({"futures": futures, "risk": {"other_futures": ["grim", "lighter-krill"]}})
    assert [x.name for x in study.risk.other_futures] == ["Grim", "lighter-krill"]
    assert study.settings("advice", future="GRIM")["future"].driver_names[-1] == "sharks"
    for arguments, message in (
        (["--future", "cooling"], "Unknown future 'cooling'"),
        (["--future", "warming", "--other-futures", "warming"], "is the main `future`"),
        (["--future", "warming", "--model", "smom"], "SMOM has no forcing"),
        (["--depleted-below", "75"], "less than 1"),
    ):
        done = command("risk", "ns", *arguments, "--out", tmp_path)
        assert (done.status, message in " ".join(done.err.split())) == (2, True), done.err


@pytest.mark.parametrize(
    ("risks", "verdict", "turns_on", "safe_under", "is_close"),
    [
        ([0, 0.02, 0.05, 0.09], "safe under all", "", "a; b", True),
        ([0.2, 0.3, 0.2, 0.5], "safe under none", "", "", False),
        ([0, 0, 0.3, 0.4], "safe under some", "hypothesis", "a", False),
        ([0, 0.3, 0, 0.4], "safe under some", "future", "a (none); b (none)", False),
        ([0, 0, 0, 0.4], "safe under some", "hypothesis and future", "a; b (none)", False),
        ([0, 0, 0, np.nan], "safe under some", "", "a; b (none)", False),
    ],
)
def test_a_verdict_says_what_it_turns_on(risks, verdict, turns_on, safe_under, is_close):
    cases = pd.DataFrame(
        {"hypothesis": list("aabb"), "future": ["none", "warm"] * 2, "risk": risks}
    )
    cases = cases.assign(option="p", scale=1.0, se=0.01, catch_t=5.0, group="seals", area=3)
    cases = cases.assign(effect_median=0.9, effect_low=0.8, effect_high=1.0, unfished_risk=0.0)
    outcomes = pd.concat([cases.assign(metric=x) for x in ("health", "productivity")])
    (row,) = choice_table(outcomes.reset_index(drop=True), 0.1).itertuples()
    assert (row.verdict, row.turns_on, row.safe_under) == (verdict, turns_on, safe_under)
    assert (row.is_close, row.highest_risk) == (is_close, np.nanmax(risks))


def test_the_chance_of_halving_is_that_of_the_trials_against_each_draws_last_state():
    settings = {"trials": 64, "spread_draws": 4, "spread_trials": 32, "recovery_years": 4}
    settings |= {"options": "recent", "tonnes": 2_500_000, "hypotheses": "none"}
    found = kpfm.assess_risk("present", keep_trials=True, **settings)
    trials = found.trials.isel(case=0, cell=0)
    last = kpfm.load_posterior("present").data["last_state"]["predators"].to_numpy()
    last = last[trials["chain"], trials["draw"]].T
    for name, after in (("fished", "after_fishing"), ("unfished", "unfished_after_fishing")):
        expected = (trials[after].to_numpy() < last / 2).mean(axis=1)
        assert expected.max() > 0.2
        assert list(found.halving[name]) == pytest.approx(expected)
