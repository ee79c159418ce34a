"""Bounds on the shares, so that a fleet could follow them.

Shares are [ssmu], or [season, ssmu]. Each bound is linear, and holds for any multiple of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog, minimize

from kpfm_jax.analyses.advise.settings import AdviceSettings, Bound
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.core.settings import name_idle
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares, recent_shares
from kpfm_jax.management.overlap import past_catch
from kpfm_jax.management.regions import ssmus_in, steps_in
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import OperatingModel

ROUNDING = 1e-7


@dataclass(frozen=True)
class Bounds:
    """`on_shares @ shares + on_gains @ gains <= 0`, for flattened shares.

    Gains are how far each share lies above the recent one, if there is a bound on that.
    """

    on_shares: np.ndarray  # [bound, cell]
    on_gains: np.ndarray  # [bound, cell or none]
    recent: np.ndarray | None = None  # [cell]

    @classmethod
    def none(cls, cells: int) -> "Bounds":
        """Those that any shares keep."""
        return cls(np.zeros((0, cells)), np.zeros((0, 0)))

    def _with_gains(self, shares: np.ndarray) -> np.ndarray:
        gains = [] if self.recent is None else np.maximum(shares.ravel() - self.recent, 0)
        return np.append(shares, gains)

    @property
    def matrix(self) -> np.ndarray:
        """The rows, on the shares and then the gains."""
        return np.hstack([self.on_shares, self.on_gains])

    def hold(self, shares: np.ndarray) -> bool:
        """Whether these shares, which sum to 1, keep them all."""
        return bool((self.matrix @ self._with_gains(shares) <= ROUNDING).all())

    def nearest(self, shares: np.ndarray) -> np.ndarray | None:
        """Shares that keep the bounds, changed as evenly as can be; None if no shares do."""
        if self.hold(shares):
            return shares
        wanted, matrix = shares.ravel(), self.matrix
        n, is_share = len(wanted), 1.0 * (np.arange(matrix.shape[1]) < len(wanted))
        some = linprog(0 * is_share, matrix, np.zeros(len(matrix)), [is_share], [1])
        if not some.success:
            return None
        weights = np.append(1 / (wanted + 0.01 / n), np.zeros(len(is_share) - n))
        target = self._with_gains(shares)
        found = minimize(
            lambda x: (weights @ (x - target) ** 2, 2 * weights * (x - target)),
            some.x,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(is_share),
            constraints=[
                {"type": "ineq", "fun": lambda x: -matrix @ x, "jac": lambda _: -matrix},
                {"type": "eq", "fun": lambda x: is_share @ x - 1, "jac": lambda _: is_share},
            ],
            options={"ftol": 1e-12, "maxiter": 500},
        )
        each = (np.where(x[:n] < 1e-12, 0, x[:n]) for x in (found.x, some.x))
        return next(x / x.sum() for x in each if self.hold(x / x.sum())).reshape(shares.shape)


def is_offshore(layout: Layout) -> np.ndarray:
    """Whether each SSMU is oceanic."""
    return np.array([area.kind == "oceanic" for area in layout.areas[: layout.n_ssmus]])


def practical_bounds(
    settings: AdviceSettings, model: OperatingModel, by_season: bool
) -> Bounds | None:
    """The bounds of the practical shares, or None if there are none."""
    layout, stated = model.layout, list(settings.bounds)
    seasons = np.argsort(layout.season_order)  # from steps to seasons

    def cells(by_step: np.ndarray) -> np.ndarray:
        return by_step[seasons].ravel() if by_season else by_step.mean(axis=0)

    if is_offshore(layout).any() and not is_offshore(layout).all():
        stated.append(Bound(areas=("oceanic",), max_share=settings.max_offshore))
    else:
        name_idle(settings, ["max_offshore"], f"{model.name} has no coastal and oceanic SSMUs")
    rows = []
    for bound in stated:
        if bound.seasons:
            model.refuse_unusable(["seasons"])
        ssmus = ssmus_in(bound, layout)
        for group in np.eye(layout.n_ssmus)[ssmus] if bound.each else [1.0 * ssmus]:
            covers = cells(np.outer(steps_in(bound, layout), group))
            if bound.max_share < 1:
                rows.append(covers - bound.max_share)
            if bound.min_share > 0:
                rows.append(bound.min_share - covers)
    n = layout.n_ssmus * (len(seasons) if by_season else 1)
    bounds = Bounds(np.reshape(rows, (-1, n)), np.zeros((len(rows), 0)))
    if settings.max_shift is not None:
        recent = cells(recent_shares(layout) if has_recent_shares(layout) else past_catch(model))
        if not recent.any():
            raise InputError(f"`max_shift` needs some past catch; {model.name} has none.")
        bounds = _with_shift(bounds, recent / recent.sum(), settings.max_shift)
    if bounds.nearest(np.full(n, 1 / n)) is None:
        names = ["`bounds`"] if settings.bounds else []
        if bounds.recent is not None:
            names.append("`max_shift`")
        if stated != [*settings.bounds]:
            names.append(f"`max_offshore` ({settings.max_offshore:g})")
        raise InputError(f"No shares that sum to 1 keep all of {listed(names)}. Widen one.")
    return bounds if len(bounds.on_shares) else None


def _with_shift(bounds: Bounds, recent: np.ndarray, most: float) -> Bounds:
    """The catch that has moved is the sum of the gains."""
    n = len(recent)
    return Bounds(
        np.vstack([bounds.on_shares, np.eye(n) - recent[:, None], np.full(n, -most)]),
        np.vstack([np.zeros_like(bounds.on_shares), -np.eye(n), np.ones(n)]),
        recent,
    )
