"""One chunk of a job: its trials under every scenario and cell, reduced to counts and sums."""

import threading
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays
from kpfm_jax.trials.ensembles import members_of
from kpfm_jax.trials.jobs import EnsembleJob, Job
from kpfm_jax.trials.metrics import KRILL_FLOOR, bad_events, share_uncaught
from kpfm_jax.trials.noise import TrialDraws
from kpfm_jax.trials.projection import Outcome, project_block

BLOCKS_AT_ONCE = 32  # over all cells; bounds the verdicts that are held before they are reduced


class TrialResults(NamedTuple):
    """Each trial of a block, judged against the same trial unfished. A failed trial is all 0."""

    ok: Array  # [trial]
    events: Array  # [event, trial]
    uncaught: Array  # [trial]; NaN if it failed
    caught_t: Array  # [trial]
    measures: Array | None  # [measure, region, trial]
    escapement: Array | None  # [region, trial]; NaN if it failed


@jax.jit
def against_unfished(fished: Outcome, unfished: Outcome, krill_before: Array) -> TrialResults:
    """Compare two outcomes. A trial fails if either holds a number that is not finite."""
    ok = jnp.isfinite(fished.allocated_t + fished.caught_t + fished.lowest_krill)
    for outcome in (fished, unfished):
        ok &= jnp.isfinite(outcome.after_fishing + outcome.after_recovery).all(axis=0)
    measures = escapement = None
    if fished.measures is not None and unfished.measures is not None:
        depleted = fished.measures.lowest_krill < KRILL_FLOOR * krill_before
        measures = jnp.where(ok, jnp.stack([*fished.measures[:6], depleted]), 0)
        escapement = ratio(fished.measures.last_krill, unfished.measures.last_krill, 1.0)
        escapement = jnp.where(ok, escapement, jnp.nan).astype(jnp.float32)
    return TrialResults(
        ok,
        (ok * bad_events(fished, unfished)).astype(jnp.int8),
        jnp.where(ok, share_uncaught(fished), jnp.nan),
        jnp.where(ok, fished.caught_t, 0),
        measures,
        escapement,
    )


def blocks_of(job: Job, trials: range) -> Iterator[tuple[np.ndarray, int]]:
    """Whole blocks of trial numbers, and how many of each are wanted. The rest is padding."""
    for numbers in job.devices.blocks(trials):
        yield numbers, min(len(numbers), trials.stop - int(numbers[0]))


class _Runner:
    """One case's arrays, sent to the devices once and run on block after block."""

    def __init__(self, job: Job, case: EnsembleJob) -> None:
        self.case, self.devices = case, job.devices
        self.project = job.devices.compiled(project_block)
        # Members' own arrays stay here, since each block takes different ones.
        shared = jax.tree.map(
            lambda x: x if x.shape[-1] == 1 else None, [*case.projection_starts.values()]
        )
        arrays = (
            job.chance,
            case.plans,
            [case.unfished[split] for split in case.projection_starts],
            shared,
        )
        self.chance, self.plans, self.unfished, self.shared = self.devices.put(arrays)
        self.growth, self.unfished_growth = self.devices.put((case.growth, case.unfished_growth))
        self.alike = len(jax.tree.leaves(shared)) == len(
            jax.tree.leaves([*case.projection_starts.values()])
        )

    def verdicts(self, trials: range, member: int | None = None) -> TrialResults:
        """The verdicts [cell, ...] on these trials: each under its own member, or all under one."""
        blocks = [
            self._block(numbers, numbers if member is None else np.array([member]))
            for numbers in self.devices.blocks(trials)
        ]
        # Results are fetched only once all are asked for, so the device never waits for Python.
        cells = jax.tree.map(lambda *each: np.concatenate(each, -1)[..., : len(trials)], *blocks)
        return jax.tree.map(lambda *each: np.stack(each), *cells)

    def _block(self, numbers: np.ndarray, members: np.ndarray) -> list[TrialResults]:
        design, trial_draws, baselines = self.case.design, TrialDraws(self.chance, numbers), {}
        for idle, start in zip(self.unfished, self.shared, strict=True):
            if not self.alike:
                start = jax.tree.map(
                    lambda picked, sent: self.devices.put(picked) if sent is None else sent,
                    members_of(self.case.projection_starts[idle.partition], members),
                    start,
                )
            before = None
            if design.regions:
                regions = np.array(design.regions) @ idle.partition.membership
                before = (regions @ np.asarray(start.krill_before)).astype(self.devices.precision)
            unfished = self.project(design, start, idle, trial_draws, self.unfished_growth)
            baselines[idle.partition] = start, unfished, before
        found = []
        for plan in self.plans:
            start, unfished, before = baselines[plan.partition]
            fished = self.project(design, start, plan, trial_draws, self.growth)
            found.append(against_unfished(fished, unfished, before))
        return found


