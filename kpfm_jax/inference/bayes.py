"""The NumPyro model, and its density in the coordinates that we search and sample in."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.infer.util import potential_energy

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_gradient
from kpfm_jax.inference.optimise import b2
from kpfm_jax.inference.priors import PriorsAndErrors
from kpfm_jax.inference.problem import Core
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Unknown, by_parameter

# NumPyro keeps one stack of handlers for the whole process, so threads must trace in turn.
TRACING = threading.RLock()


def model(core: Core, assumptions: PriorsAndErrors) -> Prediction:
    """One sample site for each parameter, then the limits and the likelihood as factors."""
    values = draw_from_priors(core.unknowns, assumptions)
    prediction = core.prediction(values)
    numpyro.factor("limits", -limit_penalty(assumptions, prediction))
    each = core.log_likelihoods(prediction, values, assumptions.errors)
    for term, log_likelihood in zip(core.terms, each, strict=True):
        numpyro.factor(f"{term.name}s", log_likelihood.sum())
    return prediction


def draw_from_priors(unknowns: tuple[Unknown, ...], assumptions: PriorsAndErrors) -> Array:
    """The sample sites. Returns the value of each unknown."""
    positions, kinds = by_parameter(unknowns), dict(assumptions.kinds)
    sites: dict[str, Array] = {}
    for name in sorted(positions, key=lambda name: kinds[name] == "hierarchical"):
        own = np.array(positions[name])
        mean, sd = assumptions.mean[own], assumptions.sd[own]
        if kinds[name] == "hierarchical":
            mean, sd = jnp.broadcast_to(sites[f"{name}_mean"], len(own)), sites[f"{name}_sd"]
        prior = _prior([unknowns[position] for position in own], kinds[name], mean, sd)
        sites[name] = numpyro.sample(name, prior.to_event(1))
    order = np.argsort(np.concatenate([positions[name] for name in sites]))
    return jnp.concatenate(list(sites.values()))[order]


def _prior(unknowns: list[Unknown], kind: str, mean: Array, sd: Array) -> dist.Distribution:
    low, high = (np.array([getattr(u, end) for u in unknowns], float) for end in ("low", "high"))
    if kind == "uniform":
        return dist.Uniform(low, high)
    if kind == "log-uniform":
        return dist.LogUniform(low, high)
    if kind == "half-normal":
        return dist.HalfNormal(sd)
    if np.isfinite(high[0]):
        support = constraints.interval(low, high)
    else:
        support = constraints.greater_than(low) if np.isfinite(low[0]) else constraints.real
    # Normal, or flat, in the unknown's coordinate: its log, its logit or itself.
    flat = dist.ImproperUniform(constraints.real, (len(unknowns),), ())
    base = flat if kind == "flat" else dist.Normal(mean, sd)
    return dist.TransformedDistribution(base, dist.biject_to(support))


def limit_penalty(assumptions: PriorsAndErrors, prediction: Prediction) -> Array:
    """What the log density loses near the model's limits."""
    if assumptions.errors.likelihood == "laplace":
        # Eq. B.2's own penalty, so that with flat priors the mode is exactly that fit.
        return b2.penalties(prediction.limit_use).sum() / assumptions.errors.laplace_scale
    return 0.5 * (prediction.limit_use**20).sum()


def negative_log_density(coordinates: Array, core: Core, assumptions: PriorsAndErrors) -> Array:
    """Minus the log posterior density of the coordinates, up to a constant."""
    sites = {name: coordinates[np.array(own)] for name, own in by_parameter(core.unknowns).items()}
    with TRACING, numpyro.validation_enabled(False):
        return potential_energy(model, (core, assumptions), {}, sites)


value_and_gradient = jit_gradient(jax.value_and_grad(negative_log_density))
