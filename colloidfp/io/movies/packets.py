"""The packets of a video, listed once, so that any keyframe can be found again and known for certain."""

import struct
import zlib
from array import array
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import av
import numpy as np

from ...errors import InputError

_ANY_METADATA: dict[str, Any] = (
    {"metadata_errors": "ignore"} if int(av.__version__.split(".")[0]) < 19 else {}
)
"""Before version 19, av refuses tags that are not UTF-8 unless it is told otherwise."""
_UNINDEXED = ("mpeg", "mpegts")  # a seek in these lands nearby, and the times after it are guessed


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
