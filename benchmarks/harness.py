"""What the benchmarks share: timing a whole process, and a row of the table."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple


class Measurement(NamedTuple):
    """One figure, and the bound that it should keep, if any."""

    what: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None


class Process(NamedTuple):
    """What one process cost, and what it printed."""

    seconds: float
    peak_mb: float
    output: str


@contextmanager
def scratch() -> Iterator[Path]:
    """An empty folder that is removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def python(
    *arguments: object, cache: Path | None = None, cores: Sequence[int] = (), checkout: str = ""
) -> Process:
    """Time Python as a whole process, in an empty folder, on Linux.

    It compiles everything afresh unless given a `cache` folder, and runs on the usable `cores`
    with these positions, or on all. Another `checkout` of the package takes the place of this one.
    """
    usable = sorted(os.sched_getaffinity(0))
    chosen = [usable[position] for position in cores] or usable
    with scratch() as folder, tempfile.TemporaryFile("w+") as errors:
        began = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=folder,
            env=os.environ
            | {"KPFM_CACHE": str(cache or folder / "cache")}
            | ({"PYTHONPATH": checkout} if checkout else {}),
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            preexec_fn=lambda: os.sched_setaffinity(0, chosen),
        ) as process:
            output = process.stdout.read() if process.stdout else ""
            _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            errors.seek(0)
            raise RuntimeError(f"{arguments} failed:\n{errors.read()}")
    return Process(seconds, usage.ru_maxrss / 1024, output)


def kpfm(
    *arguments: object, cache: Path | None = None, cores: Sequence[int] = (), checkout: str = ""
) -> Process:
    """Time a `kpfm` command as a whole process. Paths must be absolute."""
    return python("-m", "kpfm_jax", *arguments, cache=cache, cores=cores, checkout=checkout)
