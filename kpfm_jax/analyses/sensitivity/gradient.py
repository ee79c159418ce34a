"""The elasticity of each output to every input, and its check against refitted differences."""

from functools import partial

import numpy as np
import pandas as pd

from kpfm_jax.analyses.sensitivity.catalogue import LEADER, catalogue, field_priorities
from kpfm_jax.analyses.sensitivity.pipeline import Pipeline
from kpfm_jax.analyses.sensitivity.reverse import compile_reverse_pass, slopes_at
from kpfm_jax.analyses.sensitivity.settings import SensitivitySettings
from kpfm_jax.analyses.sensitivity.smoothed import Smoothed, flat, shaped_like, smoothed
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.engine.chunks import Arrays, Engine, run_chunks
from kpfm_jax.core.errors import InputError, NumericalError
from kpfm_jax.core.runtime import side_by_side

PER_CENT = 0.01
SMALLEST_RISK = 1e-6  # below it, a relative change in the risk means nothing
MATERIAL = 0.1  # of the largest response of the same output
LEAST_MATERIAL = 5e-5  # a smaller response is never material
CHECK_STEP = 1e-3
AGREEMENT = 0.05


def check_differentiable(options: SensitivitySettings) -> None:
    """Refuse what the smoothed pipeline does not hold."""
    for plan in options.options:
        if plan.model_fields_set != {"name", "option"} or plan.option == "current":
            raise InputError(
                f"The method 'gradient' cannot smooth the limits and rules of {plan.name!r}. Use "
                "catch, demand, stock or stock-minus-demand, or another method."
            )


def run_gradient(
    pipeline: Pipeline, options: SensitivitySettings, engine: Engine
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The elasticities, their checks and the priorities, and what a reader should be told."""
    model = smoothed(pipeline, options.softness)
    # Both of these spend their time compiling, so the second is done early, on another core.
    settled, _ = side_by_side(
        partial(model.settle, model.inputs, pipeline.optimum),
        partial(compile_reverse_pass, model, pipeline.optimum),
    )
    point, optimum = settled
    risks, slopes, shares = slopes_at(model, point, optimum, engine)
    elements = catalogue(model)
    # A change of 1% in an input of 0 is no change.
    real = (elements["value"] != 0) & (elements["group"] != LEADER)
    step = PER_CENT * elements["value"].to_numpy()
    routes = {name: (part * step).transpose(0, 3, 1, 2) for name, part in slopes._asdict().items()}
    batches = np.sum([*routes.values()], axis=0)  # [batch, element, cell, output]
    response = batches.sum(axis=0)

    labels = pipeline.labels.assign(risk=risks.ravel())
    table = elements[real].reset_index(names="element").merge(labels, how="cross")
    table["response"] = response[real].ravel()
    table["se"] = batch_error(batches, shares)[real].ravel()
    table["elasticity"] = (
        table["response"] / PER_CENT / table["risk"].where(table["risk"] >= SMALLEST_RISK)
    )
    for name, part in routes.items():
        table[name] = part.sum(axis=0)[real].ravel()

    target_sd = model.core.direct.sd if model.core else np.zeros(0)
    ranked = field_priorities(elements[real], response / PER_CENT, target_sd, options.uncertainty)
    tables = {
        "elasticities": table.drop(columns="element"),
        "field_priorities": ranked.join(pipeline.labels, on="column").drop(columns="column"),
    }
    notes = []
    if optimum is not None and model.core is not None and optimum.held.any():
        held = [u.name for u, held in zip(model.core.unknowns, optimum.held, strict=True) if held]
        notes.append(
            f"The targets give no finite estimate of {', '.join(held)}. Each stays at the end of "
            "its search range, and does not follow the inputs."
        )
    sample = _material_sample(table, options.checks, pipeline.seed)
    if len(sample):
        checks = _checked(model, point.coordinates, sample, engine)
        tables["elasticity_checks"] = checks
        if missed := (~(abs(checks["relative_error"]) <= AGREEMENT)).sum():
            notes.append(
                f"{missed} of {len(checks)} derivatives are not within {AGREEMENT:.0%} of a "
                "refitted finite difference, so the outputs are not smooth here: see "
                "elasticity_checks.csv, and try more trials or a larger `softness`."
            )
    elif options.checks:
        notes.append("No response is large enough to be worth checking.")
    return tables, notes


def batch_error(parts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The standard error of a sum, from its parts [batch, ...] and their shares of the trials."""
    if len(parts) < 2:
        return np.full(parts.shape[1:], np.nan)
    gaps = parts - np.multiply.outer(shares, parts.sum(axis=0))
    return np.sqrt((gaps**2).sum(axis=0) / (1 - shares @ shares))


def _material_sample(table: pd.DataFrame, count: int, seed: int) -> pd.DataFrame:
    """Rows drawn at random among the larger responses, taking each kind of input in turn."""
    size = abs(table["response"])
    largest = size.groupby([table[key] for key in ("option", "scale", "output")]).transform("max")
    material = (size > MATERIAL * largest) & (size >= LEAST_MATERIAL)
    rows = table[material].sample(frac=1, random_state=seed).drop_duplicates("element")
    turn = rows.groupby("input").cumcount()
    return rows.loc[turn.sort_values(kind="stable").index[:count]]


def finite_difference(job: tuple[Smoothed, Array], task: tuple[int, int, bool]) -> Arrays:
    """The response of one cell's outputs to one element, by balancing and conditioning again."""
    (model, start), (element, cell, only_down) = job, task
    model = model.only(cell)
    ends, found = (0 if only_down else CHECK_STEP, -CHECK_STEP), []
    for change in ends:
        values = flat(model.inputs)
        values[element] *= 1 + change
        try:
            point, _ = model.settle(shaped_like(model.inputs, values), start)
        except NumericalError:
            return {"response": np.full(len(model.pipeline.outputs.names), np.nan)}
        found.append(model.outputs(point)[0])
    return {"response": PER_CENT * (found[0] - found[1]) / (ends[0] - ends[1])}


def _checked(model: Smoothed, start: Array, rows: pd.DataFrame, engine: Engine) -> pd.DataFrame:
    pipeline = model.pipeline
    tasks = [
        (
            int(row.element),
            pipeline.cells.index((row.option, row.scale)),
            row.input == "competition",
        )
        for row in rows.itertuples()
    ]
    chunks = run_chunks(finite_difference, (model, start), tasks, engine, "Checking")
    differences = [
        chunk["response"][pipeline.outputs.names.index(output)]
        for chunk, output in zip(chunks, rows["output"], strict=True)
    ]
    table = rows.loc[:, "input":"response"].assign(finite_difference=differences)
    table["relative_error"] = table["response"] / table["finite_difference"] - 1
    return table.reset_index(drop=True)
