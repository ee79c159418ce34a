"""Tables with named columns, from a text file, a workbook or a data frame.

for row in read_table("catches.csv", required=["year", "area", "catch_t"]):
    year = row["year"].year()
    area = area_number(scenario, row["area"])
    tonnes = row["catch_t"].number(NOT_NEGATIVE)
"""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import pandas as pd

from kpfm_jax.errors import InputError, unknown
from kpfm_jax.inputs.cells import Cell, as_text, key
from kpfm_jax.inputs.grid import Grid, Line, find_header, read_grid
from kpfm_jax.inputs.numerals import Notation
from kpfm_jax.storage.files import unguard_text

TableSource: TypeAlias = str | Path | pd.DataFrame

_NOTE_COLUMNS = ("note", "comment", "remark", "source", "reference", "#")
# Labels such as 48.1 look like numbers, but say nothing of the file's decimal mark.
_LABEL_COLUMNS = ("subarea", "series", "name", "scenario")


@dataclass(frozen=True)
class Table:
    """A table's columns. Iterate over it for its rows; `"cv" in table` tests for a column."""

    grid: Grid
    header: Line
    positions: dict[str, int]  # by the `key` of each column's name
    others: list[str]  # the headers that were not asked for, notes aside
    lines: list[Line]
    notation: Notation

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.grid.name

    def error(self, problem: object) -> InputError:
        """An error about the header, for the caller to raise."""
        where = self.grid.place(self.header) if self.header.number else self.name
        return InputError(f"{where}: {problem}")

    def __contains__(self, column: str) -> bool:
        return key(column) in self.positions

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator["Row"]:
        for line in self.lines:
            where, fault = self.grid.place(line), self._fault(line)
            yield Row(self, line.cells, where, fault and f"{where}{fault}")

    def _fault(self, line: Line) -> str:
        """Why a line's cells cannot be matched to the columns, if they cannot."""
        names, cells = self.header.cells, line.cells
        first, last = min(self.positions.values()), max(self.positions.values())
        if self.grid.delimiter and len(cells) <= last:
            return (
                f", column {next(filter(None, names[len(cells) :]))}: the row stops short, after "
                f"{len(cells)} of {last + 1} cells. Complete it, with NA for a blank cell."
            )
        for index in range(first, len(cells)):
            if cells[index] and not (index < len(names) and names[index]):
                return (
                    f", column {index + 1}: {cells[index][:60]!r} is under no header. Name the "
                    "column, or look for a shifted cell or a comma inside a number."
                )
        if self.grid.delimiter == "," and len(cells) > len(names):
            return (
                f": the row has {len(cells)} cells and the header {len(names)}. Look for a comma "
                "inside a number or a name."
            )
        return ""


@dataclass(frozen=True)
class Row:
    """One row. `row["year"]` is a `Cell`, which is blank if the table has no such column."""

    table: Table
    cells: list[str]
    where: str
    fault: str

    def __getitem__(self, column: str) -> Cell:
        index = self.table.positions.get(key(column))
        if index is None:
            return Cell("", f"{self.where}, column {column}")
        raw = self.cells[index] if index < len(self.cells) else ""
        where = f"{self.where}, column {self.table.header.cells[index]}"
        return Cell(raw, where, self.table.notation, self.fault)

    def error(self, problem: object) -> InputError:
        """An error about this row, for the caller to raise."""
        return InputError(f"{self.where}: {problem}")


def read_table(
    source: TableSource,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    others: Literal["refuse", "ignore", "keep"] = "refuse",
    name: str = "the table",
) -> Table:
    """Read a table whose header has the `required` columns, in any order and letter case.

    Columns of notes are always allowed. Other columns are refused; or ignored, unless they look
    like a misspelling; or kept, for the caller to interpret (see `labels.area_columns`). `name`
    stands for a data frame in messages. The table may have no rows.
    """
    wanted = {key(column): column for column in (*required, *optional)}

    def score(cells: list[str]) -> int:
        return len(wanted.keys() & {key(cell) for cell in cells})

    if isinstance(source, pd.DataFrame):
        grid, start = _frame_grid(source, name), 0
    else:
        grid = read_grid(source, score)
        start = find_header(grid.lines, score)[1]
    header, lines = grid.lines[start], grid.lines[start + 1 :]

    positions: dict[str, int] = {}
    extra, repeated = [], []
    for index, title in enumerate(map(unguard_text, header.cells)):
        column = key(title)
        if column and column not in wanted and not column.startswith(_NOTE_COLUMNS):
            extra.append(title)
        if column in positions and (column in wanted or (others == "keep" and title in extra)):
            repeated.append(title)
        if column:
            positions.setdefault(column, index)
    read = [*wanted, *(map(key, extra) if others == "keep" else ())]
    numeric = [positions[c] for c in read if c in positions and c not in _LABEL_COLUMNS]
    cells = (line.cells[index] for line in lines for index in numeric if index < len(line.cells))
    table = Table(grid, header, positions, extra, lines, Notation.of(cells, grid.delimiter))

    if repeated:
        raise table.error(f"there are two columns named {repeated[0]!r}. Keep one.")
    _check_columns(table, required, optional, others)
    return table


def _frame_grid(frame: pd.DataFrame, name: str) -> Grid:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    rows = [frame.columns, *frame.itertuples(index=False)]
    lines = [Line(number, [as_text(value) for value in row]) for number, row in enumerate(rows)]
    return Grid(name, lines, unit="row")


def _check_columns(
    table: Table, required: Sequence[str], optional: Sequence[str], others: str
) -> None:
    missing = [column for column in required if column not in table]
    if missing:
        found = ", ".join(cell[:30] for cell in table.header.cells[:20] if cell)
        raise table.error(
            f"there is no column {' or '.join(map(repr, missing))}. The header must name "
            f"{', '.join(required)}; it has: {found}."
        )
    absent = [column for column in optional if column not in table]
    for title in table.others:
        if others == "refuse":
            problem = unknown("column", title[:60], [*required, *optional])
            raise table.error(f"{problem} A column of notes must have a name starting with 'note'.")
        close = difflib.get_close_matches(title.lower(), absent, n=1, cutoff=0.8)
        if close and others == "ignore":
            raise table.error(
                f"the column {title!r} looks like {close[0]!r}. Rename it to that, or to "
                f"'note {title}' to have it ignored."
            )
