"""Transports from a column that says when the laser is on."""

import numpy as np
import pandas as pd

from .sheets import Sheet

_ODD_SAMPLES, _ODD_SHARE = 20, 1e-3
"""So many samples at each extreme may be spikes: one frame of a track table, or less than any rig's time on."""


def laser_on(sheet: Sheet, cells: pd.Series) -> np.ndarray:
    """Read a laser column. Powers or voltages are on where they are nearer the upper of their two usual levels."""
    level = sheet.flags(cells)
    sheet.refuse_first(cells, ~np.isfinite(level), "does not say whether the laser is on")
    low, high = level.min(), level.max()
    if low == high or (low == 0 and ((level == low) | (level == high)).all()):
        return level != 0
    threshold = _threshold(level)
    sheet.warn(f"the laser was taken as on where {sheet.title(cells.name)} is above {threshold:.3g}.")
    return level > threshold


def _threshold(level: np.ndarray) -> float:
    """Half-way between the medians of the two groups into which the levels fall.

    The first cut is Otsu's, on levels clipped to their usual range, so that odd samples form no group.
    """
    ordered = np.sort(level)
    odd = min(max(_ODD_SAMPLES, int(_ODD_SHARE * len(level))), (len(level) - 1) // 4)
    clipped = ordered.clip(ordered[odd], ordered[-1 - odd]) if ordered[odd] < ordered[-1 - odd] else ordered
    below = np.arange(1.0, len(level))
    cut = 1 + (np.cumsum(clipped - clipped.mean())[:-1] ** 2 / (below * below[::-1])).argmax()
    return float(np.median(ordered[:cut]) + np.median(ordered[cut:])) / 2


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
    log = (
        _stretches(state, time_s) if np.array_equal(state[frame], on) else _by_particle(tracks, frame, time_s)
    )
    log.attrs["sampled"] = True  # its times are good only to a frame
    return log


def _by_particle(tracks: pd.DataFrame, frame: np.ndarray, time_s: np.ndarray) -> pd.DataFrame:
    on = tracks["laser"].to_numpy(bool)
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
