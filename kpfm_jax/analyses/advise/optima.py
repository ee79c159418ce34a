"""The two sets of optimised shares: the free optimum, and the best that keeps the bounds."""

from typing import NamedTuple

import numpy as np

from kpfm_jax.analyses.advise.appraisal import Appraiser
from kpfm_jax.analyses.advise.bounds import Bounds
from kpfm_jax.analyses.advise.optimiser import optimise_shares
from kpfm_jax.analyses.advise.search import GRID, TOLERANCE, ScaleSearch, search_scales
from kpfm_jax.analyses.advise.settings import OPTIMISED, PRACTICAL
from kpfm_jax.analyses.advise.tables import share_table
from kpfm_jax.management.settings import PlanSettings

ROUGHLY = 0.1  # of the scale at which the optimiser starts
_MODIFIERS = ("caps", "closures", "implementation_cv", "implementation_bias")


class Shared(NamedTuple):
    """A strategy's search for its scale, and its shares: [ssmu], or [season, ssmu]."""

    search: ScaleSearch
    shares: np.ndarray

    @property
    def catch_t(self) -> float:
        """Its largest safe catch; 0 if every trial failed."""
        return float(np.nan_to_num(self.search.best.catch_t)) if self.search.safe else 0.0


def optima(
    appraiser: Appraiser, given: list[Shared], bounds: Bounds | None, first_trial: int
) -> list[Shared]:
    """The practical shares, if there are bounds, and then the free ones.

    Both start from the shares of the strategy that catches most.
    """
    plans = {one.search.plan.name: one.search.plan for one in given}
    under = plans.get(appraiser.settings.optimise_under or "")
    modifiers = {name: getattr(under, name) for name in _MODIFIERS} if under else {}

    def plan_with(name: str, shares: np.ndarray) -> PlanSettings:
        table = share_table([name], shares[None]).drop(columns="strategy")
        return PlanSettings(name=name, strategy="shares", table=table, **modifiers)

    def searched(name: str, shares: np.ndarray, tolerance: float = TOLERANCE) -> Shared:
        return Shared(search_scales(appraiser, [plan_with(name, shares)], tolerance)[0], shares)

    def improved(name: str, start: np.ndarray, within: Bounds) -> Shared:
        plain = searched(name, start, ROUGHLY)
        if not plain.search.safe:
            return plain
        plan, scale = (
            plan_with(name, np.atleast_2d(start).sum(axis=0)),
            plain.search.best.scale or GRID[1],
        )
        better = searched(name, optimise_shares(appraiser, plan, start, scale, within, first_trial))
        if better.catch_t * (1 - ROUGHLY) > plain.catch_t:
            return better
        return max(better, searched(name, start), key=lambda one: one.catch_t)

    start = max(given, key=lambda one: one.catch_t).shares
    start = start if start.any() else np.full(start.shape, 1 / start.size)
    free = improved(OPTIMISED, start, Bounds.none(start.size))
    if bounds is None:
        return [free]
    name = PRACTICAL
    while name in plans:
        name += " optimum"
    if bounds.hold(free.shares):
        return [searched(name, free.shares), free]
    nearest = bounds.nearest(start)
    assert nearest is not None  # `practical_bounds` has found some
    practical = improved(name, nearest, bounds)
    # Each is a local optimum, and the free shares may be the practical ones too.
    if practical.catch_t > free.catch_t:
        free = searched(OPTIMISED, practical.shares)
    return [practical, free]
