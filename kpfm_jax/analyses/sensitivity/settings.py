"""Settings for balancing and sensitivity analysis: the [sensitivity] table of a study file."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import Listed, NotNegative, Word, refuse_idle
from kpfm_jax.files.scenarios.balance_settings import BalanceSettings
from kpfm_jax.inference.settings import FitSettings
from kpfm_jax.management.settings import TRIGGER_SCALE, Plans, Scales
from kpfm_jax.models.kpfm.parameters import DECLARED
from kpfm_jax.models.places import GROUPS
from kpfm_jax.trials.settings import TrialSettings

# The parameters of Hill & Matthews (2013, Table 3), and the input that each one moves.
PARAMETERS = {
    "phi": "phi",
    "Rpeak": "rpeak",
    "Speak": "speak",
    "Jphi": "jphi",
    "M": "mortality",
    "theta": "krill_theta",
    "b": "krill_beta",
    "a": "krill_alpha",
    "w": "krill_weight",
    "d": "boundary_krill",
    "mu": "movement",
    "k": "half_saturation",
    "Qmax": "max_intake",
}
# Each method, and the settings that only some methods read.
METHODS = {
    "local": ("parameters", "step", "by_group", "sweeps", "sweep_points", "precision"),
    "gradient": ("softness", "checks", "uncertainty"),
    "morris": ("parameters", "ranges", "samples", "precision", "chunk_size"),
    "sobol": ("parameters", "ranges", "samples", "precision", "chunk_size"),
}


def _of_others(method: str) -> tuple[str, ...]:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    every = dict.fromkeys(name for names in METHODS.values() for name in names)
    return tuple(name for name in every if name not in METHODS[method])


def _parameter(given: object) -> str:
    """The usual spelling of `Jphi` or `Jphi.seals`."""
    name, dot, group = str(given).strip().lower().partition(".")
    spellings = {symbol.lower(): symbol for symbol in PARAMETERS}
    if name not in spellings:
        raise unknown("parameter", given, PARAMETERS)
    if dot and "stock" not in DECLARED[PARAMETERS[spellings[name]]].axes:
        raise InputError(f"{spellings[name]} belongs to krill, so it cannot be given a group.")
    if dot and group not in GROUPS:
        raise unknown("group", group, GROUPS)
    return spellings[name] + dot + group


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise InputError(f"a range is [low, high], with low below high, not {list(ends)}.")
    return ends


def _flattened(given: object) -> object:
    """TOML reads the key `Jphi.seals` as a table inside a table."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, object] = {}
    for name, value in given.items():
        inner = value if isinstance(value, dict) else {"": value}
        flat |= {f"{name}.{group}".rstrip("."): ends for group, ends in inner.items()}
    return flat


def _once_each(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


Parameter = Annotated[str, BeforeValidator(_parameter)]
Names = Annotated[tuple[Parameter, ...], Listed, AfterValidator(_once_each)]
Ends = Annotated[tuple[NotNegative, NotNegative], AfterValidator(_rising)]
Ranges = Annotated[dict[Parameter, Ends], BeforeValidator(_flattened)]


class SensitivitySettings(TrialSettings, BalanceSettings):
    """The pipeline that is analysed, and how each method moves its inputs."""

    options: Plans = Field(default=("catch", "demand", "stock"), validate_default=True)  # type: ignore[assignment]
    """Options or plans."""
    scales: Annotated[Scales, Field(min_length=1)] = (TRIGGER_SCALE, 1.0)
    """Catch limits, as the paper's scales."""
    trials: Annotated[int, Field(ge=2, le=100_000)] = 1001
    """Monte Carlo trials."""
    balance: bool = True
    """Balance the krill in every run, as by default."""
    condition: bool = True
    """Condition in every run, as by default."""
    fit: FitSettings = FitSettings()
    """The settings of those fits."""

    parameters: Annotated[Names, Field(min_length=1)] = tuple(PARAMETERS)
    """Which to move, such as mu, phi or M.seals."""
    step: Annotated[float, Field(ge=1e-6, le=0.5)] = 0.01
    """local: the relative move."""
    by_group: Names | None = None
    """local: parameters to move for each group in turn."""
    sweeps: Ranges | None = None
    """local: the range to sweep each parameter over."""
    sweep_points: Annotated[int, Field(ge=2, le=200)] = 11
    """local: points in a sweep."""

    softness: Annotated[float, Field(ge=0.001, le=1)] = 0.05
    """gradient: the width of a smoothed threshold."""
    checks: Annotated[int, Field(ge=0, le=500)] = 8
    """gradient: inputs to check by refitting."""
    uncertainty: dict[Word, NotNegative] = Field(default={})
    """gradient: how uncertain each input is."""

    ranges: Ranges = Field(default={})
    """morris, sobol: each parameter's range."""
    samples: Annotated[int, Field(ge=2, le=65_536)] | None = None
    """Morris trajectories (20), or Sobol base samples (128)."""

    @model_validator(mode="after")
    def _all_take_effect(self) -> Self:
        if not self.balance:
            refuse_idle(self, tuple(BalanceSettings.model_fields), "without balancing")
        if not self.condition:
            refuse_idle(self, ("fit",), "without conditioning")
        for name in self.by_group or ():
            if "." in name or "stock" not in DECLARED[PARAMETERS[name]].axes:
                raise InputError(
                    f"`by_group` takes parameters of predators, such as M; not {name}."
                )
        for name in set(self.ranges) - set(self.parameters):
            raise InputError(f"{name} has a range but is not among `parameters`. Add it there.")
        for name in set(self.uncertainty) - {*DECLARED, "target"}:
            raise unknown("input in uncertainty", name, [*DECLARED, "target"])
        return self

    @staticmethod
    def for_method(method: str, stated: dict[str, Any]) -> dict[str, Any]:
        """A study file's settings, without those that only other methods read."""
        return {name: value for name, value in stated.items() if name not in _of_others(method)}

    def check_suits(self, method: str) -> None:
        """Refuse a method that does not exist, and settings that only other methods read."""
        refuse_idle(self, _of_others(method), f"on the method {method!r}")
        if method == "sobol" and self.samples and self.samples & (self.samples - 1):
            raise InputError(
                f"Sobol indices need `samples` to be a power of two, such as "
                f"{2 ** self.samples.bit_length()}; not {self.samples}."
            )
