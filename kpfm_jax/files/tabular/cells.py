"""One cell of a table, which knows where it is and so can say what is wrong with it."""

import datetime
import functools
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import ANY, Range
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.limits import MAX_CALENDAR_YEAR
from kpfm_jax.core.safe_files import unguard_text
from kpfm_jax.files.tabular.dates import DateNotation, WorkbookDate, date_readings, model_year
from kpfm_jax.files.tabular.numerals import (
    FULL_WIDTH,
    Exact,
    Notation,
    is_percentage,
    readings,
    shortest,
)

_DECIMAL_POINTS, _EITHER_ORDER = Notation(), DateNotation()
_BLANKS = frozenset({"", "na", "n/a", "nan", "<na>", "nat", "null"})
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "faux", "falso"), False),
}
_SPLIT_YEAR = re.compile(r"([0-9]{4}) ?[/\-–] ?([0-9]{2}|[0-9]{4})")
# A point between digits and a leading minus are kept, so that 1.5 and -15 never match 15.
_PUNCTUATION = re.compile(r"[\s_()]|(?<=[^\W\d])-|(?<!\d)\.|\.(?!\d)")


class Unreadable(str):
    """In place of the text of a cell in a workbook or an R file: why it has none."""


def tidy(text: str) -> str:
    """Text with single plain spaces and composed accents, so that what looks alike is equal."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def key(name: object) -> str:
    """A name without its letter case, spaces and punctuation, for matching."""
    return _key(str(name))


@functools.lru_cache(maxsize=4096)  # A column's name is looked up for every row.
def _key(name: str) -> str:
    return _PUNCTUATION.sub("", tidy(name).translate(FULL_WIDTH).casefold())


def as_text(value: object) -> str:
    """A value from a workbook, a data frame or a setting, as the text of a cell."""
    if isinstance(value, str):
        return value if isinstance(value, Exact | Unreadable | WorkbookDate) else value.strip()
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, pd.Period) and value.freqstr == "M":
        return f"{value}-01"  # 2004-05 alone would be a season.
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        return str(value)
    return Exact(value if isinstance(value, numbers.Integral) else shortest(float(value)))


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell's content and place. Each way of reading it raises an error that names the place."""

    raw: str
    where: str = ""
    notation: Notation = _DECIMAL_POINTS
    fault: str = ""  # what is wrong with its whole row, if anything
    on_read: Callable[[], None] | None = None  # tells its table's account that it was used
    offset: int = 0  # added to it when it is read as a year or other whole number
    dates: DateNotation = _EITHER_ORDER

    @classmethod
    def of(cls, value: object, where: str = "") -> "Cell":
        """A cell for a value that did not come from a file. A cell is returned as it is."""
        return value if isinstance(value, Cell) else cls(as_text(value), where)

    @property
    def blank(self) -> bool:
        """Whether it is empty, NA or NULL."""
        return not self.fault and self.raw.casefold() in _BLANKS

    def error(self, problem: object) -> InputError:
        """An error about this cell, for the caller to raise."""
        return InputError(f"{self.where}: {problem}" if self.where else str(problem))

    def _content(self, needed: str, may_be_date: bool = False) -> str:
        if self.fault:
            raise InputError(self.fault)
        if isinstance(self.raw, Unreadable):
            raise self.error(self.raw)
        if isinstance(self.raw, WorkbookDate) and not may_be_date:
            raise self.error(
                f"Excel holds this cell as a date ({self.raw}). Format the column as General or "
                "Text, and type the value again."
            )
        if self.blank:
            raise self.error(f"{needed} is needed here, not {self.raw or 'a blank'}. Fill it in.")
        if self.on_read:
            self.on_read()
        return self.raw

    def text(self, may_be_date: bool = False) -> str:
        """Its text, which must not be blank, nor as a rule have been turned into a date."""
        return tidy(unguard_text(self._content("a value", may_be_date)))

    @property
    def is_percentage(self) -> bool:
        """Whether it is shown with a per cent sign, by a workbook's format or as text."""
        return is_percentage(self.raw)

    def number(self, allowed: Range = ANY) -> float:
        """Its number, which must be in the range `allowed`. That of 30% is 0.3."""
        content = self._content("a number")
        try:
            value = self.notation.number(content)
        except InputError as error:
            raise self.error(error) from None
        if not allowed.holds(value):
            raise self.error(f"{content} is out of range. It must be {allowed.words}.")
        return value

    def whole(self, low: int, high: int) -> int:
        """Its whole number, from `low` to `high`."""
        value = self.number() + self.offset
        if self.is_percentage or not (value.is_integer() and low <= value <= high):
            given = f"{self.raw} with an offset of {self.offset}" if self.offset else self.raw
            raise self.error(f"{given} must be a whole number from {low} to {high}.")
        return int(value)

    @property
    def is_date(self) -> bool:
        """Whether it is written, or held, as a date."""
        return bool(date_readings(self.raw))

    def date(self) -> datetime.date:
        """Its date, if it `is_date`."""
        content = self._content("a date", may_be_date=True)
        try:
            return self.dates.date(content)
        except InputError as error:
            raise self.error(error) from None

    def year(self) -> int:
        """Its year. That of a southern summer such as 1986/87, or of a date in it, is 1987."""
        if self.is_date:
            return model_year(self.date()) + self.offset
        split = _SPLIT_YEAR.fullmatch(self._content("a year"))
        if not split and not readings(self.raw):
            raise self.error(
                f"{self.raw[:60]!r} is not a year or a date. Write it as 1987, 1986/87 or "
                "1986-12-10. If Excel has changed it, format the column as Text and type it again."
            )
        if not split and self.number() > MAX_CALENDAR_YEAR:
            raise self.error(
                f"{self.raw} is not a year. If it is a count of days, as Excel and R keep dates, "
                "save the column as dates, such as 1986-12-10."
            )
        if not split:
            return self.whole(0, MAX_CALENDAR_YEAR)
        end = int(split[1]) + 1
        if not str(end).endswith(split[2]):
            raise self.error(f"{self.raw!r} is not one season. Write it as 1986/87, or as 1987.")
        return end + self.offset

    @property
    def spans_two_years(self) -> bool:
        """Whether it is written as a southern summer, such as 1986/87."""
        return bool(_SPLIT_YEAR.fullmatch(self.raw))

    def flag(self) -> bool:
        """Whether it says true or yes, as against false or no."""
        if key(self.text()) not in _FLAGS:
            raise self.error(f"{self.raw[:60]!r} is neither true nor false. Write one of them.")
        return _FLAGS[key(self.text())]

    def choice(
        self, kind: str, known: Iterable[str], aliases: Mapping[str, str] | None = None
    ) -> str:
        """Which of the names `known` it holds, in any letter case."""
        names = {key(name): name for name in known}
        found = {**(aliases or {}), **names}.get(key(self.text()))
        if found is None:
            raise self.error(unknown(kind, self.text()[:60], names.values()))
        return found
