import errno
import hashlib
import json
import pickle
import shutil
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, kpfm

import kpfm_jax as model
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.files.results import saving

NINE = EXAMPLES / "nine_units"


@dataclass(frozen=True)
class Made(saving.Result):
    first: pd.DataFrame
    second: pd.DataFrame | None = None


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@settings(max_examples=60, derandomize=True, database=None, deadline=None)
@given(
    st.lists(
        st.tuples(
            st.sampled_from(["NA", "48.10", "=1+1", "'=x", "-", "", " a"])
            | st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=8),
            st.floats(),
            st.none() | st.integers(-(2**40), 2**40),
            st.booleans(),
        ),
        min_size=1,
        max_size=5,
    )
)
def test_any_table_reads_back_exactly(tmp_path_factory, rows):
    table = pd.DataFrame(rows, columns=["name", "value", "area", "sound"]).astype({"area": "Int64"})
    folder = tmp_path_factory.mktemp("table")
    model.save_results(Made(table, warnings=["Mind the gap."]), folder)
    found = model.open_results(folder)
    pd.testing.assert_frame_equal(found.table("first"), table, check_dtype=False, check_exact=True)
    assert found.warnings == ["Mind the gap."]


def test_text_cannot_become_a_formula(tmp_path):
    model.save_results(Made(pd.DataFrame({"name": ["=A1", "@x", "+1"], "x": -1.0})), tmp_path)
    assert (tmp_path / "first.csv").read_text() == "name,x\n'=A1,-1.0\n'@x,-1.0\n'+1,-1.0\n"


def test_the_manifest_records_versions_defaults_and_input_hashes(tmp_path):
    source = tmp_path / "mine.txt"
    model.convert_scenario(NINE, source)
    assert kpfm("project", source, "--deterministic", "--out", tmp_path / "out").status == 0
    manifest = json.loads((tmp_path / "out" / "manifest.json").read_text(encoding="utf-8"))
    assert manifest["format_version"] == 1
    assert manifest["versions"]["numpy"] == np.__version__
    assert manifest["settings"]["fishing_years"] == 20
    assert manifest["inputs"][str(source)] == hashlib.sha256(source.read_bytes()).hexdigest()
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "manifest.json",
        *manifest["files"],
    }


def test_other_results_are_kept_unless_forced(tmp_path):
    scenario, out = shutil.copytree(NINE, tmp_path / "nine"), tmp_path / "out"
    assert kpfm("simulate", scenario, "--out", out).status == 0
    assert kpfm("simulate", scenario, "--out", out).status == 0
    before = contents(out)
    fished = ("simulate", scenario, "--option", "stock", "--scale", 1, "--out", out)
    refused = kpfm(*fished)
    assert (refused.status, "--force" in refused.err) == (2, True)

    stocks = scenario / "stocks.csv"
    stocks.write_text(stocks.read_text().replace("1500", "1600"))
    assert kpfm("simulate", scenario, "--out", out).status == 2
    assert contents(out) == before
    assert kpfm(*fished, "--force").status == 0
    assert pd.read_csv(out / "catch.csv")["caught_t"].sum() > 0


def test_a_users_own_file_is_not_written_over(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "catch.csv").write_text("mine")
    assert kpfm("simulate", NINE, "--out", tmp_path).status == 2
    assert kpfm("simulate", NINE, "--out", tmp_path / "notes.txt").status == 2
    assert set(contents(tmp_path).values()) == {b"mine"}
    assert kpfm("simulate", NINE, "--out", tmp_path, "--force").status == 0
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_forcing_keeps_other_analyses_and_drops_what_it_outdates(tmp_path):
    table = pd.DataFrame({"x": [1.0]})
    model.save_results(Made(table, table), tmp_path)
    assert kpfm("simulate", NINE, "--out", tmp_path, "--force").status == 0
    model.save_results(Made(2 * table), tmp_path, force=True)
    found = model.open_results(tmp_path)
    assert set(found.tables) == {"first", "trajectory", "catch", "areas"}
    assert found.table("first")["x"][0] == 2
    assert not (tmp_path / "second.csv").exists()


def test_a_full_disk_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    table = pd.DataFrame({"x": [1.0]})
    model.save_results(Made(table, table), tmp_path)
    before, write = contents(tmp_path), saving.write_table

    def filling(path, content):
        if path.name != "first.csv":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    monkeypatch.setattr(saving, "write_table", filling)
    with pytest.raises(OSError, match="No space"):
        model.save_results(Made(2 * table, 2 * table), tmp_path, force=True)
    done = kpfm("simulate", NINE, "--out", tmp_path, "--force")
    assert (done.status, "Make room" in done.err) == (1, True)
    assert contents(tmp_path) == before


def test_inner_folders_are_gathered_but_never_mixed(tmp_path):
    for name, value in (("a", 1.0), ("b", 2.0)):
        model.save_results(Made(pd.DataFrame({"x": [value]})), tmp_path / name)
    found = model.open_results(tmp_path)
    assert list(found.table("first")["x"]) == [1]
    assert "folder b is left out" in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("manifest.json", '"format_version": 1', '"format_version": 2', "newer"),
        ("manifest.json", '"tables"', '"tab', "damaged"),
        ("first.csv", "1.5", "one", "no longer as it was written"),
        ("first.csv", "x,y", "x;y", "no longer as it was written"),
    ],
)
def test_a_changed_folder_is_refused_by_name(tmp_path, name, old, new, message):
    model.save_results(Made(pd.DataFrame({"x": [1.5], "y": [2]})), tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    with pytest.raises(model.InputError, match=message):
        model.open_results(tmp_path)


def test_a_warning_keeps_its_kind_and_one_from_the_first_release_is_given_its_own(tmp_path):
    poor = Notice("The posterior of a b is unreliable: it...", Kind.UNRELIABLE_SAMPLE, "a b")
    result = Made(pd.DataFrame({"x": [1]}), warnings=[poor, "Plain.", Notice("x", Kind.HISTORY)])
    model.save_results(pickle.loads(pickle.dumps(result)), tmp_path)

    def kinds():
        return [(one.kind, one.scenario) for one in model.open_results(tmp_path).warnings]

    assert kinds() == [("unreliable-sample", "a b"), ("other", ""), ("history", "")]
    record = json.loads((tmp_path / "manifest.json").read_text())
    del record["warning_kinds"]
    (tmp_path / "manifest.json").write_text(json.dumps(record))
    assert kinds() == [("unreliable-sample", "a b"), ("other", ""), ("other", "")]
