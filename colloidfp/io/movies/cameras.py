"""Formats of camera and microscope makers: Phantom cine, Norpix seq, Nikon ND2 and Princeton Instruments' SPE."""

import struct
from contextlib import AbstractContextManager, closing
from pathlib import Path
from typing import IO, Any

import numpy as np
from defusedxml import ElementTree

from ...errors import InputError
from ...text import refusing
from ..arrays import optional
from .source import Frames, Geometry, Selection, Source, on_grid, settled, time_series, to_grey, turn_in_words

_DAMAGE = (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError, struct.error)

_HEADER_BYTES = 4100
_MAX_FOOTER_BYTES = 100_000_000  # LightField's settings and calibrations take well under a megabyte
_TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
_FORMATS = {"MonochromeUnsigned16": "<u2", "MonochromeUnsigned32": "<u4", "MonochromeFloating32": "<f4"}


def _refusing(path: Path, kind: str) -> AbstractContextManager[None]:
    return refusing(
        path, f"it cannot be read as a .{kind} movie", "Export it as a TIFF stack from the camera's program."
    )


class PimsMovie(Source):
    """A cine or seq file, whose pixels pims reads correctly."""

    def __init__(self, path: Path, kind: str, selection: Selection) -> None:
        self.path, self._kind, self._selection = path, kind, selection
        with _refusing(path, kind), closing(self._open()) as reader:
            self.count = len(reader)
            self.header_fps = float(getattr(reader, "frame_rate", 0)) or None
            if kind == "cine":
                setup = reader.setup_fields_dict  # which says how the maker's viewer shows the stored frames
                across, down = bool(setup.get("b_flip_h")), bool(setup.get("b_flip_v"))
                self.geometry = Geometry(turn_in_words(180 * down - setup.get("rotate", 0), across != down))
            if kind == "seq":
                self.stamps_s = reader.dump_times_float()
                self.lost = max(0, reader.header_dict["allocated_frames"] - self.count)
            elif kind == "cine" and len(reader.frame_time_stamps) == self.count:
                self.stamps_s = np.array(
                    [second.timestamp() + fraction for second, fraction in reader.frame_time_stamps]
                )

    def _open(self) -> Any:
        import pims

        return (pims.Cine if self._kind == "cine" else pims.NorpixSeq)(str(self.path))

    def read(self, start: int) -> Frames:
        with closing(self._open()) as reader:
            for index in range(start, self.count):
                try:
                    image = np.asarray(reader.get_frame(index))
                except _DAMAGE:
                    continue
                yield index, self._selection.grey(image, self.path)


class Nd2(Source):
    """A Nikon ND2 file."""

    def __init__(self, path: Path, selection: Selection) -> None:
        self.path, self._selection = path, selection
        with _refusing(path, "nd2"), self._open() as file:
            channels = file.sizes.get("C", 1)
            loops = [
                (a if a in "TZP" else "Q", length) for a, length in file.sizes.items() if a not in "CYXS"
            ]
            sizes = settled([*loops, ("C", channels)], selection, path)
            planes = on_grid(sizes, np.arange(file.attributes.sequenceCount * channels))
            chosen = time_series([planes], selection, path)[0].place
            self._frames, self._channels = np.divmod(chosen, channels)
            self._has_channels, self.count = channels > 1, len(chosen)
            self.geometry = Geometry.of(1, *file.voxel_size()[:2])
            if not file.is_legacy:
                times = (file.frame_metadata(int(frame)).channels[0].time for frame in self._frames)
                self.stamps_s = np.array([time.relativeTimeMs for time in times]) / 1000

    def _open(self) -> Any:
        return optional("nd2", self.path, "ND2 files").ND2File(self.path)

    def read(self, start: int) -> Frames:
        with self._open() as file:
            for index in range(start, self.count):
                try:
                    image = np.array(file.read_frame(int(self._frames[index])))  # a copy outlives the file
                except _DAMAGE:
                    continue
                if self._has_channels:
                    yield index, to_grey(image[self._channels[index]], None, self.path)
                else:
                    yield index, self._selection.grey(image, self.path)


class Spe(Source):
    """An SPE file, after the SPE 3.0 File Format Specification, which also gives version 2.

    In version 3 each frame holds its regions and then its stamps, as the XML at the end says.
    """

    def __init__(self, path: Path, selection: Selection) -> None:
        self.path, self._start = path, _HEADER_BYTES
        with _refusing(path, "spe"):
            with path.open("rb") as stream:
                header = stream.read(_HEADER_BYTES)
                width, height, kind, promised, version, footer = (
                    struct.unpack_from(f"<{code}", header, at)[0]
                    for at, code in ((42, "H"), (656, "H"), (108, "h"), (1446, "i"), (1992, "f"), (678, "Q"))
                )
                if version >= 3:
                    promised = self._read_footer(stream, footer, selection)
                else:
                    self._shape, self._dtype = (height, width), np.dtype(_TYPES[kind])
                    self._stride = height * width * self._dtype.itemsize
            self.count = max(0, min(promised, (path.stat().st_size - _HEADER_BYTES) // self._stride))
        self.lost = max(0, promised - self.count)

    def _read_footer(self, stream: IO[bytes], offset: int, selection: Selection) -> int:
        stream.seek(min(offset, self.path.stat().st_size))
        try:
            root = ElementTree.fromstring(stream.read(_MAX_FOOTER_BYTES).rstrip(b"\0"))
        except SyntaxError as error:
            cause = "it is cut short, and the footer that tells where its frames lie is lost"
            raise InputError(self.path, cause, "Use another copy.") from error
        frame = root.find("{*}DataFormat/{*}DataBlock")
        regions = frame.findall("{*}DataBlock")
        if len(regions) > 1:
            selection.require(
                {"position": [f"{one.get('width')} x {one.get('height')} px" for one in regions]}, self.path
            )
        chosen = (selection.position or 0) if len(regions) > 1 else 0
        strides = [int(region.get("stride")) for region in regions]
        self._start += sum(strides[:chosen])
        self._shape = int(regions[chosen].get("height")), int(regions[chosen].get("width"))
        self._dtype, self._stride = np.dtype(_FORMATS[frame.get("pixelFormat")]), int(frame.get("stride"))
        count = min(int(frame.get("count")), (offset - _HEADER_BYTES) // self._stride)
        blocks = root.iterfind("{*}MetaFormat/{*}MetaBlock")
        for block in (block for block in blocks if block.get("id") == frame.get("metaFormat")):
            self._read_stamps(stream, block, _HEADER_BYTES + sum(strides), count)
        return count

    def _read_stamps(self, stream: IO[bytes], block: Any, offset: int, count: int) -> None:
        def column(at: int) -> np.ndarray:
            values = np.empty(count, "<i8")
            for index in range(count):
                stream.seek(at + index * self._stride)
                values[index] = int.from_bytes(stream.read(8), "little", signed=True)
            return values

        for entry in block:
            name = entry.tag.rpartition("}")[2]
            if name == "TimeStamp" and self.stamps_s is None and float(entry.get("resolution", 0)) > 0:
                self.stamps_s = column(offset) / float(entry.get("resolution"))
            elif name == "FrameTrackingNumber" and (np.diff(numbers := column(offset)) > 0).all():
                self.numbers = numbers
            offset += int(entry.get("bitDepth", 64)) // 8

    def read(self, start: int) -> Frames:
        with self.path.open("rb") as stream:
            for index in range(start, self.count):
                image = np.empty(self._shape, self._dtype)
                stream.seek(self._start + index * self._stride)
                if stream.readinto(image.data) == image.nbytes:
                    yield index, image
