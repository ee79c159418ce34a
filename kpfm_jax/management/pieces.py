"""The sea of each SSMU, cut into pieces by some shapes, and how much colonies feed in each.

A colony's nests feed evenly over all the SSMUs' sea that lies within their foraging range.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
from jaxtyping import Float

from kpfm_jax.files.protected_areas import Colony
from kpfm_jax.files.scenarios.bundled import data_folder
from kpfm_jax.models.places import Stock

# A range that only grazes an SSMU says little of where a stock feeds in it.
LEAST_FEEDING = 0.05


class Pieces(NamedTuple):
    """Pieces that fill some SSMUs, with no overlap."""

    # A row for each: its SSMU's number `area`, its `km2`, and the names of the shapes that it is
    # `inside`, with spaces between.
    sea: pd.DataFrame
    # The `share` of all the nests or pups of one `home` SSMU that are of a `species` and feed in a
    # `piece`, which is a row's position in `sea`.
    feeding: pd.DataFrame

    def inside(self, names: Sequence[str]) -> np.ndarray:
        """Whether each piece is inside any of these shapes."""
        return np.array([not set(names).isdisjoint(own.split()) for own in self.sea["inside"]])

    def sea_shares(self) -> Float[np.ndarray, "piece"]:
        """Each piece's share of its SSMU's sea."""
        return (self.sea["km2"] / self.sea.groupby("area")["km2"].transform("sum")).to_numpy()

    def feeding_shares(self, stock: Stock) -> Float[np.ndarray, "piece"]:
        """Each piece's share of a stock's feeding in its SSMU.

        It goes by area in any SSMU that the stock's colonies hardly reach, or if it has none.
        """
        rows = self.feeding[self.feeding["home"] == stock.area]
        if stock.group == "penguins" and not stock.species:
            rows = rows[rows["species"] != "seals"]
        else:
            rows = rows[rows["species"] == (stock.species or stock.group)]
        if rows.empty:
            return self.sea_shares()
        amounts = np.bincount(rows["piece"], rows["share"], len(self.sea))
        areas = self.sea["area"].to_numpy()
        in_its_ssmu = np.bincount(areas, amounts)[areas]
        is_reached = in_its_ssmu >= LEAST_FEEDING * amounts.sum()
        return np.where(
            is_reached, amounts / np.where(is_reached, in_its_ssmu, 1), self.sea_shares()
        )

    def save(self, folder: Path) -> None:
        """Write the two tables, as `bundled_pieces` reads them."""
        self.sea.round(1).to_csv(folder / "pieces.csv", index=False)
        self.feeding.to_csv(folder / "feeding.csv", index=False, float_format="%.4g")


def with_no_colonies(sea: pd.DataFrame) -> Pieces:
    """Pieces in which every stock feeds by area."""
    return Pieces(sea, pd.DataFrame(columns=["piece", "home", "species", "share"]))


@cache
def bundled_pieces() -> Pieces:
    """Those that all the named areas cut CCAMLR's SSMUs into, at the usual foraging ranges."""
    folder = data_folder() / "protected_areas"
    sea = pd.read_csv(folder / "pieces.csv", keep_default_na=False)
    return Pieces(sea, pd.read_csv(folder / "feeding.csv"))


def cut_into_pieces(
    outlines: Mapping[int, shapely.Geometry],
    shapes: Mapping[str, shapely.Geometry],
    colonies: Sequence[Colony],
    foraging_km: Mapping[str, float],
) -> Pieces:
    """The SSMUs' `outlines` cut by the `shapes`. All are in CCAMLR's equal-area projection."""
    rows, pieces = [], []
    for area, outline in outlines.items():
        for inside, piece in _cut(shapely.make_valid(outline), shapes):
            rows.append((area, piece.area / 1e6, " ".join(inside)))
            pieces.append(piece)
    sea = pd.DataFrame(rows, columns=["area", "km2", "inside"])

    tree, spread = shapely.STRtree(pieces), []
    for colony in colonies:
        if not foraging_km[colony.species]:
            continue
        reach = colony.within(foraging_km[colony.species])
        near = tree.query(reach, "intersects")
        m2 = shapely.area(shapely.intersection(tree.geometries[near], reach))
        for piece, share in zip(near[m2 > 0], m2[m2 > 0] / max(m2.sum(), 1), strict=True):
            spread.append((piece, colony.home, colony.species, colony.nests * share))
    if not spread:
        return with_no_colonies(sea)
    feeding = pd.DataFrame(spread, columns=["piece", "home", "species", "share"])
    feeding = feeding.groupby(["home", "species", "piece"], as_index=False).sum()
    feeding["share"] /= feeding.groupby("home")["share"].transform("sum")
    return Pieces(sea, feeding)


def _cut(
    whole: shapely.Geometry, shapes: Mapping[str, shapely.Geometry]
) -> Iterator[tuple[tuple[str, ...], shapely.Geometry]]:
    """The pieces of one shape, each with the names of the other `shapes` that it is inside."""
    pieces: list[tuple[tuple[str, ...], shapely.Geometry]] = [((), whole)]
    for name, shape in shapes.items():
        if shape.intersects(whole):
            outside = [(names, piece.difference(shape)) for names, piece in pieces]
            inside = [((*names, name), piece.intersection(shape)) for names, piece in pieces]
            pieces = [(names, piece) for names, piece in outside + inside if piece.area > 1e5]
    yield from pieces
