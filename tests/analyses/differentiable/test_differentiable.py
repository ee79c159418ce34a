"""The public pure functions, against the analyses, finite differences and jaxopt."""

import warnings
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from management.runs import steps_of, two_draws
from models.invented import ONE_SEASON, random_catch_t, random_scenario
from numpy.testing import assert_allclose
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax.models.kpfm.catch_equation import removal

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
    import jaxopt

MOVING = random_scenario(ONE_SEASON, 1)
MOVING = replace(MOVING, recorded_catch_t=random_catch_t(MOVING))
STILL = MOVING.with_parameters(
    movement=0 * MOVING.parameters.movement, krill_mortality=0 * MOVING.parameters.krill_mortality
)


def key():
    """Made late, since JAX must not run before the package has set it up."""
    return jax.random.key(3)


def moved(given, x):
    """Three ways to move the parameters. The first two reach the outputs through Eq. A.14."""
    into_ssmus = 1 - np.eye(*given.movement.shape[1:])
    return given._replace(
        movement=given.movement + 0.1 * x[0] * into_ssmus,
        max_intake=given.max_intake * jnp.exp(x[1]),
        rpeak=given.rpeak * jnp.exp(x[2]),
    )


def assert_derivatives_match_differences(function, step=1e-5, hessian=True):
    """Central differences of the value give the slopes, and those of the slopes the Hessian."""
    function, slopes = jax.jit(function), jax.jit(jax.grad(function))
    at, steps = np.zeros(3), step * np.eye(3)

    def differences(of):
        return np.array([of(at + h) - of(at - h) for h in steps]) / (2 * step)

    expected = differences(function)
    assert (abs(expected) > 1e-9).all()
    assert_allclose(slopes(at), expected, rtol=1e-5)
    assert_allclose(jax.jit(jax.jacfwd(function))(at), expected, rtol=1e-5)
    if hessian:
        expected = differences(slopes)
        found = jax.jit(jax.hessian(function))(at)
        assert_allclose(found, expected, rtol=1e-4, atol=1e-6 * abs(expected).max())


def score(run):
    return jnp.log(10 + run.abundance).mean() + jnp.log(1e3 + run.krill_t).mean()


def of_history(model):
    return lambda x: score(model.history(moved(model.parameters, x)))


def of_projection(model):
    return lambda x: score(model.project(moved(model.parameters, x), 6e5, key(), years=4))


def of_risk(model):
    return lambda x: model.smoothed_risk(
        moved(model.parameters, x), 3e6, key(), years=6, trials=8, softness=0.2
    ).mean()


def of_b2(model):
    return lambda x: model.b2(moved(model.parameters, x))


