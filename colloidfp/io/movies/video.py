"""Video containers, decoded in order with av and timed by their packets."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError
from .geometry import Geometry, turn_in_words
from .packets import Packets, open_video
from .source import Frames, Selection, Source, Warn

_OPENING_FRAMES = 100  # quick to decode from the start; every eighth gives a dozen samples
_ENOUGH_KEYFRAMES = 12  # as many samples as the opening frames would give
_MOST_REORDERED = 64  # H.264 and H.265 store a frame at most 16 places from where it is shown; AV1, 32

Numbered = Iterator[tuple[int, Any]]


class Video(Source):
    """A video. Its packets are listed first, without decoding, which gives its length and its timestamps."""

    def __init__(self, path: Path, selection: Selection, warn: Warn) -> None:
        self.path, self._selection = path, selection
        with open_video(path) as (container, stream):
            self._packets = packets = Packets(path, container, stream)
            self.count = int(packets.shown.sum())
            self._reorders = bool(stream.codec_context.has_b_frames)
            # AVI keeps no presentation times, so where frames are reordered only their count tells them apart.
            delay = 0
            if self._reorders and container.format.name == "avi":
                if not hasattr(stream.codec_context, "reorder_depth"):
                    cause = "its frames are stored out of order, which av before version 17 cannot time"
                    raise InputError(path, cause, "Upgrade av, or export the movie as TIFF.")
                delay = stream.codec_context.reorder_depth
            rank, ticks = self._ranked(warn)
            self._index = None if delay else rank
            self._keyframes = packets.keyframes if self._index is None else self._index[packets.keyframes]
            if ticks is not None and self.count > delay + 1:
                self.stamps_s = _advance(ticks, delay) * float(stream.time_base)
                self.header_fps = float(stream.guessed_rate or 0) or None
            self.lost = self._frames_lost(container, stream)
            aspect = float(stream.sample_aspect_ratio or 1)
        if self.lost and delay and self.stamps_s is not None and self.count > delay + 2:
            # Frames that belong between the last few may be among the lost, so these cannot be numbered.
            self.stamps_s = self.stamps_s[: -delay - 1]
            self.count, self.lost = len(self.stamps_s), self.lost + delay + 1
        if self.count:
            with closing(self._decode(0)) as frames:
                self.geometry = Geometry(_turn(next(frames, (0, None))[1]), aspect)

    def _ranked(self, warn: Warn) -> tuple[np.ndarray | None, np.ndarray | None]:
        """The index of each packet's frame (-1 if it is hidden), and the frames' times; None if they have none."""
        ticks, shown = self._packets.ticks, self._packets.shown
        if ticks is None:
            return None, None
        in_order = np.sort(ticks[shown])
        rank = np.where(shown, in_order.searchsorted(ticks), -1)
        if (np.diff(in_order) == 0).any() or (
            np.abs(rank[shown] - np.arange(self.count)) > _MOST_REORDERED
        ).any():
            warn(f"{self.path}: its timestamps repeat or start again, and are not used")
            return None, None
        return rank, in_order

    def _frames_lost(self, container: Any, stream: Any) -> int:
        """Compare the length in the header with the packets that are there."""
        if self.stamps_s is None or not self.header_fps:
            return 0
        spanned = round((self.stamps_s[-1] - self.stamps_s[0]) * self.header_fps) + 1
        if container.format.name == "avi":
            promised = round(stream.frames * stream.time_base * self.header_fps)
        elif stream.duration:
            promised = round(stream.duration * stream.time_base * self.header_fps)
        elif container.duration and len(container.streams) == 1:
            promised = round((container.duration / av.time_base - self.stamps_s[0]) * self.header_fps)
        else:
            return 0
        return promised - spanned if promised > spanned + 1 and stream.frames != self.count else 0

    def landmarks(self) -> np.ndarray:
        keyframes = np.unique(np.clip(self._keyframes, 0, self.count - 1))
        if len(keyframes) >= _ENOUGH_KEYFRAMES:
            return keyframes
        return np.union1d(keyframes, np.arange(0, min(self.count, _OPENING_FRAMES), 8))

    def read(self, start: int) -> Frames:
        key = (
            int(np.flatnonzero((self._keyframes <= start) & (self._keyframes >= 0)).max(initial=0))
            if start
            else 0
        )
        for attempt in dict.fromkeys((key, max(0, key - 1), 0)):  # a keyframe may need the frames before it
            with closing(self._decode(attempt)) as frames:
                first: tuple[int, Any] = next(frames, (self.count, None))
                if attempt and first[0] > start:
                    continue
                last = start - 1
                for index, frame in chain([first], frames):
                    if last < index < self.count and not frame.is_corrupt:
                        last = index
                        yield index, self._grey(frame)
                return

    def _decode(self, key: int) -> Generator[tuple[int, Any], None, None]:
        """Yield indexed frames from one of the keyframes on."""
        first = int(self._packets.keyframes[key])
        with (
            open_video(self.path) as (container, stream),
            closing(self._packets.starting_at(key, container, stream)) as packets,
        ):
            stream.codec_context.thread_count = 1  # stretches of a recording, not slices, share the cores
            frames = _frames(stream, packets)
            if key:  # frames that are shown before the keyframe lack what they were coded against
                frames = dropwhile(lambda pair: pair[0] != first, frames)
            if self._index is not None:
                yield from (
                    (int(self._index[number]), frame) for number, frame in frames if frame is not None
                )
            else:
                yield from self._counted(frames, first)

    def _counted(self, frames: Numbered, first: int) -> Numbered:
        """Index frames that have no times by counting from packet `first`, the keyframe with which they begin.

        The packets that follow it, and are missing from the frames after it, were shown before it.
        """
        ahead = list(islice(frames, _MOST_REORDERED // 2)) if first and self._reorders else []
        start = (
            min((number for number, _ in ahead[1:]), default=len(self._packets.shown)) - 1 if ahead else first
        )
        return (
            pair
            for pair in enumerate((frame for _, frame in chain(ahead, frames)), start)
            if pair[1] is not None
        )

    def _grey(self, frame: Any) -> np.ndarray:
        """Keep every bit of the luma. Where it is a plane of its own, nothing is converted or copied."""
        layout = frame.format
        deep = layout.components[0].bits > 8
        if self._selection.channel is not None and len(layout.components) > 1:
            return self._selection.grey(frame.to_ndarray(format="rgb48le" if deep else "rgb24"), self.path)
        if layout.name.startswith("grayf"):
            return frame.to_ndarray()
        if not (layout.name.startswith("gray") or (layout.name.startswith("yuv") and layout.is_planar)):
            return frame.to_ndarray(format="gray16le" if deep else "gray")
        dtype = np.dtype((">u2" if layout.is_big_endian else "<u2") if deep else "u1")
        plane = frame.planes[0]
        if plane.line_size < 0:  # stored bottom-up
            return frame.to_ndarray(format="gray16le" if deep else "gray")
        rows = np.frombuffer(plane, dtype).reshape(frame.height, -1)
        return rows[:, : frame.width]


def _frames(stream: Any, packets: Numbered) -> Numbered:
    """Yield each frame, in the order shown, with the number of its packet; None for a packet that is damaged."""
    number = 0
    for number, packet in packets:
        packet.pts = packet.dts = number
        frames = _decoded(stream, packet)
        if frames is None:
            yield number, None
        yield from ((number if frame.pts is None else frame.pts, frame) for frame in frames or ())
    yield from ((number if frame.pts is None else frame.pts, frame) for frame in _decoded(stream, None) or ())


def _decoded(stream: Any, packet: Any) -> list[Any] | None:
    """The frames that a packet completes; None if it is damaged."""
    if packet is not None and packet.is_corrupt:
        return None
    try:
        return stream.codec_context.decode(packet)
    except av.FFmpegError:
        return None


def _turn(frame: Any) -> str:
    """What a frame's display matrix does to it."""
    matrix = None if frame is None else frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return ""
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].astype(float)
    return turn_in_words(math.degrees(math.atan2(-c, d)), bool(a * d < b * c))


def _advance(ticks: np.ndarray, delay: int) -> np.ndarray:
    """Turn decoding times into presentation times: a frame is shown `delay` packets after its turn."""
    step = np.median(np.diff(ticks))
    return np.concatenate([ticks[delay:], ticks[-1] + step * np.arange(1, delay + 1)])
