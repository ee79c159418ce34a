"""The Krill-Predator-Fishery Model of Watters et al. (2013), differentiable, in JAX.

The names below, and those of `kpfm_jax.figures`, are the public API. Everything else may change.
Each is imported when first used, so importing this package is instant and changes no setting.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    # Scenarios
    "load_scenario": "files.scenarios.sources",
    "check_scenario": "files.scenarios.sources",
    "save_scenario": "files.scenarios.sources",
    "convert_scenario": "files.scenarios.sources",
    "balance_krill": "analyses.balance.run",
    "Scenario": "models.kpfm.scenario",
    # Tables in another layout
    "MappedTable": "files.tabular.mapping",
    "TargetSource": "files.tabular.mapping",
    # Runs and risks
    "run": "analyses.whole.run",
    "simulate": "analyses.trajectories.run",
    "project": "analyses.trajectories.run",
    "assess_risk": "analyses.risk.run",
    "advise": "analyses.advise.run",
    "monitor": "analyses.monitor.run",
    "harvest_rate": "analyses.harvest_rate.run",
    "overlap": "analyses.overlap.run",
    "Plan": "management.plans",
    "Strategy": "management.strategies",
    "Observation": "management.strategies",
    # The model as pure functions
    "differentiable": "analyses.differentiable",
    "Forcing": "models.forcing",
    # Inference
    "condition": "analyses.condition.run",
    "sample": "analyses.sample.run",
    "download_data": "analyses.data.run",
    "update": "analyses.update.run",
    "numpyro_model": "analyses.numpyro_model",
    "Term": "inference.observations.term",
    "TermUnknown": "inference.observations.term",
    "load_posterior": "files.posterior",
    "Posterior": "files.posterior",
    "diagnose": "analyses.diagnose.run",
    "analyse_sensitivity": "analyses.sensitivity.run",
    # The second operating model
    "run_smom": "analyses.smom.reference_set",
    "fit_smom": "analyses.smom.estimation",
    "sample_smom": "analyses.smom.estimation",
    "compare_models": "analyses.smom.comparison",
    # Results
    "save_results": "files.results.opening",
    "open_results": "files.results.opening",
    "as_columns": "files.results.columns",
    "write_report": "report.page",
    "methods_text": "report.methods",
    "show_progress": "core.progress",
    "InputError": "core.errors",
    "NumericalError": "core.errors",
}

__all__ = [*_HOMES, "figures"]


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module("kpfm_jax.figures")
    if name not in _HOMES:
        raise AttributeError(f"kpfm_jax has no {name!r}. docs/api.md lists what it has.")
    return getattr(import_module(f"kpfm_jax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
