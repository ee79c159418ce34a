"""SMOM against Plagányi & Butterworth (2006). Their restricted tables are read in place."""

import jax
import numpy as np
import pandas as pd
import pytest
from support import shared

from kpfm_jax import run_smom
from kpfm_jax.analyses.smom.loading import projected_from
from kpfm_jax.analyses.smom.options import Rule
from kpfm_jax.analyses.smom.reference_set import Task, job_for, runs_of
from kpfm_jax.analyses.smom.settings import SmomRunSettings
from kpfm_jax.models.smom import step as model
from kpfm_jax.models.smom.initialisation import predator_depletion

PRESETS = ("table5_right", "table5_left", "text")


@pytest.fixture(scope="module")
def table3():
    return shared("tables/smom_table3.csv")


@pytest.fixture(scope="module")
def table5():
    """Each block as [krill, penguins, seals; ssmu], with NaN where nothing is printed."""
    text = shared("papers/plaganyi_butterworth_2006.txt").read_text(encoding="utf-8")
    cells = np.full((6, 15), np.nan)
    for line in text.split("\nTable 5. ")[1].split("\nFigure 1. ")[0].splitlines():
        area, *values = line.split("\t")
        if area.isdigit():
            cells[:, int(area) - 1] = [float(value or "nan") for value in values[:6]]
    assert np.isfinite(cells).sum() == 54
    return {"table5_left": cells[:3], "table5_right": cells[3:]}


def ensemble_of(table3, **settings):
    return projected_from([None], SmomRunSettings.of({"inputs": table3, **settings}))[0]


def last_of(members):
    return jax.tree.map(lambda values: values[11], members)


def misses(table3, table5, preset):
    """How far member 12 starts from the printed block [group, ssmu]."""
    start = last_of(ensemble_of(table3, preset=preset).histories.end)
    capacity = np.vstack(start.capacity)
    level = np.vstack([start.state.krill, start.state.adults[0]])
    depletion = level / np.where(capacity > 0, capacity, np.nan)
    assert np.isfinite(depletion[np.isfinite(table5[preset])]).all()
    return np.nan_to_num(abs(depletion - table5[preset]))


def under_past_fishing(ensemble):
    """Every member's abundances [member, year, group, ssmu], and which are not floored."""
    given, starts, *_ = ensemble.histories
    rule = Rule(given.past_fishing[0] * given.krill[0] / 1000, 0.0, 0.0, 0.5, 0.9, np.zeros(15))
    task = Task(rule, 0.0, 0.0, range(12), None)
    runs = runs_of(job_for(ensemble, 20, True, 0, 12), ensemble, task)
    floored = np.concatenate([starts.krill_floored[:, None], starts.predators_floored], axis=1)
    return runs.levels, floored


@pytest.mark.parametrize(("alpha", "percent"), [(1.1, 8), (1.4, 22)])
def test_check_1_breeding_success_is_halved_where_figure_2_says(alpha, percent):
    half = model.half_saturation(alpha)
    assert round(100 * half) == percent
    assert model.breeding_success(1.0, alpha) == pytest.approx(1, abs=1e-14)
    assert model.breeding_success(half, alpha) == pytest.approx(0.5, abs=1e-14)


def test_check_2_each_option_totals_the_catch_limit(table3):
    catches = ensemble_of(table3).inputs.catches_kg
    assert [catch.sum() / 1e9 for catch in catches.values()] == pytest.approx([3.168] * 4, abs=0.02)


def test_check_3_the_first_option_follows_historical_catch(table3):
    inputs = ensemble_of(table3).inputs
    expected = 3.168e9 * inputs.historical_catch_kg / inputs.historical_catch_kg.sum()
    assert (abs(inputs.catches_kg["catch"] - expected) / inputs.krill_kg).max() < 0.002


def test_check_4_predator_depletion_follows_from_the_printed_krill(table3, table5):
    errors = []
    for preset, printed in table5.items():
        ensemble = ensemble_of(table3, preset=preset)
        ours = predator_depletion(ensemble.form, ensemble.base, printed[0])
        errors += list(abs(np.maximum(ours, 0.01) - printed[1:])[np.isfinite(printed[1:])])
    assert len(errors) == 32
    assert np.max(errors) < 0.016


def test_check_5_the_default_preset_gives_the_right_block(table3, table5):
    error = misses(table3, table5, "table5_right")
    assert error[0, :14].max() < 0.02
    assert error[0, 14] < 0.04
    assert error[1:].max() < 0.01


def test_check_6_the_left_preset_gives_the_left_block_but_for_ssmu_15(table3, table5):
    error = misses(table3, table5, "table5_left")
    assert error[0, :14].max() < 0.02
    assert error[1:, :14].max() < 0.05


