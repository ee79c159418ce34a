"""Identifiability: which changes to the parameters the observations would not notice.

The observations alone count here. Priors and limits are left out, since they can pin down a value
that the data say nothing about.
"""

import numpy as np
import pandas as pd
import scipy.linalg

from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.inference.problem import predict
from kpfm_jax.models.unknowns import to_values

# Standard errors of a log, at which a 95% interval reaches a factor of 2, and of 10, either way.
WEAK_FROM, UNCONSTRAINED_FROM = np.log(2) / 1.96, np.log(10) / 1.96
# A direction with no information at all is given this standard error, to keep sums finite.
_NO_INFORMATION = 30.0
_SMALLEST_PART = 0.1  # of a direction, that is worth naming
_MOST_NAMED = 5


def sensitivities(case: ExaminedFit) -> np.ndarray:
    """How many standard errors each observation moves per unit of each coordinate [row, unknown].

    Its square is the Fisher information of the observations.
    """
    core, errors = case.problem.core, case.assumptions.errors
    spread = np.concatenate([one.spread[0, 0] for one in case.implied.comparisons])

    def log_model(coordinates: np.ndarray) -> np.ndarray:
        prediction = predict(core, coordinates)
        return np.concatenate([term.log_model(prediction) for term in core.terms])

    # Central differences reuse the compiled model, and are quicker than compiling its Jacobian.
    steps = 1e-5 * np.eye(len(case.best))
    slopes = np.array([log_model(case.best + h) - log_model(case.best - h) for h in steps]).T / 2e-5
    return np.vstack(
        [term.in_standard_errors(slopes[own], spread[own], errors) for term, own in core.by_term()]
    )


def _principal_axes(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standard errors [axis] and directions [unknown, axis]."""
    information, axes = np.linalg.eigh(slopes.T @ slopes)
    return (np.maximum(information, 0) + _NO_INFORMATION**-2) ** -0.5, axes


def standard_errors(slopes: np.ndarray) -> np.ndarray:
    """Of each coordinate, with all the others free to make up for it."""
    errors, axes = _principal_axes(slopes)
    return np.sqrt(axes**2 @ errors**2)


def loose_directions(slopes: np.ndarray) -> list[tuple[str, float, np.ndarray]]:
    """The verdict, standard error and shape [unknown] of each poorly constrained direction.

    A shape's largest part is 1, and its standard error is in units of that part.
    """
    errors, axes = _principal_axes(slopes)
    found = []
    for verdict in ("unconstrained", "weak"):
        chosen = np.array([_verdict(error) == verdict for error in errors])
        if not chosen.any():
            continue
        # Axes of like size mix unrelated stocks. Any basis of their span is as loose, so take the
        # one in which each direction has a parameter of its own: that one is easy to put in words.
        span = axes[:, chosen]
        pivots = scipy.linalg.qr(span.T, mode="r", pivoting=True)[1][: chosen.sum()]
        for direction in (span @ np.linalg.inv(span[pivots])).T:
            direction = direction / direction[abs(direction).argmax()]
            error = float(((slopes @ direction) ** 2).sum() + _NO_INFORMATION**-2) ** -0.5
            if error >= WEAK_FROM:
                found.append((_verdict(error), error, direction))
    return sorted(found, key=lambda loose: -loose[1])


def _verdict(error: float) -> str:
    if error >= UNCONSTRAINED_FROM:
        return "unconstrained"
    return "weak" if error >= WEAK_FROM else "constrained"


def identifiability(case: ExaminedFit) -> Tables:
    """The tables `identifiability`, by parameter, and `loose_directions`."""
    unknowns = case.problem.unknowns
    # A group's extra sd moves no expected value: it is estimated from the scatter.
    modelled = np.flatnonzero([unknown.is_modelled for unknown in unknowns])
    slopes = sensitivities(case)[:, modelled]
    errors = standard_errors(slopes)
    parameters = pd.DataFrame(
        {
            "name": [unknowns[i].name for i in modelled],
            "estimate": to_values(unknowns, case.best)[modelled],
            "se": errors,
            "se_alone": ((slopes**2).sum(axis=0) + _NO_INFORMATION**-2) ** -0.5,
            "verdict": [_verdict(error) for error in errors],
        }
    )
    rows = []
    for number, (verdict, error, shape) in enumerate(loose_directions(slopes), start=1):
        direction = np.zeros(len(unknowns))
        direction[modelled] = shape
        parts = [i for i in np.argsort(-abs(direction)) if abs(direction[i]) >= _SMALLEST_PART]
        terms = "; ".join(f"{unknowns[i].name} {direction[i]:+.2f}" for i in parts)
        rows.append((number, verdict, error, terms, _sentence(case, verdict, direction, parts)))
    columns = ["direction", "verdict", "se", "parts", "words"]
    return {"identifiability": parameters, "loose_directions": pd.DataFrame(rows, columns=columns)}


def _sentence(case: ExaminedFit, verdict: str, direction: np.ndarray, parts: list[int]) -> str:
    unknowns = case.problem.unknowns
    before = to_values(unknowns, case.best)
    after = to_values(unknowns, case.best + np.log(2) * direction)

    def change(i: int) -> str:
        size = abs(after[i] - before[i])
        by = f"{size / before[i]:.0%}" if unknowns[i].low >= 0 else f"{size:.2g}"
        by = "under 1%" if by == "0%" else by
        verb = "raising" if direction[i] > 0 else "lowering"
        if by == "100%" and verb == "raising":
            return f"doubling {case.in_words(unknowns[i])}"
        return f"{verb} {case.in_words(unknowns[i])} by {by}"

    if len(parts) == 1:
        amount = "almost nothing" if verdict == "unconstrained" else "little"
        return f"The data say {amount} about {case.in_words(unknowns[parts[0]])}."
    others = [change(i) for i in parts[1:_MOST_NAMED]]
    if len(parts) > _MOST_NAMED:
        others.append(f"smaller changes to {len(parts) - _MOST_NAMED} more")
    listed = " and ".join(filter(None, [", ".join(others[:-1]), others[-1]]))
    notice = "would not notice" if verdict == "unconstrained" else "would barely notice"
    return f"The data {notice} {change(parts[0])} while {listed}."
