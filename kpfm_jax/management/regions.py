"""From the places and seasons that a plan names to masks over cells; and its caps."""

import numpy as np

from kpfm_jax.core.arrays import Array
from kpfm_jax.core.errors import InputError, unknown
from kpfm_jax.core.notices import listed
from kpfm_jax.files.labels import area_number, season_number
from kpfm_jax.files.tabular.cells import Cell
from kpfm_jax.management.modifiers import Caps, Closures
from kpfm_jax.management.settings import Cap, Region
from kpfm_jax.models.partition import Partition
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


def stocks_in(region: Region, species: str, layout: Layout) -> list[int]:
    """The positions of the stocks of a species, or of a whole group, that breed in the region."""
    inside, stocks = ssmus_in(region, layout), list(enumerate(layout.stocks))
    homes = {index: one.area for index, one in stocks if species in (one.group, one.species)}
    if not homes:
        split = "" if any(one.species for _, one in stocks) else ", and names no species"
        raise InputError(f"{layout.name} has no stock of {species}{split}.")
    numbers = [str(x) for x in region.areas if str(x).lower() not in ("coastal", "oceanic")]
    lacking = [x for x in numbers if area_number(layout, Cell.of(x)) not in homes.values()]
    found = [index for index, area in homes.items() if inside[area - 1]]
    if lacking or not found:
        where = f"SSMU {listed(lacking)}" if lacking else "those SSMUs"
        raise InputError(
            f"{layout.name} has no stock of {species} in {where}. It has them in "
            f"{listed(sorted(set(homes.values())), 20)}."
        )
    return found


def steps_in(region: Region, layout: Layout) -> np.ndarray:
    """Whether each step of the year is in the region's seasons."""
    seasons = [season_number(layout, Cell.of(season)) - 1 for season in region.seasons]
    return np.array([not seasons or s in seasons for s in layout.season_order])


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
        as_cells(covers[order]),
        np.array([[caps[i].tonnes] for i in order]),
        np.array([[float(caps[i].excess == "moved")] for i in order]),
        as_cells(room_in(model, partition, is_open)),
    )


def room_in(model: OperatingModel, partition: Partition, is_open: Array | bool) -> np.ndarray:
    """Open sea area [step, part], all but entirely in the steps when each SSMU is fished."""
    parents, fishery = partition.parents, model.fishery
    timing = np.resize(fishery.timing, (len(model.layout.seasons), partition.n_ssmus))
    return is_open * fishery.room[parents] * partition.portions() * (timing[:, parents] + 1e-9)


def as_cells(masks: object) -> np.ndarray:
    """[..., step, part] as [..., cell, 1]."""
    array = np.asarray(masks, float)
    return array.reshape(*array.shape[:-2], -1, 1)
