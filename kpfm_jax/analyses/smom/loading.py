"""SMOM from scenarios or a table: to be fitted, or to be projected with or without a fit."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kpfm_jax.analyses.smom.presets import reference_set
from kpfm_jax.analyses.smom.settings import SmomModelSettings, SmomTrialSettings
from kpfm_jax.analyses.smom.sources import load_inputs, recorded_kg, scenarios_for
from kpfm_jax.analyses.smom.tables import depletion_table, start_warnings
from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_CALENDAR_YEAR, MAX_YEARS
from kpfm_jax.core.settings import refuse_idle
from kpfm_jax.files.posterior import Posterior, load_posterior
from kpfm_jax.files.scenarios.bundled import BUNDLED
from kpfm_jax.files.scenarios.sources import ScenarioSources
from kpfm_jax.files.tabular.mapping import TableSource
from kpfm_jax.files.tabular.tables import read_table
from kpfm_jax.inference.settings import ProblemSettings
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import GROUPS, LAND_BASED
from kpfm_jax.models.smom.model import Smom, smom_layout

MOST_DRAWS = 1200


def smom_to_fit(
    sources: ScenarioSources, own: SmomTrialSettings, fit: ProblemSettings
) -> list[Smom]:
    """A model for each scenario, with any `catches` of the settings of the `fit`."""
    refuse_idle(own, ("fitted", "breeding_sd"), "on a fit")
    if fit.catches is not None:
        refuse_idle(own, ("catches",), "on SMOM, beside the fit's own `catches`")
        own = own.model_copy(update={"catches": fit.catches})
    return [with_history(scenario, own) for scenario in scenarios_for(sources, own)]


def smom_to_project(
    sources: ScenarioSources,
    own: SmomTrialSettings,
    parameters: TableSource | None,
    posterior: Posterior | None,
) -> list[Smom]:
    """A model for each scenario. `parameters` are the scenario's, and a `posterior` is SMOM's."""
    for name, given in (("parameters", parameters), ("fitted", posterior)):
        if given is not None:
            refuse_idle(own, (name,), "beside the estimates that are given too")
            own = own.model_copy(update={name: given})
    if own.fitted is not None and own.inputs is None:
        sources = sources or BUNDLED[0]
    models = projected_from(scenarios_for(sources, own), own)
    depletion = pd.concat([depletion_table(model, model.size) for model in models])
    caveats = tuple(start_warnings(models, depletion))
    return [replace(model, caveats=caveats) for model in models]


def projected_from(scenarios: Sequence[Scenario | None], settings: SmomTrialSettings) -> list[Smom]:
    """The reference set in each scenario, unless the settings name a `fitted` result."""
    if settings.fitted is None:
        refuse_idle(settings, ("catches",), "except on a fit, or on a projection from one")
        models = [_unfitted(scenario, settings, settings.first_year) for scenario in scenarios]
    elif len(scenarios) > 1:
        raise InputError("`fitted` values belong to one scenario. Name that scenario alone.")
    else:
        models = [_from_fit(scenarios[0], settings)]
    return [replace(model, breeding_sd=settings.breeding_sd) for model in models]


def _unfitted(scenario: Scenario | None, settings: SmomModelSettings, year: int | None) -> Smom:
    inputs = load_inputs(scenario, settings, year)
    form, members = reference_set(inputs, settings)
    kinds = {group: group in LAND_BASED for group in GROUPS} | {
        group: own.land_based
        for group, own in settings.predators.items()
        if own.land_based is not None
    }
    land_based = tuple(map(kinds.get, inputs.groups))
    return Smom(
        smom_layout(inputs, form), inputs, form, tuple(members), settings.member, land_based
    )


def with_history(scenario: Scenario | None, settings: SmomModelSettings) -> Smom:
    """By default a fit starts where its scenario does, and ends no earlier."""
    year = settings.first_year
    model = _unfitted(
        scenario, settings, scenario.first_year if scenario and year is None else year
    )
    recorded = recorded_kg(scenario, model.inputs, settings)
    years = [model.inputs.first_year + year for year, _ in recorded or ()]
    last_year = max([*years, scenario.last_year if scenario else 0])
    return replace(model, recorded_kg=recorded).until(last_year)


def _from_fit(scenario: Scenario | None, settings: SmomTrialSettings) -> Smom:
    """Each set of values is run through the fitted years, and projected from where it ends."""
    fit, model = _read_fitted(settings.fitted), with_history(scenario, settings)
    is_near = 0 <= fit.last_year - model.inputs.first_year < MAX_YEARS
    if not is_near or (model := model.until(fit.last_year)).facts()["setup"] != fit.setup:
        raise InputError(
            "The `fitted` values come from other inputs or settings. Give the scenario or table, "
            "the preset, the member, the catches and any other model settings that the fit had."
        )
    possible = {unknown.name: unknown for unknown in model.possible_unknowns()}
    # The sd of counts belongs to the likelihood, and not to the model.
    used = [i for i, name in enumerate(fit.names) if not name.startswith("extra_sd")]
    for name, values in ((fit.names[i], fit.values[:, i]) for i in used):
        if name not in possible or fit.names.count(name) > 1:
            raise InputError(f"`fitted` has {name!r}, which is repeated or is not of SMOM.")
        low, high = possible[name].low, possible[name].high
        if not ((low <= values) & (values <= high)).all():
            raise InputError(f"In `fitted`, {name} must be from {low:g} to {high:g}.")
    model = model.with_draws([possible[fit.names[i]] for i in used], fit.values[:, used])
    # The options share the catch as they do without a fit.
    usual = model.inputs if scenario is None else load_inputs(scenario, settings, None)
    inputs = replace(model.inputs, catches_kg=usual.catches_kg)
    return replace(model, inputs=inputs, caveats=tuple(fit.warnings))


class _Fit(NamedTuple):
    names: list[str]
    values: np.ndarray  # [draw, name]
    last_year: int
    setup: str
    warnings: list[str]


def _read_fitted(source: Any) -> _Fit:
    """From a result, a posterior or a table of estimates; or from the file of either of those."""
    if hasattr(source, "posteriors"):
        source = next(iter(source.posteriors.values()))
    if isinstance(source, Posterior) or (
        isinstance(source, Path) and source.suffix.lower() == ".nc"
    ):
        posterior = load_posterior(source)
        if "setup" not in (facts := posterior.facts):
            raise InputError(f"The posterior {posterior.name} is not of SMOM.")
        unknowns, draws = posterior.spread_out(MOST_DRAWS)
        names = [unknown.name for unknown in unknowns]
        return _Fit(names, draws, int(facts["last_year"]), facts["setup"], posterior.warnings)

    columns = ["name", "estimate", "converged", "last_year", "setup"]
    estimates = getattr(source, "estimates", source)
    table = read_table(
        estimates, columns, ["scenario", "start"], others="report", name="the estimates"
    )
    rows = list(table)
    if not rows:
        raise InputError(f"{table.name} has no rows under its header.")
    for row in rows:
        row.pass_over(["scenario", "start"], "")
        if (row["setup"].text(), row["last_year"].year()) != (
            rows[0]["setup"].text(),
            rows[0]["last_year"].year(),
        ):
            raise row.error("this row is from another fit than the first. Give one fit's table.")
        if not row["converged"].flag():
            raise row["converged"].error("this fit did not converge. Fit again, with more starts.")
    return _Fit(
        [row["name"].text() for row in rows],
        np.array([[row["estimate"].number() for row in rows]]),
        rows[0]["last_year"].whole(0, MAX_CALENDAR_YEAR),
        rows[0]["setup"].text(),
        getattr(source, "warnings", []) if estimates is not source else [],
    )
