"""``colloidfp convert``."""

from collections.abc import Sequence

import pandas as pd

from ..arguments import positive_number
from ..io.claims import claim_file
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
    table
        A file of any format in docs/reference/tables.md, or a DataFrame. Unlinked features are linked by trackpy [1]_.
    output
        A table to write; its suffix picks the format.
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

    Raises
    ------
    InputError
        If an argument is impossible, the table cannot be read, or `output` would overwrite it.

    References
    ----------
    .. [1] J. C. Crocker and D. G. Grier, "Methods of digital video microscopy for colloidal studies",
       J. Colloid Interface Sci. 179, 298 (1996).

    Examples
    --------
    >>> spots = pd.DataFrame({"Frame": [0, 1], "Track ID": 7, "X (um)": [1.0, 1.5], "Y (um)": 2.0})
    >>> cfp.convert(spots, pixel_size_um=0.1)
       frame  particle     x     y  x_um  y_um
    0      0         7  10.0  20.0   1.0   2.0
    1      1         7  15.0  20.0   1.5   2.0
    """
    if output is not None:
        table_suffix(output)
    scale = None if pixel_size_um is None else positive_number(pixel_size_um, "pixel_size_um")
    search_range = None if search_range is None else positive_number(search_range, "search_range")
    camera = Camera(pixel_size_um=scale or 1.0)
    given = table_or_path(table, "table")
    with claim_file(output, [given]):
        tracks = linked_tracks(given, columns, "table", search_range)
        if "x" not in tracks:
            tracks[["x", "y"]] = camera.to_px(tracks[["x_um", "y_um"]])
        elif scale and "x_um" not in tracks:
            tracks[["x_um", "y_um"]] = camera.to_um(tracks[["x", "y"]].to_numpy())
        tracks = tracks[[name for name in _ORDER if name in tracks]].sort_values(
            ["frame", "particle"], ignore_index=True
        )
        if output is not None:
            write_table(tracks, output)
    return tracks
