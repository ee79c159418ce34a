"""Drivers, against scenarios whose parameters were changed by hand, and closed forms."""

import numpy as np
import pandas as pd
import pytest
from analyses.update.test_smallest_update import smallest_scenario
from management.runs import LENGTH, YEARS, assert_same, run, steps_of
from numpy.testing import assert_allclose
from support import EXAMPLES, kpfm, small_scenario, told

import kpfm_jax as model
from kpfm_jax.files.driver_settings import DriverSettings
from kpfm_jax.files.drivers import with_drivers_to_fit, with_drivers_to_run
from kpfm_jax.models.dynamics import forcing_by
from kpfm_jax.models.kpfm.history import history_of

SMALL = smallest_scenario()
X = dict(zip(SMALL.years, [1.0, -0.5, 0.3, 2.0, -1.0, 0.6], strict=True))
ICE = {"name": "ice", "acts_on": "krill_recruitment", "values": X}
ESTIMATED = {"mean": 0, "sd": 0.5}


def multipliers(*drivers, scenario=None):
    """The forcing of the history, with what a user would be told."""
    stated = [DriverSettings.of(driver) for driver in drivers]
    scenario, said = told(with_drivers_to_run, scenario or small_scenario(), stated, 0)
    return forcing_by(history_of(scenario).exposures, scenario.parameters.effect), said


def simulated(scenario, *drivers):
    return steps_of(model.simulate(scenario, drivers=drivers))


def test_a_covariate_acts_after_its_lag_on_its_stocks_and_the_missing_years_are_named(tmp_path):
    (tmp_path / "x.csv").write_text("Year;Ice;Note\n2000;1,5;\n2001;NA;lost\n2002;-2;\n1900;7;\n")
    driver = {"name": "Ice", "acts_on": "Juvenile survival", "stocks": ["Penguins.BS", "seals"]}
    driver |= {"table": tmp_path / "x.csv", "column": "ice", "effect": 0.1, "lag": 2}
    forcing, said = multipliers(driver | {"otherwise": 0.5})
    scenario = small_scenario()
    by_year = pd.Series(0.5, scenario.years).mask(lambda x: x.index == 2002, 1.5)
    by_year[2004] = -2
    bransfield = [area.name for area in scenario.areas].index("BS") + 1
    reach = [
        s.group == "seals" or (s.group, s.area) == ("penguins", bransfield) for s in scenario.stocks
    ]
    assert_allclose(forcing.juvenile_survival, np.exp(0.1 * np.outer(by_year.repeat(2), reach)))
    assert "'ice' has no value that acts in 1995-2001, 2003 and 2005-2024, so it takes 0.5" in said
    assert "its values for 1902 are outside this run" in said
    assert "Survival stops at 1" in said


def test_a_change_is_reached_in_equal_steps_and_then_held_and_drivers_multiply():
    warming = {"name": "a", "acts_on": "krill_recruitment", "change": -0.36, "years": [2001, 2002]}
    forcing, _ = multipliers(
        warming, warming | {"name": "b", "areas": 2, "years": 2004, "change": 1}
    )
    by_year = np.asarray(forcing.krill_recruitment[::2])[2000 - 1995 : 2005 - 1995]
    assert_allclose(by_year[:, 0], [1, 0.8, 0.64, 0.64, 0.64])
    assert_allclose(by_year[:, 1], [1, 0.8, 0.64, 0.64, 1.28])


def test_each_process_is_multiplied_as_its_own_parameter_would_be():
    scenario, given = small_scenario(), small_scenario().parameters
    always = {"change": -0.2, "years": scenario.first_year}
    drivers = [
        always | {"name": process, "acts_on": process}
        for process in ("krill_recruitment", "boundary_krill", "adult_survival")
    ]
    scenario = scenario.with_parameters(survival_anomaly=0 * given.survival_anomaly)
    # A driver leaves the starting state as it is, and the first row of the boundaries is in that.
    boundaries = np.vstack([given.boundary_krill[:1], 0.8 * given.boundary_krill[1:]])
    by_hand = scenario.with_parameters(
        krill_alpha=0.8 * given.krill_alpha,
        boundary_krill=boundaries,
        mortality=given.mortality - np.log(0.8) / 2,
    )
    by_step = np.where(np.arange(60) == 0, 1 / 0.8, 1)
    pure = model.differentiable(scenario, drivers=drivers)
    found = pure.history(pure.parameters, model.Forcing(boundary_krill=by_step))
    expected = simulated(by_hand)
    assert_allclose(found.abundance, np.concatenate(expected.predators), rtol=1e-9)
    assert_allclose(found.krill, np.concatenate(expected.krill), rtol=1e-9)


