"""The fit under examination, and how to fit it again to other observations."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.core.errors import NumericalError
from kpfm_jax.inference.optimise.b2 import SearchRange
from kpfm_jax.inference.optimise.descent import Descent, held_at, whole_range
from kpfm_jax.inference.optimise.objectives import B2Objective, Objective, objective_for
from kpfm_jax.inference.optimise.search import Search, search
from kpfm_jax.inference.priors import PriorsAndErrors, with_priors
from kpfm_jax.inference.problem import Problem, make_problem, predict
from kpfm_jax.inference.sample.predictive import Implied, implied_by
from kpfm_jax.models.places import Layout
from kpfm_jax.models.unknowns import Unknown, to_values

Tables = dict[str, pd.DataFrame]


class Refit(NamedTuple):
    """A fit to changed observations."""

    objective: Objective
    best: Descent


class _UnpolishedB2(B2Objective):
    """Eq. B.2, searched only to the tolerance of a start.

    With noisy targets, polishing creeps along the seals' ridges for thousands of steps, and gains
    about as much as counts as a tie.
    """

    def descend(self, start: np.ndarray, search_range: SearchRange, near: bool = False) -> Descent:
        return super().descend(start, search_range, near=False)


@dataclass(frozen=True, eq=False)
class ExaminedFit:
    """One model's best fit, with what it was made from."""

    plain: Problem  # before priors have narrowed any unknown's range
    objective: Objective
    found: Search
    options: DiagnoseSettings
    seed: int

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.objective.problem

    @property
    def layout(self) -> Layout:
        """The model's labels."""
        return self.plain.model.layout

    @property
    def best(self) -> np.ndarray:
        """The coordinates of the best fit."""
        return self.found.best.coordinates

    @cached_property
    def assumptions(self) -> PriorsAndErrors:
        """The observations' errors. Eq. B.2 states none, so it borrows the default likelihood."""
        return with_priors(self.plain, self.options, hierarchy=False)[1]

    @cached_property
    def implied(self) -> Implied:
        """The expected value and the spread of each observation at the best fit, as one draw."""
        values = to_values(self.problem.unknowns, self.best)
        return implied_by(self.problem.core, self.assumptions, values[None, None])

    def log_abundance(self, coordinates: np.ndarray) -> np.ndarray:
        """The log of each stock's abundance [year, stock]."""
        return jax.device_get(predict(self.problem.core, coordinates).log_abundance)

    def stock_table(self, **columns: np.ndarray | int) -> pd.DataFrame:
        """A row for each stock."""
        return pd.DataFrame(self.layout.homes, columns=["group", "area"]).assign(**columns)

    def in_words(self, unknown: Unknown) -> str:
        """Such as `speak of seals in SGW`."""
        owner = self.stock_in_words(unknown.group, unknown.area) if unknown.area else unknown.group
        return f"{unknown.parameter} of {owner}" if owner else unknown.parameter

    def stock_in_words(self, group: str, area: int) -> str:
        """Such as `seals in SGW`."""
        return f"{group} in {self.layout.areas[area - 1].name}"

    def has_enough(self, kept: np.ndarray) -> bool:
        """Whether the rows marked `kept` are at least as many as the unknowns."""
        return int(kept.sum()) >= len(self.best)

    def refit(self, kept: np.ndarray, values: np.ndarray | None = None) -> Refit:
        """Fit again to the rows marked `kept`, with other observed `values` if they are given.

        Starts and priors are worked out afresh from those rows. A search from the full fit would
        stay there wherever the rows say little, and so report no change.
        """
        plain = self.plain
        rows = plain.rows if values is None else plain.rows.assign(value=values)
        unknowns = tuple(unknown for unknown in plain.unknowns if unknown.is_modelled)
        # Rows that are left out stay in the arrays with no weight, so nothing is compiled again.
        problem = make_problem(plain.model, unknowns, replace(plain.targets, rows=rows), rows[kept])
        problem = problem.with_rows(weight=kept)
        objective = objective_for(problem, self.options)
        if isinstance(objective, B2Objective):
            objective = _UnpolishedB2(problem)
        # A stock that has lost all its rows would be bent to suit its competitors, so it is held.
        owners = rows["group"] + "." + rows["area"].astype(str)
        lost = set(owners) - set(owners[kept])
        held = np.array([unknown.owner in lost for unknown in problem.unknowns])
        search_range = held_at(
            whole_range(objective.problem), held, objective.problem.starts.centre
        )
        # Too few rows are fitted exactly in countless ways, and more starts cannot choose one.
        starts = self.options.refit_starts if self.has_enough(kept) else 1
        try:
            return Refit(objective, search(objective, starts, self.seed, search_range).best)
        except NumericalError:
            return Refit(objective, Descent(np.full(len(self.best), np.nan), np.nan, False))
