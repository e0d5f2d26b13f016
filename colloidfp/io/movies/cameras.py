"""Formats of camera and microscope makers: Phantom cine, Norpix seq and Nikon ND2."""

import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import optional
from .axes import on_grid, settled, time_series
from .geometry import Geometry, turn_in_words
from .source import Frames, Selection, Source, to_grey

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
