"""Putting a result into a folder: all of it or none, and never over other results unasked."""

import dataclasses
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from kpfm_jax.errors import InputError
from kpfm_jax.storage import manifest
from kpfm_jax.storage.files import write_table
from kpfm_jax.storage.manifest import Manifest

SHARED_TABLE = "areas"


def parts_of(result: Any) -> Iterator[Any]:
    """A result, and the results inside it."""
    yield result
    for value in vars(result).values():
        if dataclasses.is_dataclass(value) and hasattr(value, "warnings"):
            yield from parts_of(value)


def tables_of(result: Any) -> dict[str, pd.DataFrame | None]:
    """A result's tables by name. One that this result does not have is None."""
    if not (dataclasses.is_dataclass(result) and hasattr(result, "warnings")):
        raise InputError(f"Expected a result, such as that of `assess_risk`, not {result!r:.60}.")
    tables: dict[str, pd.DataFrame | None] = {}
    for part in parts_of(result):
        for name, value in vars(part).items():
            if tables.get(name) is None and (value is None or isinstance(value, pd.DataFrame)):
                tables[name] = value
            elif name == SHARED_TABLE and value is not None:
                tables[name] = all_areas(tables[name], value)
    return tables


def all_areas(one: pd.DataFrame | None, other: pd.DataFrame) -> pd.DataFrame:
    """Two analyses' tables of SSMUs as one."""
    return pd.concat([one, other]).drop_duplicates(["scenario", "area"], ignore_index=True)


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    """What each column holds, so that a name such as 48.1 or NA reads back as text."""
    kinds = {"integer": "integer", "boolean": "flag", "floating": "number", "empty": "number"}
    kinds["mixed-integer-float"] = "number"
    return {str(name): kinds.get(pd.api.types.infer_dtype(table[name]), "text") for name in table}


def check_free(folder: Path, record: Manifest | None, names: Iterable[str], force: bool) -> None:
    """Refuse a folder that holds other results, or other files with these names."""
    if any(place.is_file() for place in (folder, *folder.parents)):
        raise InputError(f"{folder} cannot be a folder: a file is in the way. Choose another.")
    if force:
        return
    records = manifest.read_manifests(folder)
    remedy = "Choose another folder with --out, or use --force to write over what clashes."
    if records and not (record and any(manifest.same_analysis(record, r) for r in records)):
        raise InputError(f"{folder} holds other results, from {records[0]['command']}. {remedy}")
    ours = {name for r in records if manifest.same_analysis(record or {}, r) for name in r["files"]}
    for name in names:
        if name not in ours and (folder / name).exists():
            raise InputError(f"{folder} already has a {name}. {remedy}")


def save(result: Any, folder: Path, record: Manifest, force: bool) -> None:
    """Write the result's files beside the folder's others, and then the manifest."""
    named = tables_of(result)
    tables = {name: table for name, table in named.items() if table is not None}
    writers: dict[str, Callable[[Path], None]] = {}
    for part in parts_of(result):
        writers |= getattr(part, "other_files", dict)()
    files = [f"{name}.csv" for name in tables] + list(writers)
    for name in files:
        if not _is_inside(folder, name):
            raise InputError(f"{name!r} cannot be the name of a file. Rename its scenario.")
    check_free(folder, record, files, force)
    record = record | {
        "files": files,
        "tables": {name: column_kinds(table) for name, table in tables.items()},
        "warnings": list(result.warnings),
    }

    # Everything is written aside first, so that a full disk leaves the folder as it was.
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as temporary:
        staging = Path(temporary)
        for name, table in tables.items():
            write_table(staging / f"{name}.csv", table)
        for name, writer in writers.items():
            writer(staging / name)
        kept, outdated = _outlasting(folder, record, {*files, *(f"{name}.csv" for name in named)})
        manifest.write_manifests(staging, [record, *kept])
        # The manifest goes first: if we are killed now, the same command may write here again.
        for name in (manifest.NAME, *outdated, *files):
            _replace(folder / name, staging / name)


def _outlasting(folder: Path, new: Manifest, clashing: set[str]) -> tuple[list[Manifest], set[str]]:
    """The records of what stays in the folder, and the files that the new result outdates."""
    try:
        records = manifest.read_manifests(folder)
    except InputError:
        return [], set()
    kept, outdated = [], set()
    for old in records:
        same = old["command"] == new["command"]
        left = [name for name in old["files"] if not same and name not in clashing]
        outdated |= {name for name in old["files"] if name not in (*left, *new["files"])}
        if left:
            tables = {name: kinds for name, kinds in old["tables"].items() if f"{name}.csv" in left}
            kept.append(old | {"files": left, "tables": tables})
    return kept, {name for name in outdated if _is_inside(folder, name)}


def _is_inside(folder: Path, name: str) -> bool:
    return folder.resolve() in (folder / name).resolve().parents and ".." not in Path(name).parts


def _replace(old: Path, new: Path) -> None:
    """Move `new` to `old`, or only remove `old` if there is no `new`."""
    if old.is_dir():
        shutil.rmtree(old)
    if new.exists():
        old.parent.mkdir(exist_ok=True)
        new.replace(old)
    else:
        old.unlink(missing_ok=True)
