"""Splitting SSMUs in two, so that a share of one can be closed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kpfm_jax.core.arrays import Array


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

    def shared_out(self, totals: Array, by: str = "share") -> Array:
        """Totals [..., ssmu] as [..., part], by sea area or by `foraging_share`."""
        return totals[..., self.parents] * self.portions(by) if self.splits else totals

    @property
    def membership(self) -> np.ndarray:
        """1 where a part belongs to an SSMU [ssmu, part], for summing results back."""
        return (np.arange(self.n_ssmus)[:, None] == self.parents).astype(float)

    def origins(self, n_areas: int) -> np.ndarray:
        """The original area of each part and each boundary area."""
        return np.concatenate([self.parents, np.arange(self.n_ssmus, n_areas)])
