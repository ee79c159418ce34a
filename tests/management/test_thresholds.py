"""Threshold rules, and a user's own rule on top of a plan."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from management.runs import LENGTH, PENGUINS, YEARS, assert_same, run, table
from numpy.testing import assert_allclose
from scipy.stats import norm
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax import Plan
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.management.settings import Threshold
from kpfm_jax.management.thresholds import threshold_rule
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.partition import Partition
from kpfm_jax.models.present.assumptions import ColonySds
from kpfm_jax.models.present.species import split_by_species
from kpfm_jax.trials.jobs import noise_levels
from kpfm_jax.trials.settings import NoiseSettings

TONNES = table("tonnes", np.array([9, 1, 20, 5, 5, 2]) * 1e4, season=[1, 2, 1, 1, 2, 1])


def rule_of(model=None, **settings):
    return threshold_rule(Threshold.of(settings), model or Kpfm(small_scenario()), Partition(9))


def test_a_rule_fires_on_its_mean_and_is_lifted_when_it_says():
    rule = rule_of(areas=1, years=2, below=0.7, cut=0.25, lifted_above=0.9, least_years=3)
    levels = [0.5, 0.8, 1.2, 1.2, 1.2, 0.1, 0.8, 0.8, 0.9, 1.0]
    watching, cuts = rule.first_watch(np.ones((1, 1)), np.zeros((2, 1, 1))), []
    for level in levels:
        watching = rule.after_a_year(watching, np.full((1, 1), level), np.zeros((1, 1)))
        cuts.append(bool(watching.is_cutting[0, 0]))
    # The means are 0.75, 0.65, 1, 1.2, 1.2, 0.65, 0.45, 0.8, 0.85 and 0.95.
    assert cuts == [False, True, True, True, False, True, True, True, True, False]
    assert watching.years_cut == 7
    cutting = watching._replace(is_cutting=np.ones((1, 1), bool))
    assert_allclose(rule.share_kept(cutting).reshape(2, 9), [[0.75, *[1] * 8]] * 2)


def test_counts_wander_as_the_fitted_colonies_do():
    sds = ColonySds(walk_sd=0.2, drift_sd=0, noise_sd=0.3, year_sd=0.1)
    model = replace(Kpfm(small_scenario()), colony_sds=sds)
    rule, trials = rule_of(model, years=1, below=0.5, cut=1, colonies=4), 4000
    draws = TrialDraws(noise_levels(0, NoiseSettings()), np.arange(trials, dtype=np.uint32))
    errors = np.asarray(jax.jit(lambda: rule.errors(draws, 10))())
    changes = (errors[1:] - errors[0]).reshape(10, -1)
    expected = 0.2**2 * np.arange(1, 11) / 4 + 2 * (0.3**2 / 4 + 0.1**2)
    assert_allclose(changes.var(axis=1), expected, rtol=4 * (2 / changes.shape[1]) ** 0.5)


def ruled(**settings):
    return Plan("p", "tonnes", table=TONNES, thresholds={"each": True, "years": 1} | settings)


def test_a_rule_cuts_a_table_of_tonnes_and_one_that_never_fires_equals_its_plan():
    plain = run(Plan("p", "tonnes", table=TONNES), 1)
    assert_same(run(ruled(below=0, cut=1), 1), plain, rtol=1e-14)

    found = run(ruled(below=0.99, cut=0.5, seasons="summer"), 1)
    first = kpfm.simulate(small_scenario()).trajectory.query("group != 'krill'")["abundance"]
    counts = found.predators[: YEARS - 1, 0, PENGUINS]
    is_low = counts < 0.99 * first.to_numpy().reshape(-1, 2, 12)[-1, 0, PENGUINS]
    assert 0 < is_low.mean() < 1
    expected = plain.allocated[:YEARS].copy()
    expected[1:, 0, :5] *= np.where(is_low, 0.5, 1)
    assert_allclose(found.allocated[:YEARS], expected)


@pytest.mark.slow
def test_with_no_fishing_a_rule_fires_as_often_as_its_errors_say():
    scenario, trials, sd = small_scenario(), 4000, 0.25
    calm = {"recruitment_sd": 0, "boundary_sd": 0}
    rules = [
        {"watch": watch, "areas": 1, "years": 1, "below": 0.8, "cut": 0.5, "sd": sd}
        for watch in ("counts", "krill-survey", "breeding-success")
    ]
    plan = Plan("p", option="catch", thresholds=rules)
    found = kpfm.assess_risk(
        scenario, options=plan, tonnes=[0, 3e6], trials=trials, noise=calm, **LENGTH
    ).thresholds
    model = kpfm.differentiable(scenario)
    past = model.history(model.parameters)
    future = model.project(model.parameters, np.zeros((2 * YEARS, 9)), None)
    phi, stock = scenario.parameters.phi.max(axis=0)[PENGUINS[0]], PENGUINS[0]
    expected = [
        norm.cdf(np.log(0.8 * before[-2] / after[: 2 * YEARS - 2 : 2]) / (sd * 2**0.5)).sum()
        / YEARS
        for before, after in (
            (past.abundance[:, stock], future.abundance[:, stock]),
            (past.krill_t[:, 0], future.krill_t[:, 0]),
            (past.success[:, stock] ** phi, future.success[:, stock] ** phi),
        )
    ]
    idle, fished = found[:3], found[3:]
    assert_allclose(idle["share_of_years"], expected, atol=4 * 0.5 / trials**0.5)
    assert_allclose(fished["unfished_share_of_years"], idle["share_of_years"])
    assert (fished["chance_fired"] > fished["unfished_chance_fired"]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"species": "chinstrap"}, "no stock of chinstrap, and names no species"),
        ({"species": "albatross"}, "Unknown group"),
        ({"areas": 9}, "no stock of penguins in SSMU 9"),
        ({"lifted_above": 0.5}, "may not be less than `below`"),
        ({"below": 75}, "less than 1"),
        ({"watch": "krill-survey", "species": "seals"}, "`species` has no effect"),
        ({"each": True, "cut_areas": 1}, "`cut_areas` has no effect"),
        ({"cut": None}, "cut: this setting is needed"),
    ],
)
def test_a_mistake_in_a_rule_is_named(settings, message):
    with pytest.raises(kpfm.InputError, match=message):
        rule_of(**{"below": 0.75, "cut": 0.5} | settings)


def test_a_users_rule_sees_species_and_revises_a_table_of_tonnes():
    scenario = split_by_species(small_scenario(), {PENGUINS[0]: {"adelie": 0.25, "gentoo": 0.75}})

    def by_adelies(seen, memory):
        share = seen.species["adelie"] / jnp.maximum(seen.predators["penguins"], 1)
        return seen.planned_t * (1 - share), memory

    found = run(Plan("p", "tonnes", table=TONNES, rule=by_adelies), 1, scenario=Kpfm(scenario))
    expected = np.zeros((2, 9))
    expected[TONNES["season"] - 1, TONNES["area"] - 1] = TONNES["tonnes"]
    expected[:, 0] *= 0.75
    assert_allclose(found.allocated[:YEARS], [expected] * YEARS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": "reassessment", "option": "stock", "every": 2},
        {"strategy": "penguin-trend", "every": 3},
        {"strategy": "pulse"},
        {"option": "catch", "caps": {"areas": 1, "tonnes": 100}},
    ],
)
def test_a_rule_that_follows_its_plan_equals_it(settings):
    def follow(seen, memory):
        return seen.planned_t, jnp.zeros(2)

    plans = Plan("p", **settings), Plan("p", rule=follow, **settings)
    assert_same(*(run(plan, tonnes=2e5, seed=1) for plan in plans))
