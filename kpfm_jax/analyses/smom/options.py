"""From an option's name, such as `demand+feedback`, to the strategy that a run follows.

The feedback rule is this project's own illustration. It is not Plagányi & Butterworth's.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.analyses.smom.settings import (
    PAPER_TONNES,
    UNFISHED,
    FeedbackSettings,
    SmomProjectionSettings,
    SmomRunSettings,
)
from kpfm_jax.core.arithmetic import ratio, shares_of
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.labels import area_number
from kpfm_jax.management.strategies import Observation
from kpfm_jax.models.smom.inputs import SmomInputs
from kpfm_jax.models.smom.model import Smom
from kpfm_jax.models.smom.step import KG_PER_TONNE


class Rule(NamedTuple):
    """One option. Its variants are switches, so that one compilation serves them all."""

    planned_t: Float[Array, "ssmu"]  # C0
    proportional: float  # 1 to scale the plan by B / B0, which holds F constant
    feedback: float  # 1 for an SSMU's catch to fall to nothing as its index falls to `closed_below`
    closed_below: float
    full_above: float
    receivers: Float[Array, "ssmu"]  # 1 where what is withheld elsewhere is caught instead


def target_catch(rule: Rule, seen: Observation, start: Array) -> tuple[Array, Array]:
    """The catch aimed at [ssmu], and the `start` [krill and then each predator, ssmu]."""
    now = jnp.stack([seen.krill_t, *seen.predators.values()])
    start = jnp.where(seen.year == 0, now, start)
    planned = rule.planned_t * jnp.where(rule.proportional, now[0] / start[0], 1)
    present = start > 0
    index = jnp.where(present, ratio(now, start), rule.full_above).min(axis=0)
    allowed = ((index - rule.closed_below) / (rule.full_above - rule.closed_below)).clip(0, 1)
    watched = (rule.feedback > 0) & (seen.year > 0) & present[1:].any(axis=0)
    withheld = jnp.where(watched, planned * (1 - allowed), 0)
    return planned - withheld + withheld.sum() * shares_of(rule.receivers * start[0]), start


def allocation_t(
    name: str, model: Smom, settings: SmomProjectionSettings, tonnes: float | None
) -> np.ndarray:
    """A static option's yearly catch [ssmu], scaled to a total of `tonnes` if that is given."""
    if name == UNFISHED:
        return np.zeros(model.layout.n_ssmus)
    if name in settings.allocations:
        shares = load_allocation(settings.allocations[name], model.layout, "share", False)
        catch = shares.ravel() * PAPER_TONNES
    else:
        catch = model.inputs.catches_kg[name] / KG_PER_TONNE
    if not catch.any():
        raise InputError(
            f"The option {name!r} allocates no catch with the inputs from {model.inputs.name}. "
            "Choose other `options`."
        )
    return catch if tonnes is None else catch * (tonnes / catch.sum())


def rule_for(option: str, model: Smom, settings: SmomRunSettings) -> Rule:
    """The option as a rule."""
    (base, _, variant), feedback = option.partition("+"), settings.feedback
    return Rule(
        allocation_t(base, model, settings, settings.tonnes),
        float(variant == "proportion"),
        float(variant == "feedback"),
        feedback.closed_below,
        feedback.full_above,
        _receivers(model.inputs, feedback),
    )


def _receivers(inputs: SmomInputs, rule: FeedbackSettings) -> np.ndarray:
    """The SSMUs named; or the oceanic ones; or, if none is known to be, those with no stock."""
    if rule.receivers is not None:
        try:
            named = [area_number(inputs.areas, str(place)) for place in rule.receivers]
        except InputError as error:
            raise InputError(f"feedback receivers: {error}") from None
        return 1.0 * np.isin(np.arange(1, len(inputs.areas) + 1), named)
    oceanic = np.array([area.kind == "oceanic" for area in inputs.areas])
    return np.array(oceanic if oceanic.any() else ~inputs.predators.any(axis=0), float)
