"""A `Scenario` as a Foosa file, in the line layout that the R model relies on."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import guard_text
from kpfm_jax.files.folder.layout import AREA_LABELS
from kpfm_jax.files.foosa import layout as layout
from kpfm_jax.files.labels import step_labels
from kpfm_jax.files.tabular.numerals import shortest
from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED, idle_additions
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.seasons import is_used

Rows = list[list[Any]]


def foosa_text(scenario: Scenario) -> str:
    """The text of a scenario's Foosa file."""
    _refuse_loss(scenario)
    notes = _notes(scenario)
    blocks = dict(_FoosaWriter(scenario).blocks())
    return "\n".join(
        "".join(map(_line, [[title, *notes.get(title, ())], *blocks[title]]))
        for title in layout.BLOCKS
    )


def _refuse_loss(scenario: Scenario) -> None:
    if scenario.recorded_catch_t is not None:
        raise InputError(
            f"Scenario {scenario.name} has recorded catches, which a Foosa file cannot hold. "
            "Save it as a folder."
        )
    if scenario.drivers:
        raise InputError(
            f"Scenario {scenario.name} has drivers, which a Foosa file cannot hold. Save it as a "
            "folder."
        )
    for name, declared in DECLARED.items():
        if not declared.foosa and name not in idle_additions(scenario.parameters):
            raise InputError(
                f"Scenario {scenario.name} sets {name}, which a Foosa file cannot hold. Save it "
                "as a folder."
            )
    for stock, start in zip(scenario.stocks, scenario.parameters.start_value, strict=True):
        if start == 0:
            raise InputError(
                f"The {stock.group} of SSMU {stock.area} start at 0, which in a Foosa file means "
                "that there are none. Remove the stock, or save the scenario as a folder."
            )


def _line(cells: Sequence[str | float | None]) -> str:
    def written(cell: str | float | None) -> str:
        if not isinstance(cell, str):
            return "NA" if cell is None else str(shortest(cell))
        text = str(guard_text(cell))
        # Quoted, as Excel does it, so that saving with another delimiter leaves the cell whole.
        return '"' + text.replace('"', '""') + '"' if set(text) & set('",;') else text

    return "\t".join(map(written, cells)) + "\n"


def _notes(scenario: Scenario) -> dict[str, list[str]]:
    """The labels that a reader would not infer, by the block whose title line carries them."""
    names, n = [area.name for area in scenario.areas], scenario.n_ssmus
    setup = []
    if scenario.first_year != layout.inferred_first_year(names[:n], 1):
        setup.append(f"first_year={scenario.first_year}")
    if scenario.seasons != layout.inferred_seasons(len(scenario.seasons)):
        setup += [f"season.{i}={guard_text(name)}" for i, name in enumerate(scenario.seasons, 1)]
    pairs = zip(scenario.areas, layout.inferred_areas(names, n), strict=True)
    info = [
        f"{label}.{number}={'NA' if value is None else guard_text(value)}"
        for number, (area, inferred) in enumerate(pairs, start=1)
        for label in AREA_LABELS
        if (value := getattr(area, label)) != getattr(inferred, label)
    ]
    return {"SETUP": setup, "SSMU.INFO": info}


