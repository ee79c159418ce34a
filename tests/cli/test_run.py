import json

import pandas as pd
import pytest
from inference.small_problem import small_targets
from support import EXAMPLES, kpfm, small_scenario

import kpfm_jax as model
from kpfm_jax.analyses.risk.run import grid_cells
from kpfm_jax.analyses.study import Study
from kpfm_jax.analyses.whole import run as whole

POINTS = ["ms", "ml", "ns", "nl", "all"]


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    done = kpfm("run", "--quick", "--out", folder)
    assert done.status == 0, done.err
    return folder, done


TINY_STUDY = """
scenarios = '{scenario}'
targets = "targets.csv"
[fit]
starts = 1
[posterior]
chains = 2
draws = 20
warmup = 20
[risk]
options = ["catch", "stock"]
scales = [3]
trials = 128
spread_draws = 2
ccamlr_limits = false
futures = false
"""


def test_a_tiny_run_fits_samples_assesses_both_ways_and_writes_its_page(tmp_path):
    """Its sizes are those of the tests of sampling, whose compiled code then serves here too."""
    small_targets().to_csv(tmp_path / "targets.csv", index=False)
    (tmp_path / "study.toml").write_text(TINY_STUDY.format(scenario=EXAMPLES / "nine_units"))
    out = tmp_path / "out"
    done = kpfm("run", tmp_path / "study.toml", "--out", out)
    assert done.status == 0, done.err

    # The targets were simulated from the scenario. One start may find the seals' other mode.
    fitted = pd.read_csv(out / "estimates.csv", index_col="name")["estimate"]
    found = fitted[["rpeak.penguins.1", "rpeak.penguins.2"]]
    assert list(found) == pytest.approx(small_scenario().parameters.rpeak[0, 4:6], rel=0.01)
    grid = {"options": ["catch", "stock"], "scales": 3, "trials": 128}
    step_by_step = {
        "nine_units": model.assess_risk(
            small_scenario(), parameters=out / "parameters.csv", **grid
        ),
        "nine_units_posterior": model.assess_risk(
            posterior=out / "posterior_nine_units.nc", spread_draws=2, **grid
        ),
    }
    risk = pd.read_csv(out / "risk.csv").groupby("scenario")["risk"]
    for label, assessed in step_by_step.items():
        expected = assessed.risk.groupby("scenario")["risk"].get_group(label)
        assert expected.between(0.05, 0.95).any()
        assert list(risk.get_group(label)) == pytest.approx(list(expected))
    assert "too few effective draws" in done.err  # Forty draws cannot pass.
    assert "too few effective draws" in (out / "report.html").read_text(encoding="utf-8")
    assert not (out / "unfinished").exists()


@pytest.mark.slow
def test_a_quick_run_of_one_scenario_writes_everything(tmp_path):
    (tmp_path / "study.toml").write_text('scenarios = "ns"\n[risk]\nscales = [0.11, 1]')
    done = kpfm("run", tmp_path / "study.toml", "--quick", "--out", tmp_path / "out")
    assert done.status == 0, done.err
    found = model.open_results(tmp_path / "out")
    assert list(found.table("risk")["scenario"].unique()) == ["ns", "all", "ns_laplace"]
    limits = found.table("tonnage").dropna(subset="tonnes")
    assert list(limits["limit_t"]) == list(limits["tonnes"])
    assert limits.groupby("scenario")["tonnes"].agg(set).to_dict() == {
        name: {620_000, 5_610_000} for name in ("ns", "ns_laplace")
    }
    assert done.out.index("620,000") < done.out.index("paper's scales")
    assert max(map(len, done.out.splitlines())) <= 100
    assert found.table("fit_summary")["b2"][0] < 1.29
    assert set(found.table("projections")["option"]) == {"unfished", "catch", "demand", "stock"}
    assert model.load_posterior(tmp_path / "out" / "posterior_ns.nc").method == "laplace"
    assert "quick run" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_quick_run_gives_risks_both_ways_and_says_what_it_is(quick):
    folder, done = quick
    risk = pd.read_csv(folder / "risk.csv")
    assert list(risk["scenario"].unique()) == [*POINTS, "joint_laplace"]
    assert risk["risk"].between(0, 1).all()
    assert (risk["low"].notna() == ~risk["scenario"].isin(POINTS)).all()
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in ("quick run", "Laplace approximation"):
        assert words in done.err
        assert words in page
    assert {"mu", "phi"} < set(
        model.load_posterior(folder / "posterior_joint.nc").data["posterior"]
    )
    assert (
        json.loads((folder / "manifest.json").read_text())["settings"]["study"]["risk"]["trials"]
        == 128
    )
    assert not (folder / "unfinished").exists()
    assert "not finished" not in page.split("</main>")[0]


