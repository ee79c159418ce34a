"""Settings for conditioning and sampling: the [fit] and [posterior] tables of a study file."""

from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import pandas as pd
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from kpfm_jax.core.arguments import wrong_type
from kpfm_jax.core.errors import unknown
from kpfm_jax.core.settings import Listed, Lower, Positive, Settings, Word, Words, refuse_idle
from kpfm_jax.files.driver_settings import Drivers
from kpfm_jax.files.scenarios.bundled import BUILT_IN_TARGETS
from kpfm_jax.files.tabular.mapping import MappedTable, TableSource, table_source
from kpfm_jax.files.tabular.setting import Table, study_folder
from kpfm_jax.models.kpfm.parameters import USUAL_LIMITS
from kpfm_jax.models.places import GROUPS


def _target_source(given: object, info: ValidationInfo) -> TableSource:
    source = table_source(given, study_folder(info), BUILT_IN_TARGETS)
    if not isinstance(source, str | Path | pd.DataFrame | MappedTable):
        raise wrong_type("Each", given, f"a file, a table or one of {', '.join(BUILT_IN_TARGETS)}")
    return source


TargetSources = Annotated[
    tuple[Annotated[Any, BeforeValidator(_target_source)], ...], Listed, Field(min_length=1)
]


OwnTerms = Annotated[tuple[type, ...], Listed, Field(max_length=100)]


class _Targets(Settings):
    targets: TargetSources = ("benchmarks",)


def target_sources(given: object) -> tuple[TableSource, ...]:
    """One source of targets or several, as a tuple; `benchmarks` if none is given."""
    return _Targets.of({"targets": given}).targets


class ProblemSettings(Settings):
    """What is estimated, and within which limits."""

    free: Words | None = None
    """Estimate only these: each is PARAMETER, PARAMETER.GROUP or PARAMETER.GROUP.AREA."""
    also_free: Words = ()
    """Estimate these too."""
    fixed: Words = ()
    """Keep these as they are."""
    limits: dict[Word, Positive] = Field(default=USUAL_LIMITS)
    """The most that Rpeak / Speak may be, by group."""
    forcing: Table = None
    """A table of forcing for years after the scenario's own."""
    catches: Table = None
    """A table of recorded catches to take during the history."""
    drivers: Drivers = ()
    """Covariates or stated changes, each of which multiplies one process."""
    terms: OwnTerms = ()
    """Kinds of data of your own, as subclasses of kpfm.Term."""

    @model_validator(mode="after")
    def _known_groups(self) -> Self:
        for group in set(self.limits) - set(GROUPS):
            raise unknown("group in limits", group, GROUPS)
        return self


PriorKind = Literal["normal", "hierarchical", "half-normal", "uniform", "log-uniform", "flat"]


class Prior(Settings):
    """One parameter's prior.

    `mean` and `sd` are of the log of a positive parameter, or the logit of one with two bounds.
    """

    kind: Annotated[PriorKind, Lower] | None = None
    mean: float | None = None
    sd: Positive | None = None
    low: float | None = None
    high: float | None = None


class Errors(NamedTuple):
    """The settings of the likelihood as compiled code takes them, and their defaults."""

    likelihood: str = "lognormal"
    default_sd: float = 0.08
    laplace_scale: float = 0.1
    freedom: float = 4.0
    # Of krill surveys, as sds of logs.
    density_extra_sd: float = 0.7
    density_catchability_sd: float = 0.7
    biomass_catchability_sd: float = 0.2
    net_extra_sd: float = 1.2
    recruit_share_sd: float = 0.9


class PriorAndErrorSettings(Settings):
    """The priors and the likelihood."""

    priors: dict[Word, Prior] = Field(default={})
    """Changes to the priors, by parameter."""
    likelihood: Annotated[Literal["lognormal", "laplace"], Lower] = "lognormal"
    """The error of ratios and abundances: lognormal or laplace."""
    default_sd: Positive = Errors().default_sd
    """The sd of the log of a target that states no error."""
    laplace_scale: Positive = Errors().laplace_scale
    """The scale of the Laplace likelihood."""
    count_degrees_of_freedom: Annotated[float, Field(ge=1, le=1000)] = Errors().freedom
    """Of the Student-t error of log counts."""

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        idle = "default_sd" if self.likelihood == "laplace" else "laplace_scale"
        refuse_idle(self, (idle,), f"with the {self.likelihood} likelihood")
        return self


class Stage(Settings):
    """An earlier fit, whose result starts the next."""

    targets: TargetSources
    free: Words


class FitSettings(ProblemSettings, PriorAndErrorSettings):
    """Conditioning. Priors and likelihood apply only where the objective is `posterior`."""

    objective: Annotated[Literal["auto", "b2", "posterior"], Lower] = "auto"
    """b2, posterior, or auto for posterior only if there are counts."""
    starts: Annotated[int, Field(ge=1, le=1000)] = 8
    """Places to start each fit from."""
    first_stages: tuple[Stage, ...] = ()
    """Earlier fits, each of which starts the next."""


NUTS_SETTINGS = ("warmup", "target_accept", "scheduler")  # which no other method reads


class SampleSettings(ProblemSettings, PriorAndErrorSettings):
    """Sampling."""

    method: Annotated[Literal["nuts", "laplace"], Lower] = "nuts"
    """nuts, or laplace for a quick look."""
    chains: Annotated[int, Field(ge=1, le=64)] = 4
    """Independent chains."""
    draws: Annotated[int, Field(ge=10, le=100_000)] | None = None
    """Draws kept in each chain. Default: 750, and more if the checks need them."""
    warmup: Annotated[int, Field(ge=10, le=100_000)] = 150
    """Draws that tune each chain."""
    target_accept: Annotated[float, Field(gt=0, lt=1)] | None = None
    """Raise it against divergences. Default: 0.95, and higher if too many diverge."""
    scheduler: str | None = None
    """Run the chains on the Dask cluster at this address."""

    @property
    def first_draws(self) -> int:
        """The draws of each chain, before any that a failed check adds."""
        return self.draws or 750

    @property
    def first_target_accept(self) -> float:
        """The target acceptance, before divergences raise it."""
        return self.target_accept or 0.95

    @model_validator(mode="after")
    def _sampler_is_used(self) -> Self:
        if self.method == "laplace":
            refuse_idle(self, NUTS_SETTINGS, "on a Laplace approximation")
        return self
