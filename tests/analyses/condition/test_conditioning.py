import numpy as np
import pandas as pd
import pytest
from support import ROOT, kpfm

import kpfm_jax as model
from kpfm_jax.analyses.condition.preparation import prepare_fit
from kpfm_jax.inference.settings import FitSettings
from kpfm_jax.models.kpfm.model import Kpfm

# The lowest values of Eq. B.2 that an independent search found, from 24 starts each.
BEST_KNOWN = {"ms": 0.381, "ml": 0.828, "ns": 0.371, "nl": 1.596}
KEYS = ["group", "area", "year"]


@pytest.fixture(scope="module")
def fits():
    return model.condition()


def summers(scenario):
    table = model.simulate(scenario).trajectory
    return table[(table["season"] == 1) & (table["group"] != "krill")]


def assert_same_fit(one, other):
    both = one.parameters.merge(other.parameters, on=["scenario", "group", "area"])
    assert len(both) == min(len(one.parameters), len(other.parameters))
    assert (abs(both["jphi_x"] - both["jphi_y"]) <= np.maximum(0.01, 0.01 * both["jphi_x"])).all()
    np.testing.assert_allclose(both["speak_x"], both["speak_y"], rtol=0.02)


@pytest.mark.slow
def test_every_fit_is_within_two_percent_of_the_best_known(fits):
    summary = fits.fit_summary.set_index("scenario")
    assert summary["converged"].all()
    assert (summary["b2"] <= 1.02 * pd.Series(BEST_KNOWN)[summary.index]).all()
    assert (summary["starts_agreeing"] >= 2).all()


@pytest.mark.slow
def test_the_reported_misfit_is_that_of_the_saved_scenario(fits, tmp_path):
    model.save_results(fits, tmp_path)
    for name in ("ml", "ns"):
        rows = fits.fit[fits.fit["scenario"] == name]
        rows = rows.merge(summers(tmp_path / "scenarios" / name), on=KEYS)
        assert len(rows) == 36
        b2 = fits.fit_summary.set_index("scenario")["b2"][name]
        assert abs(rows["abundance"] / rows["target"] - 1).sum() == pytest.approx(b2, rel=1e-8)
        applied = model.simulate(name, parameters=tmp_path / "parameters.csv").trajectory
        saved = model.simulate(tmp_path / "scenarios" / name).trajectory
        np.testing.assert_allclose(applied["abundance"], saved["abundance"], rtol=1e-10)


@pytest.mark.slow
def test_the_penalty_follows_its_formula(fits):
    table = fits.parameters
    limit = table["group"].map({"seals": 1, "penguins": 2})
    penalty = (
        (0.3 * (table["rpeak"] / table["speak"] / limit) ** 25).groupby(table["scenario"]).sum()
    )
    reported = fits.fit_summary.set_index("scenario")["penalty"]
    np.testing.assert_allclose(reported, penalty[reported.index], rtol=1e-8)


@pytest.mark.slow
def test_another_seed_gives_the_same_fit(fits):
    assert_same_fit(fits, model.condition("ms", seed=1))


@pytest.mark.slow
def test_a_tie_goes_to_the_fit_nearest_the_annual_targets(fits):
    scenario, ties = fits.scenarios[0], fits.ties[fits.ties["scenario"] == "ms"]
    annual = prepare_fit(Kpfm(scenario), ("annual",), FitSettings()).objective.problem.rows
    assert len(ties)
    for area, own in ties.groupby(ties["name"].str.split(".").str[2].astype(int)):
        other = dict(zip(own["name"].str.split(".").str[0], own["alternative"], strict=True))
        table = pd.DataFrame([{"group": "seals", "area": area, **other}])
        distances = []
        for run in (model.simulate(scenario), model.simulate(scenario, parameters=table)):
            rows = run.trajectory.query("season == 1 and group == 'seals' and area == @area")
            rows = rows.merge(annual, on=KEYS)
            stock = [(s.group, s.area) for s in scenario.stocks].index(("seals", area))
            target = rows["value"] * scenario.parameters.start_value[stock]
            distances.append(abs(rows["abundance"] / target - 1).sum())
        assert distances[0] < distances[1]


def test_no_start_uses_the_published_answer():
    scenario = model.load_scenario("ns")
    given, groups = scenario.parameters, np.array([stock.group for stock in scenario.stocks])
    spoiled = scenario.with_parameters(
        rpeak=given.rpeak * np.where(groups != "fish", 0.7, 1),
        speak=given.speak * np.where(groups == "seals", 3, 1),
        jphi=given.jphi + 2 * (groups == "penguins"),
    )
    starts = [
        prepare_fit(Kpfm(one), ("benchmarks",), FitSettings()).objective.problem.starts.scattered(
            np.random.default_rng(0), 5
        )
        for one in (scenario, spoiled)
    ]
    np.testing.assert_allclose(*starts, rtol=1e-12, atol=1e-12)


@pytest.mark.slow
def test_known_parameters_are_recovered_from_annual_targets():
    truth = model.load_scenario("ns")
    table = summers(truth).query("group != 'fish'").rename(columns={"abundance": "value"})
    found = model.condition("ns", table[[*KEYS, "value"]].assign(kind="abundance"), starts=3)
    assert found.converged
    (fitted,) = found.scenarios
    for name in ("rpeak", "speak", "jphi"):
        expected = getattr(truth.parameters, name)
        np.testing.assert_allclose(getattr(fitted.parameters, name), expected, rtol=0.01, atol=0.01)


@pytest.mark.slow
def test_tighter_limits_hold_and_are_reported(fits):
    found = model.condition(
        "ms", starts=1, limits={"seals": 0.5, "penguins": 1}, fixed="jphi.penguins.3"
    )
    table = found.parameters.set_index(["group", "area"])
    assert (table["rpeak"] / table["speak"])["penguins"].max() < 1
    assert "rpeak/speak.penguins.8" in found.fit_summary["limits_binding"][0]
    assert found.fit_summary["b2"][0] > fits.fit_summary["b2"][0]
    published = model.load_scenario("ms")
    stock = [(s.group, s.area) for s in published.stocks].index(("penguins", 3))
    assert table["jphi"]["penguins", 3] == published.parameters.jphi[stock]


@pytest.mark.slow
def test_the_two_stage_study_beats_the_published_fit(tmp_path):
    study = ROOT / "conditioning" / "two-stage.toml"
    assert kpfm("condition", "ms", "--study", study, "--out", tmp_path).status == 0
    summary = pd.read_csv(tmp_path / "fit_summary.csv")
    assert summary["converged"].all()
    assert summary["b2"][0] < 2.33 / 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"free": "rpek"}, "no parameter 'rpek'"),
        ({"fixed": "mortality"}, "no parameter 'mortality' to fix"),
        ({"free": "jphi.seals", "fixed": "jphi"}, "No parameter is left"),
        ({"limits": {"seal": 1}}, "Did you mean 'seals'"),
        ({"default_sd": 0.2}, "no effect"),
        ({"starts": 0}, "starts"),
    ],
)
def test_mistaken_settings_are_named(settings, message):
    with pytest.raises(model.InputError, match=message):
        model.condition("ns", **settings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_all_four_fits_are_the_same_under_other_seeds(fits, seed):
    assert_same_fit(fits, model.condition(seed=seed))
