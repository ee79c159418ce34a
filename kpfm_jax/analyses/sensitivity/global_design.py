"""The global methods applied to the pipeline: the ranges, the runs and their tables."""

import numpy as np
import pandas as pd

from kpfm_jax.analyses.sensitivity.global_indices import global_indices
from kpfm_jax.analyses.sensitivity.outputs import over_trials
from kpfm_jax.analyses.sensitivity.perturbations import (
    has_effect,
    is_a_value,
    move_to,
    mu_of,
    refuse_without_effect,
)
from kpfm_jax.analyses.sensitivity.pipeline import PerturbedRun, Pipeline, run_pipeline
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.core.engine.chunks import Arrays, Engine
from kpfm_jax.core.errors import InputError
from kpfm_jax.models.kpfm.scenario import Scenario

Ranges = dict[str, tuple[float, float]]

# The reference set's ranges, but that without movement South Georgia would have no krill.
USUAL_RANGES = {"mu": (0.25, 1.0), "phi": (0.37, 1.0)}
USUAL_MULTIPLES = (0.8, 1.2)
USUAL_SAMPLES = {"morris": 20, "sobol": 128}
RUNS_PER_CHUNK = 4


def ranges_of(scenario: Scenario, options: SensitivitySettings) -> Ranges:
    """The range of each parameter that the scenario has."""
    named = options.parameters if "parameters" in options.model_fields_set else options.ranges
    refuse_without_effect(scenario, list(named), in_a_range=True)
    ranges = {}
    for name in options.parameters:
        if has_effect(scenario, name, in_a_range=True):
            usual = USUAL_RANGES.get(
                name, None if is_a_value(name) and name != "d" else USUAL_MULTIPLES
            )
            ends = options.ranges.get(name, usual)
            if ends is None:
                raise InputError(f"Give {name} a range of values under `ranges`.")
            ranges[name] = ends
    if len(ranges) < 2:
        raise InputError("A global analysis needs at least two `parameters`. For one, sweep it.")
    return ranges


def run_points(job: tuple[Pipeline, tuple[str, ...], float], points: np.ndarray) -> Arrays:
    """The outputs [point, cell and output] at each point [point, parameter]."""
    pipeline, names, mu = job
    runs = [
        PerturbedRun(tuple(move_to(*pair, mu) for pair in zip(names, point, strict=True)), "far")
        for point in points.tolist()
    ]
    results = [run_pipeline(pipeline, run) for run in runs]
    return {"outputs": np.array([over_trials(result["each"]).ravel() for result in results])}


def run_global(
    method: str, pipeline: Pipeline, ranges: Ranges, options: SensitivitySettings, engine: Engine
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The indices and the runs, and what a reader should be told."""
    found = global_indices(
        method,
        ranges,
        options.samples or USUAL_SAMPLES[method],
        run_points,
        (pipeline, tuple(ranges), mu_of(pipeline.scenario)),
        pipeline.seed,
        engine,
        options.chunk_size or RUNS_PER_CHUNK,
    )
    labels, table = pipeline.labels, found.table
    which = labels.iloc[table.pop("column")].reset_index(drop=True)
    table = pd.concat([table[["parameter"]], which, table.drop(columns="parameter")], axis=1)
    by_cell = found.outputs.reshape(len(found.points), len(pipeline.cells), -1)
    runs = [
        pd.DataFrame({"run": np.arange(len(by_cell)) + 1, "used": found.used})
        .assign(**dict(zip(ranges, found.points.T, strict=True)), option=option, scale=scale)
        .assign(**dict(zip(pipeline.outputs.names, by_cell[:, index].T, strict=True)))
        for index, (option, scale) in enumerate(pipeline.cells)
    ]
    notes = list(found.warnings)
    if method == "sobol" and (flat := table["total"].isna().sum() // len(ranges)):
        notes.append(
            f"{flat} of the {len(labels)} outputs are the same in every run, so they have no "
            "variance to share out, and their Sobol indices are blank."
        )
    return {method: table, f"{method}_runs": pd.concat(runs, ignore_index=True)}, notes
