"""What the package does to the process that it runs in."""

import jax
import jax.numpy as jnp
import pytest
from core.engine.grid import start_python

from kpfm_jax.core import runtime
from kpfm_jax.core.progress import show_progress, tracked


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
    tracked(range(3), "Unseen", 3)
    out, err = capsys.readouterr()
    assert out == ""
    assert "Outer [x]" in err
    assert "3/3" in err
    assert "Inner" not in err
    assert "Unseen" not in err


@pytest.mark.slow
def test_a_cache_entry_that_was_cut_short_is_made_again(tmp_path):
    script = """
import jax
from kpfm_jax.core.runtime import computation
computation(lambda: None)()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
jax.jit(jax.numpy.sin)(1.0)
"""

    def run():
        process = start_python("-W", "error", "-c", script, KPFM_CACHE=str(tmp_path))
        assert process.communicate() == ("", "")

    run()
    (entry,) = tmp_path.glob("*/jit_sin-*-cache")
    entry.write_bytes(b"")
    run()
    assert entry.stat().st_size > 0
