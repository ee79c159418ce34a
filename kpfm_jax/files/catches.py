"""Tables of recorded catches, by year, season or month, and by SSMU or subarea."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.labels import area_number, season_number, season_of_month
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.dates import FIRST_SUMMER_MONTH, MONTHS
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.numerals import readings
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.models.places import Area

MAX_YEARS_BEFORE = 500  # a year earlier than that is a slip, such as 86

# CCAMLR's areas, subareas and divisions, as 48.1 or as its Statistical Bulletin's 481 and 5844a.
_CCAMLR_CODE = re.compile(r"(?:(?:sub-?)?area|division)?([458]8)(?:[.,]?(\d))?(?:\.?\d[ab]?)?")
_TAXON_COLUMN = re.compile(r"(species|taxon)(code|name)?")
TOTAL_WITHIN = 0.01  # of the sum of other rows, for a row to be taken for their total

Place = tuple[int, ...]  # SSMUs, from 1: one, or all those of a subarea


class Catches(NamedTuple):
    """A table of catches. A catch of 0 is one that was stated."""

    name: str
    tonnes: dict[tuple[int, str, Place], float]  # by year, season ("" for all the year) and place
    only_begun: set[int]  # years with no row beyond their first months, October to December

    @property
    def years(self) -> set[int]:
        """Those that have a row."""
        return {year for year, _, _ in self.tonnes}


class _Catch(NamedTuple):
    """One row."""

    year: int  # the model's
    season: str  # or "" for the whole year
    month: int  # or 0
    place: Place
    tonnes: float
    labels: tuple[str, ...]  # its cells in other columns, such as a vessel's name
    row: Row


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
        ["year", "catch_t"],
        ["area", "subarea", "season", "month"],
        others="report",
        name="the table of catches",
        alternatives=[("area", "subarea")],
        amounts=["catch_t"],
        areas=areas,
    )
    if "area" not in table and "subarea" not in table:
        raise table.error(
            "there is no column 'area' or 'subarea'. Rename one, or map it with `columns`."
            f"{table.advice}"
        )
    if not len(table):
        raise InputError(f"{table.name} has no rows under its header.")
    _check_is_of_one_species(table)
    by_year: dict[int, list[_Catch]] = {}
    for row in table:
        year, season, month = _when(row, seasons, first_season)
        if not years.start - MAX_YEARS_BEFORE <= year < years.stop:
            raise row["year"].error(
                f"{year} is outside the model, which starts in {years.start} and can be extended "
                f"to {years.stop - 1}."
            )
        if year < years.start:
            row.leave_out(f"the model starts in {years.start}")
        elif not (place := _where(row, areas)):
            subareas = sorted({area.subarea for area in areas if area.subarea})
            row.leave_out(f"the model's subareas are {listed(subareas) or 'not named'}")
        else:
            caught_t, labels = row["catch_t"].number(NOT_NEGATIVE), tuple(row.extras().values())
            one = _Catch(year, season, month, place, caught_t, labels, row)
            by_year.setdefault(year, []).append(one)
    if not by_year:
        raise InputError(
            f"{table.name} has no catch in the model's SSMUs from {years.start} on, when it starts."
        )
    _say_how_months_are_read(table)

    tonnes: dict[tuple[int, str, Place], float] = {}
    for own in by_year.values():
        _check_nothing_counts_twice(own)
        for one in own:
            where = one.year, one.season if seasons else "", one.place
            tonnes[where] = tonnes.get(where, 0.0) + one.tonnes
    only_begun = {
        year for year, own in by_year.items() if all(one.month >= FIRST_SUMMER_MONTH for one in own)
    }
    return Catches(table.name, tonnes, only_begun)


def _check_is_of_one_species(table: Table) -> None:
    """CCAMLR's tables list every species that was caught, and all would be taken for krill."""
    for title in filter(lambda title: _TAXON_COLUMN.fullmatch(key(title)), table.others):
        species = sorted({row.extras().get(title, "") for row in table} - {""})
        if len(species) > 1:
            raise table.error(
                f"the column {title!r} names several species ({listed(species)}), and all would be "
                f'added up as krill. Choose krill\'s rows, as with keep = {{ {title} = "KRI" }}.'
            )


