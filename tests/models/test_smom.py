"""The step, the start and the noise, on an invented ecosystem with three predators."""

from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import optimize, stats

from kpfm_jax.analyses.smom.options import Rule, target_catch
from kpfm_jax.analyses.smom.statistics import catch_variability
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.models.smom.dynamics import SmomConstants, SmomDynamics
from kpfm_jax.models.smom.initialisation import (
    initialise,
    krill_depletion,
    predator_depletion,
    trend_at,
)
from kpfm_jax.models.smom.predictor import run_years
from kpfm_jax.models.smom.step import Form, Luck, SmomParameters, SmomState
from kpfm_jax.trials.jobs import noise_levels
from kpfm_jax.trials.settings import NoiseSettings

AGES, SSMUS, YEARS = (1, 3, 6), 4, 12


def invented(seed):
    """Parameters, a catch and luck. SSMU 4 has no predators, and SSMU 1 lacks the first."""
    uniform = np.random.default_rng(seed).uniform
    predators = uniform(1e4, 2e5, (3, SSMUS))
    predators[:, 3] = predators[0, 0] = 0
    given = SmomParameters(
        krill=uniform(1e9, 3e9, SSMUS),
        predators=predators,
        growth_rate=uniform(0.4, 0.6, SSMUS),
        krill_trend=uniform(-0.05, 0.05, SSMUS),
        past_fishing=uniform(0, 0.05, SSMUS),
        gamma=uniform(1, 2, SSMUS),
        alpha=np.float64(uniform(1.1, 1.4)),
        movement=np.float64(0.2),
        max_intake=uniform(200, 600, (3, SSMUS)),
        trend=uniform(-0.02, 0.02, (3, SSMUS)),
        males_multiplier=uniform(1, 2, (3, 1)),
        max_offspring=uniform(0.9, 1.5, (3, 1)),
        survival=uniform(0.9, 0.95, (3, 1)),
        juvenile_survival=uniform(0.6, 0.8, (3, 1)),
        female_share=uniform(0.4, 0.6, (3, 1)),
    )
    luck = Luck(*uniform(0.6, 1.4, (2, YEARS, SSMUS)))
    return given, given.krill * uniform(0.02, 0.5, SSMUS), luck


@partial(jax.jit, static_argnums=0)
def simulate(form, given, catch, luck):
    run = run_years(form, given, jax.numpy.tile(catch, (YEARS, 1)), luck)
    return run._replace(
        krill=jax.numpy.concatenate([run.krill, run.end.state.krill[None]]),
        predators=jax.numpy.concatenate([run.predators, run.end.state.adults[:1]]),
    )


def plainly(p, catch, luck, n):
    """The paper's equations in loops, with Eq. 9 solved numerically. Shares no code with ours."""
    half = 0.5 * (p.alpha - 1) / (p.alpha - 0.5)
    krill, adults, capacity, limit = {0: p.krill}, {}, np.zeros(SSMUS), np.zeros((3, SSMUS))

    def eaten(a, b, k, animals):
        wanted = sum(p.males_multiplier[j, 0] * p.max_intake[j, a] * animals[j] for j in range(3))
        return p.gamma[a] * wanted * b**n / ((half * k) ** n + b**n)

    def recruits(j, x):
        fledged = p.female_share[j, 0] * p.max_offspring[j, 0] * p.alpha * x / (p.alpha - 1 + x)
        return fledged * p.juvenile_survival[j, 0] * p.survival[j, 0] ** (AGES[j] - 1)

    for a, b in enumerate(p.krill):

        def excess(x, a=a, b=b):
            losses = eaten(a, b, b / x, p.predators[:, a]) / b + p.past_fishing[a]
            return p.growth_rate[a] * (1 - x) - losses - p.krill_trend[a]

        x = optimize.brentq(excess, 0.01, 5, xtol=1e-15)
        capacity[a] = b / x
        for j, age in enumerate(AGES):
            g = 1 + p.trend[j, a]
            room = 1 - (g**age - g ** (age - 1) * p.survival[j, 0]) / recruits(j, x)
            limit[j, a] = p.predators[j, a] / max(room, 0.01)
    adults = {-k: p.predators / (1 + p.trend) ** k for k in range(max(AGES))}
    caught = np.zeros((YEARS, SSMUS))
    for y in range(YEARS):
        krill[y + 1], adults[y + 1] = np.zeros(SSMUS), np.zeros((3, SSMUS))
        for a, b in enumerate(krill[y]):
            arriving = p.movement * krill[y].sum() * luck.arrivals[y, a] / luck.arrivals[y].sum()
            left = b + p.growth_rate[a] * b * (1 - b / capacity[a]) - p.movement * b + arriving
            left -= eaten(a, b, capacity[a], adults[y][:, a])
            caught[y, a] = min(catch[a], max(left - 1e-6 * p.krill[a], 0))
            krill[y + 1][a] = max(left - caught[y, a], 1e-6 * p.krill[a])
            for j in np.flatnonzero(p.predators[:, a]):
                born = adults[y - AGES[j] + 1][j, a] * recruits(j, b / capacity[a])
                born *= luck.breeding[y, a] * max(0, 1 - adults[y][j, a] / limit[j, a])
                adults[y + 1][j, a] = p.survival[j, 0] * adults[y][j, a] + born
    return [krill[y] for y in range(YEARS + 1)], [adults[y] for y in range(YEARS + 1)], caught


