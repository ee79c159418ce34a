"""Jitter: where the searches from many starts ended, and what share found each mode."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.inference.optimise.descent import Descent
from kpfm_jax.models.unknowns import to_values

# Fits are told apart by their histories, since parameters can slide far along a ridge unnoticed.
SAME_HISTORY_WITHIN = 0.05


def jitter(case: ExaminedFit) -> Tables:
    """The tables `jitter`, `jitter_modes` and `jitter_estimates`. Mode 1 is the chosen fit."""
    best, descents = case.found.best, case.found.descents
    modes, mode_of = [best], {}
    for start in sorted(range(len(descents)), key=lambda start: descents[start].value):
        fit = descents[start]
        # Where a search stopped short is no mode.
        if fit.converged:
            same = (n for n, mode in enumerate(modes, start=1) if _same_mode(case, fit, mode))
            mode_of[start] = next(same, len(modes) + 1)
            if mode_of[start] > len(modes):
                modes.append(fit)

    starts = pd.DataFrame(
        {
            "start": np.arange(len(descents)) + 1,
            "value": [fit.value for fit in descents],
            "above_best": [fit.value - best.value for fit in descents],
            "converged": [fit.converged for fit in descents],
            "mode": pd.array([mode_of.get(start) for start in range(len(descents))], "Int64"),
        }
    ).replace(np.inf, np.nan)
    counts = np.bincount(list(mode_of.values()), minlength=len(modes) + 1)[1:]
    shares = pd.DataFrame(
        {
            "mode": np.arange(len(modes)) + 1,
            "value": [mode.value for mode in modes],
            "above_best": [mode.value - best.value for mode in modes],
            "as_good": [mode.value < best.value + case.objective.same_within for mode in modes],
            "starts": counts,
            "share": counts / len(descents),
            "differs_in": ["; ".join(_differing_stocks(case, mode, best)) for mode in modes],
        }
    )
    unknowns = case.problem.unknowns
    estimates = [
        pd.DataFrame(
            {
                "start": start,
                "converged": fit.converged,
                "name": [unknown.name for unknown in unknowns],
                "estimate": to_values(unknowns, fit.coordinates),
                "best": to_values(unknowns, best.coordinates),
            }
        )
        for start, fit in enumerate(descents, start=1)
    ]
    return {"jitter": starts, "jitter_modes": shares, "jitter_estimates": pd.concat(estimates)}


def _same_mode(case: ExaminedFit, one: Descent, other: Descent) -> bool:
    as_good = abs(one.value - other.value) < case.objective.same_within
    return as_good and not _differing_stocks(case, one, other)


def _differing_stocks(case: ExaminedFit, one: Descent, other: Descent) -> list[str]:
    gap = abs(case.log_abundance(one.coordinates) - case.log_abundance(other.coordinates))
    return [
        case.stock_in_words(group, area)
        for (group, area), widest in zip(case.layout.homes, gap.max(axis=0), strict=True)
        if widest > SAME_HISTORY_WITHIN
    ]
