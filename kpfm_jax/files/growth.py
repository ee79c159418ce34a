"""Tables of krill growth: the factor on krill weight in each step and area."""

import os
from collections.abc import Mapping

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import POSITIVE
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_ROWS
from kpfm_jax.files.labels import area_columns
from kpfm_jax.files.tabular.mapping import MappedTable
from kpfm_jax.files.tabular.tables import Row, read_table
from kpfm_jax.models.places import Layout


def load_growth(source: object, scenario: Layout, steps: int) -> np.ndarray:
    """Growth factors [step, area] for the first `steps` steps.

    `source` is a table with a column for each area, boundary areas included, and a `step` column
    unless its rows are in order; or an array [step, area].
    """
    numbers = range(1, len(scenario.areas) + 1)
    if not isinstance(source, str | os.PathLike | pd.DataFrame | MappedTable | Mapping):
        source = _as_frame(source, numbers)
    table = read_table(source, [], ["step"], others="areas", name="the growth table")
    columns = area_columns(table, scenario, numbers)
    rows: dict[int, Row] = {}
    for position, row in enumerate(table, start=1):
        step = row["step"].whole(1, MAX_ROWS) if "step" in table else position
        if step > steps:
            row.leave_out(f"the run has only {steps} steps")
        if rows.setdefault(step, row) is not row:
            raise row.error(f"this is a second row for step {step}. Keep one.")
    factors = np.empty((steps, len(columns)))
    for step in range(1, steps + 1):
        if step not in rows:
            raise InputError(
                f"{table.name} has {len(rows)} rows, and none for step {step}. This run has "
                f"{steps} steps: give a row for each, with 1 for no growth."
            )
        factors[step - 1] = [rows[step][column].number(POSITIVE) for column in columns]
    return factors


def _as_frame(source: object, numbers: range) -> pd.DataFrame:
    wrong = InputError(
        f"A growth array must hold numbers, with a row for each step and {len(numbers)} columns: "
        "one for each area, boundary areas included."
    )
    try:
        factors = np.asarray(source, dtype=float)
    except (TypeError, ValueError):
        raise wrong from None
    if factors.ndim != 2 or factors.shape[1] != len(numbers):
        raise wrong
    return pd.DataFrame(factors, columns=numbers).assign(step=range(1, len(factors) + 1))
