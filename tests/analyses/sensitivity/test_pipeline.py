"""The four methods, against the same steps taken one by one with the public functions."""

from contextlib import contextmanager

import jax
import numpy as np
import pandas as pd
import pytest
from management.runs import two_draws
from models.invented import Shape, random_scenario
from support import EXAMPLES, kpfm, small_scenario

import kpfm_jax
from kpfm_jax.analyses.sensitivity import pipeline
from kpfm_jax.files.results.opening import open_results
from kpfm_jax.report.page import sections_of

TRIALS = {"options": ["catch", "demand"], "scales": 3, "trials": 100}
TARGETS = pd.DataFrame(
    {
        "group": ["penguins"] * 4 + ["whales"],
        "area": [1, 1, 2, 2, 3],
        "year": [2005, 2024, 2005, 2024, 2024],
        "kind": "ratio",
        "value": [0.95, 0.8, 1.0, 0.9, 2.0],
    }
)
FIT = {
    "starts": 2,
    "free": ["rpeak.penguins.1", "rpeak.penguins.2", "jphi.penguins.1", "rpeak.whales.3"],
}


def by_hand(targets=TARGETS, late=1.0, **factors):
    """Move, balance, condition and assess. Returns each output, by option."""
    scenario = small_scenario()
    changed = {
        name: factor * getattr(scenario.parameters, name) for name, factor in factors.items()
    }
    scenario = kpfm_jax.balance_krill(scenario.with_parameters(**changed)).scenario
    scenario = scenario.with_parameters(krill_alpha=late * scenario.parameters.krill_alpha)
    if targets is not None:
        (scenario,) = kpfm_jax.condition(scenario, targets, **FIT).scenarios
    risk = kpfm_jax.assess_risk(scenario, **TRIALS).risk.query("scenario != 'all'")
    whole = risk["metric"].isin(["productivity", "services"])
    output = risk["metric"].where(whole, risk["metric"] + "_" + risk["group"])
    return risk.groupby(["option", output.rename("output")])["risk"].mean()


def column(table, name, parameter=None):
    rows = table if parameter is None else table[table["parameter"] == parameter]
    return rows.set_index(["option", "output"])[name].sort_index()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    design = {"parameters": ["Qmax", "a", "Jphi"], "by_group": "M", "step": 0.1}
    design["checkpoints"] = tmp_path_factory.mktemp("chunks")  # as the command always does
    sweeps = {"sweeps": {"mu": (0.5, 1)}, "sweep_points": 2}
    return kpfm_jax.analyse_sensitivity(
        "local", small_scenario(), TARGETS, fit=FIT, **TRIALS, **design, **sweeps
    )


@contextmanager
def without_optimising():
    """Optimising the reverse passes takes longer than running them on so few trials."""
    jax.config.update("jax_disable_most_optimizations", True)
    try:
        yield
    finally:
        jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="module")
def gradient(local):
    # What other tests share is compiled already, by `local`.
    with without_optimising():
        return kpfm_jax.analyse_sensitivity(
            "gradient", small_scenario(), condition=False, checks=12, **TRIALS
        )


@pytest.mark.parametrize(("parameter", "moved"), [("Qmax", "max_intake"), ("a", "late")])
def test_a_response_is_half_the_difference_of_two_whole_assessments(local, parameter, moved):
    expected = (by_hand(**{moved: 1.1}) - by_hand(**{moved: 0.9})) / 2
    assert abs(expected).max() > 0.01
    assert np.allclose(
        column(local.sensitivity, "response", parameter), expected, rtol=0, atol=1e-5
    )


def test_a_sweep_passes_through_whole_assessments(local):
    for mu, rows in local.sweeps.groupby("setting"):
        expected = by_hand(movement=mu)[["demand"]]
        assert np.allclose(column(rows, "risk"), expected, rtol=0, atol=1e-5)
    assert np.allclose(column(local.local_base, "risk"), by_hand(), rtol=0, atol=1e-5)


def test_the_tables_of_the_local_design(local):
    assert list(local.sensitivity) == ["parameter", "option", "scale", "output", "response", "se"]
    assert local.response_counts["Qmax"].sum() == 20
    assert list(local.sensitivity_by_group["group"].unique()) == [
        "whales",
        "seals",
        "penguins",
        "fish",
    ]


