"""Each unknown's prior: the defaults, and the user's changes to them."""

from dataclasses import dataclass, field, replace

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.settings import name_idle
from kpfm_jax.files.targets.loading import BUILT_IN_TARGETS
from kpfm_jax.inference.problem import Problem
from kpfm_jax.inference.settings import Prior, PriorAndErrorSettings
from kpfm_jax.models.unknowns import Unknown, by_parameter, named, to_coordinates, to_values

DEFAULTS = {
    "jphi": Prior(kind="hierarchical"),
    "jphi_mean": Prior(kind="normal", mean=0, sd=1.25),
    "jphi_sd": Prior(kind="half-normal", sd=1),
    "extra_sd": Prior(kind="half-normal", sd=0.5),
}
NOT_OBSERVATIONS = (
    "The annual targets are interpolations, not observations, so a posterior or any other "
    "likelihood from them would be far too narrow. Use benchmarks, empirical or your own table."
)
INDEPENDENT_JPHI = Prior(kind="normal", mean=0, sd=1.25)
SHARED_BY_JPHI = (Unknown("jphi_mean", low=-np.inf), Unknown("jphi_sd"))

_SETTINGS_OF_KIND = {
    "normal": {"mean", "sd"},
    "half-normal": {"sd"},
    "uniform": {"low", "high"},
    "hierarchical": set(),
    "flat": set(),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PriorsAndErrors:
    """Priors and likelihood, ready for compiled code."""

    mean: Array  # [unknown], in coordinates
    sd: Array  # [unknown]
    kinds: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # by parameter
    likelihood: str = field(metadata={"static": True})
    default_sd: float = field(metadata={"static": True})
    laplace_scale: float = field(metadata={"static": True})
    freedom: float = field(metadata={"static": True})


def with_priors(
    problem: Problem, settings: PriorAndErrorSettings, hierarchy: bool
) -> tuple[Problem, PriorsAndErrors]:
    """The priors and errors, and the problem with any bounds and shared unknowns that they bring.

    A point fit passes `hierarchy=False`: a hierarchical prior has no mode, since its density
    grows without limit as the shared sd shrinks.
    """
    if problem.interpolated:
        raise InputError(NOT_OBSERVATIONS)
    _name_idle_errors(problem, settings)
    stated = settings.priors.get("jphi", Prior())
    independent = stated.kind != "hierarchical" and (
        not hierarchy or any(name.split(".")[0] == "jphi" for name in settings.priors)
    )
    if stated.kind == "hierarchical" and not hierarchy:
        raise InputError("A hierarchical prior has no mode to fit. Use it with `kpfm sample`.")
    defaults = DEFAULTS | ({"jphi": INDEPENDENT_JPHI} if independent else {})
    unknowns, values = list(problem.unknowns), to_values(problem.unknowns, problem.start)
    if not independent and "jphi" in by_parameter(unknowns):
        unknowns += SHARED_BY_JPHI
        values = np.append(values, [0.0, 1.0])
    named(list(settings.priors), unknowns, "give a prior")

    priors = [_prior_of(unknown, defaults, settings.priors) for unknown in unknowns]
    kinds = {unknown.parameter: str(p.kind) for unknown, p in zip(unknowns, priors, strict=True)}
    for position, (unknown, prior) in enumerate(zip(unknowns, priors, strict=True)):
        if prior.kind != kinds[unknown.parameter]:
            raise InputError(f"All priors on {unknown.parameter} must be of one kind.")
        if prior.kind == "uniform":
            unknowns[position] = narrowed = _bounded(unknown, prior)
            if not narrowed.low < values[position] < narrowed.high:
                values[position] = (narrowed.low + narrowed.high) / 2

    start = to_coordinates(unknowns, values)
    assumptions = PriorsAndErrors(
        np.array([x if p.mean is None else p.mean for x, p in zip(start, priors, strict=True)]),
        np.array([prior.sd or 1.0 for prior in priors]),
        tuple(kinds.items()),
        settings.likelihood,
        settings.default_sd,
        settings.laplace_scale,
        settings.count_degrees_of_freedom,
    )

    def scattered(generator: np.random.Generator, count: int) -> np.ndarray:
        old = to_values(problem.unknowns, problem.scattered_starts(generator, count))
        return to_coordinates(
            unknowns, np.hstack([old, np.tile(values[old.shape[1] :], (count, 1))])
        )

    return replace(
        problem,
        core=replace(problem.core, unknowns=tuple(unknowns)),
        start=start,
        reach=np.pad(problem.reach, (0, len(start) - len(problem.reach)), constant_values=7.0),
        scattered_starts=scattered,
    ), assumptions


def _name_idle_errors(problem: Problem, settings: PriorAndErrorSettings) -> None:
    if not problem.core.n_series:
        name_idle(settings, ["count_degrees_of_freedom"], "there are no counts of kind index")
    if not np.isnan(problem.core.direct.sd).any():
        name_idle(settings, ["default_sd"], "no ratio or abundance lacks an error of its own")
    if settings.likelihood == "laplace":
        name_unused_errors(problem, "the Laplace likelihood")


def name_unused_errors(problem: Problem, objective: str) -> None:
    """Tell of users' ratios and abundances whose stated errors this objective has no place for."""
    rows = problem.rows[
        (problem.rows["kind"] != "index") & ~problem.rows["source"].isin(BUILT_IN_TARGETS)
    ]
    for source in rows["source"][rows["cv"].notna() | rows["low"].notna()].unique():
        notify(
            f"{source}: the errors that it states are not used in the fit, since {objective} "
            'weighs all targets alike. Use objective = "posterior" with the lognormal likelihood.'
        )


def _prior_of(unknown: Unknown, defaults: dict[str, Prior], stated: dict[str, Prior]) -> Prior:
    """The default, changed by each setting that names the unknown, the most specific last."""
    bounded_and_shared = unknown.area is None and np.isfinite(unknown.high)
    prior = defaults.get(
        unknown.parameter, Prior(kind="uniform" if bounded_and_shared else "normal")
    )
    for name in sorted(filter(unknown.answers_to, stated), key=len):
        changes = stated[name].stated()
        prior = prior.model_copy(update=changes)
        for idle in set(changes) - _SETTINGS_OF_KIND[str(prior.kind)] - {"kind"}:
            raise InputError(f"`{idle}` has no effect on the {prior.kind} prior of {name}.")
    if prior.kind == "hierarchical" and unknown.parameter != "jphi":
        raise InputError(f"Only jphi can have a hierarchical prior, not {unknown.parameter}.")
    if prior.kind == "half-normal" and (unknown.low, unknown.high) != (0, np.inf):
        raise InputError(f"A half-normal prior does not suit the range of {unknown.parameter}.")
    if unknown.parameter == "jphi_mean" and prior.kind == "flat":
        raise InputError("A flat prior on jphi_mean leaves the posterior improper.")
    return prior


def _bounded(unknown: Unknown, prior: Prior) -> Unknown:
    low = unknown.low if prior.low is None else prior.low
    high = unknown.high if prior.high is None else prior.high
    if not (unknown.low <= low < high <= unknown.high and np.isfinite(high - low)):
        raise InputError(
            f"The uniform prior of {unknown.name} needs `low` below `high`, "
            f"both finite and from {unknown.low:g} to {unknown.high:g}."
        )
    return replace(unknown, low=low, high=high)
