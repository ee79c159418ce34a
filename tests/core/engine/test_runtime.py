"""What the package does to the process that it runs in."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import pytest
from core.engine.grid import start_python
from support import kpfm

from kpfm_jax.analyses.common import analysis
from kpfm_jax.core import runtime
from kpfm_jax.core.progress import show_progress, tracked
from kpfm_jax.files.results.saving import Result


def test_a_computation_is_in_float64_in_every_thread_and_leaves_the_setting_alone():
    def kinds():
        return [jnp.zeros(1).dtype, *runtime.in_threads(lambda _: jnp.zeros(1).dtype, range(3))]

    with jax.enable_x64(False):
        assert runtime.computation(kinds)() == ["float64"] * 4
        assert jnp.zeros(1).dtype == "float32"


def test_threads_keep_the_order_and_pass_errors_on():
    results = runtime.in_threads(lambda x: 6 // x, [1, 2, 3, 0], threads=3)
    assert [next(results) for _ in range(3)] == [6, 3, 2]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_progress_shows_only_when_asked_for_and_only_on_standard_error(capsys):
    assert tracked(range(3), "Unseen", 3) == [0, 1, 2]
    with show_progress():
        tracked((tracked(range(2), "Inner", 2) for _ in range(3)), "Outer [x]", 3)
        tracked([], "Empty", 0)
    tracked(range(3), "Unseen", 3)
    out, err = capsys.readouterr()
    assert out == ""
    assert "Outer [x]" in err
    assert "3/3" in err
    assert "Inner" not in err
    assert "Unseen" not in err
    assert "Empty" not in err


def test_a_cache_entry_that_was_cut_short_is_made_again(tmp_path):
    script = """
import os, pathlib, jax
from kpfm_jax.core.runtime import computation

@computation
def entry_after_compiling():
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.clear_caches()
    jax.jit(jax.numpy.sin)(1.0)
    (entry,) = pathlib.Path(os.environ["KPFM_CACHE"]).glob("*/jit_sin-*-cache")
    return entry

entry = entry_after_compiling()
half = entry.stat().st_size // 2
for length in (half, 0):
    os.truncate(entry, length)
    assert entry_after_compiling().stat().st_size > 1.5 * half
"""
    process = start_python("-W", "error", "-c", script, KPFM_CACHE=str(tmp_path))
    assert process.communicate() == ("", "")


def test_a_compiler_option_that_this_jax_lacks_is_dropped(monkeypatch):
    known = {"xla_backend_optimization_level": 1}
    assert runtime.accepted(known | {"xla_no_such_option": False}) == known
    monkeypatch.setitem(runtime.LESS_EFFORT, "xla_no_such_option", False)
    assert runtime.jit_one_run(lambda x: 2 * x)(3) == 6


@dataclass(frozen=True)
class Where(Result):
    defaults: list


@analysis
def where() -> Where:
    """JAX's default device, here and in a thread."""

    def default(_):
        return jax.config.jax_default_device

    return Where([default(0), *runtime.in_threads(default, [0])])


def test_any_analysis_keeps_to_the_cpu_if_asked_and_only_then():
    assert where(device="CPU").defaults == ["cpu", "cpu"]
    assert where().defaults == [None, None]
    with runtime.on_device("cpu"):
        assert where().defaults == ["cpu", "cpu"]


@pytest.mark.parametrize(
    "command",
    [
        *(["condition"], ["sample"], ["update"], ["diagnose"], ["smom"], ["smom", "--fit"]),
        *(["simulate", "ns"], ["project", "ns"], ["harvest-rate"], ["overlap"], ["risk"]),
    ],
    ids=" ".join,
)
def test_every_command_that_computes_heeds_the_device(command, tmp_path):
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has a GPU")
    done = kpfm(*command, "--device", "gpu", "--out", tmp_path)
    assert (done.status, "JAX finds no GPU" in done.err) == (2, True)
