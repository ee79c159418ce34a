"""Hypotheses as settings, what each changes in the model, and the sizes of stocks."""

import jax
import numpy as np
import pandas as pd
import pytest
from analyses.update.test_evidence import counts, gathered, yearly_t
from numpy.testing import assert_allclose
from scipy.stats import truncnorm
from support import shared, told

import kpfm_jax as model
from kpfm_jax.analyses.study import Study
from kpfm_jax.analyses.update.settings import UpdateSettings
from kpfm_jax.files.scenarios.bundled import bundled_hypotheses
from kpfm_jax.inference.state_space.stocks import sizes_and_levels
from kpfm_jax.models.present.parameters import with_krill_decline
from kpfm_jax.models.present.process_noise import Sharing


def test_each_bundled_hypothesis_is_a_study_file_that_names_itself():
    for name, file in bundled_hypotheses().items():
        own = Study.load(file).update.hypothesis
        assert own == UpdateSettings.of({"hypothesis": name.upper()}).hypothesis
        assert (own.name, bool(own.assumes)) == (name, True)


def test_a_studys_hypothesis_lies_on_top_of_its_update_table(tmp_path):
    (tmp_path / "study.toml").write_text("""
        [update]
        mu = 0.5
        priors = { phi_sd = 1, start_sd = 2 }
        drivers = [{ name = "a", acts_on = "krill_weight", change = -0.1, years = [2000] }]
        [[hypotheses]]
        name = "Mine"
        mu = 0.1
        priors = { start_sd = 0.5 }
        targets = "more.csv"
        drivers = [{ name = "b", acts_on = "krill_weight", change = -0.1, years = [2010] }]
    """)
    given = UpdateSettings.of(
        Study.load(tmp_path / "study.toml").settings("update", hypothesis="mine")
    )
    found, said = told(given.under, given.hypothesis)
    assert (found.mu, found.priors.phi_sd, found.priors.start_sd) == (0.1, 1, 0.5)
    assert [driver.name for driver in found.drivers] == ["a", "b"]
    assert found.hypothesis.targets == (tmp_path / "more.csv",)
    assert "own `mu`" in said
    assert "own `start_sd`" in said


@pytest.mark.parametrize(
    ("hypotheses", "problem"),
    [
        ([{"name": "a"}, {"name": "A"}], "same name"),
        ([{"name": "../a"}], "cannot name a hypothesis"),
        ([{"name": "ms"}], "cannot name a hypothesis"),
        ([{"name": "a", "chains": 2}], "chains"),
    ],
)
def test_a_mistake_in_a_hypothesis_is_named(hypotheses, problem):
    with pytest.raises(model.InputError, match=problem):
        Study.load({"hypotheses": hypotheses})


def test_under_retention_krill_move_in_summer_alone():
    retained, moving = gathered(hypothesis="retention")[0], model.load_scenario("ms").parameters
    assert retained.name == "retention"
    assert_allclose(retained.scenario.parameters.movement[0], moving.movement[0])
    assert moving.movement[1].any()
    assert not retained.scenario.parameters.movement[1].any()


@pytest.mark.slow
def test_with_no_link_seals_and_penguins_ignore_krill_and_keep_their_mean_recruits():
    problem = gathered(hypothesis="no-link", mu=0)[0].problem()
    density, base = problem.density, problem.scenario.parameters
    given = jax.jit(lambda d, x: d.space.parameters(d.draw_at(x)))(density, np.zeros(density.size))
    is_on_land = np.array([group in ("seals", "penguins") for group, _ in problem.scenario.homes])
    assert not (given.phi[:, is_on_land].any() or given.jphi[is_on_land].any())
    assert_allclose(given.phi[:, ~is_on_land], base.phi[:, ~is_on_land])
    assert (given.alpha[0, is_on_land] < base.alpha[0, is_on_land]).all()


def test_winter_foraging_is_the_authors_revision_and_can_be_left_out():
    revised, paper = gathered(mu=0)[0].scenario, model.load_scenario("ns").parameters
    theirs = pd.read_csv(shared("tables/winter_foraging_2017.csv"))
    for home, own in theirs.groupby(["group", "area"]):
        found = revised.parameters.foraging[1, revised.homes.index(home), own["feeds_in"] - 1]
        assert_allclose(found, own["share"] / own["share"].sum())
    intake = revised.parameters.max_intake
    assert_allclose(intake[1, 2:6] / paper.max_intake[1, 2:6], [0.867441] * 3 + [1])
    assert intake[1, 0] == pytest.approx(0.407784 * intake[0, 0])
    plain = gathered(mu=0, revised_foraging=False)[0].scenario.parameters
    assert_allclose(plain.foraging, paper.foraging)
    assert_allclose(plain.max_intake, paper.max_intake)


