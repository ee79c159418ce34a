"""What a sensitivity analysis returns."""

from dataclasses import dataclass

import pandas as pd

from kpfm_jax.files.results.saving import Result


@dataclass(frozen=True, eq=False)
class Sensitivity(Result):
    """Each table is saved as a CSV file of the same name. Those of other methods are None.

    A `_base` table holds the outputs before anything is moved. No two methods share a table's
    name, so that one report can show them all.
    """

    areas: pd.DataFrame
    # local
    balance: pd.DataFrame | None = None
    local_parameters: pd.DataFrame | None = None
    local_base: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    response_counts: pd.DataFrame | None = None
    sensitivity_by_group: pd.DataFrame | None = None
    sweeps: pd.DataFrame | None = None
    start_stability: pd.DataFrame | None = None
    # gradient
    gradient_base: pd.DataFrame | None = None
    elasticities: pd.DataFrame | None = None
    elasticity_checks: pd.DataFrame | None = None
    field_priorities: pd.DataFrame | None = None
    # morris and sobol
    morris_base: pd.DataFrame | None = None
    morris: pd.DataFrame | None = None
    morris_runs: pd.DataFrame | None = None
    sobol_base: pd.DataFrame | None = None
    sobol: pd.DataFrame | None = None
    sobol_runs: pd.DataFrame | None = None
