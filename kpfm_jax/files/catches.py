"""Tables of recorded catches, by year, season or month."""

from collections.abc import Sequence

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.numerals import readings
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.models.places import Area

FIRST_SUMMER_MONTH, LAST_SUMMER_MONTH = 10, 3
MAX_YEARS_BEFORE = 500  # a year earlier than that is a slip, such as 86
MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
]

# Tonnes by year, season ("" for the whole year) and SSMU (from 1).
Catches = dict[tuple[int, str, int], float]
# By season and month, the line of each distinct row.
Parts = dict[tuple[str, int], dict[tuple[object, ...], int]]


def read_catches(
    source: TableSource,
    areas: Sequence[Area],
    years: range,
    seasons: Sequence[str] = (),
    first_season: int = 1,
) -> Catches:
    """The catches of a model with these `years`, and with `seasons` if it has any.

    Rows for the same time and place are added up.
    """
    table = read_table(
        source,
        ["year", "area", "catch_t"],
        ["season", "month"],
        others="report",
        name="the table of catches",
        amounts=[key("catch_t")],
    )
    catches: Catches = {}
    parts: dict[tuple[int, int], Parts] = {}
    for row in table:
        year, season, month = _when(row, seasons, first_season)
        if not years.start - MAX_YEARS_BEFORE <= year < years.stop:
            raise row["year"].error(
                f"{year} is outside the model, which starts in {years.start} and can be extended "
                f"to {years.stop - 1}."
            )
        if year < years.start:
            row.leave_out(f"the model starts in {years.start}")
            continue
        area, tonnes = area_number(areas, row["area"]), row["catch_t"].number(NOT_NEGATIVE)
        _check_is_a_new_part(row, parts.setdefault((year, area), {}), season, month, tonnes)
        place = year, season if seasons else "", area
        catches[place] = catches.get(place, 0.0) + tonnes
    _say_how_months_are_read(table)
    if not len(table):
        raise InputError(f"{table.name} has no rows under its header.")
    if not catches:
        raise InputError(f"{table.name} has no catch from {years.start} on, when the model starts.")
    return catches


def _month(cell: Cell) -> int:
    if readings(cell.raw):
        return cell.whole(1, 12)
    short = {name[:3]: name for name in MONTHS} | {"sept": "september"}
    return MONTHS.index(cell.choice("month", MONTHS, short)) + 1


def _when(row: Row, seasons: Sequence[str], first_season: int) -> tuple[int, str, int]:
    """The model's year; the season, or "" for all; and the month, or 0."""
    year, month = row["year"].year(), 0 if row["month"].blank else _month(row["month"])
    if not row["season"].blank:
        if not seasons:
            return year, row["season"].text().casefold(), month
        return year, seasons[season_number(seasons, row["season"]) - 1], month
    if not month:
        return year, "", 0
    names = {key(season): season for season in seasons or ("summer", "winter")}
    if names.keys() != {"summer", "winter"} or list(names)[first_season - 1] != "summer":
        raise row["month"].error(
            "months can be placed only in a model whose year is a summer and then a winter. Add "
            "a column `season`."
        )
    late = month >= FIRST_SUMMER_MONTH
    year += late and not row["year"].spans_two_years
    return year, names["summer" if late or month <= LAST_SUMMER_MONTH else "winter"], month


def _check_is_a_new_part(row: Row, earlier: Parts, season: str, month: int, tonnes: float) -> None:
    """Refuse a row that may repeat, or be the total of, an earlier one of its year and SSMU."""
    unit = row.table.grid.unit
    for (other_season, other_month), rows in earlier.items():
        same_season = season == other_season
        if bool(season) != bool(other_season) or (same_season and bool(month) != bool(other_month)):
            raise row.error(
                f"{unit} {min(rows.values())} is for the same time and place, and one may be "
                "a total that includes the other. Keep either the total or its parts."
            )
    rows = earlier.setdefault((season, month), {})
    content = tonnes, *row.extras().values()
    if tonnes and content in rows:
        raise row.error(
            f"{unit} {rows[content]} has the same catch for the same time and place. Remove one "
            "if it is a repeat. If both were caught, add them up or give each its `month`."
        )
    if rows:
        name = row.table.name
        notify(f"{name}: rows for the same time and place are added up.")
    rows[content] = row.line.number


def _say_how_months_are_read(table: Table) -> None:
    dated = [row for row in table if row["season"].blank and not row["month"].blank]
    if any(_month(row["month"]) >= FIRST_SUMMER_MONTH for row in dated):
        notify(
            f"{table.name}: October to December are counted in the summer that ends in the next "
            "year, so December 2004, or December of 2004/05, is in summer 2005. If `year` is "
            "already the model's, add a column `season`."
        )
