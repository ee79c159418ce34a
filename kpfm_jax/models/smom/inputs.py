"""SMOM's inputs, by SSMU."""

from dataclasses import dataclass

import numpy as np

from kpfm_jax.models.places import Area


@dataclass(frozen=True, eq=False)
class SmomInputs:
    """The ecosystem at the start of `first_year`, and the catch of each static option."""

    name: str
    first_year: int
    areas: tuple[Area, ...]
    groups: tuple[str, ...]  # the predators
    krill_kg: np.ndarray  # [ssmu]
    historical_catch_kg: np.ndarray  # [ssmu]
    gamma: np.ndarray  # [ssmu]
    predators: np.ndarray  # [predator, ssmu]
    max_intake_kg: dict[str, np.ndarray]  # [ssmu], a year, for the predators that have one here
    catches_kg: dict[str, np.ndarray]  # [ssmu], a year, by option