def _where(row: Row, areas: Sequence[Area]) -> Place:
    """The row's SSMU, or those of its subarea; none if the model does not have that subarea."""
    is_subarea = "subarea" in row.table and row["area"].blank
    cell = row["subarea" if is_subarea else "area"]
    if not is_subarea:
        row.pass_over(["subarea"], "")
    code = _CCAMLR_CODE.fullmatch(key(cell.text()))
    subarea = f"{code[1]}.{code[2]}" if code else cell.text()
    inside = tuple(
        number
        for number, area in enumerate(areas, start=1)
        if area.kind != "boundary" and area.subarea and key(area.subarea) == key(subarea)
    )
    if is_subarea and not (code or inside):
        raise cell.error(f"{cell.raw[:60]!r} is not a subarea. Write it as 48.1 or 481.")
    if is_subarea:
        return inside
    try:
        return (area_number(areas, cell),)
    except InputError:
        if not (code or inside):
            raise
        return inside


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
        return year, seasons[season_number(seasons, row["season"], first_season) - 1], month
    if not month:
        return year, "", 0
    names = seasons or ("summer", "winter")
    season = names[season_of_month(names, first_season, month, row["month"]) - 1]
    is_models_year = row["year"].spans_two_years or row["year"].is_date
    if month >= FIRST_SUMMER_MONTH and not is_models_year:
        year += 1
    return year, season, month


def _check_nothing_counts_twice(year: list[_Catch]) -> None:
    """Among one year's rows, refuse any that may repeat another, or be the total of others."""
    alike: dict[tuple[str, int, Place], list[_Catch]] = {}
    for one in year:
        alike.setdefault((one.season, one.month, one.place), []).append(one)
    for rows in alike.values():
        _check_for_repeats(rows)
        parts = [one for other in alike.values() if _lies_in(other[0], rows[0]) for one in other]
        if parts:
            _check_for_totals(rows, parts)


def _lies_in(part: _Catch, whole: _Catch) -> bool:
    """Whether two rows of one year overlap, and `part` has the smaller place or shorter time."""
    if part.season and whole.season and part.season != whole.season:
        return False
    if part.month and whole.month and part.month != whole.month:
        return False
    if part.place != whole.place:
        return set(part.place) < set(whole.place)
    return (bool(part.season), bool(part.month)) > (bool(whole.season), bool(whole.month))


def _check_for_repeats(rows: list[_Catch]) -> None:
    """Rows for one time and place are parts of its catch, unless they are the same throughout."""
    table = rows[0].row.table
    lines: dict[tuple[object, ...], int] = {}
    for one in rows:
        content = one.tonnes, one.labels
        if one.tonnes and content in lines:
            raise one.row.error(
                f"{table.grid.unit} {lines[content]} has the same catch for the same time and "
                "place. Remove one if it is a repeat. If both were caught, add them up or give "
                "each its `month`."
            )
        lines[content] = one.row.line.number
    if len(rows) > 1:
        notify(f"{table.name}: rows for the same time and place are added up.")


def _check_for_totals(wholes: list[_Catch], parts: list[_Catch]) -> None:
    """A row that spans others is a further catch only if a label, such as its vessel, says so."""
    table, labels = parts[0].row.table, {part.labels for part in parts}
    parts_t = sum(part.tonnes for part in parts)
    for whole in wholes:
        if whole.labels in labels or abs(whole.tonnes - parts_t) < TOTAL_WITHIN * parts_t:
            first, second = sorted([whole.row, parts[0].row], key=lambda row: row.line.number)
            raise second.error(
                f"{table.grid.unit} {first.line.number} is for the same time and place, and one "
                "may be a total that includes the other. Keep either the total or its parts."
            )
    notify(
        f"{table.name}: some rows are for a whole year, season or subarea, and others for parts of "
        "it. They differ in other columns, so they are added up. Remove any that is a total."
    )


def _say_how_months_are_read(table: Table) -> None:
    by_month = [row for row in table if row["season"].blank and not row["month"].blank]
    undated = [row for row in by_month if not row["year"].is_date]
    if any(_month(row["month"]) >= FIRST_SUMMER_MONTH for row in undated):
        notify(
            f"{table.name}: October to December are counted in the summer that ends in the next "
            "year, so December 2004, or December of 2004/05, is in summer 2005. If `year` is "
            "already the model's, add a column `season`."
        )
