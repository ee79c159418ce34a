"""Files that are written whole or not at all, and that a spreadsheet can open safely."""

import errno
import functools
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError

MAX_FILE_BYTES = 20_000_000  # of any input but a posterior

# Leading apostrophes count too, so that `unguard_text` undoes `guard_text` for any text.
_FORMULA = re.compile(r"['\s]*[=+\-@]|'*[\t\r]")
# Where semicolons are the custom, Excel starts a new cell after one, whatever the quotes say.
_INNER_FORMULA = re.compile(r"(?<=[;\t\n\r])(?=['\" ]*[=+\-@])")
_INNER_GUARD = re.compile(r"(?<=[;\t\n\r])'(?=['\" ]*[=+\-@])")
_NOT_ON_WINDOWS = re.compile(
    r'.*[<>:"/\\|?*\x00-\x1f].*|.*[. ]|(con|prn|aux|nul|com[1-9]|lpt[1-9])(\..*)?', re.I | re.S
)


def on_disk(path: Path) -> Path:
    """The path, or the only file beside it whose name differs in letter case alone."""
    with suppress(OSError, ValueError):
        if not path.exists() and path.parent != path:
            alike = [
                p for p in on_disk(path.parent).iterdir() if p.name.lower() == path.name.lower()
            ]
            return alike[0] if len(alike) == 1 else path
    return path


def unfit_for_a_file_name(name: str) -> str:
    """Why results cannot be saved under this name on every system; or "" if they can."""
    if not _NOT_ON_WINDOWS.fullmatch(name):
        return ""
    return (
        f'{name!r} cannot be the name of a file on Windows, which forbids <>:"/\\|?*, a last dot '
        "or space, and names such as aux."
    )


def check_name(scenario: str) -> None:
    """Refuse, before the work, a scenario whose name could not be that of its results."""
    if problem := unfit_for_a_file_name(scenario):
        raise InputError(f"{problem} Rename the scenario.")


def check_writable(folder: Path) -> None:
    """Refuse, before the work, a folder that could not be made or written to."""
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"{folder} cannot be a folder: a file is in the way. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "the folder is read-only", str(nearest))


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """A temporary path to write to, which becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, with its line endings as they are."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def guard_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    guarded = _INNER_FORMULA.sub("'", cell)
    return f"'{guarded}" if _FORMULA.match(cell) else guarded


def unguard_text(cell: str) -> str:
    """The text that `guard_text` was given."""
    text = _INNER_GUARD.sub("", cell)
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file, with numbers at full precision and text guarded."""
    safe, once = table.copy(), functools.cache(guard_text)

    def guarded(cell: object) -> object:
        return once(cell) if isinstance(cell, str) else cell

    for column in table.columns:
        if table[column].dtype in (np.float32, np.float64):
            safe[column] = _as_text(table[column].to_numpy())
        elif not pd.api.types.is_numeric_dtype(table[column]):
            safe[column] = table[column].astype(object).map(guarded).astype(object)
    safe.columns = pd.Index([guard_text(column) for column in table.columns])
    text = safe.to_csv(index=False, lineterminator="\n")
    # Excel needs the byte-order mark to show accents. Other files are spared it, for older R.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _as_text(numbers: np.ndarray) -> np.ndarray:
    """Each number's shortest exact text, or a blank. Many repeat, and each is worked out once."""
    places, distinct = pd.factorize(numbers)  # the place of a missing one is -1
    return np.array([*distinct.astype(str).tolist(), ""], object)[places]
