"""Settings for `assess_risk`: the [risk] table of a study file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import Share
from kpfm_jax.files.future_settings import Futures
from kpfm_jax.files.hypotheses_setting import Hypotheses
from kpfm_jax.management.settings import ALL_IN_48_1, Plans, Rates, Scales, Tonnes
from kpfm_jax.models.places import FLEET, RECENT
from kpfm_jax.trials.settings import TrialSettings

PAPER_OPTIONS = ("catch", "demand", "stock", "current")
TODAYS_OPTIONS = (FLEET, ALL_IN_48_1, RECENT, "catch", "demand", "stock")
PAPER_SCALES = (
    *(0.02, 0.04, 0.06, 0.08, 0.1, 0.11, 0.12, 0.14, 0.16, 0.18, 0.2, 0.22),
    *(0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2),
)


class RiskSettings(TrialSettings):
    """The risk grid."""

    options: Plans = Field(default=PAPER_OPTIONS, validate_default=True)  # type: ignore[assignment]
    """Options or plans. `current` is the rule that lapsed in 2024."""
    scales: Scales | None = None
    """Limits as shares of each model's krill; the paper's 22 if no limit is given."""
    tonnes: Tonnes = ()
    """Limits in tonnes a year, such as 620000."""
    harvest_rates: Rates = ()
    """Limits as shares of the surveyed biomass, such as 0.0338."""
    hypotheses: Hypotheses | None = None
    """Other fits to give the risks under: names, posterior files or none. Under present: all."""
    other_futures: Futures = ()
    """Futures to run beside the main one, under every hypothesis; each named as `future` is."""
    safe_below: Share = 0.1
    """The highest health risk that choices.csv calls safe."""
    keep_trials: bool = False
    """Also write each trial's draw and outcome, as trials.nc."""
    ccamlr_limits: bool = False
    """Also assess at exactly 620,000 t and 5.61 million t."""
    catch_curve: bool = False
    """Also assess at four more tonnages, from 310,000 t to 4 million t."""
    futures: bool = False
    """Also give each stock's path, fished and unfished, at each limit in tonnes."""
    measures: bool | None = None
    """Also give fishery measures and krill rules, as any plan does."""
    spread_draws: Annotated[int, Field(ge=2, le=10_000)] = 100
    """A posterior's draws behind the interval on each risk."""
    spread_trials: Annotated[int, Field(ge=1, le=100_000)] = 128
    """Trials for each of those draws; 64 in `run`."""

    @property
    def has_changes(self) -> bool:
        """Whether anything but fishing is stated to change, in any future."""
        return super().has_changes or bool(self.other_futures)

    @model_validator(mode="after")
    def _futures_differ(self) -> Self:
        if self.future is not None and self.future.name in [x.name for x in self.other_futures]:
            raise InputError(f"{self.future.name!r} is the main `future`, so is not another one.")
        return self

    @property
    def all_have_own_limits(self) -> bool:
        """Whether no plan needs a limit from here."""
        return all(plan.has_own_limit for plan in self.options)
