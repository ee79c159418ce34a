"""Krill in summer: acoustic densities, biomass in tonnes, net hauls and the share of young."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.inference.observations.series import FreeLevels, SeriesWithLevels
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.places import GRAMS_PER_TONNE, Layout
from kpfm_jax.models.protocol import LEAST_LOG, Prediction
from kpfm_jax.models.unknowns import Unknown


class OfKrill(SeriesWithLevels):
    """Series of the krill of one or more SSMUs."""

    is_of_krill = True
    spans_areas = True

    @classmethod
    def stock_of(cls, layout: Layout, group: str, area: int) -> int | str:
        return -1 if group == "krill" else f"only krill have a {' or a '.join(cls.kinds)}"

    @classmethod
    def facts_of(cls, layout: Layout, covers: tuple[int, ...]) -> dict[str, float] | str:
        if layout.sea_area_m2 is None:
            return "this model has no sea areas, and so no krill surveys"
        return {"sea_m2": float(layout.sea_area_m2[np.array(covers) - 1].sum())}

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        ssmus = np.arange(1, max(map(max, rows["covers"])) + 1)
        return super().details_of(rows, unknowns) | {
            "covers": np.array([np.isin(ssmus, own) for own in rows["covers"]], float),
            "sea_m2": rows["sea_m2"].to_numpy(float),
        }

    def summed(self, by_ssmu: Array) -> Array:
        """Amounts [year, ssmu], added up over each row's SSMUs in its year."""
        covers = self.details["covers"]
        return (covers * by_ssmu[self.year, : covers.shape[1]]).sum(axis=1)


class KrillSurveys(OfKrill):
    """Densities in g/m², and biomass in tonnes. Each series has a catchability about 1."""

    name = "krill_survey"
    kinds = ("density", "biomass")
    set_name = "krill_series"

    @classmethod
    def has_extra_error(cls, kind: str) -> bool:
        return kind == "density"

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        is_density = (rows["kind"] == "density").to_numpy(bool)
        return super().details_of(rows, unknowns) | {"is_density": is_density}

    def log_model(self, prediction: Prediction) -> Array:
        tonnes = self.summed(jnp.exp(prediction.log_krill_t))
        density = tonnes * GRAMS_PER_TONNE / self.details["sea_m2"]
        return jnp.maximum(log(jnp.where(self.details["is_density"], density, tonnes)), LEAST_LOG)

    def spread(self, values: Array, errors: Errors) -> Array:
        """A density has an extra error, since it is a snapshot of a part of its SSMUs."""
        density = jnp.hypot(jnp.nan_to_num(self.sd), errors.density_extra_sd)
        return jnp.where(self.details["is_density"], density, super().spread(values, errors))

    def level_sd(self, errors: Errors) -> Array:
        sds = errors.density_catchability_sd, errors.biomass_catchability_sd
        return jnp.where(self.details["is_density"], *sds)


class KrillIndices(OfKrill, FreeLevels):
    """Series that are only proportional to what the model has."""

    takes_zeros = True

    @classmethod
    def has_extra_error(cls, kind: str) -> bool:
        return True

    @classmethod
    def scaled(cls, rows: pd.DataFrame) -> np.ndarray:
        """A 0 is taken as too few to detect, and so as half of its series' least other value."""
        values = rows["value"].astype(float)
        if len(names := rows["series"][values == 0].unique()):
            notify(f"Each 0 of {listed(names)} is fitted as half of the series' least other value.")
        least = values.where(values > 0).groupby(rows["series"]).transform("min").fillna(1.0)
        return np.log(values.where(values > 0, least / 2).to_numpy())


class NetHauls(KrillIndices):
    """The mean number of krill in nets, which is proportional to the number under 1 m²."""

    name = "net_haul"
    kinds = ("net-index",)
    set_name = "net_series"

    def log_model(self, prediction: Prediction) -> Array:
        assert prediction.run is not None
        krill = self.summed(prediction.run.krill[:, 0])
        return jnp.maximum(log(krill / self.details["sea_m2"]), LEAST_LOG)

    def spread(self, values: Array, errors: Errors) -> Array:
        """Nets miss most swarms, so the extra error is large."""
        return jnp.hypot(jnp.nan_to_num(self.sd), errors.net_extra_sd)


class RecruitShares(KrillIndices):
    """The share of young krill in samples, which is proportional to recruits over all krill."""

    name = "recruit_share"
    kinds = ("recruit-share",)
    set_name = "recruit_series"

    @classmethod
    def compared_over(cls, layout: Layout, listed: tuple[int, ...]) -> tuple[int, ...]:
        """One SSMU stands for its subarea, over which a strong year class shows alike."""
        subarea = layout.areas[listed[0] - 1].subarea
        if len(listed) > 1 or subarea is None:
            return listed
        ssmus = enumerate(layout.areas[: layout.n_ssmus], start=1)
        return tuple(number for number, area in ssmus if area.subarea == subarea)

    def log_model(self, prediction: Prediction) -> Array:
        run = prediction.run
        assert run is not None and run.krill_recruits is not None
        share = ratio(self.summed(run.krill_recruits.sum(axis=1)), self.summed(run.krill[:, 0]))
        return jnp.maximum(log(share), LEAST_LOG)

    def spread(self, values: Array, errors: Errors) -> Array:
        return jnp.hypot(jnp.nan_to_num(self.sd), errors.recruit_share_sd)
