"""All that the steps tell of the interactions, as sums in bins of separation that add over recordings."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..compiled import njit
from .steps import Steps

PER_OCTAVE = 16  # bins of 4.4%: at contact, under half of one frame's step
_LEAST_OCTAVE, BINS = -6, 256  # from 16 nm to 1 mm
EDGES_UM = 2.0 ** (_LEAST_OCTAVE + np.arange(BINS + 1) / PER_OCTAVE)
"""The bins of separation, the same for every recording. Anything beyond them counts in the first or last."""

_UPPER_UM2 = np.append(EDGES_UM[1:-1] ** 2, np.nan)
_LEADING = (np.arange(2**13, dtype=np.uint32) << 19).view(np.float32)  # every float32 of just 13 bits
_BIN_OF_BITS = np.searchsorted(_UPPER_UM2[:-1], np.nan_to_num(_LEADING), "right")

COARSE = 4  # bins to one of the triplets', since a third particle's push varies slowly with place
COSINES = 16  # leaves the mean cosine of a bin right to 0.02
_TRIPLET_STRIDE = 4  # a triangle hardly changes in so many frames, and triplets cost most
_MOST_NEIGHBOURS = 512  # 25 times the number that the reach is set for

# Columns of `PairSums.visits`
OCCUPANCY, FRAMES, INFLOW, INFLOW_UM, DUE, LOST = range(6)
# Columns of `PairSums.products`
PAIRS, MIDDLE, LAGGED = range(3)
CROSS, JOINT, CROSS_2, JOINT_2, CROSS_LAG = range(3, 13, 2)  # each is two columns: along, then across
TURN = 13  # two columns
# Columns of `PairSums.singles`
STEPS, SQUARE, NEXT, SLOPE, SLOPE_2 = range(5)

FEWEST_FRAMES = 20  # a count is then known to a fifth, and its logarithm is near enough to normal
# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md.
_WIDEST = 0.15  # a cell is never made wider than this share of its separation for width's sake alone
_OUTER_SHARE = 0.002  # the farthest pairs are a few long excursions, whose bins are not evenly visited
_INSIDE_REACH = 0.75  # nearer the reach, the steps that come in from beyond it are missed


@dataclass(frozen=True, eq=False)
class PairSums:
    """Sums over steps, by separation. Steps are in units of the square root of their particle's 2 D dt.

    Attributes
    ----------
    visits
        Where pairs were, counting half at each end of a step. ``OCCUPANCY`` weighs a step by (D_i + D_j) dt,
        and ``FRAMES`` by 1. ``INFLOW`` is steps that ended in the bin less those that began there, and
        ``INFLOW_UM`` the same times their separation. Of the ``DUE`` steps that should have begun there, ``LOST``
        lack a particle.
    products
        By the separation before the step: ``PAIRS`` counts, and ``MIDDLE`` adds the separation half way.
        ``CROSS`` multiplies the two particles' steps. ``JOINT`` is half the square of their sum, which their
        own force cannot change. ``_2`` marks squares. ``CROSS_LAG`` multiplies one's step by the other's next,
        and ``LAGGED`` counts those. ``TURN`` adds the cosine and sine of twice the direction of the line of centres.
    singles
        By the distance to the nearest neighbour: ``STEPS``, their ``SQUARE``, the product with the ``NEXT``
        step, and the ``SLOPE`` of the mean square displacement, which is free of noise and blur.
    triplets
        D_i dt summed over particles i with two neighbours, by their distances and the cosine between them.
    reach_um
        Pairs farther apart were left out.
    everywhere
        The number of pairs at any distance, and the sum of their steps' products, along one axis.
    """

    visits: np.ndarray = field(default_factory=lambda: np.zeros((BINS, 6)))
    products: np.ndarray = field(default_factory=lambda: np.zeros((BINS, 15)))
    singles: np.ndarray = field(default_factory=lambda: np.zeros((BINS, 5)))
    triplets: np.ndarray = field(default_factory=lambda: np.zeros((BINS // COARSE, BINS // COARSE, COSINES)))
    reach_um: float = math.inf
    everywhere: np.ndarray = field(default_factory=lambda: np.zeros(2))

    @classmethod
    def of(cls, steps: Steps | None) -> "PairSums":
        """Return the sums over some steps."""
        if steps is None:
            return cls()
        sums = cls(reach_um=steps.reach_um)
        nearest = np.empty(len(steps.after), np.int64)
        _add_pairs(
            *steps, nearest, sums.visits, sums.products, sums.triplets, np.empty((_MOST_NEIGHBOURS, 3))
        )
        _add_singles(steps.first_row, steps.after, steps.scaled, steps.shared, nearest, sums.singles)
        _add_everywhere(steps.first_row, steps.after, steps.scaled, steps.shared, sums.everywhere)
        sums.triplets[:] += sums.triplets.swapaxes(0, 1)
        return sums

    def __add__(self, other: "PairSums") -> "PairSums":
        return PairSums(
            self.visits + other.visits,
            self.products + other.products,
            self.singles + other.singles,
            self.triplets + other.triplets,
            min(self.reach_um, other.reach_um),
            self.everywhere + other.everywhere,
        )

    @property
    def count(self) -> int:
        """The number of steps of a pair."""
        return round(self.visits[:, FRAMES].sum())

    @property
    def step_um(self) -> float:
        """The standard deviation of a pair's separation over one frame, were there no coupling."""
        return math.sqrt(2 * self.visits[:, OCCUPANCY].sum() / self.count)

    @property
    def apparent_step_um(self) -> float:
        """`step_um`, or what the camera shows of it if its noise makes that longer."""
        steps, square = self.singles[:, [STEPS, SQUARE]].sum(axis=0)
        return self.step_um * math.sqrt(max(square / steps, 1.0))


