"""Who is who: a particle is known by the trap that holds it at each release, whatever ids the tracker gave."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist

from ..checks import Check, some_times
from ..protocol import Protocol
from ..system.assignment import RULES
from ..tables import ADJACENT_FRAMES
from .columns import Columns
from .recording import ALL, Recording
from .releases import Releases
from .trajectories import typical_step_um

# Costs are minus the log of a chance.
_LEAP = 12.0  # a step of five widths or more is no diffusion, however long
_UNBROKEN = 5.0  # for each of two tracks that show no gap or leap where they would be exchanged
_CLEAR = 7.0  # an exchange that costs less has a visible cause
_IMPOSSIBLE = 28.0  # the two tracks never meet, so the particles themselves changed traps
_STUDIED = 400  # returns that tell the rule; half of them differ between rules at the paper's rates
_FEWEST_CHANGES = 3  # fewer may be swaps
_LEAP_MEDIANS = 4.5  # one free step in a million is so many median steps long
_EDGE_S = 0.2  # a leap this near to a transport may belong to it
_CHUNK = 1 << 14  # frames that fit in the processor's cache


@dataclass
class Identities:
    """What was done to the columns.

    Attributes
    ----------
    nearest
        Whether particles go to the nearest trap, by the protocol or by what the tracks plainly show.
    exchanges, mended_s
        How often two columns were exchanged, and when that was in the search.
    doubtful_s
        Times in the search at which who is who is a guess.
    carried_s
        Releases across which identities were carried by the rule of the returns.
    changed_s
        Releases at which unbroken tracks end in each other's traps.
    """

    nearest: bool
    exchanges: int = 0
    mended_s: list[float] = field(default_factory=list)
    doubtful_s: list[float] = field(default_factory=list)
    carried_s: list[float] = field(default_factory=list)
    changed_s: list[float] = field(default_factory=list)


def restore_identities(
    recording: Recording, releases: Releases, columns: Columns, protocol: Protocol
) -> Identities:
    """Exchange the columns of a recording's positions, in place, so that each follows one particle."""
    tracks = _Tracks(recording, releases, columns, protocol)
    changed = _changes(releases.site)
    done = Identities(protocol.reset.return_to == "nearest" or tracks.show_nearest_returns(changed))
    done.doubtful_s += tracks.unchecked_guesses(done.nearest)
    carried = tracks.renewed() if done.nearest else np.zeros(len(changed), bool)
    trusted = (releases.site >= 0).sum() > releases.away.sum()
    if trusted and (carried.any() or (changed.any() and not done.nearest)):
        tracks.relabel(carried, done)
    return done


def uncross(recording: Recording) -> list[float]:
    """Exchange, in place, two searching tracks that leap to each other's places, and return when they did.

    This needs no trap, so it also serves where particles change traps, or get new ids at each reset.
    """
    tracks = recording.trajectories
    xy, time_s, limit_um = tracks.xy_um, tracks.time_s, _LEAP_MEDIANS * typical_step_um(tracks)
    found = []
    for start in range(0, len(xy) - 1, _CHUNK):
        steps = np.diff(xy[start : start + _CHUNK + 1], axis=0)
        leaps = steps[..., 0] ** 2 + steps[..., 1] ** 2 > limit_um**2
        for row in np.flatnonzero(leaps.sum(axis=1) == 2):
            frame, pair = start + row + 1, np.flatnonzero(leaps[row])
            crossed_um = np.hypot(*(xy[frame, pair] - xy[frame - 1, pair[::-1]]).T)
            if (
                crossed_um.max() < 0.6 * limit_um
                and time_s[frame] - time_s[frame - 1] < ADJACENT_FRAMES * tracks.frame_interval_s
            ):
                found.append((frame, pair))
    found = [
        (frame, pair)
        for frame, pair in found
        if all(
            time_s[frame] < recording.free_until(int(i), time_s[frame - 1 : frame], _EDGE_S)[0] for i in pair
        )
    ]
    source = np.arange(xy.shape[1])
    ends: list[tuple[Any, np.ndarray]] = [*found, (len(xy), source)]
    for (frame, pair), (stop, _) in pairwise(ends):
        wrong = np.flatnonzero(np.isin(source, pair))
        source[wrong] = source[wrong[::-1]]
        _reorder(xy[frame:stop], source)
    return [float(time_s[frame]) for frame, _ in found]


