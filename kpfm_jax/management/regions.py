"""A plan's caps and closures, from named places to masks over cells."""

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.management.modifiers import Caps, Closures
from kpfm_jax.management.settings import Cap, Closure, Region
from kpfm_jax.models.partition import Partition, Split
from kpfm_jax.models.places import Layout
from kpfm_jax.models.protocol import OperatingModel


def subareas_of(layout: Layout) -> dict[str, np.ndarray]:
    """For each subarea, whether each SSMU lies in it."""
    names = np.array([area.subarea or "" for area in layout.areas[: layout.n_ssmus]])
    return {str(name): names == name for name in dict.fromkeys(names) if name}


def ssmus_in(region: Region, layout: Layout) -> np.ndarray:
    """Whether each SSMU is in the region. Areas and subareas together mean those in both."""
    n = layout.n_ssmus
    named = np.full(n, not region.areas)
    kinds = np.array([area.kind for area in layout.areas[:n]])
    for place in region.areas:
        if str(place).lower() in ("coastal", "oceanic"):
            named |= kinds == str(place).lower()
        else:
            named[area_number(layout, Cell.of(place)) - 1] = True
    subareas = subareas_of(layout)
    for name in map(str, region.subareas):
        if name not in subareas:
            raise unknown(f"subarea of {layout.name}", name, subareas or ["(it names none)"])
    if region.subareas:
        named &= np.any([subareas[str(name)] for name in region.subareas], axis=0)
    if not named.any():
        raise InputError(f"No SSMU of {layout.name} is in {region.stated()}.")
    return named


def steps_in(region: Region, layout: Layout) -> np.ndarray:
    """Whether each step of the year is in the region's seasons."""
    seasons = [season_number(layout, Cell.of(season)) - 1 for season in region.seasons]
    return np.array([not seasons or s in seasons for s in layout.season_order])


def partition_for(closures: tuple[Closure, ...], layout: Layout) -> Partition:
    """The splits that partial closures need."""
    splits: dict[int, Split] = {}
    for closure in closures:
        if closure.share < 1:
            foraging = closure.share if closure.foraging_share is None else closure.foraging_share
            for ssmu in map(int, np.flatnonzero(ssmus_in(closure, layout))):
                split = Split(ssmu, closure.share, foraging)
                if splits.setdefault(ssmu, split) != split:
                    raise InputError(
                        f"Two closures give SSMU {ssmu + 1} different shares, and nothing says "
                        "how they overlap. Give each SSMU one share."
                    )
    return Partition(layout.n_ssmus, tuple(sorted(splits.values())))


def closure_masks(
    closures: tuple[Closure, ...], model: OperatingModel, partition: Partition
) -> Closures | None:
    """The moves that these closures make. A cell closed twice follows the first closure."""
    if not closures:
        return None
    layout, parents = model.layout, partition.parents
    is_new_part = np.arange(len(parents)) >= layout.n_ssmus
    closed = [
        steps_in(closure, layout)[:, None]
        & ssmus_in(closure, layout)[parents]
        & (is_new_part | (closure.share == 1))
        for closure in closures
    ]
    is_open = ~np.any(closed, axis=0)
    room = _room(model, partition, is_open)
    sources, receivers, unmoved = [], [], ~is_open
    for closure, cells in zip(closures, closed, strict=True):
        for zone in _zones(closure, layout):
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
    fallback = np.array(receivers) * room
    fallback /= np.maximum(fallback.sum(axis=(1, 2), keepdims=True), 1e-300)
    return Closures(*map(_as_cells, (is_open, sources, receivers, fallback)))


def _zones(closure: Closure, layout: Layout) -> list[np.ndarray]:
    """The groups of SSMUs within which displaced catch stays."""
    n = layout.n_ssmus
    if closure.displaced == "open-part":
        return list(np.eye(n, dtype=bool)[ssmus_in(closure, layout)])
    if closure.displaced != "subarea":
        return [np.ones(n, bool)]
    zones = list(subareas_of(layout).values())
    if not zones or (ssmus_in(closure, layout) & ~np.any(zones, axis=0)).any():
        raise InputError(f"Catch cannot stay in its subarea: {layout.name} does not name them all.")
    return zones


def cap_masks(
    caps: tuple[Cap, ...], model: OperatingModel, partition: Partition, closures: Closures | None
) -> Caps | None:
    """The cells that each cap covers."""
    if not caps:
        return None
    layout = model.layout
    covers = np.array(
        [steps_in(c, layout)[:, None] & ssmus_in(c, layout)[partition.parents] for c in caps]
    )
    is_open = True if closures is None else closures.is_open.reshape(covers[0].shape) > 0
    # Cutting the smaller of two nested groups first leaves the larger one all of its cap.
    order = np.argsort(covers.sum(axis=(1, 2)), kind="stable")
    return Caps(
        _as_cells(covers[order]),
        np.array([[caps[i].tonnes] for i in order]),
        np.array([[float(caps[i].excess == "moved")] for i in order]),
        _as_cells(_room(model, partition, is_open)),
    )


def _room(model: OperatingModel, partition: Partition, is_open: Array | bool) -> np.ndarray:
    """Open sea area [step, part], all but entirely in the steps when each SSMU is fished."""
    parents, fishery = partition.parents, model.fishery
    timing = np.resize(fishery.timing, (len(model.layout.seasons), partition.n_ssmus))
    return is_open * fishery.room[parents] * partition.portions() * (timing[:, parents] + 1e-9)


def _as_cells(masks: object) -> np.ndarray:
    """[..., step, part] as [..., cell, 1]."""
    array = np.asarray(masks, float)
    return array.reshape(*array.shape[:-2], -1, 1)