def test_a_historys_derivatives_match_differences_with_and_without_movement():
    model = kpfm.differentiable(MOVING)
    # The scenario with no movement has the same structure, and so shares the compilation.
    function = jax.jit(lambda x, given: score(model.history(moved(given, x))))
    slopes, hessian = jax.jit(jax.grad(function)), jax.jit(jax.jacfwd(jax.grad(function)))
    for given in (model.parameters, kpfm.differentiable(STILL).parameters):
        for derivative, of in ((slopes, function), (hessian, slopes)):
            expected = [(of(h, given) - of(-h, given)) / 2e-5 for h in 1e-5 * np.eye(3)]
            assert_allclose(derivative(np.zeros(3), given), expected, rtol=1e-4, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("output", [of_history, of_projection, of_risk])
@pytest.mark.parametrize("name", ["ms", "ns", "present"])
def test_every_function_has_the_derivatives_that_differences_give(name, output):
    model = kpfm.differentiable(name, draw=7 if name == "present" else None)
    assert_derivatives_match_differences(output(model), step=1e-7 if name == "ns" else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ms", "ns"])
def test_eq_b2_is_that_of_a_fit_and_has_the_derivatives_that_differences_give(name):
    fit = kpfm.condition(name, starts=1)
    model, (summary,) = kpfm.differentiable(fit.scenarios[0]), fit.fit_summary.itertuples()
    assert model.b2(model.parameters) == pytest.approx(summary.b2, rel=1e-6)
    assert model.penalty(model.parameters) == pytest.approx(summary.penalty, rel=1e-6)
    assert_derivatives_match_differences(of_b2(kpfm.differentiable(name)), step=1e-7)


@pytest.fixture(scope="module")
def small():
    return kpfm.differentiable(small_scenario())


def test_the_history_is_that_of_simulate_and_eq_b2_sums_its_relative_errors(small):
    run, expected = (
        jax.jit(small.history)(small.parameters),
        steps_of(kpfm.simulate(small_scenario())),
    )
    assert_allclose(run.abundance, np.concatenate(expected.predators), rtol=1e-10)
    assert_allclose(run.krill_t, np.concatenate(expected.krill) * 0.5 / 1e6, rtol=1e-10)
    assert len(small.stocks) == run.abundance.shape[1]
    assert len(small.years) == len(run.abundance)

    group, area = small.stocks[4].split(".")
    adults = run.abundance[small.years == 2010][0, 4]
    targets = pd.DataFrame(
        {"year": 2010, "value": [2 * adults, adults / 1.25], "kind": "abundance"}
    )
    found = jax.jit(lambda given: small.b2(given, targets.assign(group=group, area=area)))
    assert found(small.parameters) == pytest.approx(0.5 + 0.25)


@pytest.mark.slow
def test_a_projection_with_no_key_is_the_deterministic_one_and_forcing_is_a_driver(small):
    lighter = {"name": "l", "acts_on": "krill_weight", "change": -0.2, "years": 2025}
    expected = steps_of(
        kpfm.project(
            small_scenario(),
            "catch",
            tonnes=2e5,
            drivers=lighter,
            deterministic=True,
            fishing_years=3,
            recovery_years=0,
        )
    )
    forcing = kpfm.Forcing(krill_weight=0.8)
    run = jax.jit(lambda given: small.project(given, 2e5, None, forcing, years=3))(small.parameters)
    assert_allclose(run.abundance, np.concatenate(expected.predators), rtol=1e-9)
    assert_allclose(run.caught_t, np.concatenate(expected.caught), rtol=1e-9)
    assert run.caught_t.sum() == pytest.approx(3 * 2e5)


@pytest.mark.slow
def test_trials_map_over_keys_and_their_risk_is_that_of_assess_risk():
    model, trials = kpfm.differentiable("ns"), 512
    table = kpfm.assess_risk(
        "ns", options="catch", tonnes=500_000, trials=trials, noise={"allocation_cv": 0}
    ).risk
    expected = table.query("scenario == 'ns' and metric == 'health'")["risk"].to_numpy()
    assert ((expected > 0.1) & (expected < 0.9)).any()
    allowed = 4 * np.sqrt(2 * (expected * (1 - expected) + 0.005) / trials)

    exact = jax.jit(
        lambda drawn: model.smoothed_risk(model.parameters, 5e5, drawn, trials=trials, softness=0)
    )
    assert (abs(exact(key()) - expected) < allowed).all()

    @jax.jit
    @jax.vmap
    def is_depleted(drawn):
        fished, unfished = (model.project(model.parameters, t, drawn).abundance for t in (5e5, 0))
        return fished[-1] < 0.75 * unfished[-1]

    assert (
        abs(is_depleted(jax.random.split(key(), trials)).mean(axis=0) - expected) < allowed
    ).all()


@pytest.mark.slow
def test_a_draw_of_present_projects_from_its_own_last_state():
    posterior = kpfm.load_posterior("present")
    model = kpfm.differentiable(posterior, draw=251)
    stored = posterior.data["last_state"].isel(chain=1, draw=1)
    assert_allclose(model.parameters.jphi, stored["jphi"])
    run = jax.jit(lambda given: model.project(given, 0.0, None, years=1))(model.parameters)
    # Whales have no counts, and so no unexplained growth: adults survive, and a cohort joins them.
    surviving = stored["predators"][0] * np.exp(-model.parameters.mortality[0, 0])
    assert run.abundance[0, 0] - run.recruits[0, 0] == pytest.approx(float(surviving), rel=0.02)


def test_a_draw_of_a_posterior_has_that_draws_parameters():
    posterior, scenarios = two_draws()
    for draw, scenario in enumerate(scenarios):
        assert_allclose(
            kpfm.differentiable(posterior, draw).parameters.jphi, scenario.parameters.jphi
        )
    with pytest.raises(kpfm.InputError, match="from 0 to 1, not 2"):
        kpfm.differentiable(posterior, 2)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda m: m.history(m.parameters._asdict()), "model.parameters"),
        (lambda m: m.history(m.parameters._replace(jphi=1.0)), r"`jphi` has shape \(\)"),
        (lambda m: m.history(m.parameters, kpfm.Forcing(adult_survival=np.ones(7))), "60 steps"),
        (lambda m: m.history(m.parameters, {"krill_weight": 1}), "must be a kpfm.Forcing"),
        (lambda m: m.project(m.parameters, np.ones((3, 9)), key()), "2 steps for each year"),
        (lambda m: kpfm.differentiable("ns", draw=1), "no effect on a scenario"),
    ],
)
def test_a_mistake_is_named(small, call, message):
    with pytest.raises(kpfm.InputError, match=message):
        call(small)


