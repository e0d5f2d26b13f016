"""When a recording's transports began and ended, from its log and its tracks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import Check
from ..errors import InputError
from ..protocol import Protocol
from ..tables import Trajectories
from .logged_transports import logged_transports
from .reset_detection.alignment import EDGES, FEW, Alignment, align, align_waits
from .reset_detection.log_check import LogCheck
from .reset_detection.places import places_of
from .reset_detection.releases import SURE_ERRORS
from .reset_detection.rows import away
from .reset_detection.scan import Scan, scan
from .reset_detection.screening import screened
from .reset_detection.transports import COLUMNS, ROUGH, Found, find, in_order, settled

_ON_FRAMES = 0.75  # in frames: times rounded up or down to frames are half of one out
_USED_LAG_S, _USED_LAG_FRAMES = 0.005, 0.05  # neighbours can slow the first spreading by as much
_GROSS_S = 1.0  # a log that is out by more than a usual hold gives nothing worth a warning
_SAMPLED = 1.25  # in frames: a laser's state in a frame may be that at either end of it


class Timing(NamedTuple):
    """A recording's transports on the frames' clock, and how they were come by. See `Recording`."""

    transports: pd.DataFrame
    source: str
    checks: tuple[Check, ...] = ()
    release_sem_s: float = 0.0
    release_lag_s: float = 0.0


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
    scanned = scan(trajectories, protocol)
    if log is None:
        found = find(scanned, protocol)
        sem_s = found.lag.sem_s if found.lag else 0.0
        return Timing(found.table[COLUMNS], "found", _checks_of_found(found, name), sem_s)
    given = [edge for edge in EDGES if edge in log]
    if len(given) < 2 and len(log):
        return _completed(scanned, log, protocol, name, log_name, log_offset_s)
    rows, notes = _laid(
        log.reindex(columns=[*EDGES, "particle"]), scanned, protocol, name, log_name, log_offset_s
    )

    plain = screened(scanned, rows, protocol)
    if plain and not plain.findings:
        checks = (Check("log", name, True, plain.summary), *notes)
        if protocol.analysis.align_log:
            return _timing(Alignment(rows, plain), trajectories, checks)
        return Timing(_closed(rows, trajectories), "log", checks)
    if plain and protocol.analysis.align_log and abs(plain.offset_s) < _resolution_s(log, rows, trajectories):
        moved = settled(rows.assign(**{edge: rows[edge] + plain.offset_s for edge in EDGES}), scanned)
        detail = f"The log counts whole frames. The tracks put its times {plain.offset_s:+.3f} s from those."
        timing = _timing(Alignment(moved, plain), trajectories, (Check("log", name, True, detail), *notes))
        return timing._replace(release_sem_s=plain.sem_s, release_lag_s=0.0)

    found = find(scanned, protocol)
    aligned = align(scanned, found, rows, protocol)
    _refuse_misfit(aligned.check, rows, scanned, name, log_name)
    if protocol.analysis.align_log:
        return _timing(aligned, trajectories, (*_checks_of_aligned(aligned.check, name), *notes))
    _refuse_unaligned(aligned.check, rows, found, scanned, name, log_name)
    check = Check("log", name, not aligned.check.findings, aligned.check.summary)
    return Timing(_closed(rows, trajectories), "log", (check, *notes))


def _laid(
    log: pd.DataFrame, scanned: Scan, protocol: Protocol, name: str, log_name: str, offset_s: float
) -> tuple[pd.DataFrame, tuple[Check, ...]]:
    """The log's rows with particles as indices, and a check if its ids were not those of the tracks."""
    moved = log.assign(**{edge: log[edge].astype(float) + offset_s for edge in EDGES})
    rows, reading = logged_transports(moved, scanned.tracks, protocol, log_name)
    detail = f"The particles of {log_name} were read as {reading}, not as track ids."
    return in_order(rows), () if reading == "track ids" else (_mended("log ids", name, detail),)