def _reorder(xy: np.ndarray, source: np.ndarray) -> None:
    """Take each column from its `source`, in place and in chunks, so that no second copy is held."""
    for start in range(0, len(xy), _CHUNK):
        xy[start : start + _CHUNK] = xy[start : start + _CHUNK][:, source]


def _changes(site: np.ndarray) -> np.ndarray:
    """Mark the transports that leave some column in another trap than its last."""
    changed = np.zeros(len(site), bool)
    for own in site.T:
        rows = np.flatnonzero(own >= 0)
        changed[rows[1:]] |= np.diff(own[rows]) != 0
    return changed


class _Tracks:
    """A recording's columns, and the means to exchange them."""

    def __init__(
        self, recording: Recording, releases: Releases, columns: Columns, protocol: Protocol
    ) -> None:
        self._recording, self._releases, self._columns, self._protocol = (
            recording,
            releases,
            columns,
            protocol,
        )
        self._xy, self._time_s = recording.trajectories.xy_um, recording.trajectories.time_s
        self._start_s, self._end_s = (
            recording.transports[edge].to_numpy(float) for edge in ("start_s", "end_s")
        )
        self._shared = recording.transports["particle"].to_numpy() == ALL
        self._last_free = np.maximum(np.searchsorted(self._time_s, self._start_s) - 1, 0)
        self._first_free = np.searchsorted(self._time_s, self._end_s)
        self._frame_s = recording.trajectories.frame_interval_s
        self._margin = int(protocol.analysis.max_gap_s / self._frame_s) + 3
        self._guesses, starts = columns.starts(columns.guessed), columns.starts()
        self._is_join = np.zeros(len(self._time_s) + 1, bool)  # where tracks may have been joined wrongly
        self._is_join[self._guesses] = self._is_join[starts[1:][np.diff(starts) == 0]] = True

    @cached_property
    def _step_um2_s(self) -> float:
        """The variance of a free step along one axis, per second: 1.18 widths are a median step."""
        step_um = max(typical_step_um(self._recording.trajectories), 0.05 * self._protocol.colloids.radius_um)
        return (step_um / 1.18) ** 2 / self._frame_s

    @cached_property
    def _jump_um(self) -> float:
        """A particle that moves less while unseen is not taken for its neighbour in the traps."""
        spacing_um = pdist(self._protocol.homes_um).min(initial=20 * self._protocol.colloids.radius_um)
        return max(0.5 * spacing_um, self._protocol.colloids.radius_um)

    def _followed(self, row: int) -> bool:
        """Whether the tracks show the ways home in a transport, with no jump. The last of several goes without."""
        moved = self._releases.site[row] >= 0
        lost = 0
        for path in self._xy[self._last_free[row] : self._first_free[row] + 2, moved].transpose(1, 0, 2):
            seen = ~np.isnan(path[:, 0])
            lost += not seen[0] or np.hypot(*np.diff(path[seen], axis=0).T).max(initial=0) > self._jump_um
        return lost <= (moved.sum() > 1)

    def _distances_um(self, row: int) -> np.ndarray:
        """From where a reset found each column, last seen, to each trap."""
        recent = self._xy[max(self._last_free[row] - self._margin, 0) : self._last_free[row] + 1][::-1]
        last = recent[np.isnan(recent[..., 0]).argmin(axis=0), np.arange(recent.shape[1])]
        return cdist(last - self._releases.origin_um[row], self._releases.traps_um)

    def show_nearest_returns(self, changed: np.ndarray) -> bool:
        """Whether tracks that are followed home change traps when, and only when, another is nearer."""
        site = self._releases.site
        for_nearest = against = unexplained = 0
        rows = np.flatnonzero((site >= 0).any(axis=1))[1 : None if changed.sum() >= _FEWEST_CHANGES else 1]
        for row in rows[:: len(rows) // (_STUDIED * max(1, len(rows) // (10 * changed.sum() + 1))) + 1]:
            distance, moved = self._distances_um(row), site[row] >= 0
            if np.isnan(distance).any() or (self._shared[row] and not moved.all()) or not self._followed(row):
                continue
            rules = RULES.values() if self._shared[row] else [lambda own: own.argmin(axis=1)]
            by_rule = any(np.array_equal(rule(distance)[moved], site[row, moved]) for rule in rules)
            for_nearest += changed[row] and by_rule
            unexplained += changed[row] and not by_rule
            against += not changed[row] and not by_rule
        return for_nearest >= _FEWEST_CHANGES and for_nearest > max(against, 2 * unexplained)

    def renewed(self) -> np.ndarray:
        """Mark the global transports in which several tracks begin anew, after a jump."""
        starts = self._columns.starts()
        begun = np.searchsorted(starts, self._first_free + 2) - np.searchsorted(
            starts, self._last_free, "right"
        )
        renewed = (begun > 1) & self._shared & (self._releases.site >= 0).any(axis=1)
        renewed[renewed] = [not self._followed(int(row)) for row in np.flatnonzero(renewed)]
        return renewed

    def unchecked_guesses(self, nearest: bool) -> list[float]:
        """The times of guessed joins that matter, and that no trap will confirm."""
        guesses = np.unique(self._guesses)
        if not len(guesses) or not len(self._end_s) or not (nearest or self._shared.all()):
            return []
        row = np.minimum(np.searchsorted(np.sort(self._first_free) + 2, guesses), len(self._end_s) - 1)
        in_transport = (guesses > self._last_free[row]) & (guesses <= self._first_free[row] + 2)
        rows, which = np.unique(row, return_inverse=True)
        followed = np.array([self._followed(index) for index in rows], bool)[which]
        unchecked = followed | ~in_transport if nearest else ~in_transport & ~followed
        return self._time_s[guesses[unchecked]].tolist()

    def relabel(self, carried: np.ndarray, done: Identities) -> None:
        """Go from release to release, and exchange columns until each ends in the trap that it should."""
        releases, count = self._releases, self._xy.shape[1]
        source, head = np.arange(count), 0  # from the frame `head` on, column i is still in column source[i]
        trap, confirmed = np.full(count, -1), np.zeros(count, int)
        before_s = self._time_s[np.maximum(self._first_free - 1, 0)]
        hold_filmed = (before_s >= self._start_s) & (self._end_s - before_s < ADJACENT_FRAMES * self._frame_s)
        rule = RULES[self._protocol.reset.return_rule]
        for row in np.argsort(self._end_s, kind="stable"):
            site = releases.site[row, source]
            if carried[row] or (not done.nearest and ((site >= 0) & (site != trap)).any()):
                stop = max(head, self._first_free[row] + self._margin)
                _reorder(self._xy[head:stop], source)
                head = stop
                if not carried[row]:
                    new = (trap < 0) & ~np.isin(site, trap)
                    trap[new] = site[new]
                    self._match(row, trap, source, confirmed, head, done)
                elif np.isfinite(distance := self._distances_um(row)).all():
                    done.carried_s.append(self._end_s[row])
                    self._match(row, rule(distance), source, np.full(count, self._last_free[row]), head, done)
            confirmed[releases.site[row, source] >= 0] = self._first_free[row] - hold_filmed[row]
        _reorder(self._xy[head:], source)

    def _match(
        self, row: int, trap: np.ndarray, source: np.ndarray, since: np.ndarray, head: int, done: Identities
    ) -> None:
        """Make the likeliest exchanges that bring each column to its `trap` at one release."""
        releases = self._releases
        for _ in trap:
            site = releases.site[row, source]
            miss = releases.held_um[row, source] - releases.origin_um[row] - releases.traps_um[trap]
            astray = (trap < 0) | (np.hypot(*miss.T) > 0.6 * releases.tolerance_um[row, source])
            wrong = np.flatnonzero((site >= 0) & (site != trap) & astray & np.isin(site, trap))
            pairs = {tuple(sorted((a, int(np.argmax(trap == site[a]))))) for a in wrong.tolist()}
            if not pairs:
                return
            (cost, frame, free), pair = min(
                (self._exchange(row, list(pair), since[list(pair)].max(), head), list(pair)) for pair in pairs
            )
            if cost > _IMPOSSIBLE and not done.nearest:
                trap[pair] = trap[pair[::-1]]
                done.changed_s.append(self._end_s[row])
                continue
            self._xy[frame:head, pair], source[pair] = self._xy[frame:head, pair[::-1]], source[pair[::-1]]
            done.exchanges += 1
            if free and cost > _CLEAR:
                done.doubtful_s.append(self._time_s[frame])
            elif free and not self._is_join[frame]:
                done.mended_s.append(self._time_s[frame])

    def _exchange(self, row: int, pair: list[int], since: int, head: int) -> tuple[float, int, bool]:
        """The least cost of exchanging two columns by a release, the frame from which, and if that is in search."""
        first = max(since - self._margin, 0)
        xy, time_s = self._xy[first:head, pair], self._time_s[first:head]
        index = np.arange(len(xy))[:, None]
        seen, at = ~np.isnan(xy[..., 0]), np.arange(max(since, 0) + 1, self._first_free[row] + 1) - first
        if not len(at):
            return 0.0, int(self._first_free[row]), False
        last = np.maximum.accumulate(np.where(seen, index, 0))[at - 1]
        following = np.minimum.accumulate(np.where(seen, index, len(xy) - 1)[::-1])[::-1][at]

        def link(before: int, after: int) -> tuple[np.ndarray, np.ndarray]:
            start, stop = last[:, before], following[:, after]
            hidden_s = time_s[stop] - time_s[start]
            variance = self._step_um2_s * hidden_s
            surprise = np.fmin(
                ((xy[stop, after] - xy[start, before]) ** 2).sum(axis=1) / (2 * variance), _LEAP
            )
            return surprise + np.log(variance), (surprise < _LEAP) & (
                hidden_s < ADJACENT_FRAMES * self._frame_s
            )

        (kept_a, smooth_a), (kept_b, smooth_b) = link(0, 0), link(1, 1)
        cost = link(0, 1)[0] + link(1, 0)[0] - kept_a - kept_b
        unbroken = (smooth_a.astype(int) + smooth_b) * ~self._is_join[at + first]
        free = time_s[at] < self._start_s[row] - 0.5 * self._frame_s
        jumped = ~free & ((unbroken < 2) | (self._first_free[row] - self._last_free[row] <= 1))
        cost = np.where(jumped, 0.1 * cost, cost + _UNBROKEN * unbroken)  # a return says little of who is who
        best = int(cost.argmin())
        return float(cost[best]), int(at[best] + first), bool(free[best])


def check_identities(done: Identities, columns: Columns, name: str, protocol: Protocol) -> list[Check]:
    """Say what was done, if anything. It fails only where who is who is a guess."""
    kept = int((columns.took >= 0).sum())
    notes, doubts = [], []
    if (
        len({(piece.name) for piece, took in zip(columns.pieces, columns.took, strict=True) if took >= 0})
        > protocol.count
    ):
        notes.append(f"{kept} pieces of tracks were joined into the {protocol.count} particles.")
    if strays := [piece for piece, took in zip(columns.pieces, columns.took, strict=True) if took < 0]:
        longest = max(strays, key=lambda piece: len(piece.xy_um))
        notes.append(
            f"{len(strays)} piece(s) were left out as stray or stuck; the longest, of track {longest.name}, has "
            f"{len(longest.xy_um)} frames."
        )
    if done.exchanges and not done.nearest:
        notes.append(f"The traps at the releases corrected {done.exchanges} exchange(s) of ids.")
    if done.mended_s:
        notes.append(f"Tracks had been swapped in the search at {some_times(np.sort(done.mended_s))}.")
    if done.carried_s:
        doubts.append(
            f"Identities were lost in {len(done.carried_s)} transport(s), and were carried to the nearest traps by "
            f'"{protocol.reset.return_rule}". That is a guess unless reset.return_rule is what the tweezers do.'
        )
    if done.doubtful_s:
        doubts.append(
            f"Which of two nearby particles is which is a guess at {some_times(np.unique(done.doubtful_s))}. It "
            "matters only if one of them had arrived; exclude_s leaves a stretch out."
        )
    if done.changed_s:
        doubts.append(
            f"Unbroken tracks change traps at {some_times(np.unique(done.changed_s))}, and were left as they are."
        )
    return [Check("identity", name, not doubts, " ".join(doubts + notes))] if notes or doubts else []