def test_survival_never_passes_one_and_no_young_survive_a_multiplier_of_zero():
    pure = model.differentiable(SMALL)
    immortal = model.Forcing(adult_survival=50.0, juvenile_survival=np.zeros(6))
    run = pure.history(pure.parameters, immortal)
    assert_allclose(np.diff(run.abundance, axis=0), run.recruits[1:], rtol=1e-9, atol=1e-6)
    assert not run.recruits[4:].any()
    # With Jphi at 0, all the young already survive their first season.
    favoured = pure.history(pure.parameters, immortal._replace(juvenile_survival=np.full(6, 9.0)))
    unforced = pure.history(pure.parameters, immortal._replace(juvenile_survival=np.ones(6)))
    assert_allclose(favoured.recruits, unforced.recruits)
    assert favoured.recruits[4:].any()


@pytest.mark.slow
def test_lighter_krill_everywhere_are_the_same_as_a_table_of_growth():
    first = small_scenario().last_year + 1
    lighter = {"name": "l", "acts_on": "krill_weight", "change": -0.5, "years": [first, first + 3]}
    growth = np.ones((14, 11))
    growth[0:8:2] = 0.5**0.25
    for limit in ({"scale": 1.0}, {"tonnes": 1e5}):
        assert_same(
            run("catch", **limit, drivers=lighter), run("catch", **limit, growth=growth), 1e-9
        )


def test_a_study_files_drivers_reach_a_simulation_and_a_projection(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[[drivers]]\nname = "cull"\nacts_on = "adult_survival"\nstocks = "seals"\n'
        "change = -0.999\nyears = [2020, 2020]\n"
    )
    for command, more in (("simulate", []), ("project", ["--deterministic", "--fishing-years", 1])):
        out, scenario = tmp_path / command, EXAMPLES / "nine_units"
        done = kpfm(command, scenario, "--study", tmp_path / "study.toml", "--out", out, *more)
        assert (done.status, "Warning" in done.err) == (0, False), done.err
        rows = pd.read_csv(out / "trajectory.csv")
        last = rows[rows["step"] == rows["step"].max()].groupby("group")["abundance"].sum()
        usual = model.simulate(small_scenario()).trajectory.query("step == 60 and group == 'seals'")
        assert last["seals"] < 0.2 * usual["abundance"].sum()


@pytest.mark.slow
def test_a_driver_acts_on_the_unfished_runs_too_unless_the_baseline_leaves_it_out():
    cull = {"name": "cull", "acts_on": "adult_survival", "stocks": "seals", "during": "projection"}
    settings = {"options": "catch", "tonnes": 0, "trials": 8, **LENGTH}
    settings["drivers"] = cull | {"change": -0.3, "years": 1990}

    def health(baseline):
        risk = model.assess_risk(small_scenario(), baseline=baseline, **settings).risk
        return risk.query("scenario == 'all' and metric == 'health'").groupby("group")["risk"]

    assert not health("with-drivers").max().any()
    assert health("without-drivers").min()["seals"] == 1
    assert health("without-drivers").max().drop("seals").max() == 0


@pytest.fixture(scope="module")
def surveys():
    """Every stock in every year, under a known effect of the covariate on adults' survival."""
    truth = ICE | {"acts_on": "adult_survival", "values": {y: abs(x) for y, x in X.items()}}
    rows = model.simulate(SMALL, drivers=truth | {"effect": -0.12}).trajectory
    rows = rows.query("group != 'krill'")[["group", "area", "year", "abundance"]]
    return truth, rows.rename(columns={"abundance": "value"}).assign(kind="abundance")


def test_a_fit_finds_a_known_effect_and_its_saved_scenario_carries_it_on(surveys, tmp_path):
    driver, targets = surveys
    stated = driver | {"effect": ESTIMATED}
    fit = model.condition(SMALL, targets, drivers=stated, free="effect", starts=1)
    assert dict(fit.estimates[["name", "estimate"]].values) == {
        "effect.ice": pytest.approx(-0.12, abs=1e-4)
    }
    assert any("Eq. B.2 has no priors" in text for text in fit.warnings)

    model.save_results(fit, tmp_path)
    saved = model.load_scenario(tmp_path / "scenarios" / SMALL.name)
    assert_same(simulated(saved), simulated(SMALL, driver | {"effect": -0.12}), rtol=1e-3)
    # The same study then gives the fitted effect, and the table's later years.
    later = stated | {"values": driver["values"] | {2007: 3.0}}
    projected, _ = told(with_drivers_to_run, saved, [DriverSettings.of(later)], 1)
    assert projected.parameters.effect == pytest.approx([-0.12], abs=1e-4)
    assert projected.drivers[0].covariate(2007) == 3
    alone = model.simulate(SMALL, parameters=tmp_path / "parameters.csv")
    assert any("other catches, forcing or drivers" in text for text in alone.warnings)
    with pytest.raises(model.InputError, match="has drivers, which a Foosa file cannot hold"):
        model.save_scenario(saved, tmp_path / "foosa.txt")


