"""The stated error of a target or count, under any of its usual names."""

import math
import re

from kpfm_jax.core.arrays import NOT_NEGATIVE, POSITIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.tables import Row, Table

SPREADS = ("cv", "cv_percent", "sd", "variance")  # of a row that has several, the first is used
ERROR_COLUMNS = (*SPREADS, "low", "high")
LARGEST_CV = 3

_RANGE = r"(ci|cl|conf|bound|limit|95%?)*"
# Headers are matched by their `key`, so "Std. Error" is stderror.
SPELLINGS = tuple(
    {column: re.compile(form) for column, form in forms.items()}
    for forms in (
        {"cv": r"coef(ficient|f)?(of)?var(iation)?|rse|relative(se|sd|error)"},
        {"cv_percent": r"(cv|rse)(%|pct|perc|percent|percentage)|(%|pct|percent)cv"},
        {"sd": r"se|sem|st(d|andard)?(dev|deviation|err|error)|std|s(e|d)(count|value|estimate)"},
        {"variance": r"var"},
        {
            "low": rf"{_RANGE}(lower|lwr|low|lo){_RANGE}|lcl|lci",
            "high": rf"{_RANGE}(upper|upr|high|hi){_RANGE}|ucl|uci",
        },
    )
)


def say_how_errors_are_read(table: Table) -> None:
    """A range under other names than ours may have been meant as another interval."""
    if "low" in table and "high" in table and _is_guessed(table, "low"):
        notify(
            f"{table.name}: {table.title('low')!r} and {table.title('high')!r} are read as a 95% "
            "range. If they are not one, give a `cv` or an `sd`."
        )


def stated_error(row: Row, value: float, kind: str) -> tuple[float, float, float]:
    """The row's CV, and the low and high ends of its range. NaN stands for a blank."""
    spreads = [column for column in SPREADS if not row[column].blank]
    try:
        cv = _cv(row, spreads[0], value, kind) if spreads else math.nan
        low, high = _range(row, value)
    except InputError:
        given = [column for column in ERROR_COLUMNS if not row[column].blank]
        if not all(_is_guessed(row.table, column) for column in given):
            raise
        row.pass_over(given, "it is not a positive error, or a range around the value")
        return math.nan, math.nan, math.nan
    if not math.isnan(low):
        row.pass_over(spreads, "the row's range takes its place")
    elif spreads:
        row.pass_over(spreads[1:], f"the row's {spreads[0]} takes its place")
    return cv, low, high


def _is_guessed(table: Table, column: str) -> bool:
    """Whether the column was recognised by another spelling, and not named by the user."""
    stated = key(column) in map(key, table.mapping.stated)
    return not stated and key(table.title(column)) != key(column)


def _cv(row: Row, column: str, value: float, kind: str) -> float:
    # Only where there is an extra error can the stated one be 0.
    spread = row[column].number(NOT_NEGATIVE if kind in ("index", "density") else POSITIVE)
    if column == "cv" and spread > LARGEST_CV:
        raise row["cv"].error(
            f"{spread:g} looks like a percentage. Write a CV of 5% as 0.05, or head the column "
            "cv_percent."
        )
    as_cv = {"cv": spread, "cv_percent": spread / 100, "sd": spread / value}
    return as_cv.get(column, math.sqrt(spread) / value)


def _range(row: Row, value: float) -> tuple[float, float]:
    if row["low"].blank and row["high"].blank:
        return math.nan, math.nan
    for given, other in (("low", "high"), ("high", "low")):
        if row[other].blank:
            raise row[given].error(f"there is a {given} but no {other}. Give both or neither.")
    low, high = row["low"].number(POSITIVE), row["high"].number(POSITIVE)
    if not (low <= value <= high and low < high):
        raise row["low"].error(
            f"{low:g} to {high:g} is not a range around {value:g}. Give it in the value's units."
        )
    return low, high
