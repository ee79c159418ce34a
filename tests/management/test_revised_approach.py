"""The chain as a plan: harvest rates, overlap shares, and limits by management unit."""

import numpy as np
import pandas as pd
import pytest
from management.runs import LENGTH, YEARS, assert_same, run, steps_of, table
from numpy.testing import assert_allclose
from support import kpfm as command
from support import shared, small_scenario

import kpfm_jax as kpfm
from kpfm_jax import Plan
from kpfm_jax.analyses.risk.run import grid_cells
from kpfm_jax.analyses.risk.settings import RiskSettings
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.units import Units, limits_of_2022_t
from kpfm_jax.management.options import Level
from kpfm_jax.report.revised_approach import agreement_in_words

BY_AREA_2022 = [292_178, 110_715, 33_443, 32_690, 59_302, 51_102, 67_829, 20_839]
RECENT_OUTSIDE = 620_000 * 0.4982  # the shares of SSMUs 9 to 15


def in_ms(plan, **level):
    """Tonnes allocated in the first year [season, ssmu]."""
    return steps_of(kpfm.project("ms", plan, deterministic=True, **LENGTH, **level)).allocated[0]


def alpha_of(scenario, column="alpha", **settings):
    return kpfm.overlap(scenario, **settings).overlap[column].to_numpy().reshape(2, -1)


def test_a_harvest_rate_is_a_share_of_the_surveyed_biomass():
    assert_same(run("stock", harvest_rate=0.0338), run("stock", 0.0338 / 0.093))
    assert_same(run(Plan("own", option="stock", harvest_rate=0.0338)), run("stock", 0.0338 / 0.093))


@pytest.mark.parametrize("desirability", [False, True])
def test_overlap_allocates_by_alpha_in_every_year(desirability):
    juvenile = table("juvenile", [0.5, 0.2])
    plan = Plan("p", option="overlap", desirability=desirability, juvenile=juvenile)
    alpha = alpha_of(small_scenario(), "alpha" + "_desirable" * desirability, juvenile=juvenile)
    assert_allclose(run(plan, tonnes=1e5).allocated[:YEARS], [1e5 * alpha] * YEARS, rtol=1e-10)
    noisy = run(plan, tonnes=1e5, seed=1).allocated[0] / np.where(alpha > 0, 1e5 * alpha, np.nan)
    is_in_both = (alpha > 0).all(axis=0)
    assert_allclose(*noisy[:, is_in_both])
    assert np.nanstd(noisy) > 0.05


def test_a_reassessment_reads_the_last_simulated_year():
    scenario, plan = small_scenario(), Plan("p", "reassessment", option="overlap", every=2)
    steps, given = run(plan, harvest_rate=0.2), scenario.parameters
    assert_allclose(steps.allocated[1], steps.allocated[0])
    assert not np.allclose(steps.allocated[2], steps.allocated[1], rtol=0.01)

    # Eqs A.5 and A.6, from the ends of the steps before those of the second year.
    rows, on_land = [], np.isin([s.group for s in scenario.stocks], ["seals", "penguins"])
    for season, before in enumerate([(0, 1), (1, 0)]):
        grams = np.append(steps.krill[before], given.boundary_krill[-1]) * given.krill_weight
        foraging = given.foraging[season]
        foraging = foraging / foraging.sum(axis=1, keepdims=True).clip(1e-9)  # Whales leave.
        scarcity = given.half_saturation[season] / (foraging @ (grams / given.area_m2)).clip(1e-9)
        eaten = steps.predators[before] * given.max_intake[season]
        eaten /= 1 + scarcity ** (given.response_shape[season] + 1)
        land, pelagic = ((eaten * x) @ foraging * given.krill_weight for x in (on_land, ~on_land))
        rows += [(a, season, grams[a], land[a], pelagic[a]) for a in range(9)]
    columns = ["unit", "period", "krill_t", "land_demand_t", "pelagic_demand_t"]
    alpha = kpfm.overlap(cells=pd.DataFrame(rows, columns=columns)).overlap.alpha
    assert_allclose(steps.allocated[2].ravel() / steps.allocated[2].sum(), alpha, rtol=1e-9)


