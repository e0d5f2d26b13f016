"""``colloidfp track``."""

from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from ..arguments import positive_number, whole_number
from ..io.claims import claim_file
from ..io.movies.files import MovieLike
from ..io.movies.reader import FrameSequence, files_or_frames
from ..io.output import PathLike, table_suffix, write_table
from ..protocol.settings import Tracking
from ..system.traps import MAX_TRAPS
from ..tracking.movies import kept_stretches, track_movie
from ..tracking.settings import Settings, TrackingOptions


def track(
    movie: MovieLike | FrameSequence | Iterable[np.ndarray],
    pixel_size_um: float,
    diameter_um: float,
    *,
    particles: int | None = None,
    fps: float | None = None,
    output: PathLike | None = None,
    workers: int | None = None,
    **options: Unpack[TrackingOptions],
) -> pd.DataFrame:
    """Track the particles in one recording.

    The looks of the particles are learnt from the movie and fitted to every frame, jointly where particles touch.
    Positions agree with the centroid method [1]_. docs/methods/tracking.md gives the method.

    Parameters
    ----------
    movie
        A video, TIFF stack, camera file or folder of images; a glob or a list for a recording in parts. Or the
        frames themselves: an array of shape (frames, y, x) or (frames, y, x, colour), a list of images, or a
        pims sequence. These are numbered from 0, and have times only if `fps` is given.
    pixel_size_um, diameter_um
        The scale of the image, and the particles' diameter. That is a hint: their apparent size is measured.
    particles
        How many particles are trapped. Others are then left out, and each keeps one id throughout.
    fps
        The frame rate, if the movie lacks it or has it wrong.
    output
        A table to write. For a movie on disk, checkpoints are kept beside it, so that a killed job resumes.
    workers
        How many cores to use; by default all. The result does not depend on it.
    **options
        Any key of a protocol's ``[tracking]`` table, such as ``polarity="dark"`` or ``crop_px=(0, 20, 512, 512)``.

    Returns
    -------
    pandas.DataFrame
        Columns ``frame, particle, x, y`` in pixels, ``x_um, y_um``, ``time_s`` if known, ``doubtful``, and
        the look: ``look_core``, ``look_contrast`` and ``look_radius_px``.

    Raises
    ------
    InputError
        If an argument is impossible, the movie cannot be read, or it shows too few particles.

    References
    ----------
    .. [1] J. C. Crocker and D. G. Grier, "Methods of digital video microscopy for colloidal studies",
       J. Colloid Interface Sci. 179, 298 (1996).

    Examples
    --------
    A synthetic spot that moves half a pixel in each frame:

    >>> frame, y, x = np.ogrid[:60, :48, :64]
    >>> spot = 100 * np.exp(-((x - 15 - 0.5 * frame) ** 2 + (y - 24) ** 2) / 12)
    >>> movie = np.random.default_rng(0).normal(20 + spot, 1)
    >>> tracks = cfp.track(movie, pixel_size_um=0.15, diameter_um=1.5, particles=1, fps=30)
    >>> tracks.loc[30, ["x", "y", "time_s"]].astype(float).round(1).tolist()
    [30.0, 24.0, 1.0]
    """
    settings = Settings(
        positive_number(pixel_size_um, "pixel_size_um"),
        positive_number(diameter_um, "diameter_um"),
        None if particles is None else whole_number(particles, "particles", 1, MAX_TRAPS),
        Tracking.checked(**options),
    )
    fps = None if fps is None else positive_number(fps, "fps")
    workers = None if workers is None else whole_number(workers, "workers", 1, 1024)
    parts = files_or_frames(movie, **settings.options.selection)
    files = [part for part in parts if isinstance(part, Path)]
    if output is not None:
        table_suffix(output)
    with (
        claim_file(output, files),
        kept_stretches(None if output is None else Path(output), files, settings) as store,
    ):
        table = track_movie(parts, settings, fps, store, workers)
        if output is not None:
            write_table(table, output)
    return table
