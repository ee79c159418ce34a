"""The self-test: simulate observations from the fit, fit them, and see what comes back."""

import numpy as np
import pandas as pd
import scipy.stats

from kpfm_jax.diagnostics.case import Case, Tables
from kpfm_jax.inference.predictive import simulated_logs
from kpfm_jax.inference.unknowns import to_values
from kpfm_jax.progress import tracked
from kpfm_jax.runtime import in_threads

# A bias is flagged if it is both large and clear. Dozens of values are tested at once.
NOTABLE_BIAS = 0.1
CONFIDENCE = 0.99


def self_test(case: Case) -> Tables:
    """The tables `self_test`, with each replicate's estimates, and `self_test_bias`."""
    problem, implied, count = case.problem, case.implied, case.options.replicates
    names = [unknown.name for unknown in problem.unknowns]
    # Parameters can be far out along a ridge while abundance, which risk depends on, is right.
    names += [f"abundance.{group}.{area}" for group, area in problem.stocks]

    def quantities(coordinates: np.ndarray) -> np.ndarray:
        final = np.exp(case.log_abundance(coordinates)[-1])
        return np.concatenate([to_values(problem.unknowns, coordinates), final])

    def replicate(number: int) -> pd.DataFrame:
        generator = np.random.default_rng([case.seed, number])
        logs = simulated_logs(problem.core, case.beliefs, implied, generator)[0]
        fit = case.refit(np.ones(len(logs), bool), np.exp(np.clip(logs, -300, 300))).best
        return pd.DataFrame(
            {
                "replicate": number,
                "converged": fit.converged,
                "name": names,
                "truth": quantities(case.best),
                "estimate": quantities(fit.coordinates),
            }
        )

    each = in_threads(replicate, range(1, count + 1))
    estimates = pd.concat(tracked(each, f"Self-test of {problem.name}", count))
    signed = [unknown.name for unknown in problem.unknowns if unknown.low < 0]
    logged = estimates[~estimates["name"].isin(signed)]
    estimates["error"] = estimates["estimate"] - estimates["truth"]
    estimates.loc[~estimates["name"].isin(signed), "error"] = np.log(
        logged["estimate"].to_numpy() / logged["truth"].to_numpy()
    )
    estimates["scale"] = np.where(estimates["name"].isin(signed), "difference", "log")
    return {"self_test": estimates, "self_test_bias": bias_table(estimates)}


def bias_table(estimates: pd.DataFrame) -> pd.DataFrame:
    """Each quantity's bias over the converged replicates, with a confidence interval.

    Errors are averaged as logs, then given as shares of the truth: 0.2 is 20% too high. A
    parameter that can be negative keeps its own units.
    """
    sound = estimates[estimates["converged"]].groupby(["name", "scale"], sort=False)
    table = sound.agg(
        truth=("truth", "first"),
        replicates=("error", "size"),
        mean=("error", "mean"),
        spread=("error", "std"),
    ).reset_index()
    count = table["replicates"]
    margin = scipy.stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * table["spread"] / np.sqrt(count)
    for column, error in (("bias", 0.0), ("low", -margin), ("high", margin)):
        mean = table["mean"] + error
        table[column] = np.where(table["scale"] == "log", np.expm1(mean.clip(upper=300)), mean)
    table["biased"] = (abs(table["mean"]) > margin) & (abs(table["bias"]) > NOTABLE_BIAS)
    return table.drop(columns="mean")