def test_without_float64_it_says_how_to_turn_that_on(small):
    with jax.enable_x64(False), pytest.raises(kpfm.InputError, match="jax_enable_x64"):
        small.history(small.parameters)


def test_the_root_of_eq_a14_and_its_gradient_are_those_of_jaxopts_bisection():
    def gap(x, taken, other_losses):
        total = x + other_losses
        return x * -jnp.expm1(-total) / total - taken

    solver = jaxopt.Bisection(gap, 1e-9, 100.0, maxiter=100, tol=1e-15, check_bracket=False)

    def theirs(taken, other_losses):
        return solver.run(None, taken, other_losses).params

    def ours(taken, other_losses):
        return removal(taken, other_losses).rate

    generator = np.random.default_rng(0)
    cases = (
        generator.uniform(0.001, 0.9, 200),
        generator.exponential(1, 200) * (np.arange(200) > 20),
    )
    found, expected = (
        jax.jit(jax.vmap(jax.value_and_grad(root, (0, 1))))(*cases) for root in (ours, theirs)
    )
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-9), found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["LBFGS", "ScipyMinimize", "LevenbergMarquardt"])
def test_jaxopts_solvers_find_the_truth_through_the_public_functions(small, solver):
    factors, stocks = np.log([1.2, 0.9]), np.array([4, 5])

    def at(logs):
        by_stock = jnp.zeros(len(small.stocks)).at[stocks].set(logs)
        return small.parameters._replace(rpeak=small.parameters.rpeak * jnp.exp(by_stock))

    adults = jax.jit(small.history)(at(factors)).abundance[small.years == 2020][0, stocks]
    homes = [small.stocks[stock].split(".") for stock in stocks]
    targets = pd.DataFrame(homes, columns=["group", "area"])
    targets = targets.assign(year=2020, value=np.asarray(adults), kind="abundance")
    if solver == "LevenbergMarquardt":  # which needs forward mode, through the root
        first_step = np.flatnonzero(small.years == 2020)[0]
        found = jaxopt.LevenbergMarquardt(
            lambda logs: jnp.log(small.history(at(logs)).abundance[first_step, stocks] / adults),
            tol=1e-9,
        ).run(jnp.zeros(2))
    else:
        settings = {"method": "BFGS"} if solver == "ScipyMinimize" else {"maxiter": 200}
        loss = jax.jit(lambda logs: small.b2(at(logs), targets) ** 2)
        found = getattr(jaxopt, solver)(fun=loss, tol=1e-10, **settings).run(jnp.zeros(2))
    assert_allclose(found.params, factors, atol=1e-3)
