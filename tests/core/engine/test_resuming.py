"""`kpfm risk`, stopped in three ways and repeated."""

import signal
import sys

import pytest
from core.engine.grid import COMMAND, start_python
from support import kpfm, stored_chunks, wait_for_chunks

from kpfm_jax.trials import grid

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits")

CHUNKS = 60
# A chunk of so few trials is a smaller file than risk.csv, so a disk can fill at either.
LONG = [*COMMAND, "--trials", 8 * CHUNKS, "--chunk-size", 8]
# The kernel refuses to let any file grow past a limit, as it does when a disk is full.
ON_A_FULL_DISK = """
import resource, sys
from kpfm_jax.cli.main import main
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
main(sys.argv[2:])
"""
# A shell starts background jobs with Ctrl-C ignored, and their children inherit that.
AT_A_TERMINAL = """
import signal
from kpfm_jax.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
main()
"""


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert kpfm(*LONG, "--out", out).status == 0
    return (out / "risk.csv").read_bytes()


@pytest.fixture
def resume(tmp_path, uninterrupted, monkeypatch):
    """Repeats the command, and checks that it does only what is left and ends alike."""
    done, run_trials = [], grid.run_trials

    def counted(job, trials):
        done.append(trials)
        return run_trials(job, trials)

    counted.__qualname__, counted.__module__ = run_trials.__qualname__, run_trials.__module__
    monkeypatch.setattr(grid, "run_trials", counted)

    def repeat():
        assert not (tmp_path / "risk.csv").exists()
        kept = len(stored_chunks(tmp_path))
        assert kpfm(*LONG, "--out", tmp_path).status == 0
        assert len(done) == CHUNKS - kept
        assert (tmp_path / "risk.csv").read_bytes() == uninterrupted
        names = {path.name for path in tmp_path.iterdir()}
        tables = "risk", "tonnage", "areas", "effects", "subarea_effects", "differences"
        assert names == {"manifest.json", *(f"{name}.csv" for name in tables)}

    return repeat


@pytest.mark.parametrize(
    ("name", "status"), [("SIGKILL", -9), pytest.param("SIGINT", 130, marks=pytest.mark.slow)]
)
def test_a_stopped_command_resumes(tmp_path, resume, name, status):
    with start_python("-c", AT_A_TERMINAL, *LONG, "--out", tmp_path) as process:
        wait_for_chunks(process, tmp_path, 3)
        process.send_signal(getattr(signal, name))
        _, errors = process.communicate()
    assert process.returncode == status, errors
    assert "Traceback" not in errors
    assert ("Repeat the command to resume" in errors) == (name == "SIGINT")
    assert 3 <= len(stored_chunks(tmp_path)) < CHUNKS
    resume()


@pytest.mark.parametrize(
    ("room", "kept"),
    [(4096, 0), (32_000, CHUNKS)],
    ids=["among the chunks", "at the results"],
)
@pytest.mark.slow
def test_a_full_disk_leaves_a_folder_that_resumes(tmp_path, resume, room, kept):
    process = start_python("-c", ON_A_FULL_DISK, room, *LONG, "--out", tmp_path)
    _, errors = process.communicate()
    assert process.returncode == 1, errors
    assert "Make room" in errors
    assert "Traceback" not in errors
    assert len(stored_chunks(tmp_path)) == kept
    resume()
