"""What fitting and sampling ask of an operating model."""

from typing import NamedTuple, Protocol

from kpfm_jax.core.arrays import Array


class Prediction(NamedTuple):
    """What a model says, given values for its unknowns."""

    log_abundance: Array  # [year, stock]
    log_start: Array  # [stock], what ratios are relative to
    limit_use: Array  # [stock], (Rpeak / Speak) / limit; 0 where there is no limit


class Predictor(Protocol):
    """An operating model, as a JAX pytree."""

    def predict(self, values: Array) -> Prediction:
        """The prediction for one value of each unknown."""
