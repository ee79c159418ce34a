"""A Foosa file to a `Scenario`, noting every problem on the way."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from kpfm_jax.core.limits import MAX_AGE, MAX_AREAS, MAX_SEASONS, MAX_YEARS
from kpfm_jax.files.foosa import layout as layout
from kpfm_jax.files.foosa.blocks import Block, BlockRow, read_blocks
from kpfm_jax.files.foosa.layout import Column, Slot
from kpfm_jax.files.labels import AREA_KINDS, season_number, step_labels
from kpfm_jax.files.scenarios.filling import ParameterArrays, Places, axis_sizes
from kpfm_jax.files.scenarios.findings import Findings
from kpfm_jax.files.scenarios.monitoring import read_monitor
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.numerals import readings
from kpfm_jax.models.kpfm.parameters import COMPETITORS, DECLARED
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import Area, Monitor, Stock


class _Setup(NamedTuple):
    ssmus: int
    boundaries: int
    seasons: int
    years: int
    krill_age: int
    first_season: int
    base_fishing_option: int


def read_foosa(path: Path, name: str, findings: Findings, places: Places) -> Scenario | None:
    """The scenario, not yet validated; or None if its sizes are unreadable."""
    blocks = read_blocks(path, findings)
    setup = _read_setup(blocks["SETUP"], findings) if "SETUP" in blocks else None
    return _FoosaReader(blocks, setup, findings, places).scenario(name) if setup else None


def _read_setup(block: Block, findings: Findings) -> _Setup | None:
    (record,) = block.records(layout.SETUP_COLUMNS, 1)

    def whole(title: str, low: int, high: int, fallback: int = -1) -> int:
        return findings.attempt(fallback, record[title].whole, low, high)

    ssmus = whole("N.SSMU", 1, MAX_AREAS)
    boundaries = whole("N.Bathtub", 0, MAX_AREAS - max(ssmus, 0))
    seasons = whole("N.season", 1, MAX_SEASONS)
    setup = _Setup(
        ssmus,
        boundaries,
        seasons,
        whole("Timeseries.Yrs", 1, MAX_YEARS),
        whole("Krill.Rage", 1, MAX_AGE, fallback=1),
        whole("Init.Season", 1, seasons if seasons > 0 else MAX_SEASONS),
        whole("Base.Fishing.Option", 1, 4, fallback=3),
    )
    return setup if min(setup) >= 0 else None


class _FoosaReader:
    """The blocks of one file, once its sizes are known."""

    def __init__(
        self, blocks: dict[str, Block], setup: _Setup, findings: Findings, places: Places
    ) -> None:
        self.blocks, self.setup, self.findings, self.places = blocks, setup, findings, places
        self.titles = layout.area_titles(setup.ssmus, setup.boundaries)
        self.names = list(self.titles)
        self.info = self._records(
            "SSMU.INFO", list(layout.INFO_COLUMNS.values()), len(self.titles), 2
        )
        for area, record in enumerate(self.info):
            if not record.at(1).blank:
                self.names[area] = findings.attempt(self.titles[area], record.at(1).text)
            places["areas", (area,)] = record.where
        self._check_order(self.info)
        notes = blocks["SETUP"].notes()
        self.seasons = tuple(
            findings.attempt(usual, notes.get(f"season{number}", Cell(usual)).text)
            for number, usual in enumerate(layout.inferred_seasons(setup.seasons), start=1)
        )

    def scenario(self, name: str) -> Scenario:
        setup = self.setup
        stocks = self._stocks()
        timing = self._by_step("CATCH.SETUP", self.titles[: setup.ssmus], None)
        tubs = [f"Tub{number + 1}" for number in range(setup.boundaries)]
        environment = DECLARED["environment"].foosa
        series = self._by_step("TIMESERIES", [*tubs, environment], setup.years * setup.seasons)
        sizes = axis_sizes(
            areas=len(self.titles),
            ssmus=setup.ssmus,
            seasons=setup.seasons,
            stocks=len(stocks),
            steps=setup.years * setup.seasons,
            rows=len(timing) or setup.seasons,
        )
        arrays = ParameterArrays(sizes, self.findings, self.places)
        self._fill(arrays, [record for _, record in stocks], self._stock_slots())
        self._fill_areas(arrays)
        for slots, records in (
            (_one_per_area("catch_timing", self.titles[: setup.ssmus]), timing),
            (_one_per_area("boundary_krill", tubs), series),
            ([Slot(Column(environment), "environment")], series),
        ):
            self._fill(arrays, records, slots)
        return Scenario(
            name=name,
            areas=self._areas(),
            stocks=tuple(stock for stock, _ in stocks),
            seasons=self.seasons,
            first_season=setup.first_season,
            first_year=self.findings.attempt(1, self._first_year, series),
            krill_age=setup.krill_age,
            parameters=arrays.finish(),
            monitors=self._monitors(),
            base_fishing_option=setup.base_fishing_option,
        )

    def _records(
        self, title: str, columns: Sequence[Column | str], count: int | None, labels: int = 0
    ) -> list[BlockRow]:
        """A block's lines, or none once the reason has been noted."""
        if title not in self.blocks:
            return []
        aliases = {"penguins": "pengs"}
        for area, usual in enumerate(self.titles):
            tub = f"tub{area + 1 - self.setup.ssmus}"
            own = tub if title == "TIMESERIES" else key(usual)
            aliases |= dict.fromkeys((key(self.names[area]), key(usual), str(area + 1)), own)
        return self.findings.attempt(
            [], self.blocks[title].records, columns, count, labels, aliases
        )

    def _by_area(
        self, title: str, columns: Sequence[Column | str], count: int, labels: int
    ) -> list[BlockRow]:
        records = self._records(title, columns, count, labels)
        self._check_order(records)
        return records

    def _check_order(self, records: list[BlockRow]) -> None:
        """The R model ignores row labels, so a sorted block would be misread without a word."""
        labels = [
            {str(area + 1), key(title), key(name)}
            for area, (title, name) in enumerate(zip(self.titles, self.names, strict=True))
        ]
        known = set().union(*labels)
        for area, record in enumerate(records):
            cell = record.at(0)
            numbers = readings(cell.raw).values()
            if area + 1 in numbers or key(cell.raw) in labels[area]:
                continue
            if numbers or key(cell.raw) in known:
                problem = (
                    f"this row should be area {area + 1}, not {cell.raw}. Put the rows in order."
                )
                self.findings.add(cell.error(problem))

    def _by_step(self, title: str, columns: list[str], count: int | None) -> list[BlockRow]:
        records = self._records(title, ["Year", "Season", *columns], count)
        seasons = self.setup.seasons
        if len(records) % seasons or len(records) > MAX_YEARS * seasons:
            self.findings.add(
                f"{records[-1].where}: the block has {len(records)} rows. Give {seasons} for each "
                f"year, for at most {MAX_YEARS} years."
            )
            return []
        if records:
            self.findings.attempt(None, self._check_steps, records)
        return records

    def _check_steps(self, records: list[BlockRow]) -> None:
        year, season = records[0]["Year"].year(), season_number(self.seasons, records[0]["Season"])
        labels = step_labels(year, season, self.setup.seasons, len(records))
        for record, (due_year, due_season) in zip(records, labels, strict=True):
            # After a winter start, the year may turn with the model year or with season 1.
            years = (due_year, due_year + (due_season < season))
            given = season_number(self.seasons, record["Season"])
            if given != due_season or record["Year"].year() not in years:
                raise record["Year"].error(
                    f"year {due_year}, season {due_season} is due here. Give one row for each "
                    "step, in order."
                )
        if season != self.setup.first_season:
            self.findings.warnings.append(
                f"{records[0]['Season'].where}: the first row says season {season}, but is used "
                f"for season {self.setup.first_season} (Init.Season), as rows are in step order."
            )

    def _fill(self, arrays: ParameterArrays, records: list[BlockRow], slots: list[Slot]) -> None:
        for row, record in enumerate(records):
            for column, name, before, after in slots:
                # Boundary areas have rows, but no values, for what only SSMUs have.
                if row < arrays.values[name].shape[len(before)]:
                    arrays.put(name, (*before, row, *after), record[column])
                    self.places.setdefault((name, (*before, row)), record.where)

    def _fill_areas(self, arrays: ParameterArrays) -> None:
        setup, titles = self.setup, self.titles
        info = [Slot(Column(title), name) for name, title in layout.INFO_COLUMNS.items()]
        self._fill(arrays, self.info, info)
        competition = [
            Slot(Column(title), "competition", after=(COMPETITORS.index(competitor),))
            for competitor, title in layout.COMPETITION_COLUMNS.items()
        ]
        for block, slots, labels in (
            ("KRILL", layout.krill_slots(setup.seasons), 2),
            ("VMATRIX", layout.movement_slots(titles, setup.seasons), 1),
            ("COMPETITION.MATRIX", competition, 1),
        ):
            columns = [slot.column for slot in slots]
            self._fill(arrays, self._by_area(block, columns, len(titles), labels), slots)
        for name in ("fishing_threshold", "available_fraction"):
            wanted = titles[: len(arrays.values[name])]
            for record in self._records(DECLARED[name].foosa, wanted, 1):
                for area, title in enumerate(wanted):
                    arrays.put(name, (area,), record[title])

    def _stock_slots(self) -> list[Slot]:
        return layout.stock_slots(len(self.titles), self.setup.seasons)

    def _stocks(self) -> list[tuple[Stock, BlockRow]]:
        columns = [Column("Rage"), Column("init.type"), *(s.column for s in self._stock_slots())]
        stocks = []
        for group, title in layout.STOCK_BLOCKS.items():
            for home, record in enumerate(self._by_area(title, columns, self.setup.ssmus, 2), 1):
                present = self.findings.attempt(0.0, record["init.value"].number) != 0
                # Read for an absent stock too: a number here shows that cells have shifted.
                start, kind = "N", record["init.type"]
                if present or not kind.blank:
                    start = self.findings.attempt("N", kind.choice, "init.type", ("N", "Q"))
                if present:
                    age = self.findings.attempt(1, record["Rage"].whole, 1, MAX_AGE)
                    stocks.append((Stock(group, home, age, start == "Q"), record))
        return stocks

    def _monitors(self) -> tuple[Monitor, ...]:
        monitors: list[Monitor] = []
        records = self._by_area(layout.MONITORING, layout.MONITORING_COLUMNS, len(self.titles), 1)
        for area, record in enumerate(records, start=1):
            cells = [record[title] for title in layout.MONITORING_COLUMNS]
            if not cells[0].blank:
                with self.findings.noting():
                    monitors.append(read_monitor(area, cells, self.seasons))
                    self.places["monitors", (len(monitors) - 1,)] = record.where
        return tuple(monitors)

    def _areas(self) -> tuple[Area, ...]:
        notes = self.blocks["SSMU.INFO"].notes() if self.info else {}
        areas = layout.inferred_areas(self.names, self.setup.ssmus)
        for index, area in enumerate(areas):
            noted: dict[str, Any] = {}
            for label in ("kind", "subarea", "longitude", "latitude"):
                if cell := notes.get(f"{label}{index + 1}"):
                    with self.findings.noting():
                        noted[label] = _noted_label(label, cell, area)
            areas[index] = replace(area, **noted)
        return tuple(areas)

    def _first_year(self, series: list[BlockRow]) -> int:
        label = series[0]["Year"].year() if series else 1
        note = self.blocks["SETUP"].notes().get("firstyear")
        if note is None:
            return layout.inferred_first_year(self.names[: self.setup.ssmus], label)
        if label > 1 and label != note.year():
            raise note.error(f"TIMESERIES starts in {label}, not {note.raw}. Make them agree.")
        return note.year()


def _one_per_area(name: str, titles: Sequence[str]) -> list[Slot]:
    return [Slot(Column(title), name, after=(area,)) for area, title in enumerate(titles)]


def _noted_label(label: str, cell: Cell, area: Area) -> str | float | None:
    if label == "kind":
        return cell.choice("kind", AREA_KINDS[-1:] if area.kind == "boundary" else AREA_KINDS[:-1])
    if cell.blank:
        return None
    return cell.text() if label == "subarea" else cell.number()
