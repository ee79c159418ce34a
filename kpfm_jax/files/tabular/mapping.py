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
from kpfm_jax.files.tabular.cells import as_text, key
from kpfm_jax.files.tabular.dates import DATE_ORDERS
from kpfm_jax.files.tabular.text import read_toml

MAX_YEAR_OFFSET = 9_999
Value: TypeAlias = str | float


@dataclass(frozen=True, init=False)
class MappedTable:
    """Any table that needs translating: counts, catches, forcing, growth, shares or parameters.

    `columns` maps our column names to the file's; `series` may take a list of them. `constants`
    gives our columns one value for all rows. `keep` maps a column of the file to the values whose
    rows are wanted. `year_offset` is added to every year.

    `sheet` is the name or number of a workbook's sheet, or of a table in an R file. `date_order`
    is "dmy", "mdy" or "ymd". `outlines` is a GeoJSON file of the SSMUs, for a table that has
    `latitude` and `longitude` in place of `area`.

    A wide table has years, sites or the like as its headers. As for tidyr's `pivot_longer`,
    `names_to` is our column that those headers belong in, `values_to` is that of the cells under
    them, and `wide_columns` lists them. A constant may then be a dictionary by header.
    """

    file: str | Path | pd.DataFrame
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    constants: Mapping[str, Value | Mapping[str, Value]] = field(default_factory=dict)
    keep: Mapping[str, Value | Sequence[Value]] = field(default_factory=dict)
    year_offset: int = 0
    sheet: str | int | None = None
    date_order: str | None = None
    outlines: Path | None = None
    names_to: tuple[str, ...] = ()
    values_to: str | None = None
    wide_columns: tuple[str, ...] = ()

    def __init__(
        self,
        file: str | Path | pd.DataFrame,
        columns: Mapping[str, str | Sequence[str]] | None = None,
        constants: Mapping[str, Value | Mapping[str, Value]] | None = None,
        keep: Mapping[str, Value | Sequence[Value]] | None = None,
        year_offset: int = 0,
        *,
        sheet: str | int | None = None,
        date_order: str | None = None,
        outlines: str | Path | None = None,
        names_to: str | Sequence[str] = (),
        values_to: str | None = None,
        wide_columns: str | float | Sequence[str | float] = (),
    ) -> None:
        if abs(year_offset) > MAX_YEAR_OFFSET or isinstance(year_offset, bool):
            raise InputError(f"`year_offset` must be a number of years, not {year_offset}.")
        if date_order not in (None, *DATE_ORDERS):
            raise unknown("`date_order`", date_order, DATE_ORDERS)
        if sheet is not None and isinstance(file, pd.DataFrame):
            raise InputError("A data frame has no `sheet`. Remove it.")
        vars(self).update(
            file=file,
            columns=columns or {},
            constants=constants or {},
            keep=keep or {},
            year_offset=int(year_offset),
            sheet=sheet,
            date_order=date_order,
            outlines=None if outlines is None else Path(outlines),
            names_to=tuple(as_list(names_to)),
            values_to=values_to,
            wide_columns=tuple(map(as_text, as_list(wide_columns))),
        )
        self._check_entries()

    __init__.__name__ = "MappedTable"
    __init__ = checked(__init__)

    def _check_entries(self) -> None:
        for part, entries in (("columns", self.columns), ("keep", self.keep)):
            for name, given in entries.items():
                if not (values := as_list(given)) or not all(map(_is_value, values)):
                    wanted = "text or a number, or a list of those"
                    raise wrong_type(f"`{name}` in `{part}`", given, wanted)
        for name, constant in self.constants.items():
            by_header = constant if self.names_to and isinstance(constant, Mapping) else None
            if not all(map(_is_value, by_header.values() if by_header else [constant])):
                raise wrong_type(f"`{name}` in `constants`", constant, "text or a number")
        if (self.values_to or self.wide_columns) and not self.names_to:
            raise InputError(
                "`values_to` and `wide_columns` need `names_to`, to say what the headers are, as "
                'in names_to = "year".'
            )

    @property
    def stated(self) -> tuple[str, ...]:
        """Those of our columns that it says where to find."""
        values_to = [self.values_to] if self.values_to else []
        return (*self.columns, *self.constants, *self.names_to, *values_to)

    @property
    def translates(self) -> bool:
        """Whether it changes the table's columns, rows or years."""
        return bool(self.stated or self.keep or self.year_offset)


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
    paths = {"file": table_source(file, folder, names)}
    if isinstance(settings.get("outlines"), str | os.PathLike):
        paths["outlines"] = on_disk(folder / settings["outlines"])
    mapped = MappedTable(**{**settings, **paths})
    is_only_a_name = isinstance(mapped.file, str) and mapped == MappedTable(mapped.file)
    return mapped.file if is_only_a_name else mapped


def part_named(chosen: str | int, titles: Sequence[str], file: str, kind: str) -> str:
    """The title of the sheet, or R table, that has this name or else this number from 1."""
    alike = [title for title in titles if key(title) == key(chosen)]
    if chosen in titles:
        return str(chosen)
    if len(alike) == 1:
        return alike[0]
    if not isinstance(chosen, str) and 1 <= chosen <= len(titles):
        return titles[chosen - 1]
    if list(titles) == [""]:
        raise InputError(f"{file} holds one table, which has no name. Remove `sheet`.")
    raise InputError(f"{file}: {unknown(kind, chosen, titles[:30])}")
