"""The rows of one table of targets or survey counts, each checked on its own."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kpfm_jax.errors import InputError, unknown
from kpfm_jax.inputs.cells import Cell, as_text, key
from kpfm_jax.inputs.labels import area_number, group_name
from kpfm_jax.inputs.numerals import readings
from kpfm_jax.inputs.scenario import Scenario
from kpfm_jax.inputs.tables import Row, Table, TableSource, read_table
from kpfm_jax.model.parameters import NOT_NEGATIVE, POSITIVE

KINDS = ("ratio", "abundance", "index")
CALENDAR_POINTS = ("inflexion", "end", "empirical")
FIELDS = ("group", "area", "year", "value", "ratio", "series", "kind", "cv", "sd", "low", "high")

LARGEST_LIKELY_RATIO = 200
LARGEST_CV = 3
# A year further than this from the scenario is a slip, such as 86 or 20007.
MAX_YEARS_BEFORE = 500
MAX_YEARS_AFTER = 200


@dataclass(frozen=True)
class TargetSource:
    """A table of targets that needs translating.

    `columns` maps our column names to the file's. `constants` gives our columns one value for all
    rows. `keep` maps a column of the file to the values whose rows are wanted.
    """

    file: TableSource
    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, Any] = field(default_factory=dict)
    keep: Mapping[str, Sequence[Any]] = field(default_factory=dict)


class Target(NamedTuple):
    """One usable row. `stock` indexes the scenario's stocks, and NaN stands for a blank."""

    group: str
    area: int
    stock: int
    year: int
    value: float
    kind: str
    series: str
    cv: float
    low: float
    high: float


def read_target_rows(
    source: TargetSource, scenario: Scenario, last_year: int | None, name: str
) -> Iterator[Target | str]:
    """For each row of a table, its target or the reason why it is not used."""
    columns, constants = _translation(source, name)
    table = _open(source, columns, constants, name)
    wanted = _wanted(source, table)
    rows = [
        {
            our: constants.get(our) or (row[columns[our]] if our in columns else Cell(""))
            for our in FIELDS
        }
        if all(_label(row[column]) in allowed for column, allowed in wanted.items())
        else None
        for row in table
    ]
    as_ratio = "ratio" in constants or ("ratio" in columns and columns["ratio"] in table)
    has_series = "series" in columns and columns["series"] in table
    # A colony may well be named "# 3", so a comment that is shaped like a row is accounted for.
    for line in table.grid.comments:
        if line.number > table.header.number and sum(map(bool, line.cells)) > 2:
            yield "starts with #, so taken for a comment"
    for cells in rows:
        if cells is None:
            yield "left out by keep"
        else:
            cells["value"] = cells["ratio" if as_ratio else "value"]
            yield _target(cells, scenario, last_year, as_ratio, has_series)


def _translation(source: TargetSource, name: str) -> tuple[dict[str, str], dict[str, Cell]]:
    """The file's column for each of ours, and the cells that stand in for the others."""
    mapped = {our.lower(): theirs for our, theirs in source.columns.items()}
    constants = {
        our.lower(): Cell.of(value, f"{name}, constant {our}")
        for our, value in source.constants.items()
    }
    for our in (*mapped, *constants):
        if our not in FIELDS:
            raise InputError(f"{name}: {unknown('column of a targets table', our, FIELDS)}")
        if our in mapped and our in constants:
            raise InputError(f"{name}: {our} is in both `columns` and `constants`. Keep one.")
    # What the user states displaces the file's own column of that name, and its alternative.
    taken = {*map(key, mapped.values()), *mapped, *constants}
    for pair in ({"value", "ratio"}, {"cv", "sd"}):
        if pair & {*mapped, *constants}:
            taken |= pair
    return {our: our for our in FIELDS if our not in taken} | mapped, constants


def _open(
    source: TargetSource, columns: dict[str, str], constants: dict[str, Cell], name: str
) -> Table:
    needed = [columns.get(our, our) for our in ("group", "area", "year") if our not in constants]
    required = list(dict.fromkeys([*needed, *source.columns.values(), *source.keep]))
    optional = [theirs for theirs in columns.values() if theirs not in required]
    table = read_table(source.file, required, optional, others="ignore", name=name)
    present = {our for our, theirs in columns.items() if theirs in table} | set(constants)
    if not present & {"value", "ratio"}:
        raise table.error(
            "there is no column 'value'. Rename the column of counts or ratios, or map it with "
            "`columns` in a study file."
        )
    if present >= {"value", "ratio"}:
        raise table.error("there are columns for both 'value' and 'ratio'. Keep one.")
    return table


