"""What each draw implies: its parameters, its paths, its last state and why its stocks changed."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arithmetic import log
from kpfm_jax.core.arrays import Array
from kpfm_jax.core.runtime import jit_one_run
from kpfm_jax.inference.state_space.density import Density
from kpfm_jax.models.kpfm.history import run_history, tonnes_caught
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.present.last_state import last_state
from kpfm_jax.models.present.state_space import THRESHOLD_SOFTNESS, History, StateSpace
from kpfm_jax.models.unknowns import Unknown

# Taken out of the history one after another. What is left is each stock's own approach to the
# level that it would hold with the first year's krill supply.
CAUSES = ("fishing", "unexplained", "krill", "own_dynamics")


class Implied(NamedTuple):
    """That of one draw; or of several, on first axes."""

    values: Float[Array, "... reported"]  # of `reported_unknowns`
    abundance: Float[Array, "... year stock"]
    start: Float[Array, "... stock"]
    krill_t: Float[Array, "... year"]  # in all SSMUs
    caught_t: Float[Array, "... year"]
    change: Float[Array, "... cause stock"]  # in log abundance, from the first year to the last
    last_state: dict[str, Array]


def reported_unknowns(scenario: Scenario, space: StateSpace) -> list[Unknown]:
    """The labels of `Implied.values`. `krill_t` and `abundance` are those of the last year."""
    roles, names = space.roles, scenario.stock_names

    def of_stocks(parameter: str, stocks: tuple[int, ...] | range) -> list[Unknown]:
        return [Unknown(parameter, *names[i][:2], species=names[i][2]) for i in stocks]

    shared = ["mu"] * (space.still is not None) + ["phi", "jphi_mean", "krill_t"]
    return [
        *map(Unknown, shared),
        *of_stocks("abundance", range(len(names))),
        *of_stocks("jphi", roles.penguins),
        *of_stocks("recruits_multiplier", roles.free),
        *of_stocks("speak_multiplier", roles.free),
        *(Unknown("krill_alpha", "krill", area + 1) for area in range(scenario.n_ssmus)),
    ]


@jit_one_run
def _of_one(density: Density, point: Array) -> Implied:
    space, normals = density.space, density.space.unpacked(point)
    history, shared = space.history(normals), space.shared_values(normals)
    prediction, given = density.prediction(history), history.parameters
    # What is held at the scenario's values has no one value, and is reported as 0.
    is_free = {"phi": space.priors.phi_sd > 0, "jphi_mean": space.priors.frees_jphi}
    shared = {name: value * is_free.get(name, True) for name, value in shared.items()}
    abundance, krill_t = jnp.exp(prediction.log_abundance), jnp.exp(prediction.log_krill_t).sum(1)
    values = [
        jnp.array([*shared.values(), krill_t[-1]]),
        abundance[-1],
        given.jphi[np.array(space.roles.penguins, int)],
        jnp.exp(space.priors.recruits_sd * normals.recruits),
        jnp.exp(space.priors.speak_sd * normals.speak),
        given.krill_alpha.sum(axis=0),
    ]
    return Implied(
        jnp.concatenate(values),
        abundance,
        jnp.exp(prediction.log_start),
        krill_t,
        tonnes_caught(history.record).sum(axis=(1, 2)),
        _change(space, history),
        last_state(space.structure, history) | {k: v for k, v in shared.items() if k == "mu"},
    )


def _change(space: StateSpace, history: History) -> Array:
    given, chance, seasons = history.parameters, history.chance, space.structure.n_seasons
    explained = chance._replace(unexplained=jnp.ones_like(chance.unexplained))
    as_at_first = given._replace(
        environment=jnp.tile(given.environment[:seasons], space.n_years),
        boundary_krill=jnp.tile(given.boundary_krill[:seasons], (space.n_years, 1)),
    )
    runs = (given, chance), (given, explained), (as_at_first, jax.tree.map(jnp.ones_like, chance))
    no_catch = None if space.recorded_catch_t is None else 0 * space.recorded_catch_t

    def change_in(adults: Array) -> Array:
        return log(adults[-1, 0]).clip(-300.0) - log(adults[0, 0]).clip(-300.0)

    def without_fishing(run: tuple) -> Array:
        _, record = run_history(space.structure, run[0], no_catch, None, run[1], THRESHOLD_SOFTNESS)
        return change_in(record.predators)

    each = jax.lax.map(without_fishing, jax.tree.map(lambda *x: jnp.stack(x), *runs))
    changes = jnp.concatenate([change_in(history.record.predators)[None], each])
    return -jnp.diff(changes, axis=0, append=0.0)


def implied_by(density: Density, points: np.ndarray) -> Implied:
    """That of each of some points [chain, draw, unknown]."""
    on_device = jax.device_put(replace(density, terms=()))
    each = [jax.device_get(_of_one(on_device, point)) for point in np.concatenate(points)]
    shape = points.shape[:2]
    return jax.tree.map(lambda *draws: np.stack(draws).reshape(*shape, *draws[0].shape), *each)
