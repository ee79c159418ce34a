"""The stated error of a target or count, under any of its usual names."""

import math
import re

from kpfm_jax.core.arrays import NOT_NEGATIVE, POSITIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.tables import Row, Table
from kpfm_jax.inference.targets.target import Read

SPREADS = ("cv", "cv_percent", "sd", "variance")  # of a row that has several, the first is used
ERROR_COLUMNS = (*SPREADS, "low", "high")
LARGEST_CV = 3
# The best counts of a colony have a CV near 0.005, and no survey of a whole stock comes near 0.01.
LEAST_LIKELY_CV_OF_A_COUNT = 0.004
LEAST_LIKELY_CV = 0.01
LEAST_CV = 1e-4  # below which a row with no extra error would outweigh all else in a fit
_SCALES = (
    "An sd, se, variance or range must be in the units of the value, a `cv` is 0.3 for 30%, and a "
    "`cv_percent` is 30. Head an error of the log `cv`, which is nearly the same."
)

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


def stated_error(row: Row, value: float, has_extra_error: bool) -> tuple[float, float, float]:
    """The row's CV, and the low and high ends of its range. NaN stands for a blank."""
    if value == 0:
        row.pass_over(ERROR_COLUMNS, "a value of 0 has no relative error")
        return math.nan, math.nan, math.nan
    spreads = [column for column in SPREADS if not row[column].blank]
    try:
        cv = _cv(row, spreads[0], value, has_extra_error) if spreads else math.nan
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
    column, implied = _implied_cv(row, cv, low, high)
    if implied < LEAST_CV and column != "cv" and not has_extra_error:
        raise row[column].error(f"this error of {value:,g} is a CV of {implied:.2g}. {_SCALES}")
    return cv, low, high


def _implied_cv(row: Row, cv: float, low: float, high: float) -> tuple[str, float]:
    """The column whose error is used, and about the CV that it amounts to; NaN if there is none."""
    if not math.isnan(low):
        return "low", math.log(high / low) / 3.92
    return next((column for column in SPREADS if not row[column].blank), "cv"), cv


def warn_of_unlikely_errors(read: Read) -> None:
    """Name each column with errors so small or so large that they may be on another scale."""
    unlikely: dict[str, list[tuple[float, Row]]] = {}
    for target, row in read:
        column, cv = _implied_cv(row, target.cv, target.low, target.high)
        least = LEAST_LIKELY_CV_OF_A_COUNT if target.kind == "index" else LEAST_LIKELY_CV
        if 0 < cv < least or cv > LARGEST_CV:
            unlikely.setdefault(column, []).append((cv, row))
    for column, found in unlikely.items():
        cv, row = found[0]
        others = f", and {len(found) - 1:,} more rows have unlikely ones" if found[1:] else ""
        notify(f"{row[column].where}: this error is a CV of {cv:.2g}{others}. {_SCALES}")


def _is_guessed(table: Table, column: str) -> bool:
    """Whether the column was recognised by another spelling, and not named by the user."""
    stated = key(column) in map(key, table.mapping.stated)
    return not stated and key(table.title(column)) != key(column)


def _cv(row: Row, column: str, value: float, has_extra_error: bool) -> float:
    # Only where there is an extra error can the stated one be 0.
    spread = row[column].number(NOT_NEGATIVE if has_extra_error else POSITIVE)
    if row[column].is_percentage:
        if column == "variance":
            raise row[column].error("a variance cannot be a percentage. Head the column cv.")
        return spread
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
