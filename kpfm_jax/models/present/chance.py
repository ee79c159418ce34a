"""Chance from year to year. A history estimates it, and a projection draws more of the same."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array, Number
from kpfm_jax.core.noise import with_mean_one
from kpfm_jax.models.kpfm.history import Chance
from kpfm_jax.models.places import Layout

OWN_GROWTH_YEARS = 4  # for which a stock's own unexplained growth is held
# Krill surveys off the Peninsula rise and fall together, and not with South Georgia's.
SAME_REGION = {"48.2": "48.1"}


class ChanceSizes(NamedTuple):
    """Standard deviations of logs."""

    recruitment_sd: Number = 0.7
    boundary_sd: Number = 0.85
    shared_growth_sd: Number = 0.05  # a year; one for all, or for each kind
    shared_growth_years: Number = 10.0  # its memory
    own_growth_sd: Number = 0.05  # a year


class YearlyNormals(NamedTuple):
    """The standard normal draws behind a run of years."""

    recruitment: Float[Array, "year region *#trial"]
    boundary_krill: Float[Array, "year 1 *#trial"]
    shared_growth: Float[Array, "year kind *#trial"]
    own_growth: Float[Array, "block counted *#trial"]


@dataclass(frozen=True)
class Sharing:
    """Who shares which draw. A kind is a species, or a group that has none."""

    regions: tuple[int, ...]  # [ssmu]
    kinds: tuple[str, ...]
    counted: tuple[int, ...]  # the stocks that have counts, and so unexplained growth
    kind_of_counted: tuple[int, ...]
    n_stocks: int

    @classmethod
    def of(cls, layout: Layout, counted: Collection[int]) -> Self:
        """Each subarea is a region, but for 48.1 and 48.2, which are one."""
        subareas = [area.subarea or "" for area in layout.areas[: layout.n_ssmus]]
        regions = np.unique([SAME_REGION.get(name, name) for name in subareas], return_inverse=True)
        stocks = tuple(sorted(map(int, counted)))
        names = [layout.stocks[i].species or layout.stocks[i].group for i in stocks]
        kinds = tuple(sorted(set(names)))
        positions = tuple(map(kinds.index, names))
        return cls(tuple(regions[1].tolist()), kinds, stocks, positions, len(layout.stocks))

    def shapes(self, years: int, skipped: int = 0) -> tuple[tuple[int, int], ...]:
        """Those of `YearlyNormals` for so many years; see `chance_from`."""
        return (
            (years, max(self.regions) + 1),
            (years, 1),
            (years, len(self.kinds)),
            (-(-(years + skipped) // OWN_GROWTH_YEARS), len(self.counted)),
        )


def shared_growth(sizes: ChanceSizes, normals: Array, before: Array) -> Array:
    """g [year, kind] = rho g[year - 1] + sd sqrt(1 - rho²) z, where rho = exp(-1 / memory)."""
    years = np.arange(len(normals), dtype=normals.dtype)
    rate, lag = 1 / sizes.shared_growth_years, years[:, None] - years
    fading = jnp.tril(jnp.exp(-rate * np.abs(lag)))
    fresh = sizes.shared_growth_sd * jnp.sqrt(-jnp.expm1(-2 * rate)) * normals
    left = jnp.tensordot(jnp.exp(-rate * (years + 1)), before, 0)
    return left + jnp.tensordot(fading, fresh, 1, precision="highest")


def chance_from(
    sharing: Sharing, sizes: ChanceSizes, normals: YearlyNormals, shared: Array, skipped: int = 0
) -> Chance:
    """Each year's multipliers, given its `shared_growth`.

    The first block of own growth lacks `skipped` of its years.
    """
    years = len(shared)
    own = jnp.repeat(normals.own_growth, OWN_GROWTH_YEARS, axis=0)[skipped : skipped + years]
    growth = shared[:, np.array(sharing.kind_of_counted, int)] + sizes.own_growth_sd * own
    # A last column of zeros serves the stocks that have no counts.
    growth = jnp.concatenate([growth, jnp.zeros_like(normals.boundary_krill)], axis=1)
    column = np.full(sharing.n_stocks, len(sharing.counted))
    column[list(sharing.counted)] = np.arange(len(sharing.counted))
    return Chance(
        with_mean_one(normals.recruitment, sizes.recruitment_sd)[:, np.array(sharing.regions)],
        with_mean_one(normals.boundary_krill, sizes.boundary_sd),
        jnp.exp(growth)[:, column],
    )