@pytest.mark.slow
def test_its_risks_are_those_of_its_saved_fits_and_posterior(quick, tmp_path):
    folder, _ = quick
    grid = ("--options", "stock", "--scales", 1, "--trials", 128)
    whole = pd.read_csv(folder / "risk.csv").query("option == 'stock' and scale == 1")
    kpfm("risk", "ml", "--parameters", folder / "parameters.csv", *grid, "--out", tmp_path)
    alone = pd.read_csv(tmp_path / "risk.csv").query("scenario == 'ml'")
    assert list(alone["risk"]) == pytest.approx(list(whole.query("scenario == 'ml'")["risk"]))
    predictive = model.assess_risk(
        posterior=folder / "posterior_joint.nc",
        options="stock",
        scales=1,
        trials=128,
        spread_draws=2,
    )
    assert list(predictive.risk["risk"]) == pytest.approx(
        list(whole.query("scenario == 'joint_laplace'")["risk"])
    )


def test_a_mistake_in_the_last_stage_shows_before_the_first(tmp_path):
    (tmp_path / "study.toml").write_text('[risk]\ngrowth = "missing.csv"')
    done = kpfm("run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert (done.status, len(done.err.splitlines())) == (2, 1)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_users_own_scenario_and_counts_go_all_the_way(tmp_path):
    found = model.run(
        {
            "scenarios": EXAMPLES / "nine_units",
            "targets": EXAMPLES / "nine_units_counts.csv",
            "posterior": {"chains": 2, "draws": 200},
            "risk": {"options": ["stock", "pulse"], "tonnes": [155_000, 620_000], "trials": 128},
        }
    )
    model.save_results(found, tmp_path)
    labels = set(found.assessment.risk["scenario"])
    assert labels == {"nine_units", "all", "nine_units_posterior"}
    assert "nine_units_posterior" in model.write_report(tmp_path).read_text(encoding="utf-8")


def test_a_run_adds_ccamlrs_limits_in_tonnes_to_whatever_the_study_asks():
    def levels(**risk):
        cells = grid_cells(Study.load({"risk": risk}).completed(quick=False).risk)
        return [cell.level[:2] for cell in cells if cell.plan.name == "catch"]

    assert len(levels()) == 22 + 2 + 4
    assert levels(scales=0.5) == [(0.5, None), (None, 620_000), (None, 5_610_000)]
    assert levels(tonnes=620_000) == [(None, 620_000), (None, 5_610_000)]
    assert levels(scales=0.5, ccamlr_limits=False) == [(0.5, None)]


def test_only_the_usual_grid_is_in_float32_and_only_if_no_precision_is_stated():
    def precision(quick=False, **risk):
        return Study.load({"risk": risk}).completed(quick).risk.precision

    assert precision() == "float32"
    for own in ({"quick": True}, {"tonnes": 1e6}, {"options": "catch"}, {"precision": "float64"}):
        assert precision(**own) == "float64"


@pytest.mark.parametrize("has_results", [False, True])
def test_todays_page_comes_first_and_a_stop_never_passes_for_the_end(
    tmp_path, monkeypatch, has_results
):
    def stopped(*_, **__):
        raise model.NumericalError("Stopped.")

    out = tmp_path / "out"
    if has_results:
        model.save_results(model.simulate(small_scenario()), out)
        (out / "report.html").write_text("finished")
    monkeypatch.setattr(whole, "side_by_side", stopped)
    risk = 'options = "recent"\ntrials = 64\nspread_draws = 4\nspread_trials = 32\n'
    (tmp_path / "study.toml").write_text(f'[risk]\n{risk}recovery_years = 4\nhypotheses = "none"')
    done = kpfm("run", tmp_path / "study.toml", "--out", out, "--force")
    page = out / ("unfinished/report.html" if has_results else "report.html")
    assert done.status == 1
    assert f"Today's answer is ready in {page}" in done.err
    text = page.read_text(encoding="utf-8")
    assert text.index("This page is not finished") < text.index("What would 620,000 t")
    assert "(90% interval" not in text.split("</main>")[0]
    if has_results:
        assert (out / "report.html").read_text() == "finished"
    else:
        assert "is not finished. Repeat the command" in kpfm("report", out).err
