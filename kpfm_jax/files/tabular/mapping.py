"""Where a table comes from, and how to translate one whose layout is not ours."""

import numbers
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from kpfm_jax.core.arguments import checked, wrong_type
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.tabular.text import read_toml

MAX_YEAR_OFFSET = 9_999
Value: TypeAlias = str | float


@dataclass(frozen=True, init=False)
class MappedTable:
    """Any table that needs translating: counts, catches, forcing, growth, shares or parameters.

    `columns` maps our column names to the file's; `series` may take a list of them. `constants`
    gives our columns one value for all rows. `keep` maps a column of the file to the values whose
    rows are wanted. `year_offset` is added to every year.
    """

    file: str | Path | pd.DataFrame
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    constants: Mapping[str, Value] = field(default_factory=dict)
    keep: Mapping[str, Value | Sequence[Value]] = field(default_factory=dict)
    year_offset: int = 0

    def __init__(
        self,
        file: str | Path | pd.DataFrame,
        columns: Mapping[str, str | Sequence[str]] | None = None,
        constants: Mapping[str, Value] | None = None,
        keep: Mapping[str, Value | Sequence[Value]] | None = None,
        year_offset: int = 0,
    ) -> None:
        if abs(year_offset) > MAX_YEAR_OFFSET or isinstance(year_offset, bool):
            raise InputError(f"`year_offset` must be a number of years, not {year_offset}.")
        parts = {"columns": columns or {}, "constants": constants or {}, "keep": keep or {}}
        for part, entries in parts.items():
            for name, given in entries.items():
                values = [given] if part == "constants" else as_list(given)
                if not values or not all(map(_is_value, values)):
                    wanted = "text or a number" + ", or a list of those" * (part != "constants")
                    raise wrong_type(f"`{name}` in `{part}`", given, wanted)
        vars(self).update(file=file, **parts, year_offset=int(year_offset))

    __init__.__name__ = "MappedTable"
    __init__ = checked(__init__)

    @property
    def stated(self) -> tuple[str, ...]:
        """Those of our columns that it says where to find."""
        return (*self.columns, *self.constants)

    @property
    def translates(self) -> bool:
        """Whether it asks for anything but the table as it stands."""
        return bool(self.columns or self.constants or self.keep or self.year_offset)


TargetSource = MappedTable
TableSource: TypeAlias = str | Path | pd.DataFrame | MappedTable | Mapping[str, Any]


def _is_value(given: object) -> bool:
    return given is None or isinstance(given, str | numbers.Number) or pd.api.types.is_bool(given)


def as_list(given: object) -> list[Any]:
    """One value, or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if several else [given]  # type: ignore[call-overload]


def table_source(given: Any, folder: Path = Path(), names: Collection[str] = ()) -> Any:
    """A table as a path, one of the built-in `names` or a `MappedTable`; or else as it was given.

    A dictionary, or a .toml file, holds the settings of a `MappedTable`. Paths are relative to
    `folder`.
    """
    if isinstance(given, str) and given.strip().lower() in names:
        return given.strip().lower()
    if isinstance(given, str | os.PathLike):
        path = on_disk(folder / given)
        if path.suffix.lower() != ".toml":
            return path
        settings = read_toml(path)
        try:
            return _mapped(settings, path.parent, names)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return _mapped(given, folder, names) if isinstance(given, Mapping) else given


def _mapped(settings: Mapping[str, Any], folder: Path, names: Collection[str]) -> Any:
    known = [each.name for each in fields(MappedTable)]
    for name in settings:
        if name not in known:
            raise unknown("setting", name, known)
    file = settings.get("file")
    if file is None:
        raise InputError("file: this setting is needed, to say which table is meant.")
    if isinstance(file, Mapping) or str(file).lower().endswith(".toml"):
        raise InputError("`file` must name the table itself.")
    mapped = MappedTable(**{**settings, "file": table_source(file, folder, names)})
    return mapped.file if isinstance(mapped.file, str) and not mapped.translates else mapped
