"""From a tidy track table to positions in micrometres, on one time axis in seconds."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..protocol import Protocol
from ..system.camera import Camera
from ..tables import Trajectories
from .gait import Gait

AGREEMENT = 0.02
"""A table's own scale or frame rate may differ from the protocol's by this share, as 29.97 does from 30."""
MAX_POSITIONS = 2_000_000_000
"""Frames times tracks that one recording may hold: five months of six particles at 25 frames/s, in 32 GB."""
MEDIAN_STEP = 1.18
"""sqrt(2 ln 2): the median length of a Gaussian step in the plane, over its width."""
_FEWEST_FRAMES = 10  # rounded timestamps of fewer do not give the frame rate
_PACED_PIECES, _PACED_FRAMES = 20, 5000  # these hold several epochs
_LONGEST_GAP = 10  # frames; a track is cut at a longer gap, so that another id may stand in there


class Piece(NamedTuple):
    """A piece of a track: positions from the frame with the index `first` on, seen at both ends.

    `name` is the tracker's id. It holds only within one `table`, since each file may number its tracks anew.
    """

    first: int
    xy_um: np.ndarray
    name: Hashable
    table: int = 0

    @property
    def stop(self) -> int:
        return self.first + len(self.xy_um)


@dataclass(frozen=True, eq=False)
class RawTracks:
    """The tracks of one table, or of several in a row, in um from the source's own zero, with the tracker's ids.

    Attributes
    ----------
    whole
        The positions by frame and particle, if the table has just one id for each trap. Its pieces are views.
        This is the usual table, and it loads in two thirds of the time that joining its pieces would take.
    doubtful_s, guessed_s
        The frames in which the tracker doubted a position or an identity, and those in which it guessed the latter.
    """

    name: str
    frame: np.ndarray
    time_s: np.ndarray
    pieces: list[Piece]
    whole: Trajectories | None
    doubtful_s: np.ndarray
    guessed_s: np.ndarray

    @cached_property
    def clock(self) -> Trajectories:
        """The frames and their times, with no particles."""
        return Trajectories(self.frame, self.time_s, np.empty((len(self.frame), 0, 2)), np.empty(0))

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    @cached_property
    def pace_um_s(self) -> float:
        """A speed that most steps stay below, from the longest pieces. It stands in for the swimmers' own."""
        longest = sorted(self.pieces, key=lambda piece: -len(piece.xy_um))[:_PACED_PIECES]
        steps_um = np.concatenate(
            [[], *(np.hypot(*np.diff(p.xy_um[:_PACED_FRAMES], axis=0).T) for p in longest)]
        )
        steps_um = steps_um[np.isfinite(steps_um)]
        return float(np.quantile(steps_um, 0.75)) / self.clock.frame_interval_s if len(steps_um) else 0.0

    def seen_um(self, index: int) -> np.ndarray:
        """Return the positions that one frame shows, shape (M, 2)."""
        index %= len(self.frame)
        points = [p.xy_um[index - p.first] for p in self.pieces if p.first <= index < p.stop]
        return np.array([point for point in points if not np.isnan(point[0])]).reshape(-1, 2)

    def keeping(self, kept: np.ndarray) -> "RawTracks":
        """Return the tracks with only the frames that are marked."""
        if kept.all():
            return self
        frame, time_s = self.frame[kept], self.time_s[kept]
        doubtful_s, guessed_s = (own[np.isin(own, time_s)] for own in (self.doubtful_s, self.guessed_s))
        whole, before = None, np.append(0, np.cumsum(kept))
        if self.whole is not None:
            whole = Trajectories(frame, time_s, self.whole.xy_um[kept], self.whole.particles)
            pieces = _columns(whole)
        else:
            pieces = []
            for piece in self.pieces:
                first, stop = before[piece.first], before[piece.stop]
                intact = stop - first == len(piece.xy_um)
                xy = piece.xy_um if intact else piece.xy_um[kept[piece.first : piece.stop]]
                pieces += trimmed(piece._replace(first=int(first), xy_um=xy))
        return RawTracks(self.name, frame, time_s, pieces, whole, doubtful_s, guessed_s)


def calibrated(tracks: pd.DataFrame, protocol: Protocol, name: str) -> RawTracks:
    """Calibrate a table as `linked_tracks` returns it. The result takes 16 bytes a position, whatever the ids."""
    frame, row_frame = frame_axis(tracks["frame"].to_numpy(np.int64))
    time_s = frame_times(tracks, frame, row_frame, protocol.camera.fps, name)
    marked_s = [
        time_s[np.unique(row_frame[tracks[flag].to_numpy(bool)]) if flag in tracks else []]
        for flag in ("doubtful", "guessed")
    ]
    if len(tracks["particle"].unique()) != protocol.count:
        return RawTracks(name, frame, time_s, _pieces(tracks, row_frame, protocol, name), None, *marked_s)
    whole = Trajectories(
        frame, time_s, *_by_frame_and_id(tracks, row_frame, len(frame), protocol.camera, name)
    )
    return RawTracks(name, frame, time_s, _columns(whole), whole, *marked_s)


