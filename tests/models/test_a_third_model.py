"""A toy model, added in this file alone, gets fits, posteriors, diagnostics, plans and advice.

Krill return each year to a fixed level, less last year's catch. Terns grow at their own rate,
times the share of those krill that they find. So every result has a closed form.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import kpfm_jax as kpfm
from kpfm_jax.core.noise import Stream
from kpfm_jax.models.dynamics import Outputs, ProjectionStart, Truth
from kpfm_jax.models.places import Area, PlainLayout, Stock
from kpfm_jax.models.protocol import Fishery, OperatingModel, Prediction
from kpfm_jax.models.unknowns import Unknown

KRILL_T, TERNS, YEARS, SD = np.array([1000.0, 3000.0]), np.array([50.0, 80.0]), 10, 0.1
TRUE_GROWTH = np.array([1.05, 0.98])


class ToyHistory(NamedTuple):
    years: np.ndarray
    positions: np.ndarray  # of each stock's growth among the unknowns, or -1

    def predict(self, values):
        growth = jnp.where(self.positions >= 0, values[self.positions], 1.0)
        logs = np.log(TERNS) + self.years[:, None] * jnp.log(growth)
        return Prediction(logs, logs[0], 0 * logs + np.log(KRILL_T), jnp.zeros(2))


@dataclass(frozen=True)
class ToyDynamics:
    def begin(self, start, trial_draws, steps, forcing):
        return start.state, trial_draws.multipliers(trial_draws.normal(Stream.NATURE, 0, steps), SD)

    def grams_each(self, constants, state, outside=None):
        return jnp.full_like(state, 1e6)

    def step(self, constants, terns, season, catch, luck):
        growth, krill_t = constants
        caught = jnp.minimum(catch, krill_t * luck)
        left = krill_t * luck - caught
        terns = terns * growth * left / krill_t
        return terns, Outputs(left, terns, caught, 0 * left, left, terns, left / krill_t)

    def softened(self, softness):
        return self


@dataclass(frozen=True, eq=False)
class Toy(OperatingModel):
    title = "Toy"
    dynamics = ToyDynamics()
    fishery = Fishery({"catch": np.array([1.0, 1.0])}, KRILL_T, np.ones((1, 2)))

    def possible_unknowns(self):
        return [Unknown("growth", "terns", area) for area in (1, 2)]

    def own_values(self, unknowns):
        return np.ones(len(unknowns))

    def predictor(self, unknowns):
        areas = [unknown.area for unknown in unknowns]
        positions = [areas.index(area) if area in areas else -1 for area in (1, 2)]
        return ToyHistory(np.arange(self.layout.n_years), np.array(positions))

    def projection_start(self, member, partition):
        growth = np.ones(2)
        growth[[unknown.area - 1 for unknown in self.estimated]] = self.draws[member]
        terns = TERNS * growth ** (self.layout.n_years - 1)
        truth = Truth(KRILL_T[None], terns, terns, np.ones((1, 2)))
        return ProjectionStart((growth, KRILL_T), terns, truth, self.fishery.timing, KRILL_T)


AREAS = (Area("North", subarea="48.1"), Area("South", subarea="48.2"))
TOY = Toy(
    PlainLayout("toy", AREAS, (Stock("terns", 1, 1), Stock("terns", 2, 1)), ("year",), 1, 2000)
)
COUNTS = pd.DataFrame(
    {"group": "terns", "area": area + 1, "year": 2000 + year, "kind": "abundance"}
    | {"value": TERNS[area] * TRUE_GROWTH[area] ** year}
    for area in range(2)
    for year in range(1, YEARS)
)
ONE_YEAR = {"fishing_years": 1, "recovery_years": 0}


def exactly(north, south):
    return kpfm.Plan(
        "fixed", "tonnes", table=pd.DataFrame({"area": [1, 2], "tonnes": [north, south]})
    )


@pytest.fixture(scope="module")
def fit():
    return kpfm.condition(TOY, COUNTS, starts=2)


def test_it_is_fitted(fit, tmp_path):
    assert_allclose(fit.estimates["estimate"], TRUE_GROWTH, rtol=1e-6)
    kpfm.save_results(fit, tmp_path)
    assert len(kpfm.open_results(tmp_path).table("fit")) == len(COUNTS)


def test_the_fit_is_projected_under_a_cap_and_a_closure(fit):
    plan = kpfm.Plan("p", option="catch", caps={"areas": 2, "tonnes": 300}, closures={"areas": 1})
    run = kpfm.project(fit.scenarios[0], plan, tonnes=500, deterministic=True, fishing_years=3)
    last = run.trajectory.query("group == 'terns' and year == 2012")["abundance"]
    assert_allclose(last, TERNS * TRUE_GROWTH**12 * [1, 0.9**3], rtol=1e-5)
    assert_allclose(run.catch.query("year == 2010")["caught_t"], [0, 300])


def test_its_risk_has_the_closed_form(fit):
    """Terns fall below 75% of the unfished ones if the catch is over a quarter of the krill."""
    found = kpfm.assess_risk(fit.scenarios, options=exactly(250, 600), trials=4000, **ONE_YEAR).risk
    health = found.query("scenario == 'toy' and metric == 'health'")
    expected = stats.norm.cdf(np.log(4 * np.array([250, 600]) / KRILL_T), -(SD**2) / 2, SD)
    assert (abs(health["risk"] - expected) < 4 * np.sqrt(expected * (1 - expected) / 4000)).all()


@pytest.mark.slow
def test_its_advice_has_the_closed_form(fit):
    advice = kpfm.advise(
        fit.scenarios,
        options=exactly(100, 100),
        max_health_risk=0.2,
        margin=0,
        max_scale=10,
        **ONE_YEAR,
    ).advice
    most = KRILL_T / 4 * np.exp(stats.norm.ppf(0.2, -(SD**2) / 2, SD))
    assert advice["catch_t"][0] == pytest.approx(2 * most[0], rel=0.02)
    # Optimised shares carry survey error, so they fall a little short of the most in both.
    assert 1.5 * advice["catch_t"][0] < advice["catch_t"][1] < most.sum()


def test_its_posterior_is_the_regressions_and_can_be_projected():
    drawn = kpfm.sample(TOY, COUNTS, method="laplace", chains=1, draws=400).posteriors["toy"]
    logs = np.log(drawn.draws()[1][0])
    sd = (1 + (np.arange(YEARS) ** 2).sum() / 0.08**2) ** -0.5
    assert_allclose(logs.mean(axis=0), np.log(TRUE_GROWTH), atol=4 * sd / 20)
    assert_allclose(logs.std(axis=0), sd, rtol=4 / 800**0.5)
    run = kpfm.project(TOY, posterior=drawn, deterministic=True, trials=400, **ONE_YEAR)
    terns = run.trajectory.query("group == 'terns'")
    assert_allclose(terns["abundance_high"], np.quantile(TERNS * np.exp(10 * logs), 0.95, axis=0))


def test_it_is_diagnosed():
    found = kpfm.diagnose(
        TOY, COUNTS, checks=["identifiability", "retrospective"], starts=2, peels=1
    )
    assert_allclose(found.identifiability["se"], 0.08 / np.linalg.norm(range(YEARS)), rtol=1e-4)
    assert_allclose(found.mohn_rho["rho"], 0, atol=1e-3)


def test_what_it_cannot_express_is_refused():
    with pytest.raises(kpfm.InputError, match="Toy cannot split an SSMU"):
        kpfm.project(TOY, kpfm.Plan("p", option="catch", closures={"share": 0.5}), tonnes=1)
