"""Splitting a penguin stock into species, and changing a stock's size without changing its ways."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.rates import recruitment_shape
from kpfm_jax.models.kpfm.scenario import Scenario

SpeciesShares = Mapping[int, Mapping[str, float]]  # by the whole stock's position; each sums to 1


def resized(given: Parameters, size: Array) -> Parameters:
    """Recruits of f R'(P / f), where f is `size` [stock]: the same curve for each adult.

    In Eqs A.17-A.23, Speak and Rpeak are multiplied by f and alpha by f^(1 - gamma).
    """
    gamma = recruitment_shape(given.alpha, given.rpeak, given.speak)
    return given._replace(
        alpha=given.alpha * size ** (1 - gamma),
        speak=given.speak * size,
        rpeak=given.rpeak * size,
    )


def with_sizes(scenario: Scenario, size: Array) -> Scenario:
    """The scenario with each stock so many times as large, at the start and ever after."""
    given = scenario.parameters
    sized = resized(given, size)._replace(start_value=given.start_value * size)
    return scenario.with_parameters(**sized._asdict())


def split_by_species(scenario: Scenario, shares: SpeciesShares) -> Scenario:
    """The scenario with a stock for each species, at its share and with its parent's rates."""
    parts = [
        (parent, replace(stock, species=species), share)
        for parent, stock in enumerate(scenario.stocks)
        for species, share in sorted(shares.get(parent, {"": 1.0}).items())
    ]
    parents, size = (np.array([part[column] for part in parts]) for column in (0, 2))
    copied = scenario.parameters._replace(
        **{
            name: getattr(scenario.parameters, name).take(parents, declared.axes.index("stock"))
            for name, declared in DECLARED.items()
            if "stock" in declared.axes
        }
    )
    stocks = tuple(stock for _, stock, _ in parts)
    return with_sizes(replace(scenario, stocks=stocks, parameters=copied), size)
