"""Who is who: from the tracker's pieces of tracks to one column of positions for each trapped particle.

Tables and tracked movies take the same three steps:

1. `columns_by_motion` joins the pieces by gap closing, well enough to find the transports.
2. `columns_by_traps` joins them again, now knowing which pieces the traps hold at the releases.
3. `restore_identities` exchanges columns where the tracker swapped two particles, or where a join was wrong.
   A particle is known by the trap that holds it at each release, whatever ids the tracker gave.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, pdist

from ..checks import Check, some_times
from ..errors import InputError, counted
from ..protocol import Protocol
from ..system.assignment import RULES, nearest_traps
from ..tables import ADJACENT_FRAMES, Trajectories
from ..tracking.linking import Ends, Spread, close_gaps, most_at_once
from .recording import ALL, Recording
from .releases import Releases, releases_of
from .trajectories import (
    MEDIAN_STEP,
    Piece,
    RawTracks,
    expected_speed_um_s,
    refuse_size,
    trimmed,
    typical_step_um,
    widest_step_um,
)

_LEAP_MEDIANS = 4.5  # one free step in a million is so many median steps long
_CHUNK = 1 << 14  # frames that fit in the processor's cache

# Empirical: these, and the factors below, hold on the spoiled tracks of tests/recordings/test_identity.py.
_FLICKER_FRAMES = 3  # a speck of noise seldom lasts longer
_SAMPLE_S = 0.3  # a hold of a second shows in three samples
_BLOCK_S = 1800.0  # traps drift by under a radius meanwhile
_STUCK_S = 3.0  # no free particle stays within half a radius for so long
_FEWEST_RETURNS = 8  # a passer-by is not at one place so often
_SAMPLED = 400  # returns that tell the rule; half of them differ between rules at the paper's rates
_FEWEST_CHANGES = 3  # fewer may be swaps
_EDGE_S = 0.2  # a leap this near to a transport may belong to it
# The costs of exchanging two columns, as minus the log of a chance:
_LEAP = 12.0  # a step of five widths or more is no diffusion, however long
_UNBROKEN = 5.0  # for each of two tracks that show no gap or leap where they would be exchanged
_GUESSED = 5.0  # taken off in a frame in which the tracker guessed who is who
_CLEAR = 7.0  # an exchange that costs less has a visible cause
_IMPOSSIBLE = 28.0  # the two tracks never meet, so the particles themselves changed traps


class Columns(NamedTuple):
    """The trapped particles, with the `pieces` they were chosen from and the column, or -1, that each `took`.

    There are no pieces if the table had just one id for each trap.
    """

    trajectories: Trajectories
    pieces: Sequence[Piece] = ()
    took: np.ndarray = np.empty(0, int)
    guessed: np.ndarray = np.empty(0, bool)

    @property
    def in_doubt(self) -> bool:
        """Whether a join was guessed, or a piece was left out."""
        return bool(self.guessed.any() or (self.took < 0).any())

    def starts(self, chosen: np.ndarray | bool = True) -> np.ndarray:
        """Return, in order, the frames in which pieces that were kept and are `chosen` start."""
        first = np.array([piece.first for piece in self.pieces], int)
        return np.sort(first[(self.took >= 0) & chosen])

    def renaming(self, log: pd.DataFrame | None) -> pd.DataFrame | None:
        """If a local log names the tracker's ever new ids, name the columns that took those pieces instead."""
        particles = self.trajectories.particles
        if log is None or "particle" not in log or log["particle"].nunique() <= len(particles):
            return log
        names = {p.name: particles[k] for p, k in zip(self.pieces, self.took, strict=True) if k >= 0}
        return log.assign(
            particle=pd.Series([names.get(old, old) for old in log["particle"]], log.index, object)
        )


