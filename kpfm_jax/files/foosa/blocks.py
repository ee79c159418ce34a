"""A Foosa file cut into its blocks, whose cells are found by header and not by position."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.foosa.layout import BLOCKS, MONITORING, SETUP_COLUMNS, THRESHOLD, Column
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.grid import Grid, Line, find_header, read_grid
from kpfm_jax.files.tabular.numerals import Notation, readings
from kpfm_jax.files.tabular.tables import NOTE_COLUMNS

_TITLES = {key(title): title for title in BLOCKS} | {
    "thresholddensity": THRESHOLD,
    "penguins": "PENGS",
}
_SPELLINGS = {
    "envanomaly": "envanomoly",
    "area": "aream2",
    "aream²": "aream2",
    "historicalcatch": "historicalcatchg",
}


@dataclass(frozen=True)
class BlockRow:
    """One line of values. Its first cells label it; `record[column]` is any other cell."""

    block: "Block"
    line: Line
    positions: dict[Column, int]
    fault: str

    @property
    def where(self) -> str:
        """The file, block and line, for a message."""
        return self.block.place(self.line)

    def at(self, index: int, title: str = "") -> Cell:
        """The cell in a position, from 0."""
        raw = self.line.cells[index] if index < len(self.line.cells) else ""
        where = f"{self.where}, column {index + 1}" + (f" ({title})" if title else "")
        return Cell(raw, where, self.block.notation, self.fault)

    def __getitem__(self, column: Column | str) -> Cell:
        column = Column(column) if isinstance(column, str) else column
        return self.at(self.positions[column], _describe(column))


@dataclass(frozen=True)
class Block:
    """The lines under one title."""

    grid: Grid
    title: str
    title_line: Line
    lines: list[Line]
    notation: Notation

    def place(self, line: Line) -> str:
        """Where one of its lines is, for a message."""
        return f"{self.grid.name}, block {self.title}, {self.grid.unit} {line.number}"

    def notes(self) -> dict[str, Cell]:
        """The `name=value` cells beside the title, by the `key` of each name."""
        pairs = [cell.partition("=") for cell in self.title_line.cells[1:] if "=" in cell]
        where = self.place(self.title_line)
        return {key(name): Cell(value.strip(), f"{where}, note {name}") for name, _, value in pairs}

    def records(
        self,
        columns: Sequence[Column | str],
        count: int | None,
        labels: int = 0,
        aliases: Mapping[str, str] | None = None,
    ) -> list[BlockRow]:
        """The `count` lines of values, which have `labels` cells before their `columns`.

        `aliases` gives, by `key`, other headers that may stand for a column's own.
        """
        wanted = [Column(column) if isinstance(column, str) else column for column in columns]
        headers = 2 if any(column.season for column in wanted) else 1
        lines = self.lines[headers:]
        if not lines or (count is not None and len(lines) != count):
            last = (self.lines or [self.title_line])[-1]
            expected = "some" if count is None else f"{count}, to agree with SETUP"
            raise InputError(
                f"{self.place(last)}: the block ends here with {len(lines)} rows of values under "
                f"its header, and needs {expected}. Restore or remove rows, or correct SETUP; "
                "the file may have been cut short."
            )
        positions = self._positions(wanted, headers, labels, {**_SPELLINGS, **(aliases or {})})
        return [BlockRow(self, line, positions, self._fault(line, positions)) for line in lines]

    def _positions(
        self, wanted: list[Column], headers: int, labels: int, aliases: dict[str, str]
    ) -> dict[Column, int]:
        known = {key(column.title) for column in wanted}
        names = [key(cell) for cell in self.lines[0].cells]
        if labels and names[0] in known:  # An editor has trimmed the header's leading tabs.
            names = [""] * labels + names
        seasons = self.lines[1].cells if headers == 2 else []
        found: dict[tuple[str, float | None], list[int]] = {}
        for index, name in list(enumerate(names))[labels:]:
            under = readings(seasons[index]) if index < len(seasons) else {}
            title = name if name in known else aliases.get(name, name)
            found.setdefault((title, min(under.values(), default=None)), []).append(index)
        positions = {}
        for column in wanted:
            matches = found.get((key(column.title), column.season), [])
            if len(matches) != 1:
                raise InputError(
                    f"{self.place(self.lines[0])}: the header needs one column for "
                    f"{_describe(column)}, and has {len(matches)}. Correct the header, or SETUP."
                )
            positions[column] = matches[0]
        spare = [
            repr(title)
            for index, title in enumerate(self.lines[0].cells)
            if index >= labels
            and title
            and not key(title).startswith(NOTE_COLUMNS)
            and len(names) == len(self.lines[0].cells)
            and index not in positions.values()
            and not all(
                Cell("".join(ln.cells[index : index + 1])).blank for ln in self.lines[headers:]
            )
        ]
        if spare:
            notify(
                f"{self.place(self.lines[0])}: the block has no place for {listed(spare)}, so "
                f"{'they are' if spare[1:] else 'it is'} not used."
            )
        return positions

    def _fault(self, line: Line, positions: dict[Column, int]) -> str:
        """Why a line's cells cannot be matched to the columns, if they cannot."""
        width = max(positions.values()) + 1
        if self.grid.delimiter and len(line.cells) < width:
            index, column = min((i, c) for c, i in positions.items() if i >= len(line.cells))
            return (
                f"{self.place(line)}, column {index + 1} ({_describe(column)}): the row stops "
                f"short, after {len(line.cells)} of {width} cells. Complete it, with NA in "
                "unused cells."
            )
        for index, cell in enumerate(line.cells[width : width + 1], start=width):
            if readings(cell) or cell.upper() == "NA":
                return (
                    f"{self.place(line)}, column {index + 1}: {cell!r} lies beyond the block's "
                    f"{width} columns. Look for an extra cell or a comma inside a number, or "
                    "correct SETUP."
                )
        return ""


