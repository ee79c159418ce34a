"""Settings that every projection shares."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kpfm_jax.core.settings import Lower, NotNegative, Settings, Word, refuse_idle
from kpfm_jax.files.tabular.setting import Table
from kpfm_jax.management.settings import Places, Spread, Years

METRICS = ("health", "resilience", "productivity", "services")


class NoiseSettings(Settings):
    """The size of each source of chance."""

    recruitment_sd: Spread = 0.7
    boundary_sd: Spread = 0.85
    biomass_cv: Spread = 0.2
    allocation_cv: Spread = 0.2


class ProjectionSettings(Settings):
    """What every projection needs."""

    trials: Annotated[int, Field(ge=1, le=100_000_000)] = 1001
    """Monte Carlo trials."""
    fishing_years: Years = 20
    """Years of fishing."""
    recovery_years: Annotated[int, Field(ge=0, le=500)] = 20
    """Years without fishing after those."""
    noise: NoiseSettings = NoiseSettings()
    """recruitment_sd, boundary_sd, biomass_cv and allocation_cv."""
    deterministic: bool = False
    """Run without noise."""
    growth: Table = None
    """A table of multipliers of krill weight, by step and area."""
    fishing_threshold: NotNegative | None = None
    """Krill g/m² below which fishing stops, in place of the scenario's."""
    subarea_48_1: Places = ()
    """The SSMUs of Subarea 48.1, in place of the scenario's."""
    precision: Annotated[Literal["float64", "float32"], Lower] = "float64"
    """float64, or float32 for speed."""

    @model_validator(mode="after")
    def _noise_is_used(self) -> Self:
        if self.deterministic:
            refuse_idle(self, ("noise",), "on a deterministic run")
        return self


class EngineSettings(Settings):
    """Where the work runs. None of this changes a result."""

    device: Word = "auto"
    """auto, cpu or gpu."""
    scheduler: str | None = None
    """Run on the Dask cluster at this address."""
    chunk_size: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    """Trials in each stored chunk. It changes no result."""


class TrialSettings(ProjectionSettings, EngineSettings):
    """Projections that are compared with the same trials unfished."""

    baseline: Annotated[Literal["with-growth", "without-growth"], Lower] = "with-growth"
    """Compare with no fishing with-growth or without-growth."""

    @model_validator(mode="after")
    def _baseline_is_used(self) -> Self:
        if self.growth is None:
            refuse_idle(self, ("baseline",), "without a `growth` table")
        return self
