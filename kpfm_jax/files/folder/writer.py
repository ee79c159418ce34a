"""A `Scenario` as the tables of a scenario folder."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.safe_files import on_disk, write_table, write_text
from kpfm_jax.core.staging import staged
from kpfm_jax.files.folder import layout as layout
from kpfm_jax.files.folder.settings import settings_text
from kpfm_jax.files.folder.tables import table_files
from kpfm_jax.files.labels import step_labels
from kpfm_jax.files.scenarios.filling import Index
from kpfm_jax.files.tabular.numerals import shortest
from kpfm_jax.models.kpfm.parameters import DECLARED, declared_on, idle_additions
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.seasons import is_used


def write_folder(scenario: Scenario, folder: Path) -> None:
    """Write a scenario folder, replacing any scenario in it and leaving other files alone."""
    with staged(folder) as staging:
        for name, table in _tables(scenario):
            used = table.drop(columns=idle_additions(scenario.parameters), errors="ignore")
            write_table(staging.path / f"{name}.csv", used)
        write_text(staging.path / layout.SETTINGS_FILE, settings_text(scenario))
        old = [path.name for name in layout.COLUMNS for path in table_files(folder, name)]
        new = [path.name for path in staging.path.glob("*.csv")]
        staging.commit(
            [*old, *new], on_disk(folder / layout.SETTINGS_FILE).name, layout.SETTINGS_FILE
        )


def _table(
    name: str, rows: list[list[object]], more: Sequence[str] = ()
) -> tuple[str, pd.DataFrame]:
    tidy = [[shortest(cell) if isinstance(cell, float) else cell for cell in row] for row in rows]
    return name, pd.DataFrame(tidy, columns=[*layout.COLUMNS[name], *more], dtype=object)


def _tables(scenario: Scenario) -> Iterator[tuple[str, pd.DataFrame]]:
    given, seasons, n = scenario.parameters, scenario.seasons, scenario.n_ssmus
    stocks = [(stock.group, stock.area) for stock in scenario.stocks]
    idle = {name: ~is_used(given, name) & (getattr(given, name) == 0) for name in DECLARED}

    def values(index: Index, *axes: str) -> list[float | None]:
        names = declared_on(*axes)
        return [None if idle[name][index] else getattr(given, name)[index] for name in names]

    def by_season(labels: Sequence[tuple[object, ...]], axis: str) -> list[list[object]]:
        return [
            [*label, season, *values((s, i), "season", axis)]
            for i, label in enumerate(labels)
            for s, season in enumerate(seasons)
        ]

    def by_step(first_year: int, series: Array) -> list[list[object]]:
        labels = step_labels(first_year, scenario.first_season, len(seasons), len(series))
        return [[year, seasons[s - 1], *row] for (year, s), row in zip(labels, series, strict=True)]

    none = [None] * len(declared_on("ssmu"))
    areas = [
        [
            i + 1,
            area.name,
            *(getattr(area, label) for label in layout.AREA_LABELS),
            *values((i,), "area"),
            *(values((i,), "ssmu") if i < n else none),
            *given.competition[i],
        ]
        for i, area in enumerate(scenario.areas)
    ]
    starts = [
        [*stocks[i], s.recruitment_age, layout.START_TYPES[bool(s.starts_as_demand)]]
        for i, s in enumerate(scenario.stocks)
    ]
    foraging = [
        [*stocks[i], seasons[s], j + 1, given.foraging[s, i, j]]
        for i, s, j in np.argwhere(given.foraging.swapaxes(0, 1))
    ]
    movement = [
        [seasons[s], i + 1, j + 1, given.movement[s, i, j]]
        for s, i, j in np.argwhere(given.movement)
    ]
    forcing = np.column_stack([given.environment, given.boundary_krill])
    boundaries = [f"boundary_krill_{i + 1}" for i in range(n, len(scenario.areas))]
    ssmus = [f"area_{i + 1}" for i in range(n)]

    yield _table("areas", areas)
    yield _table("krill", by_season([(i + 1,) for i in range(n)], "ssmu"))
    yield _table("stocks", [row + values((i,), "stock") for i, row in enumerate(starts)])
    yield _table("stock_seasons", by_season(stocks, "stock"))
    yield _table("foraging", foraging)
    yield _table("movement", movement)
    yield _table("forcing", by_step(scenario.first_year, forcing), boundaries)
    yield _table("catch_timing", by_step(1, given.catch_timing), ssmus)
    if scenario.monitors:
        rows = [
            [m.area, m.group, seasons[m.season - 1], *astuple(m)[3:]] for m in scenario.monitors
        ]
        yield _table("monitoring", rows)
    if scenario.recorded_catch_t is not None:
        catches = by_step(scenario.first_year, scenario.recorded_catch_t)
        yield _table("recorded_catch", catches, ssmus)
