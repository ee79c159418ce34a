"""Many runs at once, on common random numbers: run k has the same luck under every option."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.models.smom.fishing import Fishing
from kpfm_jax.models.smom.initialisation import Start
from kpfm_jax.models.smom.step import Form, Luck, SmomParameters, Trajectory, run
from kpfm_jax.trials.noise import lognormal, normals

STREAM = 100  # apart from KPFM's, so that the two models' trials are independent
RUNS_PER_BLOCK = 120
MAX_VALUES_HELD = 5e7


class SmomNoise(NamedTuple):
    """The seed, and the size of each source of noise."""

    seed: Array
    breeding_sd: Array  # sigma
    monitoring_sd: Array
    switch: Array  # 1, or 0 to turn every source off


@dataclass(frozen=True)
class SmomJob:
    """Members [member, ...] and the runs to make. Run k is of member k modulo their number."""

    form: Form
    members: SmomParameters
    starts: Start
    runs: np.ndarray
    chance: SmomNoise

    def check_size(self, years: int) -> None:
        """Refuse a job whose trajectories would not fit in memory."""
        predators, ssmus = self.members.predators.shape[1:]
        if len(self.runs) * years * (predators + 3) * ssmus > MAX_VALUES_HELD:
            raise InputError(
                f"{len(self.runs):,} runs of {years} years are too many to hold at once. "
                "Ask for fewer runs or years."
            )


def luck_of(chance: SmomNoise, runs: Array, years: int, predators: int, ssmus: int) -> Luck:
    """The multipliers of these runs [year, ..., run]."""
    # One call draws them all, since each call adds to the time that compiling takes.
    of_year = partial(normals, chance.seed, runs, STREAM, count=(3 + predators) * ssmus)
    flat = jax.vmap(of_year)(jnp.arange(years)).astype(float)
    draws = chance.switch * flat.reshape(years, 3 + predators, ssmus, len(runs))
    return Luck(
        lognormal(draws[:, 0], chance.switch * chance.breeding_sd),
        ndtr(draws[:, 1]),  # uniform on (0, 1)
        lognormal(draws[:, 2:], chance.switch * chance.monitoring_sd),
    )


@partial(jax.jit, static_argnums=0)
def _run_block(
    form: Form,
    members: SmomParameters,
    starts: Start,
    fishing: Fishing,
    chance: SmomNoise,
    runs: Array,
) -> Trajectory:
    def one(given: SmomParameters, start: Start, luck: Luck) -> Trajectory:
        return run(form, given, start.capacity, start.state, fishing, luck)[1]

    luck = luck_of(chance, runs, len(fishing.planned), *members.predators.shape[1:])
    return jax.vmap(one, (0, 0, -1))(members, starts, luck)


def project(job: SmomJob, fishing: Fishing) -> Trajectory:
    """Every run's trajectory [run, year, ...]. Blocks have one size, and so one compilation."""
    count = len(job.runs)
    blocks = []
    for runs in np.resize(job.runs, (-(-count // RUNS_PER_BLOCK), RUNS_PER_BLOCK)):
        own = taken((job.members, job.starts), runs % len(job.members.alpha))
        blocks.append(jax.device_get(_run_block(job.form, *own, fishing, job.chance, runs)))
    paths = jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
    if not all(np.isfinite(values).all() for values in paths):
        raise NumericalError(
            "SMOM gave a number that is not finite. Check the values that you set."
        )
    return paths


def taken(tree: Any, index: Any) -> Any:
    """The same rows of every array."""
    return jax.tree.map(lambda values: values[index], tree)


def stacked(trees: list[Any]) -> Any:
    """Arrays joined on a new first axis."""
    return jax.tree.map(lambda *values: np.stack(values), *trees)
