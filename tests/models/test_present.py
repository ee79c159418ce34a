"""The state-space model against KPFM itself, closed forms and the R model."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from models.invented import THREE_SEASONS, random_catch_t, random_scenario
from numpy.testing import assert_allclose
from support import shared

import kpfm_jax as kpfm
from kpfm_jax.models.kpfm.history import run_history
from kpfm_jax.models.present.building import carried_on, state_space
from kpfm_jax.models.present.chance import ChanceSizes, shared_growth
from kpfm_jax.models.present.last_state import last_state
from kpfm_jax.models.present.model import Present
from kpfm_jax.models.present.species import split_by_species
from kpfm_jax.models.present.state_space import PriorSizes, mu_at, normal_of, prior_weights

history_of = jax.jit(run_history, static_argnums=0)
run_draw = jax.jit(lambda space, point: space.history(space.unpacked(point)))


def test_a_split_into_species_leaves_every_total_unchanged():
    whole = kpfm.load_scenario("ns")
    shares = {7: {"adelie": 0.3, "chinstrap": 0.699, "gentoo": 0.001}, 9: {"gentoo": 1.0}}
    split = split_by_species(whole, shares)
    assert split.stock_names[7:10] == tuple(("penguins", 2, name) for name in shares[7])
    one, parts = (history_of(s.structure, s.parameters)[1] for s in (whole, split))
    membership = np.array([[home == part for part in split.homes] for home in whole.homes])
    assert_allclose(parts.predators @ membership.T, one.predators, rtol=1e-9)
    assert_allclose(parts.predators[..., 7], 0.3 * one.predators[..., 7], rtol=1e-9)
    assert_allclose(parts.krill, one.krill, rtol=1e-9)


@pytest.mark.parametrize("name", ["ms", "ns"])
def test_with_no_species_chance_or_catches_the_history_is_the_r_models(name):
    theirs = pd.read_csv(shared(f"reference/expected/{name}.history.csv"))
    scenario = kpfm.load_scenario(name)
    no_doubt = PriorSizes(*[0.0] * len(PriorSizes._fields))
    space = state_space(scenario, None, [2, 7], no_doubt, ChanceSizes(0.0, 0.0, 0.0, 10.0, 0.0))
    record = run_draw(space, np.random.default_rng(0).standard_normal(space.size)).record
    columns = [f"{group}.{area}" for group, area in scenario.homes]
    assert_allclose(np.concatenate(record.predators), theirs[columns], rtol=1e-6)
    krill = theirs[[f"krill.{area}" for area in range(1, 16)]]
    assert_allclose(np.concatenate(record.krill)[:, :15], krill, rtol=1e-6)


def test_shared_growth_is_a_stationary_autoregression():
    sizes, basis = ChanceSizes(shared_growth_sd=0.2, shared_growth_years=5.0), np.eye(13)
    slopes = np.asarray(shared_growth(sizes, basis[1:], 0.2 * basis[0]))
    lag = np.abs(np.arange(12)[:, None] - np.arange(12))
    assert_allclose(slopes @ slopes.T, 0.2**2 * np.exp(-lag / 5), rtol=1e-12)


def test_the_weights_turn_the_samplers_prior_of_mu_into_the_two_reported():
    mu = np.asarray(mu_at((np.arange(100_000) + 0.5) / 100_000))
    weights = prior_weights(mu)
    assert np.average(mu < 0.3, weights=weights["uniform"]) == pytest.approx(0.3, abs=1e-3)
    below = np.average(mu < 0.03, weights=weights["log-uniform"])
    assert below == pytest.approx(np.log(10) / np.log(1 / 0.003), abs=1e-3)
    assert mu_at(jax.scipy.special.ndtr(normal_of(0.2))) == pytest.approx(0.2)


def test_a_projection_from_the_last_state_carries_the_history_on():
    scenario = random_scenario(THREE_SEASONS, seed=1)
    space = state_space(scenario, None, [0, 2], PriorSizes(), ChanceSizes())
    space = replace(space, recorded_catch_t=random_catch_t(scenario))
    point = 0.3 * np.random.default_rng(0).standard_normal(space.size)
    normals, years = space.unpacked(point), 6
    last = jax.jit(last_state, static_argnums=0)(space.structure, run_draw(space, point))
    model = Present(
        scenario,
        last_states={name: np.asarray(values)[None] for name, values in last.items()},
        sharing=space.roles.sharing,
        sizes=space.sizes,
    )
    ours = kpfm.project(model, deterministic=True, fishing_years=years, recovery_years=0).trajectory

    longer = carried_on(space, years)
    catch_t = np.vstack([space.recorded_catch_t, np.zeros((3 * years, scenario.n_ssmus))])
    # At half its sd, a lognormal multiplier of mean 1 is exactly 1.
    fills = (0.7 / 2, 0.85 / 2, 0.0, 0.0)
    yearly = [
        np.vstack([past, fill + whole[len(past) :]])
        for past, whole, fill in zip(normals.yearly, longer.zeros().yearly, fills, strict=True)
    ]
    point = np.concatenate([np.ravel(one) for one in (*normals[:-1], *yearly)])
    record = run_draw(replace(longer, recorded_catch_t=catch_t), point).record
    theirs = np.concatenate([record.krill[..., : scenario.n_ssmus], record.predators], axis=-1)
    assert_allclose(ours["abundance"], theirs[-years:].ravel(), rtol=1e-9)
