"""The driver: runs blocks of trials of any model and plan, for a reducer to judge."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.models.dynamics import ProjectionStart
from kpfm_jax.models.partition import Partition
from kpfm_jax.trials.jobs import Job, ModelJob
from kpfm_jax.trials.projection import Outcome, Paths, project_block

Reduced = TypeVar("Reduced")


class Runner:
    """One model's share of a job, sent to the devices once and run on block after block."""

    def __init__(self, job: Job, case: ModelJob) -> None:
        self.case, self.devices = case, job.devices
        self.project = partial(job.devices.compiled(project_block, case.is_cheap), case.design)
        # Members' own arrays stay here, since each block takes different ones.
        starts = [*case.projection_starts.values()]
        shared = jax.tree.map(lambda x: x if x.shape[-1] == 1 else None, starts)
        self.alike = len(jax.tree.leaves(shared)) == len(jax.tree.leaves(starts))
        self.chance, self.plans, self.unfished, self.shared = self.devices.put(
            (job.chance, case.plans, [case.unfished[one] for one in case.projection_starts], shared)
        )
        self.growth, self.unfished_growth = self.devices.put((case.growth, case.unfished_growth))

    def compared(
        self,
        reducer: Callable[[Outcome, Outcome], Reduced],
        trials: range,
        member: int | None = None,
    ) -> Reduced:
        """`reducer(fished, unfished)` [cell, ..., trial]. A `member` runs every trial."""

        def of_block(numbers: np.ndarray) -> list[Reduced]:
            starts = self.starts(numbers if member is None else np.array([member]))
            unfished = self.without_fishing(starts, numbers)
            fished = zip(self.plans, self._fished(starts, numbers), strict=True)
            return [reducer(outcome, unfished[plan.partition]) for plan, outcome in fished]

        return self._gathered(of_block, trials)

    def paths(self, trials: range) -> Paths:
        """Every step [cell, step, ..., trial], if the design keeps them."""
        return self._gathered(
            lambda numbers: [one.paths for one in self._fished(self.starts(numbers), numbers)],
            trials,
        )

    def starts(self, members: np.ndarray) -> dict[Partition, ProjectionStart]:
        """These members' starts, on the devices. They take turns if there are too few."""

        def sent(own: np.ndarray, shared: Array | None) -> Array:
            return self.devices.put(own[..., members % own.shape[-1]]) if shared is None else shared

        starts = self.case.projection_starts
        each = self.shared if self.alike else jax.tree.map(sent, [*starts.values()], self.shared)
        return dict(zip(starts, each, strict=True))

    def without_fishing(
        self, starts: dict[Partition, ProjectionStart], numbers: np.ndarray
    ) -> dict[Partition, Outcome]:
        """A block's baselines."""
        draws, growth = TrialDraws(self.chance, numbers), self.unfished_growth
        return {
            idle.partition: self.project(starts[idle.partition], idle, draws, growth)
            for idle in self.unfished
        }

    def _fished(
        self, starts: dict[Partition, ProjectionStart], numbers: np.ndarray
    ) -> Iterator[Outcome]:
        draws = TrialDraws(self.chance, numbers)
        return (self.project(starts[one.partition], one, draws, self.growth) for one in self.plans)

    def _gathered(self, of_block: Callable[[np.ndarray], list[PyTree]], trials: range) -> PyTree:
        blocks = [of_block(numbers) for numbers in self.devices.blocks(trials)]
        # Results are fetched only once all are asked for, so the device never waits for Python.
        cells = jax.tree.map(lambda *each: np.concatenate(each, -1)[..., : len(trials)], *blocks)
        return jax.tree.map(lambda *each: np.stack(each), *cells)


_runners: WeakKeyDictionary[Job, list[Runner]] = WeakKeyDictionary()
_sending = threading.Lock()


def runners_of(job: Job) -> list[Runner]:
    """A runner for each model, which all the job's chunks in this process share."""
    with _sending:
        if job not in _runners:
            _runners[job] = [Runner(job, case) for case in job.cases]
        return _runners[job]
