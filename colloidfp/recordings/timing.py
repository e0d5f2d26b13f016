"""When a recording's transports began and ended, from its log and its tracks.

A cumulative sum (`cusum`) marks the steps that are surely not free. A log that explains just those stands
(`confirmed`). Otherwise the transports are decoded from the tracks (`find`), and any log is laid on them (`align`).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Check
from ..errors import InputError
from ..protocol import Protocol
from ..system.assignment import assign_sites, nearest_traps
from ..system.origin import origin_of_held
from ..tables import Trajectories
from .gait import Gait
from .recording import ALL
from .reset_detection.alignment import FEW, align, align_waits
from .reset_detection.cusum import Cusum, cusum
from .reset_detection.finding import COLUMNS, EDGES, Found, find, in_order, rough_words, tidied
from .reset_detection.log_check import LogCheck, away, confirmed
from .reset_detection.release_times import SURE_ERRORS, places_of
from .traps import held_positions

_ON_FRAMES = 0.75  # in frames: times rounded up or down to frames are half of one out
_USED_LAG_S, _USED_LAG_FRAMES = 0.005, 0.05  # neighbours can slow the first spreading by as much
_GROSS_S = 1.0  # a log that is out by more than a usual hold gives nothing worth a warning
_SAMPLED = 1.25  # in frames: a laser's state in a frame may be that at either end of it

_ROUNDING_S = 6e-4  # a log written to the millisecond is off by half of one at most
_MOSTLY = 0.7  # chance makes half of the steps longer than the one before
_MOMENT_S = 1e-8


class Timing(NamedTuple):
    """A recording's transports on the frames' clock, and how they were come by. See `Recording`."""

    transports: pd.DataFrame
    source: str
    checks: tuple[Check, ...] = ()
    release_sem_s: float = 0.0
    release_lag_s: float = 0.0
    smoothing_s: float = 0.0
    gait: Gait = Gait()


def timed_transports(
    trajectories: Trajectories,
    log: pd.DataFrame | None,
    protocol: Protocol,
    name: str,
    log_name: str,
    log_offset_s: float = 0.0,
) -> Timing:
    """Return the transports of a recording: its log, laid on the tracks, or else those that the tracks show.

    Parameters
    ----------
    trajectories
        Positions in um from any origin. A column need follow one particle only from a release to the next reset.
    log
        As `read_reset_log` returns it, on any clock. It may lack an edge, or have only ``wait_s``.
    name, log_name
        What messages call the recording and the log.

    Raises
    ------
    InputError
        If the log cannot be this recording's, or needs aligning while ``analysis.align_log`` is off.
    """
    sums = cusum(trajectories, protocol)
    timing = _timed(sums, log, protocol, name, log_name, log_offset_s)._replace(gait=sums.gait)
    if not sums.smoothed:
        return timing
    detail = (
        f"The tracks are smoothed over about {sums.smoothing_s:.2g} s, and the releases were timed to suit."
    )
    checks = (*timing.checks, Check("smoothing", name, True, detail))
    return timing._replace(checks=checks, smoothing_s=sums.smoothing_s)


def _timed(
    sums: Cusum, log: pd.DataFrame | None, protocol: Protocol, name: str, log_name: str, log_offset_s: float
) -> Timing:
    trajectories = sums.smoothed or sums.tracks
    if log is None:
        found = find(sums, protocol)
        sem_s = found.lag.sem_s if found.lag else 0.0
        return Timing(found.table[COLUMNS], "found", _checks_of_found(found, sums, name), sem_s)
    if len(log) and not set(EDGES) <= set(log):
        return _completed(sums, log, protocol, name, log_name, log_offset_s)

    rows, notes = _logged(log, trajectories, protocol, name, log_name, log_offset_s)
    aligning, check = protocol.analysis.align_log, confirmed(sums, rows, protocol)
    if check and check.findings and aligning and abs(check.offset_s) < _resolution_s(log, rows, trajectories):
        rows = tidied(rows.assign(**{edge: rows[edge] + check.offset_s for edge in EDGES}), sums)
        detail = f"The log counts whole frames. The tracks put its times {check.offset_s:+.3f} s from those."
        return Timing(
            _closed(rows, trajectories), "log", (Check("log", name, True, detail), *notes), check.sem_s
        )
    aligned = rows
    if not check or check.findings:
        found = find(sums, protocol)
        aligned, check = align(sums, found, rows, protocol)
        _refuse_misfit(check, rows, found, sums, protocol, name, log_name)
        if not aligning:
            _refuse_unaligned(check, rows, found, sums, name, log_name)
    if aligning:
        return _timing(aligned, check, trajectories, (*_checks_of_aligned(check, name), *notes))
    verdict = Check("log", name, not check.findings, check.summary)
    return Timing(_closed(rows, trajectories), "log", (verdict, *notes))


def _completed(
    sums: Cusum, log: pd.DataFrame, protocol: Protocol, name: str, log_name: str, offset_s: float
) -> Timing:
    """The timing from a log that has only starts, only releases or only waits."""
    absent = next(edge for edge in EDGES[::-1] if edge not in log)
    if not protocol.analysis.align_log:
        mend = "Give start_s and end_s, or let analysis.align_log take what is missing from the tracks."
        raise InputError(log_name, f"the column {absent} is missing", mend)
    found = find(sums, protocol)
    trajectories = sums.smoothed or sums.tracks
    notes: tuple[Check, ...] = ()
    if "wait_s" in log:
        owners = log.groupby("particle", dropna=False) if "particle" in log else [(None, log)]
        rows, check = align_waits(sums, found, [own["wait_s"].to_numpy(float) for _, own in owners])
    else:
        both = log.assign(**{absent: log[EDGES[absent == "start_s"]]})
        rows, notes = _logged(both, trajectories, protocol, name, log_name, offset_s)
        rows, check = align(sums, found, rows, protocol, absent)
    if not check.verified:
        cause = f"the column {absent} is missing, and no transport can be made out in {name}"
        raise InputError(log_name, cause, "Give start_s and end_s.")
    _refuse_misfit(check, rows, found, sums, protocol, name, log_name)
    checks = (*_checks_of_aligned(check, name, optional=False), *_checks_of_found(found, sums, name), *notes)
    return _timing(rows, check, trajectories, checks)


def _closed(rows: pd.DataFrame, trajectories: Trajectories) -> pd.DataFrame:
    """Give a transport that the recording cut short an end just after the last frame."""
    last_s = np.maximum(rows["start_s"], trajectories.time_s[-1]) + 1e-6
    return in_order(rows[COLUMNS].assign(end_s=rows["end_s"].where(np.isfinite(rows["end_s"]), last_s)))


def _timing(
    rows: pd.DataFrame, check: LogCheck, trajectories: Trajectories, checks: tuple[Check, ...]
) -> Timing:
    """The timing of an aligned log, with the error of its releases and any lag that was too small to move it for."""
    least_s = max(_USED_LAG_S, _USED_LAG_FRAMES * trajectories.frame_interval_s, SURE_ERRORS * check.sem_s)
    if abs(check.offset_s) > check.tolerance_s or check.drift or "end_s" in check.scatter_s:
        sem_s, lag_s = check.sem_s, 0.0  # the releases were moved
    elif abs(check.offset_s) <= least_s:
        sem_s, lag_s = 0.0, 0.0
    elif 0 < -check.offset_s < check.unseen_s:
        sem_s, lag_s = -check.offset_s, 0.0  # it may be only the spread in the traps
    else:
        sem_s, lag_s = np.hypot(check.sem_s, check.unseen_s / SURE_ERRORS), check.offset_s
    return Timing(_closed(rows, trajectories), "log", checks, float(sem_s), float(lag_s))


def _resolution_s(log: pd.DataFrame, rows: pd.DataFrame, trajectories: Trajectories) -> float:
    """How far out a right log may be because it only names frames."""
    time_s = trajectories.time_s
    end_s = rows["end_s"][rows["end_s"].between(time_s[0], time_s[-1])]
    if np.isin(end_s, time_s).mean() < 0.9:  # the others fell on frames that are absent
        return 0.0
    return trajectories.frame_interval_s * (_SAMPLED if log.attrs.get("sampled") else _ON_FRAMES)


def _mended(kind: str, name: str, detail: str) -> Check:
    return Check(kind, name, False, detail, mended=True)


def _checks_of_found(found: Found, sums: Cusum, name: str) -> tuple[Check, ...]:
    if found.rough:
        return (Check("release", name, False, rough_words(sums)),)
    if found.lag and found.lag.fading:
        detail = "The traps linger: they fade, and each release was put where a sharp one would have the same effect."
        return (_mended("release", name, detail),)
    return ()


def _checks_of_aligned(check: LogCheck, name: str, *, optional: bool = True) -> tuple[Check, ...]:
    """One check for each kind of finding, saying what was done."""
    details: dict[str, list[str]] = {}
    for finding in check.findings:
        details.setdefault(finding.name, []).append(f"{finding.seen} {finding.done}")
    off = ["Set analysis.align_log = false to use the log as it is."] * optional
    checks = tuple(_mended(kind, name, " ".join([*said, *off])) for kind, said in details.items())
    return checks or (Check("log", name, True, check.summary),)


def _other_pace(rows: pd.DataFrame, found: Found, sums: Cusum, protocol: Protocol) -> str:
    """Name the frame rate at which a log would fit, if it does once it is stretched to span the same transports."""
    logged_s, seen_s = (
        table["end_s"][np.isfinite(table["end_s"])].to_numpy() for table in (rows, found.table)
    )
    if min(len(logged_s), len(seen_s)) < FEW or not np.ptp(logged_s) or protocol.reset.waits == "periodic":
        return ""
    for first in (0, 1):  # the log may lack the opening hold
        pace = np.ptp(logged_s) / np.ptp(seen_s[first:])
        check = align(sums, found, rows.assign(**{edge: rows[edge] / pace for edge in EDGES}), protocol).check
        if check.fits and not check.scatter_s and check.matched > _MOSTLY * check.found:
            pace, fps = pace / (1 + check.drift), protocol.camera.fps
            wrong = (
                f"camera.fps is {fps / pace:.4g} and not {fps:g}" if fps else "the tracks' times are wrong"
            )
            return f"It fits if its times are divided by {pace:.4g}: {wrong}, or its units are not seconds."
    return ""


def _refuse_misfit(
    check: LogCheck,
    rows: pd.DataFrame,
    found: Found,
    sums: Cusum,
    protocol: Protocol,
    name: str,
    log_name: str,
) -> None:
    pace = "" if check.fits and check.clocked else _other_pace(rows, found, sums, protocol)
    if pace or not check.fits:
        raise InputError(log_name, f"the reset log does not fit {name}", pace or " ".join(check.faults))
    if not check.matched:
        _refuse_off_film(rows, sums.tracks.time_s, log_name)


def _refuse_unaligned(
    check: LogCheck, rows: pd.DataFrame, found: Found, sums: Cusum, name: str, log_name: str
) -> None:
    """Refuse a faulty log that is to be used as it is, if its releases are far out, or miss the traps."""
    time_s = sums.tracks.time_s
    _refuse_off_film(rows, time_s, log_name)
    places = places_of(sums.tracks, found.table, sums.reach_um) if check.findings else None
    filmed = rows[rows["end_s"].between(time_s[0], time_s[-1])]
    gross = abs(check.offset_s) > _GROSS_S
    if places and len(filmed) >= FEW and (gross or away(filmed, sums, places).mean() > 0.5):
        mend = " ".join([*check.faults, "Or set analysis.align_log = true."])
        raise InputError(log_name, f"the reset log does not fit {name}", mend)


def _refuse_off_film(rows: pd.DataFrame, time_s: np.ndarray, log_name: str) -> None:
    edges_s = rows[EDGES].to_numpy(float)
    if len(rows) and (edges_s.max() < time_s[0] - 1 or edges_s.min() > time_s[-1]):
        raise InputError(
            log_name,
            f"the log covers {edges_s.min():g} to {edges_s.max():g} s, "
            f"but the recording covers {time_s[0]:g} to {time_s[-1]:g} s",
            "Put both on one clock: log_offset_s is added to the log's times.",
        )


def _logged(
    log: pd.DataFrame, trajectories: Trajectories, protocol: Protocol, name: str, source: str, offset_s: float
) -> tuple[pd.DataFrame, tuple[Check, ...]]:
    """The log's rows in order, with particles as indices, and a check if its ids were not those of the tracks."""
    edges = _snapped(log.reindex(columns=EDGES).to_numpy(float) + offset_s, trajectories)
    edges = _past_their_frames(edges, trajectories)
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
    detail = f"The particles of {source} were read as {reading}, not as track ids."
    notes = () if reading == "track ids" else (_mended("log ids", name, detail),)
    return in_order(table.sort_values(EDGES, kind="stable")), notes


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
