"""A reset log in the terms of the tracks: rounded frame times, and its particle ids."""

import numpy as np
import pandas as pd

from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import assign_sites, nearest_traps
from ..system.origin import origin_of_held
from ..tables import Trajectories
from .recording import ALL
from .traps import held_positions

_ROUNDING_S = 6e-4  # a log written to the millisecond is off by half of one at most
_MOSTLY = 0.7  # chance makes half of the steps longer than the one before
_MOMENT_S = 1e-8


def logged_transports(
    log: pd.DataFrame, trajectories: Trajectories, protocol: Protocol, source: object
) -> tuple[pd.DataFrame, str]:
    """Return the transports of a reset log, with particles as indices, and what its ids were read as."""
    edges = _past_their_frames(
        _snapped(log[["start_s", "end_s"]].to_numpy(float), trajectories), trajectories
    )
    table = pd.DataFrame({"start_s": edges[:, 0], "end_s": edges[:, 1], "particle": ALL})
    reading = "track ids"
    named = log["particle"].notna().to_numpy() if "particle" in log else np.zeros(len(log), bool)
    if protocol.reset.scope == "local" and len(log) > 1 and not named.any():
        raise InputError(
            source,
            "the column particle is missing or empty",
            "Local resets need it: add it, or correct reset.scope.",
        )
    if named.any():
        table["particle"], reading = _particle_indices(table, log["particle"], trajectories, protocol, source)
        if protocol.reset.scope == "global":
            table = _merged(table, trajectories, source)
    return table.sort_values(["start_s", "end_s"], kind="stable", ignore_index=True), reading


def _snapped(edges_s: np.ndarray, trajectories: Trajectories) -> np.ndarray:
    """Put a log whose times are all rounded frame times back on the frames, so no frame changes sides."""
    time_s = trajectories.time_s
    slack = min(_ROUNDING_S, 0.1 * trajectories.frame_interval_s)
    nearest = time_s[np.minimum(np.searchsorted(time_s, edges_s - slack), len(time_s) - 1)]
    miss = np.abs(nearest - edges_s)
    filmed = miss[miss < trajectories.frame_interval_s]
    return np.where(miss <= (slack if (filmed <= slack).all() else 1e-6), nearest, edges_s)


def _past_their_frames(edges_s: np.ndarray, trajectories: Trajectories) -> np.ndarray:
    """A reset that takes no time may be logged at the last frame before its jump, and not at the first after it."""
    time_s, xy = trajectories.time_s, trajectories.xy_um
    instant = (edges_s[:, 0] == edges_s[:, 1]) & np.isin(edges_s[:, 0], time_s[1:-1])
    frame = np.searchsorted(time_s, edges_s[instant, 0])
    before, after = (
        np.nansum(np.linalg.norm(xy[frame + step] - xy[frame], axis=-1), axis=1) for step in (-1, 1)
    )
    if np.count_nonzero(after > before) <= _MOSTLY * len(frame):
        return edges_s
    return edges_s + _MOMENT_S * instant[:, None]


def _label(value: object) -> str:
    return str(value).strip().removesuffix(".0")


def _particle_indices(
    table: pd.DataFrame, ids: pd.Series, trajectories: Trajectories, protocol: Protocol, source: object
) -> tuple[np.ndarray, str]:
    """Read the log's ids as track ids or as trap numbers, whichever leaves the named particles in traps.

    For a log on another clock this is only a guess, which aligning corrects.
    """
    labels = ids.map(_label, na_action="ignore")
    homes = protocol.homes_um
    held = held_positions(trajectories, table)
    together = held[ids.isna().to_numpy() | (table["end_s"] == table["end_s"].min()).to_numpy()]
    origin = origin_of_held(together, homes)

    readings = {"track ids": {_label(name): i for i, name in enumerate(trajectories.particles)}}
    site = np.arange(len(homes)) if np.isnan(origin).any() else assign_sites(together[:1] - origin, homes)[0]
    for first in (0, 1):
        readings[f"trap numbers from {first}"] = {str(trap + first): i for i, trap in enumerate(site)}
    indices = {
        name: labels.map(index).fillna(ALL).to_numpy(int)
        for name, index in readings.items()
        if labels.dropna().isin(list(index)).all()
    }
    if not indices:
        unknown = next(label for label in labels.dropna() if label not in readings["track ids"])
        raise InputError(
            source, f"particle {unknown} is not among the tracks", "Use the tracks' ids, or trap numbers."
        )

    def share_home(name: str) -> float:
        rows = np.flatnonzero(indices[name] != ALL)
        miss = nearest_traps(held[rows, indices[name][rows]] - origin, homes)[0]
        return float(np.mean(miss < 0.5 * protocol.colloids.radius_um)) + 0.1 * (name == "track ids")

    best = max(indices, key=share_home)
    return indices[best], best


def _merged(table: pd.DataFrame, trajectories: Trajectories, source: object) -> pd.DataFrame:
    """Make one row of each global reset that the log lists particle by particle."""
    groups = table.groupby("end_s", as_index=False).agg(
        start_s=("start_s", "min"), listed=("particle", "nunique"), lowest=("particle", "min")
    )
    if ((groups["listed"] < len(trajectories.particles)) & (groups["lowest"] != ALL)).any():
        raise InputError(
            source,
            "it resets single particles, but the protocol's resets are global",
            'Set reset.scope = "local".',
        )
    return groups[["start_s", "end_s"]].assign(particle=ALL)
