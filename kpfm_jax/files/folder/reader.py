"""A scenario folder to a `Scenario`, noting every problem on the way."""

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from kpfm_jax.core.limits import MAX_AGE, MAX_YEARS
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files.drivers import with_stored_drivers
from kpfm_jax.files.folder import layout as layout
from kpfm_jax.files.folder.settings import FolderSettings, read_settings
from kpfm_jax.files.folder.tables import (
    area_of,
    keyed_rows,
    name_unread_files,
    open_table,
    ordered_areas,
)
from kpfm_jax.files.labels import area_columns, area_number, group_name, season_number, step_labels
from kpfm_jax.files.scenarios.filling import ParameterArrays, Places, axis_sizes
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.scenarios.monitoring import read_monitor
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.tables import Row, Table
from kpfm_jax.models.kpfm.parameters import declared_on
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import GROUPS, Monitor, Stock


def read_folder(folder: Path, name: str, findings: Findings, places: Places) -> Scenario | None:
    """The scenario, not yet validated; or None if its settings, areas or stocks are unreadable."""
    settings = read_settings(on_disk(folder / layout.SETTINGS_FILE), findings)
    tables = {
        table: found
        for table in layout.COLUMNS
        for mapping in [settings.tables.get(table, {})]
        if (found := findings.attempt(None, open_table, folder, table, mapping)) is not None
    }
    name_unread_files(folder, tables.values())
    if "areas" not in tables or "stocks" not in tables:
        return None
    area_rows = ordered_areas(tables["areas"], findings)
    if area_rows is None:
        return None
    scenario = _FolderReader(tables, settings, area_rows, findings, places).scenario(name)
    return findings.attempt(scenario, with_stored_drivers, scenario, settings.drivers)


