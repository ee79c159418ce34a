"""How the state-space model's unknowns set KPFM's parameters. Each z is a standard normal.

Arrays are [season, stock] or [stock], unless they are of krill.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.rates import recruitment_shape
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.present.assumptions import PriorSds

# The paper's scenarios, which start in 1970, halve the supply of krill between these years.
FIRST_YEAR, DECLINE_YEARS, PAPERS_DECLINE = 1970, (1984, 1988), float(np.log(2))


@dataclass(frozen=True)
class EstimatedStocks:
    """The positions of the stocks that each unknown is for."""

    free: tuple[int, ...]  # whose recruits and Speak are estimated
    land_breeders: tuple[int, ...]  # seals and penguins, which share phi
    penguins: tuple[int, ...]  # which each have a Jphi
    counted: tuple[int, ...]  # whose start is estimated


def estimated_stocks(scenario: Scenario, counted: tuple[int, ...]) -> EstimatedStocks:
    """Every stock that breeds is estimated, but for fish that have no counts."""
    breeds = np.asarray(scenario.parameters.alpha).max(axis=0) > 0

    def of(*groups: str) -> tuple[int, ...]:
        stocks = enumerate(scenario.stocks)
        return tuple(i for i, stock in stocks if stock.group in groups and breeds[i])

    free = tuple(sorted({*of("whales", "seals", "penguins"), *counted}))
    return EstimatedStocks(free, of("seals", "penguins"), of("penguins"), counted)


def breeding_sensitivity(base: Parameters, stocks: EstimatedStocks, shared_phi: Array) -> Array:
    """phi of Eqs A.17-A.23: one value for all seals and penguins, in their breeding seasons."""
    is_on_land = np.isin(np.arange(len(base.jphi)), stocks.land_breeders)
    return jnp.where(is_on_land & (base.alpha > 0), shared_phi, base.phi)


def juvenile_sensitivity(
    base: Parameters, stocks: EstimatedStocks, mean: Array, sd: Number, z: Array
) -> Array:
    """Jphi of Eqs A.17-A.23. Each penguin stock's is lognormal about a shared mean.

    Jphi = exp(mean + sd z)
    """
    return _placed(stocks.penguins, jnp.exp(mean + sd * z), base.jphi)


def without_link(values: Array, stocks: EstimatedStocks) -> Array:
    """phi or Jphi at 0 for seals and penguins, whose recruits then do not depend on krill."""
    return jnp.where(np.isin(np.arange(values.shape[-1]), stocks.land_breeders), 0.0, values)


def with_krill_decline(given: Parameters, decline: Array) -> Parameters:
    """A paper's scenario in which the supply of krill fell by this much in the log, and not ln 2.

    Later surveys fix the level after the fall, so the level before it is what changes:
    recruitment (X of Eq. A.3) and boundary krill are multiplied by exp(w (decline - ln 2)),
    where w falls from 1 to 0 over the years of the decline.
    """
    years = FIRST_YEAR + np.arange(len(given.environment)) // len(given.alpha)
    change = np.interp(years, DECLINE_YEARS, (1, 0)) * (decline - PAPERS_DECLINE)
    return given._replace(
        environment=given.environment + change,
        boundary_krill=given.boundary_krill * jnp.exp(change)[:, None],
    )


def log_effect_of_food(base: Parameters, phi: Array, jphi: Array, log_success: Array) -> Array:
    """The log of the factor by which foraging success y sets recruits, in Eqs A.17-A.23.

    phi gamma ln y + Jphi ln y', where y' is the success in the following season
    """
    gamma = recruitment_shape(base.alpha, base.rpeak, base.speak)
    return phi * gamma * log_success + jphi * jnp.roll(log_success, -1, axis=0)


def recruits_multiplier(
    stocks: EstimatedStocks, sd: Number, z: Array, base_effect: Array, typical_effect: Array
) -> Array:
    """The factor on a free stock's recruits, and so on its alpha and Rpeak.

    exp(sd z + F0 - F)

    F0 is `log_effect_of_food` in the base scenario, and F is the same in a typical year of this
    draw. With that offset, phi and Jphi set how recruits respond to food, and not their mean.
    """
    count = base_effect.shape[-1]
    is_free = np.isin(np.arange(count), stocks.free)
    deviation = _placed(stocks.free, sd * z, np.zeros(count))
    return jnp.exp(deviation + is_free * (base_effect - typical_effect))


def lognormal_multiplier(chosen: tuple[int, ...], count: int, sd: Number, z: Array) -> Array:
    """exp(sd z) for the `chosen` among so many stocks, and 1 for the others."""
    return jnp.exp(_placed(chosen, sd * z, np.zeros(count)))


def krill_multiplier(
    regions: tuple[int, ...], sds: PriorSds, z_of_region: Array, z_of_ssmu: Array
) -> Array:
    """The factor [ssmu] on the most krill that can recruit, a of Eq. A.3.

    exp(sd z of its region + sd z of its own)
    """
    by_region = sds.krill_region_sd * z_of_region[np.array(regions)]
    return jnp.exp(by_region + sds.krill_ssmu_sd * z_of_ssmu)


def _placed(positions: tuple[int, ...], values: Array, others: Array) -> Array:
    return jnp.asarray(others).at[np.array(positions, int)].set(values)
