"""An observation term: one kind of data, with its columns, checks, prediction and likelihood.

To add a kind, subclass `Term` in a new file of this folder. It needs a `name`, its `kinds` and
`log_model`. Whatever else it leaves out is that of independent lognormal errors on one stock.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Integer

from kpfm_jax.core.arrays import Array, Range
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Unknown


class Errors(NamedTuple):
    """The settings of the likelihood."""

    likelihood: str = "lognormal"
    default_sd: float = 0.08
    laplace_scale: float = 0.1
    freedom: float = 4.0
    # Of krill surveys, as sds of logs.
    density_extra_sd: float = 0.7
    density_catchability_sd: float = 0.7
    biomass_catchability_sd: float = 0.2


@dataclass(frozen=True)
class Term:
    """The observations of one kind, as arrays over rows."""

    name: ClassVar[str]  # of one row, in a posterior file
    kinds: ClassVar[tuple[str, ...]]  # what a table's `kind` column calls them
    columns: ClassVar[Mapping[str, Range]] = {}  # further numbers that each row must give
    is_in_series: ClassVar[bool] = False  # whether rows of one series and year are repeats
    spans_areas: ClassVar[bool] = False  # whether a row's `area` may list several SSMUs

    year: Integer[Array, "row"]  # from 0
    area: Integer[Array, "row"]  # from 0
    stock: Integer[Array, "row"]
    log_value: Float[Array, "row"]
    sd: Float[Array, "row"]  # of the log; NaN where the table gives none
    weight: Float[Array, "row"]  # 1, or 0 for a row that is held out
    details: dict[str, Array]  # its `columns`, and anything else that it needs

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(cls, [one.name for one in fields(Term)], [])

    def __len__(self) -> int:
        return len(self.year)

    # Reading

    @classmethod
    def groups(cls, layout: Layout) -> tuple[str, ...]:
        """What a row's `group` may be."""
        return layout.groups

    @classmethod
    def stock_of(cls, layout: Layout, group: str, area: int) -> int | str:
        """The stock that a row is of, or -1 for none; or else why it cannot be used."""
        if (group, area) not in layout.homes:
            return "no such stock in the scenario"
        return layout.homes.index((group, area))

    @classmethod
    def facts_of(cls, layout: Layout, covers: tuple[int, ...]) -> dict[str, float] | str:
        """What it must know of the SSMUs that a row `covers`; or else why it cannot be used."""
        return {}

    @classmethod
    def in_order(cls, rows: pd.DataFrame) -> pd.DataFrame:
        """Its own among these rows, in the order of its arrays."""
        return rows[rows["kind"].isin(cls.kinds)]

    @classmethod
    def unknowns(cls, rows: pd.DataFrame) -> dict[Unknown, float]:
        """What it has to estimate, and where each starts."""
        return {}

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        """Its `details`, given all the problem's unknowns."""
        return {name: rows[name].to_numpy(float) for name in cls.columns}

    @classmethod
    def of(cls, rows: pd.DataFrame, first_year: int, unknowns: tuple[Unknown, ...]) -> Self:
        """The term for these rows."""
        low, high, cv, value = (
            rows[name].to_numpy(float) for name in ("low", "high", "cv", "value")
        )
        from_range = np.log(high / low) / 3.92  # A range is read as a 95% interval.
        return cls(
            year=rows["year"].to_numpy(int) - first_year,
            area=rows["area"].to_numpy(int) - 1,
            stock=rows["stock"].to_numpy(int),
            log_value=np.log(value),
            sd=np.where(from_range > 0, from_range, np.sqrt(np.log1p(cv**2))),
            weight=np.ones(len(rows)),
            details=cls.details_of(rows, unknowns),
        )

    # The likelihood

    def log_model(self, prediction: Prediction) -> Array:
        """The model's counterpart of each row's log value, but for any unknown scale."""
        return prediction.log_abundance[self.year, self.stock]

    def log_errors(self, prediction: Prediction) -> Array:
        """log(model / observed)."""
        return self.log_model(prediction) - self.log_value

    def log_expected(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """The log value that is expected of each row, in its own units."""
        return self.log_model(prediction)

    def spread(self, values: Array, errors: Errors) -> Array:
        """The scale of the error in each row's log."""
        return jnp.where(self.sd > 0, self.sd, errors.default_sd)

    def residuals(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """Misfits that are independent standard normals, for a term whose errors are normal."""
        return self.weight * self.log_errors(prediction) / self.spread(values, errors)

    def log_likelihood(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """That of each independent set of rows. Here each row is one."""
        error, sd = self.log_errors(prediction), self.spread(values, errors)
        return self.weight * jax.scipy.stats.norm.logpdf(error, 0, sd)

    def simulated_errors(
        self, spread: Array, errors: Errors, generator: np.random.Generator
    ) -> Array:
        """Draws of log(observed / expected), shaped like `spread` [draw, row]."""
        return spread * generator.standard_normal(spread.shape)

    def in_standard_errors(self, slopes: np.ndarray, spread: Array, errors: Errors) -> Array:
        """Slopes of `log_model` [row, unknown], scaled so that their square is the information."""
        return slopes / spread[:, None]

    # Labels

    def row_labels(self, rows: pd.DataFrame) -> list[str]:
        """A name for each row."""
        return [f"{row.group}.{row.area}.{row.year}" for row in rows.itertuples()]

    def independent_sets(self, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        """What an element of `log_likelihood` is called, and a row of each with its `label`."""
        return self.name, rows.assign(label=self.row_labels(rows))


def all_terms() -> list[type[Term]]:
    """Every kind of observation."""
    _import_folder()
    return sorted(Term.__subclasses__(), key=lambda term: (term.name != "target", term.name))


def terms_by_kind() -> dict[str, type[Term]]:
    """The term of each `kind` that a table may name."""
    return {kind: term for term in all_terms() for kind in term.kinds}


@cache
def _import_folder() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
