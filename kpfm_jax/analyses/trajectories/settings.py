"""Settings for `simulate` and `project`."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import Settings, refuse_idle
from kpfm_jax.management.options import Level, own_level
from kpfm_jax.management.settings import PlanSettings, Rate, plan_named
from kpfm_jax.trials.settings import ProjectionSettings


class RunSettings(Settings):
    """One option at one catch level, or no fishing."""

    option: Annotated[PlanSettings | None, BeforeValidator(plan_named)] = None
    scale: Annotated[float, Field(ge=0, le=100)] | None = None
    tonnes: Annotated[float, Field(ge=0, le=1e10)] | None = None
    harvest_rate: Rate | None = None

    @property
    def level(self) -> Level:
        """The limit that was given, or else the plan's own."""
        if self.harvest_rate is not None:
            return Level.at_rate(self.harvest_rate)
        if (self.scale, self.tonnes) != (None, None):
            return Level(self.scale, self.tonnes)
        return (self.option and own_level(self.option)) or Level(0)

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        given = self.model_fields_set & {*Level._fields}
        if self.option is None:
            refuse_idle(self, Level._fields, "without an option")
        elif len(given) > 1 or not (given or own_level(self.option)):
            raise InputError(
                "Give the option a catch limit: either `scale` or `tonnes`, or a `harvest_rate`."
            )
        return self


class HistorySettings(ProjectionSettings):
    """Those of a projection that `simulate` takes, for a run of the history alone."""

    @property
    def projected_years(self) -> int:
        """There are none."""
        return 0
