"""Foosa files: the R model's own, and ones that have been through a spreadsheet."""

import csv
import re

import numpy as np
import pytest
from files.helpers import (
    assert_same,
    examples,
    foosa_rows,
    joined,
    row_of,
    split,
    write,
    write_workbook,
)
from hypothesis import given
from hypothesis import strategies as st
from support import shared, small_scenario

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.foosa.writer import foosa_text
from kpfm_jax.files.scenarios.monitoring import density_points
from kpfm_jax.files.scenarios.sources import BUNDLED, check_scenario, load_scenario

ROWS = foosa_rows()
TEXT = joined(ROWS, "\t")
AUTHORS = ["mlt", "mst", "nlt", "nst"]
SMALL = ["small_two_seasons", "small_three_seasons", "small_winter_start"]


def each_cell(change):
    return [[change(cell) for cell in row] for row in ROWS]


def padded(rows):
    width = max(map(len, ROWS)) + 2
    return [row + [""] * (width - len(row)) for row in rows]


def edited(title, down, column, value):
    rows = [list(row) for row in ROWS]
    rows[row_of(rows, title) + down][column] = value
    return rows


@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_scenarios_agree_with_the_reference_inputs(name):
    reference = load_scenario(shared(f"reference/inputs/{name}.txt"))
    # The reference files hold 1 for krill_beta in winter, when no krill recruit.
    beta = reference.parameters.krill_beta * [[1], [0]]
    assert_same(load_scenario(name), reference.with_parameters(krill_beta=beta))


@pytest.mark.parametrize("name", ["ml", *AUTHORS, *SMALL])
def test_written_files_keep_the_layout_and_the_values(tmp_path, name):
    path = shared(f"reference/inputs/{name}.txt")
    scenario = load_scenario(path)
    text = foosa_text(scenario)
    assert_same(load_scenario(write(tmp_path / "a.txt", text)), scenario)
    ours, theirs = split(text, "\t"), split(path.read_text().rstrip(), "\t")
    for line, (our_row, their_row) in enumerate(zip(ours, theirs, strict=True), start=1):
        assert bool(our_row) == any(cell.strip() for cell in their_row), line
        if name not in AUTHORS:
            assert len(our_row) == len(their_row), line
        for our, their in zip(our_row, their_row, strict=False):
            if re.fullmatch(r"[-+.\de]+", our) and their.strip() != "NA":
                assert float(our) == float(their), line
            elif name not in AUTHORS and "NA" not in (our, their):
                assert our == their, line


SAVED = {
    "utf-16": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "commas": joined(padded(ROWS)),
    "commas, unquoted": "\n".join(",".join(row) for row in ROWS),
    "decimal commas": joined(each_cell(lambda c: re.sub(r"^(-?\d+)\.", r"\1,", c)), ";"),
    "all quoted": joined(padded(ROWS), "\t", quoting=csv.QUOTE_ALL),
    "spaces": joined(each_cell(lambda cell: f" {cell} "), "\t"),
    "no blank rows": joined([row for row in ROWS if row], "\t"),
    "more blank rows": TEXT.replace("\n", "\n\t\t\n"),
    "title": f"Krill, as of May\n\n{TEXT}",
    "margin": joined([["", *row] for row in ROWS], "\t"),
    "trimmed lines": "\n".join(line.strip() for line in TEXT.split("\n")),
    "spelling": TEXT.replace("THESHOLD", "threshold").replace("anomoly", "Anomaly\tFill down"),
    "lower case": re.sub(r"SETUP|PENGS|RRpeak|SSMU|\bNA\b|\bN\b", lambda m: m[0].lower(), TEXT),
    "blanks for NA": joined(each_cell(lambda cell: "" if cell == "NA" else cell), "\t"),
    "decimals": joined(each_cell(lambda cell: f"{cell}.0000" if cell.isdigit() else cell), "\t"),
    "names for numbers": TEXT.replace("SSMU.2\t", "JOIN\t").replace("Tub2", "Weddell"),
}


@pytest.mark.parametrize("how", SAVED)
def test_files_as_people_save_them(tmp_path, how):
    assert_same(load_scenario(write(tmp_path / "a.txt", SAVED[how])), small_scenario())


def test_a_workbook(tmp_path):
    assert_same(load_scenario(write_workbook(tmp_path / "a.xlsx", Model=ROWS)), small_scenario())


def test_labels_are_inferred_without_notes(tmp_path):
    rows = [[cell for cell in row if "=" not in cell or "(" in cell] for row in ROWS]
    assert load_scenario(write(tmp_path / "a.txt", joined(rows, "\t"))).first_year == 1
    for row in rows[row_of(rows, "TIMESERIES") + 2 :]:
        row[0] = f"{1985 + int(row[0])}/{(86 + int(row[0])) % 100:02}"
    scenario = load_scenario(write(tmp_path / "a.txt", joined(rows, "\t")))
    assert (scenario.first_year, scenario.seasons) == (1987, ("summer", "winter"))
    assert (scenario.areas[0].kind, scenario.areas[0].subarea) == ("ssmu", None)