@pytest.mark.parametrize("exponent", [1.0, 2.0])
def test_the_scan_follows_the_equations(exponent):
    capped = False
    for seed in range(8):
        given, catch, luck = invented(seed)
        ours = simulate(Form(AGES, exponent), given, catch, luck)
        expected = plainly(given, catch, luck, exponent)
        for found, truth in zip((ours.krill, ours.predators, ours.caught), expected, strict=True):
            np.testing.assert_allclose(found, truth, rtol=1e-8)
        capped |= bool((ours.caught < catch).any())
    assert capped


@pytest.mark.parametrize("exponent", [1.0, pytest.param(2.0, marks=pytest.mark.slow)])
def test_gradients_match_finite_differences_with_predators_absent(exponent):
    given, catch, luck = invented(0)
    flat, rebuild = ravel_pytree(given)

    def score(logs):
        path = simulate(Form(AGES, exponent), rebuild(flat * jax.numpy.exp(logs)), catch / 9, luck)
        return path.predators[-1].sum() / 1e5 + path.krill[-1].sum() / 1e9

    both = jax.jit(jax.value_and_grad(score))
    gradient = both(np.zeros(len(flat)))[1]
    steps = 1e-6 * np.eye(len(flat))
    differences = [(both(step)[0] - both(-step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-7)


def test_every_depletion_has_a_trend_that_gives_it():
    form, given = Form(AGES), invented(1)[0]
    wanted = np.linspace(0.011, 0.999, 12).reshape(3, SSMUS)

    @jax.jit
    def there_and_back(depletion):
        changed = given._replace(trend=trend_at(form, given, depletion))
        return predator_depletion(form, changed, krill_depletion(form, changed))

    found, slope = jax.jvp(there_and_back, (wanted,), (np.ones_like(wanted),))
    np.testing.assert_allclose(found, wanted, rtol=1e-12)
    np.testing.assert_allclose(slope, 1, rtol=1e-10)


@pytest.mark.parametrize("exponent", [1.0, 2.0])
def test_krill_that_cannot_have_their_trend_start_on_the_floor(exponent):
    given = invented(2)[0]._replace(past_fishing=np.array([0.0, 0.9, 0.0, 0.9]))
    start = jax.jit(initialise, static_argnums=0)(Form(AGES, exponent), given)
    assert list(start.krill_floored) == [False, True, False, True]
    np.testing.assert_allclose(start.capacity.krill[1::2], 100 * given.krill[1::2])


def test_feedback_moves_what_it_withholds_and_proportion_follows_krill():
    start = np.array([[100.0, 100, 300, 100], [10, 10, 0, 0]])
    now = np.array([[70.0, 95, 30, 50], [9, 4, 0, 0]])
    rule = Rule(np.full(4, 8.0), 0.0, 1.0, 0.5, 0.9, np.array([0.0, 0, 1, 1]))

    def aim(rule, year):
        seen = SimpleNamespace(year=year, krill_t=now[0], predators={"seals": now[1]})
        return list(target_catch(rule, seen, start)[0])

    assert aim(rule, 0) == [8] * 4
    assert aim(rule, 1) == pytest.approx([4, 0, 17, 11])
    assert aim(rule._replace(proportional=1.0, feedback=0.0), 1) == pytest.approx(
        [5.6, 7.6, 0.8, 4]
    )


def test_aav_of_a_catch_that_stops_and_resumes():
    caught = np.array([[10.0], [15], [0], [0], [5]])
    assert catch_variability(caught, np.ones((1, 1))) == pytest.approx((0.5 + 1 + 0 + 1) / 4)


def test_noise_has_the_stated_distributions_and_is_independent():
    draws = TrialDraws(noise_levels(0, NoiseSettings()), np.arange(2000))
    start = SimpleNamespace(
        state=SmomState(np.ones(2), None), constants=SmomConstants(None, None, 0.2)
    )
    _, luck = SmomDynamics(Form(AGES), ()).begin(start, draws, 4, None)
    breeding = stats.norm.cdf(np.log(luck.breeding), -0.02, 0.2)
    uniforms = np.vstack([breeding, luck.arrivals]).reshape(-1, 2000)
    assert min(stats.kstest(row, "uniform").pvalue for row in uniforms) > 1e-3 / len(uniforms)
    assert abs(np.corrcoef(uniforms) - np.eye(len(uniforms))).max() < 4.5 / np.sqrt(2000)
