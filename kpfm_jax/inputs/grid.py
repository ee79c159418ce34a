"""A delimited text file or a workbook as numbered lines of cells."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kpfm_jax.errors import InputError
from kpfm_jax.inputs.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINES_ABOVE_HEADER, MAX_ROWS
from kpfm_jax.inputs.text import ZIP_START, decode, read_bytes
from kpfm_jax.inputs.workbook import read_sheets

_DELIMITERS = (",", "\t", ";", "|")
_END = "\0"  # Never in decoded text; added as a last line to show up an unclosed quote.

HeaderScore = Callable[[list[str]], int]


class Line(NamedTuple):
    """A line's number in its file, from 1, and its cells without surrounding spaces."""

    number: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """The lines of a file that hold anything. `delimiter` is empty for a workbook."""

    name: str
    lines: list[Line]
    delimiter: str = ""
    unit: str = "line"
    comments: tuple[Line, ...] = ()  # the lines that start with #, which are not among `lines`

    def place(self, line: Line) -> str:
        """Where a line is, for a message."""
        return f"{self.name}, {self.unit} {line.number}"


def read_grid(path: str | Path, score: HeaderScore) -> Grid:
    """Read a file with the delimiter, or from the sheet, that gives the best-scoring header."""
    name, content = str(path), read_bytes(path)
    if content.startswith(ZIP_START):
        grid = _best_sheet(read_sheets(content, name), name, score)
    else:
        grid = _best_delimiter(decode(content, name), name, score)
    if not grid.lines:
        raise InputError(f"{name} is empty. Check that it was saved.")
    return grid


def find_header(lines: Iterable[Line], score: HeaderScore) -> tuple[int, int]:
    """The best score among the first lines, and the index of the first line that has it."""
    scores = [score(line.cells) for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1)] or [0]
    return max(scores), scores.index(max(scores))


def _best_sheet(sheets: dict[str, list[list[str]]], name: str, score: HeaderScore) -> Grid:
    grids = {
        title: _grid(f"{name}, sheet {title}", (Line(*row) for row in enumerate(rows, start=1)))
        for title, rows in sheets.items()
    }
    scores = {title: find_header(g.lines, score)[0] for title, g in grids.items() if g.lines}
    if not scores:
        return Grid(name, [])
    best = [title for title in scores if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(
            f"{name}: the sheets {' and '.join(map(repr, best))} could each be the one to read. "
            "Hide the others, or save the one you mean as its own file."
        )
    return grids[best[0]]


def _best_delimiter(text: str, name: str, score: HeaderScore) -> Grid:
    if text.count("\n") > MAX_ROWS or max(map(text.count, _DELIMITERS)) > MAX_CELLS:
        raise _too_large(name)

    def merit(delimiter: str) -> tuple[int, int]:
        start: list[Line] = []
        try:
            lines = filter(_holds_data, _split(text, delimiter, name))
            for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1):
                start.append(Line(line.number, line.cells[:MAX_COLUMNS]))
        except InputError:
            pass  # Reported below, if this turns out to be the file's delimiter.
        return find_header(start, score)[0], sum(len(line.cells) for line in start)

    delimiter = max(_DELIMITERS, key=merit)
    return _grid(name, _split(text, delimiter, name), delimiter)


def _split(text: str, delimiter: str, name: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > number and _swallowed_rows(cells, delimiter):
                break
            yield Line(number, [cell.strip().strip("\u200b") for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        pass
    raise InputError(
        f'{name}, line {number}: a quotation mark (") is not closed, or a cell is far too long. '
        "Close or remove the mark."
    )


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs on over what look like whole rows, not over a note."""
    return any(
        _END in cell or ("\n" in cell and cell.count(delimiter) >= max(len(cells) - 1, 1))
        for cell in cells
    )


def _holds_data(line: Line) -> bool:
    """Whether a line is neither blank nor a comment."""
    if not any(line.cells):
        return False
    first = line.cells[0]
    return not (first.startswith("# ") or (first.startswith("#") and not any(line.cells[1:])))


def _grid(name: str, lines: Iterable[Line], delimiter: str = "") -> Grid:
    """The grid of these lines, which must be within the limits."""
    data: list[Line] = []
    comments: list[Line] = []
    for line in filter(lambda line: any(line.cells), lines):
        if len(data) >= MAX_ROWS or any(line.cells[MAX_COLUMNS:]):
            raise _too_large(name)
        (data if _holds_data(line) else comments).append(
            Line(line.number, line.cells[:MAX_COLUMNS])
        )
    return Grid(name, data, delimiter, "line" if delimiter else "row", tuple(comments))


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is over the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
        f"{MAX_CELLS:,} cells. Check that it is the right file."
    )
