"""`kpfm data`, from a folder and from a server of our own on loopback."""

import hashlib
import shutil
import socket
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
from support import kpfm, shared, told

import kpfm_jax as model
from kpfm_jax.analyses.data import fetching
from kpfm_jax.analyses.data.folder import data_files
from kpfm_jax.analyses.data.sources import FURTHER_SOURCES, KRILLBASE, MAIVIKEN, SOURCES, Source

FURTHER_TABLES = (
    *("south_georgia_counts", "subarea_catches", "krill_nets", "krill_recruits"),
    *("performance", "covariates"),
)
CONTENT = b"year,count\n" * 500
MADE_UP = Source("who/what", "abc", "a folder/n.csv", hashlib.sha256(CONTENT).hexdigest(), "", "")


@pytest.fixture(autouse=True)
def no_proxy_and_no_pause(monkeypatch):
    monkeypatch.setattr(fetching, "PAUSE_SECONDS", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@contextmanager
def serving(files, cut_short=0, mishaps=()):
    """An address that serves these by path, and the list of requests. The first few are cut.

    Or they meet the `mishaps` in turn: "drop", "stall", "endless", or a status and its Retry-After.
    """
    asked, finished = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if len(asked) <= len(mishaps):
                return self.go_wrong(mishaps[len(asked) - 1])
            if self.path not in files:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", str(len(files[self.path])))
            self.end_headers()
            return self.wfile.write(files[self.path][: 100 if len(asked) <= cut_short else None])

        def go_wrong(self, mishap):
            if mishap == "drop":
                return
            status, pause = mishap if isinstance(mishap, tuple) else (200, 0)
            self.send_response(status)
            self.send_header("Retry-After", str(pause))
            self.end_headers()
            if mishap == "stall":
                finished.wait()
            with suppress(OSError):
                while mishap == "endless":
                    self.wfile.write(CONTENT)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}", asked
        finally:
            finished.set()
            server.shutdown()


def test_the_sources_are_the_pinned_ones():
    pinned = pd.read_csv(shared("observations/published/sources.csv"))
    assert [(one.file, *one[:4]) for one in SOURCES] == list(pinned.itertuples(False, None))
    further = pd.read_csv(shared("observations/published/further_sources.csv")).iloc[:, :5]
    assert {(one.file, *one[:4]) for one in FURTHER_SOURCES} <= {*further.itertuples(False, None)}


