"""Tables with dates for years, positions for SSMUs, or years or sites as their headers.

Where a header leaves no doubt, the mapping that a user would have written is filled in for them.
Otherwise the message shows that mapping.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.files.tabular.dates import DateNotation, date_readings
from kpfm_jax.files.tabular.grid import Line
from kpfm_jax.files.tabular.mapping import MappedTable, as_list
from kpfm_jax.files.tabular.numerals import readings

POSITION = ("longitude", "latitude")
NOTE_COLUMNS = ("note", "comment", "remark", "source", "reference", "#")
TOTALS = ("total", "totals", "grandtotal")
# Headers are matched by their `key`.
_DATE_HEADER = re.compile(r"(?!.*update)([^\W\d]*date(time)?|dateof[^\W\d]+|fecha|datum)")
_DEGREES = r"(dd|deg|degrees|epsg4326|wgs84)?"
_POSITION_HEADERS = {
    "longitude": re.compile(rf"(decimal)?(longitude|long|lon|lng){_DEGREES}"),
    "latitude": re.compile(rf"(decimal)?(latitude|lat){_DEGREES}"),
}
_SSMU_HEADER = re.compile(r"(ssmu|area)[0-9]+")
_SUBAREA_HEADER = re.compile(r"(x|subarea|area)?48\.?[1-9]")
_CALENDAR_YEAR = re.compile(r"(18|19|20|21)[0-9]{2}( ?[/\-–] ?[0-9]{2,4})?")
# R puts X before a header that starts with a digit, and writes 1986/87 as X1986.87.
_BEFORE_A_NUMBER = re.compile(r"^(x|y|yr|year)[ _.]?(?=[0-9])", re.IGNORECASE)
_DOTTED_SEASON = re.compile(r"^([0-9]{4})\.([0-9]{2}|[0-9]{4})$")


class Wanted(NamedTuple):
    """What a reader asks of a table."""

    columns: Sequence[str]
    amounts: Sequence[str]  # A wide table's cells hold the first.
    ssmus: Mapping[int, str]  # names by number, if `area` may be given as a position or a header


class Wide(NamedTuple):
    """Where a wide table's values are. Each stands for a row."""

    values: str  # the `key` of our column that they belong in
    labels: dict[int, dict[str, Cell]]  # by position, what a header says of our other columns


def layout_score(cells: list[str], wanted: Wanted) -> float:
    """What a line would give of the wanted columns in another layout, if it were the header.

    Each counts for a half, so that a line that has the column itself is preferred.
    """
    keys = list(map(key, cells))
    score = 0
    if "year" in wanted.columns and "year" not in keys:
        numbers = [text for text in map(_label, cells) if text[:1].isdigit()]
        is_run = len(numbers) > 2 and all(early < late for early, late in pairwise(numbers))
        is_run_of_years = is_run and all(map(_CALENDAR_YEAR.fullmatch, numbers))
        score += is_run_of_years or any(map(_DATE_HEADER.fullmatch, keys))
    if wanted.ssmus and "area" not in keys:
        has_position = any(map(_POSITION_HEADERS["latitude"].fullmatch, keys))
        score += has_position or len(_area_headers(cells, wanted)) > 1
    return score / 2


def completed(mapping: MappedTable, titles: list[str], wanted: Wanted) -> MappedTable:
    """The mapping, with whatever the header shows plainly of a layout that it does not state."""
    mapped = {key(title) for theirs in mapping.columns.values() for title in as_list(theirs)}
    spare = [title for title in titles if key(title) not in mapped]
    present = {key(name) for name in (*mapping.stated, *spare)}
    lacks_year = "year" in wanted.columns and "year" not in present
    places = {"area", "subarea"} & set(wanted.columns)
    lacks_area = bool(wanted.ssmus) and not places & present
    lacks_values = bool(wanted.amounts) and not present & set(map(key, wanted.amounts))

    if lacks_values and not mapping.names_to:
        if lacks_year and len([title for title in spare if _is_year_or_date(title)]) > 1:
            mapping, lacks_year = replace(mapping, names_to=("year",)), False
        elif lacks_area and len(_area_headers(spare, wanted)) > 1:
            mapping, lacks_area = replace(mapping, names_to=("area",)), False
    if mapping.names_to and not mapping.values_to and wanted.amounts:
        mapping = replace(mapping, values_to=wanted.amounts[0])

    found = _only_matches({"year": _DATE_HEADER}, spare) if lacks_year else {}
    if lacks_area:
        stated = set(map(key, mapping.stated))
        forms = {our: form for our, form in _POSITION_HEADERS.items() if our not in stated}
        found |= _only_matches(forms, spare)
    return replace(mapping, columns={**mapping.columns, **found})


def _only_matches(forms: Mapping[str, re.Pattern[str]], titles: list[str]) -> dict[str, str]:
    """The header for each of our columns, if exactly one fits each."""
    matches = {our: [t for t in titles if form.fullmatch(key(t))] for our, form in forms.items()}
    if any(len(fitting) != 1 for fitting in matches.values()):
        return {}
    return {our: fitting[0] for our, fitting in matches.items()}


def _label(title: str) -> str:
    """A header without what was only added to make a name of a number."""
    label = _DOTTED_SEASON.sub(r"\1/\2", _BEFORE_A_NUMBER.sub("", title))
    return title if label == title else label  # A workbook's date must stay one.


