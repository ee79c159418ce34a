"""Tables with named columns, from a text file, a workbook, an R file or a data frame.

for row in read_table("catches.csv", required=["year", "area", "catch_t"]):
    year = row["year"].year()
    area = area_number(scenario, row["area"])
    tonnes = row["catch_t"].number(NOT_NEGATIVE)
"""

import difflib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from kpfm_jax.core.arguments import wrong_type
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.limits import MAX_ROWS
from kpfm_jax.core.notices import notify, open_account
from kpfm_jax.core.safe_files import unguard_text
from kpfm_jax.files.positions import COAST_M, nearest_ssmus, outlines_at_hand, position_in
from kpfm_jax.files.tabular.account import NOT_KEPT, TableAccount
from kpfm_jax.files.tabular.cells import Cell, as_text, key
from kpfm_jax.files.tabular.dates import DateNotation, date_readings
from kpfm_jax.files.tabular.grid import (
    Grid,
    Line,
    find_header,
    frame_grid,
    read_grid,
    under_row_names,
)
from kpfm_jax.files.tabular.layouts import (
    NOTE_COLUMNS,
    POSITION,
    Wanted,
    completed,
    layout_score,
    mapping_advice,
    wide_layout,
)
from kpfm_jax.files.tabular.mapping import MappedTable, TableSource, as_list, table_source
from kpfm_jax.files.tabular.numerals import Notation, readings
from kpfm_jax.files.tabular.rows import Entry
from kpfm_jax.files.tabular.rows import Row as Row
from kpfm_jax.files.tabular.rows import Table as Table
from kpfm_jax.files.tabular.text import read_bytes
from kpfm_jax.models.places import Area

COMMENT = "starts with #, so taken for a comment"
# Of the `NOTE_COLUMNS`, a name such as `reference_year` may be data, and is named as unused.
_ONLY_NOTES = re.compile(r"(note|comment|remark|#).*|(source|reference)s?")
# What R and pandas call a first column of row numbers once they have read it back.
_ROW_NUMBERS = re.compile(r"|x|\.*1|unnamed:0")
_AREA_HEADER = re.compile(r"(v|x|area|ssmu)[0-9]+")
# Labels such as 48.1 look like numbers, but say nothing of the file's decimal mark.
_LABEL_COLUMNS = ("subarea", "series", "name", "scenario")
_MAY_BE_JOINED = ("series",)

Spellings = Sequence[Mapping[str, re.Pattern[str]]]