@njit(cache=True, error_model="numpy")
def bin_of(square_um2: float) -> int:
    """Return the bin of a squared separation. Its leading bits give that or the one below, sooner than a logarithm."""
    least = _BIN_OF_BITS[np.float32(square_um2).view(np.uint32) >> 19]
    return least + (square_um2 >= _UPPER_UM2[least])


@njit(cache=True, error_model="numpy")
def _add_pairs(
    first_row: np.ndarray,
    xy: np.ndarray,
    due: np.ndarray,
    after: np.ndarray,
    z: np.ndarray,
    variance: np.ndarray,
    shared: np.ndarray,
    reach: float,
    nearest: np.ndarray,
    visits: np.ndarray,
    products: np.ndarray,
    triplets: np.ndarray,
    neighbours: np.ndarray,
) -> None:
    """Fill the bin of each row's nearest neighbour, and add its pairs and triplets. It takes `Steps` unpacked.

    This is one function because passing arrays to another, for each pair, triples the time.
    """
    for frame in range(len(shared)):
        low, end, with_triplets = first_row[frame], first_row[frame + 1], frame % _TRIPLET_STRIDE == 0
        for i in range(low, end):
            while xy[i, 0] - xy[low, 0] > reach:
                low += 1
            least, count = reach * reach, 0
            for j in range(low, end if due[i] else low):
                dx, dy = xy[j, 0] - xy[i, 0], xy[j, 1] - xy[i, 1]
                square = dx * dx + dy * dy
                if dx > reach:
                    break
                if not 0 < square < reach * reach:
                    continue
                least = square if square < least else least
                if j < i and not with_triplets:
                    continue
                here, length = bin_of(square), math.sqrt(square)
                ex, ey = dx / length, dy / length
                if with_triplets and after[i] >= 0 and count < _MOST_NEIGHBOURS:
                    for k in range(count):
                        cosine = ex * neighbours[k, 0] + ey * neighbours[k, 1]
                        place = (
                            here // COARSE,
                            int(neighbours[k, 2]),
                            int((cosine + 1) * (COSINES / 2 - 1e-9)),
                        )
                        triplets[place] += _TRIPLET_STRIDE * variance[i] / 2
                    neighbours[count, 0], neighbours[count, 1], neighbours[count, 2] = ex, ey, here // COARSE
                    count += 1
                if j < i or not due[j]:
                    continue

                visits[here, DUE] += 1
                next_i, next_j = after[i], after[j]
                if next_i < 0 or next_j < 0:
                    visits[here, LOST] += 1
                    continue
                dx, dy = xy[next_j, 0] - xy[next_i, 0], xy[next_j, 1] - xy[next_i, 1]
                later = math.sqrt(dx * dx + dy * dy)
                for end_bin, apart, sign in ((here, length, -1.0), (bin_of(later * later), later, 1.0)):
                    visits[end_bin, OCCUPANCY] += (variance[i] + variance[j]) / 4
                    visits[end_bin, FRAMES] += 0.5
                    visits[end_bin, INFLOW] += sign
                    visits[end_bin, INFLOW_UM] += sign * apart
                if dx * ex + dy * ey < 0:  # the two have changed places: their links were swapped
                    continue

                lagged = after[next_i] >= 0 and after[next_j] >= 0
                products[here, PAIRS] += 1
                products[here, MIDDLE] += (length + later) / 2
                products[here, LAGGED] += lagged
                products[here, TURN] += ex * ex - ey * ey
                products[here, TURN + 1] += 2 * ex * ey
                for way, ux, uy in ((0, ex, ey), (1, -ey, ex)):
                    one, other = z[i, 0] * ux + z[i, 1] * uy, z[j, 0] * ux + z[j, 1] * uy
                    own = (one * one + other * other) / 2
                    cross = one * other + shared[frame] * own
                    joint = cross + (1 + shared[frame]) * own
                    products[here, CROSS + way] += cross
                    products[here, JOINT + way] += joint
                    products[here, CROSS_2 + way] += cross * cross
                    products[here, JOINT_2 + way] += joint * joint
                    if lagged:
                        then = z[next_i, 0] * ux + z[next_i, 1] * uy
                        other_then = z[next_j, 0] * ux + z[next_j, 1] * uy
                        removed = shared[frame] * (one * then + other * other_then)
                        products[here, CROSS_LAG + way] += (one * other_then + other * then + removed) / 2
            nearest[i] = bin_of(least)


