"""Tests for a force and for a coupling that nothing about one particle can trip: event mixing, by epochs.

Each epoch of a trap has a twin: another epoch of that trap, near in time. For particles i and j at one moment, with
twins i' and j' at the same ages, any measure S of a pair's step gives the contrast

    S(i, j) - S(i, j') - S(i', j) + S(i', j').

If the particles move independently, then i and i' can change places, and that changes the contrast's sign. So its
mean is zero however one particle moves, and whatever the camera does to its track.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import betainc, erfc, i0e

from ..compiled import njit
from ..protocol import Protocol
from ..recordings.diffusion import EDGE_S
from ..recordings.recording import ALL, Recording
from ..system.assignment import nearest_traps
from .steps import REGULAR

# These limits are empirical. They hold on the synthetic recordings of docs/validation/fit.md.
_STEP_S = 0.1  # faster frames are skipped, since they add more cost than power
_WINDOW = 16  # epochs among which twins are chosen: cutting both to the shorter then loses an eighth
_BLOCK_STEPS = 32 * 2 ** np.arange(7)  # the shortest outlasts any smoothing, and the longest most epochs
_ENOUGH_BLOCKS = 45  # the longest blocks of which there are so many give the variance
_FEWEST_STEPS = 1280  # of a particle with a twin: under two minutes of search could show nothing
_BURST_LEVEL = 3  # these blocks outlast a close meeting, which a burst of vibration may fall on
_CONTACT_STEPS = 3  # a pair this many steps from contact does not reach it within a step
_WRONG_LINK = 50  # squared steps over their median: a wild one would drown the rest
_SUSPECTED = 0.02  # an interaction with a larger p-value is too weak to pass for the other kind
_SHELLS = 4  # ranges of separation in which a force is looked for
_OUTER_SHELL = 3  # diameters, or the nearest two traps' distance if that is more
_TABLE_ROWS, _TABLE_AGES = 4096, 64
_SAMPLE = 20_000  # steps that give a median to 1%

_COLUMNS = _SHELLS + 2  # a force's contrasts, then a coupling's


class PValues(NamedTuple):
    """Against no coupling, and against no force."""

    coupling: float
    force: float

    def told_apart(self, modelled: "PValues", blind: bool) -> "PValues":
        """Where mixing shows one kind of interaction, the other must pass the `modelled` test too.

        Mixing shows that particles depend on each other, but a coupling also changes where pairs go, and a force
        how they step. The curves' own tests allow for that, and for a tracker that is `blind` at contact.
        """
        both = PValues(*map(float, np.fmax(self, modelled)))
        return PValues(
            both.coupling if self.force < _SUSPECTED else self.coupling,
            both.force if self.coupling < _SUSPECTED or blind else self.force,
        )


@dataclass(frozen=True, eq=False)
class MixedSums:
    """Sums of the contrasts, which add over recordings.

    Attributes
    ----------
    total
        The sum of each contrast.
    scatter, blocks
        For each length of block: the sum of the products of two contrasts' sums over a block, and the blocks' number.
    unwitnessed
        Whether there are under four particles. No others then show what a pair shares with all.
    steps
        The steps of one particle that have a twin.
    """

    total: np.ndarray = field(default_factory=lambda: np.zeros(_COLUMNS))
    scatter: np.ndarray = field(default_factory=lambda: np.zeros((len(_BLOCK_STEPS), _COLUMNS, _COLUMNS)))
    blocks: np.ndarray = field(default_factory=lambda: np.zeros(len(_BLOCK_STEPS), int))
    unwitnessed: bool = False
    steps: float = 0.0

    @classmethod
    def of(
        cls, recording: Recording, protocol: Protocol, diffusion_um2_s: float, memory_s: float = 0.0
    ) -> Self:
        """Reduce one recording. Its D bears on the tests' power alone. Steps are correlated for `memory_s`."""
        tracks = recording.trajectories
        stride = max(round(_STEP_S / tracks.frame_interval_s), 1)
        step_s, time_s = stride * tracks.frame_interval_s, tracks.time_s[::stride]
        xy = np.ascontiguousarray(tracks.xy_um[::stride], float).view(complex)[..., 0]
        twin, age = _twins(recording, protocol, time_s, step_s)
        step = np.diff(xy, axis=0, append=np.nan)
        square = step.real**2 + step.imag**2
        used = (twin >= 0) & np.isfinite(square)
        used[:-1] &= (np.abs(np.diff(time_s) / step_s - 1) < REGULAR)[:, None]
        if xy.shape[1] < 2 or not used.any():
            return cls()
        typical_um2 = max(
            np.median(square[used][:: np.count_nonzero(used) // _SAMPLE + 1]),
            4 * math.log(2) * diffusion_um2_s * step_s,
        )
        used &= square < _WRONG_LINK * typical_um2
        step[~used] = 0
        twin[~(used & used.take(twin))] = -1

        contact_um = 2 * protocol.colloids.radius_um
        apart_um = contact_um + _CONTACT_STEPS * math.sqrt(typical_um2 / math.log(2))
        block = _blocks(recording, time_s, max(round(memory_s / step_s), _BLOCK_STEPS[0]))
        rows = np.zeros((block[-1] + 1, _COLUMNS))
        shells = _Shells.of(contact_um, protocol.homes_um, diffusion_um2_s * step_s)
        _add_contrasts(
            xy.ravel(), step.ravel(), twin, age, _frame_sums(step, used), *shells, apart_um, block, rows
        )
        rows[:, _SHELLS:] /= typical_um2
        rows = rows[rows.any(axis=1)]
        grouped = [
            np.add.reduceat(rows, np.arange(0, len(rows), size)) for size in _BLOCK_STEPS // _BLOCK_STEPS[0]
        ]
        return cls(
            rows.sum(axis=0),
            np.array([each.T @ each for each in grouped]),
            np.array([len(each) for each in grouped]),
            xy.shape[1] < 4,
            np.count_nonzero(twin >= 0) / xy.shape[1],
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.total + other.total,
            self.scatter + other.scatter,
            self.blocks + other.blocks,
            self.unwitnessed or other.unwitnessed,
            self.steps + other.steps,
        )

    @property
    def p_values(self) -> PValues | None:
        """The two tests; None if too few epochs have a twin."""
        if self.steps < _FEWEST_STEPS:
            return None
        level = int(np.sum(self.blocks[1:] >= _ENOUGH_BLOCKS))
        coupling = self._p_value(slice(_SHELLS, None), max(level, _BURST_LEVEL * self.unwitnessed))
        return PValues(coupling, self._p_value(slice(_SHELLS), level))

    def _p_value(self, columns: slice, level: int) -> float:
        """Hotelling's test that some contrasts have no mean, with the blocks of one length as its samples."""
        score, scatter = self.total[columns], self.scatter[level, columns, columns]
        count, freedom = self.blocks[level], np.linalg.matrix_rank(scatter, hermitian=True)
        if not 0 < freedom < count:
            return 1.0
        share = score @ np.linalg.pinv(scatter, hermitian=True) @ score / count
        return float(betainc((count - freedom) / 2, freedom / 2, np.clip(1 - share, 0, 1)))


def _blocks(recording: Recording, time_s: np.ndarray, steps: int) -> np.ndarray:
    """The number of each frame's shortest block. A swimmer's long ones end where a release gives all new headings."""
    frame = np.arange(len(time_s))
    if steps == _BLOCK_STEPS[0]:
        return frame // steps
    shared = recording.transports["particle"] == ALL
    firsts = np.unique(
        np.append(0, np.searchsorted(time_s, recording.transports.loc[shared, "end_s"].to_numpy(float)))
    )
    return np.cumsum((frame - firsts[np.searchsorted(firsts, frame, "right") - 1]) % steps == 0) - 1


def _epochs(recording: Recording, protocol: Protocol, margin_s: float) -> tuple[np.ndarray, ...]:
    """The particle, trap, release, last used time and allotted length of every epoch whose trap is known.

    Twins must not be chosen by what their particles did. So an epoch that an arrival cut short is allotted the
    rest of a wait too, at random.
    """
    tracks, parts = recording.trajectories, []
    for i in range(tracks.xy_um.shape[1]):
        start_s = recording.free_intervals(i)[0]
        stop_s = np.minimum(recording.free_until(i, start_s + margin_s, margin_s), tracks.time_s[-1])
        rest_s = np.random.default_rng(0).exponential(1 / max(recording.rate_per_s, 1e-9), len(start_s))
        length_s = stop_s - start_s + rest_s * np.isfinite(recording.cut_short_s(i))
        trap = np.full(len(start_s), i)
        if protocol.reset.return_to == "nearest":
            start_um = tracks.xy_um[np.searchsorted(tracks.time_s, start_s), i]
            trap = nearest_traps(start_um, protocol.homes_um)[1]
        columns = np.full(len(trap), i), trap, start_s, stop_s, length_s
        parts.append([column[trap >= 0] for column in columns])
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _twins(
    recording: Recording, protocol: Protocol, time_s: np.ndarray, step_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each frame and particle: the flat index of its twin at the same age, or -1, and that age in steps.

    Within a window of time, a trap's epochs are sorted by length and taken two by two.
    """
    margin_s = max(EDGE_S, recording.trajectories.frame_interval_s)
    particle, trap, start_s, stop_s, length_s = _epochs(recording, protocol, margin_s)
    count = recording.trajectories.xy_um.shape[1]
    twin, age = np.full((len(time_s), count), -1), np.zeros((len(time_s), count), np.float32)
    windows = max(round(len(trap) / count / _WINDOW), 1)
    window = np.searchsorted(np.sort(start_s), start_s) * windows // max(len(trap), 1)
    order = np.lexsort((start_s, -length_s, window, trap))
    group = (trap * windows + window)[order]
    place = np.arange(len(order)) - np.searchsorted(group, group)
    second = np.flatnonzero(place % 2)
    long, short = order[second - 1], order[second]
    apart = (stop_s[short] <= start_s[long]) | (stop_s[long] <= start_s[short])  # or they are a real pair
    both = np.column_stack([short, long])[apart]
    ends = np.searchsorted(time_s, stop_s[both]) - 1  # a step must end before the stop
    firsts = np.searchsorted(time_s, start_s[both] + margin_s)
    _align(particle[both], start_s[both] / step_s, firsts, ends, time_s / step_s, twin, age)
    return twin, age


@njit(cache=True)
def _align(
    particles: np.ndarray,
    starts: np.ndarray,
    firsts: np.ndarray,
    ends: np.ndarray,
    time: np.ndarray,
    twin: np.ndarray,
    age: np.ndarray,
) -> None:
    """Walk through each two twins together, passing over the frames that one of them lacks. Times are in steps."""
    for e in range(len(particles)):
        (i, j), (here, there) = particles[e], firsts[e]
        while here < ends[e, 0] and there < ends[e, 1]:
            own, other = time[here] - starts[e, 0], time[there] - starts[e, 1]
            if abs(own - other) < 1:
                twin[here, i], twin[there, j] = there * twin.shape[1] + j, here * twin.shape[1] + i
                age[here, i] = age[there, j] = own
            here, there = here + (own - other < 1), there + (other - own < 1)


class _Shells(NamedTuple):
    """The weak form of the Fokker-Planck equation, for some functions phi(r) of a pair's separation.

    Over a step of two free particles, phi changes on average by 2 D dt times its Laplacian. A force adds to that
    in proportion to the slope of phi, which here is a bump, at contact or farther out.

    Attributes
    ----------
    table, per_um
        Each phi plus and minus half of that change, for a step's start and end, against r; and its rows to a um.
    bend
        A flow that varies carries twins apart, but not a real pair. That adds to phi as much as to r^2, times a
        quarter of the mean Laplacian. This is that factor for free particles, against half the root of their age.
    """

    table: np.ndarray
    per_um: float
    bend: np.ndarray

    @classmethod
    def of(cls, contact_um: float, homes_um: np.ndarray, spread_um2: float) -> Self:
        """Tabulate for these traps, where `spread_um2` is D dt."""
        gaps_um = pdist(homes_um)
        centres_um = np.geomspace(contact_um, max(_OUTER_SHELL * contact_um, gaps_um.min()), _SHELLS)
        widths_um = np.maximum(centres_um * np.log(centres_um[1] / contact_um) / 2, 2 * math.sqrt(spread_um2))
        per_um = _TABLE_ROWS / (centres_um + 5 * widths_um).max()
        r_um = (np.arange(_TABLE_ROWS)[:, None] + 0.5) / per_um
        inner, outer = (r_um - centres_um) / widths_um, (r_um + centres_um) / widths_um
        bump, image = np.exp(-(inner**2) / 2), np.exp(-(outer**2) / 2)  # the image keeps phi smooth at r = 0
        phi = widths_um * math.sqrt(math.pi / 2) * (erfc(outer / math.sqrt(2)) - erfc(inner / math.sqrt(2)))
        laplacian = (bump - image) / r_um - (inner * bump - outer * image) / widths_um
        table = np.stack([phi + spread_um2 * laplacian, phi - spread_um2 * laplacian], axis=1)

        # Free pairs' separations have Rice's distribution. Every eighth row and ten of the gaps are enough.
        r, gap = r_um[::8], np.quantile(gaps_um, np.arange(0.05, 1, 0.1), method="nearest")
        variance = 4 * spread_um2 * (2 * np.arange(_TABLE_AGES)[:, None, None] + 1) ** 2
        density = r / variance * np.exp(-((r - gap) ** 2) / (2 * variance)) * i0e(r * gap / variance)
        return cls(table, per_um, density.mean(axis=-1) @ laplacian[::8] * (8 / per_um) / 4)


def _frame_sums(step: np.ndarray, used: np.ndarray) -> np.ndarray:
    """For each frame: the number of its steps u, and the sums of u, u conj(u) and u u."""
    terms = (used, used), (step, used), (step, step.conj()), (step, step)
    return np.column_stack([np.einsum("ij,ij->i", *factors, dtype=complex) for factors in terms])


@njit(cache=True, error_model="numpy", fastmath=True)
def _add_contrasts(
    xy: np.ndarray,
    step: np.ndarray,
    twin: np.ndarray,
    age: np.ndarray,
    frames: np.ndarray,
    table: np.ndarray,
    per_um: float,
    bend: np.ndarray,
    apart_um: float,
    blocks: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Add the contrasts of every pair to the row of their block. Positions and steps are flat, as x + i y.

    A coupling is looked for beyond `apart_um`, in the products u conj(v) and u v of two steps, which hold the sum
    and the difference of those along and across. They are weighted by 1 / r^2, less the mean of that over the four
    pairs, so a motion that all share adds nothing on average. Lest it add to the scatter, a real pair's products
    are taken less those of the other particles in its frame or, if there are not two, less the mean of all frames.
    """
    count, pairs, usual_dot, usual_skew = twin.shape[1], 1.0, 0.0, 0j
    for number, total, squares, skews in frames:
        pairs += (number * (number - 1)).real
        usual_dot += (total * total.conjugate() - squares).real
        usual_skew += total * total - skews
    for frame in range(len(twin)):
        block = blocks[frame]
        for i in range(count):
            if twin[frame, i] < 0:
                continue
            then = twin[frame, i] // count
            for j in range(i):
                together = 0 <= twin[frame, j] - then * count < count
                if twin[frame, j] < 0 or (together and then < frame):  # the latter was counted at `then`
                    continue
                far, weights, dots, weighted_dots = 0, 0.0, 0.0, 0.0
                turns, skews, weighted_skews = 0j, 0j, 0j
                stage = int(min(math.sqrt((age[frame, i] + age[frame, j]) / 8), _TABLE_AGES - 1))
                for term in range(4):
                    a = twin[frame, i] if term & 1 else frame * count + i
                    b = twin[frame, j] if term & 2 else frame * count + j
                    sign = 1.0 if term == 0 or term == 3 else -1.0
                    u, v, r = step[a], step[b], xy[a] - xy[b]
                    later = r + u - v
                    square, later_square = r.real**2 + r.imag**2, later.real**2 + later.imag**2
                    before = int(min(math.sqrt(square) * per_um, _TABLE_ROWS - 1))
                    after = int(min(math.sqrt(later_square) * per_um, _TABLE_ROWS - 1))
                    for k in range(_SHELLS):
                        change = table[after, 1, k] - table[before, 0, k]
                        rows[block, k] += sign * (change - bend[stage, k] * (later_square - square))
                    if square < apart_um**2:
                        continue
                    dot, skew = (u * v.conjugate()).real, u * v
                    if term == 0 or (term == 3 and together):
                        at = then if term else frame
                        others, total = frames[at, 0].real - 2, frames[at, 1] - u - v
                        if others < 2:
                            dot, skew = dot - usual_dot / pairs, skew - usual_skew / pairs
                        else:
                            share = 1 / (others * (others - 1))
                            own = frames[at, 2] - u * u.conjugate() - v * v.conjugate()
                            dot -= share * (total * total.conjugate() - own).real
                            skew -= share * (total * total - frames[at, 3] + u * u + v * v)
                    weight = 1 / square
                    turn = (weight * r.conjugate()) * (weight * r.conjugate())
                    far, weights, turns = far + 1, weights + weight, turns + turn
                    dots, weighted_dots = dots + sign * dot, weighted_dots + sign * weight * dot
                    skews, weighted_skews = skews + sign * skew, weighted_skews + sign * turn * skew
                if far > 1:
                    rows[block, _SHELLS] += weighted_dots - weights * dots / far
                    rows[block, _SHELLS + 1] += weighted_skews.real - (turns * skews).real / far
