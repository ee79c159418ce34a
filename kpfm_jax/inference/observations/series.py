"""Series whose rows share an unknown level, which is integrated out exactly."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.inference.observations.term import RowFits, Term
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Unknown

FREE_LEVEL_SD = 30.0  # so wide that the prior is flat for any units

_SERIES = ["source", "series"]


class SeriesWithLevels(Term):
    """Each row is the model's value, plus its series' level and an error. Both are normal."""

    set_name: ClassVar[str]  # of one series, in a posterior file
    is_in_series = True

    @classmethod
    def in_order(cls, rows: pd.DataFrame) -> pd.DataFrame:
        return super().in_order(rows).sort_values([*_SERIES, "year"])

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        series = rows.groupby(_SERIES).ngroup().to_numpy(int)
        first_rows = np.unique(series, return_index=True)[1]
        return super().details_of(rows, unknowns) | {"series": series, "first_rows": first_rows}

    def level_sd(self, errors: Errors) -> Number:
        """The sd of the level of each row's series, about 0."""
        raise NotImplementedError

    def _per_series(self, terms: Array) -> Array:
        return jax.ops.segment_sum(terms, self.details["series"], len(self.details["first_rows"]))

    def _whitened(self, misfit: Array, spread: Array, errors: Errors) -> Array:
        """The misfits' covariance is diag(spread²) plus the level's sd² within each series."""
        scaled = self.weight * misfit / spread
        pull = self.weight * self.level_sd(errors) / spread
        total = self._per_series(pull**2)
        shared = self._per_series(pull * scaled) * ratio(1 - (1 + total) ** -0.5, total)
        return scaled - pull * shared[self.details["series"]]

    def residuals(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        return self._whitened(self.log_errors(prediction), self.spread(values, errors), errors)

    @classmethod
    def is_a_sum_of_squares(cls) -> bool:
        return "sd" not in cls.estimates

    def log_expected(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """With each series at its most likely level."""
        pull = self.weight * (self.level_sd(errors) / self.spread(values, errors)) ** 2
        level = self._per_series(pull * self.log_errors(prediction)) / (1 + self._per_series(pull))
        return self.log_model(prediction) - level[self.details["series"]]

    def log_likelihood(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """That of each series."""
        spread = self.spread(values, errors)
        own = self.residuals(prediction, values, errors) ** 2
        own += self.weight * jnp.log(2 * np.pi * spread**2)
        pull = self.weight * (self.level_sd(errors) / spread) ** 2
        return -(self._per_series(own) + jnp.log1p(self._per_series(pull))) / 2

    def in_standard_errors(self, slopes: np.ndarray, spread: Array, errors: Errors) -> Array:
        return jax.vmap(lambda one: self._whitened(one, spread, errors), 1, 1)(slopes)

    def row_labels(self, rows: pd.DataFrame) -> list[str]:
        return [f"{row.group}.{row.series}.{row.year}" for row in rows.itertuples()]

    def independent_sets(self, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        firsts = rows.iloc[self.details["first_rows"]]
        return self.set_name, firsts.assign(label=firsts["group"] + "." + firsts["series"])


class FreeLevels(SeriesWithLevels):
    """Series in any units, of which only the changes tell us anything."""

    has_free_levels = True

    def level_sd(self, errors: Errors) -> Number:
        return FREE_LEVEL_SD

    def compared(self, prediction: Prediction, errors: Errors) -> RowFits:
        fits = super().compared(prediction, errors)
        return fits._replace(log_errors=fits.log_expected - self.log_value)
