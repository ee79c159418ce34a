"""Morris and Sobol indices, by SALib, of any function that the engine can run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from SALib.analyze import morris as morris_analysis
from SALib.analyze import sobol as sobol_analysis
from SALib.sample import morris as morris_design
from SALib.sample import sobol as sobol_design

from kpfm_jax.core.engine.chunks import Arrays, Engine, Shared, run_chunks
from kpfm_jax.core.errors import NumericalError

MORRIS_LEVELS = 4
MOST_DROPPED = 0.25  # of the samples; beyond it, the rest no longer stand for the ranges
UNVARYING = 1e-12
# Our name for each of SALib's results. The `_ci` are half-widths of 95% bootstrap intervals.
COLUMNS = {
    "morris": {
        "mu": "mean_effect",
        "mu_star": "mu_star",
        "mu_star_conf": "mu_star_ci",
        "sigma": "sigma",
    },
    "sobol": {
        "S1": "first_order",
        "S1_conf": "first_order_ci",
        "ST": "total",
        "ST_conf": "total_ci",
    },
}


class Indices(NamedTuple):
    """The indices, and the runs behind them."""

    table: pd.DataFrame  # a row for each parameter and output, numbered in `column`
    points: np.ndarray  # [run, parameter]
    outputs: np.ndarray  # [run, output]
    used: np.ndarray  # [run]
    warnings: list[str]


def global_indices(
    method: str,
    ranges: dict[str, tuple[float, float]],
    samples: int,
    work: Callable[[Shared, np.ndarray], Arrays],
    job: Shared,
    seed: int,
    engine: Engine,
    chunk_size: int,
) -> Indices:
    """Sample the ranges uniformly, run each point, and analyse each output.

    `work(job, points)` returns `outputs` [point, output]. A sample is one Morris trajectory or
    one row of Saltelli's design: several runs, that mean nothing without each other.
    """
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    if method == "morris":
        points = morris_design.sample(problem, samples, MORRIS_LEVELS, seed=seed)
    else:
        points = sobol_design.sample(problem, samples, calc_second_order=False, seed=seed)
    chunks = [points[first : first + chunk_size] for first in range(0, len(points), chunk_size)]
    results = run_chunks(work, job, chunks, engine, f"{method.capitalize()} runs")
    outputs = np.concatenate([result["outputs"] for result in results])

    # Given a single NaN, SALib returns indices of 0 without a word.
    failed = ~np.isfinite(outputs).all(axis=1)
    dropped = failed.reshape(samples, -1).any(axis=1)
    used = np.repeat(~dropped, len(points) // samples)
    tally = (
        f"{failed.sum():,} of {len(points):,} runs failed, and spoilt {dropped.sum():,} of "
        f"{samples:,} samples"
    )
    if dropped.mean() > MOST_DROPPED:
        where = ", ".join(f"{n} {x:.3g}" for n, x in zip(ranges, points[failed][0], strict=True))
        raise NumericalError(
            f"{tally}: too many for indices. Narrow the ranges. The first: {where}."
        )
    notes = [
        f"{tally}, which are left out. The indices describe only the part of the ranges in which "
        f"runs succeed: see {method}_runs.csv."
    ] * bool(failed.any())
    tables = [
        _analysed(method, problem, points[used], values, seed).assign(column=column)
        for column, values in enumerate(outputs[used].T)
    ]
    return Indices(pd.concat(tables, ignore_index=True), points, outputs, used, notes)


def _analysed(
    method: str, problem: dict[str, Any], points: np.ndarray, values: np.ndarray, seed: int
) -> pd.DataFrame:
    # SALib takes a seed of 0 for none.
    if method == "morris":
        found = morris_analysis.analyze(
            problem, points, values, num_levels=MORRIS_LEVELS, seed=seed + 1
        )
    elif np.ptp(values) > UNVARYING:
        with np.errstate(all="ignore"):
            found = sobol_analysis.analyze(problem, values, calc_second_order=False, seed=seed + 1)
    else:
        # Shares of no variance are not 0: they do not exist.
        found = dict.fromkeys(COLUMNS[method], np.nan)
    columns = {ours: np.array(found[theirs], float) for theirs, ours in COLUMNS[method].items()}
    low, high = np.transpose(problem["bounds"])
    return pd.DataFrame(
        {"parameter": problem["names"], "low": low, "high": high, **columns}
        | {"output_sd": values.std(ddof=1)}
    )
