"""Putting a result into a folder: all of it or none, and never over other results unasked."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import as_notice
from kpfm_jax.core.safe_files import unfit_for_a_file_name, write_table
from kpfm_jax.core.staging import check_not_in_use, staged
from kpfm_jax.files.results import manifest
from kpfm_jax.files.results.integrity import outputs_in
from kpfm_jax.files.results.manifest import Manifest

SHARED_TABLE = "areas"


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What every analysis returns: its tables, its warnings, and the record of how it was made."""

    warnings: list[str] = dataclasses.field(default_factory=list)
    manifest: Manifest = dataclasses.field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        vars(self)["warnings"] = [as_notice(text) for text in self.warnings]

    def contents(self) -> dict[str, Any]:
        """Its own fields by name, without those that every result has."""
        return {name: v for name, v in vars(self).items() if name not in ("warnings", "manifest")}

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save what is not a table, by the name of its file or folder."""
        return {}


def as_they_are(contents: Mapping[str, bytes | None]) -> dict[str, Callable[[Path], None]]:
    """`other_files` with these contents, but for any that a result does not have."""

    def write(content: bytes, path: Path) -> None:
        path.write_bytes(content)

    return {name: partial(write, content) for name, content in contents.items() if content}


def parts_of(result: Result) -> Iterator[Result]:
    """A result, and the results inside it."""
    yield result
    for value in result.contents().values():
        if isinstance(value, Result):
            yield from parts_of(value)


def tables_of(result: Result) -> dict[str, pd.DataFrame | None]:
    """A result's tables by name. One that this result does not have is None."""
    tables: dict[str, pd.DataFrame | None] = {}
    for part in parts_of(result):
        for name, value in part.contents().items():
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
    names = list(names)
    check_not_in_use(folder, names)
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


def contents_of(result: Result) -> Manifest:
    """The part of a manifest that says what a result holds."""
    tables = {name: table for name, table in tables_of(result).items() if table is not None}
    others = [name for part in parts_of(result) for name in part.other_files()]
    return {
        "files": [f"{name}.csv" for name in tables] + others,
        "tables": {name: column_kinds(table) for name, table in tables.items()},
        "warnings": list(result.warnings),
        "warning_kinds": [[note.kind, note.scenario] for note in map(as_notice, result.warnings)],
    }


def save(result: Result, folder: Path, record: Manifest, force: bool) -> None:
    """Write the result's files beside the folder's others, and then the manifest."""
    named = tables_of(result)
    tables = {name: table for name, table in named.items() if table is not None}
    writers: dict[str, Callable[[Path], None]] = {}
    for part in parts_of(result):
        writers |= part.other_files()
    record = record | contents_of(result)
    files = record["files"]
    for name in files:
        if not _is_inside(folder, name) or unfit_for_a_file_name(Path(name).name):
            raise InputError(f"{name!r} cannot be the name of a file. Rename its scenario.")

    with staged(folder) as staging:
        check_free(folder, record, files, force)
        for name, table in tables.items():
            write_table(staging.path / f"{name}.csv", table)
        for name, writer in writers.items():
            writer(staging.path / name)
        record["outputs"] = outputs_in(staging.path)
        kept, outdated = _outlasting(folder, record, {*files, *(f"{name}.csv" for name in named)})
        manifest.write_manifests(staging.path, [record, *kept])
        staging.commit([*outdated, *files], manifest.NAME)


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
