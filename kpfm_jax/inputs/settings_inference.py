"""Settings for conditioning and sampling: the [fit] and [posterior] tables of a study file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from kpfm_jax.errors import InputError, unknown
from kpfm_jax.inputs.settings import (
    File,
    Listed,
    Lower,
    Positive,
    Settings,
    Word,
    Words,
    beside_study,
    refuse_idle,
)
from kpfm_jax.inputs.target_rows import TargetSource
from kpfm_jax.inputs.targets import BUILT_IN_TARGETS
from kpfm_jax.model.parameters import GROUPS


class MappedTable(Settings):
    """A table of targets whose columns have other names."""

    file: File
    columns: dict[Word, str] = Field(default={})
    constants: dict[Word, str | int | float] = Field(default={})
    keep: dict[str, Annotated[tuple[str | int, ...], Listed]] = Field(default={})


def _target_source(given: Any, info: ValidationInfo) -> Any:
    if isinstance(given, dict):
        if str(given.get("file")).lower() in BUILT_IN_TARGETS and len(given) == 1:
            return given["file"].lower()
        table = MappedTable.of(given)
        return TargetSource(
            beside_study(table.file, info), table.columns, table.constants, table.keep
        )
    if isinstance(given, str | Path):
        name = str(given).lower()
        return name if name in BUILT_IN_TARGETS else beside_study(Path(given), info)
    if isinstance(given, int | float | list):
        raise InputError(f"{given!r} is neither a file nor one of {', '.join(BUILT_IN_TARGETS)}.")
    return given


TargetSources = Annotated[
    tuple[Annotated[Any, BeforeValidator(_target_source)], ...], Listed, Field(min_length=1)
]


class _Targets(Settings):
    targets: TargetSources = ("benchmarks",)


def target_sources(given: Any) -> tuple[Any, ...]:
    """One source of targets or several, as a tuple; `benchmarks` if none is given."""
    return _Targets.of({"targets": given}).targets


class ProblemSettings(Settings):
    """What is estimated, and within which limits."""

    free: Words | None = None
    also_free: Words = ()
    fixed: Words = ()
    limits: dict[Word, Positive] = Field(default={"seals": 1.0, "penguins": 2.0})
    forcing: File | None = None
    catches: File | None = None

    @model_validator(mode="after")
    def _known_groups(self) -> Self:
        for group in set(self.limits) - set(GROUPS):
            raise unknown("group in limits", group, GROUPS)
        return self


class Prior(Settings):
    """One parameter's prior. `mean` and `sd` are on the log scale for a positive parameter."""

    kind: (
        Annotated[Literal["normal", "hierarchical", "half-normal", "uniform", "flat"], Lower] | None
    ) = None
    mean: float | None = None
    sd: Positive | None = None
    low: float | None = None
    high: float | None = None


class BeliefSettings(Settings):
    """The priors and the likelihood."""

    priors: dict[Word, Prior] = Field(default={})
    likelihood: Annotated[Literal["lognormal", "laplace"], Lower] = "lognormal"
    default_sd: Positive = 0.08
    laplace_scale: Positive = 0.1
    count_degrees_of_freedom: Annotated[float, Field(ge=1, le=1000)] = 4.0

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        idle = "default_sd" if self.likelihood == "laplace" else "laplace_scale"
        refuse_idle(self, (idle,), f"with the {self.likelihood} likelihood")
        return self


class Stage(Settings):
    """An earlier fit, whose result starts the next."""

    targets: TargetSources
    free: Words


class FitSettings(ProblemSettings, BeliefSettings):
    """Conditioning. Priors and likelihood apply only where the objective is `posterior`."""

    objective: Annotated[Literal["auto", "b2", "posterior"], Lower] = "auto"
    starts: Annotated[int, Field(ge=1, le=1000)] = 8
    first_stages: tuple[Stage, ...] = ()


class SampleSettings(ProblemSettings, BeliefSettings):
    """Sampling."""

    method: Annotated[Literal["nuts", "laplace"], Lower] = "nuts"
    chains: Annotated[int, Field(ge=1, le=64)] = 4
    draws: Annotated[int, Field(ge=10, le=100_000)] = 750
    warmup: Annotated[int, Field(ge=10, le=100_000)] = 150
    target_accept: Annotated[float, Field(gt=0, lt=1)] = 0.9

    @model_validator(mode="after")
    def _sampler_is_used(self) -> Self:
        if self.method == "laplace":
            refuse_idle(self, ("warmup", "target_accept"), "on a Laplace approximation")
        return self
