"""The likelihood of targets and of survey counts."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp

from kpfm_jax.inference.problem import Core, Prediction
from kpfm_jax.model.arithmetic import log
from kpfm_jax.model.parameters import Array

# Nodes for the integral over a series' log scale, in standard errors from its centre. They are
# evenly spaced in asinh: close where the peak is, and wide where only heavy tails remain.
_EVEN = np.linspace(-3.0, 3.0, 21)
_NODES = 2 * np.sinh(_EVEN)
_LOG_WEIGHTS = np.log(2 * np.cosh(_EVEN) * (_EVEN[1] - _EVEN[0]))


def _per_series(core: Core, terms: Array) -> Array:
    return jax.ops.segment_sum(terms, core.indices.series, core.n_series, indices_are_sorted=True)


def count_scales(core: Core, values: Array) -> Array:
    """The Student-t scale of each count's log: its own cv and its group's extra sd together."""
    return jnp.sqrt(jnp.nan_to_num(core.indices.sd) ** 2 + values[core.extra_sd_of_row] ** 2)


def series_centres(core: Core, errors: Array, scales: Array, freedom: float) -> tuple[Array, Array]:
    """The most likely log(model / count) of each series, and about its standard error."""
    rows = core.indices
    precision = rows.weight / scales**2
    weights = precision
    for _ in range(6):
        centre = _per_series(core, weights * errors) / (_per_series(core, weights) + 1e-30)
        distance = (errors - centre[rows.series]) / scales
        weights = precision * (freedom + 1) / (freedom + distance**2)
    information = _per_series(core, weights) * (freedom + 1) / (freedom + 3)
    return centre, jnp.where(information > 0, information + 1e-30, 1) ** -0.5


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
    return jnp.where(_per_series(core, rows.weight) > 0, total, 0)
