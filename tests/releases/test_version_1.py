"""What users wrote and stored under the first release still works."""

import json
import shutil
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from releases import program
from support import kpfm, small_scenario

import kpfm_jax as model
from kpfm_jax.cli.main import application

STORED = Path(__file__).parent / "version_1"
FOLDERS = ("condition", "sample", "risk", "smom")


@pytest.fixture(autouse=True)
def among_copies(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def test_every_argument_and_flag_is_kept():
    then, now = json.loads(Path("interface.json").read_text()), program.interface(application())
    for name, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][name]), name
    for name, arguments in then["arguments"].items():
        named = [argument for argument in arguments if not argument.startswith("**")]
        assert [argument for argument in now["arguments"][name] if argument in named] == named, name


def test_a_program_gives_the_same_tables():
    for name, table in program.tables().items():
        then = pd.read_csv(f"expected/{name}.csv")
        now = pd.read_csv(StringIO(table.to_csv()))[list(then)]
        if name in program.NOISY:
            assert then["risk"].between(0.05, 0.95).any()
            margin = 4 * np.hypot(then.pop("se"), now.pop("se")) + 1e-10
            assert (abs(now.pop("risk") - then.pop("risk")) <= margin).all()
        pd.testing.assert_frame_equal(now, then, rtol=1e-10, atol=0, obj=name)


@pytest.mark.parametrize("source", ["scenario", "foosa.txt"])
def test_a_scenario_opens_whole(source):
    loaded, original = model.load_scenario(source), small_scenario()
    assert (loaded.areas, loaded.stocks) == (original.areas, original.stocks)
    for ours, theirs in zip(loaded.parameters, original.parameters, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)
    assert model.check_scenario(source).warnings == []


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_results_folder_opens_whole(folder):
    results = model.open_results(folder)
    assert results.warnings == json.loads(Path(folder, "manifest.json").read_text())["warnings"]
    assert {f"{name}.csv" for name in results.tables} == {
        p.name for p in Path(folder).glob("*.csv")
    }
    for name, table in results.tables.items():
        stored = pd.read_csv(f"{folder}/{name}.csv")
        assert table.shape == stored.shape
        numbers = [column for column in table.select_dtypes("number") if len(table)]
        np.testing.assert_allclose(table[numbers].astype(float), stored[numbers], rtol=1e-12)


def test_a_posterior_opens_whole():
    posterior = model.load_posterior("sample/posterior_scenario.nc")
    summary = pd.read_csv("sample/posterior_summary.csv").set_index("name")["mean"]
    assert posterior.data["posterior"]["rpeak"].mean() == pytest.approx(summary["rpeak.penguins.3"])
    assert "Laplace approximation" in posterior.warnings[0]


@pytest.mark.slow
def test_they_make_a_report():
    page = model.write_report(".").read_text(encoding="utf-8")
    assert all(f'id="{section}"' in page for section in ("answer", "fits", "posterior"))


@pytest.mark.parametrize(
    ("command", "table", "column"),
    [
        (["risk"], "tonnage", "limit_t"),
        pytest.param(["condition"], "parameters", "rpeak", marks=pytest.mark.slow),
        pytest.param(["sample"], "posterior_summary", "median", marks=pytest.mark.slow),
        pytest.param(["smom", "--fit"], "estimates", "estimate", marks=pytest.mark.slow),
    ],
)
def test_the_study_file_gives_the_same_files_and_columns(command, table, column):
    done = kpfm(*command, "--study", "study.toml", "--out", "again")
    assert done.status == 0, done.err
    then, now = model.open_results(command[0]), model.open_results("again")
    for name, stored in then.tables.items():
        assert set(stored) <= set(now.table(name)), name
    # A fit is only as exact as its stopping rule.
    np.testing.assert_allclose(now.table(table)[column], then.table(table)[column], rtol=1e-4)
