"""From a sheet with one row to a position to the standard track table: positions, ids, frames and times."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..laser import laser_on
from ..sheets import Sheet
from ..sheets.cells import MICRONS_PER, unit_named
from ..sheets.sheet import excluded_rows, name_unused
from ..timestamps import (
    DAY_S,
    along_frames,
    counts_frames,
    is_stamped,
    read_times,
    running_frames,
    running_seconds,
    said_wraps,
)
from .layouts import UNUSED, lengthened
from .roles import DOUBTFUL_IDS, HOW, MEASURES, NAMES

_SAMPLE_ROWS = 10_000  # track ids nearly always repeat within these, which saves hashing the whole column
_LENGTHS = ("", "px", *MICRONS_PER)
_USUAL_UNITS = {"x": _LENGTHS, "y": _LENGTHS, "frame": ("", "frame"), "particle": ("",)}  # x_min is not x

_UNEVEN = 0.4  # of a frame interval: under a half, past which a time would round to its neighbour

_DENSE_CELLS_PER_ROW = 8  # up to here the flags take no more memory than the keys of a sort
_SMALL_IDS = 8  # ids below this index the flags as they are, within that memory


def tidy_tracks(sheet: Sheet) -> pd.DataFrame:
    """Read the columns that matter. The index of the result holds the file's row numbers."""
    excluded, flags = excluded_rows(sheet)
    if (long := lengthened(sheet, flags)) is not sheet:
        sheet, flags = long, []
    found = _find_roles(sheet)
    used = [at for places in found.values() for at in places]
    table = sheet.load(used)
    table = table[~table.index.isin(excluded)] if len(excluded) else table
    name_unused(sheet, [*used, *flags], MEASURES, UNUSED)
    sheet.refuse_empty(table, "track table")
    cells = {role: _one_column(sheet, table, places) for role, places in found.items()}
    positions = _positions(sheet, cells)
    particle = _particles(sheet, cells)
    keep = _rows_to_keep(sheet, table.index, positions, particle)
    if not keep.all():
        cells = {role: column[keep] for role, column in cells.items()}
        positions = {name: values[keep] for name, values in positions.items()}
        particle = None if particle is None else particle[keep]
    columns: dict[str, Any] = _read_clock(sheet, cells.get("frame"), cells.get("time"), particle)
    if particle is not None:
        columns["particle"] = particle.to_numpy(np.int64) if particle.dtype.kind == "i" else particle.array
    columns |= positions
    if "doubtful" in cells:
        columns["doubtful"] = sheet.flags(cells["doubtful"]) > 0
    if "laser" in cells:
        columns["laser"] = laser_on(sheet, cells["laser"])
    order = ("frame", "particle", *positions, "time_s", "doubtful", "laser")
    index = next(iter(cells.values())).index
    return pd.DataFrame({name: columns[name] for name in order if name in columns}, index, copy=False)


def _find_roles(sheet: Sheet) -> dict[str, list[int]]:
    """The candidate columns of each role. Positions may come twice: in pixels, and calibrated."""
    found = {
        role: sheet.find(names, _USUAL_UNITS.get(role)) or sheet.find(names) for role, names in NAMES.items()
    }
    if not found["x"] and not found["y"]:
        raise InputError(
            sheet.path, f"it holds no tracks: the columns x and y are missing ({sheet.listing()})", HOW
        )
    for axis in "xy":
        calibrated = [at for at in found[axis] if sheet.headings[at].unit not in ("", "px")]
        found[f"{axis}_um"], found[axis] = calibrated, [at for at in found[axis] if at not in calibrated]
    whole = [suffix for suffix in ("", "_um") if found[f"x{suffix}"] and found[f"y{suffix}"]]
    if not whole:
        absent = next((axis for axis in "xy" if not found[axis] and not found[f"{axis}_um"]), None)
        if absent:
            sheet.refuse_missing(absent, HOW)
        raise InputError(
            sheet.path, f"only one of x and y has a unit of length ({sheet.listing()})", "Give both one."
        )
    for suffix in {"", "_um"} - set(whole):
        found[f"x{suffix}"] = found[f"y{suffix}"] = []
    if not found["frame"] and not found["time"]:
        sheet.refuse_missing("frame", HOW)
    found["time"] = [at for at in found["time"] if sheet.headings[at].unit == "s"] or found["time"][:1]
    return {role: places for role, places in found.items() if places}


def _one_column(sheet: Sheet, table: pd.DataFrame, places: list[int]) -> pd.Series:
    """Two columns of one name, as pandas writes for an index that is also a column, must agree."""
    first = table[places[0]]
    for at in places[1:]:
        if not first.equals(table[at]) and not np.array_equal(sheet.numbers(first), sheet.numbers(table[at])):
            raise InputError(
                sheet.path,
                f"columns {places[0] + 1} and {at + 1} are both {sheet.title(at)}, and they differ",
                HOW,
            )
    return first