def _by_frame_and_id(
    tracks: pd.DataFrame, row_frame: np.ndarray, frames: int, camera: Camera, source: object
) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions in um, shape (frames, ids, 2), and the ids in order."""
    x, y, scale = positions_um(tracks, camera, source)
    row_particle, particles = pd.factorize(tracks["particle"], sort=True)
    refuse_size(frames, len(particles), source)
    cell = row_frame * len(particles)
    cell += row_particle
    del row_particle
    xy: np.ndarray = np.empty((frames * len(particles), 2))
    if len(cell) == len(xy) and (cell[1:] > cell[:-1]).all():  # the usual table needs no slow scattering
        xy[:, 0], xy[:, 1] = x, y
    else:
        xy.fill(np.nan)
        xy[cell, 0], xy[cell, 1] = x, y
    xy = xy.reshape(frames, -1, 2)
    xy *= np.tile(scale * camera.axis_signs, (len(particles), 1))
    return xy, np.asarray(particles)


def _pieces(tracks: pd.DataFrame, row_frame: np.ndarray, protocol: Protocol, name: str) -> list[Piece]:
    """One piece for each id, or more if it has long gaps. All are views of one array."""
    x, y, scale = positions_um(tracks, protocol.camera, name)
    code, ids = pd.factorize(tracks["particle"], sort=True)
    order = np.argsort(code * (row_frame.max() + 1) + row_frame, kind="stable")
    code, frame = code[order], row_frame[order]
    step = np.diff(frame, prepend=0)
    opens = (np.diff(code, prepend=-1) != 0) | (step > _LONGEST_GAP)
    step[opens] = 1
    cell = np.cumsum(step, out=step)
    cell -= 1
    xy = np.full((cell[-1] + 1, 2), np.nan)
    xy[cell, 0], xy[cell, 1] = x[order], y[order]
    xy *= scale * protocol.camera.axis_signs
    edges, names = [*cell[opens].tolist(), len(xy)], ids.take(code[opens]).tolist()
    return [
        Piece(first, xy[start:stop], label)
        for first, start, stop, label in zip(frame[opens].tolist(), edges, edges[1:], names, strict=False)
    ]


def _columns(whole: Trajectories) -> list[Piece]:
    names = whole.particles.tolist()
    return [piece for i, name in enumerate(names) for piece in trimmed(Piece(0, whole.xy_um[:, i], name))]


def trimmed(piece: Piece) -> list[Piece]:
    """Return the piece without its unseen ends, or nothing if it is never seen."""
    x = piece.xy_um[:, 0]
    if len(x) and not np.isnan(x[0] + x[-1]):
        return [piece]
    seen = ~np.isnan(x)
    if not seen.any():
        return []
    first, stop = int(seen.argmax()), len(x) - int(seen[::-1].argmax())
    return [piece._replace(first=piece.first + first, xy_um=piece.xy_um[first:stop])]


def positions_um(
    tracks: pd.DataFrame, camera: Camera, source: object
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the x and y columns to use, and the factor that turns them into um."""
    in_pixels = "x" in tracks and "y" in tracks
    if "x_um" in tracks and "y_um" in tracks:
        own_size = _own_pixel_size(tracks) if in_pixels else None
        if own_size is None or camera.pixel_size_um is None:
            return tracks["x_um"].to_numpy(float), tracks["y_um"].to_numpy(float), 1.0
        if abs(own_size / camera.pixel_size_um - 1) > AGREEMENT:
            raise InputError(
                source,
                f"the table has {own_size:.4g} µm per pixel, but the protocol has {camera.pixel_size_um:g}",
                "Correct camera.pixel_size_um, or remove the columns x_um and y_um.",
            )
    if not in_pixels:
        raise InputError(source, "the columns x and y are missing", "Give a table of tracked positions.")
    if camera.pixel_size_um is None:
        raise InputError(source, "positions are in pixels, of unknown size", "Give camera.pixel_size_um.")
    return tracks["x"].to_numpy(float), tracks["y"].to_numpy(float), camera.pixel_size_um


