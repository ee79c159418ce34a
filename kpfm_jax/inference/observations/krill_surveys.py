"""Surveys of krill in summer: acoustic densities in g/m², and biomass in tonnes."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.places import GRAMS_PER_TONNE, Layout
from kpfm_jax.models.protocol import LEAST_LOG, Prediction
from kpfm_jax.models.unknowns import Unknown

_SERIES = ["source", "series"]


class KrillSurveys(Term):
    """Each series has a lognormal catchability about 1, which is integrated out exactly."""

    name = "krill_survey"
    kinds = ("density", "biomass")
    is_of_krill = True
    is_in_series = True
    spans_areas = True

    @classmethod
    def stock_of(cls, layout: Layout, group: str, area: int) -> int | str:
        return -1 if group == "krill" else "only krill have a density or a biomass"

    @classmethod
    def facts_of(cls, layout: Layout, covers: tuple[int, ...]) -> dict[str, float] | str:
        if layout.sea_area_m2 is None:
            return "this model has no sea areas, and so no krill surveys"
        return {"sea_m2": float(layout.sea_area_m2[np.array(covers) - 1].sum())}

    @classmethod
    def in_order(cls, rows: pd.DataFrame) -> pd.DataFrame:
        return super().in_order(rows).sort_values([*_SERIES, "year"])

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        ssmus = np.arange(1, max(map(max, rows["covers"])) + 1)
        is_density = (rows["kind"] == "density").to_numpy(bool)
        per_tonne = np.where(is_density, GRAMS_PER_TONNE / rows["sea_m2"].to_numpy(float), 1.0)
        series = rows.groupby(_SERIES).ngroup().to_numpy(int)
        return {
            # [row, ssmu]: what a tonne there adds to the row
            "per_tonne": np.array([np.isin(ssmus, own) for own in rows["covers"]])
            * per_tonne[:, None],
            "is_density": is_density,
            "series": series,
            "first_rows": np.unique(series, return_index=True)[1],
        }

    def log_model(self, prediction: Prediction) -> Array:
        weights = self.details["per_tonne"]
        tonnes = jnp.exp(prediction.log_krill_t[self.year, : weights.shape[1]])
        return jnp.maximum(log((weights * tonnes).sum(axis=1)), LEAST_LOG)

    def spread(self, values: Array, errors: Errors) -> Array:
        """A density has an extra error, since it is a snapshot of a part of its SSMUs."""
        density = jnp.hypot(jnp.nan_to_num(self.sd), errors.density_extra_sd)
        return jnp.where(self.details["is_density"], density, super().spread(values, errors))

    def _per_series(self, terms: Array) -> Array:
        return jax.ops.segment_sum(terms, self.details["series"], len(self.details["first_rows"]))

    def _catchability_sd(self, errors: Errors) -> Array:
        sds = errors.density_catchability_sd, errors.biomass_catchability_sd
        return jnp.where(self.details["is_density"], *sds)

    def _whitened(self, misfit: Array, spread: Array, errors: Errors) -> Array:
        """The misfits' covariance is diag(spread²) plus catchability sd² within each series."""
        scaled = self.weight * misfit / spread
        pull = self.weight * self._catchability_sd(errors) / spread
        total = self._per_series(pull**2)
        shared = self._per_series(pull * scaled) * ratio(1 - (1 + total) ** -0.5, total)
        return scaled - pull * shared[self.details["series"]]

    def residuals(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        return self._whitened(self.log_errors(prediction), self.spread(values, errors), errors)

    @classmethod
    def is_a_sum_of_squares(cls) -> bool:
        return True

    def log_expected(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """With each series at its most likely catchability."""
        pull = self.weight * (self._catchability_sd(errors) / self.spread(values, errors)) ** 2
        level = self._per_series(pull * self.log_errors(prediction)) / (1 + self._per_series(pull))
        return self.log_model(prediction) - level[self.details["series"]]

    def log_likelihood(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """That of each series."""
        spread = self.spread(values, errors)
        own = self.residuals(prediction, values, errors) ** 2
        own += self.weight * jnp.log(2 * np.pi * spread**2)
        pull = self.weight * (self._catchability_sd(errors) / spread) ** 2
        return -(self._per_series(own) + jnp.log1p(self._per_series(pull))) / 2

    def in_standard_errors(self, slopes: np.ndarray, spread: Array, errors: Errors) -> Array:
        return jax.vmap(lambda one: self._whitened(one, spread, errors), 1, 1)(slopes)

    def row_labels(self, rows: pd.DataFrame) -> list[str]:
        return [f"krill.{row.series}.{row.year}" for row in rows.itertuples()]

    def independent_sets(self, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        firsts = rows.iloc[self.details["first_rows"]]
        return "krill_series", firsts.assign(label="krill." + firsts["series"])
