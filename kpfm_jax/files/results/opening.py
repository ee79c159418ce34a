"""Results as named tables, whether they are in a folder or still in memory."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from kpfm_jax.core.arguments import checked
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.core.safe_files import on_disk, unguard_text
from kpfm_jax.core.staging import check_not_cut_short
from kpfm_jax.files.results import saving
from kpfm_jax.files.results.manifest import Manifest, new_manifest, read_manifests, warnings_of
from kpfm_jax.files.results.saving import Result

OF_THE_PAST = [f"present_{name}" for name in ("history", "krill", "change", "sds", "shared")]
# How to read each kind of cell, and its column's type without and with blanks.
_KINDS: dict[str, tuple[Any, str, str]] = {
    "text": (unguard_text, "str", "str"),
    "integer": (int, "int64", "Int64"),
    "number": (float, "float64", "float64"),
    "flag": ({"True": True, "False": False}.__getitem__, "bool", "boolean"),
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
    tables = {
        name: _read_table(on_disk(folder / f"{name}.csv"), kinds)
        for record in records
        for name, kinds in record["tables"].items()
    }
    return Results(tables, [note for record in records for note in warnings_of(record)], records)


def _read_table(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame()
    try:
        table = pd.read_csv(
            path,
            usecols=list(kinds),
            dtype=object,
            keep_default_na=False,
        )
        return pd.DataFrame({name: _typed(table[name], kind) for name, kind in kinds.items()})
    except FileNotFoundError:
        raise InputError(f"{path} is missing. Run the command that made it again.") from None
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{path} is no longer as it was written; a spreadsheet may have saved it. Run the "
            "command that made it again."
        ) from None


def _typed(cells: pd.Series, kind: str) -> pd.Series:
    """Python's own `float` reads back exactly the number that was written."""
    reader, plain, with_blanks = _KINDS[kind]
    blank = "" if kind == "text" else None
    values = cells.map({cell: reader(cell) if cell else blank for cell in cells.unique()})
    return values.astype(with_blanks if values.hasnans else plain)
