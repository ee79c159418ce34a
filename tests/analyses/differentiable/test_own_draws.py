"""Draws from a user's own sampler, as a posterior."""

import numpy as np
import pytest
from inference.small_problem import small_targets
from numpy.testing import assert_allclose
from support import small_scenario

import kpfm_jax as kpfm


@pytest.fixture(scope="module")
def model():
    return kpfm.numpyro_model(small_scenario(), small_targets(), free="rpeak.penguins")


def draws_of(model):
    start = model.start["rpeak"]
    return {"rpeak": start * np.random.default_rng(0).lognormal(0, 0.1, (20, len(start)))}


def test_each_draw_keeps_its_values_and_stocks_through_a_file(model, tmp_path):
    draws = draws_of(model)
    model.posterior(draws | {"mine": np.ones(20)}).save(tmp_path / "mine.nc")
    assert "too few effective draws" in " ".join(kpfm.load_posterior(tmp_path / "mine.nc").warnings)
    seventh = kpfm.differentiable(tmp_path / "mine.nc", draw=7)
    stocks = [seventh.stocks.index(label) for label in model.labels["rpeak"]]
    assert_allclose(seventh.parameters.rpeak[0, stocks], draws["rpeak"][7])


@pytest.mark.parametrize(
    "changed, message",
    [
        (lambda x: {"Rpeak": x}, "lack the site 'rpeak'"),
        (lambda x: {"rpeak": x.T}, "have shape"),
        (lambda x: {"rpeak": -x}, "lie outside"),
        (lambda x: {"rpeak": x * np.nan}, "not finite"),
        (lambda x: {"rpeak": x[:2]}, "4 or more"),
    ],
)
def test_a_mistake_is_named(model, changed, message):
    with pytest.raises(kpfm.InputError, match=message):
        model.posterior(changed(draws_of(model)["rpeak"]))
