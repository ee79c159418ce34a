"""`harvest-rate` against CCAMLR's own results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import kpfm as command
from support import shared

import kpfm_jax as kpfm
from kpfm_jax.analyses.harvest_rate.rules import crossing

SETS = {
    "2022": ({}, (0.0338, 0.068), (0.003, 0.006)),
    "2021_initial": (
        {
            "recruitment_mean": 0.557,
            "recruitment_sd": 0.126,
            "net_surveys": 17,
            "weight_coefficient": 2.236e-6,
            "weight_exponent": 3.314,
            "maturity_mm": (32, 37),
            "maturity_width_mm": 6,
        },
        (0.1291, 0.1102),
        (0.005, 0.007),
    ),
    "2021_variable": (
        {
            "recruitment_mean": 0.4089218,
            "recruitment_sd": 0.3039708,
            "net_surveys": 21,
            "weight_exponent": 3.203,
        },
        (0.0042, 0.0462),
        (0.0045, 0.005),
    ),
}


def pairs(mortality, cv):
    return pd.DataFrame({"M": [mortality], "CV": [cv]})


def test_the_reference_pairs_give_ccamlrs_rates_and_errors():
    found = kpfm.harvest_rate(pairs=shared("reference/grym/pairs_2022.csv"), trials=2000)
    _, published, tolerance = SETS["2022"]
    widening = np.sqrt(10_000 / 2000)
    assert (abs(found.harvest_rate.gamma - list(published)) < widening * np.array(tolerance)).all()
    # A bootstrap's error of a quantile is itself good to about a third.
    assert_allclose(found.harvest_rate.se, widening * np.array([0.0008, 0.0016]), rtol=0.5)
    assert (found.gamma, found.warnings) == (found.harvest_rate.gamma[0], [])


def test_the_command_repeats_under_a_seed_and_its_pairs_can_be_used_again(tmp_path):
    study = tmp_path / "study.toml"
    study.write_text("seed = 3\n[harvest_rate]\ntrials = 200\nrecruitment_sd = 0.12\n")
    done = command("harvest-rate", "--study", study, "--biomass-t", 2e7, "--out", tmp_path / "a")
    assert done.status == 0, done.err
    saved = kpfm.open_results(tmp_path / "a")
    rates, curves = saved.table("harvest_rate"), saved.table("curves")
    assert list(rates.rule) == ["depletion", "escapement"]
    assert_allclose(rates.catch_limit_t, 2e7 * rates.gamma)
    for rule in rates.itertuples():
        assert np.interp(rule.gamma, curves.gamma, curves[rule.rule]) == pytest.approx(rule.limit)
    again = kpfm.harvest_rate(pairs=tmp_path / "a" / "recruitment_pairs.csv", trials=200, seed=3)
    assert list(again.harvest_rate.gamma) == list(rates.gamma)
    assert f"The harvest rate is {again.gamma:.3g}" in done.out
    assert (tmp_path / "a" / "figures" / "harvest_rate.png").exists()


def test_a_stock_that_collapses_unfished_has_a_rate_of_zero():
    found = kpfm.harvest_rate(pairs=pairs(1, 9), max_depletion_risk=0.01, trials=250)
    assert found.curves.depletion[0] > 0.01
    assert found.gamma == 0
    assert "No catch meets the depletion rule" in found.warnings[0]
    assert "broken with no fishing" in kpfm.figures.plot_harvest_rate(found).axes[0].get_title(
        "left"
    )


def test_a_rule_that_is_never_broken_has_no_rate():
    given = {"pairs": pairs(0.8, 0.1), "trials": 50}
    found = kpfm.harvest_rate(max_fishing_mortality=0.3, **given)
    assert found.harvest_rate.gamma.isna().tolist() == [True, False]
    assert "breaks the depletion rule" in found.warnings[0]
    with pytest.raises(kpfm.InputError, match="neither rule is broken"):
        kpfm.harvest_rate(max_fishing_mortality=0.01, **given)


def test_the_first_crossing_is_interpolated():
    rates = np.array([0, 0.1, 0.2, 0.3])
    assert crossing(rates, np.array([-2, -1, 3, -1])) == pytest.approx(0.125)
    assert crossing(rates, np.array([1, 2, 3, 4])) == 0
    assert np.isnan(crossing(rates, np.array([-1, -1, 0, 0])))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--recruitment-sd 0.6", "The sd is too large for that mean"),
        ("--maturity-mm 376,443", "no krill spawn"),
        ("--selection-mm 90", "no krill are caught"),
        ("--spawning-days 61,60", "lower end first"),
        ("--steps 12", "give `growth_days` in them too"),
        ("--spawning-days 75,400", "past the year's end"),
        ("--last-age 2", "must span 3"),
        ("--biomass-t -5", "biomass_t: should be greater than 0"),
        ("--pairs pairs.csv --net-surveys 9", "no effect"),
    ],
)
def test_mistakes_get_one_message(tmp_path, flags, message):
    done = command("harvest-rate", *flags.split(), "--out", tmp_path)
    assert done.status == 2
    assert message in done.err


@pytest.mark.slow
@pytest.mark.parametrize("name", SETS)
def test_ten_thousand_trials_give_ccamlrs_results(name):
    settings, published, tolerance = SETS[name]
    found = kpfm.harvest_rate(**settings)
    assert (abs(found.harvest_rate.gamma - list(published)) < list(tolerance)).all()
    if name == "2022":
        mortality = found.recruitment_pairs.M
        assert mortality.mean() == pytest.approx(0.821, abs=0.01)
        assert mortality.between(0.5, 1.1).mean() == pytest.approx(0.919, abs=0.015)
        return
    theirs = pd.read_csv(shared("reference/grym/curves.csv")).query("set == @name")
    for rule, within in (("depletion", 0.02), ("escapement", 0.04)):
        ours = np.interp(theirs.gamma, found.curves.gamma, found.curves[rule], right=np.nan)
        assert_allclose(ours, theirs[rule], atol=within)
