"""Files saved in any mix of ways, or damaged anywhere, give the right values or a message."""

import csv
import re
from typing import NamedTuple

import pandas as pd
import pytest
from files.helpers import (
    EXAMPLE,
    assert_same,
    example_copy,
    examples,
    foosa_rows,
    joined,
    split,
    write,
    write_workbook,
)
from hypothesis import given
from hypothesis import strategies as st
from support import EXAMPLES, small_scenario

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.foosa.layout import BLOCKS
from kpfm_jax.files.foosa.writer import foosa_text
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.inference.targets.loading import load_targets

FOOSA = foosa_rows()
TABLES = {path.name: split(path.read_text()) for path in sorted(EXAMPLE.glob("*.csv"))}
COUNTS = split((EXAMPLES / "nine_units_counts.csv").read_text())[1:40]
NUMBER = re.compile(r"-?[\d.]+(e[+-]?\d+)?")
NOT_NUMBERS = st.sampled_from(["1O", "0.5x", "ca. 3", "1..2", "#REF!", "5%%", "1 2", "1-2", "0x1F"])


class Habits(NamedTuple):
    """One person's way of saving a file."""

    encoding: str
    ending: str
    marks: tuple[str, str]  # between cells, and before decimals
    case: object
    space: str
    title: bool
    blank_every: int
    quoting: int

    def saved(self, rows):
        delimiter, decimal = self.marks

        def typed(cell):
            # The names of areas and series are kept as they are typed.
            cell = cell if cell in NAMES else self.case(cell)
            cell = cell.replace(".", decimal) if NUMBER.fullmatch(cell.lower()) else cell
            return f"{self.space}{cell}{self.space}"

        lines = [["Données révisées; May, 2024"], []] if self.title else []
        for number, row in enumerate(rows, start=1):
            lines += [[typed(cell) for cell in row], *[["", ""]] * (number % self.blank_every == 0)]
        text = joined(lines, delimiter, quoting=self.quoting)
        return text.replace("\n", self.ending).encode(self.encoding)


