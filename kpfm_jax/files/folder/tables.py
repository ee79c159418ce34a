"""Finding the tables of a scenario folder, indexing their rows, and reading its areas."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_AREAS
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.folder import layout as layout
from kpfm_jax.files.labels import AREA_KINDS
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.mapping import table_source
from kpfm_jax.files.tabular.numerals import readings
from kpfm_jax.files.tabular.r_data import R_SUFFIXES
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.models.places import Area

Key = TypeVar("Key", bound=Hashable)


def read_areas(folder: Path) -> tuple[Area, ...]:
    """Only the areas of a scenario folder."""
    table, findings = open_table(folder, "areas", {}), Findings()
    areas = tuple(area_of(row, findings) for row in table or ())
    findings.raise_first(folder)
    return areas


def table_files(folder: Path, table: str) -> list[Path]:
    """The files in a folder that hold this table. One of R's counts only if no other does."""
    for suffixes in (layout.TABLE_SUFFIXES, R_SUFFIXES):
        names = [table + suffix for suffix in suffixes]
        if files := sorted(path for path in folder.iterdir() if path.name.lower() in names):
            return files
    return []


def name_unread_files(folder: Path, tables: Iterable[Table]) -> None:
    """Tell of the files that look like tables, and are none of these."""
    read = {Path(str(table.mapping.file)).name for table in tables}
    suffixes = (*layout.TABLE_SUFFIXES, *R_SUFFIXES, ".xls")
    unread = [
        path.name
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in suffixes
        and path.name not in read
        and not path.name.lower().startswith((".", "~$", "readme", "note"))
    ]
    if unread:
        notify(
            f"{folder}: {listed(unread)} {'are' if unread[1:] else 'is'} not used. A scenario's "
            f"tables are named {', '.join(layout.COLUMNS)}."
        )


def open_table(folder: Path, table: str, mapping: Mapping[str, object]) -> Table | None:
    """One of a folder's tables, or None if it is optional and absent."""
    files = [Path(str(mapping["file"]))] if "file" in mapping else table_files(folder, table)
    if len(files) > 1:
        raise InputError(f"{folder} has both {files[0].name} and {files[1].name}. Keep one.")
    if not files:
        if table in layout.OPTIONAL_TABLES and not mapping:
            return None
        raise InputError(f"{folder} has no {table}.csv. `kpfm convert ms FOLDER` shows one.")
    columns = layout.COLUMNS[table]
    try:
        source = table_source({"file": files[0].name, **mapping}, folder)
    except InputError as error:
        raise InputError(f"{folder / layout.SETTINGS_FILE}, tables.{table}: {error}") from None
    return read_table(
        source,
        [column for column in columns if column not in layout.OPTIONAL_COLUMNS],
        [column for column in columns if column in layout.OPTIONAL_COLUMNS],
        others="areas" if table in layout.TABLES_WITH_AREA_COLUMNS else "refuse",
    )


def keyed_rows(
    table: Table | None,
    key_of: Callable[[Row], Key],
    findings: Findings,
    needed: Iterable[tuple[Key, str]] = (),
) -> dict[Key, Row]:
    """Rows by what they describe, noting repeats and those `needed` (key, words) but absent."""
    rows: dict[Key, Row] = {}
    if table is None:
        return rows
    for row in table:
        with findings.noting():
            found = key_of(row)
            if found in rows:
                earlier = rows[found].where.rpartition(", ")[2]
                raise row.error(f"this describes the same thing as {earlier}. Keep one of them.")
            rows[found] = row
    # A row that could not be read is probably the absent one, and has been reported.
    if len(rows) == len(table):
        for found, words in needed:
            if found not in rows:
                findings.add(f"{table.name}: there is no row for {words}. Add one.")
    return rows


def ordered_areas(table: Table, findings: Findings) -> list[Row] | None:
    """The rows of the areas table by number, or None if their numbers or kinds are unreadable."""
    if not 1 <= len(table) <= MAX_AREAS:
        raise table.error(f"there are {len(table)} areas. A scenario has 1 to {MAX_AREAS}.")
    rows = keyed_rows(table, lambda row: row["area"].whole(1, len(table)), findings)
    if len(rows) < len(table):
        return None
    ordered = [rows[number] for number in sorted(rows)]
    kinds = [findings.attempt("", row["kind"].choice, "kind", AREA_KINDS) for row in ordered]
    for row, kind, before in zip(ordered[1:], kinds[1:], kinds, strict=False):
        if before == "boundary" and kind not in ("", "boundary"):
            raise row.error("this SSMU follows a boundary area. Number the SSMUs first.")
    return ordered if all(kinds) else None


def area_of(row: Row, findings: Findings) -> Area:
    """The labels in a row of the areas table."""

    def position(cell: Cell) -> float | None:
        return None if cell.blank else findings.attempt(None, cell.number)

    # Where decimal commas are the custom, Excel takes Subarea 48.1 for a number and writes 48,1.
    subarea = "" if row["subarea"].blank else findings.attempt("", row["subarea"].text)
    if readings(subarea) and not set(subarea) <= set("0123456789."):
        subarea = f"{min(readings(subarea).values()):g}"
    return Area(
        name=findings.attempt(row["area"].raw, row["name"].text),
        kind=row["kind"].choice("kind", AREA_KINDS),
        subarea=subarea or None,
        longitude=position(row["longitude"]),
        latitude=position(row["latitude"]),
    )
