"""Track tables from any common program, recognised by their content."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..sheets import Sheet, Wanted, open_sheet, signature, table_or_path
from .layouts import LAB_VARIABLE, with_inferred_headings, with_lab_units
from .roles import Request
from .tidy import refuse_repeats, tidy_tracks
from .trackmate import is_xml, trackmate_sheet

__all__ = ["read_tracks", "standard_tracks"]

_WHAT = "track table"


def read_tracks(
    path: str | os.PathLike[str] | pd.DataFrame, columns: str | Sequence[str | int] | None = None
) -> pd.DataFrame:
    """Read a track table. docs/reference/tables.md lists the formats.

    Parameters
    ----------
    path
        The file; or a DataFrame, which is read by the same rules and left unaltered.
    columns
        The x, y, frame and particle columns, by name or by number from 1, as in ``"1,2,5,6"``; or pairs such
        as ``"x_um=1,y_um=2"``, which may state a unit. What it leaves out is found from the headings.

    Returns
    -------
    DataFrame
        In the file's order: ``frame``; ``particle`` (integers or text), unless the features are unlinked;
        ``x, y`` in pixels, or ``x_um, y_um``, or both; and ``time_s``, ``doubtful`` and ``laser`` where the
        file has them. Every position is finite.

    Raises
    ------
    InputError
        If the table cannot be read, its columns cannot be told, or a particle is in a frame twice.

    Examples
    --------
    >>> cfp.read_tracks(sample_data / "synthetic-tracks.csv").head(1)
       frame  particle       x       y
    0      0         0  215.15  192.11
    """
    return standard_tracks(table_or_path(path, "path"), columns, "the table")


def standard_tracks(
    table: Path | pd.DataFrame, columns: str | Sequence[str | int] | None, name: str
) -> pd.DataFrame:
    """Do the work of `read_tracks`. Messages call a DataFrame by `name`; it is never altered."""
    request = Request.parse(columns)
    if isinstance(table, pd.DataFrame):
        sheet = _headed(request.applied(Sheet.of_frame(table, name)))
    else:
        sheet = _open(table, request)
    tracks = tidy_tracks(sheet)
    if "particle" not in tracks and tracks["frame"].is_unique:
        tracks.insert(1, "particle", 0)  # one position to a frame is one track
    refuse_repeats(tracks, sheet.path, may_split=bool(sheet.find(["quality"])))
    tracks.index = pd.RangeIndex(len(tracks))
    return tracks


def _open(path: Path, request: Request) -> Sheet:
    start = signature(path, _WHAT)
    if is_xml(start):
        return request.applied(trackmate_sheet(path, start))
    wanted = Wanted(
        _WHAT,
        request.knows,
        table=request.table,
        table_names=f"^{LAB_VARIABLE}$|^tr(acks?)?$",
        choosing="Name one with `columns`, as in table=NAME.",
    )
    return _headed(request.applied(with_lab_units(open_sheet(path, wanted))))


def _headed(sheet: Sheet) -> Sheet:
    return sheet if sheet.headed else with_inferred_headings(sheet)