def _positions(sheet: Sheet, cells: dict[str, pd.Series]) -> dict[str, np.ndarray]:
    positions: dict[str, np.ndarray] = {
        name: sheet.numbers(cells[name]) for name in ("x", "y", "x_um", "y_um") if name in cells
    }
    if "x_um" not in positions:
        unit = sheet.headings[cells["x"].name].unit or _stated_unit(sheet, cells)
        if unit in ("", "px"):
            return positions
        return {f"{axis}_um": _in_microns(sheet, positions[axis], unit) for axis in "xy"}
    if all(axis in cells and np.array_equal(positions[axis], positions[f"{axis}_um"], True) for axis in "xy"):
        del positions["x"], positions["y"]  # `convert` repeats calibrated values where it knows no pixel size
    for name in ("x_um", "y_um"):
        positions[name] = _in_microns(sheet, positions[name], sheet.headings[cells[name].name].unit)
    return positions


def _stated_unit(sheet: Sheet, cells: dict[str, pd.Series]) -> str:
    """Imaris gives the unit in a column. Tracker, and TrackMate's shorter headers, drop it whatever it was."""
    units = (
        {unit_named(str(cell)) for cell in cells["unit"].dropna().unique()} - {""}
        if "unit" in cells
        else set()
    )
    if len(units) > 1:
        raise InputError(
            sheet.path, f"its rows are in several units: {', '.join(sorted(units)[:5])}", "Use one."
        )
    if not units and (program := _program_hiding_units(sheet, cells)):
        x, y = cells["x"].name + 1, cells["y"].name + 1
        sheet.warn(
            f"this {program} table states no unit, so positions were taken as pixels. "
            f"If the image was calibrated, say so with `columns`, as in x_um={x},y_um={y}."
        )
    return units.pop() if units else ""


def _program_hiding_units(sheet: Sheet, cells: dict[str, pd.Series]) -> str | None:
    if sheet.find(["quality"]) and sheet.find(["trackid"]):
        return "TrackMate"
    return "Tracker" if sheet.above and "frame" not in cells and sheet.find(["t"]) else None


def _in_microns(sheet: Sheet, values: np.ndarray, unit: str) -> np.ndarray:
    if unit not in MICRONS_PER:
        raise InputError(
            sheet.path,
            f"the positions are in '{unit}', which is no known unit of length",
            "State the unit with `columns`, as in x_px=...,y_px=... or x_um=...,y_um=...",
        )
    return values if unit == "um" else values * MICRONS_PER[unit]


def _particles(sheet: Sheet, cells: dict[str, pd.Series]) -> pd.Series | None:
    """The track ids; None if the column is absent or empty, or only numbers the spots."""
    if "particle" not in cells:
        return None
    particle = sheet.labels(cells["particle"])
    if particle.hasnans and particle.isna().all():
        return None
    if sheet.headings[cells["particle"].name].key in DOUBTFUL_IDS and len(particle) > 1:
        spots = particle.iloc[:_SAMPLE_ROWS].is_unique and particle.is_unique
        return None if spots else particle
    return particle


def _rows_to_keep(
    sheet: Sheet, rows: pd.Index, positions: dict[str, np.ndarray], particle: pd.Series | None
) -> np.ndarray:
    keep = np.ones(len(rows), dtype=bool)
    for values in positions.values():
        keep &= np.isfinite(values)
    if not keep.any():
        raise InputError(sheet.path, "the track table is empty: no row has both x and y", "Check the export.")
    if not keep.all():
        sheet.warn(_left_out(rows, ~keep, "no finite position"))
    if particle is not None and particle.hasnans:
        loose = keep & particle.isna().to_numpy()
        if loose.any():
            sheet.warn(_left_out(rows, loose, "no track id"))
        keep &= ~loose
    return keep


def _left_out(rows: pd.Index, which: np.ndarray, lack: str) -> str:
    count = int(which.sum())
    return f"left out {count:,} row{'s' * (count > 1)} with {lack} (the first is row {rows[int(which.argmax())]})."


def _read_clock(
    sheet: Sheet, frames: pd.Series | None, times: pd.Series | None, particle: pd.Series | None
) -> dict[str, np.ndarray]:
    """Return ``frame``, and ``time_s`` if the table has true times. One of the columns may be absent."""
    if frames is None and times is not None and counts_frames(sheet, times):
        frames, times = times, None
    if frames is not None:
        frame = running_frames(sheet, frames, sheet.whole_numbers(frames), particle)[0].astype(
            np.int64, copy=False
        )
        time_s = None if times is None else _times_beside(sheet, times, frame)
        return {"frame": frame} if time_s is None else {"frame": frame, "time_s": time_s}
    assert times is not None
    time_s = _from_earliest(times, running_seconds(sheet, times, particle, _remedy(times))[0], sheet)
    return {"frame": _frames_from_times(sheet, time_s), "time_s": time_s}


