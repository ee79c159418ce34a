"""An estimation problem: a model, its unknowns and its observations."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.files.drivers import with_drivers_to_fit
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.inference.observations.abundances import Abundances
from kpfm_jax.inference.observations.term import Term
from kpfm_jax.inference.settings import Errors, ProblemSettings
from kpfm_jax.inference.targets.loading import Targets, load_targets
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.protocol import OperatingModel, Prediction, Predictor, Starts
from kpfm_jax.models.unknowns import Unknown, adjusted, named, to_coordinates, to_values

OTHER_REACH = 7.0  # of the search, for unknowns that are not the model's


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Core:
    """The part of a problem that enters compiled code."""

    predictor: Predictor
    direct: Abundances  # which may have no rows
    others: tuple[Term, ...]
    unknowns: tuple[Unknown, ...] = field(metadata={"static": True})

    @property
    def terms(self) -> tuple[Term, ...]:
        """Those that have rows."""
        return tuple(term for term in (self.direct, *self.others) if len(term))

    def by_term(self) -> Iterator[tuple[Term, slice]]:
        """Each term, and where it lies among all the rows."""
        ends = np.cumsum([len(term) for term in self.terms])
        return (
            (term, slice(end - len(term), end)) for term, end in zip(self.terms, ends, strict=True)
        )

    def predict(self, coordinates: Array) -> Prediction:
        """The prediction at a point in the unbounded coordinates."""
        return self.prediction(to_values(self.unknowns, coordinates))

    def prediction(self, values: Array) -> Prediction:
        """The prediction for one value of each unknown."""
        return self.predictor.predict(values)._replace(values=values)

    def log_expected(self, prediction: Prediction, values: Array, errors: Errors) -> Array:
        """The log value that is expected of each row, in its own units."""
        return jnp.concatenate([one.log_expected(prediction, values, errors) for one in self.terms])

    def log_likelihoods(self, prediction: Prediction, values: Array, errors: Errors) -> list[Array]:
        """Those of each term."""
        return [term.log_likelihood(prediction, values, errors) for term in self.terms]


predict = jit_one_run(Core.predict)


@dataclass(frozen=True, eq=False)
class Problem:
    """A `Core`, with its labels and the places to start from."""

    model: OperatingModel
    core: Core
    targets: Targets  # with its rows in the order of the terms
    starts: Starts

    @property
    def name(self) -> str:
        """What its results are called."""
        return self.model.name

    @property
    def rows(self) -> pd.DataFrame:
        """The observations."""
        return self.targets.rows

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        """What is being estimated."""
        return self.core.unknowns

    def with_rows(self, weight: np.ndarray, log_value: np.ndarray | None = None) -> Self:
        """The same problem with other weights, and perhaps values, in the order of `rows`."""
        terms = [
            replace(
                term,
                weight=np.asarray(weight[own], float),
                log_value=term.log_value if log_value is None else log_value[own],
            )
            for term, own in self.core.by_term()
        ]
        direct = cast(Abundances, terms.pop(0)) if len(self.core.direct) else self.core.direct
        return replace(self, core=replace(self.core, direct=direct, others=tuple(terms)))

    def with_unknowns(self, unknowns: Sequence[Unknown], values: np.ndarray) -> Self:
        """With these, starting at `values`. They are its own, perhaps narrowed, and then more."""
        old, added = self.starts, len(unknowns) - len(self.unknowns)

        def scattered(generator: np.random.Generator, count: int) -> np.ndarray:
            own = to_values(self.unknowns, old.scattered(generator, count))
            more = np.tile(values[len(self.unknowns) :], (count, 1))
            return to_coordinates(unknowns, np.hstack([own, more]))

        reach = np.pad(old.reach, (0, added), constant_values=OTHER_REACH)
        starts = Starts(to_coordinates(unknowns, values), reach, scattered)
        return replace(self, core=replace(self.core, unknowns=tuple(unknowns)), starts=starts)

    def with_targets(self, targets: Targets) -> Self:
        """The same problem with other observations, and any unknowns that they bring."""
        rows = {term: term.in_order(targets.rows) for term in targets.terms}
        more = unknowns_of(rows)
        names, problem = [unknown.name for unknown in self.unknowns], self
        if more := {unknown: x for unknown, x in more.items() if unknown.name not in names}:
            values = np.append(to_values(self.unknowns, self.starts.centre), [*more.values()])
            problem = self.with_unknowns((*self.unknowns, *more), values)
        given = self.model.layout.first_year, problem.unknowns
        direct = Abundances.of(rows[Abundances], *given)
        others = (t.of(own, *given) for t, own in rows.items() if len(own) and t is not Abundances)
        return replace(
            problem,
            core=replace(problem.core, direct=direct, others=tuple(others)),
            targets=replace(targets, rows=pd.concat(rows.values(), ignore_index=True)),
        )

    def fitted(self, coordinates: np.ndarray) -> OperatingModel:
        """The model with the unknowns at these coordinates."""
        return self.model.with_draws(self.unknowns, to_values(self.unknowns, coordinates)[None])


def unknowns_of(rows: Mapping[type[Term], pd.DataFrame]) -> dict[Unknown, float]:
    """What the terms have to estimate, given the rows of each; and where each unknown starts."""
    starts: dict[Unknown, float] = {}
    for term, own in rows.items():
        if len(own):
            starts |= term.unknowns(own)
    return starts


def make_problem(
    model: OperatingModel,
    unknowns: tuple[Unknown, ...],
    targets: Targets,
    informing: pd.DataFrame | None = None,
) -> Problem:
    """Join a model to its targets. Its starts follow from them, or from the rows `informing`."""
    no_rows = Abundances.of(targets.rows[:0], 0, ())
    core = Core(model.predictor(unknowns), no_rows, (), unknowns)
    starts = model.starts(unknowns, targets.rows if informing is None else informing)
    return Problem(model, core, targets, starts).with_targets(targets)


def problem_for(
    model: OperatingModel, sources: Sequence[TableSource], settings: ProblemSettings
) -> Problem:
    """Read the targets, carry the history on to the last of them, and choose the unknowns."""
    model.refuse_unusable(settings.model_fields_set)
    targets = load_targets(sources, model.layout, own_terms=settings.terms)
    rows, model = targets.rows, model.until(int(targets.rows["year"].max()))
    if isinstance(model.layout, Scenario):
        model = replace(model, layout=with_drivers_to_fit(model.layout, settings.drivers))
    possible = model.possible_unknowns()
    if settings.free is None:
        observed = {"", *rows["group"], *(rows["group"] + "." + rows["area"].astype(str))}
        observed |= {model.layout.stock_labels[i] for own in rows["stocks"] for i in own}
        chosen = [u for u in possible if u.owner in observed and model.is_usually_free(u)]
    else:
        chosen = named(settings.free, possible, "free")
    chosen += [unknown for unknown in possible if unknown.prior is not None]  # drivers' effects
    unknowns = adjusted(chosen, possible, settings.also_free, settings.fixed)
    return make_problem(model, model.unknowns_with(unknowns), targets)