@njit(cache=True, error_model="numpy")
def _add_singles(
    first_row: np.ndarray,
    after: np.ndarray,
    z: np.ndarray,
    shared: np.ndarray,
    nearest: np.ndarray,
    singles: np.ndarray,
) -> None:
    """The slope takes in three later steps, since video compression carries errors over several frames."""
    for frame in range(len(shared)):
        for row in range(first_row[frame], first_row[frame + 1]):
            second = after[row]
            third = after[second] if second >= 0 else -1
            fourth = after[third] if third >= 0 else -1
            if fourth < 0 or after[fourth] < 0:
                continue
            x, y = z[row, 0] * (1 + shared[frame]) / 2, z[row, 1] * (1 + shared[frame]) / 2
            square, following = x * z[row, 0] + y * z[row, 1], x * z[second, 0] + y * z[second, 1]
            later = x * (z[third, 0] + z[fourth, 0]) + y * (z[third, 1] + z[fourth, 1])
            slope, here = square + 2 * (following + later), nearest[row]
            singles[here, STEPS] += 1
            singles[here, SQUARE] += square
            singles[here, NEXT] += following
            singles[here, SLOPE] += slope
            singles[here, SLOPE_2] += slope * slope


@njit(cache=True)
def _add_everywhere(
    first_row: np.ndarray, after: np.ndarray, z: np.ndarray, shared: np.ndarray, everywhere: np.ndarray
) -> None:
    """The square of a frame's summed steps, less their own squares, is twice the sum over its pairs."""
    for frame in range(len(shared)):
        count, x, y, own = 0, 0.0, 0.0, 0.0
        for row in range(first_row[frame], first_row[frame + 1]):
            if after[row] >= 0:
                count, x, y = count + 1, x + z[row, 0], y + z[row, 1]
                own += z[row, 0] ** 2 + z[row, 1] ** 2
        everywhere[0] += count * (count - 1) / 2
        everywhere[1] += 0.0 if shared[frame] else (x * x + y * y - own) / 4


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
