"""Settings for `harvest_rate`: the [harvest_rate] table of a study file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from kpfm_jax.core.settings import Positive, refuse_idle
from kpfm_jax.files.tabular.setting import Table
from kpfm_jax.management.grym.parameters import GrymParameters


class HarvestRateSettings(GrymParameters):
    """The Grym's parameters, its trials and the two decision rules."""

    trials: Annotated[int, Field(ge=20, le=100_000)] = 10_000
    """Monte Carlo trials."""
    fishing_years: Annotated[int, Field(ge=1, le=100)] = 20
    """Years of fishing."""
    max_depletion_risk: Annotated[float, Field(gt=0, lt=1)] = 0.1
    """The highest chance of a year below 20% of the unfished spawning biomass."""
    min_escapement: Annotated[float, Field(gt=0, lt=1)] = 0.75
    """The least spawning biomass left at the end, as a share of the unfished."""
    pairs: Table = None
    """A table of M and CV, in place of fitting them."""
    biomass_t: Positive | None = None
    """A surveyed biomass, to give each rate as tonnes a year too."""

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        if self.pairs is not None:
            fitted_to = ("recruitment_mean", "recruitment_sd", "net_surveys")
            refuse_idle(self, fitted_to, "when `pairs` are given")
        return self
