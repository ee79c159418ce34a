"""A setting whose value is a table, a file or a folder."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.tabular.mapping import table_source


def study_folder(info: ValidationInfo) -> Path:
    """Paths in a study file are relative to that file."""
    return (info.context or {}).get("folder", Path())


def _table(given: object, info: ValidationInfo) -> object:
    if isinstance(given, int | float):
        raise InputError(f"should be the name of a file, not {given!r}.")
    return table_source(given, study_folder(info))


Table = Annotated[Any, BeforeValidator(_table)]


def _path(kind: str, given: object, info: ValidationInfo) -> object:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"should be the name of a {kind}, not {given!r}.")
    return on_disk(study_folder(info) / given)


Folder = Annotated[Path | None, BeforeValidator(partial(_path, "folder"))]
File = Annotated[Path | None, BeforeValidator(partial(_path, "file"))]
