"""The rows of one table of targets or survey counts, each checked on its own."""

from collections.abc import Iterable, Mapping, Sequence

from kpfm_jax.core.arrays import NOT_NEGATIVE
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.labels import area_number, group_name, ssmu_numbers
from kpfm_jax.files.species import code_ending, penguin_species, why_not_modelled
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.files.tabular.mapping import MappedTable
from kpfm_jax.files.tabular.tables import Row, Table, read_table
from kpfm_jax.inference.observations.term import Term, terms_by_kind
from kpfm_jax.inference.targets.scales import LARGEST_DENSITY, check_scales
from kpfm_jax.inference.targets.stated_errors import (
    ERROR_COLUMNS,
    SPELLINGS,
    SPREADS,
    say_how_errors_are_read,
    stated_error,
    warn_of_unlikely_errors,
)
from kpfm_jax.inference.targets.target import Read, Target
from kpfm_jax.models.places import GROUPS, Layout

CALENDAR_POINTS = ("inflexion", "end", "empirical")
LARGEST_LIKELY_RATIO = 200
# A year further than this from the scenario is a slip, such as 86 or 20007.
MAX_YEARS_BEFORE = 500
MAX_YEARS_AFTER = 200


def read_target_rows(
    source: MappedTable,
    scenario: Layout,
    last_year: int | None,
    name: str,
    by_species: bool,
    terms: Sequence[type[Term]],
) -> tuple[Table, Read]:
    """A table and its usable rows. Its account has the reason why each other row is not used."""
    kinds = terms_by_kind(terms)
    own_columns = dict.fromkeys(name for term in terms for name in term.columns)
    table = read_table(
        source,
        ["group", "area", "year"],
        ["value", "ratio", "series", "kind", *ERROR_COLUMNS, *own_columns, "species"],
        others="report",
        name=name,
        alternatives=[("value", "ratio"), SPREADS],
        spellings=SPELLINGS,
        amounts=["value", "ratio"],
        areas=scenario.areas,
    )
    if "value" not in table and "ratio" not in table:
        raise table.error(
            "there is no column 'value'. Rename the column of counts or ratios, or map it with "
            f"`columns` in a study file.{table.advice}"
        )
    if "value" in table and "ratio" in table:
        raise table.error("there are columns for both 'value' and 'ratio'. Keep one.")
    say_how_errors_are_read(table)
    usable = []
    for row in table:
        if isinstance(target := _target(row, scenario, last_year, kinds), str):
            row.leave_out(target)
        else:
            usable.append((target, row))
    check_scales(usable, has_colony_sizes=by_species)
    warn_of_unlikely_errors(usable)
    return table, usable if by_species else _without_species(usable)


def _target(
    row: Row, scenario: Layout, last_year: int | None, kinds: Mapping[str, type[Term]]
) -> Target | str:
    """The row's target, or the reason why it has none."""
    cell = row["ratio" if "ratio" in row.table else "value"]
    if cell.blank:
        return "blank value"
    value = cell.number(NOT_NEGATIVE)
    stated = row["kind"].raw
    if row["kind"].blank and key(row["group"].raw) == "krill":
        stated = "density"
    elif key(stated) in CALENDAR_POINTS or (row["kind"].blank and "ratio" in row.table):
        stated = "ratio"
    term = next((t for kind, t in kinds.items() if key(kind) == key(stated)), Term)
    group = group_name(row["group"], [g for g in term.groups(scenario) if g not in GROUPS])
    areas = _areas(row, scenario, term)
    area, covers = areas[0], tuple[int, ...]()
    if term.spans_areas and (term.is_of_krill or len(areas) > 1):
        covers = term.compared_over(scenario, areas)
    year = row["year"].year()
    if not scenario.first_year - MAX_YEARS_BEFORE <= year <= scenario.last_year + MAX_YEARS_AFTER:
        raise row["year"].error(
            f"{year} is far from the years of scenario {scenario.name}, {scenario.first_year} to "
            f"{scenario.last_year}. Correct it, or the scenario's first year."
        )
    if value == 0 and not term.takes_zeros:
        return "zero count"
    found = {number: term.stock_of(scenario, group, number) for number in areas}
    stocks = {number: stock for number, stock in found.items() if isinstance(stock, int)}
    if not stocks:
        return str(found[area])
    area, stock = next(iter(stocks.items()))
    if year < scenario.first_year:
        return "before the first year"
    if last_year is not None and year > last_year:
        return "after the last year"
    if isinstance(facts := term.facts_of(scenario, covers), str):
        return facts
    series = "" if row["series"].blank else row["series"].text()
    species, why_not = species_in(row, group, series)
    if why_not:
        return why_not
    kind = _kind(row, value, group, kinds)
    details = {
        name: row[name].number(allowed) for name, allowed in term.column_ranges().items()
    } | facts
    error = stated_error(row, value, kinds[kind].has_extra_error(kind))
    target = Target(group, area, stock, year, value, kind, series, *error)
    return target._replace(
        details=tuple(details.items()),
        species=species,
        given_series=series,
        covers=covers,
        stocks=() if stock < 0 else tuple(stocks.values()),
    )


def _areas(row: Row, scenario: Layout, term: type[Term]) -> tuple[int, ...]:
    """The areas that a row lists. A predator's may be a boundary area, which has no stock."""
    if term.spans_areas:
        return ssmu_numbers(scenario, row["area"], boundary=not term.is_of_krill)
    return (area_number(scenario, row["area"], boundary=True),)


def species_in(row: Row, group: str, series: str) -> tuple[str, str]:
    """The row's species if it is a penguin's; and why the model has no such animal, if it has not.

    A penguin's species is in its column, or else is a code that ends its series' name.
    """
    named = "" if row["species"].blank else row["species"].text()
    if group != "penguins":
        return "", why_not_modelled(named, group)
    named = named or code_ending(series)
    return penguin_species(named), why_not_modelled(named, group)


def _without_species(read: Read) -> Read:
    """The rows for a fit that keeps penguins whole. Two species at one colony stay two series."""
    species_of: dict[tuple[int, str], set[str]] = {}
    for target, _ in read:
        if target.species:
            species_of.setdefault((target.stock, target.series), set()).add(target.species)
    if species_of:
        notify(
            f"{read[0][1].table.name}: only `update` splits penguins by species, so here each row "
            f"of {listed(sorted(set().union(*species_of.values())))} stands for all the penguins "
            "of its SSMU."
        )
    pooled = []
    for target, row in read:
        series = target.series
        if len(species_of.get((target.stock, series), ())) > 1:
            series = f"{series} {target.species}".strip()
        pooled.append((target._replace(series=series, species=""), row))
    return pooled


def _kind(row: Row, value: float, group: str, kinds: Iterable[str]) -> str:
    if group == "krill" and row["kind"].blank:
        if "ratio" in row.table or value > LARGEST_DENSITY:
            raise row.error(
                f"krill surveys are read as a density in g/m², and {value:g} does not look like "
                "one. Add a column `kind` that says density, or biomass for tonnes."
            )
        return "density"
    if not row["kind"].blank:
        return row["kind"].choice("kind", kinds, dict.fromkeys(CALENDAR_POINTS, "ratio"))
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