@pytest.mark.slow
def test_a_limit_within_one_subarea_takes_its_biomass_and_shares_alone():
    plan = Plan("chain", option="overlap", harvest_rate=0.03, within="48.1", outside_t=1000)
    allocated, everywhere = in_ms(plan), in_ms("stock", harvest_rate=0.03)
    assert_allclose(allocated[:, :8], everywhere[:, :8].sum() * alpha_of("ms", within="48.1"))
    assert allocated[:, 8:].sum() == pytest.approx(1000)


def test_the_2022_limits_fall_on_ssmus_as_published_beside_the_recent_catch():
    allocated = in_ms("limits-2022")
    assert_allclose(allocated[:, :8].sum(axis=0), BY_AREA_2022, atol=0.5)
    assert_allclose(allocated[:, :8].sum(axis=1), [131_514, 536_584])
    assert_allclose(allocated[:, 8:], in_ms("recent", tonnes=620_000)[:, 8:])
    halved = in_ms("limits-2022", scale=0.5)
    assert_allclose(halved, allocated * np.where(np.arange(15) < 8, 0.5, 1))
    exact = kpfm.project("ms", "limits-2022", trials=1, **LENGTH)
    assert_allclose(steps_of(exact).allocated[0], allocated)
    assert f"recent {RECENT_OUTSIDE:,.0f} t" in exact.warnings[0]
    assert "sends 44% of it offshore" in exact.warnings[1]
    assert_allclose(steps_of(kpfm.simulate("ms", "limits-2022")).allocated[7], allocated)


@pytest.mark.parametrize("version", [2022, 2024])
@pytest.mark.parametrize("split", ["area", "fleet"])
def test_a_units_catch_goes_by_shared_area_or_by_the_fleets_catch_on_it(version, split):
    theirs = pd.read_csv(shared("tables/unit_ssmu_overlap.csv")).query("version == @version")
    fished = pd.read_csv(shared("tables/recent_shares.csv")).groupby("area").share.sum()
    density = theirs.area.map(fished).fillna(0) / theirs.ssmu_km2 if split == "fleet" else 1
    units = Units.of(version, split, kpfm.load_scenario("ms"))
    for unit, own in (theirs.overlap_km2 * density).groupby(theirs.unit):
        assert_allclose(units.shares([unit])[theirs.area[own.index] - 1], own / own.sum())


def test_ccamlrs_own_table_is_read_as_the_bundled_limits():
    scenario = kpfm.load_scenario("ms")
    units = Units.of(2022, "fleet", scenario)
    (read,) = load_allocation(
        shared("tables/limits_2022.csv"), scenario, "tonnes", False, "", units
    )
    assert_allclose(read, limits_of_2022_t("fleet", scenario))
    assert read[:, 0].sum() < 0.02 * read.sum()
    own = pd.DataFrame({"unit": ["drake passage 2", "PB1 + PB2"], "tonnes": [70, 30]})
    allocated = in_ms(Plan("mine", "tonnes", table=own, units="2024", outside_t=0), scale=1)
    assert allocated.sum() == pytest.approx(100)
    assert allocated[:, 0].sum() == pytest.approx(70 + 30 * 104_055 / 144_478)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"units": 2022, "unit": ["DP1"]}, "Unknown management unit of 2022 'DP1'"),
        ({"units": 2022, "unit": ["PB", "PB+DP"]}, "earlier row is for the same place"),
        ({"unit": ["EI"]}, "give the plan `units = 2022`"),
        ({"units": 2023, "unit": ["EI"]}, "2022 or 2024"),
        ({"units": 2022, "area": [1]}, "no column 'unit'"),
        ({"within": "48.1", "area": [9]}, "catch outside `within`"),
        ({"split": "fleet", "area": [1]}, "`split` has no effect"),
        ({"outside_t": 5, "area": [1]}, "`outside_t` has no effect"),
        ({"desirability": True, "area": [1]}, "`desirability` has no effect"),
        ({"tonnes": 5, "harvest_rate": 0.1, "area": [1]}, "one limit"),
    ],
)
def test_mistakes_in_a_plan_are_named(settings, message):
    columns = {name: settings.pop(name) for name in ("unit", "area") if name in settings}
    with pytest.raises(kpfm.InputError, match=message.replace("+", "[+]")):
        in_ms(Plan("p", "tonnes", table=pd.DataFrame(columns | {"tonnes": 1}), **settings), scale=1)


