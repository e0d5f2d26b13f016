"""From pieces of tracks to one column for each trapped particle."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import nearest_traps
from ..tables import ADJACENT_FRAMES, Trajectories
from ..tracking.joining import Pieces, Spread, join_pieces, most_at_once
from .parts import Part, Piece, trimmed
from .recording import ALL, Recording
from .releases import Releases
from .trajectories import refuse_size, typical_step_um, widest_step_um

_FLICKER_FRAMES = 3  # a speck of noise seldom lasts longer
_SAMPLE_S = 0.3  # a hold of a second shows in three samples
_BLOCK_S = 1800.0  # traps drift by under a radius meanwhile
_STUCK_S = 3.0  # no free particle stays within half a radius for so long
_FEWEST_RETURNS = 8  # a passer-by is not at one place so often


class Columns(NamedTuple):
    """The trapped particles, with the `pieces` they were chosen from and the column, or -1, that each `took`."""

    trajectories: Trajectories
    pieces: Sequence[Piece] = ()
    took: np.ndarray = np.empty(0, int)
    guessed: np.ndarray = np.empty(0, bool)

    def starts(self, chosen: np.ndarray | bool = True) -> np.ndarray:
        """Return, in order, the frames in which pieces that were kept and are `chosen` start."""
        first = np.array([piece.first for piece in self.pieces], int)
        return np.sort(first[(self.took >= 0) & chosen])

    def keeps_the_same(self, other: "Columns") -> bool:
        """Whether two choices keep the same pieces, though perhaps in other columns."""
        return np.array_equal(self.took >= 0, other.took >= 0)


def log_by_column(log: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """If a local log names the tracker's ever new ids, name the columns that took those pieces instead."""
    particles = columns.trajectories.particles
    if "particle" not in log or log["particle"].nunique() <= len(particles):
        return log
    names = {
        piece.name: particles[took]
        for piece, took in zip(columns.pieces, columns.took, strict=True)
        if took >= 0
    }
    return log.assign(
        particle=pd.Series([names.get(name, name) for name in log["particle"]], log.index, object)
    )


def wrong_count(source: object, found: int, protocol: Protocol) -> InputError:
    """The error for a recording whose particles do not match the traps."""
    return InputError(
        source,
        f"it holds {found} particles, but the protocol has {protocol.count} traps",
        "Keep one track for each trapped particle, or correct [traps].",
    )


def columns_by_motion(part: Part, protocol: Protocol) -> Columns:
    """Join the pieces by continuity, well enough to find the transports. Strays are told by where they stay."""
    if part.whole is not None:
        seen = ~np.isnan(part.whole.xy_um[..., 0])
        if not seen[0].all() and not seen.all(axis=1).any():
            raise wrong_count(part.name, int(seen.sum(axis=1).max()), protocol)
        return Columns(part.whole)
    ends = _ends(part.pieces)
    if (most := most_at_once(ends)) < protocol.count:
        raise wrong_count(part.name, most, protocol)
    merit = _time_near_traps(part, protocol) if most > protocol.count else np.ones(len(part.pieces))
    merit[(ends.last - ends.first < _FLICKER_FRAMES) & (len(part.frame) > _FLICKER_FRAMES)] = 0
    time_s, per_s = part.time_s, widest_step_um(protocol, 1.0) ** 2
    blur_um, drag_um_s = 0.2 * protocol.colloids.radius_um, protocol.reset.return_speed_um_s / 3

    def spread(last: int, first: int) -> float:
        hidden_s = time_s[first] - time_s[last]
        return math.sqrt(per_s * hidden_s + (drag_um_s * hidden_s) ** 2 + blur_um**2)

    return _joined(part, part.pieces, merit, spread, protocol)


def columns_by_traps(
    part: Part, rough: Columns, recording: Recording, releases: Releases, protocol: Protocol
) -> Columns:
    """Join the pieces again: those in the traps at a release are the particles, and others must be in reach."""
    judged = (releases.site >= 0) | releases.away
    if not (releases.site >= 0).sum() > 0.5 * judged.sum():  # the traps or the log are not as stated
        return rough
    sightings = _sightings(part, rough, recording, releases)
    step_um = typical_step_um(recording.trajectories)
    _refuse_extra_particles(part, sightings, releases, step_um, protocol)
    pieces, merit = _cut_at_changes(part, sightings, recording, protocol.count)

    time_s, shared = part.time_s, recording.transports[recording.transports["particle"] == ALL]
    begun, over = (
        np.searchsorted(shared[edge], time_s, "right").astype(np.int32) for edge in ("start_s", "end_s")
    )
    per_s = (step_um / 1.18) ** 2 / part.clock.frame_interval_s
    blur_um = 0.2 * protocol.colloids.radius_um
    speed_um_s, local = protocol.reset.return_speed_um_s, protocol.reset.scope == "local"

    def spread(last: int, first: int) -> float:
        dragged = begun[first] > over[last]
        if dragged and (begun[last], over[last]) != (
            begun[first],
            over[first],
        ):  # a reset began or ended unseen
            return math.inf
        hidden_s = time_s[first] - time_s[last]
        return math.sqrt(per_s * hidden_s + (speed_um_s * hidden_s * (dragged or local)) ** 2 + blur_um**2)

    return _joined(part, pieces, merit, spread, protocol, rough)


