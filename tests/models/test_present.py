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
from kpfm_jax.files.driver_settings import PROCESSES
from kpfm_jax.inference.state_space.density import normal_of, prior_weights
from kpfm_jax.models.drivers import Driver
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.present.assumptions import PriorSds, ProcessSds
from kpfm_jax.models.present.last_state import last_state
from kpfm_jax.models.present.model import Present
from kpfm_jax.models.present.process_noise import YearlyNormals, shared_growth
from kpfm_jax.models.present.species import split_by_species
from kpfm_jax.models.present.state_space import (
    JPHI_MEAN,
    SHARED_PHI,
    Draw,
    Form,
    StateSpace,
    mu_at,
    state_space,
)

run_history = jax.jit(History.run)
run_draw = jax.jit(StateSpace.run)


def random_draw(space, sd):
    generator = np.random.default_rng(0)
    normals = jax.tree.map(lambda zeros: generator.normal(0, sd, zeros.shape), space.zeros())
    return Draw(np.array([0.6, -0.2]), normals)


def test_a_split_into_species_leaves_every_total_unchanged():
    whole = kpfm.load_scenario("ns")
    shares = {7: {"adelie": 0.3, "chinstrap": 0.699, "gentoo": 0.001}, 9: {"gentoo": 1.0}}
    split = split_by_species(whole, shares)
    assert split.stock_names[7:10] == tuple(("penguins", 2, name) for name in shares[7])
    one, parts = (run_history(History(s.structure), s.parameters).record for s in (whole, split))
    membership = np.array([[home == part for part in split.homes] for home in whole.homes])
    assert_allclose(parts.predators @ membership.T, one.predators, rtol=1e-9)
    assert_allclose(parts.predators[..., 7], 0.3 * one.predators[..., 7], rtol=1e-9)
    assert_allclose(parts.krill, one.krill, rtol=1e-9)


@pytest.mark.parametrize("name", ["ms", "ns"])
def test_with_no_species_chance_or_catches_the_history_is_the_r_models(name):
    theirs = pd.read_csv(shared(f"reference/expected/{name}.history.csv"))
    scenario = kpfm.load_scenario(name)
    no_doubt, no_noise = PriorSds(*[0.0] * len(PriorSds._fields)), ProcessSds(0, 0, 0, 10.0, 0)
    space = state_space(scenario, None, [2, 7], no_doubt, no_noise, held=(SHARED_PHI, JPHI_MEAN))
    record = run_draw(space, random_draw(space, 1.0)).record
    columns = [f"{group}.{area}" for group, area in scenario.homes]
    assert_allclose(np.concatenate(record.predators), theirs[columns], rtol=1e-6)
    krill = theirs[[f"krill.{area}" for area in range(1, 16)]]
    assert_allclose(np.concatenate(record.krill)[:, :15], krill, rtol=1e-6)


@pytest.mark.slow
def test_growth_that_lasts_is_not_undone_by_density_dependence():
    scenario = kpfm.load_scenario("ms").until(2100)
    growth = np.ones((2 * scenario.n_years, len(scenario.stocks)))
    growth[100, 3] = 0.5  # seals that are too few to change the krill

    def last_adults(lasts, growth):
        history = History(replace(scenario.structure, growth_lasts=lasts))
        run = run_history(history, scenario.parameters, kpfm.Forcing(unexplained_growth=growth))
        return run.record.predators[-1, 0, 3]

    unchanged = last_adults(True, np.ones_like(growth))
    assert last_adults(True, growth) / unchanged == pytest.approx(0.5, rel=1e-3)
    assert last_adults(False, growth) / unchanged == pytest.approx(1, rel=1e-3)


def test_shared_growth_is_a_stationary_autoregression():
    sizes, basis = ProcessSds(shared_growth_sd=0.2, shared_growth_years=5.0), np.eye(13)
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


@pytest.mark.slow
def test_a_projection_from_the_last_state_carries_the_history_on_with_its_drivers():
    scenario, years = random_scenario(THREE_SEASONS, seed=1), 6
    scenario = replace(scenario, recorded_catch_t=random_catch_t(scenario))
    for number, process in enumerate(PROCESSES):
        ramp = scenario.first_year + number, scenario.last_year + 3
        scenario = scenario.with_driver(Driver(process, process, ramp=ramp), -0.3)
    form = Form(growth_lasts=True, estimates_depletion=True)
    space = state_space(scenario, None, [0, 2], PriorSds(), ProcessSds(), form=form)
    draw = random_draw(space, 0.3)._replace(values=np.array([0.6, -0.2, 3.0]))
    last = jax.jit(last_state)(space, draw, run_draw(space, draw))
    model = Present(
        scenario,
        last_states={name: np.asarray(values)[None] for name, values in last.items()},
        sharing=space.sharing,
        process_sds=space.process_sds,
    )
    ours = kpfm.project(model, deterministic=True, fishing_years=years, recovery_years=0).trajectory

    longer = space.carried_on(scenario, years)
    catch_t = np.vstack([scenario.recorded_catch_t, np.zeros((3 * years, scenario.n_ssmus))])
    longer = replace(longer, history=replace(longer.history, catch_t=catch_t))
    # At half its sd, a lognormal multiplier of mean 1 is exactly 1.
    fills = (0.7 / 2, 0.85 / 2, 0.0, 0.0)
    yearly = [
        np.vstack([past, fill + whole[len(past) :]])
        for past, whole, fill in zip(draw.normals.yearly, longer.zeros().yearly, fills, strict=True)
    ]
    draw = draw._replace(normals=draw.normals._replace(yearly=YearlyNormals(*yearly)))
    run = run_draw(longer, draw).yearly
    theirs = np.concatenate([run.krill, run.abundance], axis=-1)
    assert_allclose(ours["abundance"], theirs[-years:].ravel(), rtol=1e-9)
