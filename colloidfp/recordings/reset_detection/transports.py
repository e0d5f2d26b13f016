"""Transports from the tracks alone."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import DataWarning
from ...protocol import Protocol
from ...tables import ADJACENT_FRAMES, Trajectories
from ..recording import ALL
from .decoding import Segments, decode
from .learning import Learnt, excerpt, learn, search, stretches
from .motion import Motion
from .places import members, places_of, released_points
from .releases import Lag, departures
from .scan import Scan, scan

COLUMNS = ["start_s", "end_s", "particle"]
_LEARNING_POSITIONS = 400_000  # about 40 minutes of six particles on video: dozens of resets
_ENOUGH_TRANSPORTS = 10  # their median places a trap to under half the scatter of a release
_TOGETHER_S = 0.2  # the error of an edge that is not rough
_RECENT_FRAMES = 30  # a particle unseen for longer at the end tells nothing of a last transport
_FAR_STEPS = 6.0  # no particle is so far from its trap in its first free frame

ROUGH = (
    "Trapped particles shake almost as much as free ones, so the transports found from the tracks are rough, "
    "and the times may be biased. Give a reset_log with starts and ends if there is one."
)


class Found(NamedTuple):
    """The transports that the tracks show.

    Attributes
    ----------
    table
        `COLUMNS`, and the ``evidence`` for each row.
    rough
        Whether many edges miss by over 0.2 s.
    lag
        The pooled timing of the releases, which the table already allows for.
    doubt_frames
        How far one release may be out.
    """

    table: pd.DataFrame
    rough: bool = False
    lag: Lag | None = None
    doubt_frames: int = 1


def find_transports(trajectories: Trajectories, protocol: Protocol) -> pd.DataFrame:
    """Find each reset's start and release without a log.

    The traps' places, the diffusion, the noise, the speeds and the holds are all learnt from the tracks.

    Parameters
    ----------
    trajectories
        Positions in um, from any origin, with NaN or absent frames where nothing was seen.
    protocol
        Gives the scope of the resets, and the layout of the traps as a first guess.

    Returns
    -------
    pandas.DataFrame
        Columns ``start_s, end_s, particle`` in order of time; the particle is an index, or -1 for all. A jump
        home takes no time. Tracks that begin at home begin with a transport; tracks without resets give none.
    """
    found = find(scan(trajectories, protocol), protocol)
    if found.rough:
        warnings.warn(f"{protocol.source}: {ROUGH}", DataWarning, stacklevel=2)
    return found.table[COLUMNS]


def find(scanned: Scan, protocol: Protocol) -> Found:
    """Find the transports of a whole recording, and place their releases within their frames."""
    tracks, positions = _steadied(scanned), _LEARNING_POSITIONS
    while True:
        parts = stretches(tracks, positions)
        learnt = learn(excerpt(tracks, parts), protocol)
        if len(parts) == 1 or (learnt and len(learnt.evidence) >= _ENOUGH_TRANSPORTS):
            break
        positions *= 5
    if learnt is None:
        return Found(pd.DataFrame(columns=[*COLUMNS, "evidence"], dtype=float).astype({"particle": int}))
    table = tabulate(tracks, search(tracks, learnt, _last_sites(tracks, excerpt(tracks, parts), learnt)))
    filmed = (table["end_s"] > tracks.time_s[0]) & (table["end_s"] < tracks.time_s[-1])
    places = places_of(tracks, table[filmed], scanned.reach_um)
    left = places and departures(
        replace(scanned, tracks=tracks),
        table.assign(end_s=table["end_s"].where(filmed, np.inf)),
        places,
        protocol,
    )
    if not left:
        return Found(table, learnt.rough)
    end_s, lag = left.refined(table["end_s"].to_numpy(float))
    table = settled(table.assign(end_s=table["end_s"].mask(filmed, end_s)), scanned)
    return Found(table, learnt.rough, lag, left.doubt_frames)


def settled(rows: pd.DataFrame, scanned: Scan) -> pd.DataFrame:
    """Put transports whose edges have moved in order, with none released before the jump that takes it home."""
    tracks, rows = scanned.tracks, rows.reset_index(drop=True)
    row, _ = members(rows, len(tracks.particles))
    step_um = np.abs(released_points(tracks, rows, 1)[2] - released_points(tracks, rows)[2])
    jumps = np.bincount(row, step_um > _FAR_STEPS * scanned.step_um, len(rows)) > np.bincount(row) / 3
    frame = np.searchsorted(tracks.time_s, rows["end_s"]).clip(max=len(tracks.time_s) - 1)
    rows["end_s"] = rows["end_s"].mask(jumps, tracks.time_s[frame] + 1e-3 * tracks.frame_interval_s)
    return in_order(rows)


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort transports, and let none start before the one before it is released, or after its own release."""
    rows = rows.sort_values("end_s", kind="stable", ignore_index=True)
    free_s = rows.groupby("particle")["end_s"].shift(fill_value=-np.inf)
    rows["start_s"] = rows["start_s"].clip(free_s, rows["end_s"])
    return rows.sort_values(["start_s", "end_s"], kind="stable", ignore_index=True)


def _steadied(scanned: Scan) -> Trajectories:
    """The tracks, less any drift of the traps across the image."""
    tracks, glimpses = scanned.tracks, scanned.glimpses
    places = places_of(tracks, glimpses, scanned.reach_um) if len(glimpses) else None
    if places is None or len(places.shift) == 1:
        return tracks
    shift = places.shift_at(tracks.time_s)
    return replace(tracks, xy_um=tracks.xy_um - np.column_stack([shift.real, shift.imag])[:, None])


