"""Tables with named columns, from a text file, a workbook, an R file or a data frame.

for row in read_table("catches.csv", required=["year", "area", "catch_t"]):
    year = row["year"].year()
    area = area_number(scenario, row["area"])
    tonnes = row["catch_t"].number(NOT_NEGATIVE)
"""

import difflib
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import pandas as pd

from kpfm_jax.core.arguments import wrong_type
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import open_account
from kpfm_jax.core.safe_files import unguard_text
from kpfm_jax.files.tabular.account import NOT_KEPT, TableAccount
from kpfm_jax.files.tabular.cells import Cell, Unreadable, as_text, key
from kpfm_jax.files.tabular.grid import (
    Grid,
    Line,
    find_header,
    frame_grid,
    read_grid,
    under_row_names,
)
from kpfm_jax.files.tabular.mapping import MappedTable, TableSource, as_list, table_source
from kpfm_jax.files.tabular.numerals import Notation, readings

COMMENT = "starts with #, so taken for a comment"
NOTE_COLUMNS = ("note", "comment", "remark", "source", "reference", "#")
# Of those, a name such as `reference_year` may well be data, and is reported as unused.
_ONLY_NOTES = re.compile(r"(note|comment|remark|#).*|(source|reference)s?")
# What R and pandas call a first column of row numbers once they have read it back.
_ROW_NUMBERS = re.compile(r"|x|\.*1|unnamed:0")
_AREA_HEADER = re.compile(r"(v|x|area|ssmu)[0-9]+")
# Labels such as 48.1 look like numbers, but say nothing of the file's decimal mark.
_LABEL_COLUMNS = ("subarea", "series", "name", "scenario")
_MAY_BE_JOINED = ("series",)

Spellings = Sequence[Mapping[str, re.Pattern[str]]]


