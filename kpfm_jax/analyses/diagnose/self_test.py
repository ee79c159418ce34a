"""The self-test: simulate observations from the fit, fit them, and see what comes back."""

import numpy as np
import pandas as pd
import scipy.stats

from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.inference.sample.predictive import observations_beside
from kpfm_jax.models.unknowns import to_values

# A bias is flagged if it is both large and clear.
NOTABLE_BIAS = 0.1
FALSE_ALARMS = 0.05  # the chance of any, shared among all the quantities (Bonferroni)


def self_test(case: ExaminedFit) -> Tables:
    """The tables `self_test`, with each replicate's estimates, and `self_test_bias`."""
    problem, implied, count = case.problem, case.implied, case.options.replicates
    names = [unknown.name for unknown in problem.unknowns]
    # Parameters can be far out along a ridge while abundance, which risk depends on, is right.
    names += [f"abundance.{group}.{area}" for group, area in case.layout.homes]

    def quantities(coordinates: np.ndarray) -> np.ndarray:
        final = np.exp(case.log_abundance(coordinates)[-1])
        return np.concatenate([to_values(problem.unknowns, coordinates), final])

    truth = quantities(case.best)
    logged = np.array([u.low >= 0 for u in problem.unknowns] + [True] * len(case.layout.homes))

    def replicate(number: int) -> pd.DataFrame:
        generator = np.random.default_rng([case.seed, number])
        kinds = observations_beside(problem, case.assumptions.errors, implied, generator)
        logs = np.concatenate([kind.simulated_logs[0, 0] for kind in kinds])
        fit = case.refit(np.ones(len(logs), bool), np.exp(np.clip(logs, -300, 300))).best
        estimate = quantities(fit.coordinates)
        error = estimate - truth
        error[logged] = np.log(estimate[logged] / truth[logged])
        return pd.DataFrame(
            {
                "replicate": number,
                "converged": fit.converged,
                "name": names,
                "truth": truth,
                "estimate": estimate,
                "error": error,
                "scale": np.where(logged, "log", "difference"),
            }
        )

    each = in_threads(replicate, range(1, count + 1))
    estimates = pd.concat(tracked(each, f"Self-test of {problem.name}", count))
    return {"self_test": estimates, "self_test_bias": bias_table(estimates)}


def bias_table(estimates: pd.DataFrame) -> pd.DataFrame:
    """Each quantity's bias over the converged replicates, with simultaneous 95% intervals.

    Errors are averaged as logs, then given as shares of the truth: 0.2 is 20% too high. A
    parameter that can be negative keeps its own units.
    """
    sound = estimates[estimates["converged"]].groupby(["name", "scale"], sort=False)
    table = sound.agg(
        truth=("truth", "first"),
        replicates=("error", "size"),
        mean=("error", "mean"),
        spread=("error", "std"),
        median=("error", "median"),
    ).reset_index()
    count = table["replicates"]
    tail = FALSE_ALARMS / 2 / max(len(table), 1)
    margin = scipy.stats.t.isf(tail, count - 1) * table["spread"] / np.sqrt(count)
    mean, logged = table["mean"], table["scale"] == "log"
    errors = {"median": table["median"], "bias": mean, "low": mean - margin, "high": mean + margin}
    for column, error in errors.items():
        table[column] = np.where(logged, np.expm1(error.clip(upper=300)), error)
    table["biased"] = (abs(table["mean"]) > margin) & (abs(table["bias"]) > NOTABLE_BIAS)
    return table.drop(columns="mean")
