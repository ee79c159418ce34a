"""Settings of a projection that the plans and scenarios at hand give nothing to act on."""

from collections.abc import Sequence

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import notify
from kpfm_jax.core.settings import name_idle
from kpfm_jax.management.options import Level, own_level
from kpfm_jax.management.settings import PlanSettings
from kpfm_jax.models.places import Layout
from kpfm_jax.trials.settings import ProjectionSettings

_NEVER_REVISED = ("static", "shares", "tonnes", "pulse")


def name_overridden_limit(plan: PlanSettings, level: Level) -> None:
    """Tell the user if a plan that states a limit runs at another."""
    if level != own_level(plan):
        name_idle(plan, ["tonnes", "harvest_rate"], f"{plan.name!r} runs at another limit here")


def name_idle_settings(
    settings: ProjectionSettings,
    layouts: Sequence[Layout],
    cells: Sequence[tuple[PlanSettings, Level]],
    seed: int,
    measures: bool,
) -> None:
    """Tell the user of each. A plan that could never reassess as it was asked to is refused."""
    plans = {plan.name: plan for plan, _ in cells}.values()
    by_subarea = any(
        p.option == "current" or p.within or p.caps or p.closures or p.strategy == "pulse"
        for p in plans
    )
    if not (by_subarea or measures):
        name_idle(settings, ["subarea_48_1"], "no option or plan here depends on subareas")
    if all(len(layout.areas) == layout.n_ssmus for layout in layouts):
        name_idle(settings.noise, ["boundary_sd"], "there are no boundary areas")
    if all(p.strategy in _NEVER_REVISED and level.scale is None for p, level in cells):
        name_idle(settings.noise, ["biomass_cv"], "a limit in tonnes needs no estimate of biomass")
    if settings.deterministic and seed:
        notify("`seed` is not used: the run is deterministic.")
    for plan, level in cells:
        name_overridden_limit(plan, level)
    for plan in plans:
        if settings.deterministic:
            name_idle(plan, ["implementation_cv", "count_cv"], "the run is deterministic")
        stated = "every" in plan.model_fields_set
        revises = stated or plan.strategy in ("reassessment", "penguin-trend")
        if revises and plan.every >= settings.fishing_years:
            problem = (
                f"Plan {plan.name!r} is never reassessed: `every` is {plan.every}, and fishing "
                f"ends after {settings.fishing_years} years."
            )
            if stated and plan.every > settings.fishing_years:
                raise InputError(f"{problem} Lower `every`, or raise `fishing_years`.")
            notify(problem)