class _FolderReader:
    """The tables of one folder, once its areas and seasons are known."""

    def __init__(
        self,
        tables: dict[str, Table],
        settings: FolderSettings,
        area_rows: list[Row],
        findings: Findings,
        places: Places,
    ) -> None:
        self.tables, self.settings, self.area_rows = tables, settings, area_rows
        self.findings, self.places = findings, places
        self.areas = tuple(area_of(row, findings) for row in area_rows)
        self.n_ssmus = sum(area.kind != "boundary" for area in self.areas)
        rows = keyed_rows(tables["stocks"], self._stock_key, findings)
        self.stock_rows = [rows[found] for found in sorted(rows)]
        self.stock_index = {found: index for index, found in enumerate(sorted(rows))}

    def scenario(self, name: str) -> Scenario:
        settings = self.settings
        steps, forcing = self._steps("forcing", settings.first_year, settings.last_year)
        rows, timing = self._steps("catch_timing", 1, None)
        sizes = axis_sizes(
            areas=len(self.areas),
            ssmus=self.n_ssmus,
            seasons=len(settings.seasons),
            stocks=len(self.stock_rows),
            steps=steps,
            rows=rows,
        )
        arrays = ParameterArrays(sizes, self.findings, self.places)
        self._fill_areas(arrays)
        stocks = self._stocks(arrays)
        self._fill_seasons(arrays)
        self._fill_shares_and_rates(arrays)
        for step, row in forcing.items():
            arrays.put("environment", (step,), row["environment"])
        for index, cell in self._area_cells("forcing", forcing, boundary=True):
            arrays.put("boundary_krill", index, cell)
        for index, cell in self._area_cells("catch_timing", timing):
            arrays.put("catch_timing", index, cell)
        return Scenario(
            name=name,
            areas=self.areas,
            stocks=stocks,
            seasons=settings.seasons,
            first_season=settings.first_season,
            first_year=settings.first_year,
            krill_age=settings.krill_age,
            parameters=arrays.finish(),
            monitors=self._monitors(),
            base_fishing_option=settings.base_fishing_option,
            recorded_catch_t=self._recorded_catch(steps),
        )

    def _area(self, cell: Cell, boundary: bool = False) -> int:
        return area_number(self.areas, cell, boundary) - 1

    def _season(self, row: Row) -> int:
        return season_number(self.settings.seasons, row["season"], self.settings.first_season) - 1

    def _stock_key(self, row: Row) -> tuple[int, int]:
        return GROUPS.index(group_name(row["group"])), self._area(row["area"])

    def _stock(self, row: Row) -> int:
        group, home = found = self._stock_key(row)
        if found not in self.stock_index:
            raise row.error(
                f"the stocks table has no {GROUPS[group]} in SSMU {home + 1}. Add them there, "
                "or remove this row."
            )
        return self.stock_index[found]

    def _fill_areas(self, arrays: ParameterArrays) -> None:
        for area, row in enumerate(self.area_rows):
            self.places["areas", (area,)] = self.places["competition", (area,)] = row.where
            for name in declared_on("area"):
                arrays.put(name, (area,), row[name])
            for competitor, column in enumerate(layout.COMPETITION_COLUMNS):
                arrays.put("competition", (area, competitor), row[column])
            for name in declared_on("ssmu"):
                if area < self.n_ssmus:
                    arrays.put(name, (area,), row[name])
                elif not row[name].blank and self.findings.attempt(0.0, row[name].number):
                    self.findings.add(row[name].error("a boundary area has none. Leave it blank."))

    def _stocks(self, arrays: ParameterArrays) -> tuple[Stock, ...]:
        stocks = []
        for (group, home), index in self.stock_index.items():
            row, start = self.stock_rows[index], "abundance"
            for name in declared_on("stock"):
                arrays.put(name, (index,), row[name])
            age = self.findings.attempt(1, row["recruitment_age"].whole, 1, MAX_AGE)
            if not row["start_type"].blank:
                with self.findings.noting():
                    start = row["start_type"].choice("start type", layout.START_TYPES)
            stocks.append(Stock(GROUPS[group], home + 1, age, start == "demand"))
        return tuple(stocks)

    def _fill_seasons(self, arrays: ParameterArrays) -> None:
        def fill(table: str, axis: str, labels: list[str], of: Callable[[Row], int]) -> None:
            pairs = product(enumerate(self.settings.seasons), enumerate(labels))
            needed = [((s, i), f"{label} in season {season}") for (s, season), (i, label) in pairs]
            rows = keyed_rows(
                self.tables.get(table), lambda r: (self._season(r), of(r)), self.findings, needed
            )
            for (index, row), name in product(rows.items(), declared_on("season", axis)):
                arrays.put(name, index, row[name])

        ssmus = [f"SSMU {number + 1}" for number in range(self.n_ssmus)]
        stocks = [f"{GROUPS[group]} of SSMU {home + 1}" for group, home in self.stock_index]
        fill("krill", "ssmu", ssmus, lambda row: self._area(row["area"]))
        fill("stock_seasons", "stock", stocks, self._stock)

    def _fill_shares_and_rates(self, arrays: ParameterArrays) -> None:
        def share(row: Row) -> tuple[int, int, int]:
            return self._season(row), self._stock(row), self._area(row["feeds_in"], True)

        def route(row: Row) -> tuple[int, int, int]:
            return self._season(row), self._area(row["from"], True), self._area(row["to"], True)

        if "foraging" in self.tables and not len(self.tables["foraging"]):
            self.findings.add(
                self.tables["foraging"].error("no rows follow. Say where stocks feed.")
            )
        for name, key_of in (("foraging", share), ("movement", route)):
            if name in self.tables:
                arrays.values[name][...] = 0
                self.places[name, ()] = self.tables[name].name
                for index, row in keyed_rows(self.tables[name], key_of, self.findings).items():
                    self.places.setdefault((name, index[:2]), row.where)
                    arrays.put(name, index, row[name])

    def _steps(self, name: str, first: int, last: int | None) -> tuple[int, dict[int, Row]]:
        """How many steps a table of years and seasons covers, and its rows by step."""
        seasons, start = self.settings.seasons, self.settings.first_season - 1
        limit = first + MAX_YEARS - 1 if last is None else min(last, first + MAX_YEARS - 1)

        def step_of(row: Row) -> int:
            year = row["year"].year()
            if not first <= year <= limit:
                remedy = ", or the years in scenario.toml" if name == "forcing" else ""
                raise row["year"].error(
                    f"{year} is outside {first} to {limit}. Correct it{remedy}."
                )
            return (year - first) * len(seasons) + (self._season(row) - start) % len(seasons)

        table = self.tables.get(name)
        rows = keyed_rows(table, step_of, self.findings)
        years = max(rows, default=0) // len(seasons) + 1 if last is None else limit - first + 1
        steps = max(years, 1) * len(seasons)
        absent = [step for step in range(steps) if step not in rows]
        if table is not None and absent and len(rows) == len(table):
            year, season = step_labels(first, start + 1, len(seasons), steps)[absent[0]]
            self.findings.add(
                f"{table.name}: there is no row for season {seasons[season - 1]} of year {year} "
                f"({len(absent)} missing in all). Give every season of every year from {first} "
                f"to {first + years - 1}."
            )
        return steps, rows

    def _area_cells(
        self, name: str, rows: dict[int, Row], boundary: bool = False
    ) -> list[tuple[tuple[int, int], Cell]]:
        """The cells under a table's SSMU or boundary columns, by [step, column]."""
        numbers = range(1, len(self.areas) + 1)
        wanted = numbers[self.n_ssmus :] if boundary else numbers[: self.n_ssmus]
        columns: Sequence[str] = ()
        if name in self.tables:
            columns = self.findings.attempt([], area_columns, self.tables[name], self.areas, wanted)
        return [
            ((step, index), row[column])
            for step, row in rows.items()
            for index, column in enumerate(columns)
        ]

    def _monitors(self) -> tuple[Monitor, ...]:
        rows = keyed_rows(
            self.tables.get("monitoring"), lambda r: self._area(r["area"]), self.findings
        )
        monitors: list[Monitor] = []
        for area, row in sorted(rows.items()):
            with self.findings.noting():
                cells = [row[column] for column in layout.COLUMNS["monitoring"][1:]]
                monitors.append(read_monitor(area + 1, cells, self.settings.seasons))
                self.places["monitors", (len(monitors) - 1,)] = row.where
        return tuple(monitors)

    def _recorded_catch(self, steps: int) -> np.ndarray | None:
        if "recorded_catch" not in self.tables:
            return None
        first, years = self.settings.first_year, steps // len(self.settings.seasons)
        rows = self._steps("recorded_catch", first, first + years - 1)[1]
        tonnes = np.zeros((steps, self.n_ssmus))
        for index, cell in self._area_cells("recorded_catch", rows):
            self.places["recorded_catch_t", index] = cell.where
            tonnes[index] = self.findings.attempt(0.0, cell.number)
        return tonnes
