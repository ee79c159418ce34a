"""Settings for `advise`: the [advice] table of a study file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import Listed, Share, refuse_idle
from kpfm_jax.files.hypotheses_setting import Hypotheses
from kpfm_jax.management.settings import PAPERS_FIVE, Plans, Region
from kpfm_jax.trials.settings import METRICS, TrialSettings

OPTIMISED, PRACTICAL = "optimised", "practical"
_OF_THE_OPTIMISER = ("steps", "optimise_under", "by_season", "max_offshore", "max_shift", "bounds")


class Bound(Region):
    """The least and the most of the year's catch that these SSMUs may have in these seasons."""

    min_share: Share = 0.0
    max_share: Share = 1.0
    each: bool = False  # whether it is for each of the SSMUs, and not for their total

    @model_validator(mode="after")
    def _bounds_something(self) -> Self:
        if not self.model_fields_set & {"min_share", "max_share"}:
            raise InputError("Give the bound a `min_share` or a `max_share`.")
        if self.min_share > self.max_share:
            raise InputError("`min_share` is above `max_share`. Change one.")
        return self


class AdviceSettings(TrialSettings):
    """The search for the largest catch within limits on risk."""

    options: Plans = Field(default=PAPERS_FIVE, validate_default=True)  # type: ignore[assignment]
    """Options or plans."""
    trials: Annotated[int, Field(ge=10, le=250_000)] = 4096
    """Trials of the search; the check has four times more."""
    max_health_risk: Share | None = None
    """The limit on each stock's health risk, from 0 to 1."""
    max_resilience_risk: Share | None = None
    """The limit on each stock's resilience risk."""
    max_productivity_risk: Share | None = None
    """The limit on the risk to krill productivity."""
    max_services_risk: Share | None = None
    """The limit on the median share of the allocation left uncaught."""
    each_scenario: bool = False
    """Keep the limits in each scenario, not only on average."""
    worst_case: bool = False
    """Keep the limits in each scenario, or in a posterior's tenth with least krill movement."""
    hypotheses: Hypotheses = ()
    """Keep the limits under each of these fits too: all, or names or posterior files."""
    in_tonnes: bool = False
    """Search for a fixed tonnage, and not for a share of the surveyed krill."""
    frontier: Annotated[tuple[Share, ...], Listed, Field(max_length=20)] = (0.05, 0.1, 0.2, 0.3)
    """The limits on health risk for frontier.csv."""
    margin: Annotated[float, Field(ge=0, le=10)] = 2.5
    """Standard errors to keep below each limit."""
    max_scale: Annotated[float, Field(ge=0.01, le=100)] = 3.0
    """The largest scale to try."""
    optimise: bool = True
    """Also optimise the shares, as by default."""
    optimise_under: str | None = None
    """Optimise under this plan's caps, closures and error."""
    steps: Annotated[int, Field(ge=3, le=10_000)] = 50
    """Steps of the optimiser."""
    by_season: bool | None = None
    """Optimise the seasons too, as by default under `present` or a bound on seasons."""
    max_offshore: Share = 0.25
    """The practical shares' most for oceanic SSMUs."""
    max_shift: Share | None = None
    """The most of the catch that they may move from where it has recently been."""
    bounds: Annotated[tuple[Bound, ...], Listed, Field(max_length=100)] = ()
    """Their other bounds, by SSMU, group of SSMUs and season."""

    @property
    def limits(self) -> dict[str, float]:
        """The limits that were given, by metric."""
        given = {metric: getattr(self, f"max_{metric}_risk") for metric in METRICS}
        return {metric: limit for metric, limit in given.items() if limit is not None}

    @model_validator(mode="after")
    def _can_be_searched(self) -> Self:
        names = [plan.name for plan in self.options]
        if self.deterministic:
            raise InputError("Advice rests on risks, which need noise. Leave `deterministic` out.")
        if self.hypotheses:
            refuse_idle(self, ("each_scenario", "worst_case"), "beside `hypotheses`")
        if not self.optimise:
            refuse_idle(self, _OF_THE_OPTIMISER, "when the shares are not optimised")
        elif OPTIMISED in names:
            raise InputError(f"The name {OPTIMISED!r} is kept for the result. Rename that plan.")
        if self.by_season is False and any(bound.seasons for bound in self.bounds):
            raise InputError("A bound on `seasons` needs `by_season`. Leave that out, or set it.")
        if self.optimise_under not in (None, *names):
            raise unknown("plan to optimise under", self.optimise_under, names)
        return self
