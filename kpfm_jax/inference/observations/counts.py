"""The likelihood of survey counts, each series of which has an unknown scale."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.problem import Core
from kpfm_jax.models.protocol import Prediction

# Nodes for the integral over a series' log scale, in standard errors from its centre. They are
# evenly spaced in asinh: close where the peak is, and wide where only heavy tails remain. A series
# that the model fits badly has several peaks, so the close part is ten standard errors wide.
_EVEN = np.linspace(-2.5, 2.5, 41)
_NODES = 5 * np.sinh(_EVEN)
_LOG_WEIGHTS = np.log(5 * np.cosh(_EVEN) * (_EVEN[1] - _EVEN[0]))
_REWEIGHTINGS = 12


def _per_series(core: Core, terms: Array) -> Array:
    return jax.ops.segment_sum(terms, core.indices.series, core.n_series, indices_are_sorted=True)


def count_scales(core: Core, values: Array) -> Array:
    """The Student-t scale of each count's log: its own cv and its group's extra sd together."""
    return jnp.sqrt(jnp.nan_to_num(core.indices.sd) ** 2 + values[core.extra_sd_of_row] ** 2)


def series_centres(core: Core, errors: Array, scales: Array, freedom: float) -> tuple[Array, Array]:
    """The most likely log(model / count) of each series, and about its standard error."""
    rows = core.indices
    precision = rows.weight / scales**2

    def mean_by(weights: Array) -> Array:
        return ratio(_per_series(core, weights * errors), _per_series(core, weights))

    def reweighted(_: int, weights: Array) -> Array:
        distance = (errors - mean_by(weights)[rows.series]) / scales
        return precision * (freedom + 1) / (freedom + distance**2)

    # From the plain mean, so that one precise outlier cannot capture the centre.
    weights = jax.lax.fori_loop(0, _REWEIGHTINGS, reweighted, jnp.asarray(rows.weight))
    information = _per_series(core, weights) * (freedom + 1) / (freedom + 3)
    return mean_by(weights), jnp.where(information > 0, information, 1) ** -0.5


def series_log_likelihood(
    core: Core, prediction: Prediction, values: Array, freedom: float
) -> Array:
    """The log-likelihood of each series of counts, with its scale integrated out [series].

    The log scale has a flat prior. Student-t errors leave no closed form, so this is quadrature.
    """
    rows = core.indices
    errors, scales = rows.log_errors(prediction), count_scales(core, values)
    centre, width = series_centres(core, errors, scales, freedom)
    offset, stride = (errors - centre[rows.series]) / scales, width[rows.series] / scales
    distance = offset[:, None] - stride[:, None] * _NODES
    kernel = _per_series(core, rows.weight[:, None] * log(1 + distance**2 / freedom))
    constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) - np.log(freedom * np.pi) / 2
    integral = logsumexp(_LOG_WEIGHTS - (freedom + 1) / 2 * kernel, axis=1) + jnp.log(width)
    total = integral + _per_series(core, rows.weight * (constant - log(scales)))
    # With one count left, or none, a series says nothing: its integral is 1.
    return jnp.where(_per_series(core, rows.weight) > 1, total, 0)