@pytest.mark.parametrize("preset", PRESETS)
def test_check_7_the_first_year_continues_the_past_trend(table3, preset):
    ensemble = ensemble_of(table3, preset=preset)
    levels, floored = under_past_fishing(ensemble)
    trend = np.concatenate(
        [ensemble.histories.given.krill_trend[:, None], ensemble.histories.given.trend], axis=1
    )
    free = ~floored & (levels[:, 0] > 0)
    assert free[:, 1:].any()
    np.testing.assert_allclose(levels[:, 1][free] / levels[:, 0][free] - 1, trend[free], 0, 1e-10)


@pytest.mark.parametrize("preset", PRESETS[:2])
def test_check_8_without_trends_nothing_changes(table3, preset):
    steady = {"penguins": {"trend": 0}, "seals": {"trend": 0}}
    levels, floored = under_past_fishing(ensemble_of(table3, preset=preset, predators=steady))
    kept = levels.transpose(0, 3, 1, 2)[~floored.any(axis=1)]
    assert (kept[:, 0, 1] > 0).any()
    np.testing.assert_allclose(kept, np.broadcast_to(kept[:, :1], kept.shape), rtol=1e-9)


@pytest.mark.parametrize(
    ("preset", "counts"), list(zip(PRESETS, [(6, 64, 31), (24, 95, 60), (6, 78, 60)], strict=True))
)
def test_check_9_floors_are_counted_and_warned_of_once(table3, preset, counts):
    result = run_smom(inputs=table3, preset=preset, options="none", movement_levels=[])
    floored = result.smom_depletion.groupby("group")["floored"]
    assert tuple(floored.sum()) == counts
    assert tuple(floored.size()) == (180, 132, 60)
    (warning,) = result.warnings
    assert f"krill {counts[0]} of 180" in warning


def test_check_10_movement_conserves_krill_and_a_steady_catch_has_no_aav(table3):
    given = ensemble_of(table3, movement=0.3).base
    moved = jax.jit(model.net_movement)(given, given.krill, np.random.default_rng(0).random(15))
    assert abs(moved).sum() > 0.1 * given.krill.sum()
    assert abs(moved.sum()) < 1e-12 * given.krill.sum()

    result = run_smom(inputs=table3, member=12, options="stock", deterministic=True)
    table = result.smom_statistics.set_index(["statistic", "area"])["p50"].sort_index()
    whole = np.isclose(table["mean_catch_kg"], ensemble_of(table3).inputs.catches_kg["stock"])
    assert whole.sum() > 10
    assert table["aav"][whole].max() < 1e-12


# From an independent prototype, and not from the paper: K, B / B0 in 2025, penguins and seals over
# their start, and mean catch.
REGRESSION = [
    ("table5_right", "stock", 3, [1.28588e9, 0.169533, 0.575498, 1.43193, 2.8012e7]),
    ("table5_right", "stock", 10, [2.51347e9, 0.849994, 0.952986, 1.1616e8]),
    ("table5_right", "stock", 14, [8.82379e10, 15.4569, 0.199112, 0.743822, 8.064e7]),
    ("table5_right", "catch", 3, [1.28588e9, 1e-6, 0.0881403, 0.325909, 2.98001e7]),
    ("table5_right", "demand+feedback", 3, [1.28588e9, 0.644609, 0.745228, 1.70173, 1.77436e7]),
    ("table5_right", "demand+feedback", 9, [1.98e10, 0.848894, 9.44292e8]),
    ("table5_left", "stock", 10, [1.17378e10, 3.3772, 0.90547, 1.1616e8]),
    ("text", "stock", 3, [1.608e10, 25.291, 1.1898, 3.73014, 2.8012e7]),
]


@pytest.mark.parametrize(("preset", "option", "area", "expected"), REGRESSION)
def test_regression_values(table3, preset, option, area, expected):
    result = run_smom(inputs=table3, preset=preset, options=option, member=12, deterministic=True)
    path = result.trajectory.query("area == @area").pivot(index="year", columns="group")[
        "abundance"
    ]
    found = [
        *result.smom_depletion.query("area == @area and group == 'krill'")["capacity"],
        *(path.loc[2025] / path.loc[2005]),
        *result.smom_statistics.query("area == @area and statistic == 'mean_catch_kg'")["p50"],
    ]
    assert found == pytest.approx(expected, rel=1e-5)


def test_local_collapse_is_as_common_as_in_the_prototype(table3):
    expected = pd.Series(
        [0.50, 0.53, 0.23, 0.16, 0.11],
        ["catch", "demand", "stock", "stock-minus-demand", "demand+feedback"],
    )
    summary = run_smom(inputs=table3).smom_summary.set_index("option")
    assert (summary["runs"] == 120).all()
    assert (summary["krill_collapsed"][expected.index] - expected).abs().max() < 0.05
