"""The axes that annotations name are those that the arrays have."""

import dataclasses
import typing

import jax
import numpy as np
import pytest
from jaxtyping import AbstractArray, jaxtyped
from support import EXAMPLES, small_scenario

from kpfm_jax import Plan
from kpfm_jax.analyses.operating_models import models_to_fit, models_to_project
from kpfm_jax.core.noise import TrialDraws
from kpfm_jax.inference.problem import Core, problem_for
from kpfm_jax.inference.settings import FitSettings
from kpfm_jax.management.options import Level
from kpfm_jax.trials.jobs import GridCell, make_job
from kpfm_jax.trials.projection import project_block
from kpfm_jax.trials.settings import ProjectionSettings


def annotated(value):
    """Each array that has named axes, in records however deeply nested, a record at a time."""
    if hasattr(value, "_fields") or dataclasses.is_dataclass(value):
        hints, own = typing.get_type_hints(type(value)), []
        for name, hint in hints.items():
            item = getattr(value, name, None)
            for kind in (hint, *typing.get_args(hint)):
                if (
                    isinstance(kind, type)
                    and issubclass(kind, AbstractArray)
                    and hasattr(item, "shape")
                ):
                    own.append((f"{type(value).__name__}.{name}", item, kind))
            yield from annotated(item)
        yield own
    elif isinstance(value, tuple | list):
        for item in value:
            yield from annotated(item)


def of_first_trial(paths):
    return jax.tree.map(lambda x: x[..., 0], paths)


def mismatches(*values):
    wrong, count = [], 0
    for record in annotated(values):
        with jaxtyped("context"):  # An axis must have one length throughout a record.
            wrong += [name for name, array, kind in record if not isinstance(array, kind)]
        count += len(record)
    assert count >= 10
    return wrong


@pytest.mark.parametrize("model", ["kpfm", "smom"])
def test_in_a_projection(model):
    settings = ProjectionSettings(fishing_years=3, recovery_years=2)
    models = models_to_project(small_scenario(), settings, model=model)
    plan = Plan(
        "p", "reassessment", option="stock", every=2, caps={"tonnes": 9}, closures={"areas": 1}
    )
    job = make_job(models, [GridCell(plan, Level(1.0))], settings, 0, 7, measures=True)
    (case,), draws = job.cases, TrialDraws(job.chance, np.arange(7))
    (start,), design = (
        case.projection_starts.values(),
        dataclasses.replace(case.design, keep_steps=True),
    )
    outcome = jax.eval_shape(lambda *a: project_block(design, *a), start, case.plans[0], draws)
    outcome = outcome._replace(paths=jax.eval_shape(of_first_trial, outcome.paths))
    assert mismatches(start, case.plans, draws, outcome) == []
    assert mismatches(outcome._replace(after_fishing=outcome.lowest_krill)) == [
        "Outcome.after_fishing"
    ]


@pytest.mark.parametrize("model", ["kpfm", "smom"])
def test_in_a_fit(model):
    (loaded,) = models_to_fit(small_scenario(), FitSettings(), model)
    problem = problem_for(loaded, [EXAMPLES / "nine_units_counts.csv"], FitSettings())
    assert (
        mismatches(problem.core, jax.eval_shape(Core.predict, problem.core, problem.starts.centre))
        == []
    )
