"""What a workbook shows is what is read, or else the cell is named."""

import zipfile

import pytest
import xlsxwriter
from support import told

from kpfm_jax import InputError
from kpfm_jax.files.tabular.tables import read_table


def workbook(path, fill=lambda book, sheet: None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate([("kind", "tonnes"), ("a", 10), ("b", 20), ("c", 30)]):
            sheet.write_row(number, 0, row)
        fill(book, sheet)
    return path


def read(path):
    table = read_table(path, ["kind", "tonnes"], amounts=["tonnes"])
    return [(row["kind"].text(), row["tonnes"].number()) for row in table]


def rewritten(path, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        (name,) = [name for name, content in parts.items() if old in content]
        parts[name] = parts[name].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


def test_a_formula_that_was_never_calculated_is_not_zero(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda _, sheet: sheet.write_formula("B3", "=B2*0"))
    with pytest.raises(InputError, match="row 3, column tonnes: this formula has no saved result"):
        read(path)
    # Once Excel has saved it, the 0 is a true result.
    assert read(rewritten(path, (b' fullCalcOnLoad="1"', b"")))[1] == ("b", 0)
    # R's openxlsx marks a formula as text, and stores no result.
    with pytest.raises(InputError, match="no saved result"):
        read(
            rewritten(
                path, (b'<c r="B3">', b'<c r="B3" t="str">'), (b"<v>0</v></c></row>", b"</c></row>")
            )
        )


def test_a_formula_with_a_result(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda _, s: s.write_formula("B3", "=B2*5", None, 50))
    assert read(path)[1] == ("b", 50)


def test_a_merged_label_holds_for_all_its_rows_but_a_merged_amount_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda _, sheet: sheet.merge_range("A2:A4", "x"))
    assert read(path) == [("x", 10), ("x", 20), ("x", 30)]
    path = workbook(tmp_path / "b.xlsx", lambda _, sheet: sheet.merge_range("B2:B3", 30))
    with pytest.raises(InputError, match="row 3, column tonnes: this cell is merged"):
        read(path)


def test_other_sheets_are_named(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda book, _: book.add_worksheet("2020").write(0, 0, 1))
    assert (
        "only the sheet 'Sheet1' is used, whose header fits best; not '2020'" in told(read, path)[1]
    )


@pytest.mark.parametrize(
    ("held", "number_format", "meant", "is_percentage"),
    [
        (0.3, "0%", 0.3, True),
        (0.007, "0.00%;[Red]-0.00%", 0.007, True),
        (0.123456789, "0%", 0.123456789, True),
        (1, "0 %", 1, True),
        (30, '0"%"', 0.3, True),
        (30, r"0.0\%", 0.3, True),
        (30, "0_%", 30, False),
        (30, '0" t (95% sure)"', 30, False),
    ],
)
def test_a_percentage_is_read_as_it_is_shown(tmp_path, held, number_format, meant, is_percentage):
    def fill(book, sheet):
        sheet.write_number("B2", held, book.add_format({"num_format": number_format}))

    first, *_ = read_table(workbook(tmp_path / "a.xlsx", fill), ["kind", "tonnes"])
    assert (first["tonnes"].number(), first["tonnes"].is_percentage) == (meant, is_percentage)
