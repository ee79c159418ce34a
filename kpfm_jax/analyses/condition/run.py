"""Conditioning: the point fit of each scenario to its targets."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.preparation import fit_each
from kpfm_jax.analyses.operating_models import ModelSources, models_to_fit
from kpfm_jax.core.safe_files import check_name
from kpfm_jax.files.scenarios.estimates import parameter_table
from kpfm_jax.files.scenarios.fitted_history import history_columns
from kpfm_jax.files.scenarios.sources import save_scenario
from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.inference.optimise.fits import Fits
from kpfm_jax.inference.settings import FitSettings
from kpfm_jax.inference.targets.loading import TargetsGiven
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.protocol import OperatingModel


@dataclass(frozen=True, eq=False)
class Conditioning(Fits):
    """What `condition` returns: the fits, and the scenarios with their fitted values."""

    parameters: pd.DataFrame | None
    scenarios: tuple[Scenario | OperatingModel, ...]

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save each scenario whose fit converged, as an ordinary scenario folder."""
        return {
            f"scenarios/{scenario.name}": partial(save_scenario, scenario)
            for scenario, sound in zip(self.scenarios, self.fit_summary["converged"], strict=True)
            if sound and isinstance(scenario, Scenario)
        }


@analysis
def condition(
    scenarios: ModelSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    settings: FitSettings,
) -> Conditioning:
    """Fit each scenario to the targets, by default the four bundled ones to `benchmarks`.

    `targets` is a built-in name, a file, a table, or a list of those. `settings` are those of a
    study file's [fit] table, such as `starts`, `free`, `fixed` and `limits`.
    """
    models = models_to_fit(scenarios, settings)
    for model in models:
        check_name(model.name)
    fits, fitted = fit_each(models, targets, settings, seed)
    kpfms = [model for model in fitted if isinstance(model, Kpfm)]
    if len(kpfms) < len(fitted):
        return Conditioning(**vars(fits), parameters=None, scenarios=tuple(fitted))

    found = [
        replace(one.scenario(), caveat=one.caveats[0])
        if one.caveats
        else validated(replace(one.scenario(), caveat=""))
        for one in kpfms
    ]
    freed = [unknown.parameter for model in kpfms for unknown in model.estimated]
    is_extended = bool(settings.forcing is not None or settings.catches is not None) or any(
        before.layout.n_years != after.n_years for before, after in zip(models, found, strict=True)
    )
    parameters = [
        parameter_table(one, freed).assign(
            converged=sound, **history_columns(one) if is_extended else {}
        )
        for one, sound in zip(found, fits.fit_summary["converged"], strict=True)
    ]
    return Conditioning(
        **vars(fits), parameters=pd.concat(parameters, ignore_index=True), scenarios=tuple(found)
    )