@dataclass(frozen=True, eq=False)
class Draft:
    """A recording whose columns may yet change, and the `log`, if any, that gave its transports."""

    columns: Columns
    recording: Recording
    log: pd.DataFrame | None
    protocol: Protocol

    @cached_property
    def releases(self) -> Releases:
        """Which trap holds each column at each release, as the columns were when this was first asked."""
        return releases_of(self.recording, self.protocol)


# Joining the pieces


def columns_by_motion(tracks: RawTracks, protocol: Protocol) -> Columns:
    """Join the pieces by continuity, well enough to find the transports. Strays are told by where they stay."""
    if tracks.whole is not None:
        seen = ~np.isnan(tracks.whole.xy_um[..., 0])
        if not seen[0].all() and not seen.all(axis=1).any():
            raise _wrong_count(tracks.name, int(seen.sum(axis=1).max()), protocol)
        return Columns(tracks.whole)
    ends = _ends(tracks.pieces)
    if (most := most_at_once(ends)) < protocol.count:
        raise _wrong_count(tracks.name, most, protocol)
    merit = _time_near_traps(tracks, protocol) if most > protocol.count else np.ones(len(tracks.pieces))
    merit[(ends.last - ends.first < _FLICKER_FRAMES) & (len(tracks.frame) > _FLICKER_FRAMES)] = 0
    time_s, per_s = tracks.time_s, widest_step_um(protocol, 1.0) ** 2
    blur_um, drag_um_s = 0.2 * protocol.colloids.radius_um, protocol.reset.return_speed_um_s / 3
    drag_um_s = math.hypot(drag_um_s, expected_speed_um_s(tracks, protocol))  # swimming is as straight

    def spread(last: int, first: int) -> float:
        hidden_s = time_s[first] - time_s[last]
        return math.sqrt(per_s * hidden_s + (drag_um_s * hidden_s) ** 2 + blur_um**2)

    return _joined(tracks, tracks.pieces, merit, spread, protocol)


def columns_by_traps(tracks: RawTracks, draft: Draft) -> Columns:
    """Join the pieces again: those in the traps at a release are the particles, and others must be in reach."""
    recording, releases, protocol = draft.recording, draft.releases, draft.protocol
    if not (draft.columns.pieces and releases.mostly_trapped):
        return draft.columns
    at_release = _pieces_at_releases(tracks, draft)
    step_um = typical_step_um(recording.trajectories, recording.gait)
    _refuse_extra_particles(tracks, at_release, releases, step_um, protocol)
    pieces, merit = _cut_at_changes(tracks, at_release, recording, protocol.count)

    time_s, shared = tracks.time_s, recording.transports[recording.transports["particle"] == ALL]
    begun, over = (
        np.searchsorted(shared[edge], time_s, "right").astype(np.int32) for edge in ("start_s", "end_s")
    )
    per_s = (step_um / MEDIAN_STEP) ** 2 / tracks.clock.frame_interval_s
    blur_um = 0.2 * protocol.colloids.radius_um
    speed_um_s, local = protocol.reset.return_speed_um_s, protocol.reset.scope == "local"

    def spread(last: int, first: int) -> float:
        dragged = begun[first] > over[last]
        if dragged and (begun[last] != begun[first] or over[last] != over[first]):
            return math.inf  # a reset began or ended unseen
        hidden_s = time_s[first] - time_s[last]
        straight_um_s = math.hypot(speed_um_s * (dragged or local), recording.gait.speed_um_s)
        return math.sqrt(per_s * hidden_s + (straight_um_s * hidden_s) ** 2 + blur_um**2)

    return _joined(tracks, pieces, merit, spread, protocol, draft.columns)


