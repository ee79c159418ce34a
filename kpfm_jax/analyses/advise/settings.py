"""Settings for `advise`: the [advice] table of a study file."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import Share, refuse_idle
from kpfm_jax.management.settings import PAPERS_FIVE, Plans
from kpfm_jax.trials.settings import METRICS, TrialSettings

OPTIMISED = "optimised"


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
        if not self.optimise:
            refuse_idle(self, ("steps", "optimise_under"), "when the shares are not optimised")
        elif OPTIMISED in names:
            raise InputError(f"The name {OPTIMISED!r} is kept for the result. Rename that plan.")
        if self.optimise_under not in (None, *names):
            raise unknown("plan to optimise under", self.optimise_under, names)
        return self
