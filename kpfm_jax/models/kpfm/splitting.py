"""Splitting SSMUs in two, so that a share of one can be closed."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kpfm_jax.models.kpfm.parameters import DECLARED, Parameters
from kpfm_jax.models.kpfm.structure import Structure

# These are totals for an area. Every other parameter is a density or a rate, and is copied.
TOTALS = ("area_m2", "krill_alpha", "krill_beta", "historical_catch")


class Split(NamedTuple):
    """One SSMU's division. The new part takes `share` of it and `foraging_share` of its feeding."""

    ssmu: int  # from 0
    share: float
    foraging_share: float


@dataclass(frozen=True)
class Partition:
    """SSMUs as parts: each SSMU's remainder in its own place, then the new parts in order."""

    n_ssmus: int
    splits: tuple[Split, ...] = ()

    @property
    def parents(self) -> np.ndarray:
        """The SSMU that each part belongs to [part]."""
        return np.array([*range(self.n_ssmus), *(split.ssmu for split in self.splits)])

    def portions(self, of: str = "share") -> np.ndarray:
        """Each part's share of its SSMU's sea area, or of its `foraging_share` [part]."""
        new = np.array([getattr(split, of) for split in self.splits])
        remainders = 1 - np.bincount(self.parents[self.n_ssmus :], new, self.n_ssmus)
        return np.concatenate([remainders, new])

    @property
    def membership(self) -> np.ndarray:
        """1 where a part belongs to an SSMU [ssmu, part], for summing results back."""
        return (np.arange(self.n_ssmus)[:, None] == self.parents).astype(float)

    def origins(self, n_areas: int) -> np.ndarray:
        """The original area of each part and each boundary area."""
        return np.concatenate([self.parents, np.arange(self.n_ssmus, n_areas)])

    def structure(self, whole: Structure) -> Structure:
        """The structure with parts for SSMUs. Stocks stay whole."""
        return replace(whole, n_ssmus=len(self.parents))

    def parameters(self, whole: Parameters) -> Parameters:
        """The parameters with parts for SSMUs."""
        if not self.splits:
            return whole
        origins = self.origins(len(whole.area_m2))
        share, foraging_share = (
            np.pad(self.portions(of), (0, len(origins) - len(self.parents)), constant_values=1)
            for of in ("share", "foraging_share")
        )
        parts = {}
        for name, values in whole._asdict().items():
            for axis, label in enumerate(DECLARED[name].axes):
                if label in ("area", "ssmu"):
                    values = values.take(origins if label == "area" else self.parents, axis)
            if name in (*TOTALS, "movement"):  # whose last axis is the area that krill move into
                values = values * share[: values.shape[-1]]
            parts[name] = values * foraging_share if name == "foraging" else values
        return Parameters(**parts)
