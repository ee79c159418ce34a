"""The young that wait to recruit, held so that ageing them is quick. There is no ecology here."""

import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.structure import ByStock


def newborn_slots(recruitment_ages: tuple[int, ...]) -> Array:
    """True where each stock's young join the queue [years to wait, stock]."""
    ages = np.array(recruitment_ages, int)
    return jnp.asarray(np.arange(ages.max(initial=1))[:, None] == ages - 1)


def aged_by_a_year(
    slots: Array, waiting: tuple[ByStock, ...], young: ByStock
) -> tuple[ByStock, ...]:
    """The cohorts `waiting`, one for each year still to wait, a year on and with the newest."""
    # Separate arrays are updated in place. Shifting one array needs a copy, or else XLA
    # miscompiles it (openxla/xla#49176).
    aged = zip(slots[:-1], waiting[1:], strict=True)
    return (*(jnp.where(slot, young, older) for slot, older in aged), young)
