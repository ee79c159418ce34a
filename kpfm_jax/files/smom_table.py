"""SMOM's inputs by SSMU, and the table that holds them: the layout of its paper's Table 3."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Range
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_AREAS
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import Row, read_table
from kpfm_jax.models.places import Area
from kpfm_jax.models.smom.inputs import SmomInputs

# The column of each static option's yearly catch, as a proportion of the starting biomass.
OPTION_COLUMNS = {"catch": "f1", "demand": "f2", "stock": "f3", "stock-minus-demand": "f4"}
TABLE_YEAR = 2005

_BIOMASS = Range("from 1 to 1e15 kg", 1, 1e15)
_AMOUNT = Range("from 0 to 1e15", 0, 1e15)
_PROPORTION = Range("a proportion of the biomass, from 0 to 100", 0, 100)
_GAMMA = Range("above 0, and at most 1e9", 0, 1e9, includes_low=False)


def intake_column(group: str) -> str:
    """The optional column of a predator's maximum intake."""
    return f"{group}_intake_kg"


def read_smom_table(
    source: TableSource, groups: Sequence[str], first_year: int = TABLE_YEAR
) -> SmomInputs:
    """Read a row for each SSMU, with a column of abundance for each of the predator `groups`."""
    required = ["area", "krill_kg", "historical_catch_kg", *OPTION_COLUMNS.values(), *groups]
    unused = [group for group in ("penguins", "seals") if group not in groups]
    optional = ["name", "gamma", *unused, *map(intake_column, (*groups, *unused))]
    table = read_table(source, required, optional, name="the table of SMOM's inputs")
    if not 0 < len(table) <= MAX_AREAS:
        raise InputError(
            f"{table.name} has {len(table)} rows. Give one for each SSMU, from 1 to {MAX_AREAS}."
        )
    by_area: dict[int, Row] = {}
    for row in table:
        number = row["area"].whole(1, MAX_AREAS)
        if number in by_area:
            raise row["area"].error(f"an earlier row is also for SSMU {number}. Keep one.")
        by_area[number] = row
    if missing := set(range(1, max(by_area))) - set(by_area):
        raise InputError(
            f"{table.name} has no row for SSMU {min(missing)}. Number them from 1, with no gap."
        )
    rows = [by_area[number] for number in sorted(by_area)]
    for row in rows:
        row.pass_over([*unused, *map(intake_column, unused)], "`groups` does not list them")

    def column(name: str, allowed: Range) -> np.ndarray:
        return np.array([row[name].number(allowed) for row in rows])

    krill = column("krill_kg", _BIOMASS)
    return SmomInputs(
        name="table",
        first_year=first_year,
        areas=tuple(
            Area(f"SSMU {number}" if row["name"].blank else row["name"].text())
            for number, row in enumerate(rows, start=1)
        ),
        groups=tuple(groups),
        krill_kg=krill,
        historical_catch_kg=column("historical_catch_kg", _AMOUNT),
        gamma=column("gamma", _GAMMA) if "gamma" in table else np.ones(len(rows)),
        predators=np.array([column(group, _AMOUNT) for group in groups]),
        max_intake_kg={
            group: column(intake_column(group), _AMOUNT)
            for group in groups
            if intake_column(group) in table
        },
        catches_kg={name: krill * column(f, _PROPORTION) for name, f in OPTION_COLUMNS.items()},
    )


def smom_table(inputs: SmomInputs) -> pd.DataFrame:
    """The inputs as `read_smom_table` reads them."""
    columns = {
        "area": np.arange(1, len(inputs.areas) + 1),
        "name": [area.name for area in inputs.areas],
        "krill_kg": inputs.krill_kg,
        "historical_catch_kg": inputs.historical_catch_kg,
        **{f: inputs.catches_kg[name] / inputs.krill_kg for name, f in OPTION_COLUMNS.items()},
        **dict(zip(inputs.groups, inputs.predators, strict=True)),
        "gamma": inputs.gamma,
        **{intake_column(group): kg for group, kg in inputs.max_intake_kg.items()},
    }
    return pd.DataFrame(columns)
