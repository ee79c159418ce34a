"""Replacing several files of a folder together: all of them, or none."""

import errno
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.folder_lock import LOCK_FILE, locked

_SET_ASIDE = ".replaced-"
_BEING_WRITTEN = ".writing-"


def holds_files(folder: Path) -> bool:
    """Whether it holds anything but our lock, and what a kill left of files being written."""
    return any(not path.name.startswith((LOCK_FILE, _BEING_WRITTEN)) for path in folder.iterdir())


def check_not_in_use(folder: Path, names: Iterable[str]) -> None:
    """Raise `PermissionError` for a file that Windows would not let us replace, as Excel's are."""
    for name in names:
        place = folder / name
        for path in place.rglob("*") if place.is_dir() else [place]:
            if path.is_file():
                try:
                    path.open("r+b").close()
                except PermissionError:
                    problem = "it is open in another program, or is read-only"
                    raise PermissionError(errno.EACCES, problem, str(path)) from None


def check_not_cut_short(folder: Path) -> None:
    """Refuse a folder that was left half replaced, by a kill or a power cut."""
    if aside := [path for path in folder.glob(f"{_SET_ASIDE}*") if any(path.iterdir())]:
        raise InputError(
            f"{folder} was left half written. Repeat the command that wrote it, with --force. "
            f"The files that it was replacing are in {aside[0]}."
        )


@dataclass(frozen=True)
class Staging:
    """A hidden folder at `path`, in which new files for `folder` are written."""

    folder: Path
    path: Path

    def commit(self, names: Iterable[str], *index: str) -> None:
        """Replace each named file by its staged one, or remove it if none is staged.

        The `index` files, by which a reader knows the others, leave first and arrive last.
        """
        names = [name for name in dict.fromkeys(names) if name not in index]
        check_not_in_use(self.folder, [*index, *names])
        aside = self.folder / f"{_SET_ASIDE}{uuid.uuid4().hex[:8]}"
        perturbations = [(self.folder / n, aside / n) for n in dict.fromkeys([*index, *names])]
        perturbations += [(self.path / n, self.folder / n) for n in dict.fromkeys([*names, *index])]
        done = []
        try:
            for origin, destination in perturbations:
                if origin.exists():
                    destination.parent.mkdir(parents=True, exist_ok=True)
                    origin.replace(destination)
                    done.append((origin, destination))
        except BaseException:
            for origin, destination in reversed(done):
                destination.replace(origin)
            shutil.rmtree(aside, ignore_errors=True)
            raise
        for old in self.folder.glob(f"{_SET_ASIDE}*"):
            shutil.rmtree(old, ignore_errors=True)


@contextmanager
def staged(folder: Path) -> Iterator[Staging]:
    """A place to write files aside, so that a full disk leaves the folder as it was.

    No other command writes to the folder meanwhile.
    """
    with locked(folder):
        for left_by_a_kill in folder.glob(f"{_BEING_WRITTEN}*"):
            shutil.rmtree(left_by_a_kill, ignore_errors=True)
        # Not tempfile's: on Windows, only their owner could read the files that were made in it.
        path = folder / f"{_BEING_WRITTEN}{uuid.uuid4().hex[:8]}"
        path.mkdir()
        try:
            yield Staging(folder, path)
        finally:
            shutil.rmtree(path, ignore_errors=True)
