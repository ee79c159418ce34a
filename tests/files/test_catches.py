"""Recorded catches by year, season and month."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import told

import kpfm_jax as kpfm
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
