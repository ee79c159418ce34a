"""Process noise from year to year. A fit estimates that of the past, and a projection draws more.

Krill recruitment and boundary krill have lognormal noise. A stock with counts also has
unexplained growth: its adults are multiplied by exp(g + own) in each year's first step, where g
is shared with the other stocks of its species and region. Where that growth lasts, the step
stretches the stock's recruitment curve by the same factor.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.noise import with_mean_one
from kpfm_jax.models.forcing import Forcing
from kpfm_jax.models.places import Layout
from kpfm_jax.models.present.assumptions import ProcessSds

OWN_GROWTH_YEARS = 4  # for which a stock's own unexplained growth is held
# Krill surveys off the Peninsula rise and fall together, and not with South Georgia's.
SAME_REGION = {"48.2": "48.1"}


class YearlyNormals(NamedTuple):
    """The standard normal draws behind a run of years."""

    recruitment: Float[Array, "year region *#trial"]
    boundary_krill: Float[Array, "year 1 *#trial"]
    shared_growth: Float[Array, "year kind *#trial"]
    own_growth: Float[Array, "block counted *#trial"]


@dataclass(frozen=True)
class Sharing:
    """Which SSMUs and stocks share each draw.

    A kind is a species, or a group that has none, in one region.
    """

    regions: tuple[int, ...]  # [ssmu]
    kinds: tuple[str, ...]
    counted: tuple[int, ...]  # the stocks that have counts, and so unexplained growth
    kind_of_counted: tuple[int, ...]
    n_stocks: int
    n_seasons: int

    @classmethod
    def of(cls, layout: Layout, counted: Collection[int], by_region: bool = True) -> Self:
        """Each subarea is a region, but for 48.1 and 48.2, which are one.

        In files of version 2, kinds are not `by_region`.
        """
        subareas = [area.subarea or "" for area in layout.areas[: layout.n_ssmus]]
        region_names = [SAME_REGION.get(name, name) for name in subareas]
        stocks = tuple(sorted(map(int, counted)))
        animals = [layout.stocks[i].species or layout.stocks[i].group for i in stocks]
        homes = [region_names[layout.stocks[i].area - 1] for i in stocks]
        kind_names = []
        for animal, home in zip(animals, homes, strict=True):
            regions = {h for a, h in zip(animals, homes, strict=True) if a == animal}
            kind_names.append(f"{animal} in {home}" if by_region and len(regions) > 1 else animal)
        kinds = tuple(sorted(set(kind_names)))
        return cls(
            regions=tuple(map(sorted(set(region_names)).index, region_names)),
            kinds=kinds,
            counted=stocks,
            kind_of_counted=tuple(map(kinds.index, kind_names)),
            n_stocks=len(layout.stocks),
            n_seasons=len(layout.seasons),
        )

    @property
    def n_regions(self) -> int:
        """How many regions there are."""
        return max(self.regions) + 1

    def shapes(self, years: int, skipped: int = 0) -> tuple[tuple[int, int], ...]:
        """The shape of each array of `YearlyNormals` for so many years.

        The first block of own growth lacks `skipped` of its years.
        """
        blocks = -(-(years + skipped) // OWN_GROWTH_YEARS)
        return (
            (years, self.n_regions),
            (years, 1),
            (years, len(self.kinds)),
            (blocks, len(self.counted)),
        )


def years_skipped(years: int) -> int:
    """The years that a history's first block of own growth must lack, for its last to be whole."""
    return -years % OWN_GROWTH_YEARS


def shared_growth(sds: ProcessSds, normals: Array, before: Array) -> Array:
    """The unexplained growth g [year, kind] that a kind shares, after a year with g = `before`.

    g[t] = rho g[t - 1] + sd sqrt(1 - rho²) z[t], where rho = exp(-1 / memory)

    The recursion is summed in one matrix product, which is quicker than a scan.
    """
    years = np.arange(len(normals), dtype=normals.dtype)
    rate, lag = 1 / sds.shared_growth_years, years[:, None] - years
    fading = jnp.tril(jnp.exp(-rate * np.abs(lag)))
    innovations = sds.shared_growth_sd * jnp.sqrt(-jnp.expm1(-2 * rate)) * normals
    left_from_before = jnp.tensordot(jnp.exp(-rate * (years + 1)), before, 0)
    return left_from_before + jnp.tensordot(fading, innovations, 1, precision="highest")


def unexplained_growth(
    sharing: Sharing, sds: ProcessSds, normals: YearlyNormals, shared: Array, skipped: int
) -> Array:
    """Each year's multiplier on adults [year, stock], given the `shared` growth g [year, kind].

    exp(g + sd z), where z is the stock's own and is held for four years; or 1 with no counts
    """
    own = jnp.repeat(normals.own_growth, OWN_GROWTH_YEARS, axis=0)[skipped : skipped + len(shared)]
    growth = shared[:, np.array(sharing.kind_of_counted, int)] + sds.own_growth_sd * own
    # A last column of zeros serves the stocks that have no counts.
    growth = jnp.concatenate([growth, jnp.zeros_like(normals.boundary_krill)], axis=1)
    column = np.full(sharing.n_stocks, len(sharing.counted))
    column[list(sharing.counted)] = np.arange(len(sharing.counted))
    return jnp.exp(growth)[:, column]


def as_forcing(
    sharing: Sharing, sds: ProcessSds, normals: YearlyNormals, shared: Array, skipped: int = 0
) -> Forcing:
    """The process noise of these years, as multipliers [step, place]."""

    def in_every_step(yearly: Array) -> Array:
        return jnp.repeat(yearly, sharing.n_seasons, axis=0)

    def in_first_steps(yearly: Array) -> Array:
        later_steps = [jnp.ones_like(yearly)] * (sharing.n_seasons - 1)
        return jnp.stack([yearly, *later_steps], axis=1).reshape(-1, *yearly.shape[1:])

    recruitment = with_mean_one(normals.recruitment, sds.recruitment_sd)
    return Forcing(
        krill_recruitment=in_every_step(recruitment[:, np.array(sharing.regions)]),
        boundary_krill=in_every_step(with_mean_one(normals.boundary_krill, sds.boundary_sd)),
        unexplained_growth=in_first_steps(
            unexplained_growth(sharing, sds, normals, shared, skipped)
        ),
    )


def past_noise(
    sharing: Sharing, sds: ProcessSds, growth_before: Array, normals: YearlyNormals, skipped: int
) -> tuple[Forcing, Array]:
    """A history's process noise, and its last year's shared growth [kind].

    `growth_before` is the standard normal behind the shared growth of the year before the first.
    """
    shared = shared_growth(sds, normals.shared_growth, sds.shared_growth_sd * growth_before)
    return as_forcing(sharing, sds, normals, shared, skipped), shared[-1]
