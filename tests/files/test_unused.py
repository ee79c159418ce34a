"""Whatever is given is used, or named as unused."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, kpfm, small_scenario, told

import kpfm_jax as model
from kpfm_jax.analyses.risk.run import grid_cells
from kpfm_jax.analyses.study import Study
from kpfm_jax.analyses.study_account import unused_settings
from kpfm_jax.files.growth import load_growth
from kpfm_jax.files.scenarios.estimates import apply_parameters
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.inference.targets.loading import load_targets
from kpfm_jax.trials.idle_settings import name_idle_settings

STOCK = small_scenario().stocks[0]
WHOSE = {"group": STOCK.group, "area": STOCK.area}
YEARS = small_scenario().first_year + np.array([2, 5])


def targets(*tables):
    frames = [pd.DataFrame(WHOSE | table) for table in tables]
    loaded, said = told(load_targets, frames, small_scenario())
    return loaded.rows, said


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.sets(st.sampled_from("abcd")))
def test_a_column_is_named_exactly_when_no_reader_took_it(taken):
    def read():
        for row in read_table(pd.DataFrame(dict.fromkeys("abcd", (1, 2))), [], list("abcd")):
            for column in taken:
                row[column].number()

    said = told(read)[1]
    assert {column for column in "abcd" if f"'{column}'" not in said} == taken


@pytest.mark.parametrize(
    ("header", "stated"),
    [
        *((name, 1.0) for name in ("sd", "SE", "stdev", "Std. Error", "standard_deviation")),
        *((name, 25) for name in ("CV (%)", "cv_pct", "cv_percent", "%CV")),
        ("Coefficient of variation", 0.25),
        ("var", 1.0),
    ],
)
def test_the_usual_names_of_an_error(header, stated):
    rows, said = targets({"year": YEARS, "ratio": 4.0, header: stated})
    assert (list(rows["cv"]), said) == ([0.25, 0.25], "")


@pytest.mark.parametrize("names", [("lower", "upper"), ("CI_low", "CI_high"), ("lcl", "ucl")])
def test_the_usual_names_of_a_range(names):
    rows, said = targets({"year": YEARS, "ratio": 4.0, names[0]: [2, -1], names[1]: 8})
    assert (rows["low"][0], rows["high"][0], np.isnan(rows["low"][1])) == (2, 8, True)
    assert "read as a 95% range" in said and "not used in row 2" in said


def test_errors_and_columns_that_lose_to_others_are_named():
    rows, said = targets({"year": YEARS, "ratio": 4, "cv": [0.1, None], "sd": 2, "se": 1, "x2": 1})
    assert list(rows["cv"]) == [0.1, 0.5]
    assert "'sd' is not used in row 1: the row's cv takes its place" in said
    assert "columns 'se' and 'x2' are not used" in said


def test_exact_repeats_count_once_in_a_table_and_across_tables():
    once = {"year": YEARS, "ratio": [2.0, 3.0]}
    rows, said = targets({"year": [*YEARS, YEARS[0]], "ratio": [2.0, 3.0, 2.0]}, once)
    assert list(rows["value"]) == [2, 3]
    assert said.count("exact repeat") == 2
    counts = {"year": YEARS, "value": [20, 30], "series": "a"}
    assert list(targets(counts, counts)[0]["value"]) == [20, 30]
    # Two observers may agree, and a repeat must not outweigh a recount.
    assert len(targets({"year": YEARS[0], "ratio": 2, "observer": ["A", "B"]})[0]) == 2
    merged = targets({"year": YEARS[[0, 0, 0, 1]], "value": [10, 10, 40, 5], "series": "a"})[0]
    assert merged["value"][0] == pytest.approx(20)


def test_unlike_rows_are_not_merged_in_silence_and_a_series_may_have_several_columns():
    table = {"year": YEARS.repeat(2), "value": [900, 9] * 2, "site": "A", "counted": ["x", "y"] * 2}
    frame = pd.DataFrame(WHOSE | table)

    def with_series(series):
        source = model.MappedTable(frame, {"series": series})
        return told(load_targets, source, small_scenario())

    said = with_series("site")[1]
    assert "differ by up to 100 times" in said and "they differ in 'counted'" in said
    loaded, said = with_series(["site", "counted"])
    assert (list(loaded.rows["value"]), said) == ([900, 900, 9, 9], "")


def test_a_parameters_table_is_applied_named_or_refused():
    table = WHOSE | {"scenario": ["nine_units", "nine units"], "recruitment_age": [9, 2]}
    changed, said = told(apply_parameters, small_scenario(), pd.DataFrame(table | {"who": "me"}))
    assert changed.stocks[0].recruitment_age == changed.structure.recruitment_ages[0] == 9
    assert "(row 2): the scenario 'nine units' is not in this run" in said and "'who'" in said
    for title, ours in (("M", "mortality"), ("QQmax", "max_intake"), ("Rage", "recruitment_age")):
        with pytest.raises(model.InputError, match=f"Head the column '{ours}'"):
            apply_parameters(small_scenario(), pd.DataFrame(table | {title: 1}))
    with pytest.raises(model.InputError, match="start_type cannot be set here"):
        apply_parameters(small_scenario(), pd.DataFrame(table | {"start_type": "demand"}))


def test_rows_that_any_scenario_of_a_run_takes_are_used():
    table = pd.DataFrame({"scenario": ["ms", "ns"], "group": "seals", "area": 3, "jphi": 0.5})
    both = [model.load_scenario(name) for name in ("ms", "ns")]
    assert told(lambda: [apply_parameters(scenario, table) for scenario in both])[1] == ""


def test_growth_past_the_run_and_stray_tables_are_named(tmp_path):
    growth = np.ones((5, len(small_scenario().areas)))
    assert "2 rows are not used" in told(load_growth, growth, small_scenario(), 3)[1]
    folder = shutil.copytree(EXAMPLES / "nine_units", tmp_path / "mine")
    (folder / "recorded_catches.csv").write_text("year,season")
    assert "recorded_catches.csv is not used" in kpfm("check", folder).out


def test_a_plain_load_logs_what_it_cannot_return(tmp_path, caplog):
    table = pd.DataFrame(WHOSE | {"jphi": [0.5], "author": "me"})
    model.convert_scenario(small_scenario(), tmp_path / "out", table)
    assert "'author' is not used" in caplog.text


def test_settings_of_a_study_that_do_not_reach_the_analysis():
    plans = [{"name": name, "option": "stock"} for name in ("a", "b")]
    study = Study.load(
        {"seed": 1, "fit": {"starts": 2}, "risk": {"trials": 5, "scales": 1}, "plans": plans}
    )
    (said,) = unused_settings(study, {"seed": 1, "trials": 5, "option": study.plans[0]})
    assert said.startswith("Of the study, [fit], risk.scales and the plan 'b' are not used here")
    assert unused_settings(study, dict(study)) == []


@pytest.mark.parametrize(
    ("stated", "idle"),
    [
        ({"subarea_48_1": [1]}, "`subarea_48_1` is not used"),
        ({"subarea_48_1": [1], "options": "current"}, ""),
        ({"noise": {"biomass_cv": 0.5}}, "`biomass_cv` is not used"),
        ({"noise": {"biomass_cv": 0.5}, "scales": 0.1}, ""),
        (
            {"options": "reassessment", "fishing_years": 4},
            "Plan 'reassessment' is never reassessed",
        ),
        (
            {"options": "current", "tonnes": [1e5, 1e6]},
            "'current' is defined only up to the trigger",
        ),
    ],
)
def test_settings_with_nothing_to_act_on(stated, idle):
    risk = Study.load({"risk": {"options": "stock", "tonnes": 1e5} | stated}).risk
    said = told(lambda: name_idle_settings(risk, [small_scenario()], grid_cells(risk), 0, False))[1]
    assert said.startswith(idle) and bool(said) == bool(idle)


def test_settings_that_can_never_act_are_refused():
    late = model.Plan("late", "reassessment", every=30)
    for call, message in (
        (lambda: model.project("ms", late, 1), "never reassessed"),
        (lambda: model.numpyro_model("ms", chains=2), "`chains` has no effect"),
        (lambda: model.condition("ms", free="fishing_threshold"), "no effect here"),
        (lambda: model.assess_risk("ms", trials=True), "should be a number"),
    ):
        with pytest.raises(model.InputError, match=message):
            call()


def test_a_history_obeys_a_plan_or_refuses_it():
    plain = model.simulate(small_scenario(), "stock", 1).catch
    misnamed = model.simulate(small_scenario(), model.Plan("catch", option="stock"), 1).catch
    pd.testing.assert_frame_equal(misnamed, plain)
    for more in ({"caps": {"tonnes": 5}}, {"implementation_bias": 2}, {"strategy": "reassessment"}):
        with pytest.raises(model.InputError, match=f"cannot obey the {min(more)}"):
            model.simulate(small_scenario(), model.Plan("stock", option="stock", **more), 1)