@pytest.mark.parametrize(
    ("title", "down", "column", "value", "message"),
    [
        ("SEALS", 3, 6, "low", r"column 7 \(M, season 1\): 'low' is not a number"),
        ("SEALS", 3, 6, "-0.1", r"seals of SSMU 1\) is -0.1. It must be 0 or more"),
        ("SEALS", 3, 10, "NA", "RSpeak, season 1.*a number is needed"),
        ("SEALS", 3, 2, "0", "Rage.*from 1 to 100"),
        ("SEALS", 3, 3, "X", "init.type"),
        ("SEALS", 1, 6, "Mort", "one column for M, season 1"),
        ("SEALS", 3, 0, "2", "should be area 1"),
        ("VMATRIX", 3, 0, "SSMU.4", "should be area 1"),
        ("TIMESERIES", 4, 1, "2", "year 2, season 1 is due"),
        ("SETUP", 2, 0, "1e9", "N.SSMU.*from 1 to 200"),
        ("FISHING.OPTION5.SETUP", 4, 4, "system('ls')", "not a known distribution"),
        ("FISHING.OPTION5.SETUP", 4, 1, "seals", "no seals to monitor"),
    ],
)
def test_mistakes_are_named_by_block_and_line(tmp_path, title, down, column, value, message):
    path = write(tmp_path / "a.txt", joined(edited(title, down, column, value), "\t"))
    place = f"a.txt, block {title}, line {row_of(ROWS, title) + down + 1}"
    with pytest.raises(InputError, match=rf"{place}\b.*{message}"):
        load_scenario(path)


VALUE_ROWS = [i for i, row in enumerate(ROWS) if row and re.fullmatch(r"[-.\d]+|NA", row[-1])]


@examples(60)
@given(
    st.sampled_from(VALUE_ROWS),
    st.integers(0, 100),
    st.sampled_from(["lose cell", "gain cell", "lose row", "repeat row", "cut"]),
    st.booleans(),
)
def test_damage_is_never_read_as_other_numbers(tmp_path, line, column, damage, from_excel):
    rows = [list(row) for row in ROWS]
    column %= len(rows[line])
    if damage == "lose cell":
        del rows[line][column]
    elif damage == "gain cell":
        rows[line].insert(column, "7")
    elif damage == "cut":
        rows = [*rows[:line], rows[line][:column]]
    else:
        rows[line : line + 1] = [rows[line]] * (2 if damage == "repeat row" else 0)
    path = write(tmp_path / "a.txt", joined(padded(rows) if from_excel else rows, "\t"))
    try:
        scenario = load_scenario(path)
    except InputError as error:
        assert re.search(r"a\.txt.*line \d+", str(error))
    else:
        assert_same(scenario, small_scenario())


@examples(60)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 20),
    st.text(max_size=5) | st.sampled_from(["\t", "\n", '"', "1e308", "-1", "\t0\t", "KRILL\n"]),
)
def test_checking_never_raises(tmp_path, start, length, insert):
    path = write(tmp_path / "a.txt", TEXT[:start] + insert + TEXT[start + length :])
    findings = check_scenario(path)
    assert all("a.txt" in message for message in findings.errors + findings.warnings)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("runif(n=100,min=5,max=45)", [15, 35]),
        ("runif(max = 45, 100L, 5)", [15, 35]),
        ("seq(5, 45, length=10)", [15, 35]),
        ("rnorm(100, 20, 2)", [20 - 2 * 0.67449, 20 + 2 * 0.67449]),
        ("rlnorm(100, sdlog=1, meanlog=3)", np.exp([3 - 0.67449, 3 + 0.67449])),
    ],
)
def test_density_points_are_quantiles(text, expected):
    np.testing.assert_allclose(density_points(text, 2), expected, rtol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "runif(9,5,5*9)",
        "runif(9,45,5)",
        "rnorm(9,1,50)",
        "seq(5)",
        "runif(9,1,2);q()",
        "rlnorm(1,1e9)",
    ],
)
def test_other_distributions_are_refused(text):
    with pytest.raises(InputError):
        density_points(text, 10)


def test_changing_a_bundled_scenario_leaves_the_next_one_as_it_was():
    first = load_scenario("ml")
    before = first.parameters.rpeak.copy()
    first.parameters.rpeak[:] = 0
    assert before.any()
    assert (load_scenario("ml").parameters.rpeak == before).all()
