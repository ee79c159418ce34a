"""`diagnose` on the nine-unit example, against `condition`, `simulate` and planted faults."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import median_abs_deviation
from support import EXAMPLES, kpfm, small_scenario

import kpfm_jax
from kpfm_jax.analyses.diagnose import examined_fit as case
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.report.sections.diagnostics import section

COUNTS_FILE = EXAMPLES / "nine_units_counts.csv"
COUNTS = pd.read_csv(COUNTS_FILE, comment="#")
KEYS = ["group", "area", "year"]
PEELS = {"checks": "retrospective", "peels": 2, "starts": 2, "refit_starts": 1}


def finding(result, check):
    return result.diagnosis.set_index("check").loc[check]


def history(scenario):
    steps = kpfm_jax.simulate(scenario).trajectory
    return steps.drop_duplicates(KEYS).set_index(KEYS)["abundance"].sort_index()


@pytest.fixture(scope="module")
def on_counts():
    settings = {"starts": 4, "peels": 2, "refit_starts": 1, "profile_points": 2, "replicates": 20}
    profiles = ["rpeak.whales.3", "jphi.penguins.3"]
    return kpfm_jax.diagnose(small_scenario(), COUNTS, profiles=profiles, **settings)


def test_the_fit_is_that_of_condition(on_counts):
    fit = kpfm_jax.condition(small_scenario(), COUNTS, starts=4)
    first = on_counts.jitter_estimates.query("start == 1")
    np.testing.assert_allclose(first["best"], fit.estimates["estimate"], rtol=1e-9)
    assert on_counts.jitter_modes["share"].sum() == 1
    assert on_counts.warnings == []


def test_a_profiles_parts_add_up_and_it_is_lowest_at_the_estimate(on_counts):
    points = on_counts.profiles.groupby(["name", "step"])
    np.testing.assert_allclose(points["part"].sum(), points["total"].first())
    np.testing.assert_allclose(points["change"].sum(), points["total_change"].first(), atol=1e-9)
    assert (on_counts.profiles.query("step != 0")["total_change"] > 0).all()
    whales = on_counts.profiles.query("name == 'rpeak.whales.3' and step == 2").dropna()
    assert whales.loc[whales["change"].idxmax(), "group"] == "whales"


def test_standard_errors_match_the_scatter_of_the_self_test(on_counts):
    names = ["rpeak.whales.3", "rpeak.whales.5"]
    predicted = on_counts.identifiability.set_index("name")["se"][names]
    bias = on_counts.self_test_bias.set_index("name").loc[names]
    errors = on_counts.self_test.pivot(index="replicate", columns="name", values="error")[names]
    # The information describes the peak. Now and then a replicate has a distant mode, so compare
    # a robust sd, whose relative standard error from 20 replicates is 0.26.
    np.testing.assert_allclose(median_abs_deviation(errors, scale="normal"), predicted, rtol=0.5)
    assert not bias["biased"].any()


def test_loose_directions_are_put_in_words(on_counts):
    words = " ".join(on_counts.loose_directions["words"])
    assert "doubling jphi of penguins in GS while raising rpeak of penguins in GS" in words
    assert "whales" not in words


def test_held_out_years_do_not_leak_and_a_planted_jump_shows_in_rho(on_counts):
    late = COUNTS.eval("group == 'seals' and year > 2018")
    jumped = COUNTS.assign(value=COUNTS["value"] * np.where(late, 3, 1))
    settings = PEELS | {"peels": 6}
    plain, changed = (kpfm_jax.diagnose(small_scenario(), t, **settings) for t in (COUNTS, jumped))
    before = [result.retrospective.query("last_year == 2018") for result in (plain, changed)]
    assert len(before[0])
    pd.testing.assert_frame_equal(*before, rtol=1e-6)
    forecasts = [
        result.hindcast.query("last_year == 2018")["forecast"] for result in (plain, changed)
    ]
    np.testing.assert_allclose(*forecasts, rtol=1e-6)
    assert not finding(plain, "retrospective")["concern"]
    # Peels that have not seen the rise are too low.
    assert changed.mohn_rho.query("group == 'seals'")["rho"].min() < -0.15
    assert finding(changed, "retrospective")["concern"]


def test_the_naive_forecast_is_the_last_count_kept(on_counts):
    assert len(on_counts.hindcast)
    for row in on_counts.hindcast.itertuples():
        own = COUNTS[COUNTS["series"].map(row.series.startswith) & (COUNTS["group"] == row.group)]
        counts = own.set_index("year")["value"].sort_index()
        assert (row.naive, row.observed) == (counts.loc[: row.last_year].iloc[-1], counts[row.year])
    # The counts were simulated from this model, so it must beat "no change" for growing whales.
    assert on_counts.hindcast_skill.query("group == 'whales'")["mase"].max() < 1


@pytest.mark.slow
def test_tables_in_conflict_pull_a_profile_opposite_ways(tmp_path):
    # A second survey of the same whales shows 4% a year less growth.
    whales = COUNTS.query("group == 'whales' and area == 3")
    slower = whales.assign(value=whales["value"] * 0.96 ** (whales["year"] - 1995))
    COUNTS.to_csv(tmp_path / "a.csv", index=False)
    slower.to_csv(tmp_path / "b.csv", index=False)
    tables = [tmp_path / "a.csv", tmp_path / "b.csv"]
    settings = {"checks": "profiles", "profiles": "rpeak.whales.3", "starts": 1}
    result = kpfm_jax.diagnose(small_scenario(), tables, **settings)
    changes = result.profiles.query("group == 'whales'").set_index(["source", "step"])["change"]
    assert changes["a.csv", 1] < 0 < changes["a.csv", -1]
    assert changes["b.csv", -1] < 0 < changes["b.csv", 1]
    assert "clearly prefer another value" in finding(result, "profiles")["finding"]


def test_results_repeat_under_a_seed():
    settings = {"checks": "self-test", "replicates": 2, "starts": 1, "refit_starts": 1}
    one, again, other = (
        kpfm_jax.diagnose(small_scenario(), COUNTS, seed=seed, **settings) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(one.self_test, again.self_test, check_exact=True)
    assert not np.allclose(one.self_test["estimate"], other.self_test["estimate"])
    assert one.profiles is None


def test_refits_that_fail_are_flagged_and_left_out(monkeypatch, tmp_path):
    def no_fit(*_):
        raise NumericalError("no finite misfit")

    monkeypatch.setattr(case, "search", no_fit)
    settings = PEELS | {"checks": ["retrospective", "self-test"], "replicates": 2}
    result = kpfm_jax.diagnose(small_scenario(), COUNTS, **settings)
    assert result.retrospective.groupby("peel")["converged"].all().tolist() == [True, False, False]
    assert not result.self_test["converged"].any()
    assert result.mohn_rho.empty and result.hindcast_skill.empty and result.self_test_bias.empty
    assert result.diagnosis["concern"].tolist() == [False, True, True, True]
    assert ["2 of 2 fits did not converge" in warning for warning in result.warnings] == [True] * 2
    kpfm_jax.save_results(result, tmp_path)
    kinds = [type(block).__name__ for block in section(kpfm_jax.open_results(tmp_path)).blocks]
    assert "Note" in kinds and "Picture" not in kinds


def test_a_fit_that_fails_is_not_diagnosed(monkeypatch):
    descend = PosteriorObjective.descend
    monkeypatch.setattr(
        PosteriorObjective, "descend", lambda *a, **k: descend(*a, **k)._replace(converged=False)
    )
    with pytest.raises(NumericalError, match="nothing to diagnose"):
        kpfm_jax.diagnose(small_scenario(), COUNTS, starts=1)


def test_an_unknown_parameter_is_refused():
    with pytest.raises(InputError, match=r"no parameter 'speak\.seals\.2' to profile"):
        kpfm_jax.diagnose(small_scenario(), COUNTS, profiles="speak.seals.2")


@pytest.mark.slow
def test_a_fixed_parameter_is_profiled_under_eq_b2():
    """Exact abundances of one stock, with a free parameter that they say nothing about."""
    scenario, years = small_scenario(), [2005, 2015, 2024]
    true = history(scenario)["whales", 3][years]
    targets = true.rename("value").reset_index().assign(group="whales", area=3, kind="abundance")
    result = kpfm_jax.diagnose(
        scenario,
        targets,
        free=["rpeak.whales.3", "jphi.seals.1"],
        checks=["identifiability", "profiles", "retrospective"],
        profiles="start_value.whales.3",
        profile_points=1,
        starts=2,
    )
    assert result.loose_directions["words"].tolist() == [
        "The data say almost nothing about jphi of seals in EI."
    ]
    np.testing.assert_allclose(result.mohn_rho["rho"], 0, atol=1e-3)
    profile = result.profiles.drop_duplicates("step")
    np.testing.assert_allclose(profile["value"], [1000, 1500, 2250])
    assert profile["total"].iloc[1] < 1e-3

    def b2(rpeak):
        given = scenario.parameters
        start, peaks = given.start_value.copy(), given.rpeak.copy()
        start[0], peaks[0, 0] = 1000, rpeak
        modelled = history(scenario.with_parameters(start_value=start, rpeak=peaks))
        return abs(modelled["whales", 3][years] / true - 1).sum()

    # The refit is as low as a search by brute force, and no lower than its grid could hide.
    grid = [b2(rpeak) for rpeak in np.linspace(350, 500, 16)]
    assert min(grid) - 0.03 < profile["total"].iloc[0] < min(grid) + 1e-3


def test_the_command_leaves_tables_figures_and_a_report(tmp_path):
    sizes = ["--starts", 2, "--peels", 1, "--replicates", 2, "--refit-starts", 1]
    profile = ["--profile", "speak.seals.1", "--profile-points", 1]
    scenario = [EXAMPLES / "nine_units", "--targets", COUNTS_FILE]
    finished = kpfm("diagnose", *scenario, *sizes, *profile, "--out", tmp_path)
    assert finished.status == 0, finished.err
    assert "Mohn's rho" in finished.out
    for refits in ("jitter", "profiles", "retrospective", "hindcast", "self_test"):
        assert pd.read_csv(tmp_path / f"{refits}.csv")["converged"].all()
    assert len(list((tmp_path / "figures").glob("*.png"))) == 6
    assert "speak of seals in EI" in (tmp_path / "report.html").read_text(encoding="utf-8")
