"""Each unknown's prior: the defaults, and the user's changes to them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.settings import name_idle
from kpfm_jax.files.scenarios.bundled import BUILT_IN_TARGETS
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.observations.counts import Counts
from kpfm_jax.inference.problem import Problem
from kpfm_jax.inference.settings import Errors, Prior, PriorAndErrorSettings
from kpfm_jax.models.unknowns import Role, Unknown, named, to_values

DEFAULTS = {
    Role.EXPONENT: Prior(kind="hierarchical"),
    Role.SHARED_MEAN: Prior(kind="normal", mean=0, sd=1.25),
    Role.SHARED_SD: Prior(kind="half-normal", sd=1),
    Role.EXTRA_SD: Prior(kind="half-normal", sd=0.5),
}
NOT_OBSERVATIONS = (
    "The annual targets are interpolations, not observations, so a posterior or any other "
    "likelihood from them would be far too narrow. Use benchmarks, empirical or your own table."
)
INDEPENDENT = {Role.EXPONENT: Prior(kind="normal", mean=0, sd=1.25)}
BOUNDED = ("uniform", "log-uniform")
_SETTINGS_OF_KIND = {
    "normal": {"mean", "sd"},
    "half-normal": {"sd"},
    "uniform": {"low", "high"},
    "log-uniform": {"low", "high"},
    "hierarchical": set(),
    "flat": set(),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PriorsAndErrors:
    """Priors and likelihood, ready for compiled code."""

    mean: Float[Array, "unknown"]  # in coordinates
    sd: Float[Array, "unknown"]
    kinds: tuple[tuple[str, str], ...] = field(metadata={"static": True})  # by parameter
    errors: Errors = field(metadata={"static": True})


def with_priors(
    problem: Problem, settings: PriorAndErrorSettings, hierarchy: bool
) -> tuple[Problem, PriorsAndErrors]:
    """The priors and errors, and the problem with any bounds and shared unknowns that they bring.

    A point fit passes `hierarchy=False`: a hierarchical prior has no mode, since its density
    grows without limit as the shared sd shrinks.
    """
    if problem.targets.interpolated:
        raise InputError(NOT_OBSERVATIONS)
    _name_idle_errors(problem, settings)
    unknowns, values = list(problem.unknowns), to_values(problem.unknowns, problem.starts.centre)
    defaults = DEFAULTS | INDEPENDENT
    for pooled in {unknown.parameter for unknown in unknowns if unknown.role is Role.EXPONENT}:
        asked_for = settings.priors.get(pooled, Prior()).kind == "hierarchical"
        if asked_for and not hierarchy:
            raise InputError("A hierarchical prior has no mode to fit. Use it with `kpfm sample`.")
        if asked_for or (hierarchy and pooled not in (n.split(".")[0] for n in settings.priors)):
            unknowns.append(Unknown(f"{pooled}_mean", low=-np.inf, role=Role.SHARED_MEAN))
            unknowns.append(Unknown(f"{pooled}_sd", role=Role.SHARED_SD))
            defaults, values = DEFAULTS, np.append(values, [0.0, 1.0])
    errors = Errors(
        settings.likelihood,
        settings.default_sd,
        settings.laplace_scale,
        settings.count_degrees_of_freedom,
    )
    unknowns, priors = priors_of(unknowns, settings.priors, defaults)
    for position, unknown in enumerate(unknowns):
        if priors[position].kind in BOUNDED and not unknown.low < values[position] < unknown.high:
            values[position] = (unknown.low + unknown.high) / 2
    problem = problem.with_unknowns(unknowns, values)
    return problem, compiled_form(unknowns, priors, problem.starts.centre, errors)


def priors_of(
    unknowns: Sequence[Unknown],
    stated: Mapping[str, Prior],
    defaults: Mapping[Role, Prior] = DEFAULTS,
) -> tuple[list[Unknown], list[Prior]]:
    """The unknowns, with any bounds that their priors give them; and those priors."""
    named(list(stated), unknowns, "give a prior")
    priors = [_prior_of(unknown, defaults, stated) for unknown in unknowns]
    kinds = {unknown.parameter: prior.kind for unknown, prior in zip(unknowns, priors, strict=True)}
    bounded = []
    for unknown, prior in zip(unknowns, priors, strict=True):
        if prior.kind != kinds[unknown.parameter]:
            raise InputError(f"All priors on {unknown.parameter} must be of one kind.")
        bounded.append(_bounded(unknown, prior) if prior.kind in BOUNDED else unknown)
    return bounded, priors


def compiled_form(
    unknowns: Sequence[Unknown], priors: Sequence[Prior], centres: np.ndarray, errors: Errors
) -> PriorsAndErrors:
    """The priors as arrays. One that states no mean has that of `centres`, in coordinates."""
    return PriorsAndErrors(
        np.array([x if p.mean is None else p.mean for x, p in zip(centres, priors, strict=True)]),
        np.array([1.0 if prior.sd is None else prior.sd for prior in priors]),
        tuple({u.parameter: str(p.kind) for u, p in zip(unknowns, priors, strict=True)}.items()),
        errors,
    )


def values_at(
    unknowns: Sequence[Unknown], assumptions: PriorsAndErrors, normals: Array
) -> jax.Array:
    """The value of each unknown at the quantile of its prior that a standard normal is at."""
    kinds, values = dict(assumptions.kinds), []
    for position, unknown in enumerate(unknowns):
        mean, sd, z = assumptions.mean[position], assumptions.sd[position], normals[position]
        low, high = unknown.low, unknown.high
        match kinds[unknown.parameter]:
            case "normal":
                values.append(to_values([unknown], jnp.atleast_1d(mean + sd * z))[0])
            case "half-normal":
                values.append(-sd * ndtri(ndtr(-z) / 2))
            case "uniform":
                values.append(low + (high - low) * ndtr(z))
            case "log-uniform":
                values.append(low * (high / low) ** ndtr(z))
            case kind:
                raise ValueError(f"A {kind} prior has no quantiles of its own.")
    return jnp.stack(values)


def _name_idle_errors(problem: Problem, settings: PriorAndErrorSettings) -> None:
    terms = problem.core.terms
    if not any(isinstance(term, Counts) for term in terms):
        name_idle(settings, ["count_degrees_of_freedom"], "there are no counts of kind index")
    if not any(np.isnan(term.sd).any() for term in terms if not isinstance(term, Counts)):
        name_idle(settings, ["default_sd"], "no ratio or abundance lacks an error of its own")
    if settings.likelihood == "laplace":
        name_unused_errors(problem, "the Laplace likelihood")


def name_unused_errors(problem: Problem, objective: str) -> None:
    """Tell of users' ratios and abundances whose stated errors this objective has no place for."""
    rows = Abundances.in_order(problem.rows[~problem.rows["source"].isin(BUILT_IN_TARGETS)])
    for source in rows["source"][rows["cv"].notna() | rows["low"].notna()].unique():
        notify(
            f"{source}: the errors that it states are not used in the fit, since {objective} "
            'weighs all targets alike. Use objective = "posterior" with the lognormal likelihood.'
        )