_runners: WeakKeyDictionary[Job, list[_Runner]] = WeakKeyDictionary()
_sending = threading.Lock()


def _runners_of(job: Job) -> list[_Runner]:
    """A runner for each case, which all the job's chunks in this process share."""
    with _sending:
        if job not in _runners:
            _runners[job] = [_Runner(job, case) for case in job.cases]
        return _runners[job]


def run_trials(job: Job, trials: range) -> Arrays:
    """Trial k runs under member k. Keys are `case/name`, and arrays start with the cells.

    Keys starting `each` hold a value for every trial, on their last axis. The others are sums.
    """
    # Neighbouring chunks take the cases in opposite orders, and so compile different ones.
    order = list(enumerate(_runners_of(job)))[:: -1 if trials.start // len(trials) % 2 else 1]
    size = job.devices.block * max(1, BLOCKS_AT_ONCE // len(job.cases[0].plans))
    return merge(
        _reduced(job, {index: run.verdicts(trials[first : first + size]) for index, run in order})
        for first in range(0, len(trials), size)
    )


def _reduced(job: Job, verdicts: dict[int, TrialResults]) -> Arrays:
    sums: Arrays = {}
    for index, verdict in verdicts.items():
        sums[f"{index}/ok"] = verdict.ok.sum(axis=-1)
        sums[f"{index}/events"] = verdict.events.sum(axis=-1)
        sums[f"{index}/caught_t"] = verdict.caught_t.sum(axis=-1, dtype=float)
        sums[f"each/{index}/uncaught"] = verdict.uncaught
        if verdict.measures is not None and verdict.escapement is not None:
            sums[f"{index}/measures"] = verdict.measures.sum(axis=-1, dtype=float)
            sums[f"each/{index}/escapement"] = verdict.escapement
    # Scenarios share their noise, so the average's standard error needs each trial's own total.
    ok = np.all([verdict.ok for verdict in verdicts.values()], axis=0)
    totals = ok[:, None] * sum(
        verdict.events[:, job.cases[index].shared_events].astype(np.int32)
        for index, verdict in verdicts.items()
    )
    return sums | {
        "all/ok": ok.sum(axis=-1),
        "all/events": totals.sum(axis=-1),
        "all/squares": (totals**2).sum(axis=-1),
    }


def merge(parts: Iterable[Arrays]) -> Arrays:
    """The results of consecutive runs of trials, as one."""
    sums: Arrays = {}
    each: dict[str, list[np.ndarray]] = {}
    for part in parts:
        for name, values in part.items():
            if name.startswith("each/"):
                each.setdefault(name, []).append(values)
            else:
                sums[name] = sums.get(name, 0) + values
    return sums | {name: np.concatenate(each.pop(name), axis=-1) for name in list(each)}


def run_members(job: Job, task: tuple[range, range]) -> Arrays:
    """Each member's own risks [member, cell, event then services], all on the same trials."""
    members, trials = task
    runner = _runners_of(job)[0]
    return {"risks": np.array([_risks_of(runner.verdicts(trials, member)) for member in members])}


def _risks_of(verdict: TrialResults) -> list[np.ndarray]:
    return [
        np.append(events[:, ok].mean(axis=1), np.median(uncaught[ok]))
        if ok.any()
        else np.full(len(events) + 1, np.nan)
        for ok, events, uncaught in zip(verdict.ok, verdict.events, verdict.uncaught, strict=True)
    ]
