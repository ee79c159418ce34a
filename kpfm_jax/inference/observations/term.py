"""An observation term: one kind of data, with its columns, checks, prediction and likelihood.

To add a kind, subclass `Term`: in a new file of this folder, or in a script that passes the class
to a fit among its `terms`.
"""

import math
import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Integer

from kpfm_jax.core.arrays import ANY, Array, Range
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.tabular.cells import key
from kpfm_jax.inference.settings import Errors
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.unknowns import Role, Unknown

LARGEST_LOG = 700  # beyond which a simulated observation would overflow


class TermUnknown(NamedTuple):
    """An unknown of a term's own, with a normal prior: on its log, if it is `positive`.

    There is one value for all the term's rows, or one `per` series or group.
    """

    mean: float = 0.0
    sd: float = 1.0
    positive: bool = False
    per: Literal["series", "group"] | None = None


class RowFits(NamedTuple):
    """A term's rows beside one prediction; or beside several, on first axes."""

    log_expected: Float[Array, "... row"]
    spread: Float[Array, "... row"]  # the sd or Student-t scale of the log
    log_errors: Float[Array, "... row"]
    residuals: Float[Array, "... row"]
    log_likelihood: Float[Array, "... set"]  # of each independent set of rows


@dataclass(frozen=True)
class Term:
    """The observations of one kind, as arrays over their rows. Subclass it to add a kind of data.

    A subclass needs a `name`, its `kinds`, and `log_model`. Whatever else it leaves out is that of
    independent lognormal errors on one stock. If one of its `estimates` is named "sd", that is an
    error on top of any that the rows state.
    """

    name: ClassVar[str]  # of one row, in a posterior file
    kinds: ClassVar[tuple[str, ...]]  # what a table's `kind` column calls them
    # Further numbers that each row must give, perhaps with their ranges. They go in `details`.
    columns: ClassVar[Mapping[str, Range] | tuple[str, ...]] = ()
    estimates: ClassVar[Mapping[str, TermUnknown]] = {}  # its own unknowns; see `own`
    is_of_krill: ClassVar[bool] = False  # whether rows are of an SSMU's krill, and not of a stock
    is_in_series: ClassVar[bool] = False  # whether rows of one series and year are repeats
    spans_areas: ClassVar[bool] = False  # whether a row's `area` may list several SSMUs
    has_free_levels: ClassVar[bool] = False  # whether a series' scale is wholly unknown
    takes_zeros: ClassVar[bool] = False  # whether a value of 0 is a datum; see `scaled`

    year: Integer[Array, "row"]  # from 0, the history's first
    area: Integer[Array, "row"]  # from 0
    stock: Integer[Array, "row"]
    log_value: Float[Array, "row"]  # or whatever else `scaled` makes of the values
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
        return ("krill",) if cls.is_of_krill else layout.groups

    @classmethod
    def column_ranges(cls) -> Mapping[str, Range]:
        """What each of its `columns` may hold."""
        return cls.columns if isinstance(cls.columns, Mapping) else dict.fromkeys(cls.columns, ANY)

    @classmethod
    def has_extra_error(cls, kind: str) -> bool:
        """Whether rows of this kind have an error beside their own, which may then be 0."""
        return "sd" in cls.estimates

    @classmethod
    def stock_of(cls, layout: Layout, group: str, area: int) -> int | str:
        """The stock that a row is of, or -1 for none; or else why it cannot be used."""
        if cls.is_of_krill:
            return -1 if group == "krill" and area <= layout.n_ssmus else "not krill in an SSMU"
        if (group, area) not in layout.homes:
            return "no such stock in the scenario"
        return layout.homes.index((group, area))

    @classmethod
    def compared_over(cls, layout: Layout, listed: tuple[int, ...]) -> tuple[int, ...]:
        """The SSMUs that a row covers, if it `spans_areas` and has `listed` these."""
        return listed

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
        starts: dict[Unknown, float] = {}
        for name, estimate in cls.estimates.items():
            start = math.exp(estimate.mean) if estimate.positive else estimate.mean
            starts |= dict.fromkeys(cls._unknown_of_each_row(name, rows), start)
        return starts

    @classmethod
    def _unknown_of_each_row(cls, name: str, rows: pd.DataFrame) -> list[Unknown]:
        mean, sd, positive, per = cls.estimates[name]
        owners = [""] * len(rows)
        if per == "group":
            owners = list(rows["group"])
        elif per == "series":
            names = (f"{r.given_series} {r.species or r.group} {r.area}" for r in rows.itertuples())
            # A full stop parts the pieces of an unknown's name.
            owners = [name.strip().lower().replace(".", "_") for name in names]
        low, parameter = 0.0 if positive else -math.inf, f"{cls.name}_{name}"
        return [
            Unknown(parameter, x, low=low, role=Role.OF_A_TERM, prior=(mean, sd)) for x in owners
        ]

    @classmethod
    def details_of(cls, rows: pd.DataFrame, unknowns: tuple[Unknown, ...]) -> dict[str, Array]:
        """Its `details`, given all the problem's unknowns."""
        details: dict[str, Array] = {name: rows[name].to_numpy(float) for name in cls.columns}
        position = {unknown.name: index for index, unknown in enumerate(unknowns)}
        for name in cls.estimates:
            own = cls._unknown_of_each_row(name, rows)
            details[f"position of {name}"] = np.array([position[x.name] for x in own], int)
        return details

    @classmethod
    def scaled(cls, rows: pd.DataFrame) -> np.ndarray:
        """The rows' values on the scale on which their errors add: the log."""
        return np.log(rows["value"].to_numpy(float))

    def unscaled(self, scaled: Array) -> np.ndarray:
        """The inverse of `scaled`, for an array [..., row]."""
        return np.exp(np.minimum(scaled, LARGEST_LOG))

    @classmethod
    def of(cls, rows: pd.DataFrame, first_year: int, unknowns: tuple[Unknown, ...]) -> Self:
        """The term for these rows."""
        return cls(
            year=rows["year"].to_numpy(int) - first_year,
            area=rows["area"].to_numpy(int) - 1,
            stock=rows["stock"].to_numpy(int),
            log_value=cls.scaled(rows),
            sd=stated_sd(rows),
            weight=np.ones(len(rows)),
            details=cls.details_of(rows, unknowns),
        )

    # The likelihood

    def own(self, name: str, values: Array | None) -> Array:
        """Each row's value of one of its `estimates`, among all `values`: `prediction.values`."""
        assert values is not None
        return values[self.positions_of(name)]

    def positions_of(self, name: str) -> Integer[Array, "row"]:
        """Where each row's value of one of its `estimates` lies among all the unknowns."""
        return self.details[f"position of {name}"]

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
        if "sd" in self.estimates:
            return jnp.hypot(jnp.nan_to_num(self.sd), self.own("sd", values))
        return jnp.where(self.sd > 0, self.sd, errors.default_sd)

    def residuals(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """Misfits that are independent standard normals, for a term whose errors are normal."""
        return self.weight * self.log_errors(prediction) / self.spread(values, errors)

    def log_likelihood(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """That of each independent set of rows. Here each row is one."""
        error, sd = self.log_errors(prediction), self.spread(values, errors)
        return self.weight * jax.scipy.stats.norm.logpdf(error, 0, sd)

    @classmethod
    def is_a_sum_of_squares(cls) -> bool:
        """Whether its log likelihood is -|residuals|² / 2 and a constant, which is quicker."""
        is_normal = cls.log_likelihood is Term.log_likelihood and cls.residuals is Term.residuals
        return is_normal and cls.spread is Term.spread and "sd" not in cls.estimates

    def compared(self, prediction: Prediction, errors: Errors) -> RowFits:
        """Its rows beside a prediction that holds the `values` of the unknowns."""
        values = prediction.values
        assert values is not None
        return RowFits(
            self.log_expected(prediction, values, errors),
            self.spread(values, errors),
            self.log_errors(prediction),
            self.residuals(prediction, values, errors),
            self.log_likelihood(prediction, values, errors),
        )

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
        parts = ((r.group, r.area, r.species, r.year) for r in rows.itertuples())
        return [".".join(str(part) for part in each if part) for each in parts]

    def independent_sets(self, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        """What an element of `log_likelihood` is called, and a row of each with its `label`."""
        return self.name, rows.assign(label=self.row_labels(rows))


def stated_sd(rows: pd.DataFrame) -> np.ndarray:
    """The sd of each row's log, from its range or else its CV; NaN where it states neither."""
    low, high, cv = (rows[name].to_numpy(float) for name in ("low", "high", "cv"))
    from_range = np.log(high / low) / 3.92  # A range is read as a 95% interval.
    return np.where(from_range > 0, from_range, np.sqrt(np.log1p(cv**2)))


def all_terms(own: Sequence[type] = ()) -> tuple[type[Term], ...]:
    """Every kind of observation: those of this folder, and then a user's `own`."""
    terms = _terms_of_folder()
    for term in own:
        _check_term(term, terms)
        terms += (term,)
    return terms


def terms_by_kind(terms: Sequence[type[Term]]) -> dict[str, type[Term]]:
    """The term of each `kind` that a table may name."""
    return {kind: term for term in terms for kind in term.kinds}


@cache
def _terms_of_folder() -> tuple[type[Term], ...]:
    ours = set()
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        members = vars(import_module(f"{__package__}.{module.name}")).values()
        classes = [one for one in members if isinstance(one, type) and issubclass(one, Term)]
        ours |= {term for term in classes if hasattr(term, "kinds")}
    return tuple(sorted(ours, key=lambda term: (term.name != "target", term.name)))


def _check_term(term: type, others: Sequence[type[Term]]) -> None:
    title = term.__name__
    if not issubclass(term, Term):
        raise InputError(f"`terms` takes subclasses of kpfm.Term, and {title} is not one.")
    name, kinds = getattr(term, "name", None), getattr(term, "kinds", None)
    if not (isinstance(name, str) and name.isidentifier() and name.islower()):
        raise InputError(f'{title} needs a `name` of one lower-case word, such as "chick_count".')
    if not (isinstance(kinds, tuple | list) and kinds and all(isinstance(k, str) for k in kinds)):
        raise InputError(f'{title} needs `kinds`: a tuple of names, such as ("chick-count",).')
    taken = {key(kind) for kind in terms_by_kind(others)}
    if name in (other.name for other in others) or taken & set(map(key, kinds)):
        raise InputError(f"{title} has the `name` or a kind of another term. Give it its own.")
    for label, estimate in term.estimates.items():
        is_sound = isinstance(estimate, TermUnknown) and estimate.sd > 0
        if not (is_sound and estimate.per in ("series", "group", None)):
            raise InputError(
                f"{title}: the estimate {label!r} must be a kpfm.TermUnknown, with an `sd` above 0 "
                'and `per` as "series", "group" or None.'
            )
        if label == "sd" and not estimate.positive:
            raise InputError(f"{title}: the estimate 'sd' must have positive=True.")