def _joined(
    tracks: RawTracks,
    pieces: Sequence[Piece],
    merit: np.ndarray,
    spread: Spread,
    protocol: Protocol,
    earlier: Columns | None = None,
) -> Columns:
    """Close the gaps, and name each column by its first id. An `earlier` result that is the same is reused."""
    count, ends = protocol.count, _ends(pieces)
    frame_s = tracks.clock.frame_interval_s
    step_um = widest_step_um(protocol, frame_s, expected_speed_um_s(tracks, protocol) * frame_s)
    home_um = 0.5 * protocol.colloids.radius_um + 1.5 * step_um
    took, guessed = close_gaps(ends, count, merit, spread, home_um * (protocol.reset.return_to == "own"))
    order = np.flatnonzero(took >= 0)[np.argsort(ends.first[took >= 0], kind="stable")]
    used, opening = np.unique(took[order], return_index=True)
    if len(used) < count:
        raise _wrong_count(tracks.name, len(used), protocol)
    names = pd.Index([pieces[index].name for index in order[opening]])
    column, names = pd.factorize(names, sort=True) if names.is_unique else (used, pd.Index(used))
    took = np.where(took >= 0, column[took], -1)
    if earlier is not None and np.array_equal(took, earlier.took):
        return earlier._replace(guessed=guessed)

    refuse_size(len(tracks.frame), count, tracks.name)
    xy = np.full((len(tracks.frame), count, 2), np.nan)
    for index, into in zip(order.tolist(), took[order].tolist(), strict=True):
        xy[pieces[index].first : pieces[index].stop, into] = pieces[index].xy_um
    return Columns(Trajectories(tracks.frame, tracks.time_s, xy, np.asarray(names)), pieces, took, guessed)


def _ends(pieces: Sequence[Piece]) -> Ends:
    first, stop = np.array([(piece.first, piece.stop) for piece in pieces], int).reshape(-1, 2).T
    head, tail = (np.array([piece.xy_um[end] for piece in pieces]) for end in (0, -1))
    codes: dict[object, int] = {}
    source = np.array([codes.setdefault((piece.table, piece.name), len(codes)) for piece in pieces])
    return Ends(first, stop - 1, head, tail, source)


