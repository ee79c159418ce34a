"""SMOM's step as a projection runs it."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.noise import Stream, TrialDraws
from kpfm_jax.models.dynamics import Feeding, Outputs, ProjectionStart
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.smom.step import (
    GRAMS_PER_KG,
    KG_PER_TONNE,
    Capacities,
    Form,
    Luck,
    SmomParameters,
    SmomState,
    appetite,
    feeding_level,
    step,
)


class SmomConstants(NamedTuple):
    """What stays the same throughout a projection."""

    given: SmomParameters
    capacity: Capacities
    breeding_sd: Number  # sigma of Eq. 7


@dataclass(frozen=True)
class SmomDynamics:
    """SMOM's `Dynamics`. Its unit of krill is one kg, and its one season is the year."""

    form: Form
    stocks: tuple[tuple[int, ...], ...]  # each stock's predator, and its SSMU, from 0
    land_based: tuple[bool, ...] | None = None  # for each predator, if that is known of all

    def begin(
        self, start: ProjectionStart, trial_draws: TrialDraws, steps: int, forcing: Forcing
    ) -> tuple[SmomState, Luck]:
        # One call draws them all, since each call adds to the time that compiling takes.
        of_year = partial(trial_draws.normal, Stream.SMOM, count=2 * len(start.state.krill))
        breeding, arrivals = jnp.split(jax.vmap(of_year)(jnp.arange(steps)), 2, axis=1)
        uniform = ndtr(arrivals)
        return start.state, Luck(
            trial_draws.multipliers(breeding, start.constants.breeding_sd), uniform
        )

    def grams_each(
        self, constants: SmomConstants, state: SmomState, outside: object = None
    ) -> Array:
        return jnp.full_like(state.krill, GRAMS_PER_KG)

    def step(
        self, constants: SmomConstants, state: SmomState, season: int, catch: Array, outside: Luck
    ) -> tuple[SmomState, Outputs]:
        given, capacity, _ = constants
        after, caught = step(self.form, given, capacity, state, catch, outside)
        feeding = self.outputs(constants, state, caught).feeding
        return after, self.outputs(constants, after, caught)._replace(feeding=feeding)

    def softened(self, softness: float) -> Self:
        return self

    def outputs(self, constants: SmomConstants, state: SmomState, caught: Array) -> Outputs:
        """What a year that ends in `state` reports, but with the `feeding` of the next."""
        given, (predator, ssmu) = constants.given, np.array(self.stocks, int)
        level = feeding_level(self.form, state.krill / constants.capacity.krill, given.alpha)
        adults, biomass_t, feeding = state.adults[0], state.krill / KG_PER_TONNE, None

        def demand_t(eaters: Array) -> Array:
            return appetite(given, eaters) * level / KG_PER_TONNE

        if self.land_based is not None:
            on_land = np.reshape(self.land_based, (-1, *[1] * (adults.ndim - 1)))
            feeding = Feeding(biomass_t, demand_t(adults * on_land), demand_t(adults * ~on_land))
        return Outputs(
            krill=state.krill,
            predators=adults[predator, ssmu],
            caught=caught,
            too_sparse=jnp.zeros_like(caught),
            biomass_t=biomass_t,
            demand_t=demand_t(adults),
            success=level[ssmu],
            feeding=feeding,
        )
