"""Short projections of the nine-unit example, as arrays. One length keeps compilation down."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from support import small_scenario

import kpfm_jax as kpfm
from kpfm_jax.files.posterior import labelled
from kpfm_jax.models.kpfm.stored import scenarios_as_text
from kpfm_jax.models.unknowns import Unknown

YEARS = 6
LENGTH = {"fishing_years": YEARS, "recovery_years": 1}
PENGUINS = [4, 5, 6, 7, 8]  # their places among the stocks; they live in SSMUs 1 to 5


class Steps(NamedTuple):
    """Arrays [year, season, SSMU or stock]."""

    krill: np.ndarray
    predators: np.ndarray
    allocated: np.ndarray
    caught: np.ndarray

    @property
    def yearly(self):
        """Tonnes allocated [fishing year, ssmu]."""
        return self.allocated[:YEARS].sum(axis=1)


def steps_of(result):
    rows, seasons = result.trajectory, result.catch.season.nunique()
    years = result.catch.step.max() // seasons
    series = (
        rows.abundance[rows.group == "krill"],
        rows.abundance[rows.group != "krill"],
        result.catch.allocated_t,
        result.catch.caught_t,
    )
    return Steps(*(values.to_numpy().reshape(years, seasons, -1) for values in series))


def run(plan, scale=None, *, seed=None, scenario=None, **settings):
    """One trial: noisy if it has a seed."""
    chance = {"deterministic": True} if seed is None else {"seed": seed, "trials": 1}
    scenario = scenario or small_scenario()
    return steps_of(kpfm.project(scenario, plan, scale, **LENGTH | chance | settings))


def assert_same(ours, theirs, rtol=1e-10):
    for name, a, b in zip(Steps._fields, ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, rtol=rtol, atol=1e-6, err_msg=name)


def table(column, values, **others):
    return pd.DataFrame({"area": range(1, len(values) + 1), column: values, **others})


def historical_shares():
    past = small_scenario().parameters.historical_catch
    return past / past.sum()


def two_draws():
    """A posterior with two draws of one stock's Jphi, and the scenario that each stands for."""
    scenario, values = small_scenario(), np.array([0.2, 1.5])
    draws = labelled((Unknown("jphi", "penguins", 3),), values.reshape(1, 2, 1))
    draws.attrs = {
        "scenario": scenario.name,
        "method": "nuts",
        "warnings": json.dumps([]),
        "scenarios": scenarios_as_text([scenario]),
    }
    jphi = scenario.parameters.jphi
    each = [scenario.with_parameters(jphi=np.where(np.arange(12) == 6, x, jphi)) for x in values]
    return kpfm.Posterior(xr.DataTree.from_dict({"posterior": draws})), each
