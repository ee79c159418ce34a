"""Wide tables, dates, positions and chosen sheets give the rows of a plain table."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from files.helpers import bundled, write, write_workbook
from support import shared, told

from kpfm_jax import InputError, MappedTable
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.catches import read_catches
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.models.places import Area

AREAS = (Area("West"), Area("East"), Area("Beyond", "boundary"))
COUNTS = {("a", 1, 1995, 10), ("a", 1, 1996, 20), ("b", 2, 1996, 30)}


def counts(source):
    table = read_table(
        source,
        ["area", "year", "value"],
        ["series"],
        others="report",
        amounts=["value"],
        areas=AREAS,
    )
    rows = {
        (
            row["series"].text(),
            area_number(AREAS, row["area"]),
            row["year"].year(),
            row["value"].number(),
        )
        for row in table
    }
    assert len(table) == len(rows)
    return rows


@pytest.mark.parametrize(
    "headers",
    ["1995,1996", "X1995,X1996", "1994/95,1995/96", "X1994.95,X1995.96", "1994-12-10,1996-01-05"],
)
def test_years_as_columns_need_no_mapping(tmp_path, headers):
    path = write(
        tmp_path / "a.csv", f"Nests\nseries,area,{headers},Total\na,1,10,20,30\nb,2,NA,30,30\n"
    )
    rows, said = told(counts, path)
    assert rows == COUNTS
    assert "are read as year" in said and "'Total' is not used" in said


def test_sites_as_columns(tmp_path):
    path = write(tmp_path / "a.csv", "year,a,b,observer,Total\n1995,10,,Jo,10\n1996,20,30,Al,50\n")
    with pytest.raises(InputError, match='write names_to = "series"'):
        counts(path)
    mapping = 'file = "a.csv"\nnames_to = "series"\nconstants = { area = { A = 1, b = "East" } }'
    assert counts(write(tmp_path / "a.toml", mapping)) == COUNTS
    only_b = MappedTable(path, constants={"area": 2}, names_to="series", wide_columns=["b"])
    assert counts(only_b) == {("b", 2, 1996, 30)}
    write(path, "year,a,b\n1995,10,\n")
    assert counts(tmp_path / "a.toml") == {("a", 1, 1995, 10)}


def test_ssmus_as_columns():
    frame = pd.DataFrame({"year": [1995, 1996], "West": [10, 20], "SSMU 2": [None, 30]})
    assert counts(frame.assign(series="s")) == {("s", *row[1:]) for row in COUNTS}
    by_season = pd.DataFrame({"season": ["summer", "winter"], "APW": [5, 6], "SGE": [7, 8]})
    (tonnes,) = load_allocation(by_season, bundled(), "tonnes", False)
    assert (tonnes[:, [1, 14]].tolist(), tonnes.sum()) == ([[5, 7], [6, 8]], 26)


def test_a_wide_tables_values_are_accounted_for_one_by_one(tmp_path):
    def without_1995(path):
        table = read_table(path, ["series", "year", "value"], amounts=["value"])
        for row in table:
            if row["year"].year() == 1995:
                row.leave_out("too early")
            else:
                row["series"].text(), row["value"].number()
        return table.account.left_out()

    path = write(tmp_path / "a.csv", "series,1995,1996\na,1,2\nb,3,\nc,,\n")
    reasons, said = told(without_1995, path)
    assert reasons == {"too early": 2, "blank value": 1}
    assert "2 values are not used (line 2 under '1995' and line 3 under '1995'): too early" in said
    assert "'series'" not in said
    with pytest.raises(InputError, match="line 2, column 1996: 'x' is not a number"):
        without_1995(write(path, "series,1995,1996\na,1,x\n"))
    with pytest.raises(InputError, match="two columns named '1995'"):
        without_1995(write(path, "series,1995,1995\na,1,2\n"))


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"names_to": "series", "constants": {"area": {"a": 1}}}, "no value for the column 'b'"),
        ({"names_to": "series", "constants": {"area": {"a": 1, "b": 1, "c": 1}}}, "column 'c'"),
        ({"names_to": "series", "wide_columns": ["z"]}, "Unknown wide column 'z'"),
        ({"names_to": "year"}, "no header looks like a value of year"),
        ({"names_to": "site"}, "Unknown column of this table 'site'"),
        ({"names_to": "area", "constants": {"area": 1}}, "gives area in two ways"),
        ({"values_to": "value"}, "need `names_to`"),
        ({"constants": {"area": {"a": 1}}}, "must be text or a number"),
        ({"columns": {"latitude": "a"}}, "both `latitude` and `longitude`"),
        ({"columns": {"area": "a", "value": "b"}, "outlines": "x"}, "`outlines` has no effect"),
        ({"date_order": "dmy"}, "no effect on a table with no dates"),
        ({"date_order": "day"}, "Choose from: dmy, mdy, ymd"),
        ({"sheet": "a"}, "no `sheet`"),
    ],
)
def test_mistakes_in_a_layout(tmp_path, mapping, message):
    with pytest.raises(InputError, match=message):
        counts({"file": write(tmp_path / "a.csv", "year,a,b\n1995,1,2\n")} | mapping)


def times(source):
    table = read_table(source, ["year"], ["season"])
    return [(row["year"].year(), season_number(bundled(), row["season"])) for row in table]


DAYS = [datetime.date(2004, *day) for day in ((3, 31), (4, 1), (9, 30), (10, 1))]
TIMES = [(2004, 1), (2004, 2), (2004, 2), (2005, 1)]


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%dT23:59:00Z", "%d/%m/%Y", "%m/%d/%Y 9:30 PM"),
        *("%d.%m.%y", "%d-%b-%y", "%d %B %Y", '"%b %d, %Y"', "%B %Y"),
    ],
)
def test_dates_as_text(tmp_path, form):
    lines = "\n".join(f"{day.strftime(form)},x" for day in DAYS)
    assert times(write(tmp_path / "a.csv", f"Survey date,note\n{lines}")) == TIMES


def test_dates_of_workbooks_and_data_frames(tmp_path):
    assert (
        times(write_workbook(tmp_path / "a.xlsx", S=[["year"], *([day] for day in DAYS)])) == TIMES
    )
    stamps = pd.to_datetime(DAYS)
    for column in (DAYS, stamps, stamps.tz_localize("Pacific/Auckland"), stamps.to_period("M")):
        assert times(pd.DataFrame({"date": column})) == TIMES


def test_dates_that_could_be_read_two_ways(tmp_path):
    path = write(tmp_path / "a.csv", "date\n04/10/2004\n")
    with pytest.raises(InputError, match=r"line 2.*2004-04-10 or 2004-10-04.*date_order"):
        times(path)
    assert times(MappedTable(path, date_order="dmy")) == [(2005, 1)]
    assert times(MappedTable(path, date_order="mdy")) == [(2004, 2)]
    with pytest.raises(InputError, match="not all in one order"):
        times(write(path, "date\n13/10/2004\n10/13/2004\n"))
    with pytest.raises(InputError, match=r'columns = \{ year = "start_date" \}'):
        times(write(path, "start_date,end_date\n2004-01-01,2004-02-01\n"))


def test_what_excel_makes_of_a_season_or_a_year_is_not_taken_for_a_date(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", S=[["year"], [datetime.date(2001, 2, 1)]])
    with pytest.raises(InputError, match="the season 2001/02"):
        times(path)
    assert times(MappedTable(path, date_order="ymd")) == [(2001, 1)]
    with pytest.raises(InputError, match="a count of days"):
        times(pd.DataFrame({"date": [34678]}))
    with pytest.raises(InputError, match="as a date"):
        times(write_workbook(path, S=[["year"], [datetime.date(1905, 6, 17)]]))


def test_a_date_needs_a_year_that_starts_with_summer():
    for seasons, first in ((["summer", "winter"], 2), (["wet", "dry"], 1)):
        with pytest.raises(InputError, match="a summer and then a winter"):
            season_number(seasons, "2004-12-01", first)


def outlines(path):
    """Two boxes from 60 to 64 S, which meet at 50 W. The western one has an island."""

    def box(west, east, south=-64, north=-60):
        return [[west, south], [east, south], [east, north], [west, north], [west, south]]

    rings = {"West": [box(-70, -50), box(-61, -59, -63, -61)], "East": [box(-50, -30)]}
    features = [
        {"properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": own}}
        for name, own in rings.items()
    ]
    return write(path, json.dumps({"features": features}))


def test_positions_are_placed_in_ssmus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A degree of latitude is 111 km, so 0.04 is within 5 km of the sea, and 0.05 is not.
    path = write(
        tmp_path / "a.csv",
        "series,Lat,Long,year,value\na,-63.99,-55,1995,10\na,-61.04,-60,1996,20\n"
        "b,62° 30' S,49.99W,1996,30\ninland,-61.05,-60,1996,1\nnorth,-59.95,-40,1996,1\n",
    )
    with pytest.raises(InputError, match=r"`kpfm data` fetches.*outlines = "):
        counts(path)
    rows, said = told(counts, MappedTable(path, outlines=outlines(tmp_path / "mine.json")))
    assert rows == COUNTS
    assert said.endswith("2 rows are not used (lines 5 and 6): over 5 km from any SSMU.")
    (tmp_path / "results" / "data").mkdir(parents=True)
    outlines(tmp_path / "results" / "data" / "ssmus.geojson")
    assert counts(path) == COUNTS
    frame = pd.DataFrame({"series": ["a"], "y": -62, "x": -65, "1995": 10, "1996": 20})
    mapped = MappedTable(frame, {"latitude": "y", "longitude": "x"})
    assert counts(mapped) == {row for row in COUNTS if row[0] == "a"}
    with pytest.raises(InputError, match="south and west are below 0"):
        counts(MappedTable(frame.assign(y=62), mapped.columns))


def test_the_centres_of_coastal_ssmus_lie_in_ccamlrs_outlines_of_them():
    coastal = {a.name: a for a in bundled().areas if a.kind == "coastal"}
    centres = pd.DataFrame(
        [(a.latitude, a.longitude) for a in coastal.values()], columns=["lat", "lon"]
    )
    source = MappedTable(centres, outlines=shared("observations/published/CCAMLR_SSMU.json"))
    table = read_table(source, ["area"], areas=bundled().areas)
    found = [bundled().areas[area_number(bundled(), row["area"]) - 1].name for row in table]
    np.testing.assert_array_equal(found, list(coastal))


def test_a_sheet_with_our_own_columns_is_preferred(tmp_path):
    path = write_workbook(
        tmp_path / "a.xlsx", Raw=[["date"], ["1990-01-01"]], Tidy=[["year"], [1995]]
    )
    assert [row["year"].year() for row in read_table(path, ["year"])] == [1995]


def test_a_sheet_can_be_chosen(tmp_path):
    header = ["series", "area", "year", "value"]
    path = write_workbook(
        tmp_path / "a.xlsx", Old=[header, ["x", 1, 1990, 1]], New=[header, *COUNTS]
    )
    with pytest.raises(InputError, match=r'file = "a\.xlsx" and sheet = "Old"'):
        counts(path)
    for sheet in ("New", "new", 2):
        assert told(counts, MappedTable(path, sheet=sheet)) == (COUNTS, "")
    with pytest.raises(InputError, match=r"Unknown sheet 'Newer'\. Did you mean 'New'"):
        counts(MappedTable(path, sheet="Newer"))


def test_two_sheets_of_wide_counts_are_the_targets_of_one_long_table(tmp_path):
    header = ["series", "group", "area", 1960, 1995, 1996]
    path = write_workbook(
        tmp_path / "a.xlsx",
        A=[header, ["a", "seals", 3, 5, 10, 20]],
        B=[header, ["b", "seals", 4, None, 30, 40]],
    )
    wide = load_targets([MappedTable(path, sheet=sheet) for sheet in "AB"], bundled())
    assert wide.rows[["area", "year", "value"]].to_numpy().tolist() == [
        [3, 1995, 10],
        [3, 1996, 20],
        [4, 1995, 30],
        [4, 1996, 40],
    ]
    assert wide.usage.groupby("reason")["rows"].sum().to_dict() == {
        "used": 4,
        "before the first year": 1,
    }


def test_hauls_by_date_and_position_add_up_to_catches_by_season_and_ssmu(tmp_path):
    outlines(tmp_path / "ssmus.geojson")
    path = write(
        tmp_path / "hauls.csv",
        "date,lat,lon,catch_t\n2004-12-01,-62,-55,7\n2004-12-02,-62,-55,7\n2005-03-31,-62,-56,1\n"
        "2005-04-01,-62,-55,20\n2005-10-01,-62,-40,300\n",
    )
    catches = read_catches(path, AREAS, range(2000, 2010), ["summer", "winter"])
    assert catches.tonnes == {
        (2005, "summer", (1,)): 15,
        (2005, "winter", (1,)): 20,
        (2006, "summer", (2,)): 300,
    }