class _FoosaWriter:
    """The rows of each block, in which None stands for NA."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.given = scenario, scenario.parameters
        self.n, self.seasons = scenario.n_ssmus, len(scenario.seasons)
        self.titles = layout.area_titles(self.n, len(scenario.areas) - self.n)
        self.labels = [[number, area.name] for number, area in enumerate(scenario.areas, start=1)]
        self.idle = {
            name: (getattr(self.given, name) == 0) & (~is_used(self.given, name) | (name == "jphi"))
            for name in DECLARED
        }

    def blocks(self) -> Iterator[tuple[str, Rows]]:
        scenario, given, n, titles = self.scenario, self.given, self.n, self.titles
        sizes = [n, len(titles) - n, self.seasons, scenario.n_years, scenario.krill_age]
        setup = [*sizes, scenario.first_season, scenario.base_fishing_option]
        yield "SETUP", [list(layout.SETUP_COLUMNS), setup]
        info = [layout.Slot(layout.Column(t), name) for name, t in layout.INFO_COLUMNS.items()]
        yield "SSMU.INFO", [["SSMU", "SSMU", *layout.INFO_COLUMNS.values()], *self._by_area(info)]
        for group, title in layout.STOCK_BLOCKS.items():
            yield title, self._stocks(group)
        krill = layout.krill_slots(self.seasons)
        yield "KRILL", _headers(["", ""], ["Area", "SSMU"], krill) + self._by_area(krill)
        yield "CATCH.SETUP", self._by_step(titles[:n], given.catch_timing)
        yield layout.MONITORING, self._monitoring()
        yield layout.THRESHOLD, [titles[:n], list(given.fishing_threshold)]
        yield "AVAILABLE.FRACTION", [titles, list(given.available_fraction)]
        routes = layout.movement_slots(titles, self.seasons)
        rates = [[title, *self._values(routes, area)] for area, title in enumerate(titles)]
        yield "VMATRIX", _headers(["Name"], ["Season"], routes) + rates
        order = [COMPETITORS.index(competitor) for competitor in layout.COMPETITION_COLUMNS]
        strengths = [[title, *given.competition[area, order]] for area, title in enumerate(titles)]
        yield "COMPETITION.MATRIX", [["", *layout.COMPETITION_COLUMNS.values()], *strengths]
        tubs = [f"Tub{number + 1}" for number in range(len(titles) - n)]
        series = np.column_stack([given.boundary_krill, given.environment])
        yield "TIMESERIES", self._by_step([*tubs, DECLARED["environment"].foosa], series)

    def _values(self, slots: list[layout.Slot], row: int) -> list[float | None]:
        def value(slot: layout.Slot) -> float | None:
            values, index = getattr(self.given, slot.name), (*slot.before, row, *slot.after)
            if row >= values.shape[len(slot.before)] or self.idle[slot.name][index]:
                return None
            return values[index]

        return [value(slot) for slot in slots]

    def _by_area(self, slots: list[layout.Slot]) -> Rows:
        return [[*label, *self._values(slots, area)] for area, label in enumerate(self.labels)]

    def _by_step(self, titles: list[str], series: Array) -> Rows:
        labels = step_labels(1, self.scenario.first_season, self.seasons, len(series))
        rows = [[*label, *values] for label, values in zip(labels, series, strict=True)]
        return [["Year", "Season", *titles], *rows]

    def _stocks(self, group: str) -> Rows:
        slots = layout.stock_slots(len(self.titles), self.seasons)
        absent = [None, "N", *(0 if slot.name == "start_value" else None for slot in slots)]
        present = {
            stock.area: [
                stock.recruitment_age,
                "Q" if stock.starts_as_demand else "N",
                *self._values(slots, index),
            ]
            for index, stock in enumerate(self.scenario.stocks)
            if stock.group == group
        }
        rows = [[*self.labels[i], *present.get(i + 1, absent)] for i in range(self.n)]
        return _headers(["", "", "Rage", "init.type"], ["SSMU", "SSMU", None, None], slots) + rows

    def _monitoring(self) -> Rows:
        unmonitored = [None, None, None, layout.USUAL_DISTRIBUTION, None, None]
        monitored = {
            monitor.area: [
                layout.STOCK_BLOCKS[monitor.group].lower(),
                monitor.season,
                monitor.points,
                monitor.density_distribution,
                monitor.multiplier,
                monitor.sd,
            ]
            for monitor in self.scenario.monitors
        }
        rows = [[i, *monitored.get(i, unmonitored)] for i in range(1, len(self.titles) + 1)]
        return [["Option5.Areas", *layout.MONITORING_COLUMNS], *rows]


def _headers(names: list[Any], seasons: list[Any], slots: list[layout.Slot]) -> Rows:
    return [
        [*names, *(slot.column.title for slot in slots)],
        [*seasons, *(slot.column.season for slot in slots)],
    ]
