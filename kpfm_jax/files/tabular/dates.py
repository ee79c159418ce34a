"""Dates as people write them, and the model's year and season in which each falls."""

import datetime
import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass

from kpfm_jax.core.errors import InputError

FIRST_SUMMER_MONTH, LAST_SUMMER_MONTH = 10, 3
MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
]
DATE_ORDERS = ("dmy", "mdy", "ymd")
_FIRST_SHORT_YEAR = 1930  # As in Excel, 30 is 1930 and 29 is 2029.

_TIME = r"(?:[ t][0-9]{1,2}:[0-9]{2}[0-9:.]* ?(?:[ap]m|z|utc|gmt|[+-][0-9:]{2,5})?)?"
_DAY, _YEAR = "(?P<day>[0-9]{1,2})", "(?P<year>[0-9]{4}|[0-9]{2})"
_NAMED_MONTH = r"(?P<month>[a-z]{3,9})\.?"

_CLEAR_FORMS = (
    re.compile(rf"(?P<year>[0-9]{{4}})([-/.])(?P<month>[0-9]{{1,2}})\2{_DAY}{_TIME}"),
    re.compile("(?P<year>(?:18|19|20|21)[0-9]{2})(?P<month>[01][0-9])(?P<day>[0-3][0-9])"),
    re.compile(rf"{_DAY}[-/ ]?{_NAMED_MONTH}[-/ ]?{_YEAR}{_TIME}"),
    re.compile(rf"{_NAMED_MONTH} {_DAY},? (?P<year>[0-9]{{4}}){_TIME}"),
    re.compile(rf"{_NAMED_MONTH}[-/ ](?P<year>[0-9]{{4}})"),
)
_THREE_NUMBERS = re.compile(rf"([0-9]{{1,2}})([-/.])([0-9]{{1,2}})\2{_YEAR}{_TIME}")


class WorkbookDate(str):
    """A cell that a workbook holds as a date, written as 1994-12-10."""


def model_year(date: datetime.date) -> int:
    """The year in which the date's summer ends. A model year runs from October to September."""
    return date.year + (date.month >= FIRST_SUMMER_MONTH)


def is_summer_month(month: int) -> bool:
    """Whether a month, from 1, is one of October to March."""
    return month >= FIRST_SUMMER_MONTH or month <= LAST_SUMMER_MONTH


@functools.lru_cache(maxsize=65_536)  # A row's date is asked for several times.
def date_readings(text: str) -> dict[str, datetime.date]:
    """The date that `text` is under each of the `DATE_ORDERS` that makes it one."""
    text = text.casefold()
    found: dict[str, datetime.date | None] = {}
    if numbers := _THREE_NUMBERS.fullmatch(text):
        first, second, third = numbers[1], numbers[3], numbers["year"]
        found = {"dmy": _date(third, second, first), "mdy": _date(third, first, second)}
        found["ymd"] = _date(first, second, third)
    for form in _CLEAR_FORMS:
        if parts := form.fullmatch(text):
            date = _date(parts["year"], parts["month"], parts.groupdict().get("day", "1"))
            found = dict.fromkeys(DATE_ORDERS, date)
    return {order: date for order, date in found.items() if date}


def _date(year: str, month: str, day: str) -> datetime.date | None:
    if month.isdigit():
        number = int(month)
    else:
        number = next((n for n, name in enumerate(MONTHS, start=1) if name.startswith(month)), 0)
    full_year = int(year)
    if len(year) <= 2:
        full_year = _FIRST_SHORT_YEAR + (full_year - _FIRST_SHORT_YEAR) % 100
    try:
        return datetime.date(full_year, number, int(day))
    except ValueError:
        return None


@dataclass(frozen=True)
class DateNotation:
    """What a column's other dates say about one such as 03/04/2005, which has two readings."""

    orders: tuple[str, ...] = ("dmy", "mdy")  # those that the column may be written in
    may_be_seasons: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], stated_order: str | None) -> "DateNotation":
        """The notation of a column with these cells, unless its mapping states one."""
        if stated_order:
            return cls((stated_order,))
        dates = {text: found for text in set(cells) if (found := date_readings(text))}
        fitting = [order for order in DATE_ORDERS if all(order in one for one in dates.values())]
        # A year of two digits seldom comes first, and is taken to only if nothing else fits.
        orders = [order for order in fitting if order != "ymd"] or fitting
        held = [found["ymd"] for text, found in dates.items() if isinstance(text, WorkbookDate)]
        return cls(tuple(orders), bool(held) and all(map(_is_shaped_like_a_season, held)))

    def date(self, text: str) -> datetime.date:
        """The date that `text`, which has some `date_readings`, stands for."""
        readings = date_readings(text)
        possible = {readings[order] for order in self.orders or readings if order in readings}
        if not possible:
            raise InputError(f"{text!r} is not a date in the order {self.orders[0]}. Correct it.")
        if not self.orders and len(readings) < len(DATE_ORDERS):
            raise InputError(
                "the dates in this column are not all in one order of day and month. Write them "
                "as 1994-12-10."
            )
        date, *others = sorted(possible)
        if others:
            raise InputError(
                f"{text!r} is ambiguous: it could be {date} or {others[0]}. Write dates as "
                '1994-12-10, or map the table with date_order = "dmy" or "mdy".'
            )
        if self.may_be_seasons and date.month < FIRST_SUMMER_MONTH:
            raise InputError(
                f"Excel holds this cell as a date ({date}), which is what it makes of the season "
                f"{date.year}/{date.month:02}. Format the column as Text and type it again; or, "
                'if the date is meant, map the table with date_order = "ymd".'
            )
        return date


def _is_shaped_like_a_season(date: datetime.date) -> bool:
    """Whether it is what Excel makes of a season when that is typed: 2001/02 becomes 1 February."""
    return date.day == 1 and date.month == (date.year + 1) % 100
