"""``colloidfp convert``."""

from collections.abc import Sequence

import pandas as pd

from ..io.output import PathLike, table_suffix, write_table
from ..io.sheets import table_or_path
from ..system.camera import Camera
from ..tracking.linking import linked_tracks

_ORDER = ("frame", "particle", "x", "y", "x_um", "y_um", "time_s", "doubtful", "laser")


def convert(
    table: PathLike | pd.DataFrame,
    output: PathLike | None = None,
    *,
    columns: str | Sequence[str | int] | None = None,
    pixel_size_um: float | None = None,
    search_range: float | None = None,
) -> pd.DataFrame:
    """Read a track table of any common program, and return it in the standard form.

    Parameters
    ----------
    columns
        The x, y, frame and particle columns, by name or by number from 1, where they are not recognised.
    pixel_size_um
        Gives pixels for a calibrated source, and um for one in pixels. Without it, ``x, y`` of a calibrated
        source repeat ``x_um, y_um``, and the file reads back as calibrated.
    search_range
        For unlinked features: the longest step, in the unit of the positions. By default it is estimated.

    Returns
    -------
    DataFrame
        ``frame, particle, x, y``, then ``x_um, y_um`` and ``time_s`` where known, by frame and particle.
    """
    if output is not None:
        table_suffix(output)
    scale = Camera.checked(pixel_size_um=pixel_size_um).pixel_size_um
    given = table_or_path(table, "table")
    tracks = linked_tracks(given, columns, "table", search_range)
    if "x" not in tracks:
        tracks = tracks.assign(x=tracks["x_um"] / (scale or 1), y=tracks["y_um"] / (scale or 1))
    elif scale and "x_um" not in tracks:
        tracks = tracks.assign(x_um=tracks["x"] * scale, y_um=tracks["y"] * scale)
    tracks = tracks[[name for name in _ORDER if name in tracks]].sort_values(
        ["frame", "particle"], ignore_index=True
    )
    if output is not None:
        write_table(tracks, output, [] if isinstance(given, pd.DataFrame) else [given])
    return tracks
