"""What Windows, Excel and shared drives do to files. Each is mocked: these run on any system."""

import errno
import os
import shutil
import stat
import subprocess
import sys
from concurrent.futures import Future
from pathlib import Path

import jax
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, ROOT, kpfm, small_scenario

import kpfm_jax as model
from kpfm_jax.core import runtime
from kpfm_jax.core import safe_files as files
from kpfm_jax.files.results import manifest
from kpfm_jax.inference.sample import convergence

NINE = EXAMPLES / "nine_units"
FISHED = ("--option", "stock", "--scale", 1, "--force")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def held_open(monkeypatch, locked, also_to_open):
    """Windows neither moves nor replaces a file that Excel has open."""
    move, opened = Path.replace, Path.open

    def replace(source, target):
        if locked in (source, Path(target)):
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        return move(source, target)

    def open_(path, mode="r", *rest, **more):
        if path == locked and "+" in mode and also_to_open:
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return opened(path, mode, *rest, **more)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(Path, "open", open_)


@pytest.mark.parametrize("from_the_start", [True, False])
def test_a_table_open_in_excel_leaves_the_old_results_whole(tmp_path, monkeypatch, from_the_start):
    out = tmp_path / "out"
    kpfm("simulate", NINE, "--out", out)
    before = contents(out)
    held_open(monkeypatch, out / "catch.csv", from_the_start)
    done = kpfm("simulate", NINE, *FISHED, "--out", out)
    assert (done.status, f"Error: {out / 'catch.csv'}" in done.err) == (2, True)
    assert contents(out) == before
    # Work that was already done is kept.
    kept = [model.open_results(one).table("catch") for one in tmp_path.glob("out-unsaved-*")]
    assert [table["caught_t"].sum() > 0 for table in kept] == [True] * (not from_the_start)


def test_and_the_old_scenario(tmp_path, monkeypatch):
    kpfm("convert", NINE, tmp_path)
    before = contents(tmp_path)
    held_open(monkeypatch, tmp_path / "stocks.csv", False)
    done = kpfm("convert", "ms", tmp_path, "--force")
    assert (done.status, f"{tmp_path / 'stocks.csv'} cannot" in done.err) == (2, True)
    assert contents(tmp_path) == before


def test_a_folder_that_a_kill_left_half_written_is_not_read(tmp_path):
    kpfm("simulate", NINE, "--out", tmp_path)
    (tmp_path / ".replaced-1").mkdir()
    (tmp_path / "catch.csv").rename(tmp_path / ".replaced-1" / "catch.csv")
    with pytest.raises(model.InputError, match="half written"):
        model.open_results(tmp_path)
    assert kpfm("simulate", NINE, "--out", tmp_path, "--force").status == 0
    assert len(model.open_results(tmp_path).table("catch"))


def test_files_are_not_made_in_a_private_folder(tmp_path, monkeypatch):
    """On Windows they would keep its permissions."""
    modes, make = [], os.mkdir
    monkeypatch.setattr(
        os, "mkdir", lambda path, mode=0o777: modes.append(mode) or make(path, mode)
    )
    kpfm("simulate", NINE, "--out", tmp_path / "out")
    assert modes and all(mode & stat.S_IROTH for mode in modes)


def test_no_wait_for_a_thread_is_without_a_time_limit(monkeypatch):
    """On Windows, Ctrl-C could not end it."""
    result = Future.result

    def only_when_done(future, timeout=None):
        assert future.done() or timeout is not None
        return result(future, timeout)

    monkeypatch.setattr(Future, "result", only_when_done)
    assert list(runtime.in_threads(lambda n: sum(range(n)), [10**6, 3])) == [499_999_500_000, 3]


@pytest.mark.parametrize("name", ["low: 2024", "what?", "AUX", "nul.old", "dot."])
def test_a_name_that_windows_forbids_is_refused_before_the_fit(name):
    scenario = small_scenario().with_parameters(name)
    assert "on Windows" in " ".join(model.check_scenario(scenario).warnings)
    for analysis in (model.condition, model.sample):
        with pytest.raises(model.InputError, match="on Windows"):
            analysis(scenario, EXAMPLES / "nine_units_counts.csv")


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text("a;=+'\" \t\n@-", max_size=8))
def test_no_part_of_a_cell_starts_a_formula_wherever_excel_splits_it(text):
    guarded = files.guard_text(text)
    assert files.unguard_text(guarded) == text
    for separator in ";\t\n":
        assert not any(
            part.lstrip(" ").startswith(tuple("=+-@")) for part in guarded.split(separator)
        )


