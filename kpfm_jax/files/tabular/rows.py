"""A table that has been read, and its rows, whose cells go by our names for the columns."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.tabular.account import TableAccount
from kpfm_jax.files.tabular.cells import Cell, Unreadable, key
from kpfm_jax.files.tabular.dates import DateNotation
from kpfm_jax.files.tabular.grid import Grid, Line
from kpfm_jax.files.tabular.layouts import POSITION, Wide
from kpfm_jax.files.tabular.mapping import MappedTable
from kpfm_jax.files.tabular.numerals import Notation


class Entry(NamedTuple):
    """What makes one row: a line, or one of the values in a line of a wide table."""

    line: Line
    wide_column: int | None = None
    ssmu: int | None = None  # that of its latitude and longitude


@dataclass(frozen=True)
class Table:
    """A table's columns. Iterate over it for its rows; `"cv" in table` tests for a column."""

    grid: Grid
    header: Line
    positions: dict[str, tuple[int, ...]]  # by the `key` of our name for each column
    others: list[str]  # the headers that were not asked for, notes aside
    entries: list[Entry]
    notation: Notation
    mapping: MappedTable  # as the user gave it
    constants: dict[str, Cell]
    amounts: Collection[str]
    account: TableAccount
    wide: Wide | None = None
    by_position: bool = False  # whether latitude and longitude stand in for `area`
    dates: DateNotation = field(default_factory=DateNotation)  # of the column of years
    from_dates: str = ""  # "month" or "season", if dates in that column stand in for it
    advice: str = ""  # for a message about a missing column: the mappings that may supply it

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.grid.name

    def error(self, problem: object) -> InputError:
        """An error about the header, for the caller to raise."""
        where = self.grid.place(self.header) if self.header.number else self.name
        return InputError(f"{where}: {problem}")

    def title(self, column: str) -> str:
        """The file's own header for one of our columns; or our name, if it has none."""
        if key(column) not in self.positions:
            return column
        return " + ".join(self.header.cells[index] for index in self.positions[key(column)])

    def __contains__(self, column: str) -> bool:
        name = key(column)
        if self.wide and (
            name == self.wide.values or name in next(iter(self.wide.labels.values()))
        ):
            return True
        if name == "area" and self.by_position:
            return True
        return name in self.positions or name in self.constants or name == self.from_dates

    def __len__(self) -> int:
        return len(self.entries)

    def __iter__(self) -> Iterator["Row"]:
        named = [index for index, title in enumerate(self.header.cells) if title] or [0]
        checked, fault = None, ""
        for entry in self.entries:
            where = self.grid.place(entry.line)
            if entry.line is not checked:  # A wide line gives many rows.
                checked, fault = entry.line, self._fault(entry.line, named[0], named[-1])
            yield Row(self, entry, where, fault and f"{where}{fault}")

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
    entry: Entry
    where: str
    fault: str

    @property
    def line(self) -> Line:
        """The line that it is from, which the other rows of a wide line share."""
        return self.entry.line

    def __getitem__(self, column: str) -> Cell:
        table, name = self.table, key(column)
        positions = self._positions(name)
        if not positions:
            cell = self._implied(name) or Cell("", f"{self.where}, column {column}")
        elif len(positions) == 1:
            cell = self.at(positions[0], name in table.amounts)
        else:
            parts = [self.at(index) for index in positions]
            text = " / ".join("NA" if part.blank else part.text() for part in parts)
            blank = all(part.blank for part in parts)
            cell = Cell("" if blank else text, f"{self.where}, columns {table.title(column)}")
        if name == "season" and positions and cell.is_date:
            raise cell.error(
                "a date gives the year as well as the season. Map this column as the year, with "
                f'columns = {{ year = "{table.title(column)}" }}.'
            )
        offset = table.mapping.year_offset
        return replace(cell, offset=offset) if offset and name == "year" else cell

    def _positions(self, name: str) -> tuple[int, ...]:
        wide, wide_column = self.table.wide, self.entry.wide_column
        if wide and wide_column is not None and name == wide.values:
            return (wide_column,)
        return self.table.positions.get(name, ())

    def _implied(self, name: str) -> Cell | None:
        """The cell that a header, a position, a date or a constant gives in place of a column."""
        table, (_, wide_column, ssmu) = self.table, self.entry
        if table.wide and wide_column is not None and name in table.wide.labels[wide_column]:
            return table.wide.labels[wide_column][name]
        if name == "area" and ssmu is not None:
            return Cell(str(ssmu), f"{self.where}, the SSMU at its position")
        if name == table.from_dates and (when := self["year"]).is_date:
            # Which season a date is in depends on the model, so `labels.season_number` decides.
            return Cell(str(when.date().month), when.where) if name == "month" else when
        return table.constants.get(name)

    def at(self, index: int, is_amount: bool = False) -> Cell:
        """The cell in a position, from 0."""
        table, (number, cells) = self.table, self.line
        raw = cells[index] if index < len(cells) else ""
        merged = table.grid.merged.get((number, index))
        # A label holds for all the rows that it is merged over. An amount may be their total.
        if merged == "across" or (merged and is_amount):
            raw = Unreadable("this cell is merged with others. Unmerge them, and fill in each.")
        where = f"{self.where}, column {table.header.cells[index]}"
        on_read = partial(table.account.mark, number, index)
        return Cell(raw, where, table.notation, self.fault, on_read, dates=table.dates)

    def extras(self) -> dict[str, str]:
        """What may tell rows of one time and area apart. Looking at it is not using it.

        That is the text under each header that was not asked for, and any date or position.
        """
        pairs = zip(self.table.header.cells, self.line.cells, strict=False)
        extras = {title: text for title, text in pairs if title in self.table.others}
        finer = list(POSITION) if self.entry.ssmu is not None else []
        if self["year"].is_date:
            finer.append("year")
        return extras | {self.table.title(column): self[column].raw for column in finer}

    def leave_out(self, reason: str) -> None:
        """Say why this row is not used."""
        account, number = self.table.account, self.line.number
        if self.entry.wide_column is None:
            account.row_reasons[number] = reason
            return
        account.value_reasons[number, self.entry.wide_column] = reason
        # The line's labels are not worth naming as well.
        for name in self.table.positions.keys() - set(map(key, self.table.others)):
            for index in self.table.positions[name]:
                account.mark(number, index)

    def pass_over(self, columns: Iterable[str], reason: str) -> None:
        """Say why its cells in these columns are not used. Mere labels have the reason ""."""
        for column in columns:
            for index in self._positions(key(column)):
                self.table.account.cell_reasons[self.line.number, index] = reason

    def error(self, problem: object) -> InputError:
        """An error about this row, for the caller to raise."""
        return InputError(f"{self.where}: {problem}")
