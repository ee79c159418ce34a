"""The sampler against closed forms and quadrature, on models of two unknowns."""

from types import SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from inference.small_problem import small_targets
from support import small_scenario

import kpfm_jax as model
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.inference.bayes import negative_log_density
from kpfm_jax.inference.optimise.posterior_objective import PosteriorObjective
from kpfm_jax.inference.priors import with_priors
from kpfm_jax.inference.problem import make_problem
from kpfm_jax.inference.sample.curves import curves_through
from kpfm_jax.inference.sample.drawing import draw_coordinates
from kpfm_jax.inference.sample.gaussian import Gaussian
from kpfm_jax.inference.sample.ridges import survey_ridges
from kpfm_jax.inference.sample.shared_path import SharedPath
from kpfm_jax.inference.sample.transport import initial_transport
from kpfm_jax.inference.settings import SampleSettings
from kpfm_jax.inference.targets.loading import Targets
from kpfm_jax.models.kpfm.predictor import MU
from kpfm_jax.models.places import PlainLayout, Stock
from kpfm_jax.models.protocol import Prediction, Starts
from kpfm_jax.models.unknowns import Role, Unknown

UNKNOWNS = (
    Unknown("speak", "seals", 1, role=Role.SCALE),
    Unknown("rpeak", "seals", 1, role=Role.FOLLOWER),
)
DESIGN = np.array([[1.0, 1.0], [1.0, 1.2], [0.9, 1.0]])
OBSERVED = np.array([0.5, 0.7, 0.4])


class Toy(NamedTuple):
    design: np.ndarray
    curved: np.ndarray

    def predict(self, values):
        logs = self.design @ jnp.log(values) + self.curved * jnp.log(values[0]) ** 2
        return Prediction(logs[:, None], jnp.zeros(1), None, jnp.zeros(1))


def toy_problem(toy):
    blanks = dict.fromkeys(["cv", "low", "high"], np.nan)
    rows = pd.DataFrame({"year": [0, 1, 2], "value": np.exp(OBSERVED), **blanks}).assign(
        source="t", group="seals", area=1, stock=0, kind="abundance", series=""
    )
    rows["stocks"] = [(0,)] * len(rows)
    starts = Starts(np.zeros(2), np.full(2, 10.0), lambda rng, count: rng.normal(size=(count, 2)))
    layout = PlainLayout("toy", (), (Stock("seals", 1, 1),), ("year",), 1, 0)
    fitted_only = SimpleNamespace(
        name="toy", layout=layout, predictor=lambda _: toy, starts=lambda *_: starts
    )
    return make_problem(fitted_only, UNKNOWNS, Targets(rows, pd.DataFrame()))


def draws_of(toy, draws=1000):
    problem, settings = toy_problem(toy), SampleSettings(chains=2, draws=draws)
    return draw_coordinates(PosteriorObjective(*with_priors(problem, settings, True)), settings, 0)


@pytest.fixture(scope="module")
def drawn():
    return draws_of(Toy(DESIGN, np.zeros(3)))


def exact():
    covariance = np.linalg.inv(np.eye(2) + DESIGN.T @ DESIGN / 0.08**2)
    return covariance @ DESIGN.T @ OBSERVED / 0.08**2, covariance


def test_the_laplace_approximation_is_exact_for_a_gaussian(drawn):
    mean, covariance = exact()
    np.testing.assert_allclose(drawn[0].mode, mean, atol=1e-3)
    np.testing.assert_allclose(drawn[0].covariance, covariance, rtol=1e-6)


def test_nuts_draws_have_the_exact_mean_and_covariance(drawn):
    mean, covariance = exact()
    white = (drawn[1]["coordinates"].reshape(-1, 2) - mean) @ np.linalg.cholesky(
        np.linalg.inv(covariance)
    )
    # Four standard errors, for 800 effective draws of the 2000.
    np.testing.assert_allclose(white.mean(axis=0), 0, atol=4 / 800**0.5)
    np.testing.assert_allclose(np.cov(white.T), np.eye(2), atol=4 * (2 / 800) ** 0.5)


