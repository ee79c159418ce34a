"""Ratios to the start, and abundances: the only observations that Eq. B.2 can use."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import logsumexp

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Unknown


class Abundances(Term):
    """Their errors are lognormal; or Laplace in model / target - 1, whose mode is the B.2 fit."""

    name = "target"
    kinds = ("ratio", "abundance")
    spans_areas = True

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        details: dict[str, Array] = {"is_ratio": (rows["kind"] == "ratio").to_numpy(bool)}
        if any(len(own) > 1 for own in rows["stocks"]):
            stocks = np.arange(max(map(max, rows["stocks"])) + 1)
            details["members"] = np.array([np.isin(stocks, own) for own in rows["stocks"]])
        return details

    def log_model(self, prediction: Prediction) -> Array:
        """A row that lists several SSMUs is of their stocks together."""
        now, start = (
            prediction.log_abundance[self.year, self.stock],
            prediction.log_start[self.stock],
        )
        if "members" in self.details:
            members = self.details["members"]  # [row, stock]
            count = members.shape[1]
            now = logsumexp(prediction.log_abundance[self.year, :count], axis=1, where=members)
            starts = jnp.broadcast_to(prediction.log_start[:count], members.shape)
            start = logsumexp(starts, axis=1, where=members)
        return now - jnp.where(self.details["is_ratio"], start, 0)

    def log_likelihood(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        if errors.likelihood != "laplace":
            return super().log_likelihood(prediction, values, errors)
        relative = jnp.expm1(jnp.minimum(self.log_errors(prediction), 50))
        return self.weight * jax.scipy.stats.laplace.logpdf(relative, 0, errors.laplace_scale)

    @classmethod
    def is_a_sum_of_squares(cls) -> bool:
        return True  # in the state-space fit, which has no Laplace likelihood

    def simulated_errors(
        self, spread: Array, errors: Errors, generator: np.random.Generator
    ) -> Array:
        if errors.likelihood != "laplace":
            return super().simulated_errors(spread, errors, generator)
        relative = generator.laplace(0, errors.laplace_scale, spread.shape)
        return -np.log1p(np.maximum(relative, -0.999))  # It cannot fall to -1.

    def in_standard_errors(self, slopes: np.ndarray, spread: Array, errors: Errors) -> Array:
        return slopes / (
            errors.laplace_scale if errors.likelihood == "laplace" else spread[:, None]
        )