@dataclass(frozen=True)
class Table:
    """A table's columns. Iterate over it for its rows; `"cv" in table` tests for a column."""

    grid: Grid
    header: Line
    positions: dict[str, tuple[int, ...]]  # by the `key` of our name for each column
    others: list[str]  # the headers that were not asked for, notes aside
    lines: list[Line]
    notation: Notation
    mapping: MappedTable
    constants: dict[str, Cell]
    amounts: Collection[str]
    account: TableAccount

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.grid.name

    def error(self, problem: object) -> InputError:
        """An error about the header, for the caller to raise."""
        where = self.grid.place(self.header) if self.header.number else self.name
        return InputError(f"{where}: {problem}")

    def title(self, column: str) -> str:
        """The file's own header for one of our columns."""
        return " + ".join(self.header.cells[index] for index in self.positions[key(column)])

    def __contains__(self, column: str) -> bool:
        return key(column) in self.positions or key(column) in self.constants

    def __len__(self) -> int:
        return len(self.lines)

    def __iter__(self) -> Iterator["Row"]:
        named = [index for index, title in enumerate(self.header.cells) if title] or [0]
        for line in self.lines:
            where, fault = self.grid.place(line), self._fault(line, named[0], named[-1])
            yield Row(self, line, where, fault and f"{where}{fault}")

    def _fault(self, line: Line, first: int, last: int) -> str:
        """Why a line's cells cannot be matched to the columns, if they cannot."""
        names, cells = self.header.cells, line.cells
        if self.grid.delimiter and len(cells) <= last:
            return (
                f", column {next(filter(None, names[len(cells) :]))}: the row stops short, after "
                f"{len(cells)} of {last + 1} cells. Complete it, with NA for a blank cell."
            )
        for index in range(first, len(cells)):
            if cells[index] and not (index < len(names) and names[index]):
                cause = "a comma inside a number"
                cause = "a space in unquoted text" if self.grid.delimiter == " " else cause
                return (
                    f", column {index + 1}: {cells[index][:60]!r} is under no header. Name the "
                    f"column, or look for a shifted cell or {cause}. From R, write with "
                    "row.names = FALSE."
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
    line: Line
    where: str
    fault: str

    def __getitem__(self, column: str) -> Cell:
        table, name = self.table, key(column)
        if name not in table.positions:
            cell = table.constants.get(name) or Cell("", f"{self.where}, column {column}")
        elif len(table.positions[name]) == 1:
            cell = self.at(table.positions[name][0], name in table.amounts)
        else:
            parts = [self.at(index) for index in table.positions[name]]
            text = " / ".join("NA" if part.blank else part.text() for part in parts)
            blank = all(part.blank for part in parts)
            cell = Cell("" if blank else text, f"{self.where}, columns {table.title(column)}")
        offset = table.mapping.year_offset
        return replace(cell, offset=offset) if offset and name == "year" else cell

    def at(self, index: int, is_amount: bool = False) -> Cell:
        """The cell in a position, from 0."""
        table, (number, cells) = self.table, self.line
        raw = cells[index] if index < len(cells) else ""
        merged = table.grid.merged.get((number, index))
        # A label holds for all the rows that it is merged over. An amount may be their total.
        if merged == "across" or (merged and is_amount):
            raw = Unreadable("this cell is merged with others. Unmerge them, and fill in each.")
        where = f"{self.where}, column {table.header.cells[index]}"
        return Cell(
            raw, where, table.notation, self.fault, partial(table.account.mark, number, index)
        )

    def extras(self) -> dict[str, str]:
        """The text under each header that was not asked for. Looking at it is not using it."""
        pairs = zip(self.table.header.cells, self.line.cells, strict=False)
        return {title: text for title, text in pairs if title in self.table.others}

    def leave_out(self, reason: str) -> None:
        """Say why this row is not used."""
        self.table.account.row_reasons[self.line.number] = reason

    def pass_over(self, columns: Iterable[str], reason: str) -> None:
        """Say why its cells in these columns are not used. Mere labels have the reason ""."""
        for column in columns:
            for index in self.table.positions.get(key(column), ()):
                self.table.account.cell_reasons[self.line.number, index] = reason

    def error(self, problem: object) -> InputError:
        """An error about this row, for the caller to raise."""
        return InputError(f"{self.where}: {problem}")


def read_table(
    source: TableSource,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    others: Literal["refuse", "report", "areas"] = "refuse",
    name: str = "the table",
    alternatives: Sequence[Collection[str]] = (),
    spellings: Spellings = (),
    amounts: Collection[str] = (),
) -> Table:
    """Read a table whose header has the `required` columns, in any order and letter case.

    Columns of notes are always allowed. Other columns are refused; or reported as unused, unless
    they look like a misspelling; or are areas (see `labels.area_columns`). A mapping of one of
    some `alternatives` displaces them all. The first of the `spellings` that fits gives other
    headers for some columns, if none has its own. `amounts` may not be merged cells. `name` stands
    for a data frame in messages. The table may have no rows.
    """
    given = table_source(source)
    if not isinstance(given, os.PathLike | pd.DataFrame | MappedTable):
        raise wrong_type(name.capitalize(), given, "a file, a data frame or a MappedTable")
    mapping = given if isinstance(given, MappedTable) else MappedTable(given)  # type: ignore[arg-type]
    in_memory = isinstance(mapping.file, pd.DataFrame)
    name = name if in_memory else str(mapping.file)
    ours = [*required, *optional]
    theirs, constants = _translation(mapping, ours, alternatives, others == "areas", name)
    sought = {key(title) for title in (*mapping.keep, *(t for ts in theirs.values() for t in ts))}

    def score(cells: list[str]) -> int:
        keys = set(map(key, cells))
        areas = sum(bool(_AREA_HEADER.fullmatch(one)) for one in keys) if others == "areas" else 0
        return len(sought & keys) + min(areas, 2)

    if isinstance(mapping.file, pd.DataFrame):
        grid, start = frame_grid(mapping.file, name), 0
    else:
        grid = read_grid(mapping.file, score, spaces=True)
        start = find_header(grid.lines, score)[1]
    lines = grid.lines[start + 1 :]
    header = under_row_names(grid, grid.lines[start], lines)

    found: dict[str, list[int]] = {}
    titles = [unguard_text(title) for title in header.cells]
    for index, title in enumerate(titles):
        found.setdefault(key(title), []).append(index)
    stated = {key(our) for our in mapping.stated}
    theirs |= _other_spellings(spellings, stated | found.keys(), found.keys() - sought)
    present = {key(our): [key(t) for t in ts] for our, ts in theirs.items()}
    present = {our: keys for our, keys in present.items() if found.keys() >= set(keys)}
    positions = {our: tuple(found[k][0] for k in keys) for our, keys in present.items()}
    taken = {*(k for keys in present.values() for k in keys), *map(key, mapping.keep)}

    # A colony may well be named "# 3", so a comment that is shaped like a row is accounted for.
    comments = [
        c for c in grid.comments if c.number > header.number and sum(map(bool, c.cells)) > 2
    ]
    account = TableAccount(grid, header, sorted([*lines, *comments]))
    account.row_reasons |= {line.number: COMMENT for line in comments}
    extra = [our for our in mapping.stated if key(our) not in map(key, ours)]
    for index, title in enumerate(titles):
        column = key(title)
        if column in taken:
            continue
        if _ONLY_NOTES.fullmatch(column) or (index == 0 and _numbers_rows(title, lines, others)):
            account.column_reasons[index] = ""
        elif column in stated or column in map(key, ours):
            account.column_reasons[index] = "`columns` or `constants` takes its place"
        else:
            takes = ", ".join([*ours, *["areas"] * (others == "areas")])
            account.column_reasons[index] = f"this table takes {takes}"
            if column and not column.startswith(NOTE_COLUMNS):
                extra.append(title)
                positions.setdefault(column, (index,))

    read = [*present, *(map(key, extra) if others == "areas" else ())]
    numeric = [positions[c][0] for c in read if c in positions and c not in _LABEL_COLUMNS]
    cells = (line.cells[index] for line in lines for index in numeric if index < len(line.cells))
    notation = Notation.of(cells, grid.delimiter)
    table = Table(
        grid, header, positions, extra, lines, notation, mapping, constants, amounts, account
    )
    for column in [*sorted(taken), *read]:
        if len(found.get(column, ())) > 1:
            raise table.error(
                f"there are two columns named {titles[found[column][1]]!r}. Keep one."
            )
    needed = [*(our for our in required if key(our) not in constants), *map(str, mapping.columns)]
    needed = [title for our in needed for title in theirs.get(key(our), [our])]
    _check_columns(table, [*dict.fromkeys([*needed, *map(str, mapping.keep)])], found)
    _check_others(table, ours, "report" if mapping.translates and others == "refuse" else others)
    open_account((grid.name, id(mapping.file) if in_memory else header.number), account)
    return _kept(table, {str(column): found[key(column)][0] for column in mapping.keep})


def _translation(
    mapping: MappedTable,
    ours: Sequence[str],
    alternatives: Sequence[Collection[str]],
    has_areas: bool,
    name: str,
) -> tuple[dict[str, list[str]], dict[str, Cell]]:
    """The file's headers for each of our columns, and the cells that stand in for the others."""
    mapped = {key(our): list(map(str, as_list(titles))) for our, titles in mapping.columns.items()}
    constants = {
        key(our): Cell.of(value, f"{name}, constant {our}")
        for our, value in mapping.constants.items()
    }
    for our in mapping.stated:
        if key(our) not in map(key, ours) and not has_areas:
            raise InputError(f"{name}: {unknown('column of this table', our, ours)}")
        if key(our) in mapped and key(our) in constants:
            raise InputError(f"{name}: {our} is in both `columns` and `constants`. Keep one.")
        if len(mapped.get(key(our), ())) > 1 and key(our) not in _MAY_BE_JOINED:
            raise InputError(f"{name}: only a series can be made of several columns, not {our}.")
    if mapping.year_offset and "year" not in ours:
        raise InputError(f"{name}: `year_offset` has no effect on a table with no years.")
    # What the user states displaces the file's own column of that name, and its alternatives.
    stated = {*mapped, *constants}
    displaced = {*stated, *(key(title) for titles in mapped.values() for title in titles)}
    for names in alternatives:
        if stated & set(map(key, names)):
            displaced |= set(map(key, names))
    return {key(our): [our] for our in ours if key(our) not in displaced} | mapped, constants


def _other_spellings(
    spellings: Spellings, present: Collection[str], spare: Collection[str]
) -> dict[str, list[str]]:
    if any(key(our) in present for each in spellings for our in each):
        return {}
    for each in spellings:
        matches = {key(our): sorted(filter(form.fullmatch, spare)) for our, form in each.items()}
        if all(matches.values()):
            return {our: titles[:1] for our, titles in matches.items()}
    return {}


def _numbers_rows(title: str, lines: list[Line], others: str) -> bool:
    """Whether a first column only numbers the rows."""
    if not _ROW_NUMBERS.fullmatch(key(title)) or (others == "areas" and title == "1"):
        return False
    return all(line.cells[0].isdigit() or not line.cells[0] for line in lines)


def _check_columns(table: Table, needed: Sequence[str], found: Collection[str]) -> None:
    missing = [column for column in needed if key(column) not in found]
    if missing:
        titles = ", ".join(cell[:30] for cell in table.header.cells[:20] if cell)
        raise table.error(
            f"there is no column {' or '.join(map(repr, missing))}. The header must name "
            f"{', '.join(needed)}; it has: {titles}. Rename them, or map them with `columns`."
        )


def _check_others(table: Table, ours: Sequence[str], others: str) -> None:
    absent = [column for column in ours if column not in table]
    for title in table.others:
        if others == "refuse":
            problem = unknown("column", title[:60], ours)
            raise table.error(f"{problem} A column of notes must have a name starting with 'note'.")
        close = difflib.get_close_matches(title.lower(), absent, n=1, cutoff=0.8)
        if close and others == "report":
            raise table.error(
                f"the column {title!r} looks like {close[0]!r}. Rename it to that, or to "
                f"'note {title}' to have it ignored."
            )


def _label(cell: Cell) -> str:
    """A cell's text for comparing with `keep`, under which 3.0 is 3."""
    if cell.blank:
        return ""
    text = cell.text()
    return as_text(min(readings(text).values())) if readings(text) else text.casefold()


def _kept(table: Table, positions: dict[str, int]) -> Table:
    """The table with only the rows that its `keep` asks for."""
    rows = list(table) if positions else []
    for column, given in table.mapping.keep.items():
        labels = [_label(row.at(positions[str(column)])) for row in rows]
        wanted = {_label(Cell.of(value)) for value in as_list(given)}
        for label in sorted(wanted - set(labels)):
            problem = unknown(f"value of {column} in `keep`", label, sorted(set(labels))[:30])
            raise InputError(f"{table.name}: {problem}")
        for row, label in zip(rows, labels, strict=True):
            if label not in wanted:
                row.leave_out(NOT_KEPT)
    left_out = table.account.row_reasons
    return replace(table, lines=[line for line in table.lines if line.number not in left_out])