def test_a_moved_start_gives_the_estimate_of_an_unmoved_one(local):
    scenario = small_scenario()
    higher = kpfm_jax.balance_krill(scenario.with_parameters(jphi=1.1 * scenario.parameters.jphi))
    fitted = kpfm_jax.condition(higher.scenario, TARGETS, **FIT).parameters
    (expected,) = fitted.query("group == 'penguins' and area == 1")["jphi"]
    assert np.allclose(local.start_stability["jphi_from_higher"], expected, rtol=1e-3)


def test_a_fit_that_fails_leaves_blanks_and_a_warning(monkeypatch):
    refit = pipeline.refit

    def failing(whole, given, run):
        return refit(whole, given, run)._replace(
            converged=not any(m.name == "k" for m in run.perturbations)
        )

    monkeypatch.setattr(pipeline, "refit", failing)
    result = kpfm_jax.analyse_sensitivity(
        "local", small_scenario(), condition=False, parameters=["k", "w"], **TRIALS
    )
    blank = result.sensitivity["response"].isna()
    assert blank.equals(result.sensitivity["parameter"] == "k")
    assert any("Some runs for k failed" in note for note in result.warnings)
    assert sections_of(open_results(result))


def test_the_derivatives_of_a_tiny_model_match_finite_differences():
    """Compiling is nearly all the cost, so it has one season, and no balance or fit."""
    shape = Shape(ssmus=2, boundaries=1, seasons=1, first_season=1, krill_age=1, years=3)
    with without_optimising():
        checks = kpfm_jax.analyse_sensitivity(
            "gradient",
            random_scenario(shape, seed=0),
            condition=False,
            balance=False,
            options="catch",
            scales=1,
            trials=64,
            fishing_years=4,
            recovery_years=2,
            checks=12,
        ).elasticity_checks
    assert checks["input"].nunique() == 12
    assert np.allclose(checks["response"], checks["finite_difference"], rtol=0.01, atol=0)


@pytest.mark.slow
def test_the_risk_of_a_posterior_responds_as_the_mean_of_its_draws_does():
    posterior, scenarios = two_draws()
    sizes = {"options": "catch", "scales": 3, "trials": 512, "checks": 0}
    drawn = kpfm_jax.analyse_sensitivity("gradient", posterior=posterior, **sizes).elasticities
    each = [
        kpfm_jax.analyse_sensitivity("gradient", one, balance=False, condition=False, **sizes)
        for one in scenarios
    ]
    low, high = (one.elasticities for one in each)
    mean, error = (low["response"] + high["response"]) / 2, np.hypot(low["se"], high["se"])
    # These responses tell the two draws apart, so one draw alone would not pass.
    differs = abs(low["response"] - high["response"]) > 10 * error + 1e-4
    assert differs.any()
    assert (abs(drawn["response"] - mean) < 4 * error)[differs].all()


@pytest.mark.slow
def test_the_derivatives_of_todays_risks_match_finite_differences(tmp_path):
    sizes = "--options", "recent", "--scales", "0.3", "--trials", "64", "--checks", "6"
    done = kpfm("sensitivity", "gradient", "present", *sizes, "--out", tmp_path / "out")
    assert done.status == 0, done.err
    checks = open_results(tmp_path / "out").table("elasticity_checks")
    assert checks["input"].nunique() >= 4
    assert abs(checks["relative_error"]).max() < 0.05
    assert "last state is held" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_derivatives_through_the_balance_match_finite_differences(gradient):
    checks = gradient.elasticity_checks
    assert len(checks) == 12 and checks["input"].nunique() >= 8
    assert abs(checks["relative_error"]).max() < 0.05
    table = gradient.elasticities
    assert np.allclose(
        table[["direct", "through_balance", "through_fit"]].sum(axis=1), table["response"]
    )
    assert abs(table["through_balance"]).max() > 0.1 * abs(table["direct"]).max()


@pytest.mark.slow
def test_derivatives_obey_the_models_own_symmetries(gradient):
    total = gradient.elasticities.pivot_table("response", ["option", "output"], "input", "sum")
    # Only shares of the past catch count; and area, weight and density count only as numbers of
    # krill and as grams to the square metre.
    assert abs(total["historical_catch"]).max() < 1e-12
    assert abs(gradient.elasticities.query("input == 'historical_catch'")["response"]).max() > 1e-5
    assert np.allclose(total["area_m2"], -total["krill_weight"], rtol=1e-6, atol=1e-12)