def test_the_tables_match_the_tidied_ones_from_a_folder_and_from_a_server(tmp_path):
    folder = shared("observations/published")
    done = kpfm("data", "--from", folder, "--out", tmp_path / "a")
    assert done.status == 0, done.err
    for ours, theirs in {
        "counts": ["penguin_nests", "fur_seal_pups"],
        "krill": ["krill_density"],
        "catches": ["krill_catches"],
        **{name: [name] for name in FURTHER_TABLES},
    }.items():
        expected = pd.concat(pd.read_csv(folder.parent / f"{name}.csv") for name in theirs)
        found = pd.read_csv(tmp_path / "a" / f"{ours}.csv")[expected.columns]
        pair = (t.sort_values(list(t.columns), ignore_index=True) for t in (found, expected))
        pd.testing.assert_frame_equal(*pair, check_dtype=False)
    census = pd.read_csv(tmp_path / "a" / "south_georgia_census.csv").query("area == '14 15'")
    assert list(census["value"]) == pytest.approx([1.71e6, 1.02e6], rel=0.005)
    outlines = (tmp_path / "a" / "ssmus.geojson").read_bytes()
    assert outlines == (folder.parent / "ssmu_polygons.geojson").read_bytes()
    rows = pd.read_csv(tmp_path / "a" / "data_rows.csv").groupby("file")["rows"].sum()
    assert rows["c1.csv"] == len(pd.read_csv(folder / "c1.csv"))
    assert "CC BY 4.0" in (tmp_path / "a" / "credits.csv").read_text(encoding="utf-8")

    assert told(data_files, tmp_path / "a")[1] == ""
    cut = shutil.copytree(tmp_path / "a", tmp_path / "cut")
    lines = (cut / "catches.csv").read_bytes().splitlines(keepends=True)
    (cut / "catches.csv").write_bytes(b"".join(lines[:99]))
    done = kpfm("update", "--data", cut, "--out", tmp_path / "fit")
    assert (done.status, "no longer as it was written" in " ".join(done.err.split())) == (2, True)

    with serving({f"/{one.file}": (folder / one.file).read_bytes() for one in SOURCES}) as (url, _):
        done = kpfm("data", "--from", url, "--out", tmp_path / "b")
    assert (done.status, "lacks pups at Bird Island" in " ".join(done.err.split())) == (0, True)
    for name in ("counts.csv", "krill.csv", "catches.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.slow
def test_a_further_source_that_cannot_be_had_loses_only_its_own_rows(tmp_path):
    for one in {*SOURCES, *FURTHER_SOURCES} - {KRILLBASE}:
        shutil.copyfile(shared(f"observations/published/{one.file}"), tmp_path / one.file)
    (tmp_path / MAIVIKEN.file).write_bytes(b"year,pups\n")
    found = model.download_data(tmp_path)
    assert found.krill_nets is None
    assert set(found.south_georgia_counts["area"]) == {14}
    assert "lacks pups at Maiviken and net hauls." in found.warnings[0]
    assert "maiviken.csv is not the published file" in found.warnings[1]
    model.save_results(found, tmp_path / "out")
    files, said = told(data_files, tmp_path / "out")
    assert "The fit lacks pups at Maiviken and net hauls," in said
    assert "krill_recruits.csv" in [file.name for file in files.observations]


def test_a_changed_file_in_a_folder_is_refused_and_nothing_is_written(tmp_path):
    for one in SOURCES:
        shutil.copyfile(shared(f"observations/published/{one.file}"), tmp_path / one.file)
    (tmp_path / "c1.csv").write_bytes((tmp_path / "c1.csv").read_bytes() + b"\n")
    done = kpfm("data", "--from", tmp_path, "--out", tmp_path / "out")
    assert done.status == 2
    assert "c1.csv is not the published file" in done.err
    assert not (tmp_path / "out").exists()


def test_a_download_that_is_cut_short_is_repeated_and_a_whole_one_is_not(tmp_path):
    with serving({"/n.csv": CONTENT}, cut_short=1) as (url, asked):
        for _ in range(2):
            assert fetching.fetch([MADE_UP], [], url, tmp_path).files == {MADE_UP: CONTENT}
    assert len(asked) == 2


def test_a_server_may_be_laid_out_as_github_is(tmp_path):
    with serving({"/who/what/abc/a%20folder/n.csv": CONTENT}) as (url, _):
        assert fetching.fetch([MADE_UP], [], url, tmp_path).files == {MADE_UP: CONTENT}


@pytest.mark.parametrize(
    ("files", "cut_short", "problem"),
    [
        ({"/n.csv": CONTENT}, 99, "was cut short"),
        ({"/n.csv": CONTENT.upper()}, 0, "is not the published file"),
        ({}, 0, "404"),
    ],
)
def test_a_bad_download_is_named_and_not_kept(files, cut_short, problem, tmp_path):
    with serving(files, cut_short) as (url, _), pytest.raises(model.InputError, match=problem):
        fetching.fetch([MADE_UP], [], url, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("mishap", ["drop", "stall", (429, 0), (503, 0)])
def test_a_failure_that_may_pass_is_tried_again(mishap, tmp_path, monkeypatch):
    monkeypatch.setattr(fetching, "TIMEOUT_SECONDS", 1)
    with serving({"/n.csv": CONTENT}, mishaps=[mishap]) as (url, _):
        assert fetching.fetch([MADE_UP], [], url, tmp_path).files == {MADE_UP: CONTENT}


@pytest.mark.parametrize(
    ("mishap", "problem", "requests"),
    [
        ("drop", "stalled or was cut short", 3),
        ("endless", "larger than the limit of 20 MB", 1),
        ((429, 3600), "too many requests .* Wait 3,600 seconds", 1),
        ((503, 0), "failing or busy", 3),
    ],
)
def test_a_lasting_failure_is_given_its_true_cause(mishap, problem, requests, tmp_path):
    with (
        serving({}, mishaps=[mishap] * 9) as (url, asked),
        pytest.raises(model.InputError, match=problem),
    ):
        fetching.fetch([MADE_UP], [], url, tmp_path)
    assert (len(asked), list(tmp_path.iterdir())) == (requests, [])


def test_a_failure_of_tls_is_not_blamed_on_the_network(tmp_path):
    with serving({}) as (url, _), pytest.raises(model.InputError, match="REQUESTS_CA_BUNDLE"):
        fetching.fetch([MADE_UP], [], url.replace("http:", "https:"), tmp_path)


def test_a_proxy_that_refuses_is_named(tmp_path, monkeypatch):
    with serving({}) as (url, _):
        monkeypatch.setenv("no_proxy", "none")
        monkeypatch.setenv("https_proxy", url)
        with pytest.raises(model.InputError, match="The proxy did not pass on"):
            fetching.fetch([MADE_UP], [], url.replace("http:", "https:"), tmp_path)


def test_with_no_network_it_gives_every_address(tmp_path, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(fetching, "GITHUB", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        done = kpfm("data", "--out", tmp_path / "out")
    assert done.status == 2
    assert "no network" in done.err
    assert all(one.address() in done.err for one in SOURCES)
