"""Tables as R writes them, and tables in other people's layouts, read as clean ones are."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
import rdata
from support import EXAMPLES, small_scenario, told

import kpfm_jax as kpfm
from kpfm_jax.analyses.study import Study
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.growth import load_growth
from kpfm_jax.files.scenarios.estimates import apply_parameters
from kpfm_jax.files.scenarios.extension import extend_history
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.inference.targets.loading import load_targets

CLEAN = [("North bay", 1999, 1.5), ("South", 2001, 20.0)]
FRAME = pd.DataFrame(CLEAN, columns=["site", "year", "value"]).astype({"site": object})


def read(source):
    table = read_table(source, ["site", "year", "value"])
    return [(row["site"].text(), row["year"].year(), row["value"].number()) for row in table]


@pytest.mark.parametrize(
    "text",
    [
        '"site" "year" "value"\n"1" "North bay" 1999 1.5\n"2" "South" 2001 20\n',
        '"site" "year" "value"\n"North bay" 1999 1.5\n"South" 2001 20\n',
        '"site"\t"year"\t"value"\n"1"\t"North bay"\t1999\t1.5\n"2"\t"South"\t2001\t20\n',
        '"site","year","value"\n"1","North bay",1999,1.5\n"2","South",2001,20\n',
        '"";"site";"year";"value"\n"1";"North bay";1999;1,5\n"2";"South";2001;20\n',
        '# by hand\n  site   year value \n "North bay" 1999   1.5\n South 2001 20\n',
    ],
)
def test_what_write_table_writes(tmp_path, text):
    (tmp_path / "table.txt").write_text(text)
    assert told(read, tmp_path / "table.txt") == (CLEAN, "")


def test_row_names_without_quotes_are_read_but_told_of(tmp_path):
    (tmp_path / "t.txt").write_text(
        "site\tyear\tvalue\n1\tNorth bay\t1999\t1.5\n2\tSouth\t2001\t20"
    )
    rows, said = told(read, tmp_path / "t.txt")
    assert (rows, "taken for a row name" in said) == (CLEAN, True)


@pytest.mark.parametrize(
    "text",
    ["site,year,value\nA,1999,1,5\nB,2001,2,5", "site year value\nNorth bay 1999 1\nB 2001 2"],
)
def test_a_split_cell_is_not_taken_for_row_names(tmp_path, text):
    (tmp_path / "t.txt").write_text(text)
    with pytest.raises(kpfm.InputError, match=r"line 2.*under no header"):
        read(tmp_path / "t.txt")


def test_r_data_files(tmp_path):
    rdata.write_rds(tmp_path / "one.RDS", FRAME)
    rdata.write_rda(tmp_path / "two.rda", {"counts": FRAME, "other": FRAME[["year"]]})
    assert told(read, tmp_path / "one.RDS") == (CLEAN, "")
    rows, said = told(read, tmp_path / "two.rda")
    assert (rows, "not 'other'" in said) == (CLEAN, True)


def test_r_files_without_a_table(tmp_path):
    rdata.write_rds(tmp_path / "vector.rds", np.arange(3.0))
    (tmp_path / "cut.rds").write_bytes((tmp_path / "vector.rds").read_bytes()[:30])
    (tmp_path / "vast.rds").write_bytes(gzip.compress(bytes(21_000_000), 1))
    for name, message in (("vector", "no data frame"), ("cut", "damaged"), ("vast", "limit")):
        with pytest.raises(kpfm.InputError, match=message):
            read(tmp_path / f"{name}.rds")


@pytest.mark.parametrize("style", [{}, {"sep": " ", "index_label": False}])
def test_a_bare_matrix_of_growth(tmp_path, style):
    factors = np.random.default_rng(0).uniform(0.9, 1.1, (4, len(small_scenario().areas)))
    frame = pd.DataFrame(factors, index=range(1, 5)).rename(columns=lambda i: f"V{i + 1}")
    frame.to_csv(tmp_path / "growth.csv", **style)
    np.testing.assert_array_equal(
        load_growth(tmp_path / "growth.csv", small_scenario(), 4), factors
    )


def test_a_scenario_folder_in_capitals_and_another_layout(tmp_path):
    folder = shutil.copytree(EXAMPLES / "nine_units", tmp_path / "mine")
    forcing = pd.read_csv(folder / "forcing.csv", dtype=str).rename(columns={"year": "Yr"})
    forcing["Yr"] = forcing["Yr"].astype(int) - 1
    pd.concat([forcing.assign(run="a"), forcing.assign(run="b", environment="9")]).to_csv(
        folder / "drivers.csv", index=False
    )
    (folder / "forcing.csv").unlink()
    with (folder / "scenario.toml").open("a") as settings:
        settings.write('[tables.forcing]\nfile = "drivers.csv"\nyear_offset = 1\n')
        settings.write('columns = { year = "Yr" }\nkeep = { run = "a" }\n')
    for path in folder.iterdir():
        path.rename(folder / path.name.upper())
    findings = kpfm.check_scenario(folder)
    assert (findings.errors, findings.warnings) == ([], [])
    for source in (folder, folder / "SCENARIO.TOML"):
        loaded = kpfm.load_scenario(source)
        for ours, clean in zip(loaded.parameters, small_scenario().parameters, strict=True):
            np.testing.assert_array_equal(ours, clean)
    kpfm.save_scenario(loaded, folder, force=True)
    assert [path.name for path in folder.glob("*.[tT][oO]*")] == ["scenario.toml"]


def test_every_kind_of_table_takes_a_mapping():
    scenario = small_scenario()
    stock, year = scenario.stocks[0], scenario.last_year + 1
    theirs = pd.DataFrame({"Unit": stock.area, "When": 0, "X": [0.5, 1.0], "Run": ["a", "b"]})

    def mapped(columns, **more):
        return kpfm.MappedTable(theirs, columns, keep={"Run": "b"}, **more)

    changed = mapped({"area": "Unit", "jphi": "X"}, constants={"group": stock.group})
    assert apply_parameters(scenario, changed).parameters.jphi[0] == 1
    shares = load_allocation(mapped({"area": "Unit", "share": "X"}), scenario, "share", False)
    assert shares[0, stock.area - 1] == 1
    forcing = mapped({"year": "When", "environment": "X"}, year_offset=year)
    catches = mapped({"year": "When", "area": "Unit", "catch_t": "X"}, year_offset=year)
    longer = extend_history(scenario, 0, forcing, catches)
    assert (longer.last_year, longer.parameters.environment[-1]) == (year, 1)
    assert longer.recorded_catch_t[-len(scenario.seasons) :].sum() == pytest.approx(1)
    everywhere = {str(number + 1): "X" for number in range(len(scenario.areas))}
    assert (load_growth(mapped(everywhere), scenario, 1) == 1).all()


def test_a_mapping_in_a_file_of_its_own(tmp_path):
    FRAME.rename(columns={"value": "N"}).to_csv(tmp_path / "THEIRS.CSV", index=False)
    (tmp_path / "map.toml").write_text('file = "theirs.csv"\ncolumns = { value = "N" }')
    assert read(tmp_path / "map.toml") == CLEAN


def test_built_in_targets_can_be_filtered_in_a_study(tmp_path):
    (tmp_path / "s.toml").write_text('[[targets]]\nfile = "Benchmarks"\nkeep = { group = "seals" }')
    scenario = kpfm.load_scenario("ms")
    kept = load_targets(Study.load(tmp_path / "s.toml").targets, scenario).rows
    whole = load_targets("benchmarks", scenario).rows.query("group == 'seals'")
    assert list(kept["value"]) == list(whole["value"]) != []


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"columns": {"yaer": "site"}}, "Did you mean 'year'"),
        ({"columns": {"value": ["site", "year"]}}, "only a series"),
        ({"keep": {"site": "East"}}, "Unknown value of site"),
        ({"columns": "site"}, "must be a dictionary"),
        ({"colums": {}}, "Did you mean 'columns'"),
    ],
)
def test_mistakes_in_a_mapping(mapping, message):
    with pytest.raises(kpfm.InputError, match=message):
        read({"file": FRAME} | mapping)
