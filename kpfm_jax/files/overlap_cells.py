"""A user's cells for the overlap analysis: krill and predators' demand by unit and period."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.core.arrays import FRACTION, NOT_NEGATIVE, Range
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.allocations import ROUNDING
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.layouts import TOTALS
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.models.dynamics import Feeding

MAX_PERIODS, MAX_UNITS = 366, 2000
_MAY_BE_TOTALS = ("sum", "all", "subtotal")
_OTHER_SEASONS = ("spr", "spring", "aut", "autumn", "fall", "win", "wint", "winter")
_TOTAL_WITHIN = 0.005  # for rounding
_OF_A_PERIOD = {
    "years": Range("above 0, and at most 1", 0, 1, includes_low=False),
    "weight": NOT_NEGATIVE,
}


class Cells(NamedTuple):
    """Arrays are [period, unit], and may end in an axis of a model's members."""

    periods: list[str]
    units: list[str] | list[int]
    is_given: np.ndarray
    feeding: Feeding
    juvenile: np.ndarray
    catch_share: np.ndarray | None
    years: np.ndarray  # each period's length [period, 1]
    weight: np.ndarray  # z [period, 1]


def load_cells(source: TableSource) -> Cells:
    """The cells in a table. A unit with no row in some period gets no catch then."""
    table = read_table(
        source,
        ["unit", "period", *Feeding._fields],
        ["juvenile", "catch_share", *_OF_A_PERIOD],
        others="report",
        name="the table of cells",
        amounts=[*Feeding._fields, "catch_share"],
    )
    _refuse_totals(table, "period")
    _refuse_totals(table, "unit")
    periods: dict[str, tuple[int, str]] = {}
    units: dict[str, tuple[int, str]] = {}
    rows: dict[tuple[int, int], Row] = {}
    for row in table:
        place = _number(row["period"], periods, MAX_PERIODS), _number(row["unit"], units, MAX_UNITS)
        if rows.setdefault(place, row) is not row:
            raise row.error("an earlier row is for the same unit and period. Keep one.")
    if not rows:
        raise InputError(f"{table.name} has no rows. Give one for each unit and period.")
    names = [name for _, name in periods.values()]
    is_given = np.zeros((len(periods), len(units)), bool)
    is_given[tuple(np.array([*rows]).T)] = True
    if missing := int((~is_given).sum()):
        notify(f"{table.name} has no row for {missing} of its units' periods, which get no catch.")

    def column(name: str, allowed: Range) -> np.ndarray | None:
        filled = {period for (period, _), row in rows.items() if not row[name].blank}
        if not filled and name not in Feeding._fields:
            return None
        values = np.zeros(is_given.shape)
        for place, row in rows.items():
            # A period that had no catch may be left blank.
            if name != "catch_share" or place[0] in filled:
                values[place] = row[name].number(allowed)
        return values

    def of_periods(name: str) -> np.ndarray:
        values = column(name, _OF_A_PERIOD[name])
        if values is None:
            return np.full((len(periods), 1), 1 / len(periods))
        highest = values.max(axis=1, keepdims=True)
        for period, unit in np.argwhere(is_given & (values != highest)):
            problem = f"the rows of period {names[period]} differ here. Give them one value."
            raise rows[period, unit][name].error(problem)
        return highest

    feeding = Feeding(*np.array([column(name, NOT_NEGATIVE) for name in Feeding._fields]))
    juvenile, catch_share = column("juvenile", FRACTION), column("catch_share", FRACTION)
    years, weight = of_periods("years"), of_periods("weight")
    if abs(years.sum() - 1) > ROUNDING:
        notify(f"{table.name}: the periods last {years.sum():.3g} years in all, and not one.")
    if catch_share is not None:
        _check_catch_shares(table.name, dict(zip(names, catch_share.sum(axis=1), strict=True)))
    juvenile = np.zeros(is_given.shape) if juvenile is None else juvenile
    unit_names = [name for _, name in units.values()]
    return Cells(names, unit_names, is_given, feeding, juvenile, catch_share, years, weight)


def _number(cell: Cell, seen: dict[str, tuple[int, str]], most: int) -> int:
    """A label's place among those `seen`, whatever its letter case."""
    label = cell.text(may_be_date=True)
    number, _ = seen.setdefault(key(label), (len(seen), label))
    if number >= most:
        raise cell.error(f"there may be at most {most:,} of these. Merge some.")
    return number


def _refuse_totals(table: Table, column: str) -> None:
    """Refuse a unit or period that is named as a total of the others.

    "Sum" may as well be summer or a place, so it counts only if its numbers are indeed a sum.
    """
    rows = list(table)
    by_label: dict[str, list[Row]] = {}
    for row in rows:
        by_label.setdefault(key(row[column].text(may_be_date=True)), []).append(row)
    for label, own in by_label.items():
        if label in TOTALS:
            is_total = len(by_label) > 1
        elif label == "sum" and by_label.keys() & _OTHER_SEASONS:
            is_total = False
        else:
            is_total = label in _MAY_BE_TOTALS and len(by_label) > 2 and _is_half_of(own, rows)
        if is_total:
            raise own[0][column].error(
                "this row looks like a total of the others. Remove it, or rename it if it is not."
            )


def _is_half_of(part: list[Row], whole: list[Row]) -> bool:
    """Whether in some column these rows hold half of all there is, as a total of the rest does."""
    for name in Feeding._fields:
        own, every = (
            sum(row[name].number() for row in rows if not row[name].blank) for rows in (part, whole)
        )
        if abs(2 * own - every) < _TOTAL_WITHIN * own:
            return True
    return False


def _check_catch_shares(name: str, totals: dict[str, float]) -> None:
    for period, total in totals.items():
        if total > 1 + ROUNDING:
            raise InputError(
                f"{name}: catch_share sums to {total:.3g} in period {period}. Give each unit's "
                "share of that period's catch."
            )
    if short := [period for period, total in totals.items() if 0 < total < 1 - ROUNDING]:
        notify(
            f"{name}: catch_share sums to less than 1 in period {listed(short)}. It is used as "
            "given, which is right if closed waters had the rest, but not for shares of a year."
        )
