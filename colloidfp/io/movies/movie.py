"""One recording as a pims sequence of grey frames."""

from collections.abc import Iterator

import numpy as np
import pims

from ...errors import InputError
from .reader import MovieReader


class Movie(MovieReader, pims.FramesSequence):
    """A streamed movie, which trackpy accepts as it does any pims reader.

    Parameters
    ----------
    parts
        A file of any format in docs/reference/movies.md; a folder of images; a glob; or a list of these. Or the
        `sources` of another `Movie`, which gives a second reader at little cost, as each thread needs its own.
    channel, z_plane, position
        Which to read, counted from 0, if the file has several.
    dataset
        The name of the array to read, if an HDF5, Zarr, MATLAB or .npz file has several.
    axes
        A letter for each axis of a stack, slowest first, as in "TCYX", if the file names none or names them wrongly.
    warn
        Receives each assumption or loss as a sentence.

    Attributes
    ----------
    clock
        The number and time of each stored frame. ``movie[i].frame_no`` is ``clock.frame[i]``.
    """

    def __iter__(self) -> Iterator[pims.Frame]:
        return (self._as_frame(index, image) for index, image in self.stream())

    def get_frame(self, index: int) -> pims.Frame:
        image = self.image(index)
        if image is None:
            raise InputError(self.name, f"frame {self.clock.frame[index]} cannot be decoded")
        return self._as_frame(index, image)

    def _as_frame(self, index: int, image: np.ndarray) -> pims.Frame:
        timing = {} if self.clock.time_s is None else {"time_s": float(self.clock.time_s[index])}
        return pims.Frame(image, frame_no=int(self.clock.frame[index]), metadata=timing)
