"""SMOM's history, and SMOM as a `Predictor`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.protocol import Prediction
from kpfm_jax.models.smom.initialisation import Start, initialise, trend_at
from kpfm_jax.models.smom.step import KG_PER_TONNE, Form, Luck, SmomParameters, SmomState, step

# Unknowns that take the place of a stock's trend, and of its N0.
DEPLETION, ABUNDANCE = "depletion", "abundance"


class SmomHistory(NamedTuple):
    """A run over some years."""

    given: SmomParameters
    end: Start  # of a projection after it
    krill: Float[Array, "year ssmu"]  # kg, at the start of each year
    predators: Float[Array, "year predator ssmu"]
    caught: Float[Array, "year ssmu"]  # kg


def run_years(
    form: Form, given: SmomParameters, catch: Array, luck: Luck | None = None
) -> SmomHistory:
    """Initialise, and run under a `catch` [year, ssmu] in kg, with any `luck` [year, ssmu]."""
    start = initialise(form, given)

    def one_year(state: SmomState, year: tuple[Array, Luck]) -> tuple[SmomState, tuple[Array, ...]]:
        after, caught = step(form, given, start.capacity, state, *year)
        return after, (state.krill, state.adults[0], caught)

    luck = luck or Luck(np.ones(catch.shape), np.ones(catch.shape))
    end, years = jax.lax.scan(one_year, start.state, (catch, luck))
    return SmomHistory(given, start._replace(state=end), *years)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SmomPredictor:
    """One member, with some of its values left open."""

    base: SmomParameters
    positions: Mapping[
        str, Array
    ]  # for each element of a parameter, its unknown; -1 if it is fixed
    catch: Float[Array, "year ssmu"]  # kg
    stocks: tuple[Array, Array]  # each stock's predator and SSMU, from 0
    form: Form = field(metadata={"static": True})

    def parameters(self, values: Array) -> SmomParameters:
        """The full parameters, given the unknowns' values."""

        def filled(name: str, fixed: Array) -> Array:
            position = self.positions.get(name)
            return fixed if position is None else jnp.where(position >= 0, values[position], fixed)

        given = SmomParameters(*map(filled, SmomParameters._fields, self.base))
        given = given._replace(predators=filled(ABUNDANCE, given.predators))
        if DEPLETION not in self.positions:
            return given
        # Many trends are out of a member's reach, and all give the same floored start. Every
        # depletion has a trend of its own, so the fit meets no plateau.
        trend = trend_at(self.form, given, filled(DEPLETION, np.array(0.5)))
        return given._replace(trend=jnp.where(self.positions[DEPLETION] >= 0, trend, given.trend))

    def history(self, values: Array) -> SmomHistory:
        """The fitted years."""
        return run_years(self.form, self.parameters(values), self.catch)

    def predict(self, values: Array) -> Prediction:
        """Abundances at the start of each year."""
        run = self.history(values)
        logs = jnp.log(jnp.maximum(run.predators[:, *self.stocks], 1e-130))
        return Prediction(logs, logs[0], jnp.log(run.krill / KG_PER_TONNE), jnp.zeros_like(logs[0]))
