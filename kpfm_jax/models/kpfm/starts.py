"""Where fits start. No start uses a scenario's own Rpeak, Speak or Jphi where those are free."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_seldom
from kpfm_jax.models.kpfm.history import starting_levels, starting_state
from kpfm_jax.models.kpfm.predictor import KpfmPredictor, element_of, is_a_parameter, values_in
from kpfm_jax.models.kpfm.rates import seasonal_rates
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.protocol import Starts
from kpfm_jax.models.unknowns import Unknown, to_coordinates


@dataclass(frozen=True)
class StartingRule:
    """The paper's rule: Speak is 65% of the largest target, Jphi is 1, and Rpeak gives the
    targets' growth rate in the first year. Any other unknown starts at the scenario's value."""

    unknowns: tuple[Unknown, ...]
    predictor: KpfmPredictor
    elements: np.ndarray  # [unknown], its stock or area
    plain_values: np.ndarray  # [unknown], before Rpeak is worked out
    yearly_growth: np.ndarray  # [stock]

    def _are(self, parameter: str) -> np.ndarray:
        return np.array([unknown.parameter == parameter for unknown in self.unknowns])

    def coordinates(self, values: np.ndarray | None = None) -> np.ndarray:
        """The start, with each Rpeak worked out from the other `values`."""
        values = (self.plain_values if values is None else values).copy()
        rpeak = np.asarray(_rpeak_for_growth(self.predictor, values, self.yearly_growth))
        free = self._are("rpeak")
        values[free] = rpeak[self.elements[free]]
        return to_coordinates(self.unknowns, values)

    def scattered(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """`count` starts [start, unknown]: the rule itself, then random ones around it."""
        starts = [self.coordinates()]
        speak, jphi = self._are("speak"), self._are("jphi")
        others = ~(speak | jphi | self._are("rpeak"))
        # Seals have several modes along Speak. One start in each slice of the range, for each
        # stock, finds them all whatever the seed.
        slices = generator.permuted(np.tile(np.arange(count - 1), (speak.sum(), 1)), axis=1)
        for slice_ in slices.T:
            values = self.plain_values.copy()
            place = (slice_ + generator.random(len(slice_))) / (count - 1)
            values[speak] *= 0.8 * 15**place
            values[jphi] = np.exp(generator.normal(0.5, 0.5, jphi.sum()))
            nudge = generator.normal(0, 0.2, len(values))
            starts.append(self.coordinates(values) + others * nudge)
        return np.array(starts)

    def starts(self) -> Starts:
        """The search covers a factor of 1000 either way; Rpeak follows Speak, so it gets more."""
        reach = np.log(np.where(self._are("rpeak"), 1e8, 1e3))
        return Starts(self.coordinates(), reach, self.scattered)


def starting_rule(
    scenario: Scenario, unknowns: tuple[Unknown, ...], predictor: KpfmPredictor, rows: pd.DataFrame
) -> StartingRule:
    """The rule for these unknowns and these target rows."""
    values, elements = np.zeros(len(unknowns)), np.full(len(unknowns), -1)
    for position, unknown in enumerate(unknowns):
        if is_a_parameter(unknown):
            (values[position],) = values_in(scenario, [unknown])
            elements[position] = element_of(scenario, unknown)
        else:
            values[position] = (unknown.low + unknown.high) / 2
    abundance = np.asarray(jit_seldom(_start_abundance)(predictor, values))
    growth, peak = _trend(rows, abundance, scenario.first_year)
    for position, unknown in enumerate(unknowns):
        if unknown.parameter == "speak":
            values[position] = max(0.65 * peak[elements[position]], 10.0)
        elif unknown.parameter == "jphi":
            values[position] = 1.0
    return StartingRule(unknowns, predictor, elements, values, growth)


def _trend(rows: pd.DataFrame, start: np.ndarray, first_year: int) -> tuple[np.ndarray, np.ndarray]:
    """Each stock's early yearly growth and largest abundance, as its targets suggest."""
    growth, peak = np.ones(len(start)), start.copy()
    for stock, own in rows[rows["stocks"].map(len) == 1].groupby("stock"):
        direct = own[own["kind"].isin(["ratio", "abundance"]) & (own["year"] > first_year)]
        if len(direct):
            ratios = direct["value"] / np.where(direct["kind"] == "ratio", 1, start[stock])
            earliest = direct["year"].idxmin()
            growth[stock] = ratios[earliest] ** (1 / (direct["year"][earliest] - first_year))
            peak[stock] *= max(ratios.max(), 1)
        elif (own["kind"] == "index").any():
            # Counts give only a trend: the slope within series, over the first half of the years.
            counts = own[own["kind"] == "index"]
            early = counts[counts["year"] <= counts["year"].median()]
            both = early[["year"]].assign(log_value=np.log(early["value"]))
            centred = both - both.groupby([early["source"], early["series"]]).transform("mean")
            slope = centred.prod(axis=1).sum() / max((centred["year"] ** 2).sum(), 1)
            growth[stock] = np.exp(np.clip(slope, -0.1, 0.15))
            peak[stock] *= np.clip(growth[stock] ** (early["year"].max() - first_year), 1, 100)
    return growth, peak


def _start_abundance(predictor: KpfmPredictor, values: Array) -> Array:
    given, structure = predictor.parameters(values), predictor.structure
    return starting_state(structure, given, seasonal_rates(structure, given, False)).predators


@jit_seldom
def _rpeak_for_growth(predictor: KpfmPredictor, values: Array, growth: Array) -> Array:
    """Eqs A.17-A.23 solved for Rpeak [stock], with foraging success at its starting level."""

    given, structure = predictor.parameters(values), predictor.structure
    _, levels = starting_levels(structure, given, seasonal_rates(structure, given, False))
    success = jnp.maximum(jnp.stack(levels), 1e-3)
    adults = _start_abundance(predictor, values)
    breeds = given.alpha > 0
    deaths = 1 - jnp.exp(-given.mortality.sum(axis=0))
    needed = adults * jnp.maximum(growth - 1 + deaths, 0.1 * deaths + 1e-3) / breeds.sum(axis=0)
    log_born = jnp.log(needed / given.alpha) - given.jphi * jnp.log(jnp.roll(success, -1, axis=0))
    log_breeders = jnp.log(adults) + given.phi * jnp.log(success) - adults / given.speak
    gamma = jnp.clip(log_born / log_breeders, 0.1, 3)
    rpeak = given.alpha * jnp.exp(gamma * (jnp.log(given.speak) - 1))
    rpeak = jnp.minimum(rpeak, 0.9 * given.speak / predictor.inverse_limit)
    return rpeak[breeds.argmax(axis=0), jnp.arange(len(adults))]
