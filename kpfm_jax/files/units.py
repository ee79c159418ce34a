"""CCAMLR's management units in Subarea 48.1, the limits advised for them, and their SSMUs."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from kpfm_jax.core.errors import InputError
from kpfm_jax.files.scenarios.bundled import data_folder, usual_ssmus
from kpfm_jax.files.scenarios.recent_fishery import has_recent_shares, recent_shares
from kpfm_jax.files.tabular.cells import Cell, key
from kpfm_jax.models.places import Layout

SUBAREA = "48.1"


@cache
def _bundled(name: str) -> pd.DataFrame:
    return pd.read_csv(data_folder() / "units" / f"{name}.csv")


def in_subarea() -> np.ndarray:
    """Whether each of the usual SSMUs is in the subarea that the units divide."""
    return np.array([area.subarea == SUBAREA for area in usual_ssmus()])


@dataclass(frozen=True)
class Units:
    """One year's set of units, and how the catch of each falls on SSMUs."""

    version: int
    names: dict[str, str]  # each unit's code, by the `key` of its full name
    weights: dict[str, np.ndarray]  # [ssmu], by code

    @classmethod
    def of(cls, version: int, split: str, layout: Layout) -> "Units":
        """A catch falls by shared `area`; or as the `fleet` has fished, per km² of each SSMU."""
        if not has_recent_shares(layout):
            raise InputError(
                "CCAMLR's units are mapped onto the 15 usual SSMUs, with a summer then a winter, "
                f"and {layout.name} has others. Give tonnes by `area` in a plan's `table`."
            )
        units = _bundled("shared_km2").query("version == @version").set_index("unit")
        outlines = _bundled("ssmu_km2")
        weights = np.zeros((len(units), layout.n_ssmus))
        weights[:, in_subarea()] = units[outlines["area"].astype(str)]
        if split == "fleet":
            fished = recent_shares(layout).sum(axis=0)[in_subarea()]
            weights[:, in_subarea()] *= fished / outlines["outline_km2"].to_numpy()
        names = {key(name): str(code) for code, name in units["name"].items()}
        return cls(version, names, dict(zip(units.index, weights, strict=True)))

    def named_in(self, cell: Cell) -> list[str]:
        """The unit in a cell, or several that share one limit, as in "PB+DP"."""
        parts = re.split(r"(?i) ?[+&/,;] ?| and ", cell.text())
        kind = f"management unit of {self.version}"
        return sorted({Cell(x, cell.where).choice(kind, self.weights, self.names) for x in parts})

    def shares(self, codes: list[str]) -> np.ndarray:
        """Each SSMU's share [ssmu] of the catch of these units together."""
        weights = np.sum([self.weights[code] for code in codes], axis=0)
        return weights / weights.sum()


def limit_of_2022_t() -> float:
    """The sum of the limits in the draft report of WG-FSA-2022."""
    return float(_bundled("limits_2022")[["summer", "winter"]].to_numpy().sum())


def limits_of_2022_t(split: str, layout: Layout) -> np.ndarray:
    """Those limits [step of the year, ssmu]."""
    units = Units.of(2022, split, layout)
    limits = np.sum(
        [
            np.outer([row.summer, row.winter], units.shares(units.named_in(Cell(row.unit))))
            for row in _bundled("limits_2022").itertuples()
        ],
        axis=0,
    )
    return limits if len(layout.seasons) == 2 else limits.sum(axis=0, keepdims=True)


def sea_of_units(version: int) -> pd.DataFrame:
    """The `km2` of each SSMU's `area` that is `inside` each of one year's units, or in none."""
    units = _bundled("shared_km2").query("version == @version").set_index("unit")
    rows = []
    for area, whole_km2 in _bundled("ssmu_km2").itertuples(index=False):
        rows += [(area, km2, code) for code, km2 in units[str(area)].items() if km2]
        rows.append((area, whole_km2 - units[str(area)].sum(), ""))
    return pd.DataFrame(rows, columns=["area", "km2", "inside"])