@pytest.mark.slow
def test_elasticities_are_labelled_with_their_own_inputs(gradient):
    given, rows = small_scenario().parameters, gradient.elasticities
    rows = rows[(rows["option"] == "catch") & (rows["output"] == "services")]
    for row in rows.query("input == 'movement'").itertuples():
        season = ["summer", "winter"].index(row.season)
        assert row.value == given.movement[season, row.area - 1, row.to_area - 1]
    inputs = sum(
        np.count_nonzero(x) for name, x in given._asdict().items() if name != "krill_alpha"
    )
    assert (rows["input"] != "krill_alpha").sum() == inputs + 4  # and the sizes of the noise


def test_global_runs_are_whole_assessments():
    result = kpfm_jax.analyse_sensitivity(
        "morris", small_scenario(), TARGETS, fit=FIT, parameters=["mu", "k"], samples=2, **TRIALS
    )
    run = result.morris_runs.query("run == 5").set_index("option")
    expected = by_hand(movement=run["mu"].iloc[0], half_saturation=run["k"].iloc[0])
    assert np.allclose([run.loc[key] for key in expected.index], expected, rtol=0, atol=1e-5)


@pytest.mark.slow
def test_every_figure_is_drawn(local, gradient):
    (section,) = (s for s in sections_of(open_results([local, gradient])) if s.id == "sensitivity")
    names = {getattr(block, "name", "") for block in section.blocks}
    assert {"wheels-health", "wheels-health-by-group", "sweeps", "field-priorities"} <= names


def test_the_command_takes_what_suits_its_method_from_a_study_file(tmp_path):
    (tmp_path / "study.toml").write_text(
        "[sensitivity]\ncondition = false\nsoftness = 0.1\nranges = {w = [0.5, 2]}\ntrials = 100\n"
    )
    flags = [
        "--study",
        tmp_path / "study.toml",
        "--parameters",
        "w,b",
        "--samples",
        8,
        "--scales",
        3,
    ]
    done = kpfm("sensitivity", "sobol", EXAMPLES / "nine_units", *flags, "--out", tmp_path / "out")
    assert done.status == 0, done.err
    table = pd.read_csv(tmp_path / "out" / "sobol.csv").query("output == 'services'")
    assert set(table["high"]) == {2, 1.2}
    # Jansen's estimator of a total index, from runs that differ in that parameter alone.
    runs = pd.read_csv(tmp_path / "out" / "sobol_runs.csv").query("option == 'stock'")
    first, *crossed, second = runs["services"].to_numpy().reshape(8, 4).T
    totals = ((first - crossed) ** 2).mean(axis=1) / 2 / np.var([first, second])
    assert np.allclose(table.query("option == 'stock'")["total"], totals)
    assert (tmp_path / "out" / "figures" / "sobol-indices.png").exists()


@pytest.mark.slow
def test_derivatives_through_the_fit_match_refitted_differences():
    result = kpfm_jax.analyse_sensitivity(
        "gradient", options="demand", scales=1, trials=256, checks=25
    )
    assert abs(result.elasticity_checks["relative_error"]).max() < 0.05
    assert "target" in result.elasticity_checks["input"].array
    largest = abs(result.elasticities["response"]).groupby(result.elasticities["role"]).max()
    assert largest["fitted"] < 0.01 * largest["given"]


@pytest.mark.slow
def test_table_6_penguin_jphi_does_not_follow_its_start():
    result = kpfm_jax.analyse_sensitivity(
        "local", parameters="Jphi", by_group=[], sweeps={}, trials=2
    )
    assert len(result.start_stability) == 24
    searched = result.start_stability.query("starts > 1")
    assert len(searched) == 12
    assert searched["largest_change"].max(skipna=False) < 0.01


@pytest.mark.slow
def test_a_cluster_gives_the_same_indices():
    from distributed import LocalCluster

    settings = {"parameters": ["mu", "k"], "samples": 2, "fit": FIT, **TRIALS}
    here = kpfm_jax.analyse_sensitivity("morris", small_scenario(), TARGETS, **settings)
    private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **private) as cluster:
        there = kpfm_jax.analyse_sensitivity(
            "morris", small_scenario(), TARGETS, scheduler=cluster.scheduler_address, **settings
        )
    pd.testing.assert_frame_equal(here.morris, there.morris)
