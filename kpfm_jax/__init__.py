"""The Krill-Predator-Fishery Model of Watters et al. (2013), differentiable, in JAX.

The names below, and those of `kpfm_jax.figures`, are the public API. Everything else may change.
Each is imported when first used, so importing this package is instant and changes no setting.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    # Scenarios
    "load_scenario": "inputs.sources",
    "check_scenario": "inputs.sources",
    "save_scenario": "inputs.sources",
    "convert_scenario": "inputs.sources",
    "balance_krill": "inputs.balancing",
    "Scenario": "inputs.scenario",
    # Tables in another layout
    "MappedTable": "inputs.mapping",
    "TargetSource": "inputs.mapping",
    # Runs and risks
    "run": "pipeline",
    "simulate": "risk.trajectories",
    "project": "risk.trajectories",
    "assess_risk": "risk.assessment",
    "advise": "advice.advising",
    "Plan": "management.plans",
    "Strategy": "management.strategies",
    "Observation": "management.strategies",
    # Inference
    "condition": "inference.conditioning",
    "sample": "inference.sampling",
    "numpyro_model": "inference.sampling",
    "load_posterior": "inference.posterior",
    "Posterior": "inference.posterior",
    "diagnose": "diagnostics.diagnosis",
    "analyse_sensitivity": "sensitivity.analysis",
    # The second operating model
    "run_smom": "smom.reference_set",
    "fit_smom": "smom.estimation",
    "sample_smom": "smom.estimation",
    "compare_models": "smom.comparison",
    # Results
    "save_results": "storage.results",
    "open_results": "storage.results",
    "write_report": "report.page",
    "show_progress": "progress",
    "InputError": "errors",
    "NumericalError": "errors",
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
