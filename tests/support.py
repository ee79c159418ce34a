"""What tests of every topic share."""

import contextlib
import io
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


def told(function, *arguments):
    """What a reader returns, and all that a user would be told of its inputs."""
    with new_ledger() as ledger:
        result = function(*arguments)
    return result, "\n".join(ledger.warnings())
