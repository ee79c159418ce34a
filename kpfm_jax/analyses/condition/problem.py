"""From a scenario, targets and settings to the `Problem` that is fitted or sampled."""

from collections.abc import Sequence
from typing import Any

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.files.scenarios.extension import extend_history
from kpfm_jax.files.scenarios.sources import load_scenario
from kpfm_jax.files.targets.loading import Targets, load_targets
from kpfm_jax.inference.problem import Problem, make_problem
from kpfm_jax.inference.settings import ProblemSettings
from kpfm_jax.models.kpfm.predictor import MU, PHI, element_of, make_predictor, possible_unknowns
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.seasons import is_used
from kpfm_jax.models.kpfm.starts import starting_rule
from kpfm_jax.models.unknowns import Unknown, adjusted, named

JOINT = "joint"
USUALLY_FREE = ("rpeak.whales", "rpeak.seals", "rpeak.penguins", "speak.seals", "jphi.penguins")


def is_joint(source: object) -> bool:
    """Whether a SCENARIO argument asks for the joint posterior."""
    return isinstance(source, str) and source.lower() == JOINT


def kpfm_problem(
    source: Any, targets: Sequence[Any], settings: ProblemSettings
) -> tuple[Problem, list[Scenario]]:
    """The problem, and its scenario with the history extended to the last target.

    For `joint` there are two scenarios, `ml` and `ns`: opposite corners of its square.
    """
    joint = is_joint(source)
    scenarios = [load_scenario(name) for name in (("ml", "ns") if joint else (source,))]
    loaded = load_targets(targets, scenarios[0])
    last_year = int(loaded.rows["year"].max())
    scenarios = [
        extend_history(scenario, last_year, settings.forcing, settings.catches)
        for scenario in scenarios
    ]
    scenario = scenarios[0]
    unknowns = _chosen_unknowns(scenario, loaded, settings)
    if joint:
        for unknown in unknowns:
            if unknown.parameter in ("phi", "krill_alpha"):
                raise InputError(f"{unknown.name} cannot be freed in `joint`, which sets it.")
        unknowns = (MU, PHI, *unknowns)
    limited = {unknown.group for unknown in unknowns if unknown.parameter in ("rpeak", "speak")}
    for group in sorted(settings.limits.keys() - limited) if "limits" in settings.stated() else ():
        notify(f"The limit for {group} is not used: neither their rpeak nor their speak is free.")
    predictor = make_predictor(scenario, unknowns, settings.limits, *scenarios[1:])
    rule = starting_rule(scenario, unknowns, predictor, loaded.rows)
    problem = make_problem(
        JOINT if joint else scenario.name,
        predictor,
        unknowns,
        loaded,
        scenario.first_year,
        tuple((stock.group, stock.area) for stock in scenario.stocks),
        rule.coordinates(),
        rule.reach(),
        rule.scattered,
    )
    return problem, scenarios


def _can_act(scenario: Scenario, unknown: Unknown) -> bool:
    """Whether any value of it could change the history."""
    given, name, element = scenario.parameters, unknown.parameter, element_of(scenario, unknown)
    if name == "fishing_threshold":
        catch = scenario.recorded_catch_t
        return catch is not None and bool(catch[:, element].any())
    if name == "krill_theta" and not given.environment.any():
        return False
    return bool(is_used(given, "rpeak" if name == "jphi" else name)[..., element].any())


def _chosen_unknowns(
    scenario: Scenario, targets: Targets, settings: ProblemSettings
) -> tuple[Unknown, ...]:
    """By default the paper's choice, for the stocks that breed and have targets."""
    possible = [unknown for unknown in possible_unknowns(scenario) if _can_act(scenario, unknown)]
    if settings.free is None:
        observed = set(zip(targets.rows["group"], targets.rows["area"], strict=True))
        chosen = [
            unknown
            for unknown in possible
            if (unknown.group, unknown.area) in observed
            and any(map(unknown.answers_to, (*USUALLY_FREE, "rpeak.fish")))
        ]
    else:
        chosen = named(settings.free, possible, "free")
    return adjusted(chosen, possible, settings.also_free, settings.fixed)
