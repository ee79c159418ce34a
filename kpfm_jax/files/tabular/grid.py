"""A delimited text file, a workbook, an R file or a data frame as numbered lines of cells."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_CELLS, MAX_COLUMNS, MAX_LINES_ABOVE_HEADER, MAX_ROWS
from kpfm_jax.core.notices import listed, notify, open_account
from kpfm_jax.files.tabular.cells import Cell, as_text
from kpfm_jax.files.tabular.mapping import part_named
from kpfm_jax.files.tabular.r_data import R_SUFFIXES, RTable, read_r_tables
from kpfm_jax.files.tabular.text import ZIP_START, decode, read_bytes
from kpfm_jax.files.tabular.workbook import Merged, read_sheets

_DELIMITERS = (",", "\t", ";", "|")
_END = "\0"  # Never in decoded text; added as a last line to show up an unclosed quote.

HeaderScore = Callable[[list[str]], float]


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
    merged: Merged = field(default_factory=dict)
    quoted: frozenset[int] = frozenset()  # the numbers of the lines that start with a quote

    def place(self, line: Line) -> str:
        """Where a line is, for a message."""
        return f"{self.name}, {self.unit} {line.number}"


class PartAccount(NamedTuple):
    """Which of a workbook's sheets, or of an R file's tables, one reading took."""

    file: str
    kind: str
    parts: tuple[str, ...]
    taken: str

    def unused(self, readings: Sequence["PartAccount"]) -> Iterator[str]:
        """Name the parts that none of these readings of the file took."""
        taken = dict.fromkeys(reading.taken for reading in readings)
        if others := [repr(part) for part in self.parts if part not in taken]:
            yield (
                f"{self.file}: only the {self.kind} {listed(map(repr, taken))} is used, whose "
                f"header fits best; not {listed(others)}."
            )


def read_grid(
    path: str | Path, score: HeaderScore, spaces: bool = False, sheet: str | int | None = None
) -> Grid:
    """Read a file with the delimiter, or from the sheet, that gives the best-scoring header.

    If `spaces` is set, they are tried as a delimiter too. `sheet` chooses a workbook's sheet, or
    a table of an R file.
    """
    name, content = str(path), read_bytes(path)
    if content.startswith(ZIP_START):
        sheets = {
            title: replace(_grid(f"{name}, sheet {title}", _numbered(rows, 1)), merged=merged)
            for title, (rows, merged) in read_sheets(content, name, sheet).items()
        }
        scores = {title: find_header(g.lines, score)[0] for title, g in sheets.items() if g.lines}
        grid = sheets[_best_part(scores, name, "sheet")] if scores else Grid(name, [])
    elif Path(path).suffix.lower() in R_SUFFIXES:
        grid = _r_grid(read_r_tables(content, name), name, score, sheet)
    elif sheet is not None:
        raise InputError(f"{name} is not a workbook or an R file, so it has no `sheet`. Remove it.")
    else:
        grid = _best_delimiter(decode(content, name), name, score, spaces)
    if not grid.lines:
        raise InputError(f"{name} is empty. Check that it was saved.")
    return grid


def _r_grid(
    tables: dict[str, RTable], name: str, score: HeaderScore, chosen: str | int | None
) -> Grid:
    """The table is chosen by its header alone, so that the others are never expanded."""
    if chosen is None:
        scores = {
            title: score([column.name for column in table.columns])
            for title, table in tables.items()
        }
        title = _best_part(scores, name, "table")
    else:
        title = part_named(chosen, list(tables), name, "table")
    frame, row_names = tables[title].frame(), tables[title].row_names
    if row_names:
        # As write.csv has it, they are under no header, unless theirs is one that is looked for.
        header = row_names.name if score([row_names.name]) else ""
        frame.insert(0, header, tables[title].values(row_names), allow_duplicates=True)
    return frame_grid(frame, f"{name}, table {title}" if title else name)


def frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    """A data frame's header as line 0, and then its rows. An index counts if it has a name."""
    if len(frame) > MAX_ROWS or frame.shape[1] > MAX_COLUMNS or frame.size > MAX_CELLS:
        raise _too_large(name)
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = (list(map(as_text, row)) for row in (frame.columns, *frame.itertuples(index=False)))
    header, *lines = _numbered(rows, 0)
    filled = [line for line in lines if not all(Cell(text).blank for text in line.cells)]
    return Grid(name, [header, *filled], unit="row")


def under_row_names(grid: Grid, header: Line, lines: list[Line]) -> Line:
    """The header, moved over by one cell if R's write.table has put a name before each row."""
    one_longer = all(len(line.cells) == len(header.cells) + 1 for line in lines)
    distinct = len({line.cells[0] for line in lines}) == len(lines)
    if not (grid.delimiter and one_longer and distinct and any(ln.cells[-1] for ln in lines)):
        return header
    if not all(line.number in grid.quoted for line in lines):
        if grid.delimiter == ",":  # A decimal comma in every row would look the same.
            return header
        notify(
            f"{grid.name}: every row has one more cell than the header, so the first is taken "
            "for a row name, as R writes them."
        )
    return Line(header.number, ["", *header.cells])


def _numbered(rows: Iterable[list[str]], first: int) -> Iterator[Line]:
    return (Line(*row) for row in enumerate(rows, start=first))


def find_header(lines: Iterable[Line], score: HeaderScore) -> tuple[float, int]:
    """The best score among the first lines, and the index of the first line that has it."""
    scores = [score(line.cells) for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1)] or [0]
    return max(scores), scores.index(max(scores))


def _best_part(scores: dict[str, float], name: str, kind: str) -> str:
    """The title of the workbook's sheet, or of the R file's table, whose header scores best."""
    highest = max(scores.values())
    best = [title for title in scores if scores[title] == highest]
    if len(best) > 1 and highest:
        raise InputError(
            f"{name}: the {kind}s {listed(map(repr, best))} could each be the one to read. Choose "
            f'one with a mapping: file = "{Path(name).name}" and sheet = "{best[0]}".'
        )
    open_account(name, PartAccount(name, kind, tuple(scores), best[0]))
    return best[0]


def _best_delimiter(text: str, name: str, score: HeaderScore, spaces: bool) -> Grid:
    if text.count("\n") > MAX_ROWS or max(map(text.count, _DELIMITERS)) > MAX_CELLS:
        raise _too_large(name)

    def merit(delimiter: str) -> tuple[float, int]:
        start: list[Line] = []
        try:
            lines = filter(_holds_data, _split(text, delimiter, name))
            for line in islice(lines, MAX_LINES_ABOVE_HEADER + 1):
                start.append(Line(line.number, line.cells[:MAX_COLUMNS]))
        except InputError:
            pass  # Reported below, if this turns out to be the file's delimiter.
        return find_header(start, score)[0], sum(len(line.cells) for line in start)

    delimiter = max(_DELIMITERS, key=merit)
    # A title or a note may well hold the names of columns, so spaces are the last resort.
    if spaces and (delimiter not in text or merit(" ")[0] > max(merit(delimiter)[0], 1)):
        if text.count(" ") > 4 * MAX_CELLS:
            raise _too_large(name)
        delimiter, text = " ", "\n".join(line.strip() for line in text.split("\n"))
    quoted = frozenset(n for n, line in enumerate(text.split("\n"), 1) if line.startswith('"'))
    return replace(_grid(name, _split(text, delimiter, name), delimiter), quoted=quoted)


def _split(text: str, delimiter: str, name: str) -> Iterator[Line]:
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if delimiter == " " and cells[:1] == ["#"]:
                cells = [" ".join(cells)]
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
