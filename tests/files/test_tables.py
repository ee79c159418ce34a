"""The reading layer: encodings, numbers, tables, workbooks and limits."""

import datetime
import subprocess
import sys
import zipfile

import pandas as pd
import pytest
from files.helpers import bundled, examples, write, write_workbook
from hypothesis import given
from hypothesis import strategies as st

from kpfm_jax.core import limits
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import MAX_FILE_BYTES, write_table
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.files.tabular.text import read_text, read_toml


def values(source):
    return [row["value"].number() for row in read_table(source, ["year", "value"], ["cv"])]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    text = "Adélie – 5 m²\nsecond\n"
    assert read_text(write(tmp_path / "a", text.replace("\n", ending).encode(encoding))) == text


def test_mixed_encodings_are_read_and_other_code_pages_refused(tmp_path):
    assert read_text(write(tmp_path / "a", "é ".encode() + "é".encode("cp1252"))) == "é é"
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(write(tmp_path / "a", "a\nМирный".encode("cp1251")))


def test_toml_keys_ignore_case(tmp_path):
    path = write(tmp_path / "a.toml", 'Seed = 1\n[[TARGETS]]\nFile = "A.csv"'.encode("utf-16"))
    assert read_toml(path) == {"seed": 1, "targets": [{"file": "A.csv"}]}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("scale = 0,5", "line 2.*decimal point"),
        ("file = “a.csv”", "straight quotes"),
        ('file = "C:\\data\\a.csv"', "with /"),
        ("quick = TRUE", "lower case"),
        ("SEED = 2", "twice"),
        ("a = " + "[" * 5000, "nested"),
    ],
    ids=range(6),
)
def test_toml_mistakes(tmp_path, line, remedy):
    with pytest.raises(InputError, match=remedy):
        read_toml(write(tmp_path / "a.toml", f"seed = 1\n{line}\n"))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,value\n1,1.234\n", [1.234]),
        ("year;value\n1;1,234\n2;0,5\n", [1.234, 0.5]),
        ("year;value\n1;1.234\n2;0.5\n", [1.234, 0.5]),
        ("year;value\n1;1.234\n2;1.234.567\n", [1234, 1234567]),
        ('year,value\n1,"1,234"\n2,"1,234.5"\n', [1234, 1234.5]),
        ("year;value\n1;1\xa0234,5\n2;−4,22E+11\n", [1234.5, -4.22e11]),
        ("sep=;\nCounts, by year\n\n VALUE ; Year;Notes\n\n 7 ;1;a, b\n;;\n", [7]),
        ('"","year","value"\n"1",2000,3\n', [3]),
        ('year,value,note\n1,2,"two\nlines"\n# a comment\n3,4,\n', [2, 4]),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, expected):
    assert values(write(tmp_path / "a.csv", text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('year,value\n1,"1,234"\n', "line 2, column value.*1.234 or 1234"),
        ("year;value\n1;1.234\n", "ambiguous"),
        ("year;value;cv\n1;1.234;0,5\n", "ambiguous"),
        ("year;value;note\n1;1,234;3,4\n", "ambiguous"),
        ("year,value\n1,2,5\n", "line 2, column 3"),
        ("year,value,cv\n1,2,5,\n", "comma inside a number"),
        ("year,value,cv\n1,2,0.1\n\n2,3", "line 4, column cv.*stops short"),
        ("year,value\n1,about 5\n", "line 2, column value.*not a number"),
        ("year,value\n1,1_000\n", "not a number"),
        ("year,value\n1,1e999\n", "not a finite number"),
        ("year,value\n1,NA\n", "number is needed"),
        ('year,value,note\n1,2,"open\n3,4,\n', "line 2.*quotation"),
        ('year,value,note\n1,2,"open\n3,4,shut"\n5,6,\n', "line 2.*quotation"),
        ("year,value,Value\n1,2,3\n", "two columns"),
        ("year,valeu\n1,2\n", "no column 'value'"),
        ("year,value,cvv\n1,2,3\n", "Did you mean 'cv'"),
        ("\n \n", "empty"),
        (b"\xd0\xcf\x11\xe0", "xlsx"),
        (b"PK\x03\x04 cut short", "damaged"),
    ],
)
def test_table_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        values(write(tmp_path / "a.csv", text))


