"""Settings that every projection shares."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kpfm_jax.core.settings import DeviceSettings, Lower, NotNegative, Settings, refuse_idle
from kpfm_jax.files.driver_settings import GROWTH, Drivers
from kpfm_jax.files.future_settings import OneFuture
from kpfm_jax.files.tabular.setting import Table
from kpfm_jax.management.settings import Places, Spread, Years

DEPLETED_BELOW = 0.75  # of the same trial unfished, as in Watters et al. (2013)
METRICS = ("health", "resilience", "productivity", "services")
# A table of growth is a driver, so the two pairs of names mean the same.
Baseline = Annotated[
    Literal["with-drivers", "without-drivers", "with-growth", "without-growth"], Lower
]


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
    drivers: Drivers = ()
    """Covariates or stated changes, each of which multiplies one process."""
    future: OneFuture = None
    """warming, lighter-krill, recovering-whales, several joined by +, or a study's own."""
    growth: Table = None
    """A table of multipliers of krill weight, by step and area."""
    fishing_threshold: NotNegative | None = None
    """Krill g/m² below which fishing stops, in place of the scenario's."""
    subarea_48_1: Places = ()
    """The SSMUs of Subarea 48.1, in place of the scenario's."""
    precision: Annotated[Literal["float64", "float32"], Lower] = "float64"
    """float64, or float32 for speed."""

    @property
    def projected_years(self) -> int:
        """The years that follow the history."""
        return self.fishing_years + self.recovery_years

    def left_out_of_baseline(self) -> set[str]:
        """The names of the drivers that do not act on the unfished runs."""
        return set()

    @model_validator(mode="after")
    def _noise_is_used(self) -> Self:
        if self.deterministic:
            refuse_idle(self, ("noise",), "on a deterministic run")
        return self


class EngineSettings(DeviceSettings):
    """Where the work runs. None of this changes a result."""

    scheduler: str | None = None
    """Run on the Dask cluster at this address."""
    chunk_size: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    """Trials in each stored chunk. It changes no result."""


class TrialSettings(ProjectionSettings, EngineSettings):
    """Projections that are compared with the same trials unfished."""

    baseline: Baseline = "with-growth"
    """Compare with no fishing with-drivers or without-drivers; or with-growth or without-growth."""
    depleted_below: Annotated[float, Field(gt=0, lt=1)] = DEPLETED_BELOW
    """A stock is depleted below this share of the same trial unfished."""

    @property
    def has_changes(self) -> bool:
        """Whether anything but fishing is stated to change."""
        return self.growth is not None or bool(self.drivers) or self.future is not None

    def left_out_of_baseline(self) -> set[str]:
        """The names of the drivers that do not act on the unfished runs, the growth table's too."""
        if self.baseline.startswith("without"):
            of_future = [] if self.future is None else self.future.driver_names
            return {GROWTH, *(driver.name for driver in self.drivers), *of_future}
        return set()

    @model_validator(mode="after")
    def _baseline_is_used(self) -> Self:
        if not self.has_changes:
            refuse_idle(self, ("baseline",), "without `drivers`, a `future` or a `growth` table")
        return self
