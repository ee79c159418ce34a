"""The risk grid: every trial judged, reduced to counts and sums, and run a chunk at a time."""

from collections.abc import Callable, Iterable
from functools import partial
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


class Kept(NamedTuple):
    """Something that can be kept of each trial, given its fished and its unfished outcome."""

    axes: tuple[str, ...]
    meaning: str
    value: Callable[[Outcome, Outcome], Array]


_BY_STOCK, _ONE = ("stock", "trial"), ("trial",)
# Those whose names start "unfished_" are the same in every cell, and are kept once.
KEPT = {
    "effect": Kept(
        _BY_STOCK,
        "adults at the end of fishing, over those of the same trial unfished",
        lambda fished, unfished: ratio(fished.after_fishing, unfished.after_fishing, 1.0),
    ),
    "after_fishing": Kept(_BY_STOCK, "adults at the end of fishing", lambda x, _: x.after_fishing),
    "after_recovery": Kept(_BY_STOCK, "adults after recovery", lambda x, _: x.after_recovery),
    "lowest_krill": Kept(
        _ONE, "the worst fishing year's krill, over those before", lambda x, _: x.lowest_krill
    ),
    "caught_t": Kept(_ONE, "tonnes caught in all the years", lambda x, _: x.caught_t),
    "unfished_after_fishing": Kept(
        _BY_STOCK, "adults at the end of those years, unfished", lambda _, x: x.after_fishing
    ),
    "unfished_after_recovery": Kept(
        _BY_STOCK, "adults at the very end, unfished", lambda _, x: x.after_recovery
    ),
    "unfished_lowest_krill": Kept(_ONE, "lowest_krill, unfished", lambda _, x: x.lowest_krill),
}
FOR_EFFECTS = ("effect", "unfished_after_fishing")


class TrialResults(NamedTuple):
    """Each trial of a block, judged against the same trial unfished. A failed trial is all 0."""

    ok: Bool[Array, "trial"]
    events: Integer[Array, "event trial"]
    uncaught: Float[Array, "trial"]  # NaN if it failed
    caught_t: Float[Array, "trial"]
    measures: Float[Array, "measure region trial"] | None
    escapement: Float[Array, "region trial"] | None  # NaN if it failed
    kept: dict[str, Array]  # by name; see `KEPT`


@partial(jax.jit, static_argnames="kept")
def against_unfished(
    fished: Outcome, unfished: Outcome, kept: tuple[str, ...] = ()
) -> TrialResults:
    """Compare two outcomes."""
    ok = is_finite(fished, unfished)
    measures = escapement = None
    if fished.measures is not None and unfished.measures is not None:
        depleted = fished.measures.lowest_krill < KRILL_FLOOR
        measures = jnp.where(ok, jnp.stack([*fished.measures[:8], depleted]), 0)
        escapement = ratio(fished.measures.last_krill, unfished.measures.last_krill, 1.0)
        escapement = jnp.where(ok, escapement, jnp.nan).astype(jnp.float32)
    return TrialResults(
        ok,
        (ok * bad_events(fished, unfished)).astype(jnp.int8),
        jnp.where(ok, share_uncaught(fished), jnp.nan),
        jnp.where(ok, fished.caught_t, 0),
        measures,
        escapement,
        {name: _kept(name, fished, unfished, ok) for name in kept},
    )


def _kept(name: str, fished: Outcome, unfished: Outcome, ok: Array) -> Array:
    values = KEPT[name].value(fished, unfished).astype(jnp.float32)
    return values if name.startswith("unfished_") else jnp.where(ok, values, jnp.nan)


def engine_for(job: Job, options: TrialSettings, checkpoints: Path | str | None) -> Engine:
    """The engine that these settings ask for."""
    threads = None if options.scheduler else job.devices.threads
    return Engine(checkpoints, options.scheduler, threads)


def run_grid(
    job: Job, trials: range, options: TrialSettings, engine: Engine, description: str
) -> Arrays:
    """Run these trials in chunks, and merge them."""
    chunks = chunks_of(trials, job, engine, options.chunk_size)
    return merge(run_chunks(run_trials, job, chunks, engine, description))


def chunks_of(trials: range, job: Job, engine: Engine, size: int | None = None) -> list[range]:
    """The trials in chunks of this size, or by default of whole blocks."""
    if size is None:
        block = job.devices.expected_block(engine.scheduler)
        per_trial = sum(len(case.plans) + 1 for case in job.cases)
        size = block * max(1, min(PROJECTIONS_PER_CHUNK // per_trial, len(trials) // 8) // block)
    return [trials[first : first + size] for first in range(0, len(trials), size)]


def run_trials(job: Job, trials: range) -> Arrays:
    """Trial k runs under member k. Keys are `case/name`, and arrays start with the cells.

    Keys starting `each` hold a value for every trial, on their last axis. The others are sums.
    """
    # Neighbouring chunks take the cases in opposite orders, and so compile different ones.
    order = list(enumerate(runners_of(job)))[:: -1 if trials.start // len(trials) % 2 else 1]
    size = job.devices.block * max(1, BLOCKS_AT_ONCE // len(job.cases[0].plans))

    def of_some(some: range) -> Arrays:
        kept_trials = max(job.keeps.trials - some.start, 0)
        judged = partial(against_unfished, kept=job.keeps.names if kept_trials else ())
        verdicts = {index: run.compared(judged, some) for index, run in order}
        return _reduced(job, verdicts, kept_trials)

    return merge(of_some(trials[first : first + size]) for first in range(0, len(trials), size))


def _reduced(job: Job, verdicts: dict[int, TrialResults], kept_trials: int) -> Arrays:
    sums: dict[str, Array] = {}
    for index, verdict in verdicts.items():
        sums[f"{index}/ok"] = verdict.ok.sum(axis=-1)
        sums[f"{index}/events"] = verdict.events.sum(axis=-1)
        sums[f"{index}/caught_t"] = verdict.caught_t.sum(axis=-1, dtype=float)
        sums[f"each/{index}/uncaught"] = verdict.uncaught
        for name, values in verdict.kept.items():
            cells = slice(1 if name.startswith("unfished_") else None)
            sums[f"each/{index}/{name}"] = values[cells, ..., :kept_trials].copy()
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