def _ends(pieces: Sequence[Piece]) -> Pieces:
    first, stop = np.array([(piece.first, piece.stop) for piece in pieces], int).reshape(-1, 2).T
    head, tail = (np.array([piece.xy_um[end] for piece in pieces]) for end in (0, -1))
    codes: dict[object, int] = {}
    source = np.array([codes.setdefault((piece.table, piece.name), len(codes)) for piece in pieces])
    return Pieces(first, stop - 1, head, tail, source)


def _joined(
    part: Part,
    pieces: Sequence[Piece],
    merit: np.ndarray,
    spread: Spread,
    protocol: Protocol,
    earlier: Columns | None = None,
) -> Columns:
    count, ends = protocol.count, _ends(pieces)
    home_um = 0.5 * protocol.colloids.radius_um + 1.5 * widest_step_um(protocol, part.clock.frame_interval_s)
    took, guessed = join_pieces(ends, count, merit, spread, home_um * (protocol.reset.return_to == "own"))
    order = np.flatnonzero(took >= 0)[np.argsort(ends.first[took >= 0], kind="stable")]
    tracks, opening = np.unique(took[order], return_index=True)
    if len(tracks) < count:
        raise wrong_count(part.name, len(tracks), protocol)
    names = pd.Index([pieces[index].name for index in order[opening]])
    column, names = pd.factorize(names, sort=True) if names.is_unique else (tracks, pd.Index(tracks))
    took = np.where(took >= 0, column[took], -1)
    if earlier is not None and np.array_equal(took, earlier.took):
        return earlier._replace(guessed=guessed)

    refuse_size(len(part.frame), count, part.name)
    xy = np.full((len(part.frame), count, 2), np.nan)
    for index, into in zip(order.tolist(), took[order].tolist(), strict=True):
        xy[pieces[index].first : pieces[index].stop, into] = pieces[index].xy_um
    return Columns(Trajectories(part.frame, part.time_s, xy, np.asarray(names)), pieces, took, guessed)


