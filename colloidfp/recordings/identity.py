"""Picking the N trapped particles out of a table that holds more tracks than that."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError
from ..protocol import Protocol
from ..tables import Trajectories
from .trajectories import positions_um, typical_step_um

MAX_TRACKS = 50_000  # pieces are joined one by one, and so many are no handful of trapped particles
_FLICKER_ROWS = 3  # a speck of noise seldom lasts longer
_SPARE_TRACKS = 30  # room for stuck and passing particles; each track kept costs a column of all frames


def wrong_count(source: object, found: int, protocol: Protocol) -> InputError:
    """The error for a recording whose particles do not match the traps."""
    return InputError(
        source,
        f"it holds {found} particles, but the protocol has {protocol.count} traps",
        "Keep one track for each trapped particle, or correct [traps].",
    )


def join_broken_tracks(tracks: pd.DataFrame, protocol: Protocol, source: object) -> pd.DataFrame:
    """Give one id to the pieces of a particle that was hidden for a while, and drop specks of noise.

    A track that starts after another has ended, within reach of that end, continues it. Where two ends are
    in reach, the nearer is taken and the piece's first row is marked ``doubtful``.
    """
    if len(tracks["particle"].unique()) <= protocol.count:
        return tracks
    codes, ids = pd.factorize(tracks["particle"], sort=True)
    if len(ids) > MAX_TRACKS:
        raise wrong_count(source, len(ids), protocol)
    x, y, scale = positions_um(tracks, protocol.camera, source)
    frame = tracks["frame"].to_numpy()
    by_track = pd.Series(frame).groupby(codes)
    head, tail, size = (part.to_numpy() for part in (by_track.idxmin(), by_track.idxmax(), by_track.size()))
    head_um, tail_um = (np.column_stack([x[rows], y[rows]]) * scale for rows in (head, tail))
    fps = protocol.camera.fps or 30.0  # sets only the reach

    owner = np.full(len(ids), -1)
    open_ends = np.empty(0, int)
    doubtful = (
        tracks["doubtful"].to_numpy(bool, copy=True) if "doubtful" in tracks else np.zeros(len(x), bool)
    )
    for piece in np.argsort(frame[head], kind="stable"):
        hidden_s = (frame[head[piece]] - frame[tail[open_ends]]) / fps
        jump = np.linalg.norm(tail_um[open_ends] - head_um[piece], axis=1)
        brief = size[piece] <= _FLICKER_ROWS
        reach = protocol.colloids.radius_um if brief else _reach_um(np.maximum(hidden_s, 0), protocol)
        near = np.flatnonzero((hidden_s > 0) & (jump <= reach))
        if len(near):
            best = near[np.argmin(jump[near])]
            owner[piece] = owner[open_ends[best]]
            doubtful[head[piece]] |= len(near) > 1
            open_ends[best] = piece
        elif not brief:
            owner[piece] = piece
            open_ends = np.append(open_ends, piece)

    rows_owned = np.bincount(owner[owner >= 0], size[owner >= 0], len(ids))
    if np.count_nonzero(rows_owned) > protocol.count + _SPARE_TRACKS:
        shortest = np.argsort(-rows_owned)[protocol.count + _SPARE_TRACKS :]
        if rows_owned[shortest[0]] > 0.2 * rows_owned.max():
            raise wrong_count(source, int(np.count_nonzero(rows_owned)), protocol)
        owner[np.isin(owner, shortest)] = -1
    joined, dropped = np.count_nonzero((owner >= 0) & (owner != np.arange(len(ids)))), (owner < 0).sum()
    if joined or dropped:
        warnings.warn(
            f"{source}: {joined} broken track(s) were joined to the particle that they continue, and "
            f"{dropped} brief stray track(s) were left out.",
            DataWarning,
            stacklevel=2,
        )
    return tracks.assign(particle=ids.take(owner[codes]), doubtful=doubtful)[owner[codes] >= 0]


def _reach_um(hidden_s: np.ndarray, protocol: Protocol) -> np.ndarray:
    """How far a hidden particle can go, by drag and by four standard deviations of diffusion."""
    diffusion = protocol.colloids.diffusion_um2_s or 0.25 / protocol.colloids.radius_um  # in water
    drag = protocol.reset.return_speed_um_s * hidden_s
    return protocol.colloids.radius_um + drag + 4 * np.sqrt(2 * diffusion * hidden_s)


def trapped_only(
    trajectories: Trajectories, releases_s: np.ndarray, protocol: Protocol, source: object
) -> Trajectories:
    """Keep the N trapped particles. An extra track goes only if it is brief, stuck, or never returned."""
    xy = trajectories.xy_um
    seen = ~np.isnan(xy[..., 0])
    keep = np.ones(xy.shape[1], bool)
    if len(keep) > protocol.count:
        radius = protocol.colloids.radius_um
        spread = np.hypot(*np.nanstd(xy, axis=0).T)
        keep = (seen.mean(axis=0) > 0.3) & (spread > 0.15 * radius)
        if keep.sum() > protocol.count:
            tolerance = max(0.5 * radius, 3 * typical_step_um(trajectories))
            keep[keep] = _returns(xy[:, keep], np.searchsorted(trajectories.time_s, releases_s), tolerance)
        if keep.sum() != protocol.count:
            raise wrong_count(source, len(keep), protocol)
        warnings.warn(
            f"{source}: the track(s) {', '.join(map(str, trajectories.particles[~keep]))} were left out, "
            "being brief, stuck, or never returned to a trap.",
            DataWarning,
            stacklevel=2,
        )
        trajectories = replace(trajectories, xy_um=xy[:, keep], particles=trajectories.particles[keep])
        seen = seen[:, keep]
    if len(keep) < protocol.count:
        raise wrong_count(source, len(keep), protocol)
    if not seen.all() and not seen.all(axis=1).any():
        raise wrong_count(source, int(seen.sum(axis=1).max()), protocol)
    return trajectories


def _returns(xy_um: np.ndarray, release_frames: np.ndarray, tolerance_um: float) -> np.ndarray:
    """Whether each particle is usually released from a spot where some particle was released before."""
    at_release = xy_um[release_frames[release_frames < len(xy_um)][:200]]
    if len(at_release) < 3:
        return np.ones(xy_um.shape[1], bool)
    moved = np.linalg.norm(at_release[1:, :, None] - at_release[:-1, None], axis=-1)
    return (moved < tolerance_um).any(axis=2).mean(axis=0) > 0.5
