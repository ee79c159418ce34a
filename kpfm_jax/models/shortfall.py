"""Whether a model takes the catches that were recorded. It cannot if it has too few krill."""

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.models.places import Layout

SHORT_BEYOND = 0.001  # of a year's catch in an SSMU


def warn_of_shortfall(name: str, layout: Layout, recorded_t: Array, caught_t: Array) -> None:
    """Name the largest gaps between two arrays of tonnes [step, ssmu], year by year."""
    recorded_t, caught_t = (
        np.reshape(tonnes, (layout.n_years, -1, layout.n_ssmus)).sum(axis=1)
        for tonnes in (recorded_t, caught_t)
    )
    missing = np.where(caught_t < (1 - SHORT_BEYOND) * recorded_t, recorded_t - caught_t, 0)
    places = sorted(map(tuple, np.argwhere(missing)), key=lambda place: -missing[place])
    gaps = [
        f"{caught_t[year, ssmu]:,.0f} t of {recorded_t[year, ssmu]:,.0f} t in SSMU {ssmu + 1} "
        f"({layout.areas[ssmu].name}) in {layout.first_year + year}"
        for year, ssmu in places
    ]
    share = missing.sum() / (recorded_t.sum() or 1)
    warning = (
        f"{name} cannot take {missing.sum():,.0f} t ({share:.0%}) of the recorded catch, so its "
        f"history is not the one given. It takes {listed(gaps, 4)}. "
        "Check that the catches are in tonnes. If so, the model has too few krill there, or its "
        "fishing threshold stops the fishery."
    )
    # A later check is of the fitted values, and takes the place of an earlier one.
    notify(Notice(warning, Kind.HISTORY, name) if gaps else "", about=(Kind.HISTORY, name))
