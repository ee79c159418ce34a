"""A plan's closures, from what each names to the parts of SSMUs that it closes."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.notices import listed
from kpfm_jax.core.safe_files import on_disk
from kpfm_jax.files import protected_areas
from kpfm_jax.files.labels import area_number
from kpfm_jax.files.outlines import OUTLINES_FILE, outlines_in_metres
from kpfm_jax.files.protected_areas import COLONIES_FILE, NAMED_AREAS_FILE, Colony
from kpfm_jax.files.scenarios.bundled import has_usual_ssmus
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.files.tabular.text import read_bytes
from kpfm_jax.files.units import Units, sea_of_units
from kpfm_jax.management.modifiers import Closures
from kpfm_jax.management.pieces import Pieces, bundled_pieces, cut_into_pieces, with_no_colonies
from kpfm_jax.management.regions import as_cells, room_in, ssmus_in, steps_in, subareas_of
from kpfm_jax.management.settings import Closure, PlanSettings
from kpfm_jax.models.partition import Partition, Split
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import OperatingModel

LEAST_PART = 0.001  # of an SSMU's sea. A smaller piece is a sliver between two outlines.


class Part(NamedTuple):
    """Some of an SSMU, with its shares of that SSMU's sea and of each stock's feeding there."""

    closed_by: frozenset[int]  # positions among the plan's closures
    sea: float
    feeding: np.ndarray  # [stock]


class ClosedSea(NamedTuple):
    """The parts that a plan's closures need, and which of them each closes in its seasons."""

    partition: Partition
    is_closed: Bool[np.ndarray, "closure part"]
    shapes: dict[int, shapely.Geometry]  # by a closure's position, if outlines were given


def closed_sea(plan: PlanSettings, layout: Layout) -> ClosedSea:
    """Split each SSMU that is partly closed."""
    closures, n = plan.closures, layout.n_ssmus
    regions = [ssmus_in(closure, layout) for closure in closures]
    mapped, shapes = _parts_on_the_map(plan, layout, regions)
    parts: dict[int, list[Part]] = {}
    for some in (*mapped, _parts_by_share(closures, layout, regions)):
        for ssmu, own in some.items():
            if parts.setdefault(ssmu, own) is not own:
                raise InputError(
                    f"SSMU {ssmu + 1} is partly closed in two ways, and nothing says how they "
                    "overlap. A `share`, or a unit of 2022, cannot stand beside another kind."
                )

    splits, remainders, new_parts = [], [frozenset[int]()] * n, []
    for ssmu, own in sorted(parts.items()):
        catch_shares = _catch_shares(own, closures, layout, ssmu)
        remainders[ssmu] = own[0].closed_by
        for part, catch_share in zip(own[1:], catch_shares[1:], strict=True):
            splits.append(Split(ssmu, part.sea, tuple(part.feeding.tolist()), catch_share))
            new_parts.append(part.closed_by)
    partition = Partition(n, tuple(splits))
    is_closed = np.zeros((len(closures), len(partition.parents)), bool)
    for index, (closure, region) in enumerate(zip(closures, regions, strict=True)):
        if closure.is_partial:
            is_closed[index] = [index in closed_by for closed_by in (*remainders, *new_parts)]
        else:
            is_closed[index] = region[partition.parents]
        _check_closure(closure, index, set(partition.parents[is_closed[index]]), layout, shapes)
    return ClosedSea(partition, is_closed, shapes)


def _check_closure(
    closure: Closure,
    index: int,
    closed_ssmus: set[int],
    layout: Layout,
    shapes: dict[int, shapely.Geometry],
) -> None:
    if not closed_ssmus:
        among = " that it names" if closure.areas or closure.subareas else ""
        text = f"closure {index + 1} closes nothing: it holds under 0.1% of every SSMU{among}."
        if closure.polygons is not None:
            middle = protected_areas.place_in_words(shapely.get_coordinates(shapes[index]).mean(0))
            text += f" {closure.polygons} lies around {middle}. GeoJSON has longitude first."
        raise InputError(text)
    if isinstance(closure.catch_share, dict):
        for name in closure.catch_share:
            if area_number(layout, name) - 1 not in closed_ssmus:
                raise InputError(
                    f"closure {index + 1} has a `catch_share` for {name}, and closes none of it."
                )


def _parts_by_share(
    closures: Sequence[Closure], layout: Layout, regions: list[np.ndarray]
) -> dict[int, list[Part]]:
    """Each SSMU's open part and then its closed one, where a closure states a `share`."""
    stated: dict[int, tuple[float, float]] = {}
    closed_by: dict[int, set[int]] = {}
    for index, (closure, region) in enumerate(zip(closures, regions, strict=True)):
        if closure.share == 1:
            continue
        feeding = closure.share if closure.foraging_share is None else closure.foraging_share
        for ssmu in map(int, np.flatnonzero(region)):
            if stated.setdefault(ssmu, (closure.share, feeding)) != (closure.share, feeding):
                raise InputError(
                    f"Two closures give SSMU {ssmu + 1} different shares, and nothing says "
                    "how they overlap. Give each SSMU one share."
                )
            closed_by.setdefault(ssmu, set()).add(index)
    each = np.ones(len(layout.stocks))
    return {
        ssmu: [
            Part(frozenset(), 1 - sea, (1 - feeding) * each),
            Part(frozenset(closed_by[ssmu]), sea, feeding * each),
        ]
        for ssmu, (sea, feeding) in stated.items()
    }


