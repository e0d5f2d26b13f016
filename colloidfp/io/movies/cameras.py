"""Formats of camera and microscope makers: Phantom cine, Norpix seq, Princeton SPE and Nikon ND2."""

import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pims

from ...errors import InputError
from .source import FORMATS_EXTRA, Frames, Selection, Source, time_series, to_grey

_DAMAGE = (OSError, ValueError, KeyError, IndexError, TypeError, RuntimeError, struct.error)


@contextmanager
def _refusing(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        cause = f"it cannot be read as a .{kind} movie ({error})"
        raise InputError(path, cause, "Export it as a TIFF stack from the camera's program.") from error


class PimsMovie(Source):
    """A cine, seq or SPE file, whose pixels pims reads correctly."""

    def __init__(self, path: Path, kind: str, selection: Selection) -> None:
        self.path, self._kind, self._channel = path, kind, selection.channel
        with _refusing(path, kind), closing(self._open()) as reader:
            self.count = len(reader)
            self.header_fps = float(getattr(reader, "frame_rate", 0)) or None
            if kind == "seq":
                self.stamps_s = reader.dump_times_float()
                self.lost = max(0, reader.header_dict["allocated_frames"] - self.count)
            elif kind == "cine" and len(reader.frame_time_stamps) == self.count:
                self.stamps_s = np.array(
                    [second.timestamp() + fraction for second, fraction in reader.frame_time_stamps]
                )

    def _open(self) -> Any:
        if self._kind == "spe":
            return pims.SpeStack(str(self.path), check_filesize=False)
        return (pims.Cine if self._kind == "cine" else pims.NorpixSeq)(str(self.path))

    def read(self, start: int) -> Frames:
        with closing(self._open()) as reader:
            for index in range(start, self.count):
                try:
                    image = np.asarray(reader.get_frame(index))
                except _DAMAGE:
                    continue
                yield index, to_grey(image, self._channel, self.path)


class Nd2(Source):
    """A Nikon ND2 file."""

    def __init__(self, path: Path, selection: Selection) -> None:
        self.path, self._colour = path, selection.channel
        with _refusing(path, "nd2"), self._open() as file:
            if file.sizes.get("P", 1) > 1:
                raise InputError(path, "it holds several stage positions", "Save each as its own file.")
            channels = file.sizes.get("C", 1)
            loops = [(letter, length) for letter, length in file.sizes.items() if letter not in "CYXS"]
            planes = file.attributes.sequenceCount * channels
            chosen = time_series([*loops, ("C", channels)], planes, selection, path)
            self._frames, self._channels = np.divmod(chosen, channels)
            self._has_channels, self.count = channels > 1, len(chosen)
            if not file.is_legacy:
                times = (file.frame_metadata(int(frame)).channels[0].time for frame in self._frames)
                self.stamps_s = np.array([time.relativeTimeMs for time in times]) / 1000

    def _open(self) -> Any:
        try:
            import nd2
        except ImportError:
            raise InputError(self.path, "ND2 files need the extra `formats`", FORMATS_EXTRA) from None
        return nd2.ND2File(self.path)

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
                    yield index, to_grey(image, self._colour, self.path)
