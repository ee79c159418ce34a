"""Which cells of a table were used, so that all the others can be named.

A cell counts as used only once its value has been read. No reader has to remember to report what
it passed over: it only adds the reason, where it knows one.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Self

from kpfm_jax.core.notices import listed
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.grid import Grid, Line

NOT_KEPT = "left out by keep"  # the user's own choice, which needs no warning
MERGED = "repeat within a series and year, merged"
_NO_REASON = "nothing in this analysis depends on it"


class TableAccount:
    """One reading of one table. Rows go by their line's number, and columns by position."""

    def __init__(self, grid: Grid, header: Line, lines: list[Line]) -> None:
        self._grid, self._header, self._lines = grid, header, lines
        size = max((line.number for line in lines), default=0) + 1
        self._read: dict[int, bytearray] = defaultdict(lambda: bytearray(size))
        self.row_reasons: dict[int, str] = {}
        self.cell_reasons: dict[tuple[int, int], str] = {}
        # By line and column, the values of a wide table that are left out. Each stands for a row.
        self.value_reasons: dict[tuple[int, int], str] = {}
        self.column_reasons: dict[int, str] = {}  # "" for a column that holds no data

    def mark(self, line: int, column: int) -> None:
        """Note that a cell's value has been read."""
        self._read[column][line] = 1

    def left_out(self) -> Counter[str]:
        """How many rows are left out for each reason."""
        return Counter([*self.row_reasons.values(), *self.value_reasons.values()])

    def _used(self, line: int, column: int) -> bool:
        cell = line, column
        if line in self.row_reasons or cell in self.cell_reasons or cell in self.value_reasons:
            return False
        return column in self._read and self._read[column][line : line + 1] == b"\1"

    def unused(self, readings: Sequence[Self]) -> Iterator[str]:
        """Name the columns, rows and cells that none of these readings of the table used."""
        rows: dict[str, list[int]] = {}
        cells: dict[tuple[int, str], list[int]] = {}
        values: dict[str, list[str]] = {}
        in_use = set()
        for number, texts in self._lines:
            reasons = [reading.row_reasons.get(number) for reading in readings]
            if all(reasons):
                reason = next((reason for reason in reasons if reason != NOT_KEPT), NOT_KEPT)
                rows.setdefault(str(reason), []).append(number)
                continue
            for column, text in enumerate(texts):
                if any(reading._used(number, column) for reading in readings):
                    in_use.add(column)
                elif (number, column) in self.value_reasons:
                    place = f"{self._places([number])} under {self._title(column)}"
                    values.setdefault(self.value_reasons[number, column], []).append(place)
                elif not Cell(text).blank:
                    reason = self.column_reasons.get(column, _NO_REASON)
                    reason = self.cell_reasons.get((number, column), reason)
                    cells.setdefault((column, reason), []).append(number)

        name, whole = self._grid.name, defaultdict(list)
        for (column, reason), numbers in cells.items():
            if reason and column in in_use:
                where = self._places(numbers)
                yield f"{name}: the column {self._title(column)} is not used in {where}: {reason}."
            elif reason:
                whole[reason].append(self._title(column))
        for reason, titles in whole.items():
            which = f"columns {listed(titles, 40)} are" if titles[1:] else f"column {titles[0]} is"
            yield f"{name}: the {which} not used: {reason}."
        for reason, places in values.items():
            count = f"{len(places):,} values are" if places[1:] else "1 value is"
            if reason == MERGED:
                yield f"{name}: {listed(places, 4)}: {reason}."
            else:
                yield f"{name}: {count} not used ({listed(places, 4)}): {reason}."
        for reason, numbers in rows.items():
            if reason == MERGED:
                yield f"{name}: {self._places(numbers)}: {reason}."
            elif reason != NOT_KEPT:
                count = f"{len(numbers):,} rows are" if numbers[1:] else "1 row is"
                yield f"{name}: {count} not used ({self._places(numbers)}): {reason}."

    def _title(self, column: int) -> str:
        title = "".join(self._header.cells[column : column + 1])
        return repr(title[:60]) if title else f"{column + 1} (with no header)"

    def _places(self, numbers: list[int]) -> str:
        return f"{self._grid.unit}{'s' * (len(numbers) > 1)} {listed(numbers, 4)}"
