"""The data frames and matrices in R's .rds and .rda files, with each value as R would show it."""

import bz2
import datetime
import gzip
import io
import lzma
import zoneinfo
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import zstandard

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS
from kpfm_jax.core.safe_files import MAX_FILE_BYTES
from kpfm_jax.files.tabular.cells import Unreadable, as_text
from kpfm_jax.files.tabular.r_format import (
    NA_INTEGER,
    NULL,
    RObject,
    RType,
    TooManyItemsError,
    unserialize,
)

R_SUFFIXES = (".rds", ".rda", ".rdata")
MAX_TABLES = 1_000
_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": zstandard.open,
}
_LISTS = (RType.LIST, RType.PAIRLIST)
_VECTORS = (RType.LOGICAL, RType.INTEGER, RType.DOUBLE, RType.CHARACTER)
# Classes under which a stored value means what it would without them.
_HARMLESS_CLASSES = frozenset(
    {
        *("AsIs", "logical", "integer", "numeric", "double", "character", "noquote", "glue"),
        *("matrix", "array", "table", "xtabs", "ts", "mts"),
        *("labelled", "haven_labelled", "vctrs_vctr"),
    }
)
_NA_INTEGER64 = -(2**63)
_SECONDS_IN_A_DAY = 86_400
_NOT_A_DATE = Unreadable("this date is not one of the years 1 to 9999. Correct it.")
_TABLE_LIMITS = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"


class RColumn(NamedTuple):
    """A column: the whole of a vector, or the part of a matrix that begins at `start`."""

    name: str
    vector: RObject
    start: int = 0


@dataclass(frozen=True)
class RTable:
    """A data frame or matrix whose values have not been looked at yet."""

    file: str
    rows: int
    columns: list[RColumn]  # cut short just beyond the limit
    row_names: RColumn | None  # named after their dimension, if it has a name

    def frame(self) -> pd.DataFrame:
        """Its values, without the row names."""
        width = len(self.columns)
        if self.rows > MAX_ROWS or width > MAX_COLUMNS or self.rows * width > MAX_CELLS:
            raise _too_large(self.file, _TABLE_LIMITS)
        frame = pd.DataFrame(dict(enumerate(map(self.values, self.columns))))
        return frame.set_axis([column.name for column in self.columns], axis="columns")

    def values(self, column: RColumn) -> pd.Series:
        """Those of one column."""
        with _reading(self.file):
            values = _as_shown(column.vector, slice(column.start, column.start + self.rows))
            if len(values) != self.rows:
                raise ValueError("columns of different lengths")
        return values


def read_r_tables(content: bytes, name: str) -> dict[str, RTable]:
    """Each table in a file by its name in R, which is empty if the file is just that table."""
    with _reading(name):
        found = _tables_in(unserialize(_unpacked(content, name)), "", name)
        tables: dict[str, RTable] = {}
        for number, (title, table) in enumerate(found, start=1):
            if number > MAX_TABLES:
                raise _too_large(name, f"{MAX_TABLES:,} tables")
            tables[f"{title} ({number})" if title in tables else title] = table
    if not tables:
        raise InputError(f"{name} holds no data frame. In R, save as.data.frame() of the table.")
    return tables


def read_frames(content: bytes, name: str) -> dict[str, pd.DataFrame]:
    """The same tables as data frames."""
    return {title: table.frame() for title, table in read_r_tables(content, name).items()}


def read_numbers(content: bytes, name: str) -> np.ndarray:
    """The values of a file that holds one vector of numbers."""
    with _reading(name):
        return np.asarray(unserialize(_unpacked(content, name)).values, float)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except TooManyItemsError:
        raise _too_large(name, _TABLE_LIMITS) from None
    except RecursionError:
        raise InputError(
            f"{name} holds something that is nested too deeply to be read. Save the table alone, "
            "with saveRDS."
        ) from None
    except Exception:  # A damaged file can fail in any layer.
        raise InputError(
            f"{name} is damaged, or is not a file that R's saveRDS or save wrote."
        ) from None


def _too_large(name: str, limit: str) -> InputError:
    return InputError(f"{name} is over the limit of {limit}. Save only the table that is needed.")


def _unpacked(content: bytes, name: str) -> bytes:
    for start, opener in _PACKINGS.items():
        if content.startswith(start):
            with opener(io.BytesIO(content)) as packed:
                content = packed.read(MAX_FILE_BYTES + 1)
            break
    if len(content) > MAX_FILE_BYTES:
        raise _too_large(name, f"{MAX_FILE_BYTES // 10**6} MB unpacked")
    return content


def _classes(thing: RObject) -> list[str]:
    return [str(name) for name in thing.attribute("class")[:20]]


def _name_at(names: Sequence[Any] | np.ndarray, index: int) -> str:
    return as_text(names[index]) if index < len(names) else ""


