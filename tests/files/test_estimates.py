"""Parameter tables and growth tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from files.helpers import assert_same, bundled, write
from support import small_scenario

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.safe_files import write_table
from kpfm_jax.files.growth import load_growth
from kpfm_jax.files.scenarios.estimates import apply_parameters, parameter_table
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.models.kpfm.seasons import ELEMENT_AXIS, seasonal_pattern


def test_a_table_carries_one_scenarios_values_to_another(tmp_path):
    linear = load_scenario("ml")
    tables = [parameter_table(scenario, list(ELEMENT_AXIS)) for scenario in (bundled(), linear)]
    write_table(tmp_path / "parameters.csv", pd.concat(tables))
    assert_same(
        apply_parameters(replace(bundled(), name="ml"), tmp_path / "parameters.csv"), linear
    )
    assert list(parameter_table(linear)) == ["scenario", "group", "area", "rpeak", "speak", "jphi"]


@pytest.mark.parametrize("name", ELEMENT_AXIS)
def test_value_times_pattern_is_the_parameter(name):
    value, pattern = seasonal_pattern(small_scenario().parameters, name)
    np.testing.assert_allclose(
        value * pattern, getattr(small_scenario().parameters, name), strict=True
    )


def test_seasons_scale_together_and_blanks_change_nothing(tmp_path):
    text = (
        "group,area,max_intake,response_shape,rpeak,krill_weight\nseals,EI,7e6,1,,\nkrill,10,,,,2"
    )
    before = small_scenario().parameters
    after = apply_parameters(small_scenario(), write(tmp_path / "a.csv", text)).parameters
    np.testing.assert_allclose(after.max_intake[:, 2], 2 * before.max_intake[:, 2])
    assert np.argwhere(after.response_shape).tolist() == [[0, 2], [1, 2]]
    assert after.krill_weight[8:].tolist() == [0.5, 2, 0.5]
    np.testing.assert_array_equal(after.rpeak, before.rpeak)


def test_a_table_of_one_scenario_applies_to_a_renamed_copy_only():
    table = parameter_table(bundled()).assign(jphi=3.0)
    assert set(apply_parameters(replace(bundled(), name="mine"), table).parameters.jphi) == {3}
    both = pd.concat([table, table.assign(scenario="ml")])
    for name, source in (("ns", table), ("mine", both)):
        with pytest.raises(InputError, match=f"no rows for scenario '{name}'"):
            apply_parameters(replace(bundled(), name=name), source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rpeak,converged\nseals,1,500,False", "line 2.*did not converge"),
        ("rpeak\nseals,1,0.1", "line 2, column rpeak.*no recruitment curve"),
        ("rpeak\nseals,1,-5", "0 or more"),
        ("rpeak\nseals,2,500", "no seals in SSMU 2"),
        ("rpeak\nseals,1,500\nseals,EI,600", "line 3.*second row"),
        ("rpeak\nkrill,1,500", "does not apply"),
        ("jphi,rpeek\nseals,1,1,500", "looks like 'rpeak'"),
        ("jphi,movement\nseals,1,1,1", "cannot be set here"),
        ("target\nseals,1,1", "no column names a parameter"),
    ],
)
def test_parameter_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        apply_parameters(small_scenario(), write(tmp_path / "a.csv", f"group,area,{text}\n"))


FACTORS = 1 + np.arange(44).reshape(4, 11) / 100


def growth_frame():
    frame = pd.DataFrame(FACTORS, columns=[*range(1, 10), "Bellingshausen", "weddell"])
    return frame.assign(step=[1, 2, 3, 4]).iloc[::-1, ::-1]


def test_growth_from_a_file_frame_or_array(tmp_path):
    growth_frame().to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    for source in (tmp_path / "a.csv", growth_frame(), FACTORS):
        np.testing.assert_array_equal(load_growth(source, small_scenario(), 3), FACTORS[:3])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (FACTORS[:3], "none for step 4"),
        (FACTORS[:, :9], "11 columns"),
        (FACTORS - 1, "above 0"),
        (growth_frame().drop(columns="weddell"), "no column for area 11"),
        (growth_frame().assign(EI=1), "same area"),
        (growth_frame().assign(step=1), "second row"),
    ],
)
def test_growth_mistakes_are_named(source, message):
    with pytest.raises(InputError, match=message):
        load_growth(source, small_scenario(), 4)
