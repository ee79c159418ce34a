"""The Grym's trials, drawn once and then run at any harvest rate."""

from dataclasses import dataclass
from functools import partial

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.management.grym.parameters import GrymParameters
from kpfm_jax.management.grym.recruitment import draw_recruits
from kpfm_jax.management.grym.schedule import Individuals
from kpfm_jax.management.grym.trial import Draws, KrillStock, fished_years, unfished_stock

BLOCK = 250  # trials
UNFISHED_STATES = 1000  # behind each trial's SSB0


@dataclass(frozen=True)
class Trials:
    """Blocks of unfished stocks. The last may hold more than `count` asks for."""

    blocks: list[KrillStock]
    count: int
    max_fishing_mortality: float

    @property
    def unfished_spawners(self) -> np.ndarray:
        """SSB0 [trial]."""
        return np.concatenate([block.unfished_spawners for block in self.blocks])[: self.count]

    def spawners(self, harvest_rate: float) -> np.ndarray:
        """The lowest and the last SSB [2, trial] at this rate."""

        def of_block(block: KrillStock) -> np.ndarray:
            return np.asarray(_lowest_and_last(block, harvest_rate, self.max_fishing_mortality))

        return np.hstack([*in_threads(of_block, self.blocks)])[:, : self.count]


def draw_trials(
    given: GrymParameters, pairs: np.ndarray, count: int, years: int, seed: int
) -> Trials:
    """Trials that take the `pairs` of M and CV [pair, 2] in turn."""
    unfished = jax.jit(jax.vmap(partial(unfished_stock, given)))

    def of_block(first: int) -> KrillStock:
        generator = np.random.default_rng([seed, 1, first])
        own = pairs[np.arange(first, first + BLOCK) % len(pairs)]
        lengths = [
            generator.uniform(x[0], x[1], BLOCK) for x in (given.maturity_mm, given.selection_mm)
        ]
        log_error = given.survey_sd * generator.normal(size=BLOCK) - given.survey_sd**2 / 2
        pool, start, future = (
            draw_recruits(generator, own, given.classes, size)
            for size in (UNFISHED_STATES * given.classes, given.classes, years)
        )
        pool = pool.reshape(BLOCK, UNFISHED_STATES, given.classes)
        draws = Draws(Individuals(own[:, 0], *lengths), np.exp(log_error), pool, start, future)
        return jax.block_until_ready(unfished(draws))

    firsts = range(0, count, BLOCK)
    blocks = tracked(in_threads(of_block, firsts), "Drawing unfished stocks", len(firsts))
    return Trials(blocks, count, given.max_fishing_mortality)


@jax.jit
def _lowest_and_last(stocks: KrillStock, harvest_rate: float, cap: float) -> tuple[Array, Array]:
    spawners = jax.vmap(fished_years, (0, None, None))(stocks, harvest_rate, cap).spawners
    return spawners.min(axis=1), spawners[:, -1]