def _time_near_traps(tracks: RawTracks, protocol: Protocol) -> np.ndarray:
    """How much each piece is like a trapped particle: it moves, and is often where particles are most often."""
    radius_um, frame_s = protocol.colloids.radius_um, tracks.clock.frame_interval_s
    every = max(1, round(_SAMPLE_S / frame_s), len(tracks.frame) // 300_000)
    samples = [piece.xy_um[::every] for piece in tracks.pieces]
    sizes = np.array([len(sample) for sample in samples])
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    xy = np.concatenate(samples)
    extent = (np.fmax.reduceat(xy, starts) - np.fmin.reduceat(xy, starts)).max(axis=1)
    stuck = (extent < 0.5 * radius_um) & (sizes * every * frame_s > _STUCK_S)

    first = np.array([piece.first for piece in tracks.pieces])
    frame = first[owner] + every * (np.arange(len(xy)) - starts[owner])
    used = ~stuck[owner] & ~np.isnan(xy[:, 0])
    keys = pd.DataFrame(
        np.column_stack([xy[used] // (0.3 * radius_um), tracks.time_s[frame[used]] // _BLOCK_S])
    )
    visits = keys.groupby([0, 1, 2])[0].transform("size")
    busy = (visits >= 0.25 * visits.groupby(keys[2]).transform("max")).to_numpy()
    return np.where(stuck, 1e-9, (np.bincount(owner[used], busy, len(sizes)) + 0.1) ** 2 / sizes)


def _pieces_at_releases(tracks: RawTracks, draft: Draft) -> pd.DataFrame:
    """Each piece at each release that it shows: ``piece, row, x, y`` from the origin, and if it is ``trapped``."""
    releases, transports, xy_um = draft.releases, draft.recording.transports, draft.columns.trajectories.xy_um
    rows = np.flatnonzero(~np.isnan(releases.held_um[..., 0]).all(axis=1))
    start_s, end_s = (transports[edge].to_numpy()[rows] for edge in ("start_s", "end_s"))
    frame = np.searchsorted(tracks.time_s, end_s)
    in_hold = (frame > 0) & (
        tracks.time_s[frame - 1]
        >= np.maximum(start_s, end_s - ADJACENT_FRAMES * tracks.clock.frame_interval_s)
    )
    frame -= in_hold & ~np.isnan(xy_um[frame - 1, :, 0]).any(axis=1)
    order = np.argsort(frame, kind="stable")
    rows, frame = rows[order], frame[order]

    low, high = np.searchsorted(frame, np.array([(piece.first, piece.stop) for piece in tracks.pieces]).T)
    shown = np.flatnonzero(high > low).tolist()
    places = [tracks.pieces[i].xy_um[frame[low[i] : high[i]] - tracks.pieces[i].first] for i in shown]
    piece = np.repeat(np.arange(len(low)), high - low)
    row = np.concatenate([rows[low[i] : high[i]] for i in shown])
    xy = np.concatenate(places) - releases.origin_um[row]
    distance, trap = nearest_traps(xy, releases.traps_um)
    named = transports["particle"].to_numpy()[row]
    returned = (named == ALL) | (named == draft.columns.took[piece])
    near = returned & (distance <= releases.tolerance_um[row].max(axis=1))
    table = pd.DataFrame({"piece": piece, "row": row, "x": xy[:, 0], "y": xy[:, 1], "trap": trap})
    # Of two in one trap, a piece that is usually in one is the likelier; traps that coincide hold several.
    often = np.bincount(piece, near)[piece[near]] > 0.8 * np.bincount(piece)[piece[near]]
    ranked = table[near].assign(seldom=~often, distance=distance[near])
    place = ranked.sort_values(["seldom", "distance"]).groupby(["row", "trap"]).cumcount()
    room = (cdist(releases.traps_um, releases.traps_um) < np.median(releases.tolerance_um)).sum(axis=1)
    trapped = (place < room[table["trap"][place.index]]).reindex(table.index, fill_value=False)
    return table.assign(trapped=trapped).dropna()


def _refuse_extra_particles(
    tracks: RawTracks, at_release: pd.DataFrame, releases: Releases, step_um: float, protocol: Protocol
) -> None:
    """A track that roams, and is at one place at each release, has a trap that the protocol lacks."""
    by_piece = at_release.groupby("piece")["trapped"].agg(["size", "any"])
    extra, tolerance_um = 0, float(np.median(releases.tolerance_um))
    for index in by_piece.index[(by_piece["size"] >= _FEWEST_RETURNS) & ~by_piece["any"]]:
        places = at_release.loc[at_release["piece"] == index, ["x", "y"]].to_numpy()
        returns = np.mean(np.hypot(*(places - np.median(places, axis=0)).T) < tolerance_um) > 0.9
        steps_um = np.hypot(*np.diff(tracks.pieces[index].xy_um[:10_000], axis=0).T)
        extra += returns and np.nanquantile(steps_um, 0.9) > step_um
    if extra:
        raise _wrong_count(
            tracks.name, min(protocol.count + extra, most_at_once(_ends(tracks.pieces))), protocol
        )


def _cut_at_changes(
    tracks: RawTracks, at_release: pd.DataFrame, recording: Recording, count: int
) -> tuple[list[Piece], np.ndarray]:
    """Return the pieces, and at how many releases each is trapped. An id that passes to or from a stray is cut."""
    merit = np.bincount(at_release["piece"], at_release["trapped"], len(tracks.pieces))
    full = at_release[at_release.groupby("row")["trapped"].transform("sum") == count]
    changes = full[(full["piece"].diff() == 0) & (full["trapped"] != full["trapped"].shift())]
    if changes.empty:
        return tracks.pieces, merit
    caught = np.searchsorted(tracks.time_s, recording.transports["start_s"])
    pieces, merits = list(tracks.pieces), list(merit)
    for index, own in changes.groupby("piece"):
        whole, edges = tracks.pieces[index], [0, *(caught[own["row"]] - tracks.pieces[index].first), None]
        held = [not own["trapped"].iloc[0], *own["trapped"]]
        for number, (start, stop) in enumerate(pairwise(edges)):
            cut = Piece(whole.first + start, whole.xy_um[start:stop], whole.name, -1 - number)
            for piece in trimmed(cut):
                pieces.append(piece)
                merits.append(float(held[number]))
        merits[index] = -1.0
    return pieces, np.array(merits)


def _wrong_count(source: object, found: int, protocol: Protocol) -> InputError:
    """The error for a recording whose particles do not match the traps."""
    return InputError(
        source,
        f"it holds {found} particles, but the protocol has {protocol.count} traps",
        "Keep one track for each trapped particle, or correct [traps].",
    )


# Exchanging the columns


@dataclass
class Identities:
    """What was done to the columns.

    Attributes
    ----------
    nearest
        Whether particles go to the nearest trap, by the protocol or by what the tracks plainly show.
    exchanges, mended_s
        How often the traps showed that two columns had to be exchanged, and when tracks were swapped in the search.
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


def restore_identities(draft: Draft, guessed_s: np.ndarray) -> Identities:
    """Exchange the columns of a draft's positions, in place, so that each follows one particle.

    `guessed_s` are the times at which the tracker guessed an identity, if it says.
    """
    stated_nearest = draft.protocol.reset.return_to == "nearest"
    swaps_s = _uncross(draft.recording) if draft.columns.pieces or stated_nearest else []
    draft = replace(draft) if swaps_s else draft  # a copy finds its releases anew
    releases, tracks = draft.releases, _Relabelling(draft, guessed_s)
    changed = _changes(releases.site)
    done = Identities(stated_nearest or tracks.show_nearest_returns(changed), mended_s=swaps_s)
    done.doubtful_s += tracks.unchecked_guesses(done.nearest)
    carried = tracks.renewed() if done.nearest else np.zeros(len(changed), bool)
    if releases.mostly_trapped and (carried.any() or (changed.any() and not done.nearest)):
        tracks.relabel(carried, done)
    return done


def _uncross(recording: Recording) -> list[float]:
    """Exchange, in place, two searching tracks that leap to each other's places, and return when they did.

    This needs no trap, so it also serves where particles change traps, or get new ids at each reset.
    """
    tracks = recording.trajectories
    xy, time_s, limit_um = (
        tracks.xy_um,
        tracks.time_s,
        _LEAP_MEDIANS * typical_step_um(tracks, recording.gait),
    )
    found = []
    for start in range(0, len(xy) - 1, _CHUNK):
        steps = np.diff(xy[start : start + _CHUNK + 1], axis=0)
        leaps = steps[..., 0] ** 2 + steps[..., 1] ** 2 > limit_um**2
        for row in np.flatnonzero(leaps.sum(axis=1) == 2):
            frame, pair = start + row + 1, np.flatnonzero(leaps[row])
            crossed = np.hypot(*(xy[frame, pair] - xy[frame - 1, pair[::-1]]).T).max() < 0.6 * limit_um
            adjacent = time_s[frame] - time_s[frame - 1] < ADJACENT_FRAMES * tracks.frame_interval_s
            free_until_s = (recording.free_until(int(i), time_s[frame - 1 : frame], _EDGE_S)[0] for i in pair)
            if crossed and adjacent and time_s[frame] < min(free_until_s):
                found.append((frame, pair))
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


class _Relabelling:
    """A draft's columns, and the means to exchange them. A `row` is that of a transport."""

    def __init__(self, draft: Draft, guessed_s: np.ndarray) -> None:
        recording, columns, protocol = draft.recording, draft.columns, draft.protocol
        self._recording, self._releases, self._columns, self._protocol = (
            recording,
            draft.releases,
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
        self._is_guess = np.zeros(len(self._time_s) + 1, bool)  # where a movie's tracker said that it guessed
        self._is_guess[np.searchsorted(self._time_s, guessed_s)] = True

    @cached_property
    def _step_um2_s(self) -> float:
        """The variance of a free step along one axis, per second."""
        step_um = typical_step_um(self._recording.trajectories, self._recording.gait)
        step_um = max(step_um, 0.05 * self._protocol.colloids.radius_um)
        return (step_um / MEDIAN_STEP) ** 2 / self._frame_s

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
        """Whether tracks that are followed home change traps when, and only when, another is nearer.

        A return that the tracker guessed is no evidence, since it guesses the nearest trap.
        """
        if changed.sum() < _FEWEST_CHANGES:
            return False
        site = self._releases.site
        for_nearest = against = unexplained = 0
        rows = np.flatnonzero((site >= 0).any(axis=1))[1:]
        rows = rows[
            [not self._is_guess[self._last_free[row] + 1 : self._first_free[row] + 2].any() for row in rows]
        ]
        sampled = _SAMPLED * max(1, len(rows) // (10 * changed.sum() + 1))  # more if changes are rare
        for row in rows[:: len(rows) // sampled + 1]:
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
            """At each frame, the cost of going on from one column in another, and whether that is a plain step."""
            start, stop = last[:, before], following[:, after]
            hidden_s = time_s[stop] - time_s[start]
            swum_um2 = self._recording.gait.speed_um_s**2 * hidden_s * (hidden_s - self._frame_s).clip(0)
            variance = self._step_um2_s * hidden_s + swum_um2 / 2
            square = ((xy[stop, after] - xy[start, before]) ** 2).sum(axis=1)
            surprise = np.fmin(square / (2 * variance), _LEAP)
            smooth = (surprise < _LEAP) & (hidden_s < ADJACENT_FRAMES * self._frame_s)
            return surprise + np.log(variance), smooth

        (kept_a, smooth_a), (kept_b, smooth_b) = link(0, 0), link(1, 1)
        cost = link(0, 1)[0] + link(1, 0)[0] - kept_a - kept_b
        unbroken = (smooth_a.astype(int) + smooth_b) * ~self._is_join[at + first]
        free = time_s[at] < self._start_s[row] - 0.5 * self._frame_s
        jumped = ~free & ((unbroken < 2) | (self._first_free[row] - self._last_free[row] <= 1))
        cost = np.where(jumped, 0.1 * cost, cost + _UNBROKEN * unbroken)  # a return says little of who is who
        cost -= _GUESSED * self._is_guess[at + first]
        best = int(cost.argmin())
        return float(cost[best]), int(at[best] + first), bool(free[best])


def check_identities(done: Identities, columns: Columns, name: str, protocol: Protocol) -> list[Check]:
    """Say what was done, if anything. It fails only where who is who is a guess."""
    kept = [piece.name for piece, took in zip(columns.pieces, columns.took, strict=True) if took >= 0]
    notes, doubts = [], []
    if len(set(kept)) > protocol.count:
        notes.append(f"{len(kept)} pieces of tracks were joined into the {protocol.count} particles.")
    if strays := [piece for piece, took in zip(columns.pieces, columns.took, strict=True) if took < 0]:
        longest = max(strays, key=lambda piece: len(piece.xy_um))
        notes.append(
            f"{counted(len(strays), 'piece', 'was')} left out as stray or stuck; the longest, of "
            f"track {longest.name}, has "
            f"{len(longest.xy_um)} frames."
        )
    if done.exchanges and not done.nearest:
        notes.append(f"The traps at the releases corrected {counted(done.exchanges, 'exchange')} of ids.")
    if done.mended_s:
        notes.append(f"Tracks had been swapped in the search at {some_times(np.sort(done.mended_s))}.")
    if done.carried_s:
        doubts.append(
            f"Identities were lost in {counted(len(done.carried_s), 'transport')}, and were carried "
            "to the nearest traps by "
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
