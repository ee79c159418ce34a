"""What users wrote and stored under each earlier release still works."""

import json
import shutil
from functools import partial
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from releases import program, store
from support import kpfm, small_scenario

import kpfm_jax as model
from kpfm_jax.cli.main import application

HERE = Path(__file__).parent
FIRST, SECOND = "version_1", "version_2"
FOLDERS = [(path.parts[-3], path.parts[-2]) for path in sorted(HERE.glob("*/*/manifest.json"))]
QUICK_PARTS = ("first_release", "updated", "growth", "overlap")


@pytest.fixture(params=[FIRST, SECOND])
def release(request, tmp_path, monkeypatch):
    """Work among copies of what one release stored."""
    monkeypatch.chdir(shutil.copytree(HERE / request.param, tmp_path / "stored"))
    return request.param


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def test_every_argument_and_flag_is_kept(release):
    then, now = json.loads(Path("interface.json").read_text()), program.interface(application())
    for name, flags in then["flags"].items():
        assert set(flags) <= set(now["flags"][name]), name
    for name, arguments in then["arguments"].items():
        named = [argument for argument in arguments if not argument.startswith("**")]
        assert set(named) <= set(now["arguments"][name]), name
        # A setting can be given only by keyword, so its place is no part of the promise.
        settings = getattr(
            getattr(getattr(model, name, None), "settings", None), "model_fields", ()
        )
        placed = [argument for argument in named if argument.partition("=")[0] not in settings]
        assert [argument for argument in now["arguments"][name] if argument in placed] == placed, (
            name
        )


def assert_agree(now, then, name):
    """Equal to 1e-10, but for an estimate, which may differ by four standard errors."""
    if "se" in then:
        (estimate,) = {"risk", "gamma", "median"} & set(then)
        margin = 4 * np.hypot(then.pop("se"), now.pop("se")) + 1e-10
        assert (abs(then[estimate]) > margin).any(), f"{name} could not be told from zeros"
        assert (abs(now.pop(estimate) - then.pop(estimate)) <= margin).all(), name
    pd.testing.assert_frame_equal(now, then, rtol=1e-10, atol=0, obj=name)


@pytest.mark.parametrize(
    ("release", "part"),
    [
        (FIRST, "first_release"),
        *((SECOND, part) for part in QUICK_PARTS),
        *(slow(SECOND, part) for part in program.PARTS if part not in QUICK_PARTS),
    ],
    indirect=["release"],
)
def test_a_program_gives_the_same_tables(release, part, monkeypatch):
    # As the changelog says, these settings give a new fit the assumptions that it then had.
    former = {"lasting_growth": False, "priors": {"jphi_mean": 0, "jphi_mean_sd": 1}}
    monkeypatch.setattr(model, "update", partial(model.update, **former))
    # A new fit of `present` rightly gives new numbers. `thinned_present` still pins its model.
    is_refitted = part == "present" and (
        store.bundled_hash() != Path("expected/present.sha256").read_text().strip()
    )
    for name, table in program.tables(part).items():
        then = pd.read_csv(f"expected/{name}.csv")
        now = pd.read_csv(StringIO(table.to_csv()))
        assert set(then) <= set(now), name
        if not is_refitted:
            assert_agree(now[list(then)], then, name)


@pytest.mark.parametrize("source", ["scenario", "foosa.txt"])
def test_a_scenario_opens_whole(release, source):
    loaded, original = model.load_scenario(source), small_scenario()
    assert (loaded.areas, loaded.stocks) == (original.areas, original.stocks)
    for ours, theirs in zip(loaded.parameters, original.parameters, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-14)
    assert model.check_scenario(source).warnings == []


@pytest.mark.parametrize(("release", "folder"), FOLDERS, indirect=["release"])
def test_a_results_folder_opens_whole(release, folder):
    results = model.open_results(folder)
    manifest = json.loads(Path(folder, "manifest.json").read_text(encoding="utf-8"))
    assert results.warnings == manifest["warnings"]
    assert {f"{name}.csv" for name in results.tables} == {
        p.name for p in Path(folder).glob("*.csv")
    }
    for name, table in results.tables.items():
        stored = pd.read_csv(f"{folder}/{name}.csv")
        assert table.shape == stored.shape
        numbers = [column for column in table.select_dtypes("number") if len(table)]
        np.testing.assert_allclose(table[numbers].astype(float), stored[numbers], rtol=1e-12)


def test_a_posterior_opens_whole(release):
    posterior = model.load_posterior("sample/posterior_scenario.nc")
    summary = pd.read_csv("sample/posterior_summary.csv").set_index("name")["mean"]
    assert posterior.data["posterior"]["rpeak"].mean() == pytest.approx(summary["rpeak.penguins.3"])
    assert "Laplace approximation" in posterior.warnings[0]


@pytest.mark.parametrize("file", [program.UPDATED, program.THINNED])
def test_a_posterior_with_last_states_opens_whole(file):
    posterior = model.load_posterior(HERE / SECOND / file)
    assert posterior.label == "present"
    with xr.open_datatree(HERE / SECOND / file, engine="h5netcdf") as stored:
        assert {"posterior", "sample_stats", "last_state", "summaries"} <= set(stored.children)
        for group, values in stored.children.items():
            for name, variable in values.data_vars.items():
                xr.testing.assert_equal(posterior.data[group][name], variable)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "folder", "sections"),
    [
        (FIRST, ".", ["answer", "fits", "posterior"]),
        (SECOND, ".", ["answer", "fits", "posterior"]),
        (SECOND, "update", ["posterior"]),
        (SECOND, "risk_updated", ["answer"]),
        (SECOND, "risk_growth", ["answer"]),
    ],
    indirect=["release"],
)
def test_they_make_a_report(release, folder, sections):
    page = model.write_report(folder).read_text(encoding="utf-8")
    assert all(f'id="{section}"' in page for section in sections)


@pytest.mark.parametrize(
    ("release", "folder", "table", "column"),
    [
        (FIRST, "risk", "tonnage", "limit_t"),
        slow(SECOND, "risk", "tonnage", "limit_t"),
        *(
            slow(release, *compared)
            for release in (FIRST, SECOND)
            for compared in (
                ("condition", "parameters", "rpeak"),
                ("sample", "posterior_summary", "median"),
                ("smom", "estimates", "estimate"),
            )
        ),
        slow(SECOND, "update", "posterior_catches", "recorded_t"),
        slow(SECOND, "harvest_rate", "curves", "gamma"),
        slow(SECOND, "overlap", "overlap", "limit_t"),
        slow(SECOND, "risk_growth", "tonnage", "limit_t"),
        slow(SECOND, "risk_updated", "present_history", "median"),
        (SECOND, "project", "trajectory", "abundance"),
    ],
    indirect=["release"],
)
def test_a_command_gives_the_same_files_and_columns(release, folder, table, column):
    done = kpfm(*store.COMMANDS[folder].split(), "--out", "again")
    assert done.status == 0, done.err
    then, now = model.open_results(folder), model.open_results("again")
    for name, stored in then.tables.items():
        assert set(stored) <= set(now.table(name)), name
    # A fit is only as exact as its stopping rule.
    np.testing.assert_allclose(now.table(table)[column], then.table(table)[column], rtol=1e-4)
