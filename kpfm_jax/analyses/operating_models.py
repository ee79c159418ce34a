"""From what a user names to operating models. This is the one list of them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from kpfm_jax.analyses.smom.loading import smom_to_fit, smom_to_project
from kpfm_jax.analyses.smom.settings import SmomTrialSettings
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.settings import Settings, refuse_idle
from kpfm_jax.files.drivers import drivers_of, with_drivers_to_run, with_growth
from kpfm_jax.files.labels import area_number
from kpfm_jax.files.posterior import (
    Posterior,
    PosteriorSource,
    are_one_fit,
    load_posterior,
    with_posterior,
)
from kpfm_jax.files.present import bundled_posterior
from kpfm_jax.files.scenarios.as_model import kpfm_to_fit, kpfm_to_project, with_estimates
from kpfm_jax.files.scenarios.bundled import is_present
from kpfm_jax.files.scenarios.sources import ScenarioSource
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.mapping import TableSource, as_list
from kpfm_jax.inference.settings import ProblemSettings
from kpfm_jax.models.kpfm.model import Kpfm
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import BUNDLED_FITS, PRESENT
from kpfm_jax.models.protocol import OperatingModel
from kpfm_jax.trials.settings import ProjectionSettings

ModelSource = ScenarioSource | OperatingModel
ModelSources = ModelSource | Sequence[ModelSource] | None
ModelSettings = Mapping[str, object] | None


class Loader(NamedTuple):
    """How to make one kind of model from scenarios, or from None for the usual ones."""

    settings: type[Settings]
    to_fit: Callable[..., Sequence[OperatingModel]]  # of those, its settings and the fit's
    to_project: Callable[..., Sequence[OperatingModel]]  # of those, its settings and any estimates


LOADERS = {
    "kpfm": Loader(Settings, kpfm_to_fit, kpfm_to_project),
    "smom": Loader(SmomTrialSettings, smom_to_fit, smom_to_project),
}


def loader_of(model: str | None) -> Loader:
    """That of the model with this name; by default KPFM's."""
    name = "kpfm" if model is None else model.strip().lower()
    if name not in LOADERS:
        raise unknown("model", model, LOADERS)
    return LOADERS[name]


def models_to_fit(
    sources: ModelSources,
    settings: ProblemSettings,
    model: str | None = None,
    model_settings: ModelSettings = None,
) -> list[OperatingModel]:
    """The models, with any forcing and catches of the `settings` in their histories."""
    loader = loader_of(model)
    own = own_settings(loader, model_settings)
    if ready := _ready(sources, model):
        refuse_idle(settings, ("forcing", "catches", "limits"), "on a model that is already made")
        return ready
    return list(loader.to_fit(sources, own, settings))


def models_to_project(
    sources: ModelSources,
    settings: ProjectionSettings,
    parameters: TableSource | None = None,
    posterior: PosteriorSource | None = None,
    model: str | None = None,
    model_settings: ModelSettings = None,
) -> list[OperatingModel]:
    """The models, with fitted `parameters` or the draws of a `posterior` if either is given."""
    loader = loader_of(model)
    own = own_settings(loader, model_settings)
    drawn = posterior_of(sources, posterior, model)
    if ready := _ready(sources, model):
        if parameters is not None:
            raise InputError(
                "`parameters` apply to a scenario, and not to a model. Leave them out."
            )
        models = [with_posterior(one, drawn) if drawn else one for one in ready]
    else:
        models = list(loader.to_project(sources, own, parameters, drawn))
    for one in models:
        one.refuse_unusable([*settings.model_fields_set, *settings.noise.model_fields_set])
    return [_driven(_adjusted(one, settings), settings, drawn is not None) for one in models]


def plain_kpfm(
    source: ScenarioSource, settings: ProjectionSettings, parameters: TableSource | None = None
) -> Kpfm:
    """One scenario, for an analysis that runs its history and so can take no posterior."""
    (scenario,) = with_estimates([source], parameters)
    return cast(Kpfm, _driven(_adjusted(Kpfm(scenario), settings), settings, is_posterior=False))