def _label(cell: Cell) -> str:
    """A cell's text for comparing with `keep`, under which 3.0 is 3."""
    if cell.blank:
        return ""
    text = cell.text()
    return as_text(min(readings(text).values())) if readings(text) else text.casefold()


def _wanted(source: TargetSource, table: Table) -> dict[str, set[str]]:
    wanted = {}
    rows: list[Row] = list(table) if source.keep else []
    for column, given in source.keep.items():
        values = [given] if isinstance(given, str | int | float) else given
        present = {_label(row[column]) for row in rows}
        wanted[column] = {_label(Cell.of(value)) for value in values}
        for label in sorted(wanted[column] - present):
            problem = unknown(f"value of {column} in `keep`", label, sorted(present)[:30])
            raise InputError(f"{table.name}: {problem}")
    return wanted


def _target(
    cells: dict[str, Cell],
    scenario: Scenario,
    last_year: int | None,
    as_ratio: bool,
    has_series: bool,
) -> Target | str:
    if cells["value"].blank:
        return "blank value"
    value = cells["value"].number(NOT_NEGATIVE)
    group = group_name(cells["group"])
    area = area_number(scenario, cells["area"], boundary=True)
    year = cells["year"].year()
    if not scenario.first_year - MAX_YEARS_BEFORE <= year <= scenario.last_year + MAX_YEARS_AFTER:
        raise cells["year"].error(
            f"{year} is far from the years of scenario {scenario.name}, {scenario.first_year} to "
            f"{scenario.last_year}. Correct it, or the scenario's first year."
        )
    homes = [(stock.group, stock.area) for stock in scenario.stocks]
    if value == 0:
        return "zero count"
    if (group, area) not in homes:
        return "no such stock in the scenario"
    if year < scenario.first_year:
        return "before the first year"
    if last_year is not None and year > last_year:
        return "after the last year"
    kind = _kind(cells, value, as_ratio, has_series)
    series = cells["series"].text() if kind == "index" and not cells["series"].blank else ""
    stock = homes.index((group, area))
    errors = _cv(cells, value, kind), *_range(cells, value)
    return Target(group, area, stock, year, value, kind, series, *errors)


def _kind(cells: dict[str, Cell], value: float, as_ratio: bool, has_series: bool) -> str:
    if not cells["kind"].blank:
        return cells["kind"].choice("kind", KINDS, dict.fromkeys(CALENDAR_POINTS, "ratio"))
    if as_ratio:
        return "ratio"
    if not cells["series"].blank:
        return "index"
    if has_series:
        raise cells["series"].error("this row has no series. Fill it in, or give the row a `kind`.")
    if value > LARGEST_LIKELY_RATIO:
        raise cells["value"].error(
            f"{value:g} looks like a count, but with no `kind` or `series` it would be read as a "
            "ratio to the first year. Add a column `kind` that says abundance, index or ratio."
        )
    return "ratio"


def _cv(cells: dict[str, Cell], value: float, kind: str) -> float:
    # An index has an estimated extra error, so only there can the stated one be 0.
    allowed = NOT_NEGATIVE if kind == "index" else POSITIVE
    if cells["cv"].blank:
        return math.nan if cells["sd"].blank else cells["sd"].number(allowed) / value
    cv = cells["cv"].number(allowed)
    if cv > LARGEST_CV:
        raise cells["cv"].error(f"{cv:g} looks like a percentage. Write a CV of 5% as 0.05.")
    return cv


def _range(cells: dict[str, Cell], value: float) -> tuple[float, float]:
    if cells["low"].blank and cells["high"].blank:
        return math.nan, math.nan
    for given, other in (("low", "high"), ("high", "low")):
        if cells[other].blank:
            raise cells[given].error(f"there is a {given} but no {other}. Give both or neither.")
    low, high = cells["low"].number(POSITIVE), cells["high"].number(POSITIVE)
    if not (low <= value <= high and low < high):
        raise cells["low"].error(
            f"{low:g} to {high:g} is not a range around {value:g}. Give it in the value's units."
        )
    return low, high