def _tables_in(thing: RObject, title: str, file: str) -> Iterator[tuple[str, RTable]]:
    """The tables in an object and in its plain lists, under titles such as `results$pairs`."""
    is_matrix = thing.type in _VECTORS and len(thing.attribute("dim")) == 2
    if is_matrix or "data.frame" in _classes(thing):
        columns = list(islice(_columns(thing, ""), MAX_COLUMNS + 1))
        yield title, RTable(file, _row_count(thing), columns, _row_names(thing))
    # A list with a class, such as a fitted model, has tables that are only its own workings.
    elif thing.type in _LISTS and (not title or _classes(thing) in ([], ["list"])):
        for index, item in enumerate(thing.values):
            own = _name_at(thing.attribute("names"), index)
            path = f"{title}${own}".removeprefix("$") if own else f"{title}[[{index + 1}]]"
            yield from _tables_in(item, path, file)


def _row_count(table: RObject) -> int:
    if len(table.attribute("dim")) == 2:
        return int(table.attribute("dim")[0])
    names = table.attribute("row.names")
    # R stores the row names 1 to n as NA and -n.
    return abs(int(names[1])) if len(names) == 2 and names[0] == NA_INTEGER else len(names)


def _row_names(table: RObject) -> RColumn | None:
    if "data.frame" in _classes(table):
        names = table.attributes.get("row.names", NULL)
        return RColumn("", names) if names.type == RType.CHARACTER else None
    dimensions = table.attributes.get("dimnames", NULL)
    if not len(dimensions.values) or dimensions.values[0] is NULL:
        return None
    return RColumn(_name_at(dimensions.attribute("names"), 0), dimensions.values[0])


def _columns(thing: RObject, name: str) -> Iterator[RColumn]:
    """A table's columns. One that is itself a table gives several, named as R prints them."""
    if "data.frame" in _classes(thing):
        for index, column in enumerate(thing.values):
            own = _name_at(thing.attribute("names"), index)
            yield from _columns(column, f"{name}.{own}" if name else own)
    elif len(thing.attribute("dim")) == 2:
        rows, width = map(int, thing.attribute("dim"))
        names = thing.attribute("dimnames")[1].values if "dimnames" in thing.attributes else ()
        for index in range(width):
            own = _name_at(names, index)
            if not name:
                title = own or f"V{index + 1}"
            else:
                title = name if width == 1 else f"{name}.{own or index + 1}"
            yield RColumn(title, thing, index * rows)
    else:
        yield RColumn(name, thing)


def _as_shown(vector: RObject, part: slice) -> pd.Series:
    """Part of a vector, as its class would have it read. A class that is not known is named."""
    classes = [name for name in _classes(vector) if name not in _HARMLESS_CLASSES]
    if "POSIXlt" in classes:
        return _listed_dates(vector, part)
    if vector.type in _VECTORS:
        if not classes:
            return _plain(vector, part)
        if "factor" in classes:
            levels, codes = vector.attribute("levels"), _plain(vector, part)
            return _objects([None if code is pd.NA else levels[code - 1] for code in codes])
        if "integer64" in classes:  # of the package bit64, which keeps an integer in a double
            integers = np.array(vector.values[part], np.float64).view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(integers, integers == _NA_INTEGER64))
        if "Date" in classes:
            seconds = _plain(vector, part).astype(float) * _SECONDS_IN_A_DAY
            return _objects([_day_of(moment, datetime.UTC) for moment in seconds])
        if "POSIXct" in classes:
            zone = _time_zone(vector)
            return _objects([_day_of(moment, zone) for moment in _plain(vector, part)])
    kind = f"of class {classes[0]}" if classes else f"of type {vector.type.name.lower()}"
    problem = Unreadable(
        f"R holds this column as an object {kind}, which cannot be read. Convert it with "
        "as.numeric() or as.character(), and save it again."
    )
    return _objects([problem] * (part.stop - part.start))


def _objects(values: Sequence[object] | np.ndarray) -> pd.Series:
    return pd.Series(values, dtype=object)


def _plain(vector: RObject, part: slice) -> pd.Series:
    values = vector.values[part]
    if vector.type == RType.CHARACTER:
        return _objects(values)
    numbers = np.asarray(values)
    if numbers.dtype.kind == "f":
        return pd.Series(numbers)
    integers = pd.Series(pd.arrays.IntegerArray(numbers, numbers == NA_INTEGER))
    return integers.astype("boolean") if vector.type == RType.LOGICAL else integers


def _time_zone(times: RObject) -> datetime.tzinfo | None:
    """The zone that times are shown in. None is this computer's own, as it is for R."""
    name = _name_at(times.attribute("tzone"), 0)
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        return datetime.UTC  # R does the same with a zone that it does not know.


def _day_of(seconds: float, zone: datetime.tzinfo | None) -> datetime.date | str | None:
    """The day on which a moment falls, given in seconds since 1970."""
    if pd.isna(seconds):
        return None
    start = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
    try:
        return (start + datetime.timedelta(seconds=float(seconds))).astimezone(zone).date()
    except (OverflowError, OSError):
        return _NOT_A_DATE


def _listed_dates(times: RObject, part: slice) -> pd.Series:
    """The days of a POSIXlt, whose months count from 0 and whose years count from 1900."""
    fields = dict(zip(times.attribute("names"), times.values, strict=True))
    days = zip(*(_plain(fields[name], part) for name in ("year", "mon", "mday")), strict=True)
    return _objects(
        [
            None if pd.isna(day) else f"{year + 1900:.0f}-{month + 1:02.0f}-{day:02.0f}"
            for year, month, day in days
        ]
    )
