"""Derivatives of the history by every parameter, against differences of the plain model."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models.invented import ONE_SEASON, THREE_SEASONS, random_catch_t, random_scenario
from models.plain import PlainModel

from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.kpfm.parameters import Parameters

# The history does not read the first two, the threshold is a step, and the last two are 0.
FLAT = {"historical_catch", "catch_timing", "fishing_threshold", "effect", "local_depletion"}
QUICK = random_scenario(ONE_SEASON, 1)


def score(krill, predators, log):
    return log(1e9 + krill).mean() + log(10 + predators).mean()


def compiled_score(structure, given, catch_t):
    record = History(structure, catch_t).run(given).record
    return score(record.krill, record.predators, jnp.log)


reverse = jax.jit(jax.grad(compiled_score, argnums=1), static_argnums=0)


@jax.jit(static_argnums=0)
def forward(structure, given, catch_t, direction):
    return jax.jvp(partial(compiled_score, structure, catch_t=catch_t), (given,), (direction,))[1]


def plain_slope(scenario, catch_t, name, direction, step=1e-6):
    def at(distance):
        moved = getattr(scenario.parameters, name) + distance * direction
        plain = PlainModel(scenario.with_parameters(**{name: moved})).history(catch_t)
        return score(plain.series("K"), plain.series("P"), np.log)

    return (at(step) - at(-step)) / (2 * step)


@pytest.mark.parametrize(
    "scenario",
    [QUICK, pytest.param(random_scenario(THREE_SEASONS, 1), marks=pytest.mark.slow)],
    ids=["one season", "three seasons"],
)
def test_both_modes_match_finite_differences_where_krill_are_short(scenario):
    given, catch_t = scenario.parameters, random_catch_t(scenario)
    assert PlainModel(scenario).history(catch_t).shortages >= 3
    gradient, rng = reverse(scenario.structure, given, catch_t), np.random.default_rng(0)
    still = jax.tree.map(np.zeros_like, given)
    for name, values in given._asdict().items():
        direction = values * rng.uniform(0.5, 1, values.shape)
        expected = plain_slope(scenario, catch_t, name, direction)
        assert (abs(expected) < 1e-7) == (name in FLAT), name
        along = forward(scenario.structure, given, catch_t, still._replace(**{name: direction}))
        back = (np.asarray(getattr(gradient, name)) * direction).sum()
        # Rounding in a difference of two scores near 40 is about 40 * 2e-16 / 1e-6.
        assert [along, back] == pytest.approx([expected] * 2, rel=1e-6, abs=2e-8), name


EDGES = {
    "an extinct stock": {"start_value": [0, 1, 1, 1]},
    "no demand": {"start_value": 0},
    "no intake": {"max_intake": [0, 1, 0, 1]},
    "no foraging": {"foraging": [[0], [1], [0], [1]]},
    "no movement": {"movement": 0, "krill_mortality": 0},
    "no krill": {"krill_density": 0, "boundary_krill": 0},
    "no krill available": {"available_fraction": 0},
    "no breeding": {"alpha": 0, "speak": 0, "rpeak": 0, "krill_alpha": 0, "krill_beta": 0},
    "exponents of zero": {"phi": 0, "jphi": 0, "mortality": 0, "survival_switch": 0},
    "krill eaten out": {"max_intake": 1e4, "krill_alpha": 0, "movement": 0, "krill_mortality": 0},
    "predators starved out": {"jphi": 300, "mortality": 2000},
}


@pytest.mark.parametrize("all_available", [False, True])
@pytest.mark.parametrize("edge", EDGES)
def test_gradients_stay_finite(edge, all_available):
    given = QUICK.parameters
    if all_available:
        given = given._replace(available_fraction=np.ones(3))
    given = given._replace(**{k: getattr(given, k) * times for k, times in EDGES[edge].items()})
    catch_t = random_catch_t(QUICK) * (edge != "no demand")
    gradient = reverse(QUICK.structure, given, catch_t)
    assert [k for k in Parameters._fields if not np.isfinite(getattr(gradient, k)).all()] == []
    assert np.isfinite(forward(QUICK.structure, given, catch_t, given))


def test_the_closed_form_without_movement_has_the_same_gradient():
    given, catch_t = QUICK.parameters, random_catch_t(QUICK)
    given = given._replace(movement=0 * given.movement, krill_mortality=0 * given.krill_mortality)
    general = reverse(QUICK.structure, given, catch_t)
    closed = reverse(replace(QUICK.structure, krill_move_or_die=False), given, catch_t)
    for name in set(Parameters._fields) - {"movement", "krill_mortality"}:
        found, expected = (getattr(each, name) * getattr(given, name) for each in (closed, general))
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-12, err_msg=name)