NAMES = {area.name for area in small_scenario().areas} | {row[0] for row in COUNTS[1:]}
NAMES |= {monitor.density_distribution for monitor in small_scenario().monitors}
habits = st.builds(
    Habits,
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([(delimiter, decimal) for delimiter in "\t,;" for decimal in ".,"]),
    st.sampled_from([str, str.upper, str.lower]),
    st.sampled_from(["", " ", "\xa0"]),
    st.booleans(),
    st.sampled_from([1, 7, 1000]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)


def counts_in(path):
    return load_targets([path], small_scenario()).rows


@examples(25)
@given(habits)
def test_a_foosa_file_under_any_habits(tmp_path, habits):
    assert_same(load_scenario(write(tmp_path / "a.txt", habits.saved(FOOSA))), small_scenario())


@examples(25)
@given(habits)
def test_a_folder_under_any_habits(tmp_path, habits):
    folder = example_copy(tmp_path)
    for name, rows in TABLES.items():
        write(folder / name, habits.saved(rows))
    assert_same(load_scenario(folder), small_scenario())


@examples(40)
@given(habits, st.booleans())
def test_counts_under_any_habits(tmp_path, habits, in_words):
    def worded(series, group, area, year, *rest):
        name = small_scenario().areas[int(area) - 1].name
        return [series, group, name, f"{int(year) - 1}/{year[2:]}", *rest]

    rows = [COUNTS[0], *(worded(*row) if in_words else row for row in COUNTS[1:])]
    clean = counts_in(write(tmp_path / "a.csv", joined(COUNTS)))
    pd.testing.assert_frame_equal(counts_in(write(tmp_path / "a.csv", habits.saved(rows))), clean)


def test_counts_in_a_workbook_or_in_full_width_characters(tmp_path):
    clean = counts_in(write(tmp_path / "a.csv", joined(COUNTS)))
    clean = clean.drop(columns=["source", "series", "given_series"])
    wide = [["".join(chr(ord(c) + 0xFEE0) for c in cell if c != " ") for cell in r] for r in COUNTS]
    for path in (
        write_workbook(tmp_path / "a.xlsx", Counts=[["Title"], [], *COUNTS]),
        write(tmp_path / "a.csv", joined(wide)),
    ):
        pd.testing.assert_frame_equal(counts_in(path)[clean.columns], clean)


def numeric_cells(rows):
    return [
        (line, column)
        for line, row in enumerate(rows)
        for column, cell in enumerate(row)
        if NUMBER.fullmatch(cell)
    ]


def changed(rows, place, text):
    rows = [list(row) for row in rows]
    rows[place[0]][place[1]] = text
    return rows


def block_of(line):
    return next(row[0] for row in FOOSA[line::-1] if row and row[0] in BLOCKS)


# The first column holds labels, which the R model ignores, and a 0 is mostly an unused share.
FOOSA_VALUES = [
    (line, column)
    for line, column in numeric_cells(FOOSA)
    if column and FOOSA[line][column] != "0" and FOOSA[line][0] not in ("SSMU", "Area", "Season")
]


@examples(40)
@given(st.sampled_from(FOOSA_VALUES), st.sampled_from(["0.4375", "3", "1250000"]))
def test_an_edited_foosa_value_lands_in_its_own_place(tmp_path, place, value):
    rows = changed(FOOSA, place, value)
    try:
        scenario = load_scenario(write(tmp_path / "a.txt", joined(rows, "\t")))
    except InputError as error:
        assert re.search(r"a\.txt, block \S+, line \d+", str(error))
    else:
        assert split(foosa_text(scenario), "\t") == rows


@examples(40)
@given(st.sampled_from(FOOSA_VALUES), NOT_NUMBERS)
def test_text_in_a_foosa_number_is_named(tmp_path, place, text):
    path = write(tmp_path / "a.txt", joined(changed(FOOSA, place, text), "\t"))
    where = f"block {block_of(place[0])}, line {place[0] + 1}, column {place[1] + 1} "
    with pytest.raises(InputError, match=where):
        load_scenario(path)


@examples(40)
@given(st.integers(0, len(joined(FOOSA, "\t").rstrip().rpartition("\t")[0]) + 1))
def test_a_foosa_file_cut_before_its_last_number_is_refused(tmp_path, length):
    text = joined(FOOSA, "\t")[:length]
    place = r"a\.txt, block \S+, line \d+" if "N.SSMU" in text else r"a\.txt"
    with pytest.raises(InputError, match=place):
        load_scenario(write(tmp_path / "a.txt", text))


@examples(60)
@given(
    st.sampled_from(
        [(name, *place) for name, rows in TABLES.items() for place in numeric_cells(rows)]
    ),
    st.sampled_from(["lose cell", "gain cell", "repeat row", "cut row"]) | NOT_NUMBERS,
)
def test_damage_to_a_table_is_named_by_file_and_line(tmp_path, place, damage):
    name, line, column = place
    rows = [list(row) for row in TABLES[name]]
    if damage == "lose cell":
        del rows[line][column]
    elif damage == "gain cell":
        rows[line].insert(column, "1")
    elif damage == "repeat row":
        rows.insert(line - 1 or 1, rows[line])
        line += 1
    elif damage == "cut row":
        rows[line] = rows[line][: column or 1]
    elif rows[0][column] == "subarea":  # any text is a subarea's name
        return
    else:
        rows[line][column] = damage
    folder = example_copy(tmp_path)
    write(folder / name, joined(rows))
    with pytest.raises(InputError, match=rf"{name}, line {line + 1}\b"):
        load_scenario(folder)


@examples(100)
@given(st.floats(0, 1), st.integers(0, 30), st.binary(max_size=4) | st.text(max_size=4))
def test_damaged_counts_give_rows_or_a_message(tmp_path, where, length, insert):
    content = joined(COUNTS).encode()
    start, insert = (
        int(where * len(content)),
        insert if isinstance(insert, bytes) else insert.encode(),
    )
    path = write(tmp_path / "a.csv", content[:start] + insert + content[start + length :])
    try:
        targets = load_targets([path], small_scenario())
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        # Thirty bytes touch three rows at most: every other row is there, and is as it was.
        written = {(row[1], *map(float, row[2:])) for row in COUNTS[1:]}
        read = set(targets.rows[["group", "area", "year", "value", "cv"]].itertuples(index=False))
        assert len(written - read) <= 3
        assert len(read - written) <= 2


@examples(30)
@given(st.floats(0, 1), st.binary(min_size=1, max_size=8))
def test_a_damaged_workbook_is_read_rightly_or_refused(tmp_path, where, noise):
    path = write_workbook(tmp_path / "a.xlsx", Counts=COUNTS[:9])
    clean, content = counts_in(path), path.read_bytes()
    start = int(where * len(content))
    write(path, content[:start] + noise + content[start + len(noise) :])
    try:
        pd.testing.assert_frame_equal(counts_in(path), clean)
    except InputError as error:
        assert "a.xlsx" in str(error)
