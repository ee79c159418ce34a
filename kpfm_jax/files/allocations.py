"""Users' tables of shares or tonnes by SSMU, and optionally by season and by year of a rotation."""

import numpy as np

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.models.places import Layout

MAX_ROTATION_YEARS = 500
# Shares that were rounded in a spreadsheet may miss 1 by this much.
ROUNDING = 0.05


def load_allocation(
    source: TableSource, scenario: Layout, column: str, by_year: bool, plan: str = ""
) -> np.ndarray:
    """The `column`, `share` or `tonnes`, as [year, ssmu] or [year, season, ssmu].

    A place without a row gets nothing. Each year's shares are rescaled to sum to exactly 1, or
    are all 0 in a fallow year. Of a table with several strategies, such as the shares.csv that
    `advise` writes, only the rows named after the `plan` are read.
    """
    required = ["year"] * by_year + ["area", column]
    table = read_table(
        source, required, ["season", "strategy"], name="the allocation table", amounts=[column]
    )
    rows = _rows_of(table, plan)
    seasonal = any(not row["season"].blank for row in rows)
    cells: dict[tuple[int, ...], float] = {}
    for row in rows:
        year = row["year"].whole(1, MAX_ROTATION_YEARS) if by_year else 1
        season = [season_number(scenario, row["season"])] if seasonal else []
        place = tuple(number - 1 for number in (year, *season, area_number(scenario, row["area"])))
        if place in cells:
            raise row.error("an earlier row is for the same place. Keep one.")
        cells[place] = row[column].number(NOT_NEGATIVE)
    if not any(cells.values()):
        raise InputError(f"{table.name} allocates nothing. Put a value above 0 under {column}.")
    years = 1 + max(place[0] for place in cells)
    values = np.zeros((years, *[len(scenario.seasons)] * seasonal, scenario.n_ssmus))
    for place, value in cells.items():
        values[place] = value
    for year, shares in enumerate(values if column == "share" else (), start=1):
        if shares.any() and abs(shares.sum() - 1) > ROUNDING:
            when = f" of year {year}" if by_year else ""
            raise InputError(
                f"{table.name}: the shares{when} sum to {shares.sum():g}. Make that 1."
            )
        shares /= shares.sum() or 1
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
