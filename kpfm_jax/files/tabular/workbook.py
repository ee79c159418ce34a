"""The cells of an .xlsx workbook, as text."""

import datetime
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from itertools import product
from typing import IO, Any, Literal, NamedTuple
from xml.etree import ElementTree

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_CELLS, MAX_UNPACKED_BYTES
from kpfm_jax.files.tabular.cells import Unreadable, as_text
from kpfm_jax.files.tabular.dates import WorkbookDate
from kpfm_jax.files.tabular.mapping import part_named
from kpfm_jax.files.tabular.numerals import Exact

_EXCEL_ROWS = 2**20
_FIRST_LIKELY_YEAR = 1906  # A year such as 1995, formatted as a date, shows as a day of 1905.
# In a number format: quoted or escaped text, padding, and a colour or locale in brackets.
_FORMAT_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_NO_RESULT = Unreadable(
    "this formula has no saved result. Open the workbook in Excel and save it, or type the value."
)

# By row, from 1, and column, from 0: the cells that show the value of one above or to the left.
Merged = dict[tuple[int, int], Literal["down", "across"]]


class Sheet(NamedTuple):
    """A sheet's rows, with the value of each merged range filled down its first column."""

    rows: list[list[str]]
    merged: Merged


def read_sheets(content: bytes, name: str, chosen: str | int | None = None) -> dict[str, Sheet]:
    """Each visible sheet, or only the `chosen` one, by title. Formulas give their saved results."""
    import openpyxl  # Slow to import, and seldom needed.

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(name, f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked")
            # openpyxl warns of styles and extensions that it drops; only values matter here.
            warnings.simplefilter("ignore")
            with closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=True)) as book:
                values = _values(_sheets_to_read(book, name, chosen), name)
            parts, uncalculated = _contents(archive)
            sheets = {}
            for title, rows in values.items():
                with archive.open(parts[title]) as part:
                    sheets[title] = _as_shown(rows, part, uncalculated, name)
            return sheets
    except InputError:
        raise
    except Exception:  # A damaged archive can fail in the zip, XML or openpyxl layer.
        raise InputError(
            f"{name} is damaged, or is not an .xlsx workbook. Save it again as .xlsx or .csv."
        ) from None


def _too_large(name: str, limit: str) -> InputError:
    return InputError(f"{name} is over the limit of {limit}. Copy the table to a new workbook.")


def _sheets_to_read(book: Any, name: str, chosen: str | int | None) -> list[Any]:
    if chosen is None:
        return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [book[part_named(chosen, [sheet.title for sheet in book.worksheets], name, "sheet")]]


def _values(worksheets: list[Any], name: str) -> dict[str, list[list[str]]]:
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    for sheet in worksheets:
        sheet.reset_dimensions()  # The size that a sheet declares can be wrong either way.
        rows = sheets[sheet.title] = []
        for row in sheet.iter_rows():
            cells += max(len(row), 1)
            if cells > MAX_CELLS or len(rows) > _EXCEL_ROWS:
                raise _too_large(name, f"{MAX_CELLS:,} cells")
            rows.append(list(map(_text, row)))
    return sheets


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and "%" in cell.number_format:
        return _percentage(value, cell.number_format)
    if isinstance(value, datetime.date) and value.year >= _FIRST_LIKELY_YEAR:
        return WorkbookDate(f"{value:%Y-%m-%d}")
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(
            f"Excel holds this cell as a date or time ({str(value)[:10]}). "
            "Format the column as General or Text, and type the value again."
        )
    return as_text(value)


def _percentage(value: float, number_format: str) -> str:
    """A number as its format shows it, with all its digits: 0.3 under 0% is 30%."""
    of_positives = number_format.split(";")[0]
    if "%" in _FORMAT_LITERALS.sub("", of_positives):
        return Exact(f"{(Decimal(repr(value)) * 100).normalize():f}%")
    if re.search(r'\\%|" ?%"', of_positives):  # A sign that is mere text does not multiply by 100.
        return Exact(f"{value}%")
    return as_text(value)


def _contents(archive: zipfile.ZipFile) -> tuple[dict[str, str], bool]:
    """Each sheet's part of the archive, and whether no spreadsheet has calculated the formulas."""

    def links(part: str) -> dict[str, str]:
        """The parts that one refers to, by the id of each link and by its kind."""
        folder, file = posixpath.split(part)
        found = {}
        for link in ElementTree.fromstring(
            archive.read(posixpath.join(folder, f"_rels/{file}.rels"))
        ):
            target = posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/")
            found[link.attrib["Id"]] = found[posixpath.basename(link.attrib["Type"])] = target
        return found

    main = links("")["officeDocument"]
    book, targets = ElementTree.fromstring(archive.read(main)), links(main)
    parts = {
        sheet.attrib["name"]: targets[link]
        for sheet in book.iterfind("{*}sheets/{*}sheet")
        for attribute, link in sheet.attrib.items()
        if attribute.endswith("}id")
    }
    flags = [each.get("fullCalcOnLoad") for each in book.iterfind("{*}calcPr")]
    return parts, bool({"1", "true"} & set(flags))


def _marked_ranges(part: IO[bytes], uncalculated: bool) -> Iterator[tuple[str, str]]:
    """The ranges that are `merged`, or hold a `formula` with no result. openpyxl hides both."""
    from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter

    row = 0
    for _, element in ElementTree.iterparse(part):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            yield "merged", element.attrib["ref"]
        if tag != "row":
            continue
        row, column = int(float(element.get("r", row + 1))), 0
        for cell in element.iterfind("{*}c"):
            column = coordinate_to_tuple(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
            if len(cell) and (formula := cell.find("{*}f")) is not None:
                result = cell.findtext("{*}v")
                # Excel saves an empty text as an empty result. XlsxWriter saves 0 for any result.
                absent = result is None or (result == "" and cell.get("t") != "str")
                if absent or (uncalculated and result in ("0", "")):
                    own = f"{get_column_letter(column)}{row}"
                    yield "formula", formula.get("ref", own) if formula.get("t") == "array" else own
        element.clear()


def _as_shown(rows: list[list[str]], part: IO[bytes], uncalculated: bool, name: str) -> Sheet:
    from openpyxl.utils.cell import range_boundaries

    merged: Merged = {}
    width, filled = max(map(len, rows), default=0), 0
    for kind, cells in _marked_ranges(part, uncalculated):
        left, top, right, bottom = range_boundaries(cells)
        down, across = range(top, min(bottom, len(rows)) + 1), range(left - 1, min(right, width))
        if (filled := filled + len(down) * max(len(across), width)) > 4 * MAX_CELLS:
            raise _too_large(name, f"{MAX_CELLS:,} cells")
        value = _NO_RESULT if kind == "formula" else ""
        if kind == "merged" and down and len(rows[top - 1]) >= left:
            value = rows[top - 1][left - 1]
        for number, column in product(down, across) if value else ():
            row = rows[number - 1]
            # A row with nothing of its own is only the lower half of a tall one.
            if kind == "merged" and ((number, column) == (top, left - 1) or not any(row)):
                continue
            row += [""] * (column + 1 - len(row))
            if kind == "formula" or column == left - 1:
                row[column] = value
            if kind == "merged":
                merged[number, column] = "down" if column == left - 1 else "across"
    return Sheet(rows, merged)