@pytest.mark.slow
def test_a_posterior_holds_the_effect_and_its_draws_reach_a_projection(surveys, tmp_path):
    driver, targets = surveys
    stated = driver | {"effect": ESTIMATED}
    drawn = model.sample(SMALL, targets, drivers=stated, free="effect", chains=2, draws=300)
    (row,) = drawn.posterior_summary.itertuples()
    assert row.low < -0.12 < row.high < row.low + 0.05
    drawn.posteriors[SMALL.name].save(tmp_path / "p.nc")

    def last_adults(x):
        later = stated | {"values": {2007: x}}
        settings = {"deterministic": True, "fishing_years": 1, "recovery_years": 0}
        rows = model.project(posterior=tmp_path / "p.nc", drivers=later, **settings).trajectory
        return rows.query("group == 'whales'")["abundance"].item()

    assert 0.6 < last_adults(4.0) / last_adults(0.0) < 0.95
    with pytest.raises(model.InputError, match="another process, places or effect"):
        model.project(posterior=tmp_path / "p.nc", drivers=driver | {"effect": 0.3})


@pytest.mark.slow
def test_advice_allows_less_when_a_driver_thins_the_krill():
    settings = {"options": "catch", "optimise": False, "trials": 64, "frontier": [], **LENGTH}
    settings |= {"max_health_risk": 0.3, "in_tonnes": True}
    thin = {"name": "t", "acts_on": "krill_weight", "change": -0.5, "years": 2025}
    usual, thinned = (model.advise(small_scenario(), drivers=d, **settings) for d in ([], thin))
    assert 0 < thinned.advice["limit_t"].item() < 0.8 * usual.advice["limit_t"].item()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"acts_on": "growth rate"}, "process.*'growth rate'.*adult_survival"),
        ({"acts_on": "adult_survival", "stocks": "seals.1"}, "Driver 'ice'.*stock.*'seals.1'"),
        ({"acts_on": "adult_survival", "stocks": "otters"}, "Driver 'ice'.*stock.*'otters'"),
        ({"stocks": "seals"}, "`stocks` has no effect on krill_recruitment"),
        ({"areas": 7}, "Driver 'ice'.*7"),
        ({"acts_on": "boundary_krill"}, "has no boundary areas"),
        ({"effect": None}, "give its `effect`"),
        ({"effect": {"mean": 0}}, "sd: this setting is needed"),
        ({"effect": "large"}, "should be a number, or a prior"),
        ({"effect": 40.0}, "Rescale the covariate"),
        ({"change": -0.3}, "`change` and `years` together"),
        ({"change": -0.3, "years": [2001, 2003]}, "`values` has no effect beside a `change`"),
        ({"name": "a.b"}, "no full stop"),
        (
            {"values": {1950: 1.0}, "effect": ESTIMATED},
            "no value but 0 for the fitted years, 2001-2006",
        ),
        (
            {"values": None, "table": pd.DataFrame({"year": [1, 1], "x": 0}), "column": "x"},
            "second row",
        ),
        (
            {"values": None, "table": pd.DataFrame({"year": [1], "x": 0}), "column": "y"},
            "no column 'y'",
        ),
    ],
)
def test_a_faulty_driver_is_refused_by_name(changes, message):
    with pytest.raises(model.InputError, match=message):
        with_drivers_to_fit(SMALL, [DriverSettings.of(ICE | {"effect": 0.1} | changes)])


@pytest.mark.parametrize(
    "call, message",
    [
        (
            lambda: model.simulate(SMALL, drivers=ICE | {"effect": ESTIMATED}),
            "was not fitted with it",
        ),
        (lambda: model.simulate(SMALL, drivers=[ICE | {"effect": 1}] * 2), "two drivers are named"),
        (
            lambda: model.project("ms", model="smom", drivers=ICE | {"effect": 1}),
            "cannot use `drivers`",
        ),
    ],
)
def test_a_driver_that_cannot_act_is_refused(call, message):
    with pytest.raises(model.InputError, match=message):
        call()


def test_a_driver_for_other_years_is_named_as_unused_and_a_posteriors_past_stays_as_fitted():
    future = {"name": "w", "acts_on": "krill_weight", "change": -0.3, "years": [2101, 2110]}
    assert "'w' is not used: it changes nothing in the years" in multipliers(future)[1]
    stated = [DriverSettings.of(ICE | {"effect": 0.1})]
    scenario, said = told(with_drivers_to_run, SMALL, stated, YEARS, True)
    assert "acts only from 2007" in said
    assert history_of(scenario).exposures == (model.Forcing(),)
