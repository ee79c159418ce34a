"""Deterministic chunks of work, each stored whole as it finishes and never done twice."""

import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np

from kpfm_jax.core.fingerprint import fingerprint
from kpfm_jax.core.progress import progress_bar
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.core.safe_files import atomic_path, check_writable

Arrays = dict[str, np.ndarray]
Shared = TypeVar("Shared")  # what all tasks need
Own = TypeVar("Own")  # what sets one apart


class Engine(NamedTuple):
    """Where chunks run, and where finished ones are kept."""

    checkpoints: Path | str | None = None
    scheduler: str | None = None  # the address of a Dask scheduler; None for this machine
    threads: int | None = None  # on this machine; by default one for each core


def run_chunks(
    work: Callable[[Shared, Own], Arrays],
    job: Shared,
    tasks: Sequence[Own],
    engine: Engine,
    description: str,
) -> Iterator[Arrays]:
    """`work(job, task)` for each task, in order.

    `work` must be a module-level function whose result depends on nothing but its arguments. A
    stored chunk is named by a hash of all three, so one made under other settings is never read.
    """
    paths: list[Path | None] = [None] * len(tasks)
    if engine.checkpoints is not None:
        whole = fingerprint(work, job)
        paths = [Path(engine.checkpoints) / f"{fingerprint(whole, task)}.npz" for task in tasks]
    missing = {index: task for index, task in enumerate(tasks) if not _is_whole(paths[index])}
    if missing and engine.checkpoints is not None:
        check_writable(Path(engine.checkpoints))

    def keep(index: int, arrays: Arrays) -> Arrays:
        if (path := paths[index]) is not None:
            with atomic_path(path) as temporary:
                np.savez(temporary, **arrays)  # type: ignore[arg-type]
        return arrays

    if engine.scheduler is None:
        fresh = in_threads(lambda i: keep(i, work(job, missing[i])), missing, engine.threads)
    else:
        from kpfm_jax.core.engine.cluster import on_cluster

        fresh = on_cluster(engine.scheduler, work, job, missing, keep)
    try:
        with progress_bar(description, len(tasks)) as advance:
            for index, path in enumerate(paths):
                yield next(fresh) if index in missing else _read(cast(Path, path))
                advance(1)
    finally:
        fresh.close()


def _is_whole(path: Path | None) -> bool:
    try:
        with zipfile.ZipFile(path or "") as archive:
            return archive.testzip() is None
    except (OSError, EOFError, zipfile.BadZipFile):
        return False


def _read(path: Path) -> Arrays:
    with np.load(path, allow_pickle=False) as stored:
        return dict(stored)
