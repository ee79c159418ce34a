"""A setting whose value is a table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.tabular.mapping import table_source


def study_folder(info: ValidationInfo) -> Path:
    """Paths in a study file are relative to that file."""
    return (info.context or {}).get("folder", Path())


def _table(given: object, info: ValidationInfo) -> object:
    if isinstance(given, int | float):
        raise InputError(f"should be the name of a file, not {given!r}.")
    return table_source(given, study_folder(info))


Table = Annotated[Any, BeforeValidator(_table)]
