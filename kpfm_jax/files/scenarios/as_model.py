"""KPFM from scenarios, fitted parameters or a posterior."""

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.settings import Settings
from kpfm_jax.files.posterior import Posterior, with_posterior
from kpfm_jax.files.present import present_model
from kpfm_jax.files.scenarios.bundled import BUNDLED, is_present
from kpfm_jax.files.scenarios.estimates import apply_parameters
from kpfm_jax.files.scenarios.extension import extend_history
from kpfm_jax.files.scenarios.sources import (
    ScenarioSource,
    ScenarioSources,
    load_scenario,
    load_scenarios,
)
from kpfm_jax.files.tabular.mapping import TableSource, as_list
from kpfm_jax.models.kpfm.model import JOINT, Kpfm
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.stored import scenarios_from_text


def is_joint(source: object) -> bool:
    """Whether a SCENARIO argument asks for the joint posterior."""
    return isinstance(source, str) and source.lower() == JOINT


def kpfm_to_fit(sources: ScenarioSources, _: Settings, fit: Settings) -> list[Kpfm]:
    """Each scenario, with any `forcing`, `catches` and `limits` of the settings of a `fit`."""
    stated = fit.stated()

    def extended(scenario: Scenario) -> Scenario:
        return extend_history(scenario, 0, stated.get("forcing"), stated.get("catches"))

    def model(source: ScenarioSource) -> Kpfm:
        if not is_joint(source):
            return Kpfm(extended(next(plain)), limits=stated.get("limits"))
        ml, ns = (extended(load_scenario(name)) for name in ("ml", "ns"))
        return Kpfm(ml, ns, stated.get("limits"), label=JOINT)

    given = as_list(() if sources is None else sources)
    if sum(map(is_joint, given)) > 1:
        raise InputError("Two scenarios are called 'joint'. Give it only once.")
    others = [source for source in given if not is_joint(source)]
    plain = iter(load_scenarios(others) if others or not given else ())
    return [model(source) for source in given or BUNDLED]


def kpfm_to_project(
    sources: ScenarioSources,
    _: Settings,
    parameters: TableSource | None,
    posterior: Posterior | None,
) -> list[Kpfm]:
    """The scenarios, with fitted `parameters` if given; or else the draws of a `posterior`."""
    if posterior is None:
        return [Kpfm(scenario) for scenario in with_estimates(sources, parameters)]
    if parameters is not None:
        raise InputError("Give fitted parameters or a posterior, not both.")
    if "scenarios" not in posterior.facts:
        raise InputError(
            f"The posterior {posterior.name} is of another model than KPFM. Name it with --model."
        )
    names = [str(one).strip().lower() if is_present(one) else one for one in as_list(sources or ())]
    if names not in ([], [posterior.name]):
        raise InputError(
            f"The posterior carries its own scenario, {posterior.name}. Leave the scenarios out."
        )
    if posterior.has_states:
        return [present_model(posterior)]
    scenario, *corner = scenarios_from_text(posterior.facts["scenarios"])
    return [with_posterior(Kpfm(scenario, corner[0] if corner else None), posterior)]


def with_estimates(sources: ScenarioSources, parameters: TableSource | None) -> list[Scenario]:
    """The scenarios, with the values of any parameters table."""
    loaded = load_scenarios(sources)
    return loaded if parameters is None else [apply_parameters(one, parameters) for one in loaded]
