"""Where a parameter is in use, and its one value across the seasons."""

import numpy as np

from kpfm_jax.core.errors import unknown
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters


def is_used(parameters: Parameters, name: str) -> np.ndarray:
    """Where the model reads a parameter: `speak`, for one, only in a season with breeding."""
    switch = DECLARED[name].unless_zero
    if switch is None:
        return np.ones(np.shape(getattr(parameters, name)), bool)
    return np.asarray(getattr(parameters, switch)) > 0


# The parameters that have one value, seasons aside, for each stock, SSMU or area; and which.
ELEMENT_AXIS = {
    name: declared.axes[-1]
    for name, declared in DECLARED.items()
    if declared.axes[:-1] in ((), ("season",)) and declared.axes[-1] in ("stock", "ssmu", "area")
}


def seasonal_pattern(parameters: Parameters, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A parameter as one value [element] times a pattern [season, element].

    The value is that of the first season in which the parameter is used and is not 0. Where
    there is none, it is 0, and the pattern is 1 in every season that uses the parameter. A
    parameter without seasons has a pattern of ones [element].
    """
    if name not in (*ELEMENT_AXIS, "effect"):
        raise unknown("parameter of a stock or area", name, ELEMENT_AXIS)
    values = np.array(getattr(parameters, name), dtype=float)
    if values.ndim == 1:
        return values, np.ones_like(values)
    used = is_used(parameters, name)
    telling = used & (values != 0)
    found = telling.any(axis=0)
    reference = np.where(found, values[telling.argmax(axis=0), np.arange(len(found))], 0.0)
    return reference, np.where(found, values / np.where(found, reference, 1), used)
