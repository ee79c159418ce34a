"""Profiles: hold one parameter at a series of values, refit the rest, and see which data object."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.analyses.condition.preparation import PreparedFit
from kpfm_jax.analyses.diagnose.examined_fit import ExaminedFit, Tables
from kpfm_jax.analyses.diagnose.identifiability import sensitivities, standard_errors
from kpfm_jax.analyses.diagnose.settings import DiagnoseSettings
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads
from kpfm_jax.inference.optimise.descent import Descent, held_at, whole_range
from kpfm_jax.inference.optimise.objectives import Objective, objective_for
from kpfm_jax.inference.problem import Problem, make_problem
from kpfm_jax.models.unknowns import named, to_coordinates, to_values

# A profile spans three standard errors either way, but is kept within these factors.
NARROWEST, WIDEST = 1.05, 5.0
FIXED_PARAMETER_FACTOR = 1.5
_SEPARATOR = "/"  # sources are files' names without their folders, so none has it


class Subject(NamedTuple):
    """A parameter to profile, and an objective that has it among its unknowns."""

    name: str
    objective: Objective


def subjects(fit: PreparedFit, options: DiagnoseSettings) -> list[Subject]:
    """What to profile. A parameter that the fit leaves fixed needs an objective of its own."""
    objective, problem = fit.objective, fit.plain
    if options.profiles is None:
        return [Subject(name, objective) for name in _best_observed(problem)]
    free = [unknown.name for unknown in problem.unknowns]
    possible = problem.model.possible_unknowns()
    fixed = [unknown for unknown in possible if unknown.name not in free]
    names = [u.name for u in named(options.profiles, [*problem.unknowns, *fixed], "profile")]
    wider = objective
    if {*names} - {*free}:
        opened = tuple(unknown for unknown in possible if unknown.name in (*free, *names))
        wider = objective_for(make_problem(problem.model, opened, problem.targets), options)
    return [Subject(name, objective if name in free else wider) for name in names]


def _best_observed(problem: Problem) -> list[str]:
    """For each kind of parameter and each group, that of the stock with the most observations."""
    rows = problem.rows.groupby(["group", "area"]).size()
    kinds: dict[tuple[str, str], list[tuple[int, str]]] = {}
    for unknown in problem.unknowns:
        if unknown.is_modelled:
            count = rows.get((unknown.group, unknown.area), 0)
            kinds.setdefault((unknown.parameter, unknown.group), []).append((count, unknown.name))
    return [max(own, key=lambda counted: counted[0])[1] for own in kinds.values()]


def profiles(case: ExaminedFit, chosen: list[Subject]) -> Tables:
    """The table `profiles`: a row for each parameter, value and part of the objective."""
    free = [unknown.name for unknown in case.problem.unknowns]
    errors = dict(zip(free, standard_errors(sensitivities(case)), strict=True))
    modelled = {unknown.name for unknown in case.problem.unknowns if unknown.is_modelled}

    def reach(name: str) -> float:
        if case.options.profile_factor is not None:
            return np.log(case.options.profile_factor)
        if name not in modelled:
            return np.log(FIXED_PARAMETER_FACTOR)
        return np.clip(3 * errors[name], np.log(NARROWEST), np.log(WIDEST))

    tables = in_threads(lambda subject: _profile(case, subject, reach(subject.name)), chosen)
    return {"profiles": pd.concat(tracked(tables, f"Profiles of {case.problem.name}", len(chosen)))}


def _centre(
    case: ExaminedFit, objective: Objective, profiled: str
) -> tuple[np.ndarray, np.ndarray]:
    """The best fit in this objective's coordinates, and which of them the fit had left fixed."""
    fitted = dict(zip((u.name for u in case.problem.unknowns), case.best, strict=True))
    centre = []
    for unknown in objective.problem.unknowns:
        if unknown.name in fitted:
            centre.append(fitted[unknown.name])
            continue
        value = case.problem.model.own_values([unknown])
        # A log cannot reach a bound such as 0. The profiled value starts a little way inside.
        on_bound = value[0] == unknown.low and unknown.name != profiled
        centre.append(-25.0 if on_bound else to_coordinates([unknown], value)[0])
    return np.array(centre), np.array([u.name not in fitted for u in objective.problem.unknowns])


def _profile(case: ExaminedFit, subject: Subject, reach: float) -> pd.DataFrame:
    objective, unknowns = subject.objective, subject.objective.problem.unknowns
    position = [unknown.name for unknown in unknowns].index(subject.name)
    centre, held = _centre(case, objective, subject.name)
    held[position] = True
    points = case.options.profile_points

    def refit(step: int, *guesses: np.ndarray) -> Descent:
        starts = np.array(guesses)
        starts[:, position] = centre[position] + reach * step / points
        start = min(starts, key=objective.value)
        search_range = held_at(whole_range(objective.problem), held, start)
        fit = objective.descend(start, search_range, near=True)
        return fit if fit.converged else objective.descend(fit.coordinates, search_range, near=True)

    # Walk outwards, so that each refit follows the valley on from its neighbours.
    fits = {0: refit(0, centre)}
    for side in (-1, 1):
        for step in range(side, side * (points + 1), side):
            last = fits[step - side].coordinates
            before = fits.get(step - 2 * side, fits[step - side]).coordinates
            fits[step] = refit(step, last, 2 * last - before)
    return _profile_table(objective, position, fits)


def _profile_table(objective: Objective, position: int, fits: dict[int, Descent]) -> pd.DataFrame:
    problem = objective.problem
    # An objective splits itself by source, so a source for each table and group splits it by both.
    labels = problem.rows["source"] + _SEPARATOR + problem.rows["group"]
    targets = replace(problem.targets, rows=problem.rows.assign(source=labels))
    split = replace(objective, problem=replace(problem, targets=targets))
    at_centre = split.parts(fits[0].coordinates)
    rows = []
    for step, fit in sorted(fits.items()):
        for label, part in split.parts(fit.coordinates).items():
            source, _, group = label.partition(_SEPARATOR)
            rows.append(
                {
                    "name": problem.unknowns[position].name,
                    "step": step,
                    "value": to_values(problem.unknowns, fit.coordinates)[position],
                    "converged": fit.converged,
                    "total": fit.value,
                    "total_change": fit.value - fits[0].value,
                    "source": source,
                    "group": group or None,
                    "part": part,
                    "change": part - at_centre[label],
                }
            )
    return pd.DataFrame(rows).replace([np.inf, -np.inf], np.nan)
