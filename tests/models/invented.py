"""Random scenarios that use every process. Those of one shape share a compilation."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from kpfm_jax.files.scenarios.validation import validated
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.kpfm.history import History
from kpfm_jax.models.kpfm.parameters import Parameters
from kpfm_jax.models.kpfm.scenario import Scenario
from kpfm_jax.models.places import Area, Stock


class Shape(NamedTuple):
    ssmus: int
    boundaries: int
    seasons: int
    first_season: int
    krill_age: int
    years: int


THREE_SEASONS = Shape(ssmus=3, boundaries=2, seasons=3, first_season=2, krill_age=2, years=7)
ONE_SEASON = Shape(ssmus=2, boundaries=1, seasons=1, first_season=1, krill_age=3, years=9)
LONE_SSMU = Shape(ssmus=1, boundaries=0, seasons=2, first_season=2, krill_age=1, years=6)


@partial(jax.jit, static_argnums=0)
def compiled_history(structure, given, catch_t=None, growth=None):
    """The record of each step. As in the R model, a catch is in tonnes at the starting weights."""
    history = History(structure, catch_t, holds_tonnes=False)
    return history.run(given, Forcing(krill_growth=growth)).record


def random_scenario(shape, seed):
    """Predators eat enough here for krill to run short in some steps and not in others."""
    rng = np.random.default_rng(seed)
    between, n, seasons = rng.uniform, shape.ssmus, shape.seasons
    areas, steps = n + shape.boundaries, shape.years * seasons
    stocks = (
        Stock("whales", 1, 4),
        Stock("seals", n, 1, starts_as_demand=True),
        Stock("penguins", 1, 3),
        Stock("fish", n, 2, starts_as_demand=True),
    )
    each = (seasons, len(stocks))

    def some(size, share=0.7):
        """Ones and zeros, with a one in every row."""
        kept = rng.random(size)
        return (kept < share) | (kept == kept.min(axis=-1, keepdims=True))

    area_m2, weight = between(1e10, 3e10, areas), between(0.3, 0.7, areas)
    adults, intake = between(1e5, 4e5, len(stocks)), between(0.5e6, 4e6, each) * areas / 5
    grams = [0.3 * intake[0, k] if s.starts_as_demand else 1 for k, s in enumerate(stocks)]
    speak = adults * between(0.8, 2, each)
    available = between(0.2, 0.9, areas)
    available[0] = between(0.96, 0.999)
    parameters = Parameters(
        local_depletion=np.zeros(shape.ssmus),
        area_m2=area_m2,
        krill_weight=weight,
        available_fraction=available,
        competition=between(0.3, 2, (areas, 5)),
        movement=between(0, 0.5, (seasons, areas, areas)) * (1 - np.eye(areas)),
        krill_density=between(10, 50, n),
        historical_catch=between(1, 9, n),
        fishing_threshold=between(5, 25, n),
        catch_timing=between(0, 1 / seasons, (2 * seasons, n)),
        krill_mortality=between(0.01, 0.3, (seasons, n)),
        krill_alpha=between(0.5e12, 2e12, (seasons, n)) * some((seasons, n)),
        krill_beta=between(1e10, 3e11, (seasons, n)),
        krill_theta=between(-1, 1, (seasons, n)),
        start_value=adults * grams,
        jphi=between(0.1, 1.5, len(stocks)),
        mortality=between(0.02, 0.15, each),
        survival_switch=between(0.2, 0.7, each) * some(each),
        survival_anomaly=between(0.1, 0.6, each),
        alpha=between(0.05, 0.3, each) * some(each),
        speak=speak,
        rpeak=speak * between(0.2, 0.5, each),
        phi=between(0.2, 1.2, each),
        response_shape=between(-0.3, 1.5, each),
        max_intake=intake,
        half_saturation=between(3, 20, each),
        foraging=between(0.1, 0.8, (*each, areas)) * some((*each, areas)),
        boundary_krill=between(1e11, 2e12, (steps, shape.boundaries)),
        environment=rng.normal(0, 0.6, steps),
    )
    kinds = ["ssmu"] * n + ["boundary"] * shape.boundaries
    return validated(
        Scenario(
            name=f"random{seed}",
            areas=tuple(Area(f"Place {'ABCDE'[i]}", kind) for i, kind in enumerate(kinds)),
            stocks=stocks,
            seasons=("early", "middle", "late")[:seasons],
            first_season=shape.first_season,
            first_year=2001,
            krill_age=shape.krill_age,
            parameters=parameters,
        )
    )


def random_catch_t(scenario, seed=0):
    size = (len(scenario.parameters.environment), scenario.n_ssmus)
    return np.random.default_rng(seed).uniform(0, 3e5, size)


def by_step(record):
    """A history's record, with one leading axis of steps."""
    return jax.tree.map(lambda x: np.asarray(x).reshape(-1, *x.shape[2:]), record)
