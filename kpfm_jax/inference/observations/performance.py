"""How well a colony did in one season: its breeding success, and the survival of its young.

A failed season has no log, so these are fitted on the scale 2 (sqrt(y / m) - 1), where m is the
series' typical value. Near m that is ln(y / m), and a failure is -2.
"""

import math
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arithmetic import log
from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.observations.series import FreeLevels
from kpfm_jax.inference.observations.term import TermUnknown
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Unknown

LOG_OF_NO_SUCCESS = -20.0  # for a stock that finds no krill at all


class Performance(FreeLevels):
    """Series that follow a stock's foraging success."""

    takes_zeros = True

    @classmethod
    def facts_of(cls, layout: Layout, covers: tuple[int, ...]) -> dict[str, float] | str:
        return {} if isinstance(layout, Scenario) else "this model has no foraging success"

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        return super().details_of(rows, unknowns) | {"typical": _typical(rows)}

    @classmethod
    def scaled(cls, rows: pd.DataFrame) -> np.ndarray:
        return 2 * (np.sqrt(rows["value"].to_numpy(float) / _typical(rows)) - 1)

    def unscaled(self, scaled: Array) -> np.ndarray:
        return self.details["typical"] * np.maximum(1 + np.asarray(scaled) / 2, 0) ** 2

    def log_success(self, prediction: Prediction, steps_later: int) -> Array:
        """The log foraging success of each row's stock, so many steps after its year's first."""
        assert prediction.run is not None
        _, seasons, stocks = prediction.run.success.shape
        by_step = prediction.run.success.reshape(-1, stocks)
        step = jnp.minimum(self.year * seasons + steps_later, len(by_step) - 1)
        return jnp.maximum(log(by_step[step, self.stock]), LOG_OF_NO_SUCCESS)


class BreedingSuccess(Performance):
    """Young for each nest or mother: a level, plus phi ln y, where y is summer's success."""

    name = "breeding_outcome"
    kinds = ("breeding-success",)
    set_name = "breeding_series"
    estimates: ClassVar = {"sd": TermUnknown(math.log(0.3), 0.7, positive=True, per="group")}

    def log_model(self, prediction: Prediction) -> Array:
        phi = jnp.max(prediction.parameters.phi, axis=0)
        return phi[self.stock] * self.log_success(prediction, steps_later=0)


class JuvenileSurvival(Performance):
    """The share of a cohort that returns: a level, plus Jphi ln y' of its first winter."""

    name = "juvenile_survival"
    kinds = ("juvenile-survival",)
    set_name = "juvenile_series"
    estimates: ClassVar = {"sd": TermUnknown(math.log(0.6), 0.7, positive=True, per="group")}

    def log_model(self, prediction: Prediction) -> Array:
        jphi = jnp.asarray(prediction.parameters.jphi)
        return jphi[self.stock] * self.log_success(prediction, steps_later=1)


def _typical(rows: pd.DataFrame) -> np.ndarray:
    """For each row, the m that gives its series a mean of 0 on that scale."""
    roots = np.sqrt(rows["value"].astype(float)).groupby([rows["source"], rows["series"]])
    return roots.transform("mean").replace(0, 1).to_numpy() ** 2
