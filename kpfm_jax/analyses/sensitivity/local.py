"""The design of Hill & Matthews (2013): one parameter at a time, by group, and in sweeps."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.analyses.sensitivity.outputs import over_trials, standard_error
from kpfm_jax.analyses.sensitivity.perturbations import (
    Perturbation,
    has_effect,
    is_a_value,
    move_to,
    mu_of,
    refuse_without_effect,
)
from kpfm_jax.analyses.sensitivity.pipeline import PerturbedRun, Pipeline, fit_afresh, run_pipeline
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.core.engine.chunks import Engine, run_chunks
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import GROUPS
from kpfm_jax.models.unknowns import to_values

BY_GROUP = ("phi", "Rpeak", "Speak", "Jphi", "M")
SWEEPS = {"mu": (0.0, 1.0), "phi": (0.37, 2.7), "Jphi.seals": (0.0, 1.07)}
ROUNDING = 1e-12  # a response this small is zero
# The bins of the paper's Table 5, by size of response.
BIN_EDGES = (0.001, 0.01, 0.1)


class LocalDesign(NamedTuple):
    """Which parameters are moved in each part of the design."""

    parameters: list[str]
    by_group: list[str]
    sweeps: dict[str, tuple[float, float]]
    step: float
    sweep_points: int
    starts: int


def local_design(scenario: Scenario, options: SensitivitySettings) -> LocalDesign:
    """The paper's design, as far as the scenario has its parameters; or what the user asks for."""
    if "parameters" in options.model_fields_set:
        refuse_without_effect(scenario, list(options.parameters))
    refuse_without_effect(scenario, list(options.by_group or ()))
    refuse_without_effect(scenario, list(options.sweeps or ()), in_a_range=True)
    by_group, sweeps = options.by_group, options.sweeps
    if by_group is None:
        by_group = tuple(name for name in BY_GROUP if name in options.parameters)
    if sweeps is None:
        sweeps = {
            name: ends
            for name, ends in SWEEPS.items()
            if name.partition(".")[0] in options.parameters and has_effect(scenario, name, True)
        }
    groups = [group for group in GROUPS if any(s.group == group for s in scenario.stocks)]
    return LocalDesign(
        list(options.parameters),
        [f"{name}.{group}" for name in by_group for group in groups],
        sweeps,
        options.step,
        options.sweep_points,
        options.fit.starts,
    )