def _parts_on_the_map(
    plan: PlanSettings, layout: Layout, regions: list[np.ndarray]
) -> tuple[list[dict[int, list[Part]]], dict[int, shapely.Geometry]]:
    """The parts from each set of pieces that the plan needs; and any shapes that were measured."""
    mapped = {i: closure for i, closure in enumerate(plan.closures) if closure.is_on_the_map}
    of_2022 = {i: mapped.pop(i) for i in list(mapped) if mapped[i].units_of == 2022}
    found, shapes = [], dict[int, shapely.Geometry]()
    if of_2022:
        names = {index: _unit_codes(closure, layout) for index, closure in of_2022.items()}
        found.append(_parts_of(with_no_colonies(sea_of_units(2022)), names, layout, regions))
    if mapped and plan.has_a_map:
        pieces, shapes = _measured(plan, mapped, layout)
        found.append(_parts_of(pieces, {i: [str(i)] for i in mapped}, layout, regions))
    elif mapped:
        if not has_usual_ssmus(layout):
            raise InputError(
                f"units and zones are laid on the 15 usual SSMUs, and {layout.name} has others. "
                "Give the plan their `outlines`, and the closure some `polygons`."
            )
        names = {index: named_areas_of(closure, layout) for index, closure in mapped.items()}
        found.append(_parts_of(bundled_pieces(), names, layout, regions))
    return found, shapes


def _unit_codes(closure: Closure, layout: Layout) -> list[str]:
    units = Units.of(closure.units_of, "area", layout)
    return [code for name in closure.units for code in units.named_in(Cell(name))]


def named_areas_of(closure: Closure, layout: Layout) -> list[str]:
    """The named areas that a closure is made of, if it is by unit of 2024 or by zone."""
    if closure.units and closure.units_of == 2024:
        return list(map(protected_areas.unit_label, _unit_codes(closure, layout)))
    return protected_areas.zones_named(closure.zones) if closure.polygons is None else []


def _measured(
    plan: PlanSettings, closures: dict[int, Closure], layout: Layout
) -> tuple[Pieces, dict[int, shapely.Geometry]]:
    """The pieces that these closures cut the plan's outlines into, and each closure's shape."""

    def in_data(name: str, setting: str) -> Path:
        if plan.data is None:
            raise InputError(f"give it {setting}, or as `data` the folder that `kpfm data` writes.")
        if not (path := on_disk(plan.data / name)).is_file():
            raise InputError(f"{plan.data} has no {name}. Run `kpfm data` again, with --force.")
        return path

    ssmus = {number: area.name for number, area in enumerate(layout.areas[: layout.n_ssmus], 1)}
    outlines_file = plan.outlines or in_data(OUTLINES_FILE, "the SSMUs' `outlines`")
    outlines, colonies = read_bytes(outlines_file), tuple[Colony, ...]()
    needs_colonies = plan.foraging_km or any(one.colonies_km for one in closures.values())
    if needs_colonies or plan.colonies is not None or plan.data is not None:
        table = in_data(COLONIES_FILE, "`colonies`") if plan.colonies is None else plan.colonies
        colonies = protected_areas.load_colonies(table, outlines, outlines_file, ssmus)

    shapes = {}
    for index, closure in closures.items():
        if closure.colonies_km is not None:
            shapes[index] = _around(colonies, closure.colonies_km, closure.species)
            continue
        path = closure.polygons or in_data(NAMED_AREAS_FILE, "`polygons` for each closure")
        names = named_areas_of(closure, layout) or closure.zones
        shapes[index] = protected_areas.shape_in(read_bytes(path), path, tuple(names))
    ranges_km = tuple(plan.ranges_km.items())
    on_the_map = outlines, outlines_file, tuple(ssmus.items()), tuple(shapes.items())
    return _pieces(*on_the_map, colonies, ranges_km), shapes


@lru_cache(maxsize=16)
def _around(colonies: tuple[Colony, ...], km: float, species: tuple[str, ...]) -> shapely.Geometry:
    if missing := set(species) - {colony.species for colony in colonies}:
        raise InputError(f"there is no colony of {listed(sorted(missing))} to close around.")
    chosen = [colony for colony in colonies if not species or colony.species in species]
    return shapely.union_all([colony.within(km) for colony in chosen])


@lru_cache(maxsize=16)  # since every hypothesis and future asks again
def _pieces(
    outlines: bytes,
    file: Path,
    ssmus: tuple[tuple[int, str], ...],
    shapes: tuple[tuple[int, shapely.Geometry], ...],
    colonies: tuple[Colony, ...],
    ranges_km: tuple[tuple[str, float], ...],
) -> Pieces:
    by_name = {str(index): shape for index, shape in shapes}
    sea = outlines_in_metres(outlines, file, dict(ssmus))
    return cut_into_pieces(sea, by_name, colonies, dict(ranges_km))


