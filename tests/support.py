"""What tests of every topic share."""

import contextlib
import io
import subprocess
import sys
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest

from kpfm_jax.cli.main import main
from kpfm_jax.core.notices import new_ledger
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.files.scenarios.sources import load_scenario

ROOT = Path(__file__).parents[1]
EXAMPLES = data_folder() / "examples"


def shared(path):
    """A file of other people's, read where it lies beside the checkout."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"the reference file {path} is not beside this checkout")
    return found


@cache
def small_scenario():
    """The example with nine units, which shares no size or year with the paper's scenarios."""
    return load_scenario(EXAMPLES / "nine_units")


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def kpfm(*arguments):
    """Run the command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main([str(argument) for argument in arguments])
    return Finished(ended.value.code or 0, out.getvalue(), err.getvalue())


def stored_chunks(out):
    return list(out.glob("unfinished/[!.]*.npz"))


def wait_for_chunks(process, out, count):
    while len(stored_chunks(out)) < count and process.poll() is None:
        time.sleep(0.005)


def killed_and_repeated(command, folder, chunks, alike):
    """Run a command in killed/ and whole/, and check that a kill leaves the files `alike`."""
    killed, whole = folder / "killed", folder / "whole"
    with subprocess.Popen([sys.executable, "-m", "kpfm_jax", *command, "--out", killed]) as process:
        wait_for_chunks(process, killed, chunks)
        process.kill()
    assert not (killed / "manifest.json").exists()
    for out in (whole, killed):
        done = kpfm(*command, "--out", out)
        assert done.status == 0, done.err
    for name in alike:
        assert (killed / name).read_bytes() == (whole / name).read_bytes()
    return killed, done


def told(function, *arguments):
    """What a reader returns, and all that a user would be told of its inputs."""
    with new_ledger() as ledger:
        result = function(*arguments)
    return result, "\n".join(ledger.warnings())
