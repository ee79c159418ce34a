"""The risk grid: every trial judged, reduced to counts and sums, and run a chunk at a time."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Integer

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.trials.driver import runners_of
from kpfm_jax.trials.jobs import Job
from kpfm_jax.trials.metrics import KRILL_FLOOR, bad_events, is_finite, share_uncaught
from kpfm_jax.trials.projection import Outcome
from kpfm_jax.trials.settings import TrialSettings

# A chunk is about this many projections, so that a second or so of work is at stake in each.
PROJECTIONS_PER_CHUNK = 16_384
BLOCKS_AT_ONCE = 32  # over all cells; bounds the verdicts that are held before they are reduced


class TrialResults(NamedTuple):
    """Each trial of a block, judged against the same trial unfished. A failed trial is all 0."""

    ok: Bool[Array, "trial"]
    events: Integer[Array, "event trial"]
    uncaught: Float[Array, "trial"]  # NaN if it failed
    caught_t: Float[Array, "trial"]
    measures: Float[Array, "measure region trial"] | None
    escapement: Float[Array, "region trial"] | None  # NaN if it failed


@jax.jit
def against_unfished(fished: Outcome, unfished: Outcome) -> TrialResults:
    """Compare two outcomes."""
    ok = is_finite(fished, unfished)
    measures = escapement = None
    if fished.measures is not None and unfished.measures is not None:
        depleted = fished.measures.lowest_krill < KRILL_FLOOR
        measures = jnp.where(ok, jnp.stack([*fished.measures[:7], depleted]), 0)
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


def engine_for(job: Job, options: TrialSettings, checkpoints: Path | str | None) -> Engine:
    """The engine that these settings ask for."""
    threads = None if options.scheduler else job.devices.threads
    return Engine(checkpoints, options.scheduler, threads)


def run_grid(
    job: Job, trials: range, options: TrialSettings, engine: Engine, description: str
) -> Arrays:
    """Run these trials in chunks, and merge them."""
    size = options.chunk_size
    if size is None:
        block = job.devices.expected_block(engine.scheduler)
        per_trial = sum(len(case.plans) + 1 for case in job.cases)
        size = block * max(1, min(PROJECTIONS_PER_CHUNK // per_trial, len(trials) // 8) // block)
    chunks = [trials[first : first + size] for first in range(0, len(trials), size)]
    return merge(run_chunks(run_trials, job, chunks, engine, description))


def run_trials(job: Job, trials: range) -> Arrays:
    """Trial k runs under member k. Keys are `case/name`, and arrays start with the cells.

    Keys starting `each` hold a value for every trial, on their last axis. The others are sums.
    """
    # Neighbouring chunks take the cases in opposite orders, and so compile different ones.
    order = list(enumerate(runners_of(job)))[:: -1 if trials.start // len(trials) % 2 else 1]
    size = job.devices.block * max(1, BLOCKS_AT_ONCE // len(job.cases[0].plans))
    return merge(
        _reduced(
            job,
            {
                index: run.compared(against_unfished, trials[first : first + size])
                for index, run in order
            },
        )
        for first in range(0, len(trials), size)
    )


def _reduced(job: Job, verdicts: dict[int, TrialResults]) -> Arrays:
    sums: dict[str, Array] = {}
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
    sums |= {"all/ok": ok.sum(-1), "all/events": totals.sum(-1), "all/squares": (totals**2).sum(-1)}
    return jax.device_get(sums)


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
