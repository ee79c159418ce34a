"""Settings for `simulate` and `project`."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import Settings, refuse_idle
from kpfm_jax.management.settings import PlanSettings, _plan


class RunSettings(Settings):
    """One option at one catch level, or no fishing."""

    option: Annotated[PlanSettings | None, BeforeValidator(_plan)] = None
    scale: Annotated[float, Field(ge=0, le=100)] | None = None
    tonnes: Annotated[float, Field(ge=0, le=1e10)] | None = None

    @model_validator(mode="after")
    def _has_one_level(self) -> Self:
        if self.option is None:
            refuse_idle(self, ("scale", "tonnes"), "without an option")
        elif (self.scale is None) == (self.tonnes is None):
            raise InputError("Give the option a catch limit: either `scale` or `tonnes`.")
        return self
