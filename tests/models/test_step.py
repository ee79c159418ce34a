"""The compiled history against a plain statement of it, closed forms and conservation."""

from dataclasses import replace

import numpy as np
import pytest
from models.invented import (
    LONE_SSMU,
    ONE_SEASON,
    THREE_SEASONS,
    by_step,
    compiled_history,
    random_catch_t,
    random_scenario,
)
from models.plain import PlainModel
from numpy.testing import assert_allclose

BUSY = random_scenario(THREE_SEASONS, 0)


def history(scenario, catch_t=None, growth=None, structure=None):
    structure = structure or scenario.structure
    return by_step(compiled_history(structure, scenario.parameters, catch_t, growth))


def changed(**values):
    """The busy scenario with some parameters set to one value, and its history."""
    given = BUSY.parameters
    scenario = BUSY.with_parameters(
        **{name: np.broadcast_to(x, getattr(given, name).shape) for name, x in values.items()}
    )
    return scenario, history(scenario, structure=BUSY.structure)


def assert_same(record, plain):
    assert_allclose(record.krill, plain.series("K"), rtol=1e-9)
    assert_allclose(record.predators, plain.series("P"), rtol=1e-9)
    assert_allclose(record.success, plain.series("y"), rtol=1e-9)
    caught_t = record.flows.caught * record.flows.weight[:, : plain.n] / 1e6
    assert_allclose(caught_t, plain.series("caught_t"), rtol=1e-9)


@pytest.mark.parametrize("shape", [THREE_SEASONS, ONE_SEASON, LONE_SSMU], ids=str)
def test_a_fished_history_with_growth_matches_the_plain_model(shape):
    shortages = closures = cells = 0
    for seed in range(12):
        scenario = random_scenario(shape, seed)
        catch_t = random_catch_t(scenario, seed)
        growth = np.random.default_rng(seed).uniform(
            0.95, 1.05, (len(catch_t), len(scenario.areas))
        )
        plain = PlainModel(scenario).history(catch_t, growth)
        assert_same(history(scenario, catch_t, growth), plain)
        shortages, closures = shortages + plain.shortages, closures + plain.closures
        cells += growth.size
    assert 0.02 < shortages / cells < 0.9
    assert 0.02 < closures / cells < 0.9


@pytest.mark.parametrize("seed", range(12))
def test_an_unfished_history_matches_the_plain_model(seed):
    scenario = random_scenario(THREE_SEASONS, seed)
    assert_same(history(scenario), PlainModel(scenario).history())


EDGES = {
    "no movement": {"movement": 0, "krill_mortality": 0},
    "no demand": {"start_value": 0},
    "no foraging in one season": {"foraging": BUSY.parameters.foraging * [[[0]], [[1]], [[1]]]},
    "an extinct stock": {"start_value": BUSY.parameters.start_value * [0, 1, 1, 1]},
    "an empty SSMU": {"krill_density": [0, 20, 30]},
    "all krill available": {"available_fraction": 1, "max_intake": 2e7},
    "no krill available": {"available_fraction": 0},
    "exponents of zero": {"available_fraction": 0, "phi": 0, "jphi": 0, "mortality": 0},
    "fast movement": {"movement": 12 * BUSY.parameters.movement},
}


@pytest.mark.parametrize("edge", EDGES)
def test_edge_cases_match_the_plain_model(edge):
    scenario, record = changed(**EDGES[edge])
    assert_same(record, PlainModel(scenario).history())


def test_leaving_idle_processes_out_changes_nothing():
    given = BUSY.parameters
    scenario, with_all = changed(
        movement=0,
        krill_mortality=0,
        response_shape=0,
        survival_anomaly=0,
        competition=1,
        available_fraction=0.95,
        alpha=given.alpha * [[0], [1], [0]],
        krill_alpha=given.krill_alpha * [[1], [0], [0]],
    )
    assert scenario.structure == replace(
        BUSY.structure,
        krill_recruit_in=(True, False, False),
        predators_breed_in=(False, True, False),
        krill_move_or_die=False,
        type_three_feeding=False,
        survival_anomalies=False,
        unequal_competitors=False,
        nearly_all_available=False,
    )
    without = history(scenario)
    assert_allclose(without.krill, with_all.krill, rtol=1e-10)
    assert_allclose(without.predators, with_all.predators, rtol=1e-10)
    assert_same(without, PlainModel(scenario).history())


def seasons_of(record):
    return (BUSY.first_season - 1 + np.arange(len(record.krill))) % 3


def starting_krill():
    given = BUSY.parameters
    return given.krill_density * given.area_m2[:3] / given.krill_weight[:3]


def test_krill_left_alone_decay_exponentially():
    _, record = changed(start_value=0, movement=0, krill_alpha=0)
    elapsed = BUSY.parameters.krill_mortality[seasons_of(record)].cumsum(axis=0)
    assert_allclose(record.krill[:, :3], starting_krill() * np.exp(-elapsed), rtol=1e-12)


def test_predators_that_do_not_breed_decay_exponentially():
    _, record = changed(alpha=0, survival_anomaly=0)
    elapsed = BUSY.parameters.mortality[seasons_of(record), 0].cumsum()
    expected = BUSY.parameters.start_value[0] * np.exp(-elapsed)
    assert_allclose(record.predators[:, 0], expected, rtol=1e-12)


def test_recruitment_is_rpeak_at_speak_and_less_on_either_side():
    def recruits(adults):
        _, record = changed(
            start_value=adults, alpha=0.1, speak=2e5, rpeak=6e4, phi=0, jphi=0, survival_anomaly=0
        )
        return record.predators[0, 0] - adults * np.exp(-BUSY.parameters.mortality[1, 0])

    assert recruits(2e5) == pytest.approx(6e4, rel=1e-12)
    assert max(recruits(1.98e5), recruits(2.02e5)) < 6e4


def test_krill_settle_where_recruits_balance_deaths():
    _, record = changed(
        start_value=0,
        movement=0,
        krill_mortality=3,
        krill_alpha=1e12,
        krill_beta=1e8,
        krill_theta=0,
    )
    assert_allclose(record.krill[-1, :3], 1e12 / (1 - np.exp(-3)) - 1e8, rtol=1e-7)


def test_movement_among_ssmus_conserves_krill():
    inside = np.arange(5) < 3
    closed = BUSY.parameters.movement * np.outer(inside, inside)
    _, record = changed(start_value=0, movement=closed, krill_mortality=0, krill_alpha=0)
    assert_allclose(record.krill[:, :3].sum(axis=1), starting_krill().sum(), rtol=1e-12)
    assert not np.allclose(record.krill[-1, :3], starting_krill(), rtol=0.01)


def test_the_krill_that_go_are_those_eaten_or_caught():
    given, inside = BUSY.parameters, np.arange(5) < 3
    scenario = BUSY.with_parameters(
        movement=given.movement * np.outer(inside, inside),
        krill_mortality=0 * given.krill_mortality,
        krill_alpha=0 * given.krill_alpha,
        competition=np.ones((5, 5)),
        foraging=(given.foraging + 0.01) * inside,
        max_intake=given.max_intake / 3,
    )
    growth = np.ones((21, 5))
    record = history(scenario, random_catch_t(scenario), growth, BUSY.structure)
    intake = scenario.parameters.max_intake[seasons_of(record)]
    eaten = (record.predators[:-1] * (intake * record.success)[1:]).sum(axis=1)
    caught = record.flows.caught[1:].sum(axis=1)
    assert caught[0] > 0
    assert_allclose(-np.diff(record.krill[:, :3].sum(axis=1)), eaten + caught, rtol=1e-9)
