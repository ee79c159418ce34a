"""Carrying a scenario's history on to later years, with any newer forcing and recorded catches."""

from dataclasses import replace

import numpy as np

from kpfm_jax.core.arrays import ANY, NOT_NEGATIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import Kind, Notice, notify
from kpfm_jax.files.catches import Catches, read_catches
from kpfm_jax.files.labels import area_columns, season_number
from kpfm_jax.files.scenarios.recorded_catches import in_ssmus, warn_of_replaced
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
    recorded = None if catches is None else catches_for(catches, scenario)
    last_year = max([last_year, scenario.last_year, *(recorded.years if recorded else ())])
    longer = scenario.until(last_year)
    if forcing is not None:
        longer = with_forcing(scenario, forcing, last_year, may_lengthen=True)
    return with_catches(longer, recorded) if recorded else longer


def catches_for(source: TableSource, scenario: Scenario) -> Catches:
    """A table of catches, in the scenario's years, seasons and SSMUs."""
    years = range(scenario.first_year, scenario.last_year + MAX_ADDED_YEARS + 1)
    return read_catches(source, scenario.areas, years, scenario.seasons, scenario.first_season)


def with_catches(scenario: Scenario, catches: Catches, is_published: bool = False) -> Scenario:
    """The scenario with these catches in place of its own for the same time and place.

    A year's catch is shared among its seasons by the catch timing. Later years are dropped.
    A warning names what changes, unless the table `is_published` and so is known to.
    """
    longer, timing = scenario.until(max(catches.years)), scenario.parameters.catch_timing
    before_t = longer.recorded_catch_t
    if before_t is None:
        before_t = np.zeros((len(longer.parameters.environment), longer.n_ssmus))

    def earlier_t(year: int, season: str) -> np.ndarray:
        steps = _steps_of(longer, year, season) if year in longer.years else []
        return before_t[steps].sum(axis=0)

    ssmus = longer.areas[: longer.n_ssmus]
    placed = in_ssmus(catches, ssmus, earlier_t, longer.parameters.historical_catch)
    given_t, is_given = np.zeros(before_t.shape), np.zeros(before_t.shape, bool)
    for (year, season, area), tonnes in placed.items():
        steps = _steps_of(longer, year, season)
        weights = timing[np.array(steps) % len(timing), area - 1]
        shares = weights / weights.sum() if weights.any() else np.full(len(steps), 1 / len(steps))
        given_t[steps, area - 1] += shares * tonnes
        is_given[steps, area - 1] = True
    after_t = np.where(is_given, given_t, before_t)

    def by_year(catch_t: np.ndarray) -> dict[int, float]:
        totals_t = catch_t.reshape(longer.n_years, -1).sum(axis=1)[: scenario.n_years]
        return dict(enumerate(totals_t, start=scenario.first_year))

    if not is_published:
        warn_of_replaced(catches.name, by_year(before_t), by_year(after_t))
    return validated(replace(longer, recorded_catch_t=after_t).ending_in(scenario.last_year))


def with_forcing(
    scenario: Scenario, source: TableSource, last_year: int, may_lengthen: bool = False
) -> Scenario:
    """The scenario up to `last_year`, with a table's forcing in place of its own.

    Rows for later years are not used, unless they `may_lengthen` the history.
    """
    name, entries = _forcing(source, scenario, None if may_lengthen else last_year)
    last_step = max((step for step, _ in entries), default=0)
    forced_year = scenario.first_year + last_step // len(scenario.seasons)
    if forced_year > last_year:
        text = (
            f"{name} carries the history on to {forced_year}, whether or not there are targets so "
            "late, and projections from the fit start after that."
        )
        notify(Notice(text, Kind.HISTORY))
    longer = scenario.until(max(last_year, forced_year))
    series = np.column_stack([longer.parameters.environment, longer.parameters.boundary_krill])
    for (step, column), value in sorted(entries.items()):
        carries_on = step + 1 >= len(scenario.parameters.environment)
        series[step : None if carries_on else step + 1, column] = value
    _say_how_the_environment_changes(name, longer, series[:, 0])
    return validated(longer.with_parameters(environment=series[:, 0], boundary_krill=series[:, 1:]))


def _say_how_the_environment_changes(name: str, scenario: Scenario, given: np.ndarray) -> None:
    """An index about 0 undoes the paper's halving of krill, which is an environment of -0.69."""
    own = np.asarray(scenario.parameters.environment)
    changed = np.flatnonzero(given != own)
    if not len(changed):
        return
    first, last = scenario.first_year + changed[[0, -1]] // len(scenario.seasons)
    recruits = np.asarray(scenario.parameters.krill_alpha)
    theta = (recruits * scenario.parameters.krill_theta).sum() / (recruits.sum() or 1)
    with np.errstate(over="ignore"):
        factor = np.exp(theta * (given - own)[changed].mean())
    text = (
        f"{name}: `environment` replaces the scenario's own, and is not added to it. In {first} to "
        f"{last} its mean is {given[changed].mean():.2f} in place of {own[changed].mean():.2f}, "
        f"which multiplies krill recruitment by {factor:.2g}."
    )
    if given[-1] != own[-1]:
        text += f" Its last value, {given[-1]:.2f}, holds for the whole of any projection."
    if own[changed].any():
        text += " If your values are anomalies, add the scenario's own to them."
    notify(Notice(text, Kind.HISTORY))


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


def _forcing(source: TableSource, scenario: Scenario, last_year: int | None) -> tuple[str, Entries]:
    """The table's name, and its values up to any `last_year`."""
    table = read_table(
        source, ["year"], ["season", "environment"], others="areas", name="the forcing table"
    )
    boundaries = range(scenario.n_ssmus + 1, len(scenario.areas) + 1)
    columns = ["environment", *area_columns(table, scenario, boundaries, optional=True)]
    entries: Entries = {}
    has_forcing = False
    for row in table:
        if all(row[column].blank for column in columns):
            row.leave_out("no forcing is given there")
            continue
        has_forcing, steps = True, _steps(row, scenario)
        if last_year is not None and row["year"].year() > last_year:
            row.leave_out(f"the history ends in {last_year}, and projections take no forcing table")
            continue
        for index, column in enumerate(columns):
            if not row[column].blank:
                value = row[column].number(ANY if column == "environment" else NOT_NEGATIVE)
                for step in steps:
                    _enter(entries, (step, index), value, row)
    if not has_forcing:
        raise InputError(f"{table.name} holds no forcing. Give `environment` or boundary krill.")
    return table.name, entries
