"""The posterior density of the state-space model, as a sum of squares."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import log, ratio
from kpfm_jax.core.arrays import Array
from kpfm_jax.inference.observations.term import Errors, Term
from kpfm_jax.inference.state_space.colonies import Quadratic
from kpfm_jax.models.kpfm.history import starting_state, tonnes_caught
from kpfm_jax.models.kpfm.predictor import prediction_from
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.present.state_space import History, StateSpace
from kpfm_jax.models.protocol import Prediction


class Misfits(NamedTuple):
    """All that the likelihood needs of a history."""

    paths: Float[Array, "counted year"]  # log abundances
    others: Float[Array, "residual"]  # of all but the counts, in standard errors


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """The model and its observations, ready for compiled code."""

    space: StateSpace
    counts: Quadratic
    terms: tuple[Term, ...]
    catch_sd: float  # of each year's log(caught / recorded)
    errors: Errors = field(metadata={"static": True})

    def prediction(self, history: History) -> Prediction:
        """What observation terms are compared with."""
        given, structure = history.parameters, self.space.structure
        start = starting_state(structure, given, seasonal_rates(structure, given, fished=False))
        return prediction_from(history.record, start.predators, jnp.zeros_like(start.predators))

    def misfits(self, point: Array) -> Misfits:
        """Those at one point, a vector of all the unknowns."""
        history = self.space.history(self.space.unpacked(point))
        prediction = self.prediction(history)
        others = [term.residuals(prediction, point, self.errors) for term in self.terms]
        if (recorded_t := self.space.recorded_catch_t) is not None:
            # A catch that was taken was there to take.
            caught_t = tonnes_caught(history.record).sum(axis=(1, 2))
            share = ratio(caught_t, recorded_t.reshape(len(caught_t), -1).sum(axis=1), 1.0)
            others.append(log(share).clip(-300.0) / self.catch_sd)
        paths = prediction.log_abundance[:, np.array(self.space.roles.sharing.counted, int)].T
        return Misfits(paths, jnp.concatenate([jnp.zeros(0), *others]))

    def energy(self, point: Array) -> Array:
        """Minus the log posterior density, up to a constant."""
        paths, others = self.misfits(point)
        counts = self.counts.residuals(paths)
        return (point @ point + counts @ counts + others @ others) / 2
