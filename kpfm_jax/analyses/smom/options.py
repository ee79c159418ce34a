"""From an option's name, such as `demand+feedback`, to the catches that a run aims at."""

import numpy as np

from kpfm_jax.analyses.smom.settings import (
    PAPER_TONNES,
    UNFISHED,
    FeedbackSettings,
    SmomProjectionSettings,
)
from kpfm_jax.analyses.smom.sources import KG_PER_TONNE, as_labels
from kpfm_jax.core.errors import InputError
from kpfm_jax.files.allocations import load_allocation
from kpfm_jax.files.labels import area_number
from kpfm_jax.files.smom_table import SmomInputs
from kpfm_jax.models.smom.fishing import Feedback, Fishing


def allocation_kg(
    name: str, inputs: SmomInputs, settings: SmomProjectionSettings, tonnes: float | None
) -> np.ndarray:
    """A static option's yearly catch [ssmu], scaled to a total of `tonnes` if that is given."""
    if name == UNFISHED:
        return np.zeros(len(inputs.areas))
    if name in settings.allocations:
        shares = load_allocation(settings.allocations[name], as_labels(inputs), "share", False)[0]
        if shares.ndim > 1:
            raise InputError(f"SMOM has no seasons. Give {name!r} one share for each SSMU.")
        catch = shares * PAPER_TONNES * KG_PER_TONNE
    else:
        catch = inputs.catches_kg[name]
    if not catch.any():
        raise InputError(
            f"The option {name!r} allocates no catch with the inputs from {inputs.name}. "
            "Choose other `options`."
        )
    return catch if tonnes is None else catch * (tonnes * KG_PER_TONNE / catch.sum())


def fishing_for(
    option: str,
    inputs: SmomInputs,
    settings: SmomProjectionSettings,
    tonnes: float | None,
    rule: FeedbackSettings,
) -> Fishing:
    """The option, for each of the projection's years."""
    base, _, variant = option.partition("+")
    receivers = _receivers(inputs, rule)
    return Fishing(
        np.tile(allocation_kg(base, inputs, settings, tonnes), (settings.years, 1)),
        float(variant == "proportion"),
        Feedback(float(variant == "feedback"), rule.closed_below, rule.full_above, receivers),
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
