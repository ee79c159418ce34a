"""Areas, seasons and groups, by the numbers and names that people give them."""

import re
from collections.abc import Sequence

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.dates import is_summer_month
from kpfm_jax.files.tabular.numerals import readings
from kpfm_jax.files.tabular.tables import Table
from kpfm_jax.models.places import GROUPS, Area, Layout

AREA_KINDS = ("coastal", "oceanic", "ssmu", "boundary")
GROUP_ALIASES = {"whale": "whales", "seal": "seals", "penguin": "penguins", "pengs": "penguins"}
# What may stand before an area's number. R puts X before a header that is a number, and calls the
# columns of a bare matrix V1, V2 and so on.
_NUMBER_PREFIXES = ("", "ssmu", "area", "x", "v", "boundarykrill")


def group_name(given: Cell | str, also: Sequence[str] = ()) -> str:
    """The predator group that `given` names, or one of the names `also`."""
    return Cell.of(given).choice("group", (*GROUPS, *also), GROUP_ALIASES)


def area_number(
    scenario: Layout | Sequence[Area], given: Cell | str | int, boundary: bool = False
) -> int:
    """The number, from 1, of the SSMU with this number or name.

    Boundary areas count only if `boundary` is set. Given a cell, errors name its place.
    """
    areas = scenario.areas if isinstance(scenario, Layout) else scenario
    cell = Cell.of(given)
    number = _position(cell, [area.name for area in areas], "area", _NUMBER_PREFIXES)
    if areas[number - 1].kind == "boundary" and not boundary:
        raise cell.error(f"area {cell.raw} is a boundary area. Name an SSMU.")
    return number


def ssmu_numbers(scenario: Layout, cell: Cell, boundary: bool = False) -> tuple[int, ...]:
    """The SSMUs that a cell lists, as in "5 6" or "APBSW; APBSE"; or "all" of them.

    One area alone may be a boundary area, if `boundary` is set.
    """
    text = cell.text()
    if key(text) == "all":
        return tuple(range(1, scenario.n_ssmus + 1))
    names = {key(area.name) for area in scenario.areas}
    parts = re.split(r" ?[;,+&] ?" if re.search("[;,+&]", text) else r"(?<![Uu]) ", text)
    if key(text) in names or len(parts) == 1:
        return (area_number(scenario, cell, boundary),)
    return tuple(sorted({area_number(scenario, Cell(part, cell.where)) for part in parts}))


def season_number(
    scenario: Layout | Sequence[str], given: Cell | str | int, first_season: int = 1
) -> int:
    """The number, from 1, of the season with this number or name, or in which this date falls.

    `first_season` is for seasons that are given by their names alone.
    """
    if isinstance(scenario, Layout):
        return season_number(scenario.seasons, given, scenario.first_season)
    cell = Cell.of(given)
    if cell.is_date:
        return season_of_month(scenario, first_season, cell.date().month, cell)
    return _position(cell, scenario, "season", ("", "season"))


def season_of_month(seasons: Sequence[str], first_season: int, month: int, cell: Cell) -> int:
    """The number, from 1, of the season that has this month, which was read from `cell`."""
    names = list(map(key, seasons))
    if sorted(names) != ["summer", "winter"] or names[first_season - 1] != "summer":
        raise cell.error(
            "months and dates can be placed only in a model whose year is a summer and then a "
            "winter. Add a column `season`."
        )
    return names.index("summer" if is_summer_month(month) else "winter") + 1


def _position(cell: Cell, names: Sequence[str], kind: str, prefixes: Sequence[str]) -> int:
    text = cell.text()
    value = min(readings(text).values(), default=0.0)
    if value.is_integer() and 1 <= value <= len(names):
        return cell.whole(1, len(names))
    given = key(text)
    found = [number for number, name in enumerate(names, start=1) if key(name) == given]
    if len(found) > 1:
        raise cell.error(f"{kind}s {found[0]} and {found[1]} are both {text!r}. Give the number.")
    found = found or [
        number
        for number in range(1, len(names) + 1)
        if any(given == f"{prefix}{number}" for prefix in prefixes)
    ]
    if not found:
        raise cell.error(unknown(kind, text[:60], [f"1 to {len(names)}", *names]))
    return found[0]


def area_columns(
    table: Table,
    scenario: Layout | Sequence[Area],
    numbers: Sequence[int],
    optional: bool = False,
) -> list[str]:
    """The column of each area in `numbers`, in a table that was read with `others="areas"`."""
    areas = scenario.areas if isinstance(scenario, Layout) else scenario
    columns: dict[int, str] = {}
    for title in table.others:
        cell = Cell(title, f"{table.name}, header")
        try:
            number = area_number(areas, cell, boundary=True)
        except InputError:
            if table.mapping.translates and title not in table.mapping.stated:
                continue  # Another's table has columns of its own, which are named as unused.
            raise
        if number in columns:
            raise table.error(f"{columns[number]!r} and {title!r} are the same area. Keep one.")
        if number not in numbers:
            raise table.error(f"area {title!r} has no place in this table. Remove its column.")
        columns[number] = title
    if optional and not columns:
        return []
    for number in numbers:
        if number not in columns:
            raise table.error(
                f"there is no column for area {number} ({areas[number - 1].name}). Add one, "
                "headed by its number or name."
            )
    return [columns[number] for number in numbers]


def step_labels(
    first_year: int, first_season: int, seasons: int, steps: int
) -> list[tuple[int, int]]:
    """The year and the season's number of each step. A model year starts with `first_season`."""
    return [
        (first_year + step // seasons, (first_season - 1 + step) % seasons + 1)
        for step in range(steps)
    ]
