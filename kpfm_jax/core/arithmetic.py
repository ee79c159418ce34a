"""Arithmetic that keeps values and gradients finite at zero, and that XLA can vectorise."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree
from numpy.polynomial import Chebyshev, Polynomial

from kpfm_jax.core.arrays import Array, Number

# Stands for log(0), so that exp(b log 0) is 0 for any b > 0 and 1 for b = 0.
LOG_OF_ZERO = -1e30


def negligible(like: Array) -> float:
    """The size below which an amount counts as zero, so that 1/x² stays finite in gradients."""
    return 1e-150 if jnp.result_type(like) == jnp.float64 else 1e-30


def ratio(top: Number, bottom: Array, otherwise: Number = 0.0) -> jax.Array:
    """`top / bottom`, or `otherwise` where the bottom is zero."""
    empty = bottom <= negligible(bottom)
    return jnp.where(empty, otherwise, top / jnp.where(empty, 1, bottom))


def shares_of(weights: Array, axis: int = 0) -> Array:
    """Weights rescaled to sum to 1. Zeros stay zeros."""
    return ratio(weights, weights.sum(axis, keepdims=True))


@jax.custom_jvp
def log(x: Array) -> Array:
    """The natural logarithm of an amount, with `LOG_OF_ZERO` and no gradient at zero."""
    value = _log_float64(x) if x.dtype == jnp.float64 else jnp.log(x)
    return jnp.where(x <= negligible(x), LOG_OF_ZERO, value)


@log.defjvp
def _log_derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return log(primals[0]), tangents[0] * ratio(1, primals[0])


@functools.cache
def _atanh_series() -> list[float]:
    """2/3 + 2 z/5 + 2 z²/7 + ..., in the 7 terms that come closest to it for z up to 0.03."""
    endless = Polynomial([2 / power for power in range(3, 30, 2)])
    closest = endless.convert([0, 0.03], Chebyshev).truncate(7).convert(kind=Polynomial)
    return [float(term) for term in closest.coef]


def _log_float64(x: Array) -> Array:
    """log x to about 1 ulp. XLA's own calls the C library once for every element on a CPU.

    It must be differentiable as it stands: inside a scan, JAX drops the rule of `log` when it takes
    a second derivative.
    """
    # Write x = m 2^e with m within a factor sqrt(2) of 1, by reading e from its bits.
    as_bits = jax.lax.bitcast_convert_type
    root_half, one, two_to_52 = np.array([0.5**0.5, 1, 2**52]).view(np.uint64)
    biased = (as_bits(x, jnp.uint64) + (one - root_half)) >> 52  # e + 1023
    exponent = as_bits(biased | two_to_52, jnp.float64) - (2.0**52 + 1023)
    mantissa = x * as_bits((np.uint64(2046) - biased) << 52, jnp.float64)
    # log m = 2 atanh(s) = 2 s + 2 s³/3 + 2 s⁵/5 + ..., in pairs of terms, which run side by side.
    s = (mantissa - 1) / (mantissa + 1)
    z, terms = s * s, [2.0, *_atanh_series()]
    series = terms[6] + terms[7] * z
    for i in (4, 2, 0):
        series = series * (z * z) + (terms[i] + terms[i + 1] * z)
    return exponent * math.log(2) + s * series


def power(base: Array, exponent: Number) -> Array:
    """`base ** exponent` for amounts, with 0^0 = 1."""
    return jnp.exp(exponent * log(base))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class InLogs:
    """An amount that is held as its logarithm.

    A product of powers can then be written as it is printed, and costs a single exp.
    """

    logarithm: Array

    def __mul__(self, other: "InLogs") -> "InLogs":
        return InLogs(self.logarithm + other.logarithm)

    def __pow__(self, exponent: Array) -> "InLogs":
        return InLogs(exponent * self.logarithm)

    @property
    def amount(self) -> Array:
        """The amount itself."""
        return jnp.exp(self.logarithm)


def in_logs(amount: Array) -> InLogs:
    """The amount, ready to be multiplied and raised to powers, with 0^0 = 1."""
    return InLogs(log(amount))


def share_below(value: Array, threshold: Array, softness: float = 0.0) -> Array:
    """1 where `value` is below `threshold`, else 0; or a logistic in their log ratio, if soft."""
    if not softness:
        return (value < threshold).astype(value.dtype)
    return jax.nn.sigmoid((log(jnp.asarray(threshold, value.dtype)) - log(value)) / softness)


def mean_surviving(rate: Array, surviving: Array | None = None) -> Array:
    """H(Z) = (1 - exp(-Z)) / Z: the mean share present over a step with loss rate Z.

    `surviving` is exp(-Z), if that is already known.
    """
    surviving = jnp.exp(-rate) if surviving is None else surviving
    small = rate < (1e-3 if rate.dtype == jnp.float64 else 0.1)
    series = 1 - rate * (1 / 2 - rate * (1 / 6 - rate * (1 / 24 - rate * (1 / 120))))
    return jnp.where(small, series, (1 - surviving) / jnp.where(small, 1, rate))


def with_slopes(function: Callable[[Array], PyTree], point: Array) -> tuple[PyTree, PyTree]:
    """The function's value, and its Jacobian with the point's elements on a last axis.

    Under `jax.jacfwd`, XLA repeats every exp and division of a scan for each element.
    """
    value, linear = jax.linearize(function, point)
    return value, jax.vmap(linear, out_axes=-1)(jnp.eye(len(point), dtype=point.dtype))


def added_up(arrays: Iterable[Array]) -> Array:
    """Their sum, as a chain of additions, which XLA fuses better than a reduction."""
    return functools.reduce(operator.add, arrays)


def weighted_sum(weights: Array, values: Array) -> Array:
    """sum_j weights[i, j] values[j], for one run or for trials on a last axis."""
    if values.ndim == 1:
        return weights @ values
    if weights.shape[-1] == 1:
        # Without HIGHEST, a GPU would round float32 products to ten bits.
        return jnp.matmul(weights[..., 0], values, precision=jax.lax.Precision.HIGHEST)
    # Each trial has weights of its own. XLA vectorises this sum only when it is written out.
    return added_up(weights[:, j] * values[j] for j in range(len(values)))
