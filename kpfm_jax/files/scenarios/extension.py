"""Carrying a scenario's history on to later years, with any newer forcing and recorded catches."""

from dataclasses import replace

import numpy as np

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.catches import read_catches
from kpfm_jax.files.labels import area_columns, season_number
from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import Row, read_table
from kpfm_jax.models.kpfm.scenario import Scenario

MAX_ADDED_YEARS = 200

Entries = dict[tuple[int, int], float]  # by step and column


def extend_history(
    scenario: Scenario,
    last_year: int,
    forcing: TableSource | None = None,
    catches: TableSource | None = None,
) -> Scenario:
    """The scenario up to `last_year`, or to the last year of either table if that is later.

    An added step keeps the forcing of the step before, and is unfished, unless a table has it.
    """
    new_forcing = {} if forcing is None else _forcing(forcing, scenario)
    new_catches = {} if catches is None else _catches(catches, scenario)
    last_step = max((step for step, _ in [*new_forcing, *new_catches]), default=0)
    longer = scenario.until(
        max(last_year, scenario.first_year + last_step // len(scenario.seasons))
    )
    if longer is scenario and not (new_forcing or new_catches):
        return scenario

    series = np.column_stack([longer.parameters.environment, longer.parameters.boundary_krill])
    for (step, column), value in sorted(new_forcing.items()):
        carries_on = step + 1 >= len(scenario.parameters.environment)
        series[step : None if carries_on else step + 1, column] = value
    catch_t = longer.recorded_catch_t
    if new_catches:
        catch_t = np.zeros((len(series), scenario.n_ssmus)) if catch_t is None else catch_t.copy()
        for place, value in new_catches.items():
            catch_t[place] = value
    longer = longer.with_parameters(environment=series[:, 0], boundary_krill=series[:, 1:])
    return validated(replace(longer, recorded_catch_t=catch_t))


def _steps(row: Row, scenario: Scenario) -> list[int]:
    """The row's step, or all its year's steps if it names no season."""
    year = row["year"].year()
    if not scenario.first_year <= year <= scenario.last_year + MAX_ADDED_YEARS:
        raise row["year"].error(
            f"{year} is outside the model, which starts in {scenario.first_year} and can be "
            f"extended to {scenario.last_year + MAX_ADDED_YEARS}."
        )
    return _steps_of(scenario, year, "" if row["season"].blank else row["season"])


def _steps_of(scenario: Scenario, year: int, season: Cell | str) -> list[int]:
    order = scenario.structure.season_order
    first = (year - scenario.first_year) * len(order)
    if not season:
        return list(range(first, first + len(order)))
    return [first + order.index(season_number(scenario, season) - 1)]


def _enter(entries: Entries, place: tuple[int, int], value: float, row: Row) -> None:
    if place in entries:
        raise row.error("an earlier row is for the same time and place. Keep one.")
    entries[place] = value


def _forcing(source: TableSource, scenario: Scenario) -> Entries:
    table = read_table(
        source, ["year"], ["season", "environment"], others="areas", name="the forcing table"
    )
    boundaries = range(scenario.n_ssmus + 1, len(scenario.areas) + 1)
    columns = ["environment", *area_columns(table, scenario, boundaries, optional=True)]
    entries: Entries = {}
    for row in table:
        if all(row[column].blank for column in columns):
            row.leave_out("no forcing is given there")
        for index, cell in enumerate(row[column] for column in columns):
            for step in () if cell.blank else _steps(row, scenario):
                _enter(entries, (step, index), cell.number(*[NOT_NEGATIVE] * bool(index)), row)
    if not entries:
        raise InputError(f"{table.name} holds no forcing. Give `environment` or boundary krill.")
    return entries


def _catches(source: TableSource, scenario: Scenario) -> Entries:
    years = range(scenario.first_year, scenario.last_year + MAX_ADDED_YEARS + 1)
    catches = read_catches(source, scenario.areas, years, scenario.seasons, scenario.first_season)
    timing = scenario.parameters.catch_timing
    entries: Entries = {}
    for (year, season, area), tonnes in catches.items():
        steps = _steps_of(scenario, year, season)
        weights = timing[np.array(steps) % len(timing), area - 1]
        shares = weights / weights.sum() if weights.any() else np.full(len(steps), 1 / len(steps))
        entries |= {(s, area - 1): x * tonnes for s, x in zip(steps, shares, strict=True)}
    return entries
