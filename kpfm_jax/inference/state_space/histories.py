"""Each draw's history: its paths and last state, its fit to the data, and why stocks changed."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import log
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.inference.observations.term import RowFits
from kpfm_jax.inference.posterior_groups import for_each_draw
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.models.kpfm.history import HistoryRun
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.present.last_state import last_state
from kpfm_jax.models.present.state_space import Draw, StateSpace
from kpfm_jax.models.protocol import LEAST_LOG
from kpfm_jax.models.unknowns import Unknown


class DrawnHistory(NamedTuple):
    """What follows from one draw; or from several, on first axes."""

    values: Float[Array, "... reported"]  # of `reported_unknowns`
    abundance: Float[Array, "... year stock"]
    start: Float[Array, "... stock"]
    krill_t: Float[Array, "... year ssmu"]
    caught_t: Float[Array, "... year"]
    change: Float[Array, "... cause stock"]  # see `causes_of_change`
    last_state: dict[str, Array]
    comparisons: list[RowFits]  # with the rows of each of the density's terms


def reported_unknowns(scenario: Scenario, density: Density) -> list[Unknown]:
    """The labels of `DrawnHistory.values`. `krill_t` and `abundance` are those of the last year."""
    stocks, names = density.space.stocks, scenario.stock_names

    def of_stocks(parameter: str, positions: tuple[int, ...] | range) -> list[Unknown]:
        return [Unknown(parameter, *names[i][:2], species=names[i][2]) for i in positions]

    return [
        *density.unknowns,
        Unknown("krill_t"),
        *of_stocks("abundance", range(len(names))),
        *of_stocks("jphi", stocks.penguins),
        *of_stocks("recruits_multiplier", stocks.free),
        *of_stocks("speak_multiplier", stocks.free),
        *(Unknown("krill_alpha", "krill", area + 1) for area in range(scenario.n_ssmus)),
    ]


def histories_of(density: Density, draws: Draw) -> DrawnHistory:
    """The history of each of some draws, whose arrays start [chain, draw]."""
    return for_each_draw(partial(_history_of, jax.device_put(density)), draws)


@jit_one_run
def _history_of(density: Density, draw: Draw) -> DrawnHistory:
    space, run = density.space, density.space.run(draw)
    prediction, given, sds = density.prediction(draw, run), run.parameters, space.prior_sds
    abundance, krill_t = jnp.exp(prediction.log_abundance), jnp.exp(prediction.log_krill_t)
    # What is held at the scenario's values has no one value, and is reported as 0.
    held = [unknown.name for unknown in space.held]
    is_free = np.array([unknown.name not in held for unknown in density.unknowns])
    values = [
        draw.values * is_free,
        krill_t[-1].sum(keepdims=True),
        abundance[-1],
        given.jphi[np.array(space.stocks.penguins, int)],
        jnp.exp(sds.recruits_sd * draw.normals.recruits),
        jnp.exp(sds.speak_sd * draw.normals.speak),
        given.krill_alpha.sum(axis=0),
    ]
    return DrawnHistory(
        values=jnp.concatenate(values),
        abundance=abundance,
        start=run.first_adults,
        krill_t=krill_t,
        caught_t=run.yearly.caught_t.sum(axis=(1, 2)),
        change=_change_by_cause(space, draw, run),
        last_state=last_state(space, draw, run),
        comparisons=[
            term.compared(prediction, density.assumptions.errors) for term in density.terms
        ],
    )


def causes_of_change(space: StateSpace) -> list[str]:
    """The causes of a stock's change in log abundance, from the first year to the last.

    They are taken out of the history one after another: the catches, unexplained growth, any
    drivers, and then every change in the supply of krill. What is left is the stock's own approach
    to the level that it would hold with the first year's supply.
    """
    drivers = ["drivers"] if space.history.exposures else []
    return ["fishing", "unexplained", *drivers, "krill", "own_dynamics"]


def _change_by_cause(space: StateSpace, draw: Draw, run: HistoryRun) -> Array:
    """[cause, stock]: what the change loses as each cause is taken out."""
    given, history, seasons = run.parameters, space.history, space.sharing.n_seasons
    noise, _ = space.process_noise(draw.normals)
    none_at_all = jax.tree.map(jnp.ones_like, noise)
    explained = noise._replace(unexplained_growth=none_at_all.unexplained_growth)
    undriven = given._replace(effect=jnp.zeros_like(given.effect))
    as_at_first = undriven._replace(
        environment=jnp.tile(given.environment[:seasons], space.n_years),
        boundary_krill=jnp.tile(given.boundary_krill[:seasons], (space.n_years, 1)),
    )
    runs = [(given, noise), (given, explained)]
    if history.exposures:
        runs.append((undriven, explained))
    runs.append((as_at_first, none_at_all))
    if history.catch_t is not None:
        history = replace(history, catch_t=0 * history.catch_t)

    def change_in(one: HistoryRun) -> Array:
        logs = log(one.yearly.abundance[:, 0]).clip(LEAST_LOG)
        return logs[-1] - logs[0]

    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *runs)
    unfished = jax.lax.map(lambda inputs: change_in(history.run(*inputs)), stacked)
    changes = jnp.concatenate([change_in(run)[None], unfished])
    return -jnp.diff(changes, axis=0, append=0.0)
