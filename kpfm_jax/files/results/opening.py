"""Results as named tables, whether they are in a folder or still in memory."""

import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.folder_lock import locked
from kpfm_jax.core.notices import Kind, Notice, new_ledger, notify
from kpfm_jax.core.safe_files import on_disk, unguard_text
from kpfm_jax.core.staging import check_not_cut_short
from kpfm_jax.files.results import saving
from kpfm_jax.files.results.integrity import check_stored_file
from kpfm_jax.files.results.manifest import Manifest, new_manifest, read_manifests, warnings_of
from kpfm_jax.files.results.saving import Result

UNFINISHED = "unfinished"  # the folder, inside --out, that holds chunks until the results are whole
OF_THE_PAST = [f"present_{name}" for name in ("history", "krill", "change", "sds", "shared")]
OF_THE_PAST += ["skill", "skill_comparison", "skill_by_stock"]


def _whole_number(cell: str) -> int:
    """pandas saves 3 as 3.0 in a column that has blanks."""
    return int(cell.removesuffix(".0"))


def _flag(cell: str) -> bool:
    """Excel and R save these in capitals."""
    return {"true": True, "false": False}[cell.lower()]


# How to read each kind of cell but a number, and its column's type without and with blanks.
_KINDS: dict[str, tuple[Any, str, str]] = {
    "text": (unguard_text, "str", "str"),
    "integer": (_whole_number, "int64", "Int64"),
    "flag": (_flag, "bool", "boolean"),
}


@dataclass(frozen=True, eq=False)
class Results:
    """The tables of one or more analyses, what their readers should be told, and their records."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    warnings: list[str] = field(default_factory=list)
    manifests: list[Manifest] = field(default_factory=list, repr=False)

    def table(self, name: str) -> pd.DataFrame | None:
        """The table that is saved as `name`.csv, if there is one."""
        return self.tables.get(name)


@checked
def save_results(result: Result, folder: str | Path, force: bool = False) -> None:
    """Save what an analysis returned, as the commands do. `force` allows a folder in use."""
    record = (result.manifest or new_manifest("", {})) | {"command": _command_of(result)}
    with locked(Path(folder)):
        saving.check_free(Path(folder), None, (), force)
        saving.save(result, Path(folder), record, force)


def _command_of(result: Result) -> str:
    return f"Python ({type(result).__name__})"


ResultsSource = str | Path | Result | Results
ResultsSources = ResultsSource | Sequence[ResultsSource]


@checked
def open_results(source: ResultsSources) -> Results:
    """The results in a folder and those directly inside it; or of result objects, one or a list."""
    if isinstance(source, Results):
        return source
    if isinstance(source, Result):
        tables = {name: t for name, t in saving.tables_of(source).items() if t is not None}
        record = source.manifest | {"command": _command_of(source)} | saving.contents_of(source)
        return Results(tables, list(source.warnings), [record] if source.manifest else [])
    if not isinstance(source, str | os.PathLike):
        return _together({f"Result {n}": open_results(one) for n, one in enumerate(source, 1)})
    folder = Path(source)
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Name one that --out wrote.")
    inner = sorted(path for path in folder.iterdir() if path.is_dir() and path.name[0] != ".")
    found = {f"The folder {place.name}": _read_folder(place) for place in (folder, *inner)}
    if not any(results.manifests for results in found.values()):
        if (folder / UNFINISHED).is_dir():
            raise InputError(f"{folder} is not finished. Repeat the command that began it.")
        raise InputError(f"{folder} holds no results: it has no manifest.json.")
    return _together(found)


def _together(named: dict[str, Results]) -> Results:
    """All the results as one. Two analyses of one kind are never mixed: the first stands."""
    whole = Results()
    for name, results in named.items():
        common = whole.tables.keys() & results.tables.keys() - {saving.SHARED_TABLE}
        # A fit and the risks that rest on it both describe its past.
        alike = {
            n for n in common if n in OF_THE_PAST and whole.tables[n].equals(results.tables[n])
        }
        if clashes := sorted(common - alike):
            text = f"{name} is left out, since it holds a second {clashes[0]}.csv."
            whole.warnings.append(Notice(text, Kind.INPUT))
            continue
        for table_name, table in results.tables.items():
            if table_name == saving.SHARED_TABLE and table_name in whole.tables:
                table = saving.all_areas(whole.tables[table_name], table)
            whole.tables[table_name] = table
        whole.warnings.extend(note for note in results.warnings if note not in whole.warnings)
        whole.manifests.extend(results.manifests)
    return whole


def _read_folder(folder: Path) -> Results:
    check_not_cut_short(folder)
    records = read_manifests(folder)
    with new_ledger() as changes:
        tables = {
            name: _read_table(on_disk(folder / f"{name}.csv"), kinds)
            for record in records
            for name, kinds in record["tables"].items()
        }
    for change in changes.warnings():
        notify(change)  # for a caller that returns no warnings, as `write_report` does not
    stored_warnings = [note for record in records for note in warnings_of(record)]
    return Results(tables, [*changes.warnings(), *stored_warnings], records)


def _read_table(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame()
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run the command that made it again.") from None
    check_stored_file(path, content)
    # This much shows even in a folder from a release that stored no hashes.
    last_line = content.rpartition(b"\n")[2]
    if last_line.strip() and last_line.count(b",") < len(kinds) - 1:
        raise InputError(
            f"{path} is no longer as it was written: its last line is not whole. Copy it again, or "
            "run the command that made it again."
        )
    try:
        table = pd.read_csv(
            io.BytesIO(content), usecols=list(kinds), dtype=object, keep_default_na=False
        )
        return pd.DataFrame({name: _typed(table[name], kind) for name, kind in kinds.items()})
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{path} is no longer as it was written; a spreadsheet may have saved it. Run the "
            "command that made it again."
        ) from None


def _typed(cells: pd.Series, kind: str) -> pd.Series:
    """Python's own `float` reads back exactly the number that was written."""
    blanks = {"": ""} if kind == "text" else {"": None, "NA": None}  # R saves a blank as NA
    if kind == "number":  # Few of these repeat, so each is read in turn.
        return pd.Series(
            [math.nan if x in blanks else float(x) for x in cells.tolist()], dtype=float
        )
    reader, plain, with_blanks = _KINDS[kind]
    values = cells.map({cell: reader(cell) for cell in set(cells.unique()) - set(blanks)} | blanks)
    return values.astype(with_blanks if values.hasnans else plain)
