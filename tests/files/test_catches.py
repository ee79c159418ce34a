"""Recorded catches by year, season and month."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import shared, small_scenario, told

import kpfm_jax as kpfm
from kpfm_jax.analyses.smom.loading import with_history
from kpfm_jax.analyses.smom.settings import SmomFitSettings
from kpfm_jax.files.scenarios.extension import extend_history

NS = kpfm.load_scenario("ns")


def recorded(scenario=NS, **columns):
    """Tonnes in SSMU 5 by year and season, where there are any; and what is told."""
    longer, said = told(extend_history, scenario, 0, None, pd.DataFrame({"area": 5} | columns))
    tonnes = longer.recorded_catch_t[:, 4].reshape(-1, 2)
    return {(1970 + y, NS.seasons[s]): tonnes[y, s] for y, s in np.argwhere(tonnes)}, said


def test_each_month_goes_to_its_season():
    found, said = recorded(year=2010, month=range(1, 13), catch_t=2 ** np.arange(12))
    assert found == {(2010, "summer"): 7, (2010, "winter"): 504, (2011, "summer"): 3584}
    assert "October to December" in said


def test_months_by_name_and_split_years():
    found, _ = recorded(year="2009/10", month=["Dec", "JANUARY", "sept"], catch_t=[1, 2, 4])
    assert found == {(2010, "summer"): 3, (2010, "winter"): 4}


def test_rows_of_one_season_are_added_up():
    found, said = recorded(year=2003, season="winter", catch_t=[700, 50, 9])
    assert (found, "added up" in said) == ({(2003, "winter"): 759}, True)
    found, said = recorded(year=2003, month=5, vessel=["A", "B"], catch_t=50)
    assert (found, "'vessel' is not used" in said) == ({(2003, "winter"): 100}, True)


@pytest.mark.parametrize(
    "columns",
    [
        {"season": "winter", "catch_t": [5, 5]},
        {"season": ["winter", None], "catch_t": [5, 9]},
        {"season": "winter", "month": [None, 6], "catch_t": [9, 5]},
    ],
)
def test_a_repeat_or_a_total_beside_its_parts_is_refused(columns):
    with pytest.raises(kpfm.InputError, match=r"row 2: row 1 .* same time and place"):
        recorded(year=2003, **columns)


def test_months_need_a_year_that_starts_in_summer():
    with pytest.raises(kpfm.InputError, match="Add a column `season`"):
        recorded(replace(NS, first_season=2), year=[2003], month=1, catch_t=1)


def test_catches_before_the_model_starts_are_named():
    found, said = recorded(year=[1965, 1975], season=1, catch_t=[1, 2])
    assert found == {(1975, "summer"): 2}
    assert "1 row is not used (row 1): the model starts in 1970" in said


def by_ssmu(table, scenario=NS):
    """Tonnes [year, season, ssmu], and what is told."""
    longer, said = told(extend_history, scenario, 0, None, table)
    return longer.recorded_catch_t.reshape(longer.n_years, -1, longer.n_ssmus), said


def fished(**columns):
    return extend_history(NS, 0, None, pd.DataFrame(columns))


@pytest.mark.parametrize("place", [{"area": 483}, {"area": "Subarea 48.3"}, {"subarea": 48.3}])
def test_a_subareas_catch_is_spread_as_it_was_taken_in_that_era(place):
    table = pd.DataFrame({"year": [1990, 2019], "season": "winter", "catch_t": 1000} | place)
    tonnes, said = by_ssmu(table)
    early, recent = np.array([1047, 59_838, 147_495]), np.array([0, 104, 2386])
    np.testing.assert_allclose(tonnes[20, 1, 12:], 1000 * early / early.sum())
    np.testing.assert_allclose(tonnes[49, 1, 12:], 1000 * recent / recent.sum())
    assert tonnes.sum() == pytest.approx(2000)
    assert "`historical_catch`, in 1990; as in 2011-2015, in 2019" in said


def test_a_subareas_catch_keeps_the_places_that_are_already_recorded():
    earlier = fished(year=2000, season=1, area=[3, 7, 10], catch_t=[60, 180, 5])
    table = pd.DataFrame({"year": [2000], "season": 1, "subarea": 481, "catch_t": 400})
    tonnes, said = by_ssmu(table, earlier)
    np.testing.assert_allclose(tonnes[30, 0, [2, 6, 9]], [100, 300, 5])
    assert "2000 has 405 t in place of 245 t" in said
    assert "`historical_catch`" in by_ssmu(table.assign(catch_t=4000), earlier)[1]


def test_subareas_that_the_model_lacks_are_named():
    table = pd.DataFrame({"year": 2000, "area": ["481", "482", "5844a", "48"], "catch_t": 70})
    tonnes, said = by_ssmu(table, small_scenario())
    assert tonnes.sum() == pytest.approx(70)
    assert "3 rows are not used (rows 2, 3 and 4): the model's subareas are 48.1" in said


def test_smom_takes_catches_by_subarea():
    table = pd.DataFrame({"year": [1990], "subarea": 48.2, "catch_t": 50})
    model = with_history(NS, SmomFitSettings(catches=table))
    assert sorted(model.recorded_kg) == [(20, ssmu) for ssmu in range(8, 12)]
    assert sum(model.recorded_kg.values()) == pytest.approx(50_000)


@pytest.mark.parametrize(
    ("columns", "problem"),
    [
        ({"area": [5, 481], "catch_t": [5, 9]}, "may be a total"),
        ({"area": 5, "month": [4, 5, None], "ship": [*"AB*"], "catch_t": [5, 9, 14]}, "a total"),
        ({"area": 481, "taxon_code": ["KRI", "ANI"], "catch_t": [5, 9]}, "several species"),
        ({"subarea": ["north"], "catch_t": 5}, "is not a subarea"),
    ],
)
def test_what_would_count_wrongly_is_refused(columns, problem):
    with pytest.raises(kpfm.InputError, match=problem):
        fished(year=2003, **columns)


def test_the_start_of_a_year_does_not_replace_its_record():
    earlier = fished(year=[2000, 2001], season=1, area=5, catch_t=[800, 900])
    table = pd.DataFrame({"year": 2000, "month": [2, 11], "area": 5, "catch_t": [700, 3]})
    tonnes, said = by_ssmu(table, earlier)
    assert list(tonnes[30:32, 0, 4]) == [700, 900]
    assert "only October to December of the year 2001" in said


def test_the_statistical_bulletin_is_read_as_it_is_published():
    bulletin = kpfm.MappedTable(
        shared("observations/published/Catch.csv"),
        columns={"area": "asd_code", "catch_t": "greenweight_caught_tonne"},
        keep={"taxon_code": "KRI"},
    )
    tonnes, _ = by_ssmu(bulletin)
    # Rows with no month, which the tidied table lacks, end before this.
    tidied = pd.read_csv(shared("observations/subarea_catches.csv")).query("year >= 1983")
    ssmus = {48.1: slice(0, 8), 48.2: slice(8, 12), 48.3: slice(12, 15)}
    ours = [
        tonnes[row.year - 1970, NS.seasons.index(row.season), ssmus[row.subarea]].sum()
        for row in tidied.itertuples()
    ]
    np.testing.assert_allclose(ours, tidied["catch_t"], atol=1)
