"""Splitting SSMUs into parts, so that some of each can be closed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kpfm_jax.core.arrays import Array


class Split(NamedTuple):
    """A new part of one SSMU, with its shares of that SSMU's sea, feeding and catch."""

    ssmu: int  # from 0
    share: float
    foraging_shares: tuple[float, ...]  # [stock]
    catch_share: float  # before any closure moves the catch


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
        """Each part's share [part, ...] of its SSMU's sea, or of another field of `Split`."""
        new = np.array([getattr(split, of) for split in self.splits])
        remainders = 1 - np.tensordot(self.membership[:, self.n_ssmus :], new, 1)
        return np.concatenate([remainders.clip(0), new])

    def shared_out(self, totals: Array) -> Array:
        """Totals [..., ssmu] as [..., part], by sea area."""
        return totals[..., self.parents] * self.portions() if self.splits else totals

    @property
    def membership(self) -> np.ndarray:
        """1 where a part belongs to an SSMU [ssmu, part], for summing results back."""
        return (np.arange(self.n_ssmus)[:, None] == self.parents).astype(float)

    def origins(self, n_areas: int) -> np.ndarray:
        """The original area of each part and each boundary area."""
        return np.concatenate([self.parents, np.arange(self.n_ssmus, n_areas)])
