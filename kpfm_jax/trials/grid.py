"""Running all of a job's trials, a chunk at a time."""

from pathlib import Path

from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.trials.driver import merge, run_trials
from kpfm_jax.trials.jobs import Job
from kpfm_jax.trials.settings import TrialSettings

# A chunk is about this many projections, so that a second or so of work is at stake in each.
PROJECTIONS_PER_CHUNK = 16_384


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
        # This machine cannot see a cluster's devices, so it goes by what was asked for.
        remote = job.devices.block_on_one("gpu" if job.devices.kind == "gpu" else "cpu")
        block = remote if engine.scheduler else job.devices.block
        per_trial = sum(len(case.plans) + 1 for case in job.cases)
        size = block * max(1, min(PROJECTIONS_PER_CHUNK // per_trial, len(trials) // 8) // block)
    chunks = [trials[first : first + size] for first in range(0, len(trials), size)]
    return merge(run_chunks(run_trials, job, chunks, engine, description))
