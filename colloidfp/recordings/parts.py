"""A track table as pieces of tracks on one time axis, before it is known which are the trapped particles."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..protocol import Protocol
from ..tables import Trajectories
from .trajectories import frame_times, laid_out, positions_um, refuse_size, rows_by_frame

_LONGEST_GAP = 10  # frames; a track is cut at a longer gap, so that another id may stand in there


class Piece(NamedTuple):
    """Positions from the frame with the index `first` on, seen at both ends; and the `name` of their track."""

    first: int
    xy_um: np.ndarray
    name: Hashable
    table: int = 0

    @property
    def stop(self) -> int:
        return self.first + len(self.xy_um)


@dataclass(frozen=True, eq=False)
class Part:
    """The tracks of one table, or of several in a row, in um from the source's own zero.

    Attributes
    ----------
    whole
        The positions by frame and particle, if the table has just one id for each trap. Its pieces are views.
    """

    name: str
    frame: np.ndarray
    time_s: np.ndarray
    pieces: list[Piece]
    whole: Trajectories | None = None
    doubtful_s: np.ndarray = field(default_factory=lambda: np.empty(0))

    @cached_property
    def clock(self) -> Trajectories:
        """The frames and their times, with no particles."""
        return Trajectories(self.frame, self.time_s, np.empty((len(self.frame), 0, 2)), np.empty(0))

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    def seen_um(self, index: int) -> np.ndarray:
        """Return the positions that one frame shows, shape (M, 2)."""
        index %= len(self.frame)
        points = [p.xy_um[index - p.first] for p in self.pieces if p.first <= index < p.stop]
        return np.array([point for point in points if not np.isnan(point[0])]).reshape(-1, 2)

    def keeping(self, kept: np.ndarray) -> "Part":
        """Return the part with only the frames that are marked."""
        if kept.all():
            return self
        frame, time_s = self.frame[kept], self.time_s[kept]
        doubtful_s = self.doubtful_s[np.isin(self.doubtful_s, time_s)]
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
        return replace(self, frame=frame, time_s=time_s, pieces=pieces, whole=whole, doubtful_s=doubtful_s)


def read_part(tracks: pd.DataFrame, protocol: Protocol, name: str) -> Part:
    """Calibrate a tidy table. The result takes 16 bytes a position, however many ids there are."""
    frame, row_frame = rows_by_frame(tracks, name)
    time_s = frame_times(tracks, frame, row_frame, protocol.camera.fps, name)
    whole = None
    if len(tracks["particle"].unique()) == protocol.count:
        whole = Trajectories(frame, time_s, *laid_out(tracks, row_frame, len(frame), protocol.camera, name))
    pieces = _pieces(tracks, row_frame, protocol, name) if whole is None else _columns(whole)
    doubted: np.ndarray | list[int]
    doubted = np.unique(row_frame[tracks["doubtful"].to_numpy(bool)]) if "doubtful" in tracks else []
    return Part(name, frame, time_s, pieces, whole, time_s[doubted])


def in_a_row(parts: Sequence[Part], shifts: Sequence[tuple[int, float]], name: str, count: int) -> Part:
    """Put parts one after another, with the `shifts` added to their frame numbers and times."""
    if len(parts) == 1:
        return parts[0]
    starts = np.cumsum([0, *(len(part.frame) for part in parts)]).tolist()
    refuse_size(starts[-1], count, name)
    moved = list(zip(parts, shifts, strict=True))
    return Part(
        name,
        np.concatenate([part.frame + frames for part, (frames, _) in moved]),
        np.concatenate([part.time_s + shift_s for part, (_, shift_s) in moved]),
        [
            piece._replace(first=piece.first + starts[index], table=index)
            for index, part in enumerate(parts)
            for piece in part.pieces
        ],
        doubtful_s=np.concatenate([part.doubtful_s + shift_s for part, (_, shift_s) in moved]),
    )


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


def _columns(whole: Trajectories) -> list[Piece]:
    names = whole.particles.tolist()
    return [piece for i, name in enumerate(names) for piece in trimmed(Piece(0, whole.xy_um[:, i], name))]


def _pieces(tracks: pd.DataFrame, row_frame: np.ndarray, protocol: Protocol, name: str) -> list[Piece]:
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
