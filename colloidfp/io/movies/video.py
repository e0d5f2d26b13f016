"""Video containers, decoded in order with av.

The packets are listed once, which gives the times, and lets any keyframe be found again and known for certain.
"""

import math
import struct
import zlib
from array import array
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError
from .source import Frames, Geometry, Selection, Source, Warn, turn_in_words

_ANY_METADATA: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)
"""Before version 19, av refuses tags that are not UTF-8 unless it is told otherwise."""
_UNINDEXED = ("mpeg", "mpegts")  # a seek in these lands nearby, and the times after it are guessed

_OPENING_FRAMES = 100  # quick to decode from the start; every eighth gives a dozen samples
_ENOUGH_KEYFRAMES = 12  # as many samples as the opening frames would give
_MOST_REORDERED = 64  # H.264 and H.265 store a frame at most 16 places from where it is shown; AV1, 32

Numbered = Iterator[tuple[int, Any]]


@contextmanager
def open_video(path: Path, kind: str | None = None, skip_bytes: int = 0) -> Iterator[tuple[Any, Any]]:
    """Yield the container and its first video stream."""
    # As plain `options`, which reach the streams too, these crash av 17 on an MPEG program stream.
    options = {"protocol_whitelist": "file", "skip_initial_bytes": str(skip_bytes)}
    try:
        container = av.open(str(path.absolute()), format=kind, container_options=options, **_ANY_METADATA)
    except av.FFmpegError as error:
        raise InputError(
            path,
            f"the video cannot be opened ({error.strerror})",
            "An MP4 or MOV that was cut short lacks its index: repair it, or use another copy.",
        ) from error
    with container:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise InputError(path, "it holds no video that can be decoded", "Export it as TIFF.")
        yield container, container.streams.video[0]


class Packets:
    """A video's packets, numbered in the order in which they are stored.

    Attributes
    ----------
    bare
        Whether this is a stream with no container. Any times that it seems to have are FFmpeg's inventions.
    ticks
        The time of each, or None if some have none. AVI keeps only the time at which a packet is decoded.
    shown
        Whether each gives a frame. An edit list can hide those that a cut needs.
    keyframes
        The numbers of the packets from which decoding can start.
    """

    def __init__(self, path: Path, container: Any, stream: Any) -> None:
        self._path, self._kind = path, container.format.name
        pictures = self._kind.endswith("_pipe") or self._kind.startswith("image2")
        untimed = bool(container.format.flags & av.format.Flags.no_timestamps.value)
        self.bare = pictures or untimed
        self._by_bytes = self.bare or self._kind in _UNINDEXED
        ticks, shown, keyframes = array("q"), array("b"), array("q")
        self._marks: dict[object, int | None] = {}
        self._places = array("q")  # of the keyframes, as bytes or as ticks
        for number, packet in enumerate(_demuxed(container, stream)):
            shown.append(not packet.is_discard)
            if (tick := self._tick(packet)) is not None:
                ticks.append(tick)
            if packet.is_keyframe or not number:
                keyframes.append(number)
                mark, place = self._mark(packet), packet.pos if self._by_bytes else tick
                self._marks[mark] = None if mark in self._marks else number
                self._places.append(place if place is not None else self._places[-1] if number else 0)
        self.ticks = np.array(ticks) if len(ticks) == len(shown) and not self.bare else None
        if _states_no_rate(path, self._kind):
            self.ticks = None
        self.shown, self.keyframes = np.array(shown, bool), np.array(keyframes)

    def _tick(self, packet: Any) -> int | None:
        return packet.dts if self._kind == "avi" else packet.pts

    def _mark(self, packet: Any) -> object:
        """What tells a keyframe from the others: its time where that can be trusted, or else its content."""
        return (packet.size, zlib.crc32(packet)) if self._by_bytes else self._tick(packet)

    def starting_at(self, key: int, container: Any, stream: Any) -> Generator[tuple[int, Any], None, None]:
        """Yield the numbered packets from keyframe `key` on, given a container that was just opened.

        A jump counts only if a keyframe is recognised in time. If none is, the packets are read from the first.
        """
        wanted = int(self.keyframes[key])
        for back in (1, 3) if self._by_bytes else (0, 1):
            if key - back > 0:
                with self._jumped(key - back, container, stream) as packets:
                    number, packet = self._recognised(packets)
                    if number <= wanted:
                        yield from _from(wanted, enumerate(chain([packet], packets), number))
                        return
        with open_video(self._path) if key else nullcontext((container, stream)) as fresh:
            yield from _from(wanted, enumerate(_demuxed(*fresh)))

    @contextmanager
    def _jumped(self, key: int, container: Any, stream: Any) -> Iterator[Iterator[Any]]:
        with ExitStack() as stack:
            packets: Iterator[Any] = iter(())
            with suppress(av.FFmpegError, InputError):
                if self._by_bytes:
                    container, stream = stack.enter_context(
                        open_video(self._path, self._kind, self._places[key])
                    )
                else:
                    container.seek(self._places[key], stream=stream)
                packets = _demuxed(container, stream)
            yield packets

    def _recognised(self, packets: Iterator[Any]) -> tuple[int, Any]:
        """The first keyframe that is like no other, among the next few; past the end if there is none."""
        for packet in islice((packet for packet in packets if packet.is_keyframe), 4):
            if (number := self._marks.get(self._mark(packet))) is not None:
                return number, packet
        return len(self.shown), None


def _states_no_rate(path: Path, kind: str) -> bool:
    """Whether an AVI's header leaves the rate at zero, for which FFmpeg puts 25 fps."""
    with path.open("rb") as stream:
        head = stream.read(1024) if kind == "avi" else b""
    main, video = head.find(b"avih"), head.find(b"vids")
    if min(main, video) < 0 or video + 28 > len(head):
        return False
    (interval_us,), (scale, rate) = (
        struct.unpack_from("<I", head, main + 8),
        struct.unpack_from("<II", head, video + 20),
    )
    return not (interval_us or (scale and rate))


def _from(first: int, packets: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    return (pair for pair in packets if pair[0] >= first)


def _demuxed(container: Any, stream: Any) -> Iterator[Any]:
    """Yield the packets up to the end or to damage."""
    with suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(stream) if packet.size)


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