def _time_near_traps(part: Part, protocol: Protocol) -> np.ndarray:
    """How much each piece is like a trapped particle: it moves, and is often where particles are most often."""
    radius_um, frame_s = protocol.colloids.radius_um, part.clock.frame_interval_s
    every = max(1, round(_SAMPLE_S / frame_s), len(part.frame) // 300_000)
    samples = [piece.xy_um[::every] for piece in part.pieces]
    sizes = np.array([len(sample) for sample in samples])
    starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
    xy = np.concatenate(samples)
    extent = (np.fmax.reduceat(xy, starts) - np.fmin.reduceat(xy, starts)).max(axis=1)
    stuck = (extent < 0.5 * radius_um) & (sizes * every * frame_s > _STUCK_S)

    frame = np.array([piece.first for piece in part.pieces])[owner] + every * (
        np.arange(len(xy)) - starts[owner]
    )
    used = ~stuck[owner] & ~np.isnan(xy[:, 0])
    keys = pd.DataFrame(
        np.column_stack([xy[used] // (0.3 * radius_um), part.time_s[frame[used]] // _BLOCK_S])
    )
    visits = keys.groupby([0, 1, 2])[0].transform("size")
    busy = (visits >= 0.25 * visits.groupby(keys[2]).transform("max")).to_numpy()
    return np.where(stuck, 1e-9, (np.bincount(owner[used], busy, len(sizes)) + 0.1) ** 2 / sizes)


def _sightings(part: Part, rough: Columns, recording: Recording, releases: Releases) -> pd.DataFrame:
    """Each piece at each release that it shows: ``piece, row, x, y`` from the origin, and if it is ``trapped``."""
    tracks, transports = recording.trajectories, recording.transports
    rows = np.flatnonzero(~np.isnan(releases.held_um[..., 0]).all(axis=1))
    start_s, end_s = (transports[edge].to_numpy()[rows] for edge in ("start_s", "end_s"))
    frame = np.searchsorted(part.time_s, end_s)
    in_hold = (frame > 0) & (
        part.time_s[frame - 1] >= np.maximum(start_s, end_s - ADJACENT_FRAMES * tracks.frame_interval_s)
    )
    frame -= in_hold & ~np.isnan(tracks.xy_um[frame - 1, :, 0]).any(axis=1)
    order = np.argsort(frame, kind="stable")
    rows, frame = rows[order], frame[order]

    low, high = np.searchsorted(frame, np.array([(piece.first, piece.stop) for piece in part.pieces]).T)
    shown = np.flatnonzero(high > low).tolist()
    places = [part.pieces[i].xy_um[frame[low[i] : high[i]] - part.pieces[i].first] for i in shown]
    piece, row = (
        np.repeat(np.arange(len(low)), high - low),
        np.concatenate([rows[low[i] : high[i]] for i in shown]),
    )
    xy = np.concatenate(places) - releases.origin_um[row]
    distance, trap = nearest_traps(xy, releases.traps_um)
    named = transports["particle"].to_numpy()[row]
    near = (distance <= releases.tolerance_um[row].max(axis=1)) & (
        (named == ALL) | (named == rough.took[piece])
    )
    table = pd.DataFrame({"piece": piece, "row": row, "x": xy[:, 0], "y": xy[:, 1], "trap": trap})
    # Of two in one trap, a piece that is usually in one is the likelier; traps that coincide hold several.
    often = np.bincount(piece, near)[piece[near]] > 0.8 * np.bincount(piece)[piece[near]]
    ranked = table[near].assign(seldom=~often, distance=distance[near])
    place = ranked.sort_values(["seldom", "distance"]).groupby(["row", "trap"]).cumcount()
    room = (cdist(releases.traps_um, releases.traps_um) < np.median(releases.tolerance_um)).sum(axis=1)
    trapped = (place < room[table["trap"][place.index]]).reindex(table.index, fill_value=False)
    return table.assign(trapped=trapped).dropna()


def _refuse_extra_particles(
    part: Part, sightings: pd.DataFrame, releases: Releases, step_um: float, protocol: Protocol
) -> None:
    """A track that roams, and is at one place at each release, has a trap that the protocol lacks."""
    by_piece = sightings.groupby("piece")["trapped"].agg(["size", "any"])
    extra, tolerance_um = 0, float(np.median(releases.tolerance_um))
    for index in by_piece.index[(by_piece["size"] >= _FEWEST_RETURNS) & ~by_piece["any"]]:
        places = sightings.loc[sightings["piece"] == index, ["x", "y"]].to_numpy()
        returns = np.mean(np.hypot(*(places - np.median(places, axis=0)).T) < tolerance_um) > 0.9
        steps_um = np.hypot(*np.diff(part.pieces[index].xy_um[:10_000], axis=0).T)
        extra += returns and np.nanquantile(steps_um, 0.9) > step_um
    if extra:
        raise wrong_count(part.name, min(protocol.count + extra, most_at_once(_ends(part.pieces))), protocol)


def _cut_at_changes(
    part: Part, sightings: pd.DataFrame, recording: Recording, count: int
) -> tuple[list[Piece], np.ndarray]:
    """Return the pieces, and at how many releases each is trapped. An id that passes to or from a stray is cut."""
    merit = np.bincount(sightings["piece"], sightings["trapped"], len(part.pieces))
    full = sightings[sightings.groupby("row")["trapped"].transform("sum") == count]
    changes = full[(full["piece"].diff() == 0) & (full["trapped"] != full["trapped"].shift())]
    if changes.empty:
        return part.pieces, merit
    caught = np.searchsorted(part.time_s, recording.transports["start_s"])
    pieces, merits = list(part.pieces), list(merit)
    for index, own in changes.groupby("piece"):
        whole, edges = part.pieces[index], [0, *(caught[own["row"]] - part.pieces[index].first), None]
        held = [not own["trapped"].iloc[0], *own["trapped"]]
        for number, (start, stop) in enumerate(pairwise(edges)):
            cut = Piece(whole.first + start, whole.xy_um[start:stop], whole.name, -1 - number)
            for piece in trimmed(cut):
                pieces.append(piece)
                merits.append(float(held[number]))
        merits[index] = -1.0
    return pieces, np.array(merits)
