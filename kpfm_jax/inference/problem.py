"""An estimation problem: a model, its unknowns and its observations.

The optimisers, the sampler and the diagnostics know a model only through `Predictor`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.files.targets.loading import Targets
from kpfm_jax.models.protocol import Prediction, Predictor
from kpfm_jax.models.unknowns import Unknown, to_values


class Rows(NamedTuple):
    """Observations, as arrays over rows."""

    year: Array  # from 0
    stock: Array
    log_value: Array
    is_ratio: Array
    sd: Array  # of the log; NaN where the table gives none
    series: Array  # from 0; index rows only
    weight: Array  # 1, or 0 for a row that is held out

    def log_model(self, prediction: Prediction) -> Array:
        """The model's counterpart of each row's log value, but for an index's unknown scale."""
        start = jnp.where(self.is_ratio, prediction.log_start[self.stock], 0)
        return prediction.log_abundance[self.year, self.stock] - start

    def log_errors(self, prediction: Prediction) -> Array:
        """log(model / observed)."""
        return self.log_model(prediction) - self.log_value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Core:
    """The part of a problem that enters compiled code."""

    predictor: Predictor
    direct: Rows  # ratios and abundances
    indices: Rows  # counts proportional to a stock, sorted by series
    extra_sd_of_row: Array  # for each index row, the position of its group's extra sd
    unknowns: tuple[Unknown, ...] = field(metadata={"static": True})
    n_series: int = field(metadata={"static": True})

    def predict(self, coordinates: Array) -> Prediction:
        """The prediction at a point in the unbounded coordinates."""
        return self.predictor.predict(to_values(self.unknowns, coordinates))


predict = jit_one_run(Core.predict)


@dataclass(frozen=True, eq=False)
class Problem:
    """A `Core`, with its labels and the places to start from."""

    name: str
    core: Core
    rows: pd.DataFrame  # the direct rows, then the index rows
    usage: pd.DataFrame  # how many rows of each table were used, and why others were not
    first_year: int
    stocks: tuple[tuple[str, int], ...]  # group and area
    start: np.ndarray  # coordinates by the starting rule, and the centre of the priors
    reach: np.ndarray  # how far from `start` each coordinate is searched
    scattered_starts: Callable[[np.random.Generator, int], np.ndarray]
    interpolated: bool = False  # whether some rows are not observations

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        """What is being estimated."""
        return self.core.unknowns

    def with_rows(self, weight: Array = None, log_value: Array = None) -> Self:
        """The same problem with other weights or observed values, in the order of `rows`."""
        direct, indices = self.core.direct, self.core.indices
        n = len(direct.year)
        for name, new in (("weight", weight), ("log_value", log_value)):
            if new is not None:
                new = np.asarray(new, float)
                direct = direct._replace(**{name: new[:n]})
                indices = indices._replace(**{name: new[n:]})
        return replace(self, core=replace(self.core, direct=direct, indices=indices))


def make_problem(
    name: str,
    predictor: Predictor,
    unknowns: tuple[Unknown, ...],
    targets: Targets,
    first_year: int,
    stocks: tuple[tuple[str, int], ...],
    start: np.ndarray,
    reach: np.ndarray,
    scattered_starts: Callable[[np.random.Generator, int], np.ndarray],
) -> Problem:
    """Join a model to its targets. Each group with counts adds an unknown: their extra sd."""
    is_index = targets.rows["kind"] == "index"
    direct = targets.rows[~is_index]
    counts = targets.rows[is_index].sort_values(["source", "stock", "series", "year"])
    series = counts.groupby(["source", "stock", "series"]).ngroup().to_numpy(int)
    groups = list(counts["group"].unique())
    extra = tuple(Unknown("extra_sd", group) for group in groups)
    extra_start = np.full(len(extra), np.log(0.3))

    def with_extra(generator: np.random.Generator, count: int) -> np.ndarray:
        return np.hstack([scattered_starts(generator, count), np.tile(extra_start, (count, 1))])

    core = Core(
        predictor,
        _as_arrays(direct, first_year, np.zeros(len(direct), int)),
        _as_arrays(counts, first_year, series),
        len(unknowns) + np.array([groups.index(group) for group in counts["group"]], int),
        unknowns + extra,
        len(np.unique(series)),
    )
    return Problem(
        name,
        core,
        pd.concat([direct, counts], ignore_index=True),
        targets.usage,
        first_year,
        stocks,
        np.concatenate([start, extra_start]),
        np.concatenate([reach, np.full(len(extra), 7.0)]),
        with_extra,
        targets.interpolated,
    )


def _as_arrays(rows: pd.DataFrame, first_year: int, series: np.ndarray) -> Rows:
    low, high, cv, value = (rows[name].to_numpy(float) for name in ("low", "high", "cv", "value"))
    # A range is read as a 95% interval.
    from_range = np.log(high / low) / 3.92
    return Rows(
        year=rows["year"].to_numpy(int) - first_year,
        stock=rows["stock"].to_numpy(int),
        log_value=np.log(value),
        is_ratio=(rows["kind"] == "ratio").to_numpy(bool),
        sd=np.where(from_range > 0, from_range, np.sqrt(np.log1p(cv**2))),
        series=series,
        weight=np.ones(len(rows)),
    )