def tabulate(tracks: Trajectories, learnt: Learnt) -> pd.DataFrame:
    """Return the transports that were found in these tracks, with a column ``evidence``."""
    tables = [_rows(tracks, group, segments, learnt) for group, segments in learnt.found]
    table = pd.concat(tables, ignore_index=True)
    if len(tables) > 1:
        together = decode(tracks.time_s, tracks.xy_um, learnt.homes_um, learnt.motion)
        table = _with_global_resets(table, _rows(tracks, slice(None), together, learnt), tracks)
    start_s = tracks.time_s[0]
    opened = (table["particle"] == ALL) & (table["start_s"] <= start_s)
    if not opened.any() and (learnt.sites(tracks.xy_um[0]) >= 0).all():
        table.loc[len(table)] = start_s, start_s, ALL, 0.0
    return table.astype({"particle": int}).sort_values(["start_s", "end_s"], ignore_index=True)


def _last_sites(tracks: Trajectories, studied: Trajectories, learnt: Learnt) -> np.ndarray:
    """The trap that each particle would be taken to at the end: its own, if it has one, or the nearest.

    One that has not been seen lately has none, which is -1.
    """
    recent = tracks.xy_um[: -_RECENT_FRAMES - 1 : -1]
    last = np.isfinite(recent[..., 0]).argmax(axis=0)
    sites = learnt.nearest_home(recent[last, np.arange(len(last))])[1]
    for group, segments in learnt.found:
        for i, visited in enumerate(learnt.sites(studied.xy_um[segments.last, group]).T, start=group.start):
            visits = np.bincount(visited[visited >= 0], minlength=1)
            if sites[i] >= 0 and visits.max() > 0.9 * visits.sum():
                sites[i] = visits.argmax()
    return sites


def _rows(tracks: Trajectories, group: slice, segments: Segments, learnt: Learnt) -> pd.DataFrame:
    """Turn frame indices into times."""
    time_s, motion = tracks.time_s, learnt.motion
    unseen = np.isnan(tracks.xy_um[:, group, 0])
    filmed = np.append(0, np.flatnonzero(~unseen.all(axis=1)))
    caught_s = time_s[filmed[np.searchsorted(filmed, segments.first, side="right") - 1]]
    overhang_s = _overhang_s(motion)
    start_s = np.maximum(caught_s + np.where(segments.jump, 0.5 * motion.frame_s, -overhang_s), time_s[0])

    # After a bare jump, the spread about the traps tells how long the particles have been free.
    bare = segments.jump & (segments.last == segments.first + 1)
    head_start_s = motion.frame_s * min((motion.home_um / motion.step_um) ** 2, 0.5)
    end_s = time_s[segments.last] + np.where(bare, -head_start_s, overhang_s)
    start_s = np.where(bare & (end_s - start_s < motion.frame_s), end_s, start_s)
    start_s[1:] = np.maximum(start_s[1:], end_s[:-1])
    end_s[~bare & (segments.last == len(time_s) - 1)] += motion.frame_s

    particle = ALL if unseen.shape[1] == len(tracks.particles) else group.start
    return pd.DataFrame(
        {"start_s": start_s, "end_s": end_s, "particle": particle, "evidence": segments.evidence}
    )


def _overhang_s(motion: Motion) -> float:
    """Return the mean time by which a transport reaches past its outermost trapped steps.

    A perfectly still trap is noticed only in whole steps, so the overhang is half a frame. The more a trapped
    particle shakes, the more of a partly free step passes for trapped; in synthetic recordings the two effects
    cancel when it shakes half as much as a free one.
    """
    return motion.frame_s * max(0.5 - motion.held_um / motion.step_um, 0.0)


def _with_global_resets(local: pd.DataFrame, joint: pd.DataFrame, tracks: Trajectories) -> pd.DataFrame:
    """Put a global row in place of the local ones that it covers, where most of them share both its edges."""
    count, slack_s = len(tracks.particles), max(_TOGETHER_S, ADJACENT_FRAMES * tracks.frame_interval_s)
    local = local.sort_values("end_s", ignore_index=True)
    start_s, end_s = (local[name].to_numpy(copy=True) for name in ("start_s", "end_s"))
    longest_s = (end_s - start_s).max(initial=0.0)
    covered, confirmed = np.zeros(len(local), bool), np.zeros(len(joint), bool)
    for index, (began_s, ended_s) in enumerate(zip(joint["start_s"], joint["end_s"], strict=True)):
        near = np.arange(*np.searchsorted(end_s, [began_s - slack_s, ended_s + slack_s + longest_s]))
        near = near[start_s[near] <= ended_s + slack_s]
        shares_end = np.abs(end_s[near] - ended_s) <= slack_s
        shares_start = np.abs(start_s[near] - began_s) <= 2 * slack_s
        confirmed[index] = shares_end.sum() > 0.7 * count and (shares_start & shares_end).sum() >= 0.5 * count
        if confirmed[index]:
            earlier = near[(start_s[near] < began_s - 2 * slack_s) & (end_s[near] < ended_s - slack_s)]
            later = near[(end_s[near] > ended_s + slack_s) & (start_s[near] > began_s)]
            covered[near] = True
            covered[earlier] = covered[later] = False
            local.loc[earlier, "end_s"] = np.minimum(end_s[earlier], began_s)
            local.loc[later, "start_s"] = np.maximum(start_s[later], ended_s)
    return pd.concat([local[~covered], joint[confirmed]], ignore_index=True)
