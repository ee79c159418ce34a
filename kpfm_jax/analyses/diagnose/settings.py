"""Settings for `diagnose`: the [diagnose] table of a study file."""

from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from kpfm_jax.core.settings import Listed, Words, refuse_idle
from kpfm_jax.inference.settings import FitSettings

Check = Literal["jitter", "identifiability", "profiles", "retrospective", "self-test"]
CHECKS: tuple[Check, ...] = get_args(Check)


def _check_name(given: object) -> object:
    return given.strip().lower().replace("_", "-") if isinstance(given, str) else given


class DiagnoseSettings(FitSettings):
    """The fit's own settings, and how thoroughly to check it."""

    checks: Annotated[
        tuple[Annotated[Check, BeforeValidator(_check_name)], ...], Listed, Field(min_length=1)
    ] = CHECKS
    """Which checks to run."""
    starts: Annotated[int, Field(ge=1, le=1000)] = 24
    """Starts for the fit and the jitter."""
    profiles: Annotated[Words, Field(min_length=1)] | None = None
    """Parameters to profile, such as speak.seals.3."""
    profile_points: Annotated[int, Field(ge=1, le=100)] = 4
    """Values on each side of the estimate."""
    profile_factor: Annotated[float, Field(gt=1, le=1000)] | None = None
    """Profile from the estimate over this to this times it."""
    peels: Annotated[int, Field(ge=1, le=100)] = 5
    """Observed years to peel off."""
    replicates: Annotated[int, Field(ge=2, le=10_000)] = 12
    """Simulated data sets in the self-test."""
    refit_starts: Annotated[int, Field(ge=1, le=1000)] = 3
    """Starts for each peel and replicate."""

    @model_validator(mode="after")
    def _checks_use_them(self) -> Self:
        for names, users in (
            (("profiles", "profile_points", "profile_factor"), ("profiles",)),
            (("peels",), ("retrospective",)),
            (("replicates",), ("self-test",)),
            (("refit_starts",), ("retrospective", "self-test")),
        ):
            if not set(users) & set(self.checks):
                refuse_idle(self, names, f"unless `checks` has {' or '.join(users)}")
        return self
