"""The blocks and columns of a Foosa file, and the labels that a reader infers for one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kpfm_jax.files.scenarios.bundled import USUAL_FIRST_YEAR, are_usual_ssmus, usual_ssmus
from kpfm_jax.models.kpfm.parameters import DECLARED, declared_on
from kpfm_jax.models.places import Area

STOCK_BLOCKS = {"whales": "WHALES", "seals": "SEALS", "penguins": "PENGS", "fish": "FISH"}
MONITORING = "FISHING.OPTION5.SETUP"
THRESHOLD = DECLARED["fishing_threshold"].foosa
BLOCKS = (
    "SETUP",
    "SSMU.INFO",
    *STOCK_BLOCKS.values(),
    "KRILL",
    "CATCH.SETUP",
    MONITORING,
    THRESHOLD,
    "AVAILABLE.FRACTION",
    "VMATRIX",
    "COMPETITION.MATRIX",
    "TIMESERIES",
)
SETUP_COLUMNS = (
    "N.SSMU",
    "N.Bathtub",
    "N.season",
    "Timeseries.Yrs",
    "Krill.Rage",
    "Init.Season",
    "Base.Fishing.Option",
)
INFO_COLUMNS = {"area_m2": "Area.(m2)", "historical_catch": "Historical.Catch(g)"}
MONITORING_COLUMNS = (
    "Monitored.Spp.",
    "Monitoring.Season",
    "N.Points",
    "Density.distribution",
    "Obs.Multiplier",
    "Obs.SD",
)
COMPETITION_COLUMNS = {
    "seals": "Seals",
    "penguins": "Pengs",
    "whales": "Whales",
    "fish": "Fish",
    "fishery": "Fishery",
}
USUAL_DISTRIBUTION = "runif(n=100,min=5,max=45)"


class Column(NamedTuple):
    """A column's header, and the season under it (from 1) in blocks that have a row of seasons."""

    title: str
    season: int | None = None


class Slot(NamedTuple):
    """A column of parameter values: a row's value is `name[*before, row, *after]`."""

    column: Column
    name: str
    before: tuple[int, ...] = ()
    after: tuple[int, ...] = ()


def _plain(names: Sequence[str]) -> list[Slot]:
    return [Slot(Column(DECLARED[name].foosa), name) for name in names if DECLARED[name].foosa]


def _seasonal(axis: str, seasons: int) -> list[Slot]:
    return [
        Slot(Column(DECLARED[name].foosa, season + 1), name, (season,))
        for season in range(seasons)
        for name in declared_on("season", axis)
        if DECLARED[name].foosa
    ]


def _by_season_and_area(name: str, titles: Sequence[str], seasons: int) -> list[Slot]:
    return [
        Slot(Column(title, season + 1), name, (season,), (area,))
        for season in range(seasons)
        for area, title in enumerate(titles)
    ]


def stock_slots(areas: int, seasons: int) -> list[Slot]:
    """The columns of a stock block after Rage and init.type, in order."""
    shares = _by_season_and_area("foraging", [f"p{i + 1}" for i in range(areas)], seasons)
    return _plain(declared_on("stock")) + _seasonal("stock", seasons) + shares


def krill_slots(seasons: int) -> list[Slot]:
    """The columns of the KRILL block, in order."""
    return _plain(["krill_weight", "krill_density"]) + _seasonal("ssmu", seasons)


def movement_slots(titles: Sequence[str], seasons: int) -> list[Slot]:
    """The columns of the VMATRIX block, in order."""
    return _by_season_and_area("movement", titles, seasons)


def area_titles(ssmus: int, boundaries: int) -> list[str]:
    """What headers call the areas."""
    return [f"SSMU.{i + 1}" for i in range(ssmus)] + [f"BT.{i + 1}" for i in range(boundaries)]


def inferred_areas(names: Sequence[str], ssmus: int) -> list[Area]:
    """The areas of a file that has no notes."""
    known = usual_ssmus() if are_usual_ssmus(names[:ssmus]) else [Area("")] * ssmus
    inside = [replace(area, name=name) for area, name in zip(known, names, strict=False)]
    return inside + [Area(name, "boundary") for name in names[ssmus:]]


def inferred_seasons(seasons: int) -> tuple[str, ...]:
    """The seasons' names in a file that has no notes."""
    return ("summer", "winter") if seasons == 2 else tuple(str(i + 1) for i in range(seasons))


def inferred_first_year(ssmu_names: Sequence[str], first_label: int) -> int:
    """The first year of a file that has no notes, and whose Year column starts at `first_label`."""
    return USUAL_FIRST_YEAR if first_label <= 1 and are_usual_ssmus(ssmu_names) else first_label
