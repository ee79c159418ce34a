"""Stored results that were cut short, edited, or written by two commands at once."""

import json
import os
import shutil
import subprocess
import sys
import threading
from dataclasses import dataclass, make_dataclass

import pandas as pd
import pytest
from support import EXAMPLES, kpfm, told

import kpfm_jax as model
from kpfm_jax.core import folder_lock
from kpfm_jax.core.engine.chunks import Engine, run_chunks
from kpfm_jax.files.results import saving
from kpfm_jax.files.tabular.text import read_bytes

NINE = EXAMPLES / "nine_units"
TABLE = pd.DataFrame(
    {
        "place": [f"Île {number}" for number in range(40)],
        "area": pd.array([None, *range(1, 40)], "Int64"),
        "sound": True,
        "risk": [number / 64 for number in range(40)],
    }
)


@dataclass(frozen=True)
class Made(saving.Result):
    first: pd.DataFrame

    def other_files(self):
        return {"scenarios/mine": lambda path: shutil.copytree(NINE, path)}


@pytest.fixture
def table(tmp_path):
    model.save_results(Made(TABLE), tmp_path)
    return tmp_path / "first.csv"


def test_a_table_that_is_cut_anywhere_is_refused(table):
    whole = table.read_bytes()
    line_ends = [place + 1 for place, byte in enumerate(whole[:-1]) if byte == ord("\n")]
    for length in [*line_ends, *range(0, len(whole) - 1, 37), len(whole) - 2]:
        cut = whole[:length]
        for content in (cut, cut.ljust(len(whole), b"\0"), cut.replace(b"\n", b"\r\n")):
            table.write_bytes(content)
            with pytest.raises(model.InputError, match=r"first\.csv is no longer .* of its 41 "):
                model.open_results(table.parent)


