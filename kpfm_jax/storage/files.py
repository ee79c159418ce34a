"""Files that are written whole or not at all, and that a spreadsheet can open safely."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

# Leading apostrophes count too, so that `unguard_text` undoes `guard_text` for any text.
_FORMULA = re.compile(r"['\s]*[=+\-@]|'*[\t\r]")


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
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguard_text(cell: str) -> str:
    """The text that `guard_text` was given."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Write a CSV file, with numbers at full precision and text guarded."""
    safe = table.copy()
    for column in table.columns:
        if not pd.api.types.is_numeric_dtype(table[column]):
            safe[column] = table[column].astype(object).map(guard_text).astype(object)
    safe.columns = pd.Index([guard_text(column) for column in table.columns])
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))
