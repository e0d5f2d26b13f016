"""The bins of separation, joined into cells that each hold enough steps."""

from dataclasses import dataclass

import numpy as np

from .sums import EDGES_UM, FRAMES, NEXT, STEPS, PairSums

FEWEST_FRAMES = 20  # a count is then known to a fifth, and its logarithm is near enough to normal
_WIDEST = 0.15  # a cell is never made wider than this share of its separation for width's sake alone
_OUTER_SHARE = 0.002  # the farthest pairs are a few long excursions, whose bins are not evenly visited
_INSIDE_REACH = 0.75  # nearer the reach, the steps that come in from beyond it are missed


@dataclass(frozen=True, eq=False)
class Cells:
    """Consecutive ranges of separation, from the least that was seen. `first_bin` also holds the end."""

    first_bin: np.ndarray

    @classmethod
    def of(cls, sums: PairSums) -> "Cells":
        """Join bins until a cell has enough frames, and is as wide as the camera can resolve.

        Cells widen with the distance from contact, as any interaction grows smoother.
        """
        frames = sums.visits[:, FRAMES]
        share = np.cumsum(frames) / frames.sum()
        end = min(
            np.searchsorted(share, 1 - _OUTER_SHARE),
            np.searchsorted(EDGES_UM, _INSIDE_REACH * sums.reach_um) - 1,
        )
        narrowest_um = max(sums.step_um / 4, np.sqrt(abs(smear_um2(sums))))
        first = [int(np.argmax(frames > 0))]
        contact_um = max(EDGES_UM[first[0]], EDGES_UM[np.searchsorted(share, 0.01)])
        for edge in range(first[0] + 1, end + 1):
            low_um = EDGES_UM[first[-1]]
            wanted_um = max(narrowest_um, min(_WIDEST * low_um, (low_um - contact_um) / 8))
            if frames[first[-1] : edge].sum() >= FEWEST_FRAMES and EDGES_UM[edge] - low_um >= wanted_um:
                first.append(edge)
        return cls(np.array(first))

    def __len__(self) -> int:
        return len(self.first_bin) - 1

    @property
    def edges_um(self) -> np.ndarray:
        """The cells' limits."""
        return EDGES_UM[self.first_bin]

    @property
    def centres_um(self) -> np.ndarray:
        """The cells' middles."""
        return (self.edges_um[1:] + self.edges_um[:-1]) / 2

    def summed(self, by_bin: np.ndarray) -> np.ndarray:
        """Add the rows of the bins in each cell."""
        return np.add.reduceat(by_bin[: self.first_bin[-1]], self.first_bin[:-1])


def smear_um2(sums: PairSums) -> float:
    """Return the variance that the camera adds to a separation: positive for noise, negative for blur."""
    steps, following = sums.singles[:, [STEPS, NEXT]].sum(axis=0)
    return float(-following / steps * sums.step_um**2)