def read_table(
    source: TableSource,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    others: Literal["refuse", "report", "areas"] = "refuse",
    name: str = "the table",
    alternatives: Sequence[Collection[str]] = (),
    spellings: Spellings = (),
    amounts: Sequence[str] = (),
    areas: Sequence[Area] = (),
) -> Table:
    """Read a table whose header has the `required` columns, in any order and letter case.

    Columns of notes are always allowed. Other columns are refused; or reported as unused, unless
    they look like a misspelling; or are areas (see `labels.area_columns`). A mapping of one of
    some `alternatives` displaces them all. The first of the `spellings` that fits gives other
    headers for some columns, if none has its own. `amounts` may not be merged cells, and the first
    is what a wide table's cells hold. Given a model's `areas`, `area` may be a latitude and
    longitude, or a wide table's headers. `name` stands for a data frame in messages. The table may
    have no rows.
    """
    source = table_source(source)
    if not isinstance(source, os.PathLike | pd.DataFrame | MappedTable):
        raise wrong_type(name.capitalize(), source, "a file, a data frame or a MappedTable")
    given = source if isinstance(source, MappedTable) else MappedTable(source)  # type: ignore[arg-type]
    in_memory = isinstance(given.file, pd.DataFrame)
    name = name if in_memory else str(given.file)
    ours = [*required, *optional]
    ssmus = {n: area.name for n, area in enumerate(areas, start=1) if area.kind != "boundary"}
    wanted = Wanted(ours, amounts, ssmus)

    theirs, _ = _translation(given, wanted, alternatives, others == "areas", name)
    grid, header, lines = _open(given, _sought(given, theirs), wanted, others == "areas", name)
    found: dict[str, list[int]] = {}
    titles = [unguard_text(title) for title in header.cells]
    for index, title in enumerate(titles):
        found.setdefault(key(title), []).append(index)

    mapping = completed(given, titles, wanted)
    theirs, constants = _translation(mapping, wanted, alternatives, others == "areas", name)
    stated = {key(our) for our in mapping.stated}
    unsought = found.keys() - _sought(mapping, theirs)
    theirs |= _other_spellings(spellings, stated | found.keys(), unsought)
    present = {key(our): [key(t) for t in ts] for our, ts in theirs.items()}
    present = {our: keys for our, keys in present.items() if found.keys() >= set(keys)}
    positions = {our: tuple(found[k][0] for k in keys) for our, keys in present.items()}
    taken = {*(k for keys in present.values() for k in keys), *map(key, mapping.keep)}
    wide = None
    if mapping.names_to:
        not_wide = {"", *taken, *stated, *map(key, ours)}
        spare = {index: title for index, title in enumerate(titles) if key(title) not in not_wide}
        if 0 in spare and _numbers_rows(spare[0], lines, others):
            del spare[0]
        wide = wide_layout(mapping, spare, lines, wanted, grid.name)
        taken |= {key(titles[index]) for index in wide.labels}

    # A colony may well be named "# 3", so a comment that is shaped like a row is accounted for.
    comments = [
        c for c in grid.comments if c.number > header.number and sum(map(bool, c.cells)) > 2
    ]
    account = TableAccount(grid, header, sorted([*lines, *comments]))
    account.row_reasons |= {line.number: COMMENT for line in comments}
    extra = [our for our in mapping.stated if key(our) not in map(key, (*ours, *POSITION))]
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
    numeric += wide.labels if wide else ()
    notation = Notation.of(_cells_under(numeric, lines), grid.delimiter)
    table = Table(
        grid,
        header,
        positions,
        extra,
        [Entry(line) for line in lines],
        notation,
        given,
        constants,
        set(map(key, amounts)),
        account,
        wide,
        by_position=bool(ssmus) and stated >= set(POSITION),
    )
    table = _with_dates(table, ours)
    absent = [our for our in ours if our not in table or key(our) in constants]
    advice = mapping_advice(absent, extra, wanted)
    if titles[0] == "" and "" not in taken:
        advice += ' The first column has no header, and is mapped by the empty name, "".'
    table = replace(table, advice=advice)
    for column in [*sorted(taken), *read]:
        if len(found.get(column, ())) > 1:
            raise table.error(
                f"there are two columns named {titles[found[column][1]]!r}. Keep one."
            )
    needed = [our for our in required if key(our) in present or our not in table]
    needed += map(str, mapping.columns)
    needed = [title for our in needed for title in theirs.get(key(our), [our])]
    _check_columns(table, [*dict.fromkeys([*needed, *map(str, mapping.keep)])], found)
    _check_others(table, ours, "report" if given.translates and others == "refuse" else others)
    open_account((grid.name, id(given.file) if in_memory else header.number), account)
    table = _kept(table, {str(column): found[key(column)][0] for column in mapping.keep})
    return _placed(_lengthened(table), ssmus)


def _sought(mapping: MappedTable, theirs: Mapping[str, list[str]]) -> set[str]:
    """The keys of all the headers that are looked for."""
    titles = [title for each in theirs.values() for title in each]
    return set(map(key, [*titles, *mapping.keep, *mapping.wide_columns]))


def _open(
    mapping: MappedTable, sought: set[str], wanted: Wanted, has_areas: bool, name: str
) -> tuple[Grid, Line, list[Line]]:
    """The table's grid, the line that is most like its header, and the lines under that."""

    def score(cells: list[str]) -> float:
        keys = set(map(key, cells))
        areas = sum(bool(_AREA_HEADER.fullmatch(one)) for one in keys) if has_areas else 0
        return len(sought & keys - {""}) + min(areas, 2) + layout_score(cells, wanted)

    if isinstance(mapping.file, pd.DataFrame):
        grid, start = frame_grid(mapping.file, name), 0
    else:
        grid = read_grid(mapping.file, score, spaces=True, sheet=mapping.sheet)
        start = find_header(grid.lines, score)[1]
    lines = grid.lines[start + 1 :]
    return grid, under_row_names(grid, grid.lines[start], lines), lines


def _cells_under(columns: Collection[int], lines: list[Line]) -> list[str]:
    return [line.cells[index] for line in lines for index in columns if index < len(line.cells)]