def test_other_ssmus_have_no_ccamlr_units():
    with pytest.raises(kpfm.InputError, match="mapped onto the 15 usual SSMUs"):
        run("limits-2022")


def test_a_plan_keeps_its_own_limit_unless_the_levels_can_be_for_no_other():
    def levels(**settings):
        return [cell.level for cell in grid_cells(RiskSettings.of(settings))]

    own = Level(tonnes=668_098)
    assert levels(options="limits-2022") == [own]
    assert levels(options=["catch", "limits-2022"], tonnes=5) == [Level(tonnes=5), own]
    assert levels(options="limits-2022", scales=[0.5, 2]) == [Level(0.5), Level(2)]


@pytest.mark.slow
def test_a_plans_overlap_index_is_the_regional_index_of_its_allocation():
    scenario = small_scenario()
    plans = ["overlap", Plan("own", option="catch", harvest_rate=0.01)]
    found = kpfm.assess_risk(scenario, options=plans, tonnes=1e5, deterministic=True, **LENGTH)
    cells, allocated = kpfm.overlap(scenario), run("catch", 1).allocated[0].ravel()
    expected = [
        cells.regional_overlap["index"][0],
        cells.overlap["index"] @ allocated / allocated.sum(),
    ]
    rows = found.plans.query("scenario != 'all'")
    assert_allclose(rows.overlap_index, expected)
    assert_allclose(rows.harvest_rate, [np.nan, 0.01])
    assert_allclose(rows.catch_t, found.tonnage.catch_t)
    assert len(kpfm.figures.plot_plans(found).axes[0].patches) == 2


def test_the_ranking_is_called_wrong_only_where_risks_clearly_differ():
    def verdict(index, depleted, catch_t=1):
        rows = {"option": ["a", "b", "c"], "overlap_index": index, "stocks_depleted": depleted}
        return agreement_in_words(
            pd.DataFrame(rows | {"stocks_depleted_se": 0.05, "catch_t": catch_t})
        )

    assert "index ranks these plans" in verdict([0.2, 0.1, 0.3], [0.5, 0.55, 2])
    assert "cannot be tested" in verdict([0.2, 0.1, 0.3], [0.5, 0.55, 0.6])
    assert "in 1 of the 1 pair " in verdict([0.3, 0.1, 0.2], [0.5, 1, 2], catch_t=[1, 2, 1])
    wrong = verdict([0.3, 0.1, 0.2], [0.5, 1, 2])
    assert "does not rank" in wrong
    assert "in 2 of the 3 pairs" in wrong
    assert "“c” scores 0.20 against 0.30 for “a”" in wrong


@pytest.mark.slow
def test_the_bundled_study_keeps_each_plans_limits(tmp_path):
    small = ("--trials", 256, "--spread-draws", 2, "--hypotheses", "none")
    done = command("risk", "--study", "revised_approach", *small, "--out", tmp_path)
    assert done.status == 0, done.err
    found = kpfm.open_results(tmp_path)
    limits = found.table("plans").set_index("option").limit_t
    assert limits["recent"] == limits["all in 48.1"] == 620_000
    assert limits["2022 limits, as fished"] == pytest.approx(668_098 + RECENT_OUTSIDE)
    catch = found.table("measures").set_index(["option", "region"]).mean_catch_t
    assert catch["recent, lapsed caps", "48.1"] <= 155_000 < catch["recent", "48.1"]
    assert catch["all in 48.1", "48.3"] == 0
    assert "The overlap index" in done.out
    assert "The plans side by side" in kpfm.write_report(tmp_path).read_text(encoding="utf-8")