def _describe(column: Column) -> str:
    return column.title + (f", season {column.season}" if column.season else "")


def _setup_score(cells: list[str]) -> int:
    return len({key(title) for title in SETUP_COLUMNS} & {key(cell) for cell in cells})


def read_blocks(path: Path, findings: Findings) -> dict[str, Block]:
    """The blocks of a Foosa file by their usual titles, noting any that are absent."""
    grid = read_grid(path, _setup_score)
    if not find_header(grid.lines, _setup_score)[0]:
        raise InputError(
            f"{grid.name} is not a Foosa file: it does not start with a SETUP block, with columns "
            f"{', '.join(SETUP_COLUMNS[:3])} and so on between tabs, commas or semicolons. "
            "For a scenario folder, name the folder."
        )
    lines = _without_margin(grid.lines)
    notation = Notation.of((cell for line in lines for cell in line.cells), grid.delimiter)
    blocks: dict[str, Block] = {}
    current = None
    for line in lines:
        title = _TITLES.get(key(line.cells[0]))
        # A header may start with Seals, and a row of values with an area named like a block.
        is_header = current is not None and not current.lines and any(line.cells[1:])
        if title and not is_header and not any(readings(cell) for cell in line.cells[1:2]):
            if title in blocks:
                raise InputError(f"{grid.place(line)}: this is a second {title} block. Keep one.")
            current = blocks[title] = Block(grid, title, line, [], notation)
        elif current:
            current.lines.append(_rejoined(line) if current.title == MONITORING else line)
    absent = [title for title in BLOCKS if title not in blocks]
    if absent:
        end = f"{(current or grid).place(lines[-1])}, column {len(lines[-1].cells)}"
        findings.add(
            f"{end}: the file ends here, with no block {', '.join(absent)}. It may have been cut "
            "short, or a title misspelled."
        )
    return blocks


def _without_margin(lines: list[Line]) -> list[Line]:
    """The lines without the empty columns to the left of the SETUP block."""
    start = find_header(lines, _setup_score)[1]
    margin = next(index for index, cell in enumerate(lines[start].cells) if cell)
    if any(any(line.cells[:margin]) for line in lines[start:]):
        return lines
    return [Line(line.number, line.cells[margin:] or [""]) for line in lines]


def _rejoined(line: Line) -> Line:
    """Mend an unquoted runif(n=100,min=5,max=45) that the file's delimiter has split."""
    cells: list[str] = []
    for cell in line.cells:
        if cells and cells[-1].count("(") > cells[-1].count(")"):
            cells[-1] += f",{cell}"
        else:
            cells.append(cell)
    return Line(line.number, cells) if cells[-1].count("(") <= cells[-1].count(")") else line
