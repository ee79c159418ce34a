"""Whether a model takes the catches that were recorded. It cannot if it has too few krill."""

from collections.abc import Sequence

import jax
import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.notices import Kind, Notice, listed, notify
from kpfm_jax.models.kpfm.history import run_history
from kpfm_jax.models.kpfm.parameters import GRAMS_PER_TONNE, Parameters
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.places import Area

DRAWS_CHECKED = 15  # of a posterior
SHORT_BEYOND = 0.001  # of a year's catch in an SSMU


@jax.jit(static_argnums=0)
def _caught_t(structure: Structure, given: Parameters, recorded_t: Array) -> Array:
    flows = run_history(structure, given, recorded_t)[1].flows
    return flows.caught * flows.weight[..., : structure.n_ssmus] / GRAMS_PER_TONNE


def check_catch_is_taken(
    scenario: Scenario,
    draws: Sequence[Parameters] = (),
    structure: Structure | None = None,
    name: str | None = None,
) -> None:
    """Warn of a shortfall in the scenario's history, or in the median of a posterior's `draws`."""
    recorded = scenario.recorded_catch_t
    if recorded is None:
        return
    structure = structure or scenario.structure
    each = [_caught_t(structure, given, recorded) for given in draws or [scenario.parameters]]
    caught = np.median(np.sum(each, axis=2), axis=0)
    recorded = recorded.reshape(scenario.n_years, -1, scenario.n_ssmus).sum(axis=1)
    warn_of_shortfall(name or scenario.name, scenario.first_year, scenario.areas, recorded, caught)


def warn_of_shortfall(
    name: str, first_year: int, areas: Sequence[Area], recorded_t: Array, caught_t: Array
) -> None:
    """Name the largest gaps between two arrays of tonnes [year, ssmu]."""
    missing = np.where(caught_t < (1 - SHORT_BEYOND) * recorded_t, recorded_t - caught_t, 0)
    places = sorted(map(tuple, np.argwhere(missing)), key=lambda place: -missing[place])
    gaps = [
        f"{caught_t[year, ssmu]:,.0f} t of {recorded_t[year, ssmu]:,.0f} t in SSMU {ssmu + 1} "
        f"({areas[ssmu].name}) in {first_year + year}"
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
