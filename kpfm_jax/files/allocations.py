"""Users' tables of shares or tonnes by SSMU or unit, and perhaps by season and year."""

import re

import numpy as np

from kpfm_jax.core.arrays import FRACTION, NOT_NEGATIVE, Range
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.files.units import Units
from kpfm_jax.models.places import Layout

MAX_ROTATION_YEARS = 500
# Shares that were rounded in a spreadsheet may miss 1 by this much.
ROUNDING = 0.05
# What CCAMLR's tables call these.
_UNITS_SPELLINGS = {"tonnes": re.compile(r"limit(t|tonnes)?"), "share": re.compile("alpha")}


def load_allocation(
    source: TableSource,
    scenario: Layout,
    column: str,
    by_year: bool,
    plan: str = "",
    units: Units | None = None,
) -> np.ndarray:
    """The `column`, `share` or `tonnes`, as [year, ssmu] or [year, season, ssmu].

    A place without a row gets nothing. Each year's shares are rescaled to sum to exactly 1, or
    are all 0 in a fallow year. Of a table with several strategies, such as the shares.csv that
    `advise` writes, only the rows named after the `plan` are read.
    """
    table = read_table(
        source,
        ["year"] * by_year + [column],
        ["area", "unit", "season", "strategy"],
        others="report" if units else "refuse",
        name="the allocation table",
        spellings=[{column: _UNITS_SPELLINGS[column]}],
        amounts=[column],
        areas=() if units else scenario.areas,
    )
    if ("unit" if units else "area") not in table:
        raise table.error(
            "there is no column 'unit', which a plan with `units` needs. Add one."
            if units
            else "there is no column 'area'. Add one; or for CCAMLR's management units, in a "
            "column 'unit', give the plan `units = 2022` or `units = 2024`."
        )
    values = _by_place(_rows_of(table, plan), scenario, column, NOT_NEGATIVE, by_year, units)
    if not values.any():
        raise InputError(f"{table.name} allocates nothing. Put a value above 0 under {column}.")
    for year, shares in enumerate(values if column == "share" else (), start=1):
        if shares.any() and abs(shares.sum() - 1) > ROUNDING:
            when = f" of year {year}" if by_year else ""
            raise InputError(
                f"{table.name}: the shares{when} sum to {shares.sum():g}. Make that 1."
            )
        shares /= shares.sum() or 1
    return values


def load_juveniles(source: TableSource, scenario: Layout) -> np.ndarray:
    """Juveniles' share of the krill [season, ssmu]. A place without a row has none."""
    table = read_table(
        source,
        ["area", "juvenile"],
        ["season"],
        name="the table of juveniles",
        amounts=["juvenile"],
        areas=scenario.areas,
    )
    if not len(table):
        raise InputError(f"{table.name} has no rows. Give an area and its share of juveniles.")
    (shares,) = _by_place(list(table), scenario, "juvenile", FRACTION)
    return np.broadcast_to(shares, (len(scenario.seasons), scenario.n_ssmus))


def _by_place(
    rows: list[Row],
    scenario: Layout,
    column: str,
    allowed: Range,
    by_year: bool = False,
    units: Units | None = None,
) -> np.ndarray:
    seasonal = any(not row["season"].blank for row in rows)
    years = [row["year"].whole(1, MAX_ROTATION_YEARS) if by_year else 1 for row in rows]
    values = np.zeros(
        (max(years, default=1), *[len(scenario.seasons)] * seasonal, scenario.n_ssmus)
    )
    taken: set[tuple[object, ...]] = set()
    for year, row in zip(years, rows, strict=True):
        when = (year - 1, *([season_number(scenario, row["season"]) - 1] if seasonal else ()))
        if units is None:
            area = area_number(scenario, row["area"])
            names, shares = [str(area)], np.arange(1, scenario.n_ssmus + 1) == area
        else:
            names = units.named_in(row["unit"])
            shares = units.shares(names)
        if taken & (places := {(*when, name) for name in names}):
            raise row.error("an earlier row is for the same place. Keep one.")
        taken |= places
        values[when] += shares * row[column].number(allowed)
    return values


def _rows_of(table: Table, plan: str) -> list[Row]:
    if all(row["strategy"].blank for row in table):
        return list(table)
    by_strategy: dict[str, list[Row]] = {}
    for row in table:
        by_strategy.setdefault(row["strategy"].text().casefold(), []).append(row)
    if len(by_strategy) == 1:
        return list(table)
    if plan.casefold() not in by_strategy:
        raise InputError(
            f"{table.name} holds several strategies: {', '.join(list(by_strategy)[:20])}. "
            "Name the plan after one of them."
        )
    for strategy in by_strategy.keys() - {plan.casefold()}:
        for row in by_strategy[strategy]:
            row.leave_out("they are of another strategy")
    return by_strategy[plan.casefold()]
