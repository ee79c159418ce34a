"""Common random numbers: trial k has the same draws in every scenario, plan, chunk and device."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Integer

from kpfm_jax.core.arrays import Array, Number


class Stream(IntEnum):
    """Independent sources of chance. Adding one leaves the draws of the others as they were."""

    NATURE = 0
    SURVEY = 1
    KRILL_SURVEY = 2
    COUNTS = 3
    READINGS = 4
    CALIBRATION = 5
    IMPLEMENTATION = 6
    PRESENT = 7
    WATCHED = 8
    SPECIES_COUNTS = 9
    SMOM = 100  # apart from NATURE, so that the two models' trials are independent


class NoiseLevels(NamedTuple):
    """The seed, and the size of each source of noise."""

    seed: Integer[Array, ""]
    recruitment_sd: Number
    boundary_sd: Number
    biomass_cv: Number
    allocation_cv: Number
    switch: Number  # 1, or 0 to turn every source off


def normals(seed: Array, trials: Array, stream: int, occasion: Number, count: int) -> Array:
    """Standard normal draws [count, trial]. Asking for more leaves the first ones unchanged.

    They are always drawn in float32, so that both precisions run the same trials.
    """
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), stream), occasion)

    def of_trial(trial: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, trial), (count,), jnp.float32)

    return jax.vmap(of_trial, out_axes=1)(trials)


def with_mean_one(draws: Array, sd: Number) -> Array:
    """Lognormal multipliers whose log has this sd, from standard normal draws."""
    return jnp.exp(sd * draws - sd**2 / 2)


class TrialDraws(NamedTuple):
    """The draws of one block of trials."""

    chance: NoiseLevels
    trials: Integer[Array, "trial"]  # their numbers

    def normal(self, stream: int, year: Number, count: int) -> Array:
        """Standard normal draws [count, trial], or zeros in a deterministic run."""
        return self.chance.switch * normals(self.chance.seed, self.trials, stream, year, count)

    def multipliers(self, draws: Array, sd: Number) -> Array:
        """Lognormal multipliers with mean 1 whose log has this sd."""
        return with_mean_one(draws, self.chance.switch * sd)

    def errors(self, draws: Array, cv: Number) -> Array:
        """Lognormal errors with mean 1 and this CV."""
        return self.multipliers(draws, jnp.sqrt(jnp.log1p(cv**2)))