def posterior_of(
    sources: ModelSources, posterior: PosteriorSource | None, model: str | None = None
) -> Posterior | None:
    """The posterior that is given, or that `present` names, if either."""
    if posterior is not None:
        return load_posterior(posterior)
    if not any(map(is_present, as_list(sources))) or loader_of(model) is not LOADERS["kpfm"]:
        return None
    names = [str(one).strip().lower() for one in as_list(sources) if is_present(one)]
    if len(names) > 1:
        raise InputError(
            "Hypotheses are not averaged. Name one, or give several with --hypotheses for the "
            "risk under each."
        )
    if len(as_list(sources)) > 1:
        raise InputError(
            f"`{names[0]}` starts in another year than the scenarios, so it cannot be averaged "
            "with them. Give it alone, or use `kpfm run`, which reports both."
        )
    return bundled_posterior(names[0])


def hypotheses_beside(
    main: Posterior | None, given: Sequence[PosteriorSource] | None
) -> list[Posterior]:
    """The posteriors that a setting of `hypotheses` names, but for the `main` one.

    If it is None, the bundled `present` brings all the bundled ones.
    """
    if given is None and main is not None and main.name == PRESENT:
        given = [*BUNDLED_FITS.values()] if are_one_fit(main, bundled_posterior(PRESENT)) else []
    if not given:
        return []
    if main is None or not main.has_states:
        raise InputError(
            "`hypotheses` stand beside a fit to today's data. Name `present`, or give a posterior "
            "from `update`."
        )
    others: dict[str, Posterior] = {}
    for source in given:
        one = bundled_posterior(source) if isinstance(source, str) else load_posterior(source)
        if not one.has_states:
            raise InputError(f"The posterior {one.name} is not from `update`, so is no hypothesis.")
        known = {main.name: main, **others}.get(one.name)
        if known is None:
            others[one.name] = one
        elif not are_one_fit(known, one):
            raise InputError(
                f"Two different fits are called {one.name}. Leave one out, or fit it under a "
                "hypothesis with a name of its own."
            )
    return list(others.values())


def own_settings(loader: Loader, given: ModelSettings) -> Settings:
    """The settings of the model itself."""
    if given and not loader.settings.model_fields:
        raise InputError(
            "KPFM has no settings beside its scenario. Leave them out, or use --model smom."
        )
    return loader.settings.of(given or {})


def _ready(sources: ModelSources, model: str | None) -> list[OperatingModel]:
    """Those given, if they are models already."""
    ready = [one for one in as_list(sources) if isinstance(one, OperatingModel)]
    if ready and (model or len({one.name for one in ready}) < len(as_list(sources))):
        raise InputError("Give either scenarios and a `model`, or models with distinct names.")
    return ready


def _adjusted(model: OperatingModel, settings: ProjectionSettings) -> OperatingModel:
    layout, model = model.layout, model.with_noise(settings.noise.stated())
    if settings.fishing_threshold is not None and isinstance(layout, Scenario):
        layout = layout.with_parameters(
            fishing_threshold=np.full(layout.n_ssmus, settings.fishing_threshold)
        )
    if inside := {area_number(layout, Cell.of(place)) for place in settings.subarea_48_1}:
        areas = tuple(
            replace(area, subarea="48.1" if number in inside else None)
            if number in inside or area.subarea == "48.1"
            else area
            for number, area in enumerate(layout.areas, start=1)
        )
        layout = replace(layout, areas=areas)
    return model if layout is model.layout else replace(model, layout=layout)


def _driven(
    model: OperatingModel, settings: ProjectionSettings, is_posterior: bool
) -> OperatingModel:
    """The model with the drivers of the settings, of which any table of growth is one."""
    scenario = model.layout
    if not isinstance(scenario, Scenario):
        return model
    years, drivers = settings.projected_years, [*settings.drivers]
    if settings.future is not None:
        if shared := {one.name for one in drivers} & {*settings.future.driver_names}:
            raise InputError(
                f"The future {settings.future.name!r} has a driver named {min(shared)!r}, as "
                "`drivers` has. Rename one."
            )
        drivers += drivers_of(settings.future, scenario)
    scenario = with_drivers_to_run(scenario, drivers, years, is_posterior)
    if settings.growth is not None and years:
        scenario = with_growth(scenario, settings.growth, scenario.years_after(years), "projection")
    elif settings.growth is not None:
        scenario = with_growth(scenario, settings.growth, scenario.years, "history")
    return model if scenario is model.layout else replace(model, layout=scenario)