def _translation(
    mapping: MappedTable,
    wanted: Wanted,
    alternatives: Sequence[Collection[str]],
    has_areas: bool,
    name: str,
) -> tuple[dict[str, list[str]], dict[str, Cell]]:
    """The file's headers for each of our columns, and the cells that stand in for the others."""
    ours = wanted.columns
    known = [*ours, *POSITION] if wanted.ssmus else ours
    mapped = {key(our): list(map(str, as_list(titles))) for our, titles in mapping.columns.items()}
    constants = {
        key(our): Cell.of(value, f"{name}, constant {our}")
        for our, value in mapping.constants.items()
        if not isinstance(value, Mapping)  # One that differs by header is part of a wide layout.
    }
    stated = list(map(key, mapping.stated))
    for our in mapping.stated:
        if key(our) not in map(key, known) and not has_areas:
            raise InputError(f"{name}: {unknown('column of this table', our, known)}")
        if stated.count(key(our)) > 1:
            raise InputError(
                f"{name}: the mapping gives {our} in two ways, as in both `columns` and "
                "`constants`. Keep one."
            )
        if len(mapped.get(key(our), ())) > 1 and key(our) not in _MAY_BE_JOINED:
            raise InputError(f"{name}: only a series can be made of several columns, not {our}.")
    if mapping.year_offset and "year" not in ours:
        raise InputError(f"{name}: `year_offset` has no effect on a table with no years.")
    # What the user states displaces the file's own column of that name, and its alternatives.
    displaced = {*stated, *(key(title) for titles in mapped.values() for title in titles)}
    if wanted.ssmus and set(stated) & set(POSITION):
        if "area" in stated or not set(stated) >= set(POSITION):
            raise InputError(f"{name}: map either `area`, or both `latitude` and `longitude`.")
        displaced.add("area")
    for names in alternatives:
        if set(stated) & set(map(key, names)):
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
            f"{table.advice}"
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
    text = cell.text(may_be_date=True)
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
    return replace(table, entries=[one for one in table.entries if one.line.number not in left_out])


def _with_dates(table: Table, ours: Sequence[str]) -> Table:
    """The table, ready to give a year and a month or season for any date among its years."""
    years = _cells_under(table.positions.get("year", ()), [entry.line for entry in table.entries])
    if table.wide:
        years += [labels["year"].raw for labels in table.wide.labels.values() if "year" in labels]
    order = table.mapping.date_order
    if not any(map(date_readings, set(years))):
        if order:
            raise InputError(f"{table.name}: `date_order` has no effect on a table with no dates.")
        return table
    finer = next((column for column in ("month", "season") if column in ours), "")
    finer = "" if finer in table else finer
    notify(
        f"{table.name}: each date is counted in the year in which its summer ends, so October to "
        "December 2004 are in 2005."
        + (" October to March are summer, and the rest winter." if finer else "")
    )
    return replace(table, dates=DateNotation.of(years, order), from_dates=finer)


def _lengthened(table: Table) -> Table:
    """A wide table with a row for each cell that has a value. Any other is returned as it is."""
    if not table.wide:
        return table
    entries = []
    for row in table:
        filled = [index for index in table.wide.labels if not row.at(index, is_amount=True).blank]
        entries += [Entry(row.line, index) for index in filled]
        if not filled:
            row.leave_out("blank value")
        if len(entries) > MAX_ROWS:
            raise InputError(
                f"{table.name} is over the limit of {MAX_ROWS:,} values for a wide table. Check "
                "that it is the right file."
            )
    return replace(table, entries=entries)


def _placed(table: Table, ssmus: Mapping[int, str]) -> Table:
    """The table with an SSMU for each row's latitude and longitude, if it has those."""
    if not table.by_position:
        if table.mapping.outlines:
            raise InputError(
                f"{table.name}: `outlines` has no effect unless `latitude` and `longitude` take "
                "the place of `area`."
            )
        return table
    file = table.mapping.file
    folder = Path() if isinstance(file, pd.DataFrame) else Path(file).parent
    outlines = table.mapping.outlines or outlines_at_hand(folder)
    if outlines is None:
        raise table.error(
            "latitude and longitude can take the place of `area` only with the SSMUs' outlines. "
            "`kpfm data` fetches CCAMLR's. If they are not in results/data, or beside this table, "
            'map it with outlines = "FOLDER/ssmus.geojson".'
        )
    rows, degrees = [], []
    for row in table:
        if row["longitude"].blank and row["latitude"].blank:
            row.leave_out("no position")
        else:
            rows.append(row)
            degrees.append(position_in(row["longitude"], row["latitude"]))
    numbers = nearest_ssmus(np.reshape(degrees, (-1, 2)), read_bytes(outlines), outlines, ssmus)
    outside = f"over {COAST_M / 1000:g} km from any SSMU"
    if rows and not numbers.any():
        raise rows[0].error(
            f"this position and all the others are {outside} of {outlines}. Check that south and "
            "west are below 0, and that latitude and longitude are not swapped."
        )
    entries = []
    for row, number in zip(rows, numbers, strict=True):
        if number:
            entries.append(row.entry._replace(ssmu=int(number)))
        else:
            row.leave_out(outside)
    if not table.mapping.outlines:
        notify(f"{table.name}: its positions are placed in SSMUs by the outlines in {outlines}.")
    return replace(table, entries=entries)