def _completed(
    scanned: Scan, log: pd.DataFrame, protocol: Protocol, name: str, log_name: str, offset_s: float
) -> Timing:
    """The timing from a log that has only starts, only releases or only waits."""
    absent = next(edge for edge in EDGES[::-1] if edge not in log)
    if not protocol.analysis.align_log:
        mend = "Give start_s and end_s, or let analysis.align_log take what is missing from the tracks."
        raise InputError(log_name, f"the column {absent} is missing", mend)
    found = find(scanned, protocol)
    notes: tuple[Check, ...] = ()
    if "wait_s" in log:
        owners = log.groupby("particle", dropna=False) if "particle" in log else [(None, log)]
        aligned = align_waits(scanned, found, [own["wait_s"].to_numpy(float) for _, own in owners])
    else:
        both = log.assign(**{absent: log[EDGES[absent == "start_s"]]})
        rows, notes = _laid(both, scanned, protocol, name, log_name, offset_s)
        aligned = align(scanned, found, rows, protocol, absent)
    if not aligned.check.verified:
        cause = f"the column {absent} is missing, and no transport can be made out in {name}"
        raise InputError(log_name, cause, "Give start_s and end_s.")
    _refuse_misfit(aligned.check, aligned.transports, scanned, name, log_name)
    checks = (
        *_checks_of_aligned(aligned.check, name, optional=False),
        *_checks_of_found(found, name),
        *notes,
    )
    return _timing(aligned, scanned.tracks, checks)


def _closed(rows: pd.DataFrame, trajectories: Trajectories) -> pd.DataFrame:
    """Give a transport that the recording cut short an end just after the last frame."""
    last_s = np.maximum(rows["start_s"], trajectories.time_s[-1]) + 1e-6
    return in_order(rows[COLUMNS].assign(end_s=rows["end_s"].where(np.isfinite(rows["end_s"]), last_s)))


def _timing(aligned: Alignment, trajectories: Trajectories, checks: tuple[Check, ...]) -> Timing:
    """The timing of an aligned log, with the error of its releases and any lag that is left in them."""
    rows, check = _closed(aligned.transports, trajectories), aligned.check
    if abs(check.offset_s) > check.tolerance_s or check.drift or "end_s" in check.scatter_s:
        return Timing(rows, "log", checks, float(check.sem_s))
    return Timing(rows, "log", checks, *_lag_left_s(check, trajectories.frame_interval_s))


def _lag_left_s(check: LogCheck, frame_s: float) -> tuple[float, float]:
    """The error and the size of a lag that is too small to move a log for, as that of half an exposure is."""
    if abs(check.offset_s) <= max(_USED_LAG_S, _USED_LAG_FRAMES * frame_s, SURE_ERRORS * check.sem_s):
        return 0.0, 0.0
    if 0 < -check.offset_s < check.unseen_s:
        return -float(check.offset_s), 0.0
    return float(np.hypot(check.sem_s, check.unseen_s / SURE_ERRORS)), float(check.offset_s)


def _resolution_s(log: pd.DataFrame, rows: pd.DataFrame, trajectories: Trajectories) -> float:
    """How far out a right log may be because it only names frames."""
    time_s = trajectories.time_s
    end_s = rows["end_s"][rows["end_s"].between(time_s[0], time_s[-1])]
    if np.isin(end_s, time_s).mean() < 0.9:  # the others fell on frames that are absent
        return 0.0
    return trajectories.frame_interval_s * (_SAMPLED if log.attrs.get("sampled") else _ON_FRAMES)


def _mended(kind: str, name: str, detail: str) -> Check:
    return Check(kind, name, False, detail, mended=True)


def _checks_of_found(found: Found, name: str) -> tuple[Check, ...]:
    if found.rough:
        return (Check("release", name, False, ROUGH),)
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


def _refuse_misfit(check: LogCheck, rows: pd.DataFrame, scanned: Scan, name: str, log_name: str) -> None:
    if not check.fits:
        raise InputError(log_name, f"the reset log does not fit {name}", " ".join(check.faults))
    if not check.matched:
        _refuse_off_film(rows, scanned.tracks.time_s, log_name)


def _refuse_unaligned(
    check: LogCheck, rows: pd.DataFrame, found: Found, scanned: Scan, name: str, log_name: str
) -> None:
    """Refuse a faulty log that is to be used as it is, if its releases are far out, or miss the traps."""
    time_s = scanned.tracks.time_s
    _refuse_off_film(rows, time_s, log_name)
    places = places_of(scanned.tracks, found.table, scanned.reach_um) if check.findings else None
    filmed = rows[rows["end_s"].between(time_s[0], time_s[-1])]
    gross = abs(check.offset_s) > _GROSS_S
    if places and len(filmed) >= FEW and (gross or away(filmed, scanned, places).mean() > 0.5):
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
