"""The cells of an .xlsx workbook, as text."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from kpfm_jax.errors import InputError
from kpfm_jax.inputs.cells import Unreadable, as_text
from kpfm_jax.inputs.limits import MAX_CELLS, MAX_UNPACKED_BYTES

_EXCEL_ROWS = 2**20
_NO_RESULT = Unreadable(
    "this formula has no saved result. Open the workbook in Excel and save it, or type the value."
)


def read_sheets(content: bytes, name: str) -> dict[str, list[list[str]]]:
    """The rows of each visible sheet, by its title. Formulas give their saved results."""
    import openpyxl  # Slow to import, and seldom needed.

    def opened(results: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(content), True, data_only=results))

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise _too_large(name, f"{MAX_UNPACKED_BYTES // 10**6} MB unpacked")
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops; only values matter here.
            warnings.simplefilter("ignore")
            with opened(True) as results, opened(False) as formulas:
                return _visible_sheets(results, formulas, name)
    except InputError:
        raise
    except Exception:  # A damaged archive can fail in the zip, XML or openpyxl layer.
        raise InputError(
            f"{name} is damaged, or is not an .xlsx workbook. Save it again as .xlsx or .csv."
        ) from None


def _too_large(name: str, limit: str) -> InputError:
    return InputError(f"{name} is over the limit of {limit}. Copy the table to a new workbook.")


def _visible_sheets(results: Any, formulas: Any, name: str) -> dict[str, list[list[str]]]:
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    for sheet in results.worksheets:
        if sheet.sheet_state != "visible":
            continue
        rows = sheets[sheet.title] = []
        for row, typed in zip(_rows(sheet), _rows(formulas[sheet.title]), strict=True):
            cells += max(len(row), 1)
            if cells > MAX_CELLS or len(rows) > _EXCEL_ROWS:
                raise _too_large(name, f"{MAX_CELLS:,} cells")
            rows.append([_text(*pair) for pair in zip(row, typed, strict=True)])
    return sheets


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # The size that a sheet declares can be wrong either way.
    return sheet.iter_rows()


def _text(result: Any, typed: Any) -> str:
    if result.value is None and typed.data_type == "f" and result.data_type != "str":
        return _NO_RESULT
    if isinstance(result.value, datetime.date | datetime.time | datetime.timedelta):
        return Unreadable(
            f"Excel holds this cell as a date or time ({str(result.value)[:10]}). "
            "Format the column as General or Text, and type the value again."
        )
    return as_text(result.value)