def _parts_of(
    pieces: Pieces, names: dict[int, list[str]], layout: Layout, regions: list[np.ndarray]
) -> dict[int, list[Part]]:
    """Pieces that the same closures close, joined. Each SSMU's least closed part comes first.

    `names` has the shapes that make up each closure, by its position.
    """
    ssmus, sea = pieces.sea["area"].to_numpy() - 1, pieces.sea_shares()
    feeding = np.array([pieces.feeding_shares(stock) for stock in layout.stocks])
    feeding = feeding.reshape(len(layout.stocks), len(sea))
    closes = {index: pieces.inside(own) & regions[index][ssmus] for index, own in names.items()}
    found = {}
    for ssmu in map(int, np.unique(ssmus)):
        joined: dict[frozenset[int], list[int]] = {}
        for piece in np.flatnonzero(ssmus == ssmu):
            closed_by = frozenset(index for index, own in closes.items() if own[piece])
            joined.setdefault(closed_by, []).append(int(piece))
        largest = max(joined, key=lambda closed_by: sea[joined[closed_by]].sum())
        for sliver in [x for x, own in joined.items() if sea[own].sum() < LEAST_PART]:
            joined[largest] += joined.pop(sliver)
        if any(joined):
            found[ssmu] = [
                Part(closed_by, float(sea[own].sum()), feeding[:, own].sum(axis=1))
                for closed_by, own in sorted(joined.items(), key=lambda pair: sorted(pair[0]))
            ]
    return found


def _catch_shares(
    parts: list[Part], closures: Sequence[Closure], layout: Layout, ssmu: int
) -> list[float]:
    """Each part's share of the catch that its SSMU is allocated: by area, but for any stated."""
    sea, stated = np.array([part.sea for part in parts]), np.full(len(parts), np.nan)
    for index, closure in enumerate(closures):
        share = closure.catch_share
        if isinstance(share, dict):
            share = {area_number(layout, name) - 1: x for name, x in share.items()}.get(ssmu)
        inside = np.array([index in part.closed_by for part in parts])
        # An SSMU that is wholly closed had all of its catch in the closed part.
        if share is None or inside.all() or not inside.any():
            continue
        own = share * sea[inside] / sea[inside].sum()
        if not (np.isnan(stated[inside]) | np.isclose(stated[inside], own)).all():
            raise InputError(f"two closures give one part of SSMU {ssmu + 1} a `catch_share` each.")
        stated[inside] = own
    is_free, left = np.isnan(stated), 1 - np.nansum(stated)
    if left < -1e-9 or (left > 1e-9 and not is_free.any()):
        raise InputError(f"the `catch_share`s of SSMU {ssmu + 1} add up to {1 - left:g}, not 1.")
    stated[is_free] = max(left, 0) * sea[is_free] / sea[is_free].sum()
    return stated.tolist()


def closure_masks(
    closures: tuple[Closure, ...], model: OperatingModel, sea: ClosedSea
) -> Closures | None:
    """The moves that these closures make. A cell closed twice follows the first closure."""
    if not closures:
        return None
    layout, parents = model.layout, sea.partition.parents
    closed = [
        steps_in(closure, layout)[:, None] & parts
        for closure, parts in zip(closures, sea.is_closed, strict=True)
    ]
    is_open = ~np.any(closed, axis=0)
    sources, receivers, unmoved = [], [], ~is_open
    for closure, cells in zip(closures, closed, strict=True):
        closed_ssmus = sea.partition.membership @ cells.any(axis=0) > 0
        for zone in _zones(closure, closed_ssmus, layout):
            source = cells & unmoved & zone[parents]
            open_cells = is_open & zone[parents] & (closure.displaced != "forgone")
            if source.any() and not open_cells.any() and closure.displaced != "forgone":
                raise InputError(
                    f"The catch displaced from SSMU {parents[source.any(axis=0)][0] + 1} cannot go "
                    f"to {closure.displaced!r}: all of that is closed. Displace it more widely, or "
                    'use displaced = "forgone".'
                )
            sources.append(source)
            receivers.append(open_cells)
        unmoved = unmoved & ~cells
    fallback = np.array(receivers) * room_in(model, sea.partition, is_open)
    fallback /= np.maximum(fallback.sum(axis=(1, 2), keepdims=True), 1e-300)
    return Closures(*map(as_cells, (is_open, sources, receivers, fallback)))


def _zones(closure: Closure, closed_ssmus: np.ndarray, layout: Layout) -> list[np.ndarray]:
    """The groups of SSMUs within which displaced catch stays."""
    n = layout.n_ssmus
    if closure.displaced == "open-part":
        return list(np.eye(n, dtype=bool)[closed_ssmus])
    if closure.displaced != "subarea":
        return [np.ones(n, bool)]
    zones = list(subareas_of(layout).values())
    if not zones or (closed_ssmus & ~np.any(zones, axis=0)).any():
        raise InputError(f"Catch cannot stay in its subarea: {layout.name} does not name them all.")
    return zones