def _prior_of(
    unknown: Unknown, defaults: Mapping[Role, Prior], stated: Mapping[str, Prior]
) -> Prior:
    """The default, changed by each setting that names the unknown, the most specific last."""
    bounded_and_shared = unknown.area is None and np.isfinite(unknown.high)
    prior = defaults.get(unknown.role, Prior(kind="uniform" if bounded_and_shared else "normal"))
    if unknown.prior is not None:
        mean, sd = unknown.prior
        prior = Prior.model_construct(kind="normal", mean=mean, sd=sd)
    for name in sorted(filter(unknown.answers_to, stated), key=len):
        changes = stated[name].stated()
        prior = prior.model_copy(update=changes)
        for idle in set(changes) - _SETTINGS_OF_KIND[str(prior.kind)] - {"kind"}:
            raise InputError(f"`{idle}` has no effect on the {prior.kind} prior of {name}.")
    if prior.kind == "hierarchical" and unknown.role is not Role.EXPONENT:
        raise InputError(f"{unknown.parameter} cannot have a hierarchical prior.")
    if prior.kind == "half-normal" and (unknown.low, unknown.high) != (0, np.inf):
        raise InputError(f"A half-normal prior does not suit the range of {unknown.parameter}.")
    if unknown.role is Role.SHARED_MEAN and prior.kind == "flat":
        raise InputError(f"A flat prior on {unknown.name} leaves the posterior improper.")
    return prior


def _bounded(unknown: Unknown, prior: Prior) -> Unknown:
    low = unknown.low if prior.low is None else prior.low
    high = unknown.high if prior.high is None else prior.high
    if not (unknown.low <= low < high <= unknown.high and np.isfinite(high - low)):
        raise InputError(
            f"The {prior.kind} prior of {unknown.name} needs `low` below `high`, "
            f"both finite and from {unknown.low:g} to {unknown.high:g}."
        )
    if prior.kind == "log-uniform" and low <= 0:
        raise InputError(f"The log-uniform prior of {unknown.name} needs a `low` above 0.")
    return replace(unknown, low=low, high=high)