def _is_year_or_date(title: str) -> bool:
    return bool(_CALENDAR_YEAR.fullmatch(_label(title)) or date_readings(_label(title)))


def _area_headers(titles: list[str], wanted: Wanted) -> list[str]:
    names = set(map(key, wanted.ssmus.values()))
    forms = [_SSMU_HEADER, _SUBAREA_HEADER] if "subarea" in wanted.columns else [_SSMU_HEADER]
    return [
        title
        for title in titles
        if (key(title) in names and not title.isdigit())
        or any(form.fullmatch(key(title)) for form in forms)
    ]


def wide_layout(
    mapping: MappedTable, spare: dict[int, str], lines: list[Line], wanted: Wanted, where: str
) -> Wide:
    """The layout of a table whose mapping has `names_to`.

    `spare` has the headers that are none of our columns, by position.
    """
    if not mapping.values_to:
        raise InputError(f"{where}: give `values_to`, to say which of our columns the cells are.")
    names_to = [key(our) for our in mapping.names_to]
    in_constants = [
        _position_of(title, spare, f"{where}, constant {our}")
        for our, constant in mapping.constants.items()
        if isinstance(constant, Mapping)
        for title in constant
    ]
    if mapping.wide_columns:
        chosen = [_position_of(title, spare, where) for title in mapping.wide_columns]
        headers = {index: spare[index] for index in chosen}
    else:
        chosen = [*_likely_wide_columns(names_to, spare, lines, wanted), *in_constants]
        headers = {index: spare[index] for index in sorted(chosen)}
        if not headers:
            raise InputError(
                f"{where}: no header looks like a value of {mapping.names_to[0]}. List them in "
                "`wide_columns`."
            )
        notify(
            f"{where}: the headers {listed(map(repr, headers.values()))} are read as "
            f"{listed(mapping.names_to)}, and the cells under them as {mapping.values_to}."
        )
    are_numbered = bool({"year", "area", "subarea"} & set(names_to))
    texts = {index: _label(title) if are_numbered else title for index, title in headers.items()}
    dates = DateNotation.of(texts.values(), mapping.date_order)
    labels = {}
    for index, title in headers.items():
        header = Cell(texts[index], f"{where}, column {index + 1}", dates=dates)
        labels[index] = dict.fromkeys(names_to, header) | _constants_under(title, mapping, where)
    return Wide(key(mapping.values_to), labels)


def _position_of(title: object, headers: dict[int, str], where: str) -> int:
    for index, header in headers.items():
        if key(title) in (key(header), key(_label(header))):
            return index
    raise InputError(f"{where}: {unknown('wide column', title, list(headers.values())[:30])}")


def _likely_wide_columns(
    names_to: Collection[str], spare: dict[int, str], lines: list[Line], wanted: Wanted
) -> list[int]:
    """The positions of the columns headed by years or areas, or else of all that hold numbers."""
    titles = list(spare.values())
    if "year" in names_to:
        titles = [*filter(_is_year_or_date, titles)] or [t for t in titles if _label(t).isdigit()]
    elif "area" in names_to and _area_headers(titles, wanted):
        titles = _area_headers(titles, wanted)
    else:
        titles = [
            title
            for index, title in spare.items()
            if key(title) not in (*TOTALS, "sum")
            and not key(title).startswith(NOTE_COLUMNS)
            and any(readings(text) for line in lines for text in line.cells[index : index + 1])
        ]
    return [index for index, title in spare.items() if title in titles]


def _constants_under(title: str, mapping: MappedTable, where: str) -> dict[str, Cell]:
    """The constants that differ by header, for one wide column."""
    cells = {}
    for our, constant in mapping.constants.items():
        if isinstance(constant, Mapping):
            by_header = {key(_label(str(header))): value for header, value in constant.items()}
            if key(_label(title)) not in by_header:
                raise InputError(
                    f"{where}: the constant {our} has no value for the column {title!r}. Give it "
                    "one, or leave that column out of `wide_columns`."
                )
            value = by_header[key(_label(title))]
            cells[key(our)] = Cell.of(value, f"{where}, constant {our} of {title}")
    return cells


def mapping_advice(missing: Collection[str], spare: list[str], wanted: Wanted) -> str:
    """Sentences that show the mappings under which the `spare` headers might give those columns."""
    advice = []
    dates = [title for title in spare if re.search("date(?!d)", key(title))]
    if "year" in missing and dates:
        advice.append(f'For dates, write columns = {{ year = "{dates[0]}" }}.')
    latitudes = [title for title in spare if key(title).startswith(("lat", "decimallat"))]
    longitudes = [title for title in spare if key(title).startswith(("lon", "decimallon"))]
    if "area" in missing and wanted.ssmus and latitudes and longitudes:
        advice.append(
            f'For positions, write columns = {{ latitude = "{latitudes[0]}", longitude = '
            f'"{longitudes[0]}" }}.'
        )
    lacks_values = bool(wanted.amounts) and wanted.amounts[0] in missing
    if lacks_values and "area" in missing and "year" not in missing and len(spare) > 1:
        if "series" in wanted.columns:
            areas = f'"{spare[-2]}" = 3, "{spare[-1]}" = 5'
            advice.append(
                'If each site has a column, write names_to = "series", and give their SSMUs as in '
                f"constants = {{ area = {{ {areas} }} }}."
            )
        else:
            advice.append('If each SSMU has a column, write names_to = "area".')
    return "".join(f" {sentence}" for sentence in advice)
