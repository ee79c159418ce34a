"""One chunk of a job: its trials under every scenario and cell, reduced to counts and sums."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kpfm_jax.engine.chunks import Arrays
from kpfm_jax.model.arithmetic import ratio
from kpfm_jax.model.parameters import Array
from kpfm_jax.risk.ensembles import members_of
from kpfm_jax.risk.jobs import Case, Job
from kpfm_jax.risk.metrics import KRILL_FLOOR, bad_events, share_uncaught
from kpfm_jax.risk.noise import Dice
from kpfm_jax.risk.projection import Outcome, project_block


class Verdict(NamedTuple):
    """Each trial of a block, judged against the same trial unfished. A failed trial is all 0."""

    ok: Array  # [trial]
    events: Array  # [event, trial]
    uncaught: Array  # [trial]; NaN if it failed
    caught_t: Array  # [trial]
    measures: Array | None  # [measure, region, trial]
    escapement: Array | None  # [region, trial]; NaN if it failed


@jax.jit
def judge(fished: Outcome, unfished: Outcome, krill_before: Array | None) -> Verdict:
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
    return Verdict(
        ok,
        (ok * bad_events(fished, unfished)).astype(jnp.int8),
        jnp.where(ok, share_uncaught(fished), jnp.nan),
        jnp.where(ok, fished.caught_t, 0),
        measures,
        escapement,
    )


def blocks_of(job: Job, trials: range) -> Iterator[tuple[np.ndarray, int]]:
    """Whole blocks of trial numbers, and how many of each are wanted. The rest is padding."""
    for first in range(trials.start, trials.stop, job.devices.block):
        numbers = np.arange(first, first + job.devices.block, dtype=np.uint32)
        yield numbers, min(len(numbers), trials.stop - first)


class _Runner:
    """One case's plans, sent to the devices once and run on block after block."""

    def __init__(self, job: Job, case: Case) -> None:
        self.case, self.put = case, job.devices.put
        self.project = job.devices.compiled(project_block)
        shared: dict[int, Array] = {}

        def put_once(values: Array) -> Array:
            if id(values) not in shared:
                shared[id(values)] = self.put(values)
            return shared[id(values)]

        self.put_once = put_once
        self.chance, self.plans, self.unfished, self.growth, self.unfished_growth = jax.tree.map(
            put_once,
            (
                job.chance,
                case.plans,
                list(case.unfished.values()),
                case.growth,
                case.unfished_growth,
            ),
        )

    def verdicts(self, numbers: np.ndarray, wanted: int, members: np.ndarray) -> list[Verdict]:
        """The verdict in each cell on the first `wanted` trials of a block."""
        design, dice = self.case.design, Dice(self.chance, self.put(numbers))
        baselines = {}
        for idle in self.unfished:
            launches = self.case.launches[idle.partition]
            start = jax.tree.map(
                lambda own, picked: self.put_once(own) if own is picked else self.put(picked),
                launches,
                members_of(launches, members),
            )
            regions = (
                np.array(design.regions) @ idle.partition.membership if design.regions else None
            )
            before = None if regions is None else self.put(regions) @ start.krill_before
            unfished = self.project(design, start, idle, dice, self.unfished_growth)
            baselines[idle.partition] = start, unfished, before
        found = []
        for plan in self.plans:
            start, unfished, before = baselines[plan.partition]
            verdict = judge(self.project(design, start, plan, dice, self.growth), unfished, before)
            found.append(jax.tree.map(lambda values: np.asarray(values)[..., :wanted], verdict))
        return found


def run_trials(job: Job, trials: range) -> Arrays:
    """Trial k runs under member k. Keys are `case/name`, and arrays start with the cells.

    Keys starting `each` hold a value for every trial, on their last axis. The others are sums.
    """
    runners = [_Runner(job, case) for case in job.cases]
    parts = []
    for numbers, wanted in blocks_of(job, trials):
        # Neighbouring chunks take the cases in opposite orders, and so compile different ones.
        order = list(enumerate(runners))[:: -1 if trials.start // len(trials) % 2 else 1]
        stacked = {
            index: jax.tree.map(lambda *c: np.stack(c), *runner.verdicts(numbers, wanted, numbers))
            for index, runner in order
        }
        parts.append(_reduced(job, stacked))
    return merge(parts)


def _reduced(job: Job, verdicts: dict[int, Verdict]) -> Arrays:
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


def merge(parts: Iterator[Arrays] | list[Arrays]) -> Arrays:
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
    runner, risks = _Runner(job, job.cases[0]), []
    for member in members:
        blocks = [runner.verdicts(*block, np.array([member])) for block in blocks_of(job, trials)]
        cells = jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *blocks)
        risks.append([_risks_of(verdict) for verdict in cells])
    return {"risks": np.array(risks)}


def _risks_of(verdict: Verdict) -> np.ndarray:
    if not verdict.ok.any():
        return np.full(len(verdict.events) + 1, np.nan)
    events = verdict.events[:, verdict.ok].mean(axis=1)
    return np.append(events, np.median(verdict.uncaught[verdict.ok]))
