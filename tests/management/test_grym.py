"""The Grym's parts against the R package's outputs, closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import shared

from kpfm_jax.management.grym import recruitment, schedule
from kpfm_jax.management.grym.parameters import GrymParameters
from kpfm_jax.management.grym.schedule import Individuals
from kpfm_jax.management.grym.trial import Draws, fished_years, unfished_stock

MEAN, SD = 0.5047205, 0.2406113


def reference(name):
    return pd.read_csv(shared(f"reference/grym/{name}.csv"))


def parameters_of(case):
    periods = {"growth": "grow", "spawning": "spawn", "survey": "survey", "fishing": "fish"}
    return GrymParameters(
        **{f"{ours}_days": [case[f"{r}_from"], case[f"{r}_to"]] for ours, r in periods.items()},
        **case[["steps", "first_age", "last_age"]],
        age_at_no_length=case.t0,
        growth_rate=case.K,
        max_length_mm=case.Linf,
        weight_coefficient=case.wa,
        weight_exponent=case.wb,
        maturity_width_mm=case.mat_width,
        selection_width_mm=case.sel_width,
    )


def test_the_defaults_give_the_r_packages_schedule():
    theirs, given = reference("schedule"), GrymParameters()
    places = theirs.point, theirs.age - 1
    length = schedule.lengths_mm(given)[places]
    assert_allclose(length, theirs.length, rtol=1e-10)
    assert_allclose(schedule.weights_g(given)[places], theirs.weight, rtol=1e-10)
    assert_allclose(schedule.ramp(length, 41, given.maturity_width_mm), theirs.mature, rtol=1e-10)
    selected = schedule.ramp(length, 32.5, given.selection_width_mm)
    assert_allclose(selected, theirs.selected, rtol=1e-10)


@pytest.mark.parametrize("name", ["constant", "variable", "collapse", "short_season"])
def test_a_trial_is_the_r_packages(name):
    case = reference("cases").set_index("case").loc[name].astype(object)
    given, recruits = parameters_of(case), reference("recruits").query("case == @name")
    pool, start, future = (
        recruits[recruits.use == use].recruits.to_numpy() for use in ("pool", "start", "future")
    )
    krill = Individuals(case.M, case.mat50, case.sel50)
    stock = unfished_stock(
        given, Draws(krill, case.survey_factor, pool.reshape(25, -1), start, future)
    )
    runs = reference("expected").query("case == @name").groupby("gamma")
    assert len(runs) == 3
    for gamma, theirs in runs:
        years = fished_years(stock, gamma, 1.5)
        ours = {
            "recruits": years.numbers[:, 0],
            "numbers": years.numbers.sum(axis=1),
            "biomass": years.numbers @ schedule.weights_g(given)[0],
            "SSB": years.spawners,
            "catch": years.catch,
            "F": years.fishing_mortality,
            "B0": stock.surveyed,
            "SSB0": stock.unfished_spawners,
        }
        for column, values in ours.items():
            assert_allclose(theirs[column], values, rtol=1e-9, err_msg=column)


@pytest.mark.parametrize("cap", [1.5, 5])
def test_fully_grown_and_selected_krill_give_baranovs_catch(cap):
    given = GrymParameters(
        growth_rate=50, first_age=2, fishing_days=(0, 365), max_fishing_mortality=cap
    )
    draws = Draws(Individuals(0.8, 10, 10), 1.0, np.ones((1, 6)), np.ones(6), np.ones(1))
    for rate in (0.1, 100):
        years = fished_years(unfished_stock(given, draws), rate, cap)
        fishing, biomass = years.fishing_mortality[1], years.numbers[1].sum() * 4e-6 * 60**3.204
        baranov = biomass * fishing / (fishing + 0.8) * -np.expm1(-fishing - 0.8)
        # The trapezoid rule's error is (Z / 365)² / 12.
        assert_allclose(years.catch[1], baranov, rtol=3e-5)
    assert fishing == cap


def test_recruits_have_mean_one_and_the_cv_asked_for():
    pairs = np.array([[0.3, 0.2], [1.0, 0.4]])
    a, b, mu = recruitment.law(*pairs.T, 7)
    assert_allclose(stats.betaprime(a, b, scale=1 / mu).stats(), [[1, 1], pairs[:, 1] ** 2])
    drawn = recruitment.draw_recruits(np.random.default_rng(0), pairs, 7, 20_000)
    for row, *shapes, scale in zip(drawn, a, b, 1 / mu, strict=True):
        assert stats.kstest(row, stats.betaprime(*shapes, scale=scale).cdf).pvalue > 1e-3


def test_the_fit_is_the_r_codes():
    uniforms = reference("fit_uniforms").filter(regex=r"u\d").to_numpy().reshape(5, 12, 6)
    theirs = reference("fit_expected")
    probed, _ = recruitment.surveyed_recruitment(np.tile([0.8, np.log(1.2)], (5, 1)), uniforms)
    assert_allclose(probed, theirs[["mean_at_probe", "sd_at_probe"]], rtol=1e-9)
    assert theirs.M.isna().sum() == 1
    assert_allclose(recruitment.fit_pairs(uniforms, MEAN, SD), theirs[["M", "CV"]], rtol=1e-3)


@pytest.mark.parametrize(("mean", "sd"), [(MEAN, SD), (0.557, 0.02), (0.2, 0.15), (0.95, 0.03)])
def test_the_fit_finds_every_pair_that_scipy_does(mean, sd):
    uniforms = np.random.default_rng(1).random((12, 12, 6))

    def scipys(own):
        def errors(point):
            return recruitment.surveyed_recruitment(point[None], own[None])[0][0] - (mean, sd)

        bounds = [0, -6], [10, np.log(10)]
        found = optimize.least_squares(errors, [0.5, -0.5], bounds=bounds, gtol=1e-14)
        return [found.x[0], np.exp(found.x[1])] if 2 * found.cost < 1e-6 else [np.nan] * 2

    theirs = np.array([scipys(own) for own in uniforms])
    assert np.isfinite(theirs).any()
    assert_allclose(recruitment.fit_pairs(uniforms, mean, sd), theirs, rtol=1e-3, atol=1e-4)


def test_a_fishing_season_may_span_1_october():
    """Fully grown krill, fished for the year's first and last quarters, by Baranov's equation."""
    given = GrymParameters(growth_rate=50, first_age=2, fishing_days=(274, 91))
    draws = Draws(Individuals(0.8, 10, 10), 1.0, np.ones((1, 6)), np.ones(6), np.ones(1))
    years = fished_years(unfished_stock(given, draws), 0.3, 1.5)
    # The trapezoid rule has each spell last until half a day beyond its last point, or before it.
    spell = 91.5 / 365
    while_open = years.fishing_mortality[1] * 366 / 184
    dying = while_open + 0.8
    of_a_spell = while_open / dying * -np.expm1(-dying * spell)
    left_for_the_second = np.exp(-dying * spell - 0.8 * (1 - 2 * spell))
    biomass = years.numbers[1].sum() * 4e-6 * 60**3.204
    assert_allclose(years.catch[1], biomass * of_a_spell * (1 + left_for_the_second), rtol=3e-5)
    assert schedule.is_fished(GrymParameters(fishing_days=(61, 60))).all()
    with pytest.raises(ValueError, match="runs past the year's end"):
        GrymParameters(fishing_days=(400, 60))
