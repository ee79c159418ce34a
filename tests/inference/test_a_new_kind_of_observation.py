"""A toy kind of observation, added in this file alone: a survey of an SSMU's krill in tonnes."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, small_scenario

import kpfm_jax as kpfm
from kpfm_jax.core.arrays import POSITIVE


class ToySurveys(kpfm.Term):
    name = "toy_survey"
    kinds = ("toy-survey",)
    columns: ClassVar = {"share_seen": POSITIVE}
    is_of_krill = True

    def log_model(self, prediction):
        return prediction.log_krill_t[self.year, self.area] + jnp.log(self.details["share_seen"])


AREA, FACTOR = 3, 1.6
SETTINGS = {
    "terms": ToySurveys,
    "free": f"krill_alpha.krill.{AREA}",
    "priors": {"krill_alpha": {"kind": "flat"}},
}


@pytest.fixture(scope="module")
def truth():
    alpha = small_scenario().parameters.krill_alpha.copy()
    alpha[:, AREA - 1] *= FACTOR
    return small_scenario().with_parameters(krill_alpha=alpha)


@pytest.fixture(scope="module")
def surveys(truth):
    rows = kpfm.simulate(truth).trajectory.query(
        "group == 'krill' and area == @AREA and season == 1"
    )
    tonnes = rows["abundance"] * truth.parameters.krill_weight[AREA - 1] / 1e6
    seen = np.linspace(0.2, 0.9, len(rows))
    return rows[["group", "area", "year"]].assign(
        kind="Toy survey", value=tonnes * seen, share_seen=seen
    )


@pytest.mark.slow
def test_a_fit_to_it_finds_the_truth_and_is_projected(truth, surveys):
    stray = surveys[:1].assign(group="seals")
    fit = kpfm.condition(small_scenario(), pd.concat([surveys, stray]), starts=1, **SETTINGS)
    (found,) = fit.scenarios
    np.testing.assert_allclose(
        found.parameters.krill_alpha, truth.parameters.krill_alpha, rtol=1e-5
    )
    np.testing.assert_allclose(fit.fit["model"], surveys["value"], rtol=1e-5)
    assert dict(fit.target_rows[["reason", "rows"]].values)["not krill in an SSMU"] == 1

    ours, expected, unfitted = (
        kpfm.project(one, "stock", 1, deterministic=True).trajectory["abundance"]
        for one in (found, truth, small_scenario())
    )
    np.testing.assert_allclose(ours, expected, rtol=1e-4)
    assert not np.allclose(unfitted, expected, rtol=0.1)


def test_its_own_column_is_checked_and_eq_b2_refuses_it(surveys):
    with pytest.raises(kpfm.InputError, match="share_seen"):
        kpfm.condition(small_scenario(), surveys.assign(share_seen=0), **SETTINGS)
    with pytest.raises(kpfm.InputError, match="cannot use rows of kind toy-survey"):
        kpfm.condition(
            small_scenario(), surveys, objective="b2", free=SETTINGS["free"], terms=ToySurveys
        )


@pytest.mark.slow
def test_it_joins_counts_in_a_posterior_file(surveys):
    targets = [surveys, EXAMPLES / "nine_units_counts.csv"]
    drawn = kpfm.sample(
        small_scenario(),
        targets,
        method="laplace",
        draws=20,
        free=SETTINGS["free"],
        terms=ToySurveys,
    )
    (posterior,) = drawn.posteriors.values()
    assert set(posterior.data["log_likelihood"]) >= {"counts", "toy_surveys"}
    assert posterior.data["observed_data"]["toy_surveys"].size == len(surveys)