def test_a_decline_of_nothing_leaves_the_supply_of_krill_level():
    paper = model.load_scenario("ms").parameters
    level = with_krill_decline(paper, 0.0)
    assert_allclose(level.environment, paper.environment[-1], atol=1e-4)
    assert_allclose(level.boundary_krill / paper.boundary_krill[-1], 1, rtol=2e-3)
    assert_allclose(with_krill_decline(paper, np.log(2)).environment, paper.environment)


def test_growth_is_shared_within_a_region():
    scenario = model.load_scenario("ns")
    assert Sharing.of(scenario, [2, 3, 5, 7, 15]).kinds == (
        *("penguins", "seals in 48.1", "seals in 48.3"),
    )
    assert Sharing.of(scenario, [2, 3, 5], by_region=False).kinds == ("seals",)


def sizes_given(*rows):
    columns = ["kind", "series", "stock", "stocks", "year", "value"]
    table = pd.DataFrame(rows, columns=columns).assign(species="")
    return sizes_and_levels(table, (0, 1), range(2000, 2003), [], np.full((3, 2), 1000.0), 0.5)


def test_a_stock_is_at_least_the_adults_that_were_counted():
    few = ("index", "c", 1, (1,), 2001, 1.0)
    many = [("index", name, 0, (0,), 2000, 2500.0) for name in "ab"]
    sizes, levels = sizes_given(*many, few)
    expected = truncnorm.mean(np.log(10) / 0.5, np.inf, np.log(1000), 0.5)
    assert_allclose(levels.log_abundance, [expected, np.log(1000)])
    assert_allclose(sizes, [np.exp(expected) / 1000, 1])
    assert 10 < sizes[0] < 12
    assert levels.sd[0] < 0.2 < 0.5 == levels.sd[1]


def test_a_census_sets_the_sizes_of_its_stocks_in_place_of_a_tie():
    colonies = [("index", str(stock), stock, (stock,), 2000, 5.0) for stock in (0, 1)]
    census = [("abundance", "", 0, (0, 1), 2001, 900.0), ("abundance", "", 1, (1,), 2001, 200.0)]
    sizes, levels = sizes_given(*colonies, *census)
    assert_allclose(sizes, [0.7, 0.2])
    assert not levels.weights.any()


def test_stocks_that_only_share_a_census_keep_their_ties_at_its_scale():
    colonies = [("index", str(stock), stock, (stock,), 2000, 1.0) for stock in (0, 1)]
    sizes, levels = sizes_given(*colonies, ("abundance", "", 0, (0, 1), 2001, 900.0))
    assert_allclose(sizes, 0.45)
    assert_allclose(levels.weights.sum(axis=1), 1)
    assert_allclose(levels.log_abundance, np.log(450))


def test_the_bulletins_tonnes_are_spread_as_that_year_or_those_near_it(tmp_path):
    counts().to_csv(tmp_path / "counts.csv", index=False)
    tables = {
        "krill": "series,group,area,year,value\nBox,krill,7,2001,40\n",
        "catches": "year,season,area,catch_t\n1990,1,3,30\n1990,1,7,10\n",
        "subarea_catches": "year,season,subarea,catch_t\n1990,summer,48.1,60\n"
        "1987,summer,48.1,400\n2021,winter,48.3,7\n",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    evidence, said = gathered("benchmarks", data=tmp_path)
    by_year = evidence.scenario.recorded_catch_t.reshape(-1, 2, 15)
    assert_allclose(by_year[[20, 17], 0][:, [2, 6]], [[45, 15], [300, 100]])
    assert yearly_t(evidence)[2021] == pytest.approx(7)
    assert "in place of" not in said
    fleet = pd.read_csv(shared("tables/shares_2020_2024.csv"))
    found = by_year[2025 - 1970][fleet["season"] - 1, fleet["area"] - 1]
    assert_allclose(found / 620_000, fleet["share"] / fleet["share"].sum())
