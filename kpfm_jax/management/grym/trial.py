"""One trial: an unfished stock, its survey, and then years of a constant catch.

Mean recruitment is 1, so biomass has no absolute scale.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float

from kpfm_jax.core.arithmetic import ratio
from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.management.grym.parameters import GrymParameters
from kpfm_jax.management.grym.schedule import Individuals, YearPerKrill, year_per_krill

DEPLETED = 0.2  # of SSB0. Recruitment falls in proportion below it.
_SOLVED, _MOST_STEPS = 1e-13, 60


class Draws(NamedTuple):
    """All of a trial's chance. Every harvest rate meets the same."""

    krill: Individuals
    survey_factor: Number  # B0 over the true biomass
    pool: Float[Array, "state class"]  # the recruits behind the unfished states that give SSB0
    start: Float[Array, "class"]  # those behind year 0
    future: Float[Array, "year"]


class KrillStock(NamedTuple):
    """A trial before any fishing."""

    per_krill: YearPerKrill
    mortality: Number  # M, per year
    numbers: Float[Array, "class"]  # at point 0 of year 0
    unfished_spawners: Number  # SSB0
    surveyed: Number  # B0
    future: Float[Array, "year"]


class Years(NamedTuple):
    """A trial's record, from year 0."""

    numbers: Float[Array, "year class"]  # at point 0
    spawners: Float[Array, "year"]  # SSB
    catch: Float[Array, "year"]
    fishing_mortality: Float[Array, "year"]  # F


def unfished_stock(given: GrymParameters, draws: Draws) -> KrillStock:
    """Year 0, its survey, and SSB0: the median spawning biomass of many unfished states."""
    per_krill = year_per_krill(given, draws.krill)
    surviving = jnp.exp(-draws.krill.mortality * jnp.arange(given.classes))
    numbers = draws.start * surviving
    return KrillStock(
        per_krill,
        draws.krill.mortality,
        numbers,
        jnp.median(draws.pool @ (surviving * per_krill.spawners[0])),
        draws.survey_factor * numbers @ per_krill.surveyed,
        draws.future,
    )


def _at(series: Array, fishing: Array) -> Array:
    return jnp.polyval(series[::-1], -fishing, unroll=len(series))


def fishing_mortality(series: Array, target: Array, cap: float) -> Array:
    """The F whose catch Y(F) is the target, by Newton's method; or the cap, if Y(cap) is less."""

    def catch(fishing: Array) -> Array:
        return fishing * _at(series, fishing)

    def improve(carried: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        fishing, _, count = carried
        caught, slope = jax.jvp(catch, (fishing,), (jnp.ones(()),))
        better = jnp.clip(fishing + ratio(target - caught, slope), 0, cap)
        return better, abs(better - fishing), count + 1

    falls_short = catch(jnp.asarray(cap)) < target
    start: tuple[jax.Array, ...] = (jnp.zeros(()), jnp.ones(()), jnp.zeros((), int))
    fishing, _, _ = jax.lax.while_loop(
        lambda carried: ~falls_short & (carried[1] > _SOLVED) & jnp.less(carried[2], _MOST_STEPS),
        improve,
        start,
    )
    return jnp.where(falls_short, cap, fishing)


def fished_years(stock: KrillStock, harvest_rate: Number, cap: float) -> Years:
    """Year 0 unfished, and then a catch of `harvest_rate` times B0 in every year."""
    per_krill = stock.per_krill

    def one_year(numbers: Array, given: tuple[Array, Array]) -> tuple[Array, Years]:
        target, next_recruits = given
        catch_series = per_krill.catch @ numbers
        fishing = fishing_mortality(catch_series, target, cap)
        spawners = _at(per_krill.spawners @ numbers, fishing)
        survivors = numbers * jnp.exp(-stock.mortality - fishing * per_krill.effort)
        next_recruits *= jnp.minimum(1, spawners / (DEPLETED * stock.unfished_spawners))
        record = Years(numbers, spawners, fishing * _at(catch_series, fishing), fishing)
        return jnp.concatenate([next_recruits[None], survivors[:-1]]), record

    targets = harvest_rate * stock.surveyed * (jnp.arange(len(stock.future) + 1) > 0)
    return jax.lax.scan(one_year, stock.numbers, (targets, jnp.append(stock.future, 0)))[1]
