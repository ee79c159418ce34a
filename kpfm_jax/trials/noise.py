"""Common random numbers: trial k has the same draws in every scenario, plan, chunk and device."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.trials.settings import NoiseSettings


class Stream(IntEnum):
    """Independent sources of chance. Adding one leaves the draws of the others as they were."""

    NATURE = 0
    SURVEY = 1
    KRILL_SURVEY = 2
    COUNTS = 3
    READINGS = 4
    CALIBRATION = 5
    IMPLEMENTATION = 6


class NoiseLevels(NamedTuple):
    """The seed, and the size of each source of noise."""

    seed: Array
    recruitment_sd: Array
    boundary_sd: Array
    biomass_cv: Array
    allocation_cv: Array
    switch: Array  # 1, or 0 to turn every source off


def noise_levels(seed: int, sizes: NoiseSettings, deterministic: bool = False) -> NoiseLevels:
    """The chance that these settings describe."""
    return NoiseLevels(np.uint32(seed), **vars(sizes), switch=float(not deterministic))


def normals(seed: Array, trials: Array, stream: int, occasion: Array, count: int) -> Array:
    """Standard normal draws [count, trial]. Asking for more leaves the first ones unchanged.

    They are always drawn in float32, so that both precisions run the same trials.
    """
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), stream), occasion)

    def of_trial(trial: Array) -> Array:
        return jax.random.normal(jax.random.fold_in(key, trial), (count,), jnp.float32)

    return jax.vmap(of_trial, out_axes=1)(trials)


def lognormal(draws: Array, sd: Array) -> Array:
    """Multipliers with mean 1 whose log has this sd."""
    return jnp.exp(sd * draws - sd**2 / 2)


def sd_of_log(cv: Array) -> Array:
    """The sd of the log of a lognormal with this CV."""
    return jnp.sqrt(jnp.log1p(cv**2))


class TrialDraws(NamedTuple):
    """The draws of one block of trials."""

    chance: NoiseLevels
    trials: Array  # their numbers

    def normal(self, stream: int, year: Array, count: int) -> Array:
        """Standard normal draws [count, trial], or zeros in a deterministic run."""
        return self.chance.switch * normals(self.chance.seed, self.trials, stream, year, count)

    def errors(self, draws: Array, cv: Array) -> Array:
        """Lognormal errors with mean 1 and this CV."""
        return lognormal(draws, self.chance.switch * sd_of_log(cv))

    def nature(self, steps: int) -> tuple[Array, Array]:
        """Multipliers [step, trial] of krill recruitment, and of krill in the boundary areas."""
        draws = self.normal(Stream.NATURE, 0, 2 * steps).reshape(steps, 2, -1)
        chance = self.chance
        return (
            lognormal(draws[:, 0], chance.switch * chance.recruitment_sd),
            lognormal(draws[:, 1], chance.switch * chance.boundary_sd),
        )
