"""Targets and survey counts."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from files.helpers import bundled, examples, write
from hypothesis import given
from hypothesis import strategies as st
from support import shared, small_scenario

from kpfm_jax import TargetSource
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.inference.targets.loading import load_targets


def usage(targets):
    return dict(zip(targets.usage["reason"], targets.usage["rows"], strict=True))


def test_built_in_sets():
    each = [load_targets([name], bundled()) for name in ("Benchmarks", "empirical", "annual")]
    assert [usage(one) for one in each] == [{"used": 36}, {"used": 19}, {"used": 19 * 38}]
    assert [one.interpolated for one in each] == [False, False, True]
    targets = each[2]
    assert set(targets.rows["kind"]) == {"ratio"}
    annual = targets.rows.query("source == 'annual' and group == 'penguins' and area == 2")
    by_year = annual.set_index("year")["value"]
    expected = [1, 1.66 ** (3 / 7), 1.66, math.sqrt(1.66 * 0.42), 0.42]
    np.testing.assert_allclose(by_year[[1970, 1973, 1977, 1992, 2007]], expected)
    assert {bundled().stocks[index].area for index in annual["stock"]} == {2}


def test_built_in_sets_need_the_usual_scenario():
    for scenario in (small_scenario(), replace(bundled(), first_year=1980)):
        with pytest.raises(InputError, match="--targets"):
            load_targets(["benchmarks"], scenario)


def test_shipped_tables_load():
    for file, scenario in (
        ("targets/calendar.csv", bundled()),
        ("examples/simulated_counts.csv", bundled()),
        ("examples/nine_units_counts.csv", small_scenario()),
    ):
        rows = len(pd.read_csv(data_folder() / file, comment="#"))
        assert usage(load_targets([data_folder() / file], scenario)) == {"used": rows}


COUNTS = """Series,Group,Area,Year,Value,CV
Île A,Penguin,APW,1989/90,100,0.1
Île A,penguins,2,1990,400,0.1
île\xa0a,penguins,2,1995,50,0.1
Île A,penguins,2,1995,50,0.1
Île A,penguins,2,1996,0,
Île A,penguins,2,1997,,
Île A,penguins,2,1960,5,
Île A,penguins,2,2020,5,
Île A,penguins,3,1990,5,
Île A,penguins,3,1990,6,
Île A,penguins,1,1990,5,
# 3,penguins,2,1990,5,
# counted by drone from here on
"""


def test_every_row_is_accounted_for(tmp_path):
    path = write(tmp_path / "a.csv", COUNTS)
    targets = load_targets([path], bundled(), last_year=2007)
    assert usage(targets) == {
        "used": 2,
        "repeat within a series and year, merged": 2,
        "zero count": 1,
        "starts with #, so taken for a comment": 1,
        "blank value": 1,
        "before the first year": 1,
        "after the last year": 1,
        "series with one usable year": 2,
        "no such stock in the scenario": 1,
    }
    np.testing.assert_allclose(targets.rows["value"], [200, 50])
    # Counts that disagree widen the CV; counts that agree do not narrow it.
    np.testing.assert_allclose(targets.rows["cv"], [math.expm1(math.log(4) ** 2 / 2) ** 0.5, 0.1])
    assert load_targets([path], bundled()).rows["year"].tolist() == [1990, 1995, 2020]


@examples(40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("AB"),
            st.integers(1, 3),
            st.sampled_from([1960, 1980, 1990, 2020]),
            st.sampled_from([0, 3, 1e9, math.nan]),
        ),
        max_size=25,
    )
)
def test_usage_adds_up_and_series_are_distinct(rows):
    rows = [("A", 2, 1971, 1), ("A", 2, 1972, 1), *rows]
    frame = pd.DataFrame(rows, columns=["series", "area", "year", "value"]).assign(group="penguins")
    targets = load_targets([frame, frame.copy()], bundled(), last_year=2007)
    assert targets.usage.groupby("source")["rows"].sum().tolist() == [len(rows)] * 2
    assert not targets.rows.duplicated(["series", "year"]).any()
    series = targets.rows.groupby("series")
    assert (series["stock"].nunique() == 1).all()
    assert (series.size() > 1).all()


@pytest.mark.parametrize(
    ("more", "row", "message"),
    [
        ("", "seals,3,1990,5000", "line 2, column value.*abundance, index or ratio"),
        ("", "seals,3,1990,-1", "0 or more"),
        ("", "seals,3,19900,2", "column year"),
        ("", "seals,3,90,2", "far from the years"),
        ("", "seals,3,2990,2", "far from the years"),
        ("", "seal pups,3,1990,2", "Unknown group"),
        ("", "seals,33,1990,2", "Unknown area"),
        ("", "seals,1,1990,2", "No row.*no such stock"),
        (",cv", "seals,3,1990,2,10", "percentage"),
        (",low,high", "seals,3,1990,2,1,", "both or neither"),
        (",low,high", "seals,3,1990,2,3,4", "not a range around 2"),
        (",serie", "seals,3,1990,2,A", "looks like 'series'"),
        (",series", "seals,3,1990,2,A\nseals,3,1991,2,", "line 3.*no series"),
        (",series", "seals,3,1990,2,NA", "line 2.*no series"),
        ("", "seals,3,Nov-10,2", "not a year.*Excel"),
        (",ratio", "seals,3,1990,2,2", "both 'value' and 'ratio'"),
    ],
)
def test_mistakes_are_named(tmp_path, more, row, message):
    with pytest.raises(InputError, match=message):
        load_targets(
            [write(tmp_path / "a.csv", f"group,area,year,value{more}\n{row}\n")], bundled()
        )


def test_a_source_translates_a_table():
    frame = pd.DataFrame({"Site": ["a", "total"], "When": 1990, "N": [500, 900], "Error": 50})
    source = TargetSource(
        frame,
        columns={"year": "when", "value": "N", "sd": "Error"},
        constants={"group": "seals", "area": "APDPW", "kind": "abundance"},
        keep={"site": ["A"]},
    )
    targets = load_targets([source], bundled())
    assert usage(targets) == {"used": 1, "left out by keep": 1}
    found = targets.rows.loc[0, ["area", "value", "kind", "series", "cv"]].tolist()
    assert found == [3, 500, "abundance", "", 0.1]
    for sources, message in (
        ([replace(source, keep={"site": ["b"]})], "Unknown value of site"),
        ([replace(source, columns={"yaer": "when"})], "Did you mean 'year'"),
        ([source, source], "twice"),
        (["benchmark"], "one of benchmarks"),
    ):
        with pytest.raises(InputError, match=message):
            load_targets(sources, bundled())


def test_real_penguin_counts():
    targets = load_targets([shared("observations/penguin_nests.csv")], bundled())
    assert targets.usage["rows"].sum() == 3077
    raw = pd.read_csv(shared("observations/penguin_nests.csv")).query("value > 0 and year >= 1970")
    years = raw.groupby(["series", "area"])["year"].nunique()
    assert len(targets.rows) == years[years > 1].sum()


def test_published_seal_counts_match_the_tidied_ones():
    published = TargetSource(
        shared("observations/fur_seal_pups_as_published.csv"),
        columns={"year": "season_name", "value": "count", "series": "location", "sd": "sd"},
        constants={"group": "seals", "area": 3},
        keep={"location": ["CS", "STI"]},
    )
    mapped = load_targets([published], bundled()).rows
    tidied = load_targets([shared("observations/fur_seal_pups.csv")], bundled()).rows
    columns = ["stock", "year", "value", "cv"]
    # The tidied file rounds its CVs to four places.
    np.testing.assert_allclose(mapped[columns], tidied[columns], rtol=0, atol=5e-5)
