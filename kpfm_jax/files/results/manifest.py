"""manifest.json: which command made a folder's files, from what, and with which versions."""

import dataclasses
import functools
import hashlib
import json
import platform
import re
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from kpfm_jax import __version__
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.fingerprint import content_hash
from kpfm_jax.core.notices import Kind, Notice
from kpfm_jax.core.safe_files import MAX_FILE_BYTES, on_disk, write_text

NAME = "manifest.json"
FORMAT_VERSION = 1
LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "numpyro", "optax", "arviz")
HDF5_START = b"\x89HDF"
MAX_FILES_HASHED = 200  # in one input folder; a scenario has about a dozen

Manifest = dict[str, Any]


def new_manifest(
    command: str, settings: Mapping[str, Any], bundled: Path | None = None
) -> Manifest:
    """The record of one analysis, with a hash of every file or folder that its settings name."""
    inputs = {} if bundled is None else {"bundled data": _bundled_digest(bundled)}

    return {
        "format_version": FORMAT_VERSION,
        "command": command,
        "settings": described(settings, inputs),
        "inputs": inputs,
        "versions": dict(_versions()),
    }


@functools.cache
def _versions() -> dict[str, str]:
    ours = {"kpfm-jax": __version__, "python": platform.python_version()}
    return ours | {name: version(name) for name in LIBRARIES}


@functools.cache
def _bundled_digest(folder: Path) -> str:
    return _digest(folder, "**/*")


def described(value: Any, inputs: dict[str, str]) -> Any:
    """A setting as JSON holds it. The hash of each file or table in it is put in `inputs`."""
    if isinstance(value, pd.DataFrame | np.ndarray) or hasattr(value, "held_in_memory"):
        label = getattr(value, "held_in_memory", None) or f"a table of {len(value)} rows"
        code = content_hash(value)
        inputs[f"{label}, {code[:8]}"] = code
        return f"{label}, {code[:8]}"
    if isinstance(value, BaseModel):
        value = dict(value)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(name): described(item, inputs) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [described(item, inputs) for item in value]
    if isinstance(value, Path) and value.exists():
        inputs[str(value)] = _digest(value)
    if callable(value):
        return getattr(value, "__qualname__", type(value).__name__)
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, int | float) else str(value)


def _digest(path: Path, pattern: str = "*") -> str:
    """The SHA-256 of a file, or of a folder's files one after another in order of name."""
    found = sorted(path.glob(pattern)) if path.is_dir() else [path]
    digest = hashlib.sha256()
    for file in [file for file in found if file.is_file()][:MAX_FILES_HASHED]:
        with suppress(OSError), file.open("rb") as content:
            # Only a posterior may be this large. Any other file is about to be refused, or unread.
            if file.stat().st_size > MAX_FILE_BYTES and content.peek(4)[:4] != HDF5_START:
                continue
            hashlib.file_digest(content, lambda: digest)  # type: ignore[arg-type,return-value]
    return digest.hexdigest()


def read_manifests(folder: Path) -> list[Manifest]:
    """The records of the analyses in a folder, the newest first; none if it has no manifest."""
    path = on_disk(folder / NAME)
    if not path.is_file():
        return []
    try:
        newest = json.loads(path.read_text(encoding="utf-8-sig"))
        if newest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} is from a newer kpfm-jax. Upgrade to open it.")
        records = [newest, *newest.pop("earlier")]
        needed = {"command", "settings", "inputs", "versions", "files", "tables", "warnings"}
        if all(needed <= record.keys() for record in records):
            return records
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        pass
    raise InputError(f"{path} is damaged, or is another program's. Choose another folder.")


def write_manifests(folder: Path, records: list[Manifest]) -> None:
    """Write the records, the newest first."""
    whole = records[0] | {"earlier": records[1:]}
    write_text(folder / NAME, json.dumps(whole, indent=1, ensure_ascii=False) + "\n")


def same_analysis(one: Manifest, other: Manifest) -> bool:
    """Whether two records would give the same results, wherever their work ran."""

    def essence(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        engine = ("device", "scheduler", "chunk_size")
        return {name: essence(item) for name, item in value.items() if name not in engine}

    parts = ("command", "settings", "inputs", "versions")
    return all(essence(one[part]) == essence(other[part]) for part in parts)


def warnings_of(record: Manifest) -> list[str]:
    """A record's warnings, each with its kind."""
    kinds = record.get("warning_kinds") or map(_kind_in_first_release, record["warnings"])
    return [
        Notice(text, Kind(kind) if kind in set(Kind) else Kind.OTHER, scenario)
        for text, (kind, scenario) in zip(record["warnings"], kinds, strict=False)
    ]


def _kind_in_first_release(text: str) -> tuple[Kind, str]:
    """It stored no kinds. Its wording is fixed for good, and the report needs just this one."""
    found = re.match(r"The posterior of (.*?) is unreliable: ", text)
    return (Kind.UNRELIABLE_SAMPLE, found[1]) if found else (Kind.OTHER, "")
