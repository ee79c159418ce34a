"""Counts at colonies, each of which wanders from its stock.

A log count is the stock's log abundance, plus the series' level, a colony effect, a year effect and
noise. The colony effect is a random walk plus the running sum of an AR(1) drift. The year effect is
shared by all the stock's colonies, as when snow keeps many adults from nesting.

All of that is normal, so it is integrated out exactly. What is left is a quadratic in each stock's
path, whose cost does not depend on the number of counts.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Integer

from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.observations.term import stated_sd
from kpfm_jax.models.present.assumptions import ColonySds, wandering

TYPICAL_COUNT = 1000.0  # the colony that the sds are stated for
OUTLYING = 3.0  # sds from what the rest of its series predicts
STOCK_DRIFT_SD = 0.1  # allowed for in looking for outliers, which takes no account of the model
MOST_OUTLIERS = 5  # in a series


class Batch(NamedTuple):
    """Series that have the same number of counts."""

    row: Integer[np.ndarray, "series count"]  # in the table
    stock: Integer[np.ndarray, "series"]  # among those with counts
    year: Integer[np.ndarray, "series count"]  # from 0
    log_value: Float[np.ndarray, "series count"]
    stated_variance: Float[np.ndarray, "series count"]
    log_size: Float[np.ndarray, "series"]  # over `TYPICAL_COUNT`
    wanders: Float[np.ndarray, "series"]  # 0 for one that is most of its stock

    def covariance(self, sds: ColonySds) -> np.ndarray:
        """That of each later count's change from the series' first [series, count, count]."""
        scale = np.exp(2 * sds.size_exponent * self.log_size)[:, None]
        noise = scale * sds.noise_sd**2 + self.stated_variance
        since = self.year[:, 1:] - self.year[:, :1]
        apart = np.abs(since[:, :, None] - since[:, None, :])
        over = wandering(sds, np.arange(np.ptp(self.year) + 1))
        first = over[np.abs(since)]
        effect = (first[:, :, None] + first[:, None, :] - over[apart]) / 2
        own = noise[:, 1:, None] * np.eye(since.shape[1])
        return (scale * self.wanders[:, None])[..., None] * effect + noise[:, :1, None] + own

    def changes(self, paths: np.ndarray) -> np.ndarray:
        """Each later count's misfit less the first's, given log abundances [..., stock, year]."""
        misfit = self.log_value - paths[..., self.stock[:, None], self.year]
        return misfit[..., 1:] - misfit[..., :1]

    def log_likelihood(self, sds: ColonySds, paths: np.ndarray) -> np.ndarray:
        """Each series' [..., series], given paths plus year effects [..., stock, year].

        The series' level is free, so this is the density of the changes from its first count.
        """
        covariance, changes = self.covariance(sds), self.changes(paths)
        squares = np.einsum(
            "...si,sij,...sj->...s", changes, np.linalg.inv(covariance), changes, optimize=True
        )
        return -(squares + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    def precision(self, sds: ColonySds) -> np.ndarray:
        """That of the misfits [series, count, count], with each series' level left free."""
        differences = _differences(self.year.shape[1])
        return differences.T @ np.linalg.inv(self.covariance(sds)) @ differences

    def given_the_others(self, sds: ColonySds, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each log count's mean [..., series, count] and sd, given the rest of its series."""
        precision = self.precision(sds)
        own = np.einsum("sii->si", precision)
        misfit = self.log_value - paths[..., self.stock[:, None], self.year]
        return self.log_value - np.einsum("sij,...sj->...si", precision, misfit) / own, own**-0.5

    def with_outliers_widened(self, sds: ColonySds) -> "Batch":
        """With more error on each outlier, such as a failed season, to make it just `OUTLYING`."""
        alone = sds._replace(
            drift_sd=np.hypot(sds.drift_sd, STOCK_DRIFT_SD),
            noise_sd=np.hypot(sds.noise_sd, sds.year_sd),
        )
        batch = self._replace(wanders=np.ones_like(self.wanders))
        flat = np.zeros((self.stock.max() + 1, self.year.max() + 1))
        # The worst goes first, since it makes its neighbours look odd too.
        for _ in range(MOST_OUTLIERS if self.year.shape[1] > 2 else 0):
            mean, sd = batch.given_the_others(alone, flat)
            distance = np.abs(self.log_value - mean) / sd
            is_worst = np.arange(distance.shape[1]) == distance.argmax(axis=1)[:, None]
            more = is_worst * sd**2 * ((distance / OUTLYING) ** 2 - 1).clip(0)
            batch = batch._replace(stated_variance=batch.stated_variance + more)
        return batch._replace(wanders=self.wanders)

    def with_a_new_count(self, series: int, year: int) -> "Batch":
        """One of its series, with a last count of no known value and the usual stated error."""
        one = Batch(*(values[series : series + 1] for values in self))
        return one._replace(
            year=np.append(one.year, [[year]], axis=1),
            log_value=np.append(one.log_value, [[0.0]], axis=1),
            stated_variance=np.append(one.stated_variance, [[np.median(one.stated_variance)]], 1),
        )


class Quadratic(NamedTuple):
    """The counts' log likelihood is -|root x - target|² / 2 and a constant, for each path x."""

    root: Float[Array, "stock year year"]
    target: Float[Array, "stock year"]

    def residuals(self, paths: Array) -> Array:
        """Independent standard normals, given log abundances [stock, year]."""
        return ((self.root @ paths[..., None])[..., 0] - self.target).ravel()

    def variance_with_year_effects(self, year_sd: float) -> np.ndarray:
        """The factor [stock, year] by which year effects multiply each residual's variance."""
        return 1 + year_sd**2 * (np.asarray(self.root) ** 2).sum(axis=2)

    def with_year_effects(self, year_sd: float) -> "Quadratic":
        """The likelihood with year effects of this sd integrated out."""
        scale = self.variance_with_year_effects(year_sd) ** -0.5
        return Quadratic(scale[..., None] * self.root, scale * self.target)

    def plus_year_effects(self, year_sd: float, paths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given paths [..., stock, year], the mean of them plus their year effects; and G.

        G is that mean's slope on the paths, and the covariance about it is year_sd² G.
        """
        root = np.asarray(self.root)
        slope = np.linalg.inv(np.eye(root.shape[1]) + year_sd**2 * root.swapaxes(1, 2) @ root)
        pulled = paths + year_sd**2 * np.einsum("sij,si->sj", root, self.target)
        return np.einsum("sij,...sj->...si", slope, pulled, optimize=True), slope


class Levels(NamedTuple):
    """What is known of each stock's size, on which counts with a free level are silent."""

    weights: Float[np.ndarray, "stock year"]  # of a mean over the years that were counted
    log_abundance: Float[np.ndarray, "stock"]  # that mean
    sd: Float[np.ndarray, "stock"]


@dataclass(frozen=True)
class Colonies:
    """All the series of counts."""

    batches: tuple[Batch, ...]
    n_stocks: int
    n_years: int
    levels: Levels | None = None

    @classmethod
    def of(
        cls, rows: pd.DataFrame, counted: tuple[int, ...], years: range, steady: Collection[str]
    ) -> Self:
        """From rows of targets. The series named in `steady` have no colony effect."""
        rows = rows.assign(row=np.arange(len(rows))).sort_values(["series", "year"])
        rows["variance"] = np.nan_to_num(stated_sd(rows) ** 2)
        batches = []
        for length, own in rows.groupby(rows.groupby("series")["year"].transform("size")):
            row, stock, year, value, variance, series = (
                own[name].to_numpy().reshape(-1, length)
                for name in ("row", "stock", "year", "value", "variance", "series")
            )
            logs = np.log(value.astype(float))
            batch = Batch(
                row,
                np.searchsorted(counted, stock[:, 0]),
                year - years.start,
                logs,
                variance.astype(float),
                logs.mean(axis=1) - np.log(TYPICAL_COUNT),
                1.0 - np.isin(series[:, 0], list(steady)),
            )
            batches.append(batch)
        return cls(tuple(batches), len(counted), len(years))

    def with_outliers_widened(self, sds: ColonySds) -> Self:
        """With more error on each count that lies far from the rest of its series."""
        return replace(self, batches=tuple(b.with_outliers_widened(sds) for b in self.batches))

    def with_trends(self) -> Iterator[Batch]:
        """Those of two or more counts. One count alone tells only its series' level."""
        return (batch for batch in self.batches if batch.year.shape[1] > 1)

    def quadratic(self, sds: ColonySds) -> Quadratic:
        """The likelihood of the stocks' paths."""
        return self.given_year_effects(sds).with_year_effects(sds.year_sd)

    def given_year_effects(self, sds: ColonySds) -> Quadratic:
        """The likelihood of each path plus its year effects. The rows of a root are orthogonal."""
        precision = np.zeros((self.n_stocks, self.n_years, self.n_years))
        pull = np.zeros((self.n_stocks, self.n_years))
        for batch in self.with_trends():
            own = batch.precision(sds)
            stock, year = batch.stock[:, None], batch.year
            np.add.at(precision, (stock[..., None], year[:, :, None], year[:, None, :]), own)
            np.add.at(pull, (stock, year), np.einsum("sij,sj->si", own, batch.log_value))
        if self.levels is not None:
            weights, mean, sd = self.levels
            precision += weights[:, :, None] * weights[:, None, :] / sd[:, None, None] ** 2
            pull += weights * (mean / sd**2)[:, None]
        values, vectors = np.linalg.eigh(precision)
        kept = values > 1e-10 * values.max(axis=1, keepdims=True, initial=1.0)
        scale = np.sqrt(np.where(kept, values, 1.0))
        target = kept * np.einsum("sij,si->sj", vectors, pull) / scale
        return Quadratic((kept * scale)[..., None] * vectors.swapaxes(1, 2), target)

    def expected_log_likelihood(
        self, sds: ColonySds, paths: np.ndarray, covariance: np.ndarray
    ) -> float:
        """The counts' mean log likelihood, if paths plus year effects [stock, year] are
        normal with this mean and covariance."""
        total = 0.0
        for batch in self.with_trends():
            change, differences = batch.changes(paths), _differences(batch.year.shape[1])
            at = batch.stock[:, None, None], batch.year[:, :, None], batch.year[:, None, :]
            squares = change[:, :, None] * change[:, None, :]
            squares += differences @ covariance[at] @ differences.T
            own = batch.covariance(sds)
            total += (np.linalg.inv(own) * squares).sum()
            total += np.linalg.slogdet(2 * np.pi * own)[1].sum()
        return -total / 2


def _differences(count: int) -> np.ndarray:
    """Takes the first of so many values from each of the others."""
    return np.hstack([-np.ones((count - 1, 1)), np.eye(count - 1)])
