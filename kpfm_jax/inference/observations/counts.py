"""Survey counts, each series of which has an unknown scale."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.special import gammaln, logsumexp

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Role, Unknown

# Nodes for the integral over a series' log scale, in standard errors from its centre. They are
# evenly spaced in asinh: close where the peak is, and wide where only heavy tails remain. A series
# that the model fits badly has several peaks, so the close part is ten standard errors wide.
_EVEN = np.linspace(-2.5, 2.5, 41)
_NODES = 5 * np.sinh(_EVEN)
_LOG_WEIGHTS = np.log(5 * np.cosh(_EVEN) * (_EVEN[1] - _EVEN[0]))
_REWEIGHTINGS = 12


_SERIES = ["source", "stock", "series"]


class Counts(Term):
    """Counts that are proportional to a stock, with Student-t errors on their logs."""

    name = "count"
    kinds = ("index",)
    is_in_series = True
    has_free_levels = True

    @classmethod
    def has_extra_error(cls, kind: str) -> bool:
        return True

    @classmethod
    def in_order(cls, rows: pd.DataFrame) -> pd.DataFrame:
        return super().in_order(rows).sort_values([*_SERIES, "year"])

    @classmethod
    def unknowns(cls, rows: pd.DataFrame) -> dict[Unknown, float]:
        return {_extra_sd(group): 0.3 for group in rows["group"]}

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        groups = rows.drop_duplicates(_SERIES)["group"]
        return {
            "series": rows.groupby(_SERIES).ngroup().to_numpy(int),  # [row], from 0
            "extra_sd": np.array(
                [unknowns.index(_extra_sd(group)) for group in groups]
            ),  # [series]
        }

    def _per_series(self, terms: Array) -> Array:
        series, count = self.details["series"], len(self.details["extra_sd"])
        return jax.ops.segment_sum(terms, series, count, indices_are_sorted=True)

    def spread(self, values: Array, errors: Errors) -> Array:
        """Each count's own cv and its group's extra sd together."""
        extra_sd = values[self.details["extra_sd"][self.details["series"]]]
        return jnp.sqrt(jnp.nan_to_num(self.sd) ** 2 + extra_sd**2)

    def centres(self, misfit: Array, scales: Array, freedom: float) -> tuple[Array, Array]:
        """The most likely log(model / count) of each series, and about its standard error."""
        precision = self.weight / scales**2

        def mean_by(weights: Array) -> Array:
            return ratio(self._per_series(weights * misfit), self._per_series(weights))

        def reweighted(_: int, weights: Array) -> Array:
            distance = (misfit - mean_by(weights)[self.details["series"]]) / scales
            return precision * (freedom + 1) / (freedom + distance**2)

        # From the plain mean, so that one precise outlier cannot capture the centre.
        weights = jax.lax.fori_loop(0, _REWEIGHTINGS, reweighted, jnp.asarray(self.weight))
        information = self._per_series(weights) * (freedom + 1) / (freedom + 3)
        return mean_by(weights), jnp.where(information > 0, information, 1) ** -0.5

    def log_expected(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """With each series at its most likely scale."""
        scales = self.spread(values, errors)
        centre, _ = self.centres(self.log_errors(prediction), scales, errors.freedom)
        return self.log_model(prediction) - centre[self.details["series"]]

    def log_likelihood(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """That of each series, with its scale integrated out.

        The log scale has a flat prior. Student-t errors leave no closed form, so we use quadrature.
        """
        series, freedom = self.details["series"], errors.freedom
        misfit, scales = self.log_errors(prediction), self.spread(values, errors)
        centre, width = self.centres(misfit, scales, freedom)
        offset, stride = (misfit - centre[series]) / scales, width[series] / scales
        distance = offset[:, None] - stride[:, None] * _NODES
        kernel = self._per_series(self.weight[:, None] * log(1 + distance**2 / freedom))
        constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom * np.pi) / 2
        integral = logsumexp(_LOG_WEIGHTS - (freedom + 1) / 2 * kernel, axis=1) + jnp.log(width)
        total = integral + self._per_series(self.weight * (constant - log(scales)))
        # With one count left, or none, a series says nothing: its integral is 1.
        return jnp.where(self._per_series(self.weight) > 1, total, 0)

    def simulated_errors(
        self, spread: Array, errors: Errors, generator: np.random.Generator
    ) -> Array:
        return spread * generator.standard_t(errors.freedom, spread.shape)

    def in_standard_errors(self, slopes: np.ndarray, spread: Array, errors: Errors) -> Array:
        slopes, series = slopes.copy(), self.details["series"]
        for own in series == np.unique(series)[:, None]:
            # The series' unknown scale absorbs whatever moves all its counts alike.
            slopes[own] -= np.average(slopes[own], axis=0, weights=spread[own] ** -2)
        heavy_tails = np.sqrt((errors.freedom + 3) / (errors.freedom + 1))  # which tell us less
        return slopes / (heavy_tails * spread[:, None])

    def row_labels(self, rows: pd.DataFrame) -> list[str]:
        return [f"{row.group}.{row.area}.{row.series}.{row.year}" for row in rows.itertuples()]

    def independent_sets(self, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        firsts = rows.iloc[np.unique(self.details["series"], return_index=True)[1]]
        labels = [label.rpartition(".")[0] for label in self.row_labels(firsts)]
        return "series", firsts.assign(label=labels)


def _extra_sd(group: str) -> Unknown:
    return Unknown("extra_sd", group, role=Role.EXTRA_SD)