def test_accents_get_the_mark_that_excel_needs(tmp_path):
    for name, start in (("Île", b"\xef\xbb\xbfname"), ("Isle", b"name")):
        files.write_table(tmp_path / "a.csv", pd.DataFrame({"name": [name]}))
        assert (tmp_path / "a.csv").read_bytes().startswith(start)


def test_a_vast_file_is_refused_unread(tmp_path, monkeypatch):
    with (tmp_path / "vast.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    hashed, digest = [], manifest.hashlib.file_digest
    monkeypatch.setattr(
        manifest.hashlib, "file_digest", lambda f, d: hashed.append(f.name) or digest(f, d)
    )
    done = kpfm("simulate", NINE, "--growth", tmp_path / "vast.csv", "--out", tmp_path / "out")
    assert (done.status, "larger than the limit" in done.err) == (2, True)
    assert hashed and str(tmp_path / "vast.csv") not in hashed


def test_arviz_is_imported_even_if_the_home_folder_is_read_only(monkeypatch):
    def import_module(name):
        Path(os.environ["XDG_CACHE_HOME"], "note").write_text("")
        return name

    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setattr(convergence.importlib, "import_module", import_module)
    assert (convergence.imported_arviz(), os.environ["XDG_CACHE_HOME"]) == ("arviz", os.devnull)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX owners")
def test_a_cache_that_another_user_owns_is_not_used(tmp_path, monkeypatch):
    assert runtime._is_our_own(tmp_path)
    monkeypatch.setattr(os, "getuid", lambda: tmp_path.stat().st_uid + 1)
    assert not runtime._is_our_own(tmp_path)


def test_a_users_choice_of_generator_does_not_change_the_trials():
    def draw(count):
        return list(jax.random.uniform(jax.random.key(0), (count,)))

    with jax.threefry_partitionable(False), jax.default_prng_impl("rbg"):
        ours, theirs = runtime.computation(draw)(8), draw(4)
    assert ours[:4] == draw(4) != theirs


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX locks")
def test_a_posterior_opens_although_hdf5_could_not_lock_it(tmp_path):
    import fcntl

    path = shutil.copy(ROOT / "tests/releases/version_1/sample/posterior_scenario.nc", tmp_path)
    with Path(path).open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert model.load_posterior(path).name == "scenario"


@pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="later versions need no flag")
@pytest.mark.slow
def test_a_gradient_is_one_loop_and_the_same_even_if_jax_ran_first():
    code = """
import os, sys, jax, kpfm_jax
from kpfm_jax.core.runtime import computation, jit_gradient
from kpfm_jax.models.kpfm.history import History
{first}
@computation
def main():
    sys.path.insert(0, {tests!r})
    from models.invented import LONE_SSMU, random_scenario
    lone = random_scenario(LONE_SSMU, 0)  # With no boundary areas, it has empty arrays.
    krill = lambda given: History(lone.structure).run(given).record.krill.sum()
    jit_gradient(jax.grad(krill))(lone.parameters)
    ml = kpfm_jax.load_scenario("ml")
    def adults(jphi):
        return History(ml.structure).run(ml.parameters._replace(jphi=jphi)).record.predators.sum()
    compiled = jit_gradient(jax.grad(adults)).lower(ml.parameters.jphi).compile()
    print(compiled.as_text().count("xla_cpu_small_call"), compiled(ml.parameters.jphi).sum())
main()
assert "XLA_FLAGS" not in os.environ
"""
    plain = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    commands = (
        [sys.executable, "-c", code.format(first=x, tests=str(ROOT / "tests"))]
        for x in ("", "jax.jit(abs)(1)")
    )
    early, late = (subprocess.check_output(command, env=plain).split() for command in commands)
    assert min(int(early[0]), int(late[0])) >= 2  # forwards and backwards
    assert float(late[1]) == pytest.approx(float(early[1]), rel=1e-12)


@pytest.mark.skipif(jax.__version_info__ >= (0, 12), reason="later versions need no flag")
def test_the_loop_flag_joins_a_user_s_own_extra_options():
    code = """
from jax.extend.backend import get_compile_options
from kpfm_jax.core.runtime import _loops_are_whole
assert _loops_are_whole()
assert b"xla_cpu_disable_slp_vectorizer" in get_compile_options(1, 1).SerializeAsString()
"""
    own = {"XLA_FLAGS": "--xla_backend_extra_options=xla_cpu_disable_slp_vectorizer=true"}
    subprocess.run([sys.executable, "-c", code], env=os.environ | own, check=True)
