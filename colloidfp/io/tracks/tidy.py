"""From a sheet with one row to a position to the standard track table."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ..laser import laser_on
from ..sheets import Sheet
from ..sheets.further import excluded_rows, name_unused
from ..sheets.headings import MICRONS_PER, unit_named
from .clock import read_clock
from .roles import DOUBTFUL_IDS, HOW, MEASURES, NAMES
from .wide import UNUSED, lengthened

_SAMPLE_ROWS = 10_000  # track ids nearly always repeat within these, which saves hashing the whole column
_LENGTHS = ("", "px", *MICRONS_PER)
_USUAL_UNITS = {"x": _LENGTHS, "y": _LENGTHS, "frame": ("", "frame"), "particle": ("",)}  # x_min is not x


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
    if table.empty:
        raise InputError(sheet.path, "the track table is empty: it has no rows", "Check the export.")
    cells = {role: _one_column(sheet, table, places) for role, places in found.items()}
    positions = _positions(sheet, cells)
    particle = _particles(sheet, cells)
    keep = _rows_to_keep(sheet, table.index, positions, particle)
    if not keep.all():
        cells = {role: column[keep] for role, column in cells.items()}
        positions = {name: values[keep] for name, values in positions.items()}
        particle = None if particle is None else particle[keep]
    columns: dict[str, Any] = read_clock(sheet, cells.get("frame"), cells.get("time"), particle)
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
