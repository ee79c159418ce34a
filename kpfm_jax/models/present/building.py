"""Setting up the state-space model of a scenario."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from kpfm_jax.core.arithmetic import log
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.models.kpfm.history import run_history
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.predictor import with_movement
from kpfm_jax.models.kpfm.scenario import Scenario, forcing_carried_on
from kpfm_jax.models.kpfm.structure import Structure
from kpfm_jax.models.present.chance import OWN_GROWTH_YEARS, ChanceSizes, Sharing
from kpfm_jax.models.present.state_space import PriorSizes, Roles, StateSpace, mu_at

_PLACES = np.linspace(0, 1, 13)  # along mu's prior, at which typical foraging success is found
_DEGREE = 5
_LEAST_LOG_SUCCESS = -5.0  # for a stock that does not feed in a season


def state_space(
    scenario: Scenario,
    still: Parameters | None,
    counted: Collection[int],
    priors: PriorSizes,
    sizes: ChanceSizes,
) -> StateSpace:
    """The model in which these stocks have counts. Given `still`, movement is unknown."""
    base, structure = scenario.parameters, scenario.structure
    breeds = np.asarray(base.alpha).max(axis=0) > 0

    def stocks_of(*groups: str) -> tuple[int, ...]:
        stocks = enumerate(scenario.stocks)
        return tuple(i for i, stock in stocks if stock.group in groups and breeds[i])

    roles = Roles(
        Sharing.of(scenario, counted),
        free=tuple(sorted({*stocks_of("whales", "seals", "penguins"), *map(int, counted)})),
        land_breeders=stocks_of("seals", "penguins"),
        penguins=stocks_of("penguins"),
        skipped=-scenario.n_years % OWN_GROWTH_YEARS,
    )
    runs = [base] if still is None else [with_movement(base, still, mu_at(x)) for x in _PLACES]
    each = np.array([base_run(structure, given)[0] for given in runs])
    typical = each
    if still is not None:
        typical = np.polyfit(_PLACES, each.reshape(len(each), -1), _DEGREE)
    typical = typical.reshape(-1, *each.shape[1:])
    catch_t = scenario.recorded_catch_t
    sizes = sizes._replace(
        shared_growth_sd=np.full(len(roles.sharing.kinds), sizes.shared_growth_sd)
    )
    sizes = ChanceSizes(*map(np.asarray, sizes))
    return StateSpace(base, still, catch_t, each[0], typical, priors, sizes, structure, roles)


@partial(jit_one_run, static_argnums=0)
def base_run(structure: Structure, given: Parameters) -> tuple[Array, Array]:
    """With no chance or fishing: mean log success [season, stock], and adults [year, stock]."""
    _, record = run_history(structure, given)
    by_step = log(record.success).clip(_LEAST_LOG_SUCCESS).mean(axis=0)
    return by_step[np.argsort(structure.season_order)], record.predators[:, 0]


def carried_on(space: StateSpace, years: int) -> StateSpace:
    """With so many more years, each with the forcing and the catches of the last."""
    seasons = space.structure.n_seasons

    def longer(given: Parameters) -> Parameters:
        return given._replace(**forcing_carried_on(given, years * seasons))

    catch_t = space.recorded_catch_t
    if catch_t is not None:
        catch_t = np.vstack([catch_t, np.tile(catch_t[-seasons:], (years, 1))])
    still = None if space.still is None else longer(space.still)
    return replace(space, base=longer(space.base), still=still, recorded_catch_t=catch_t)
