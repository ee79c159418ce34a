"""The state-space posterior as a NumPyro model. `density.py` is the same, as a sum of squares."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.bayes import draw_from_priors
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.models.present.process_noise import YearlyNormals
from kpfm_jax.models.present.state_space import Draw, Normals
from kpfm_jax.models.protocol import Prediction


def normal_sites(normals: Normals) -> dict[str, Array]:
    """The standard normals by the names of their sites, such as `z_recruits`."""
    arrays = normals._asdict() | normals.yearly._asdict()
    return {f"z_{name}": values for name, values in arrays.items() if name != "yearly"}


def normals_from(sites: dict[str, Array]) -> Normals:
    """The inverse of `normal_sites`."""
    yearly = YearlyNormals(*(sites[f"z_{name}"] for name in YearlyNormals._fields))
    others = {name: sites[f"z_{name}"] for name in Normals._fields if name != "yearly"}
    return Normals(**others, yearly=yearly)


def model(density: Density) -> Prediction:
    """A site for each shared unknown and each array of normals, then the likelihood as factors."""
    values, sites = draw_from_priors(density.unknowns, density.assumptions), {}
    for name, zeros in normal_sites(density.space.zeros()).items():
        sites[name] = zeros
        if zeros.size:
            sites[name] = numpyro.sample(name, dist.Normal().expand(zeros.shape).to_event())
    draw = Draw(values, normals_from(sites))
    run = density.space.run(draw)
    prediction = density.prediction(draw, run)

    residuals = density.counts.residuals(density.paths(prediction))
    numpyro.factor("counts", -jnp.sum(residuals**2) / 2)
    numpyro.factor("catches", jax.scipy.stats.norm.logpdf(density.catch_residuals(run)).sum())
    for term in density.terms:
        each = term.log_likelihood(prediction, values, density.assumptions.errors)
        numpyro.factor(f"{term.name}s", each.sum())
    return prediction
