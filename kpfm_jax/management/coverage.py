"""A limit for some subareas alone: which SSMUs it covers, and what is caught in the others."""

import numpy as np

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed, notify
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares, latest_catch_t
from kpfm_jax.files.units import SUBAREA, in_subarea
from kpfm_jax.management.options import Level, own_level
from kpfm_jax.management.overlap import past_catch
from kpfm_jax.management.regions import ssmus_in
from kpfm_jax.management.settings import TRIGGER_TONNES, PlanSettings, Region
from kpfm_jax.models.places import FLEET, RECENT, Layout
from kpfm_jax.models.protocol import OperatingModel


def ssmus_within(subareas: tuple[object, ...], layout: Layout) -> np.ndarray:
    """Whether each SSMU is in these subareas. None means all."""
    return ssmus_in(Region.of({"subareas": subareas or None}), layout)


def covered_by(plan: PlanSettings, layout: Layout) -> np.ndarray:
    """Whether the plan's limit applies to each SSMU."""
    return in_subarea() if plan.is_by_unit else ssmus_within(plan.within, layout)


def catch_outside_t(plan: PlanSettings, model: OperatingModel) -> np.ndarray:
    """Tonnes a year [step, ssmu] where the limit does not apply. They are the same at any limit."""
    layout, is_outside = model.layout, ~covered_by(plan, model.layout)
    where = _covered_in_words(plan)
    if plan.outside_t == 0 or (plan.outside_t is None and not is_outside.any()):
        return np.zeros((len(layout.seasons), layout.n_ssmus))
    is_known = has_recent_shares(layout)
    like = plan.outside_as or (FLEET if plan.option == FLEET else RECENT)
    if plan.outside_as is not None and not is_known:
        raise InputError(f"`outside_as` is for the 15 usual SSMUs, and {layout.name} has others.")
    pattern = (latest_catch_t(layout, like) if is_known else past_catch(model)) * is_outside
    if plan.outside_t is None:
        if not is_known:
            raise InputError(f"give `outside_t`: the tonnes a year caught outside {where}.")
        return pattern
    if not pattern.any():
        raise InputError(
            f"`outside_t` goes where the fleet has fished, and {layout.name} has no past catch "
            f"outside {where}. Set it to 0."
        )
    return plan.outside_t * pattern / pattern.sum()


def name_whole_catch(plan: PlanSettings, outside_t: float, levels: list[Level]) -> None:
    """Say that the plan takes more than its limit, unless it states both of the amounts itself."""
    others_t = [level.tonnes for level in levels if level.tonnes and level != own_level(plan)]
    is_assumed = plan.outside_t is None
    if not outside_t or not (is_assumed or others_t):
        return
    text = f"The limit of {plan.name!r} is for {_covered_in_words(plan)} alone. Outside it, "
    if is_assumed:
        text += f"the fleet takes the recent {outside_t:,.0f} t a year as well; "
        text += "a plan's `outside_t` changes that."
    else:
        text += f"the fleet takes {outside_t:,.0f} t a year as well."
    if limits_t := others_t or [level.tonnes for level in levels if level.tonnes]:
        limit_t = min(limits_t, key=lambda tonnes: abs(tonnes - TRIGGER_TONNES))
        text += f" So at a limit of {limit_t:,.0f} t, it takes up to "
        text += f"{limit_t + outside_t:,.0f} t in all."
        if others_t and limit_t > outside_t:
            text += f" For {limit_t:,.0f} t in all, its limit is {limit_t - outside_t:,.0f} t."
    notify(text, about=("whole catch", plan.name))


def _covered_in_words(plan: PlanSettings) -> str:
    return f"Subarea {listed(plan.within or [SUBAREA])}"


def name_catch_sent_offshore(plan: PlanSettings, weights: np.ndarray, layout: Layout) -> None:
    """Say what a split by area does, since the fleet keeps to the shelf. `weights` end in SSMUs."""
    if plan.is_by_unit and "split" not in plan.model_fields_set:
        offshore = weights[..., ssmus_in(Region(areas=("oceanic",)), layout)].sum() / weights.sum()
        other = "the option 'limits-2022-as-fished'" if plan.option else 'split = "fleet"'
        notify(
            f"{plan.name!r} splits each unit's catch by area, which sends {offshore:.0%} of it "
            f"offshore, where the fleet seldom fishes. Compare it with {other}."
        )