def _remedy(times: pd.Series) -> str:
    return f"If that is wrong, say so with `columns`, as in time_ms={times.name + 1}."


def _from_earliest(times: pd.Series, time_s: np.ndarray, sheet: Sheet) -> np.ndarray:
    """Dates count from the earliest, and seconds stay as written. A double holds a date to a quarter of a us."""
    if time_s.min() < 365 * DAY_S or (not is_stamped(times) and time_s[0] == sheet.seconds(times.head(1))[0]):
        return time_s
    return (time_s - time_s.min()).round(6)


def _times_beside(sheet: Sheet, times: pd.Series, frame: np.ndarray) -> np.ndarray | None:
    """Times in seconds, unless the column repeats the frame or a constant, as it does for an uncalibrated movie."""
    heading = sheet.headings[times.name]
    if heading.unit == "frame" or times.isna().all():
        return None
    try:
        if not is_stamped(times) and times.dtype.kind != "m":
            values = sheet.numbers(times)
            may_be_uncalibrated = not heading.unit or heading.key == "positiont" or sheet.find(["quality"])
            if (may_be_uncalibrated and np.ptp(values - frame) == 0) or np.ptp(values) == 0 < np.ptp(frame):
                return None
        time_s, period_s = read_times(sheet, times, _remedy(times))
        sheet.refuse_first(times, ~np.isfinite(time_s), "is not a time")
    except InputError as error:
        sheet.warn(f"the times were not used, only the frame numbers: {error.cause}.")
        return None
    if np.ptp(time_s) == 0 < np.ptp(frame):
        return None
    return _from_earliest(
        times, said_wraps(sheet, times, time_s, along_frames(time_s, frame, period_s)), sheet
    )


def _frames_from_times(sheet: Sheet, time_s: np.ndarray) -> np.ndarray:
    """Count frames step by step, so that neither rounded times nor dropped frames put the count out."""
    distinct, which = np.unique(time_s, return_inverse=True)
    if len(distinct) == 1:
        return np.zeros(len(time_s), dtype=np.int64)
    steps = np.diff(distinct)
    usual = np.quantile(steps, 0.25, method="lower")
    interval = steps[steps < (2 - _UNEVEN) * usual].mean()
    if steps.min() < _UNEVEN * interval:
        raise InputError(
            sheet.path,
            f"it has no frame column, and its times are too uneven to number (see {distinct[steps.argmin()]:g} s)",
            "Add a frame column.",
        )
    counts = np.cumsum(np.append(0, np.maximum(1, np.rint(steps / interval))))
    first = np.rint(distinct[0] * counts[-1] / (distinct[-1] - distinct[0]))
    return (first + counts).astype(np.int64)[which]


def refuse_repeats(tracks: pd.DataFrame, path: Path | str, may_split: bool) -> None:
    """Raise `InputError` at the first repeated (particle, frame). The index holds the file's row numbers.

    `may_split` says that the table comes from a program whose tracks can fork.
    """
    if "particle" not in tracks or _all_distinct(tracks["frame"].to_numpy(), tracks["particle"]):
        return
    again = int(tracks.duplicated(["particle", "frame"]).to_numpy().argmax())
    particle, frame = tracks["particle"].iloc[again], tracks["frame"].iloc[again]
    first = tracks.index[(tracks["particle"] == particle) & (tracks["frame"] == frame)][0]
    mend = "If the track splits or merges there, read TrackMate's full XML file, or track without splitting."
    raise InputError(
        path,
        f"particle {particle} is repeated in frame {frame}: row {tracks.index[again]} duplicates row {first}",
        mend if may_split else "Remove one of the rows, or give each recording a file of its own.",
    )


def _all_distinct(frame: np.ndarray, particle: pd.Series) -> bool:
    """Tick off each (frame, particle) in a table of flags. Always sorting doubles the time to read long Parquet."""
    ids = particle.to_numpy() if pd.api.types.is_integer_dtype(particle) else None
    if ids is None or ids.min() < 0 or ids.max() >= _SMALL_IDS:
        ids = pd.factorize(particle)[0]
    count = int(ids.max()) + 1
    if (int(frame.max()) - int(frame.min()) + 1) * count > _DENSE_CELLS_PER_ROW * len(frame):
        key = np.sort(pd.factorize(frame)[0] * count + ids)
        return bool((key[1:] != key[:-1]).all())
    key = frame - frame.min()
    key *= count
    key += ids.astype(np.int64, copy=False)
    seen = np.zeros(int(key.max()) + 1, dtype=bool)
    seen[key] = True
    return int(np.count_nonzero(seen)) == len(key)
