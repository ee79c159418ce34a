"""The model's arrays, by their axes. In a projection, each also ends in an axis of trials."""

from typing import TypeAlias

from jaxtyping import Float

from kpfm_jax.core.arrays import Array

ByArea: TypeAlias = Float[Array, "area *#trial"]  # SSMUs, then boundary areas
BySsmu: TypeAlias = Float[Array, "ssmu *#trial"]
ByStock: TypeAlias = Float[Array, "stock *#trial"]
ByStockAndArea: TypeAlias = Float[Array, "stock area *#trial"]
ByAreaAndStock: TypeAlias = Float[Array, "area stock *#trial"]
BySsmuAndArea: TypeAlias = Float[Array, "ssmu area *#trial"]
