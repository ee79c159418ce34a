"""Scenarios and comparisons that the input tests share."""

import csv
import io
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
from hypothesis import HealthCheck, settings
from support import EXAMPLES, small_scenario

from kpfm_jax.files.foosa.writer import foosa_text
from kpfm_jax.files.scenarios.sources import load_scenario

EXAMPLE = EXAMPLES / "nine_units"


def examples(count):
    """Settings for a repeatable property test, whose examples may share one `tmp_path`."""
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@cache
def bundled():
    return load_scenario("ms")


def example_copy(tmp_path):
    return Path(shutil.copytree(EXAMPLE, tmp_path / "copy", dirs_exist_ok=True))


def replace_in(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def split(text, delimiter=","):
    return list(csv.reader(io.StringIO(text), delimiter=delimiter))


def joined(rows, delimiter=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return text.getvalue()


def foosa_rows():
    return split(foosa_text(small_scenario()), "\t")


def row_of(rows, title):
    return next(index for index, row in enumerate(rows) if row[:1] == [title])


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def write_workbook(path, **sheets):
    def typed(cell):
        try:
            return float(cell)
        except (TypeError, ValueError):
            return cell or None

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([typed(cell) for cell in row])
    book.save(path)
    return path


def assert_same(found, expected):
    for field in vars(expected).keys() - {"name", "parameters", "structure", "recorded_catch_t"}:
        assert getattr(found, field) == getattr(expected, field), field
    for name, values in expected.parameters._asdict().items():
        np.testing.assert_array_equal(getattr(found.parameters, name), values, name, strict=True)
    np.testing.assert_array_equal(found.recorded_catch_t, expected.recorded_catch_t)