def _own_pixel_size(tracks: pd.DataFrame) -> float | None:
    """The um per pixel that a table's columns imply; None if its x and y only repeat x_um and y_um."""
    sample = tracks.iloc[:: max(1, len(tracks) // 1000)]
    pixels, microns = (float(np.hypot(*sample[pair].std())) for pair in (["x", "y"], ["x_um", "y_um"]))
    return microns / pixels if pixels > 0 and not np.isclose(microns, pixels) else None


def frame_axis(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct frame numbers in order, and each row's index among them, without a sort."""
    first, span = frames.min(), np.ptp(frames) + 1
    if span > 20 * len(frames):
        return np.unique(frames, return_inverse=True)
    offset = frames - first
    present = np.zeros(span, bool)
    present[offset] = True
    return np.flatnonzero(present) + first, offset if present.all() else (np.cumsum(present) - 1)[offset]


def frame_times(
    tracks: pd.DataFrame, frame: np.ndarray, row_frame: np.ndarray, fps: float | None, source: object
) -> np.ndarray:
    """Return each frame's time: the table's timestamps where it has them, otherwise frame / fps."""
    if "time_s" not in tracks or tracks["time_s"].isna().all():
        if fps is None:
            raise InputError(source, "there are no timestamps, and no frame rate", "Give camera.fps.")
        return frame / fps

    time_s = np.empty(len(frame))
    time_s[row_frame] = tracks["time_s"].to_numpy(float)
    backward = np.flatnonzero(~(np.diff(time_s) > 0))
    if len(backward):
        raise InputError(
            source,
            f"the time is missing or does not increase at frame {frame[backward[0] + 1]}",
            "Correct the time column, or remove it so that camera.fps is used.",
        )
    if fps is None or len(frame) < _FEWEST_FRAMES:
        return time_s
    if not any(abs(own / fps - 1) <= AGREEMENT for own in _own_rates(frame, time_s)):
        raise InputError(
            source,
            f"the timestamps give {_own_rates(frame, time_s)[0]:.4g} frames/s, but camera.fps is {fps:g}",
            "Correct camera.fps, or remove whichever of the two is wrong.",
        )
    return time_s


def _own_rates(frame: np.ndarray, time_s: np.ndarray) -> list[float]:
    """The frame rate over single steps, which pauses do not spoil, and over many, which rounding does not."""
    frame, time_s = frame[:20_000], time_s[:20_000]
    return [
        float(np.median((frame[lag:] - frame[:-lag]) / (time_s[lag:] - time_s[:-lag])))
        for lag in (min(30, len(frame) - 1), 1)
    ]


def refuse_one_frame(frame: np.ndarray, source: object) -> None:
    """Refuse a recording in which nothing can move."""
    if len(frame) < 2:
        raise InputError(source, "the table holds one frame or none", "Give the tracks of a whole recording.")


def refuse_size(frames: int, tracks: int, source: object) -> None:
    """Refuse more than `MAX_POSITIONS`, before they are laid out."""
    if frames * tracks > MAX_POSITIONS:
        raise InputError(
            source,
            f"{tracks:,} tracks over {frames:,} frames pass the limit of {MAX_POSITIONS:,} positions",
            "Split the recording, or keep only the trapped particles.",
        )


def widest_step_um(protocol: Protocol, interval_s: float, swum_um: float = 0.0) -> float:
    """Return the width of a free step along one axis, before D is measured: as stated, or else in bulk water."""
    colloids = protocol.colloids
    return math.sqrt(
        2 * (colloids.diffusion_um2_s or 0.25 / colloids.radius_um) * interval_s + swum_um**2 / 2
    )


def expected_speed_um_s(tracks: RawTracks, protocol: Protocol) -> float:
    """Return how fast the particles may swim, before their `Gait` is known: 0 unless the protocol says they do."""
    return tracks.pace_um_s if protocol.particles.model == "abp" else 0.0


def typical_step_um(trajectories: Trajectories, gait: Gait | None = None) -> float:
    """Return the median length of a free step from one frame to the next, on a sample of frames.

    It is scaled from the 90th percentile, since at high rates most frames are of held particles. Swimmers may
    be dragged fast for longer than that allows, so theirs comes from the `gait`.
    """
    if gait and gait.swims:
        return MEDIAN_STEP * gait.width_um(trajectories.frame_interval_s / gait.frame_s)
    xy = trajectories.xy_um
    every = max(1, len(xy) // 2000)
    steps = np.linalg.norm(xy[1::every] - xy[:-1:every], axis=-1)
    return (
        float(np.nanquantile(steps, 0.9) * np.sqrt(np.log(2) / np.log(10)))
        if np.isfinite(steps).any()
        else 0.0
    )
