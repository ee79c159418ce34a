"""The rows of one table of targets or survey counts, each checked on its own."""

import re
from typing import NamedTuple

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.files.labels import area_number, group_name, species_named, ssmu_numbers
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.mapping import MappedTable
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.inference.observations.term import Term, terms_by_kind
from kpfm_jax.inference.targets.stated_errors import (
    ERROR_COLUMNS,
    SPELLINGS,
    SPREADS,
    say_how_errors_are_read,
    stated_error,
)
from kpfm_jax.models.places import GROUPS, Layout

CALENDAR_POINTS = ("inflexion", "end", "empirical")
LARGEST_LIKELY_RATIO = 200
LARGEST_LIKELY_DENSITY = 5000  # g/m²
_SPECIES_CODE = re.compile(r"(?<![A-Za-z])(ADPE|CHPE|GEPE|MCPE)$", re.IGNORECASE)
# A year further than this from the scenario is a slip, such as 86 or 20007.
MAX_YEARS_BEFORE = 500
MAX_YEARS_AFTER = 200


class Target(NamedTuple):
    """One usable row. `stock` indexes the model's stocks, or is -1 for krill. NaN is a blank."""

    group: str
    area: int
    stock: int
    year: int
    value: float
    kind: str
    series: str
    cv: float
    low: float
    high: float
    details: tuple[tuple[str, float], ...] = ()  # the columns of its kind alone
    species: str = ""
    given_series: str = ""  # as its table names it
    covers: tuple[int, ...] = ()  # SSMUs, for a kind that spans areas; `area` is the first

    def as_row(self) -> dict[str, object]:
        """Its columns."""
        row = self._asdict()
        return row | dict(row.pop("details"))


Read = list[tuple[Target, Row]]


def read_target_rows(
    source: MappedTable, scenario: Layout, last_year: int | None, name: str, by_species: bool
) -> tuple[Table, Read]:
    """A table and its usable rows. Its account has the reason why each other row is not used."""
    own_columns = dict.fromkeys(name for term in terms_by_kind().values() for name in term.columns)
    table = read_table(
        source,
        ["group", "area", "year"],
        [
            "value",
            "ratio",
            "series",
            "kind",
            *ERROR_COLUMNS,
            *own_columns,
            *["species"] * by_species,
        ],
        others="report",
        name=name,
        alternatives=[("value", "ratio"), SPREADS],
        spellings=SPELLINGS,
        amounts=["value", "ratio"],
    )
    if "value" not in table and "ratio" not in table:
        raise table.error(
            "there is no column 'value'. Rename the column of counts or ratios, or map it with "
            "`columns` in a study file."
        )
    if "value" in table and "ratio" in table:
        raise table.error("there are columns for both 'value' and 'ratio'. Keep one.")
    say_how_errors_are_read(table)
    usable = []
    for row in table:
        if isinstance(target := _target(row, scenario, last_year, by_species), str):
            row.leave_out(target)
        else:
            usable.append((target, row))
    return table, usable


def _target(row: Row, scenario: Layout, last_year: int | None, by_species: bool) -> Target | str:
    """The row's target, or the reason why it has none."""
    cell = row["ratio" if "ratio" in row.table else "value"]
    if cell.blank:
        return "blank value"
    value = cell.number(NOT_NEGATIVE)
    stated = row["kind"].raw
    if row["kind"].blank and key(row["group"].raw) == "krill":
        stated = "density"
    term = next((t for kind, t in terms_by_kind().items() if key(kind) == key(stated)), Term)
    group = group_name(row["group"], [g for g in term.groups(scenario) if g not in GROUPS])
    covers = ssmu_numbers(scenario, row["area"]) if term.spans_areas else ()
    area = covers[0] if covers else area_number(scenario, row["area"], boundary=True)
    year = row["year"].year()
    if not scenario.first_year - MAX_YEARS_BEFORE <= year <= scenario.last_year + MAX_YEARS_AFTER:
        raise row["year"].error(
            f"{year} is far from the years of scenario {scenario.name}, {scenario.first_year} to "
            f"{scenario.last_year}. Correct it, or the scenario's first year."
        )
    if value == 0:
        return "zero count"
    if isinstance(stock := term.stock_of(scenario, group, area), str):
        return stock
    if year < scenario.first_year:
        return "before the first year"
    if last_year is not None and year > last_year:
        return "after the last year"
    if isinstance(facts := term.facts_of(scenario, covers), str):
        return facts
    kind = _kind(row, value, group)
    series = "" if row["series"].blank else row["series"].text()
    details = {name: row[name].number(allowed) for name, allowed in term.columns.items()} | facts
    target = Target(group, area, stock, year, value, kind, series, *stated_error(row, value, kind))
    species = species_in(row, group, series) if by_species else ""
    return target._replace(
        details=tuple(details.items()), species=species, given_series=series, covers=covers
    )


def species_in(row: Row, group: str, series: str) -> str:
    """A penguin's species, from its column or else from a code that ends its series' name."""
    if group != "penguins":
        row.pass_over(["species"], "")
        return ""
    if not row["species"].blank:
        return species_named(row["species"].text())
    code = _SPECIES_CODE.search(series)
    return species_named(code[0]) if code else ""


def _kind(row: Row, value: float, group: str) -> str:
    if group == "krill" and row["kind"].blank:
        if "ratio" in row.table or value > LARGEST_LIKELY_DENSITY:
            raise row.error(
                f"krill surveys are read as a density in g/m², and {value:g} does not look like "
                "one. Add a column `kind` that says density, or biomass for tonnes."
            )
        return "density"
    if not row["kind"].blank:
        return row["kind"].choice("kind", terms_by_kind(), dict.fromkeys(CALENDAR_POINTS, "ratio"))
    if "ratio" in row.table:
        return "ratio"
    if not row["series"].blank:
        return "index"
    if "series" in row.table:
        raise row["series"].error("this row has no series. Fill it in, or give the row a `kind`.")
    if value > LARGEST_LIKELY_RATIO:
        raise row["value"].error(
            f"{value:g} looks like a count, but with no `kind` or `series` it would be read as a "
            "ratio to the first year. Add a column `kind` that says abundance, index or ratio."
        )
    return "ratio"
