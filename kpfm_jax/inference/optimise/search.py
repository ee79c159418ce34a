"""The search for the best fit: many starts, the best of each stock's modes, and ties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kpfm_jax.core.errors import NumericalError
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.inference.optimise.b2 import SearchRange
from kpfm_jax.inference.optimise.descent import Descent, whole_range
from kpfm_jax.inference.optimise.objectives import Objective
from kpfm_jax.inference.problem import Problem, predict
from kpfm_jax.models.unknowns import by_owner, to_values

# Two fits of a stock are different modes if one of its coordinates differs by more than this.
DISTINCT = 0.03
MODES_TRIED = 4


@dataclass(frozen=True)
class Search:
    """The best fit, and what the search met on the way."""

    best: Descent
    descents: list[Descent]  # one for each start
    ties: list[tuple[str, Descent]]  # a stock, and a fit as good as the best in which it differs

    def agreeing(self, objective: Objective) -> int:
        """How many starts ended, by themselves, as low as the best fit."""
        return sum(d.value <= self.best.value + objective.same_within for d in self.descents)


def search(
    objective: Objective,
    starts: int,
    seed: int,
    search_range: SearchRange | None = None,
    first: Sequence[np.ndarray] = (),
) -> Search:
    """Search from `starts` places, of which `first` are given and the rest are the problem's."""
    problem = objective.problem
    within = whole_range(problem) if search_range is None else search_range
    places = [*first, *problem.starts.scattered(np.random.default_rng(seed), starts)][:starts]
    descents = tracked(
        in_threads(lambda place: objective.descend(place, within), places),
        f"Fitting {problem.name}",
        starts,
    )
    best = min(descents, key=lambda descent: descent.value)
    if not np.isfinite(best.value):
        raise NumericalError(f"{problem.name}: the model gave no finite misfit from any start.")
    best = objective.descend(best.coordinates, within, near=True)

    # Stocks affect each other only weakly, so a mode that one start found for one stock can be
    # joined to the modes that other starts found for the others.
    ties = []
    for owner, own in by_owner(problem.unknowns).items():
        fits = [best, *_other_modes(objective, within, best, own, descents)]
        lowest = min(fit.value for fit in fits)
        # Not `<`: a huge objective is unchanged by adding the tolerance.
        tied = [fit for fit in fits if fit.value <= lowest + objective.same_within]
        best = tied[0]
        if len(tied) > 1:
            best = min(tied, key=lambda fit: _distance_from_annual(problem, owner, fit))
            ties += [(owner, fit) for fit in tied if fit is not best]
    return Search(best, descents, ties)


def _other_modes(
    objective: Objective,
    search_range: SearchRange,
    best: Descent,
    own: list[int],
    descents: list[Descent],
) -> list[Descent]:
    """`best` refitted with the coordinates `own` taken from each other mode that starts found."""

    def differs(one: np.ndarray, other: np.ndarray) -> bool:
        # A value that is all but zero is the same whatever its log.
        unknowns = objective.problem.unknowns
        gap = abs(to_values(unknowns, one) - to_values(unknowns, other))
        return bool(((abs(one - other) > DISTINCT) & (gap > 0.005))[own].any())

    candidates = [best.coordinates]
    for descent in sorted(descents, key=lambda descent: descent.value):
        swapped = best.coordinates.copy()
        swapped[own] = descent.coordinates[own]
        if all(differs(swapped, other) for other in candidates):
            candidates.append(swapped)
    margin = best.value + objective.worth_trying_within
    promising = sorted((objective.value(c), i) for i, c in enumerate(candidates) if i)
    chosen = [candidates[i] for value, i in promising[:MODES_TRIED] if value < margin]
    modes = [best]
    for fit in in_threads(lambda place: objective.descend(place, search_range, near=True), chosen):
        same = [i for i, mode in enumerate(modes) if not differs(fit.coordinates, mode.coordinates)]
        if not same:
            modes.append(fit)
    return modes[1:]


def _distance_from_annual(problem: Problem, owner: str, fit: Descent) -> float:
    """Eq. B.2 for one stock against its targets joined log-linearly, year by year."""
    owners = [f"{group}.{area}" for group, area in problem.model.layout.homes]
    rows = problem.core.direct
    own = (rows.stock == (owners.index(owner) if owner in owners else -1)) & (rows.weight > 0)
    if "members" in rows.details:
        own &= rows.details["members"].sum(axis=1) == 1
    if not own.any():
        return fit.value
    stock = owners.index(owner)
    prediction = predict(problem.core, fit.coordinates)
    log_start = float(prediction.log_start[stock])
    log_ratio = rows.log_value[own] - np.where(rows.details["is_ratio"][own], 0, log_start)
    order = np.argsort(rows.year[own])
    years = np.arange(int(rows.year[own].max()) + 1)
    annual = np.interp(years, [0, *rows.year[own][order]], [0, *log_ratio[order]])
    modelled = np.asarray(prediction.log_abundance)[years, stock] - log_start
    return float(abs(np.expm1(modelled - annual)).sum())