@examples(60)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.234, 12.125])),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), ("\t", ".")]),
)
def test_numbers_are_exact_or_called_ambiguous(tmp_path, numbers, style):
    delimiter, mark = style
    lines = [f"1{delimiter}{repr(number).replace('.', mark)}" for number in numbers]
    path = write(tmp_path / "a.csv", "\n".join([f"year{delimiter}value", *lines]))
    try:
        assert values(path) == numbers
    except InputError as error:
        assert "ambiguous" in str(error)
        assert all(number == round(number, 3) and abs(number) < 1000 for number in numbers)


@examples(200)
@given(st.binary(max_size=40) | st.text('12.,;"\t\n\r e-#NA', max_size=30).map(str.encode))
def test_any_bytes_give_numbers_or_a_message(tmp_path, tail):
    try:
        assert all(
            abs(v) < float("inf") for v in values(write(tmp_path / "a", b"year,value\n" + tail))
        )
    except InputError as error:
        assert str(tmp_path) in str(error)


@pytest.mark.parametrize(
    ("text", "year"), [("1986/87", 1987), ("1999-00", 2000), ("1986/1987", 1987), ("1987.0", 1987)]
)
def test_a_split_year_is_the_year_it_ends_in(text, year):
    assert Cell(text).year() == year


@pytest.mark.parametrize("text", ["1986/88", "86/87", "1986.5", "1986-13-01"])
def test_other_years_are_refused(text):
    with pytest.raises(InputError):
        Cell(text).year()


def test_areas_and_seasons_by_number_or_name():
    assert [area_number(bundled(), name) for name in (3, "3.0", " apdpw ", "SSMU.3")] == [3] * 4
    assert area_number(bundled(), "BT2", boundary=True) == 17
    assert season_number(bundled(), "Winter") == season_number(bundled(), 2) == 2
    for wrong in (0, 16, 19, -3, "1.5", "APDP", True):
        with pytest.raises(InputError):
            area_number(bundled(), wrong)


def test_guarded_text_reads_back(tmp_path):
    names = ["=1+1", "@a", "'=b", "-c"]
    write_table(tmp_path / "a.csv", pd.DataFrame({"name": names}))
    assert [row["name"].text() for row in read_table(tmp_path / "a.csv", ["name"])] == names


def test_the_sheet_with_the_table_is_found(tmp_path):
    table = [["Title"], [], ["year", "value"], [2000, 1.234]]
    assert values(write_workbook(tmp_path / "a.xlsx", About=[["Hello"]], Data=table)) == [1.234]
    with pytest.raises(InputError, match="'Old' and 'New'"):
        values(write_workbook(tmp_path / "a.xlsx", Old=table, New=table))


@pytest.mark.parametrize(
    ("cell", "message"), [("=1+1", "no saved result"), (datetime.date(2020, 5, 1), "as a date")]
)
def test_workbook_cells_without_a_usable_value(tmp_path, cell, message):
    with pytest.raises(InputError, match=f"sheet S, row 2, column value.*{message}"):
        values(write_workbook(tmp_path / "a.xlsx", S=[["year", "value"], [2000, cell]]))


def test_oversized_files_are_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("sheet.xml", bytes(limits.MAX_UNPACKED_BYTES + 1))
    for path in (
        tmp_path / "a.xlsx",
        write(tmp_path / "big.csv", b"1" * (MAX_FILE_BYTES + 1)),
        write(tmp_path / "long.csv", "year,value\n" + "1,2\n" * limits.MAX_ROWS),
        write(tmp_path / "wide.csv", "year,value" + ",x" * limits.MAX_COLUMNS),
    ):
        with pytest.raises(InputError, match="limit"):
            values(path)


def test_reading_needs_no_jax():
    modules = ", ".join(
        f"kpfm_jax.files.{name}" for name in ("scenarios.sources", "catches", "growth")
    )
    script = f"import sys, {modules}; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_percentage_in_text_is_its_share(tmp_path):
    assert values(write(tmp_path / "a.csv", "year,value\n1,30%\n2,0.7 %\n")) == [0.3, 0.007]
    assert values(write(tmp_path / "a.csv", "year;value\n1;12,5\xa0%\n2;1,250%\n")) == [
        0.125,
        0.0125,
    ]
    with pytest.raises(InputError, match=r"ambiguous.*write 1,2500% if"):
        values(write(tmp_path / "a.csv", "year;value\n1;1,250%\n"))
    with pytest.raises(InputError, match="must be a whole number"):
        Cell("200%").whole(1, 5)


def test_a_database_null_is_a_blank(tmp_path):
    (row,) = read_table(write(tmp_path / "a.csv", "year,cv\n1990,NULL\n"), ["year", "cv"])
    assert row["cv"].blank
