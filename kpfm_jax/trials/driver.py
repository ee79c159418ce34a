"""The driver: runs blocks of trials of any model and plan, for a reducer to judge."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import PyTree

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.management.plans import Management
from kpfm_jax.models.dynamics import ProjectionStart, Trajectory
from kpfm_jax.models.partition import Partition
from kpfm_jax.trials.jobs import Job, ModelJob
from kpfm_jax.trials.projection import Outcome, begin_block, project_block

Reduced = TypeVar("Reduced")


class BegunBlock(NamedTuple):
    """One block of trials on the devices, ready for any plan."""

    draws: TrialDraws
    starts: dict[Partition, ProjectionStart]
    begun: dict[Partition, tuple[PyTree, PyTree]]


class Runner:
    """One model's share of a job, sent to the devices once and run on block after block."""

    def __init__(self, job: Job, case: ModelJob) -> None:
        self.case, self.devices, self.judges_unfished = case, job.devices, job.judges_unfished
        # Trajectory are kept of few trials, which would not repay the compiler's full effort.
        is_cheap = case.is_cheap or case.design.keep_steps
        self._project = partial(job.devices.compiled(project_block, is_cheap), case.design)
        self._begin = job.devices.compiled(begin_block, case.is_cheap)
        # Members' own arrays stay here, since each block takes different ones.
        starts = [*case.projection_starts.values()]
        shared = jax.tree.map(lambda x: x if x.shape[-1] == 1 else None, starts)
        self._members_differ = len(jax.tree.leaves(shared)) < len(jax.tree.leaves(starts))
        self.chance, self.plans, self.unfished, self.shared = self.devices.put(
            (job.chance, case.plans, [case.unfished[one] for one in case.projection_starts], shared)
        )

    def compared(
        self,
        reducer: Callable[[Outcome, Outcome], Reduced],
        trials: range,
        members: range | None = None,
    ) -> Reduced:
        """`reducer(fished, unfished)` [cell, ..., trial].

        Any `members` each run every trial, and follow one another on the last axis.
        """

        def of_block(places: np.ndarray) -> Iterator[Reduced]:
            if members is None:
                block = self.block(places)
            else:
                member, trial = np.divmod(places, len(trials))
                numbers = np.array(trials, places.dtype)[trial]
                block = self.block(numbers, members.start + members.step * member)
            unfished = self.without_fishing(block)
            for plan in self.plans:
                yield reducer(self.project(block, plan), unfished[plan.partition])
            if self.judges_unfished:
                idle = self.unfished[0]
                baseline = unfished[idle.partition]
                driven = self.project(block, idle) if self.case.left_out_of_baseline else baseline
                yield reducer(driven, baseline)

        places = trials if members is None else range(len(members) * len(trials))
        return self._gathered(of_block, places)

    def paths(self, trials: range) -> Trajectory:
        """Every step [cell, step, ..., trial], if the design keeps them."""

        def of_block(numbers: np.ndarray) -> Iterator[Trajectory | None]:
            block = self.block(numbers)
            for plan in self.plans:
                yield self.project(block, plan).paths

        return self._gathered(of_block, trials)

    def block(self, numbers: np.ndarray, chosen: np.ndarray | None = None) -> BegunBlock:
        """These trials, each under its `chosen` member, or else that of its own number.

        Members take turns if there are too few.
        """
        members = numbers if chosen is None else chosen

        def own(values: np.ndarray, shared: Array | None) -> np.ndarray | None:
            return values[..., members % values.shape[-1]] if shared is None else None

        splits, each = self.case.projection_starts, self.shared
        if self._members_differ:
            sent = self.devices.put(jax.tree.map(own, [*splits.values()], self.shared))
            each = jax.tree.map(
                lambda _, own, shared: shared if own is None else own,
                [*splits.values()],
                sent,
                each,
            )
        draws = TrialDraws(self.chance, numbers)
        return self._begun(draws, dict(zip(splits, each, strict=True)))

    def _begun(self, draws: TrialDraws, starts: dict[Partition, ProjectionStart]) -> BegunBlock:
        # Whatever is kept of a projection, it begins alike: that is compiled once.
        design = replace(self.case.design, keep_steps=False, keep_adults=False, regions=())
        begun = {x: self._begin((design, x), start, draws) for x, start in starts.items()}
        return BegunBlock(draws, starts, begun)

    def project(self, block: BegunBlock, plan: Management) -> Outcome:
        """The block under one plan."""
        split = plan.partition
        # The drivers have acted through `begun`. Without them, more futures share a compilation.
        start = block.starts[split]._replace(effects=None, exposures=())
        return self._project(start, plan, block.draws, block.begun[split])

    def without_fishing(self, block: BegunBlock) -> dict[Partition, Outcome]:
        """A block's baselines."""
        if left_out := self.case.left_out_of_baseline:
            starts = {x: start.without_drivers(left_out) for x, start in block.starts.items()}
            block = self._begun(block.draws, starts)
        return {idle.partition: self.project(block, idle) for idle in self.unfished}

    def _gathered(
        self, of_block: Callable[[np.ndarray], Iterator[PyTree]], trials: range
    ) -> PyTree:
        """What `of_block` gives for each cell, over all the blocks, as [cell, ..., trial]."""
        blocks = []
        for place, numbers in enumerate(self.devices.blocks(trials)):
            wanted = len(trials) - place * len(numbers)
            # Each cell is cut before the next is run, so only one is ever held with its padding.
            blocks.append([self.devices.without_padding(one, wanted) for one in of_block(numbers)])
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