def test_a_draw_s_lp_is_the_density_at_its_coordinates(drawn):
    logs = drawn[1]["coordinates"]
    misfit = ((logs @ DESIGN.T - OBSERVED) ** 2).sum(axis=-1) / 0.08**2
    but_for_a_constant = drawn[1]["lp"] + (misfit + (logs**2).sum(axis=-1)) / 2
    assert np.ptp(but_for_a_constant) < 1e-9


@pytest.mark.slow
def test_two_modes_with_a_deep_valley_between_get_their_exact_shares():
    toy = Toy(np.array([[0.05, 0.0], [-0.97, 1.0], [-1.0, 1.0]]), np.array([0.4, 0.0, 0.0]))
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 4, 801)] * 2), axis=-1)
    errors = grid @ toy.design.T + toy.curved * grid[..., :1] ** 2 - OBSERVED
    density = np.exp(-(errors**2).sum(-1) / 0.08**2 / 2 - (grid**2).sum(-1) / 2)
    share = density[grid[..., 0] < 0].sum() / density.sum()
    assert 0.02 < share < 0.5
    assert density[:, 400].max() < 1e-6 * density.max()
    # One draw in six is effective for the mode, so 800 need about 5,000.
    left = draws_of(toy, 2500)[1]["coordinates"][..., 0] < 0
    assert left.any(axis=1).all()
    assert left.mean() == pytest.approx(share, abs=4 * (share * (1 - share) / 800) ** 0.5)


def test_the_transports_jacobian_is_exact_for_any_weights():
    generator = np.random.default_rng(0)
    unknowns = (MU, *UNKNOWNS, Unknown("jphi", "seals", 1, role=Role.EXPONENT))
    root = generator.normal(size=(4, 4))
    gaussian = Gaussian(np.zeros(4), root @ root.T, True)
    ridges = survey_ridges(lambda x: x @ x / 2 + (x[2] - x[1] ** 2 / 4) ** 2, unknowns, gaussian)
    along = np.linspace(-4, 4, 9)
    stations = np.column_stack([along, generator.normal(size=(9, 4)), -abs(along)])
    plain = initial_transport(unknowns, gaussian, ridges, SharedPath(0, curves_through(stations)))
    constant = np.linalg.slogdet(plain.root)[1]
    assert len(ridges.scale) == 1

    @jax.jit
    def both(transport, point):
        slopes, stated = jax.jacfwd(transport.forward, has_aux=True)(point)
        return jnp.linalg.slogdet(slopes)[1], stated

    for _ in range(20):
        weights = jax.tree.map(lambda w: generator.normal(0, 0.3, w.shape), plain.weights)
        found, stated = both(plain._replace(weights=weights), generator.normal(0, 2, 4))
        np.testing.assert_allclose(found, stated + constant, atol=1e-8)


@pytest.mark.slow
def test_the_laplace_likelihood_with_flat_priors_has_the_b2_fit_as_its_mode():
    targets = small_targets()
    targets["value"] *= np.exp(np.random.default_rng(0).normal(0, 0.1, len(targets)))
    shared = {"free": ["rpeak.seals.4", "rpeak.penguins.1", "rpeak.penguins.2"], "starts": 1}
    by_b2 = model.condition(small_scenario(), targets, **shared)
    flat = {"likelihood": "laplace", "priors": {"rpeak": {"kind": "flat"}}}
    by_mode = model.condition(small_scenario(), targets, objective="posterior", **flat, **shared)
    np.testing.assert_allclose(
        by_mode.estimates["estimate"], by_b2.estimates["estimate"], rtol=1e-3
    )


def test_several_threads_can_trace_the_model_at_once():
    problem = toy_problem(Toy(DESIGN, np.zeros(3)))
    problem, assumptions = with_priors(problem, SampleSettings(), True)
    points = np.random.default_rng(0).normal(size=(40, 2))
    found = in_threads(
        lambda point: float(negative_log_density(point, problem.core, assumptions)), points, 4
    )
    errors = points @ DESIGN.T - OBSERVED
    expected = (points**2).sum(axis=1) / 2 + (errors**2).sum(axis=1) / 0.08**2 / 2
    np.testing.assert_allclose(np.diff(list(found)), np.diff(expected), rtol=1e-9)