def run_local(
    pipeline: Pipeline, design: LocalDesign, engine: Engine
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables of the design, and what a reader should be told."""
    whole = _responses(pipeline, design.parameters, design.step, engine, "Moving each parameter")
    # The paper goes on with `demand` at the regional limit alone.
    ranks = [(option == "demand", scale) for option, scale in pipeline.cells]
    focus = pipeline.only(ranks.index(max(ranks)))
    tables = {"sensitivity": whole, "response_counts": response_counts(whole)}
    if design.by_group:
        table = _responses(focus, design.by_group, design.step, engine, "Moving each group")
        names = table["parameter"].str.partition(".")
        table.insert(1, "group", names[2])
        tables["sensitivity_by_group"] = table.assign(parameter=names[0])
    if design.sweeps:
        tables["sweeps"] = _sweeps(focus, design, engine)
    notes = [
        f"Some runs for {', '.join(table['parameter'][table['se'].isna()].unique())} failed: the "
        f"fit did not converge, or a trial was not finite. Their rows of {name}.csv are blank."
        for name, table in tables.items()
        if "se" in table and table["se"].isna().any()
    ]
    unknowns = pipeline.fit.objective.problem.unknowns if pipeline.fit else ()
    if "Jphi" in design.parameters and any(u.parameter == "jphi" for u in unknowns):
        tables["start_stability"] = table = _start_stability(pipeline, design, engine)
        if not (table["largest_change"][table["starts"] == design.starts] <= design.step).all():
            notes.append(
                "Moving the start of Jphi moves its estimate by more than the start moved, so the "
                "conditioning is not stable: see start_stability.csv, and try more starts."
            )
    return tables, notes


def _responses(
    pipeline: Pipeline, names: list[str], step: float, engine: Engine, description: str
) -> pd.DataFrame:
    """Eq. 10: half the difference between the outputs after a rise and after a fall."""
    runs = [
        PerturbedRun((Perturbation(name, 1 + sign * step),)) for name in names for sign in (1, -1)
    ]
    results = (r["each"] for r in run_chunks(run_pipeline, pipeline, runs, engine, description))
    tables = []
    for name, (up, down) in zip(names, _in_pairs(results), strict=True):
        response = (over_trials(up) - over_trials(down)).ravel() / 2
        table = pipeline.labels.assign(
            response=np.where(abs(response) < ROUNDING, 0, response),
            se=standard_error(up, down).ravel() / 2,
        )
        table.insert(0, "parameter", name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _in_pairs(items: Iterator[np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    return zip(items, items, strict=True)


def response_counts(responses: pd.DataFrame) -> pd.DataFrame:
    """The paper's Table 5: how many of each parameter's responses fall in each range."""
    edges = [0.0, *BIN_EDGES, 1.0]
    rising = list(pairwise(edges))
    ranges = [*((-high, 0.0 - low) for low, high in rising[::-1]), (0.0, 0.0), *rising]
    table = pd.DataFrame(ranges, columns=["low", "high"])
    for name, own in responses.dropna(subset="response").groupby("parameter", sort=False):
        size = np.searchsorted(edges, abs(own["response"]))
        places = len(rising) + size * np.sign(own["response"]).astype(int)
        table[name] = np.bincount(places, minlength=len(ranges))
    return table


def _sweeps(pipeline: Pipeline, design: LocalDesign, engine: Engine) -> pd.DataFrame:
    mu = mu_of(pipeline.scenario)
    points = [
        (name, float(amount))
        for name, ends in design.sweeps.items()
        for amount in np.linspace(*ends, design.sweep_points)
    ]
    runs = [PerturbedRun((move_to(*point, mu),), "search") for point in points]
    results = run_chunks(run_pipeline, pipeline, runs, engine, "Sweeping")
    tables = [
        pipeline.labels.assign(
            parameter=name,
            setting=amount,
            setting_is="value" if is_a_value(name) else "multiple",
            risk=over_trials(result["each"]).ravel(),
            se=standard_error(result["each"]).ravel(),
            misfit=float(result["misfit"]),
        )
        for (name, amount), result in zip(points, results, strict=True)
    ]
    table = pd.concat(tables, ignore_index=True)
    first = ["parameter", "setting", "setting_is"]
    return table[first + [name for name in table if name not in first]]


def _start_stability(pipeline: Pipeline, design: LocalDesign, engine: Engine) -> pd.DataFrame:
    """The paper's Table 6: Jphi conditioned afresh, with its input and every start moved.

    It is done for the whole search, and for a single descent from the paper's starting rule.
    """
    assert pipeline.fit is not None
    unknowns = pipeline.fit.objective.problem.unknowns
    own = [index for index, unknown in enumerate(unknowns) if unknown.parameter == "jphi"]
    counts = list(dict.fromkeys([design.starts, 1]))
    tasks = [(n, 1 + sign * design.step) for n in counts for sign in (-1, 0, 1)]
    tasks.remove(unmoved := (design.starts, 1.0))
    found = {unmoved: pipeline.optimum} | {
        task: np.where(fit["converged"], fit["coordinates"], np.nan)
        for task, fit in zip(
            tasks, run_chunks(fit_afresh, pipeline, tasks, engine, "Moving the start"), strict=True
        )
    }
    tables = []
    for n in counts:
        low, middle, high = (
            to_values(unknowns, found[n, 1 + sign * design.step])[own] for sign in (-1, 0, 1)
        )
        columns = {
            "group": [unknowns[index].group for index in own],
            "area": [unknowns[index].area for index in own],
            "starts": n,
            "jphi_from_lower": low,
            "jphi": middle,
            "jphi_from_higher": high,
            # As in the paper, from one end to the other, which the middle may lie outside.
            "largest_change": np.max([low, middle, high], 0) / np.min([low, middle, high], 0) - 1,
        }
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
