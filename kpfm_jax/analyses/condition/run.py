"""Conditioning: the point fit of each scenario to its targets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from kpfm_jax.analyses.common import analysis
from kpfm_jax.analyses.condition.preparation import prepare_fit
from kpfm_jax.core.progress import tracked
from kpfm_jax.core.runtime import in_threads, usable_cores
from kpfm_jax.core.safe_files import check_name
from kpfm_jax.core.settings import checked_seed
from kpfm_jax.files.scenarios.estimates import parameter_table
from kpfm_jax.files.scenarios.fitted_history import history_of
from kpfm_jax.files.scenarios.sources import ScenarioSources, load_scenarios, save_scenario
from kpfm_jax.files.targets.loading import TargetsGiven
from kpfm_jax.inference.optimise.fits import Fits, tabulate
from kpfm_jax.inference.settings import FitSettings, target_sources
from kpfm_jax.models.kpfm.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Conditioning(Fits):
    """What `condition` returns: the fits, and the scenarios with their fitted values."""

    parameters: pd.DataFrame
    areas: pd.DataFrame
    scenarios: tuple[Scenario, ...]

    def other_files(self) -> dict[str, Callable[[Path], None]]:
        """How to save each scenario whose fit converged, as an ordinary scenario folder."""
        return {
            f"scenarios/{scenario.name}": partial(save_scenario, scenario)
            for scenario, sound in zip(self.scenarios, self.fit_summary["converged"], strict=True)
            if sound
        }


@analysis(FitSettings)
def condition(
    scenarios: ScenarioSources = None,
    targets: TargetsGiven = None,
    *,
    seed: int = 0,
    **settings: Any,
) -> Conditioning:
    """Fit each scenario to the targets, by default the four bundled ones to `benchmarks`.

    `targets` is a built-in name, a file, a table, or a list of those. `settings` are those of a
    study file's [fit] table, such as `starts`, `free`, `fixed` and `limits`.
    """
    sources, seed = target_sources(targets), checked_seed(seed)
    options = FitSettings.of(settings)
    # Every input is read before anything is fitted, so that a mistake shows at once.
    loaded = load_scenarios(scenarios)
    for scenario in loaded:
        check_name(scenario.name)
    prepared = [prepare_fit(scenario, sources, options) for scenario in loaded]
    # Like scenarios wait for one compilation, so more threads than cores keep the cores busy.
    searches = tracked(
        in_threads(lambda job: job.search(options.starts, seed), prepared, 2 * usable_cores()),
        "Conditioning",
        len(prepared),
    )
    fitted = [job.fitted(found) for job, found in zip(prepared, searches, strict=True)]
    freed = [u.parameter for job in prepared for u in job.objective.problem.unknowns if u.area]
    extra = [name for name in dict.fromkeys(freed) if name not in ("rpeak", "speak", "jphi")]
    extended = any(history_of(a) != history_of(b) for a, b in zip(loaded, fitted, strict=True))
    parameters = [
        parameter_table(scenario, extra).assign(
            converged=found.best.converged, **history_of(scenario) if extended else {}
        )
        for scenario, found in zip(fitted, searches, strict=True)
    ]
    return Conditioning(
        **vars(tabulate([job.objective for job in prepared], searches)),
        parameters=pd.concat(parameters, ignore_index=True),
        areas=pd.concat([scenario.area_table() for scenario in fitted], ignore_index=True),
        scenarios=tuple(fitted),
    )