EDITS = {
    "a value": lambda rows: rows.assign(risk=rows["risk"].replace(0.25, 0.3)),
    "the last value": lambda rows: rows.assign(risk=rows["risk"].replace(39 / 64, 0)),
    "a late row removed": lambda rows: rows.drop(index=37),
    "a filter": lambda rows: rows[rows.index % 3 == 1],
    "sorted": lambda rows: rows[::-1],
    "a row added": lambda rows: pd.concat([rows, rows[:1]]),
    "a column added": lambda rows: rows.assign(note="mine"),
    "by pandas": lambda rows: rows.astype({"area": float}),
    "by R": lambda rows: rows.assign(sound="TRUE", area=rows["area"].astype(object).fillna("NA")),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_table_is_used_with_a_warning(table, edit):
    edited = EDITS[edit](TABLE)
    edited.to_csv(table, index=False, encoding="utf-8-sig")
    found = model.open_results(table.parent)
    (warning,) = found.warnings
    assert (warning.kind, warning.split()[0]) == ("changed-results", "first.csv")
    expected = TABLE.loc[edited.index].assign(risk=edited["risk"].to_numpy())
    pd.testing.assert_frame_equal(
        found.table("first"), expected.reset_index(drop=True), check_dtype=False
    )


def test_other_line_endings_are_no_change(table):
    table.write_bytes(table.read_bytes().strip().replace(b"\n", b"\r\n"))
    assert model.open_results(table.parent).warnings == []


def test_a_folder_without_hashes_opens_unless_a_line_is_plainly_cut(table):
    path = table.with_name("manifest.json")
    record = json.loads(path.read_text(encoding="utf-8"))
    del record["outputs"]
    path.write_text(json.dumps(record))
    TABLE[:5].to_csv(table, index=False)
    assert model.open_results(table.parent).warnings == []
    table.write_bytes(table.read_bytes().rpartition(b",")[0])
    with pytest.raises(model.InputError, match="last line is not whole"):
        model.open_results(table.parent)


def test_a_stored_file_is_checked_when_it_is_an_input(table):
    assert told(read_bytes, table)[1] == ""
    table.write_bytes(table.read_bytes().replace(b"0.25", b"0.5"))
    assert "first.csv has changed" in told(read_bytes, table)[1]
    stocks = table.parent / "scenarios" / "mine" / "stocks.csv"
    stocks.write_text("".join(stocks.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(model.InputError, match=r"stocks\.csv is no longer as it was written"):
        model.load_scenario(stocks.parent)


def test_an_input_beside_another_programs_manifest_is_read(table):
    table.with_name("manifest.json").write_text('{"name": "an app"}')
    assert told(read_bytes, table) == (table.read_bytes(), "")


def test_of_two_writers_at_once_the_second_waits_and_is_refused(tmp_path, monkeypatch):
    """The second starts just as the first has found the folder free."""
    refusals, has_waited, write = [], threading.Event(), saving.write_table

    def save_another():
        with pytest.raises(model.InputError, match="holds other results") as refusal:
            model.save_results(Made(TABLE[:2]), tmp_path)
        refusals.append(refusal)

    second = threading.Thread(target=save_another)

    def interrupted(path, content):
        if second.ident is None:
            second.start()
            while second.is_alive() and not has_waited.wait(0.01):
                pass
        write(path, content)

    monkeypatch.setattr(saving, "write_table", interrupted)
    monkeypatch.setattr(folder_lock._log, "warning", lambda *_: has_waited.set())
    model.save_results(Made(TABLE), tmp_path)
    second.join()
    assert len(refusals) == 1
    assert len(model.open_results(tmp_path).table("first")) == len(TABLE)


def test_what_a_kill_leaves_neither_blocks_the_next_writer_nor_stays(tmp_path):
    script = f"""
import os, pathlib
from kpfm_jax.core.staging import staged
with staged(pathlib.Path({str(tmp_path)!r})) as staging:
    (staging.path / "half.csv").write_text("a")
    os._exit(9)
"""
    subprocess.run([sys.executable, "-c", script], check=False)
    assert len(list(tmp_path.glob(".*"))) == 2
    model.save_scenario(model.load_scenario(NINE), tmp_path)
    assert not list(tmp_path.glob(".*"))


def test_a_failed_command_leaves_no_folder(tmp_path):
    assert kpfm("simulate", "nowhere", "--out", tmp_path / "results" / "out").status == 2
    assert not list(tmp_path.iterdir())


def test_a_read_only_folder_is_refused_before_any_work(tmp_path, monkeypatch):
    """It is mocked, since a superuser may write anywhere."""
    monkeypatch.setattr(os, "access", lambda path, mode: path != tmp_path)
    done = kpfm("simulate", "nowhere", "--out", tmp_path / "out")
    assert (done.status, f"{tmp_path}: the folder is read-only" in done.err) == (2, True)
    worked = []
    with pytest.raises(PermissionError, match="read-only"):
        next(run_chunks(lambda *task: worked.append(task), 0, [1], Engine(tmp_path), ""))
    assert not worked


def test_the_report_command_tells_of_an_edit(table):
    table.write_bytes(table.read_bytes().replace(b"0.25", b"0.5"))
    done = kpfm("report", table.parent)
    assert (done.status, "Warning: first.csv has changed" in done.err) == (0, True)


def test_a_data_folder_that_was_cut_short_is_not_fitted(tmp_path):
    tables = {
        "counts": pd.read_csv(EXAMPLES / "nine_units_counts.csv", comment="#"),
        "krill": pd.DataFrame({"group": "krill", "area": 3, "year": [2000], "value": 50}),
        "catches": pd.DataFrame({"year": [2000, 2001], "area": 3, "catch_t": 100}),
    }
    kind = make_dataclass("Data", tables, bases=(saving.Result,), frozen=True)
    model.save_results(kind(**tables), tmp_path)
    tables["counts"][:100].to_csv(tmp_path / "counts.csv", index=False)
    with pytest.raises(model.InputError, match=r"counts\.csv is no longer as it was written"):
        model.update(NINE, data=tmp_path)
