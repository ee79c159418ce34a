"""`overlap` against its authors' analysis, and a separate working on the model's SSMUs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import kpfm as command
from support import shared, small_scenario

import kpfm_jax as kpfm
from kpfm_jax.files.overlap_cells import load_cells
from kpfm_jax.management.overlap import DESIRABILITY, PREDATION


def cells(**changes):
    return pd.DataFrame(
        {
            "unit": ["north", "south"] * 2,
            "period": ["summer"] * 2 + ["winter"] * 2,
            "krill_t": [1000.0, 3000, 2000, 4000],
            "land_demand_t": [500.0, 0, 0, 0],
            "pelagic_demand_t": 0.0,
        }
        | changes
    )


@pytest.mark.parametrize(
    ("case", "regional"),
    [("open", [0.490528366, 0.516430209]), ("zones", [0.496029755, 0.496491063])],
)
def test_the_authors_cells_give_their_results(case, regional):
    given, theirs = (
        pd.read_csv(shared(f"reference/overlap/{name}.csv")).query(f"case == {case!r}")
        for name in ("inputs", "expected")
    )
    table = given[["unit", "juvenile", "catch_share"]].assign(
        period=given.month,
        krill_t=given.krill_t_km2 * given.area_km2,
        land_demand_t=given.land_kg_day * given.days / 1000,
        pelagic_demand_t=given.pelagic_kg_day * given.days / 1000,
    )
    found = kpfm.overlap(cells=table)
    ours = found.overlap[
        ["index_land", "index_pelagic", "index", "desirability", "alpha", "alpha_desirable"]
    ]
    assert_allclose(ours, theirs.loc[:, "risk_land":], rtol=1e-9, atol=1e-15)
    assert_allclose(found.regional_overlap["index"], regional, atol=1e-9)


@pytest.mark.parametrize("name", ["ms", "ml", "ns", "nl"])
def test_a_scenarios_cells_are_those_of_the_r_models_history(name):
    theirs = pd.read_csv(shared("reference/overlap/ssmu.csv")).query("scenario == @name")
    ours = kpfm.overlap(name).overlap
    assert (
        ours[["period", "unit"]].to_numpy().tolist()
        == theirs[["season", "area"]].to_numpy().tolist()
    )
    inputs = ["krill_t", "land_demand_t", "pelagic_demand_t", "catch_share"]
    ours = ours[[*inputs, "index", "alpha", "alpha_desirable"]]
    assert_allclose(ours, theirs.loc[:, "biomass_t":], rtol=1e-6, atol=1e-12)


def test_the_scalings_pass_through_their_published_points():
    pressures = np.array([0, 0.1, 0.5, 1, 2, 4, 40])
    assert_allclose(PREDATION(pressures), [0, 0.108, 0.523, 0.850, 0.992, 1, 1], atol=5e-4)
    assert_allclose(DESIRABILITY(np.array([1 / 7, 1 / 15])), [0.98, 0.30], atol=5e-3)


def test_shares_follow_krill_less_the_index_the_weights_and_the_length_of_a_period():
    def alpha(weights):
        return np.array(weights) / sum(weights)

    found = kpfm.overlap(cells=cells(), tonnes=100).overlap
    assert_allclose(found.alpha, alpha([477, 3000, 2000, 4000]), rtol=1e-3)
    assert_allclose(found.limit_t, 100 * found.alpha)
    assert "alpha_desirable" not in found
    other = kpfm.overlap(cells=cells(years=[0.25, 0.25, 0.75, 0.75], weight=[2, 2, 1, 1])).overlap
    assert_allclose(other.alpha, alpha([300, 6000, 2000, 4000]), rtol=3e-3)
    same = kpfm.overlap(cells=cells(juvenile=0.3)).overlap
    assert_allclose(same.alpha, found.alpha)
    assert_allclose(1 - same["index"], 0.7 * (1 - found["index"]))


def test_empty_cells_missing_cells_and_idle_periods():
    found = kpfm.overlap(cells=cells(krill_t=[0, 1, 1, 2], catch_share=[0.5, 0.5, None, None]))
    assert found.overlap["index"].tolist() == [1, 0, 0, 0]
    assert_allclose(found.overlap.alpha_desirable, [0, 0.25, 0.25, 0.5])
    nothing = kpfm.overlap(cells=cells(krill_t=0))
    assert not nothing.overlap.alpha.any()
    assert "allocate nothing" in nothing.warnings[0]
    fewer = kpfm.overlap(cells=cells().iloc[1:])
    assert_allclose(fewer.overlap.alpha, np.array([3, 4, 2]) / 9)
    assert "no row for 1" in fewer.warnings[0]


def test_the_command_covers_one_subarea_of_today_and_its_table_reads_back(tmp_path):
    done = command("overlap", "--within", 48.1, "--out", tmp_path)
    assert done.status == 0, done.err
    found = pd.read_csv(tmp_path / "overlap.csv")
    assert set(found.unit) == set(range(1, 9))
    assert_allclose(found[["alpha", "alpha_desirable"]].sum(), 1)
    assert_allclose(found.groupby("period").catch_share.sum(), 1)
    assert (found.alpha_low < found.alpha_high).all()
    assert (tmp_path / "figures" / "overlap.png").exists()
    own = kpfm.overlap(small_scenario()).overlap
    assert_allclose(kpfm.overlap(cells=own).overlap.alpha_desirable, own.alpha_desirable)


def test_smom_has_one_period_and_must_know_each_predators_kind():
    found = kpfm.overlap("ms", model="smom", model_settings={"member": 1}).overlap
    assert (set(found.period), found.pelagic_demand_t.any()) == ({"year"}, False)
    roaming = {"member": 1, "predators": {g: {"land_based": False} for g in ("seals", "penguins")}}
    swapped = kpfm.overlap("ms", model="smom", model_settings=roaming).overlap
    assert found.land_demand_t.any()
    assert_allclose(swapped.pelagic_demand_t, found.land_demand_t)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (cells(krill_t=[1, -5, 1, 1]), "krill_t: -5 is out of range"),
        (cells(juvenile=30), "juvenile: 30 is out of range"),
        (cells(juvenile=[0.1, None, 0.1, 0.1]), "a number is needed"),
        (cells(unit=["a", "A", "a", "b"]), "same unit and period"),
        (cells(years=[0.5, 0.4, 0.5, 0.5]), "period summer differ"),
        (cells(catch_share=0.9), "sums to 1.8 in period summer"),
        (cells(unit=["a", "Total"] * 2), "looks like a total"),
        (cells().iloc[:0], "has no rows"),
    ],
)
def test_mistakes_in_cells_get_one_message(tmp_path, table, message):
    table.to_csv(tmp_path / "cells.csv", index=False)
    done = command("overlap", "--cells", tmp_path / "cells.csv", "--out", tmp_path / "out")
    assert done.status == 2
    assert message in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("ms ml", "one scenario"), ("ms --cells x.csv", "not both"), ("ms --within 48.9", "48.9")],
)
def test_other_mistakes_get_one_message(tmp_path, arguments, message):
    done = command("overlap", *arguments.split(), "--out", tmp_path)
    assert done.status == 2
    assert message in done.err


def test_a_label_is_a_total_only_if_it_can_be_one():
    assert load_cells(cells(period=["Sum", "Sum", "Win", "Win"])).periods == ["Sum", "Win"]
    assert load_cells(cells(unit=["SUM", "south"] * 2)).units == ["SUM", "south"]
    assert load_cells(cells().iloc[:2].assign(period="Total")).periods == ["Total"]
    three = cells().iloc[:3].assign(period="year", land_demand_t=5.0, unit=["a", "b", "Sum"])
    assert load_cells(three).units == ["a", "b", "Sum"]
    with pytest.raises(kpfm.InputError, match="row 3, column unit: this row looks like a total"):
        load_cells(three.assign(krill_t=[1000, 3000, 4000]))
    # Summer may well have as much krill as two other seasons together.
    seasons = three.assign(unit="a", period=["Spr", "Aut", "Sum"], krill_t=[1000, 3000, 4000])
    assert load_cells(seasons).periods == ["Spr", "Aut", "Sum"]
