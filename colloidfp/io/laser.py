"""Transports from a column that says when the laser is on."""

import numpy as np
import pandas as pd

from .sheets import Sheet


def laser_on(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    """Read a laser column. Powers or voltages are on where they are nearer the highest than the lowest."""
    level = sheet.flags(cells)
    sheet.refuse_first(cells, ~np.isfinite(level), "does not say whether the laser is on")
    low, high = level.min(), level.max()
    if low == high or (low == 0 and ((level == low) | (level == high)).all()):
        return level != 0
    sheet.warn(f"the laser was taken as on where {sheet.title(cells.name)} is above {(low + high) / 2:g}.")
    return level > (low + high) / 2


def log_from_laser(tracks: pd.DataFrame, time_s: np.ndarray) -> pd.DataFrame:
    """Return the reset log that a track table's ``laser`` column implies, as `read_reset_log` would.

    A transport starts at the first frame with the laser on, and ends at the first with it off again. If the
    particles of a frame ever differ, each has its own transports.

    Parameters
    ----------
    time_s
        The time of each distinct frame of `tracks`, in order.
    """
    frame = pd.factorize(tracks["frame"], sort=True)[0]
    on = tracks["laser"].to_numpy(bool)
    state = np.zeros(len(time_s), dtype=bool)
    state[frame[on]] = True
    if np.array_equal(state[frame], on):
        return _stretches(state, time_s)
    rows = pd.DataFrame({"frame": frame, "on": on, "particle": tracks["particle"].array}).sort_values("frame")
    logs = [
        _stretches(own["on"].to_numpy(), time_s[own["frame"].to_numpy()]).assign(particle=particle)
        for particle, own in rows.groupby("particle")
    ]
    return (
        pd.concat(logs).astype({"particle": object}).sort_values("start_s", kind="stable", ignore_index=True)
    )


def _stretches(on: np.ndarray, time_s: np.ndarray) -> pd.DataFrame:
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False))
    return pd.DataFrame(np.append(time_s, np.inf)[edges].reshape(-1, 2), columns=["start_s", "end_s"])
