"""Whether a sample can be trusted: R-hat, effective sample size and divergences."""

import importlib
import tempfile
import warnings
from enum import StrEnum
from types import ModuleType
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from kpfm_jax.core.runtime import environment_variable


class Bars(NamedTuple):
    """What a sample must reach to pass, and what to advise if it does not."""

    max_r_hat: float = 1.01
    min_ess: float = 400
    max_divergent: float = 0.005
    length_flag: str = "--draws"
    if_chains_still_disagree: str = "look for separate modes with `kpfm diagnose`"


USUAL_BARS = Bars()


class Failure(StrEnum):
    """The ways in which a sample can fail its checks."""

    R_HAT = "too high an R-hat"
    ESS = "too few effective draws"
    DIVERGENCES = "too many divergences"


def imported_arviz() -> ModuleType:
    """ArviZ, whose version 0.23 warns on import, and fails if it cannot write in the cache."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return importlib.import_module("arviz")
        except OSError:
            with (
                tempfile.TemporaryDirectory() as writable,
                environment_variable("XDG_CACHE_HOME", writable),
            ):
                return importlib.import_module("arviz")


def mixing(values: np.ndarray) -> pd.DataFrame:
    """Rank-normalised R-hat, and bulk and tail ESS, of values [chain, draw, unknown]."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of constant chains
        arviz = imported_arviz()

        if len(values) == 1:
            values = values[0, : values.shape[1] // 2 * 2].reshape(2, -1, values.shape[2])
        draws = xr.Dataset({"x": (("chain", "draw", "unknown"), values)})
        statistics = {
            "r_hat": arviz.rhat(draws),
            "ess_bulk": arviz.ess(draws, method="bulk"),
            "ess_tail": arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
        }
    return pd.DataFrame({name: found["x"].to_numpy() for name, found in statistics.items()})


def failures(
    summary: pd.DataFrame, diverging: np.ndarray, bars: Bars = USUAL_BARS
) -> dict[Failure, str]:
    """Each check that a run fails, with a sentence that says how, and what to try."""
    r_hat, ess = _r_hat_and_ess(summary)
    found = {}
    if r_hat.max() > bars.max_r_hat:
        found[Failure.R_HAT] = (
            f"its chains disagree (R-hat {r_hat.max():.3f} for {summary['name'][r_hat.idxmax()]}, "
            f"above {bars.max_r_hat}). Try more {bars.length_flag} and --warmup; if that does not "
            f"help, {bars.if_chains_still_disagree}."
        )
    if ess.min() < bars.min_ess:
        found[Failure.ESS] = (
            f"it has too few effective draws (ESS {ess.min():.0f} for "
            f"{summary['name'][ess.idxmin()]}, below {bars.min_ess}). Try more {bars.length_flag}."
        )
    if diverging.mean() >= bars.max_divergent:
        found[Failure.DIVERGENCES] = (
            f"{diverging.mean():.1%} of its transitions diverged, so it may miss part of the "
            "posterior. Try a --target-accept nearer 1, or firmer priors on poorly known "
            "parameters."
        )
    return found


def _r_hat_and_ess(summary: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """A chain that never moves has neither, which counts as the worst."""
    return summary["r_hat"].fillna(np.inf), summary["ess_bulk"].fillna(0)


def verdict(
    name: str, summary: pd.DataFrame, diverging: np.ndarray, bars: Bars = USUAL_BARS
) -> tuple[dict, list[str]]:
    """One row on a run's health, and a warning with a remedy for each check that it fails."""
    r_hat, ess = _r_hat_and_ess(summary)
    problems = failures(summary, diverging, bars).values()
    row = {
        "max_r_hat": r_hat.max(),
        "min_ess_bulk": ess.min(),
        "divergent_share": diverging.mean(),
        "passed": not problems,
    }
    return row, [f"The posterior of {name} is unreliable: {problem}" for problem in problems]
