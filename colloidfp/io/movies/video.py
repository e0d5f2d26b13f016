"""Video containers, decoded in order with av and timed by their packets."""

from array import array
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError
from .source import Frames, Selection, Source, to_grey

_OPENING_FRAMES = 100  # quick to decode from the start; every eighth gives a dozen samples
_ENOUGH_KEYFRAMES = 12  # as many samples as the opening frames would give

_ANY_METADATA: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)
"""Before version 19, av refuses tags that are not UTF-8 unless it is told otherwise."""


class Video(Source):
    """A video. Its packets are listed first, without decoding, which gives its length and its timestamps."""

    def __init__(self, path: Path, selection: Selection) -> None:
        self.path, self._channel = path, selection.channel
        with self._open() as (container, stream):
            # AVI keeps no presentation times, so where frames are reordered only their count tells them apart.
            is_avi = container.format.name == "avi"
            delay = stream.codec_context.reorder_depth if is_avi else 0
            ticks, keyframes, self.count = _list_packets(container, stream, by_decoding_time=is_avi)
            timed = len(ticks) == self.count and bool(np.all(np.diff(ticks) > 0))
            self._ticks = ticks if timed and not delay else None
            self._keyframes = np.searchsorted(ticks, keyframes)
            if timed and self.count > delay + 1:
                self.stamps_s = _advance(ticks, delay) * float(stream.time_base)
                self.header_fps = float(stream.guessed_rate or 0) or None
            self.lost = self._frames_lost(container, stream)
        if self.lost and delay and self.stamps_s is not None and self.count > delay + 2:
            # Frames that belong between the last few may be among the lost, so these cannot be numbered.
            self.stamps_s = self.stamps_s[: -delay - 1]
            self.count, self.lost = len(self.stamps_s), self.lost + delay + 1

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, Any]]:
        options = {"protocol_whitelist": "file"}
        try:
            container = av.open(str(self.path.absolute()), options=options, **_ANY_METADATA)
        except av.FFmpegError as error:
            raise InputError(
                self.path,
                f"the video cannot be opened ({error.strerror})",
                "An MP4 or MOV that was cut short lacks its index: repair it, or use another copy.",
            ) from error
        with container:
            if not container.streams.video or container.streams.video[0].codec_context is None:
                raise InputError(self.path, "it holds no video that can be decoded", "Export it as TIFF.")
            yield container, container.streams.video[0]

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
        keyframes = self._keyframes if self._ticks is not None else np.zeros(1, int)
        if len(keyframes) >= _ENOUGH_KEYFRAMES:
            return keyframes
        return np.union1d(keyframes, np.arange(0, min(self.count, _OPENING_FRAMES), 8))

    def read(self, start: int) -> Frames:
        last = start - 1
        with closing(self._decode(start)) as sought, closing(self._decode(0)) as whole:
            first: tuple[int, Any] = next(sought, (self.count, None))
            overshot = start > 0 and first[0] > start  # as seeking does in a file without an index
            for index, frame in whole if overshot else chain([first], sought):
                if last < index < self.count and not frame.is_corrupt:
                    last = index
                    yield index, self._grey(frame)

    def _decode(self, start: int) -> Generator[tuple[int, Any], None, None]:
        """Yield numbered frames from the keyframe before `start`, or else from the beginning."""
        ticks, counted = self._ticks, 0
        with self._open() as (container, stream):
            stream.codec_context.thread_count = 1  # recordings, not slices, share the cores
            if start and ticks is not None:
                with suppress(av.FFmpegError):
                    container.seek(int(ticks[start]), stream=stream)
            for packet in _packets(container, stream):
                if packet is not None and container.format.name == "avi":
                    packet.pts = packet.dts
                frames = _decoded(stream, packet)
                counted += frames is None
                for frame in frames or ():
                    timed = None if ticks is None or frame.pts is None else int(ticks.searchsorted(frame.pts))
                    yield counted if timed is None else timed, frame
                    counted += 1

    def _grey(self, frame: Any) -> np.ndarray:
        """Keep every bit of the luma. Where it is a plane of its own, nothing is converted or copied."""
        layout = frame.format
        deep = layout.components[0].bits > 8
        if self._channel is not None and len(layout.components) > 1:
            return to_grey(frame.to_ndarray(format="rgb48le" if deep else "rgb24"), self._channel, self.path)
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


def _packets(container: Any, stream: Any) -> Iterator[Any]:
    """Yield the packets up to the end or to damage, then None, which drains a decoder."""
    with suppress(av.FFmpegError):
        yield from (packet for packet in container.demux(stream) if packet.size)
    yield None


def _decoded(stream: Any, packet: Any) -> list[Any] | None:
    """The frames that a packet completes; None if it is damaged."""
    if packet is not None and packet.is_corrupt:
        return None
    try:
        return stream.codec_context.decode(packet)
    except av.FFmpegError:
        return None


def _list_packets(container: Any, stream: Any, by_decoding_time: bool) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the sorted times of all frames and of the keyframes, in ticks, and the number of frames."""
    ticks, keyframes, count = array("q"), array("q"), 0
    for packet in _packets(container, stream):
        if packet is None or packet.is_discard:
            continue
        count += 1
        tick = packet.dts if by_decoding_time else packet.pts
        if tick is not None:
            ticks.append(tick)
            if packet.is_keyframe:
                keyframes.append(tick)
    return np.sort(ticks), np.sort(keyframes), count


def _advance(ticks: np.ndarray, delay: int) -> np.ndarray:
    """Turn decoding times into presentation times: a frame is shown `delay` packets after its turn."""
    step = np.median(np.diff(ticks))
    return np.concatenate([ticks[delay:], ticks[-1] + step * np.arange(1, delay + 1)])
