"""What a sensitivity analysis returns."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Each table is saved as a CSV file of the same name. Those of other methods are None."""

    warnings: list[str]
    areas: pd.DataFrame
    balance: pd.DataFrame | None = None
    base_parameters: pd.DataFrame | None = None
    base_outputs: pd.DataFrame | None = None
    # local
    sensitivity: pd.DataFrame | None = None
    response_counts: pd.DataFrame | None = None
    sensitivity_by_group: pd.DataFrame | None = None
    sweeps: pd.DataFrame | None = None
    start_stability: pd.DataFrame | None = None
    # gradient
    elasticities: pd.DataFrame | None = None
    elasticity_checks: pd.DataFrame | None = None
    field_priorities: pd.DataFrame | None = None
    # morris and sobol
    morris: pd.DataFrame | None = None
    morris_runs: pd.DataFrame | None = None
    sobol: pd.DataFrame | None = None
    sobol_runs: pd.DataFrame | None = None
