"""Laying a reset log on the transports that the tracks show: its clock first, then its edges, then its rows.

The thresholds are empirical, chosen on the recordings of tests/validation/log_alignment.py.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...protocol import Protocol
from ...tables import Trajectories
from ..recording import ALL
from .clocks import ClockFit, match_log, overlaps, paired_waits, partners
from .cusum import CERTAIN, Cusum, cusum
from .finding import COLUMNS, EDGES, Found, find, tidied
from .log_check import LogCheck, mended, scatter_limit_s, scatter_s, share_home
from .release_times import SURE_ERRORS, Lag, Places, departures, places_of

FEW = 8
"""Fewer transports than this are too few for shares and chances."""
_FEWEST_TO_REFUSE = 4  # fewer may all be misjudged

_SLACK_S, _SLACK_FRAMES, _ROUGH_SLACK_S = 0.25, 2.0, 1.0  # nearly all found edges are this near the truth
_START_FRAMES, _START_S = 0.6, 0.03  # found starts may all be out by half a frame, as after a jump
_GROSS_START_S = 0.25  # a start that is out by less costs or adds only a little search, at a random time
_WILD_FRAMES, _SHARP_SHARE = 3.0, 0.88  # a log that scatters so finds under 80% at home; a right one 95%
_SAME_WAITS = 0.3  # the share of waits that must pair, above that which pairs with the log read backward


class Alignment(NamedTuple):
    """A log as the tracks would have it, and what was wrong with it."""

    transports: pd.DataFrame
    check: LogCheck


def check_log(trajectories: Trajectories, transports: pd.DataFrame, protocol: Protocol) -> LogCheck:
    """Measure a log's clock offset and drift, and find resets that it lacks or invents, in a whole recording.

    The transports are found without the log, so the two are independent.

    Parameters
    ----------
    trajectories
        Positions in um, from any origin.
    transports
        The log: ``start_s, end_s``, and ``particle`` as an index, or -1 for all.

    Returns
    -------
    LogCheck
        Its ``summary`` says the finding in words. The log is not changed.
    """
    log = transports if "particle" in transports else transports.assign(particle=ALL)
    sums = cusum(trajectories, protocol)
    rows = log[COLUMNS].astype({"start_s": float, "end_s": float}).sort_values("start_s", ignore_index=True)
    return align(sums, find(sums, protocol), rows, protocol).check


def align(sums: Cusum, found: Found, log: pd.DataFrame, protocol: Protocol, absent: str = "") -> Alignment:
    """Align a log. If it has only one edge, the `absent` one repeats that."""
    seen, check, slack_s = _opening(sums, found)
    places = places_of(sums.tracks, found.table, sums.reach_um)
    if seen.empty or places is None:
        return Alignment(log, replace(check, found=0))
    given = [name for name in EDGES[::-1] if name != absent]
    log, edge, clock = match_log(seen, log, given, sums.tracks.time_s, slack_s)
    if 2 * len(clock.found) < len(log) and len(seen) < FEW and _is_sharp(log, sums, protocol):
        # So few transports are too little to train on, and the log is the better witness.
        return Alignment(log, replace(check, matched=len(clock.found)))
    if len(log) and not clock.certain and not _is_the_only_fit(clock, seen, log, absent, sums):
        paired = np.flatnonzero(partners(seen, log, edge, slack_s) >= 0)
        most_pair = 2 * len(paired) > len(seen) and len(seen) < FEW
        if len(seen) >= _FEWEST_TO_REFUSE and not most_pair and share_home(log, sums, places) < 0.5:
            return _without_clock(sums, found, log, replace(check, matched=len(clock.found)), absent)
        clock = ClockFit(0.0, 0.0, paired, clock.logged, slack_s)

    moved = log.assign(**{name: clock.corrected(log[name].to_numpy(float)) for name in EDGES})
    partner = partners(moved, seen, edge, clock.slack_s)
    lags_s = {name: _lags_s(moved, seen, partner, name, sums) for name in EDGES}
    check = replace(check, matched=len(clock.found), scatter_s=_scattered(lags_s, found, absent, sums))
    wild = check.scatter_s.get("end_s", 0.0) > _WILD_FRAMES * sums.tracks.frame_interval_s
    if wild and _is_sharp(log, sums, protocol):  # then it is the finder that errs
        return Alignment(log, replace(check, scatter_s={}))
    if "end_s" in check.scatter_s:
        check = _timed_by_starts(check, clock, found, lags_s, edge, sums)
    else:
        check = _timed_by_releases(check, clock, found, moved, lags_s, sums, places, protocol)

    rows = _shifted(log, check, sums)
    rows, dropped_s = _with_found_edges(rows, seen, partner, check, 2 * clock.slack_s, sums)
    rows, unlogged_s, phantom_s, mistimed_s = mended(rows, found, sums, places, slack_s)
    phantom_s = np.sort(np.append(phantom_s, dropped_s))
    check = replace(check, unlogged_s=unlogged_s, phantom_s=phantom_s, mistimed_s=mistimed_s)
    return Alignment(tidied(rows, sums) if check.findings else rows, check)


def align_waits(sums: Cusum, found: Found, waits_s: list[np.ndarray]) -> Alignment:
    """Take the transports from the tracks, and give each search the length that the log has for it."""
    _, check, slack_s = _opening(sums, found)
    rows = found.table[COLUMNS].copy()
    owners = _own_rows(rows)
    seen_s = _waits_s(rows)
    logged_s = paired_waits(seen_s, waits_s, 2 * slack_s)
    by_chance = paired_waits(seen_s, [own[::-1] for own in waits_s], 2 * slack_s)
    share, chance = (
        np.isfinite(np.concatenate([[np.nan], *lists])).sum() / max(sum(map(len, seen_s)), 1)
        for lists in (logged_s, by_chance)
    )
    fits = check.found < FEW or share > min(chance + _SAME_WAITS, 1 - _SAME_WAITS)
    misses_s = np.concatenate([np.empty(0), *logged_s]) - np.concatenate([np.empty(0), *seen_s])
    misses_s = misses_s[np.isfinite(misses_s)]
    frame_s = sums.tracks.frame_interval_s
    if len(misses_s) and max(abs(np.median(misses_s)), scatter_s(misses_s)) < scatter_limit_s(
        frame_s, found.doubt_frames, len(misses_s)
    ):
        for own, wait_s in zip(owners, logged_s, strict=True):
            known = np.isfinite(wait_s) & (
                rows["particle"].to_numpy()[own[1:]] == rows["particle"].to_numpy()[own].max()
            )
            rows.loc[own[1:][known], "start_s"] = (rows["end_s"].to_numpy()[own[:-1]] + wait_s)[known]
    sem_s = found.lag.sem_s if found.lag else frame_s / 2
    absent = dict.fromkeys(EDGES, np.nan)
    check = replace(check, matched=round(share * check.found), fits=bool(fits), sem_s=sem_s, scatter_s=absent)
    return Alignment(tidied(rows, sums) if len(rows) else rows, check)


def _opening(sums: Cusum, found: Found) -> tuple[pd.DataFrame, LogCheck, float]:
    """The transports to judge by, a check that has found no fault yet, and how far their edges may be out."""
    time_s, frame_s = sums.tracks.time_s, sums.tracks.frame_interval_s
    seen = found.table[found.table["end_s"] > time_s[0]].reset_index(drop=True)
    slack_s = max(_ROUGH_SLACK_S if found.rough else _SLACK_S, _SLACK_FRAMES * frame_s)
    check = LogCheck(1.0, float(time_s[-1] - time_s[0]), slack_s, len(seen), smoothed=bool(sums.smoothed))
    return seen, check, slack_s


def _own_rows(rows: pd.DataFrame) -> list[np.ndarray]:
    """The rows that move each particle, or all of them once if they are global."""
    particle = rows["particle"].to_numpy(int)
    return [
        np.flatnonzero((particle == one) | (particle == ALL))
        for one in set(particle.tolist()) - {ALL} or {ALL}
    ]


def _waits_s(rows: pd.DataFrame) -> list[np.ndarray]:
    start_s, end_s = (rows[name].to_numpy(float) for name in EDGES)
    return [np.nan_to_num(start_s[own[1:]] - end_s[own[:-1]], neginf=0.0) for own in _own_rows(rows)]


def _is_sharp(log: pd.DataFrame, sums: Cusum, protocol: Protocol) -> bool:
    """Whether the particles are home at nearly every logged release, and spread from that moment."""
    time_s = sums.tracks.time_s
    places = places_of(sums.tracks, log, sums.reach_um)
    if (
        places is None
        or share_home(log[log["end_s"].between(time_s[0], time_s[-1])], sums, places) < _SHARP_SHARE
    ):
        return False
    left = departures(sums, log, places, protocol)
    lag = left.lag() if left and not left.jitters else None
    return lag is not None and not lag.real


def _is_the_only_fit(
    clock: ClockFit, seen: pd.DataFrame, log: pd.DataFrame, absent: str, sums: Cusum
) -> bool:
    """Whether a clock that too few transports bear out pairs nearly all, and moves the log onto trapped frames."""
    if len(seen) >= FEW or len(clock.found) < max(len(seen) - 2, len(seen) / 2):
        return False
    moved = log.assign(**{edge: clock.corrected(log[edge].to_numpy(float)) for edge in EDGES})
    return bool(absent) or sums.totals(moved).sum() > sums.totals(log).sum() + CERTAIN


def _without_clock(sums: Cusum, found: Found, log: pd.DataFrame, check: LogCheck, absent: str) -> Alignment:
    """No clock fits. The log is still this recording's if it has the same waits."""
    if not absent and check.found >= FEW:
        transports, by_waits = align_waits(sums, found, _waits_s(log))
        if by_waits.fits:
            return Alignment(transports, replace(by_waits, clocked=False))
    return Alignment(log, replace(check, fits=False))


def _lags_s(log: pd.DataFrame, seen: pd.DataFrame, partner: np.ndarray, edge: str, sums: Cusum) -> np.ndarray:
    """By how much the filmed edges follow the logged ones."""
    time_s, seen_s = sums.tracks.time_s, seen[edge].to_numpy(float)[partner]
    lags_s = seen_s - log[edge].to_numpy(float)
    return lags_s[(partner >= 0) & (seen_s > time_s[0]) & (seen_s < time_s[-1]) & np.isfinite(lags_s)]


def _scattered(lags_s: dict[str, np.ndarray], found: Found, absent: str, sums: Cusum) -> dict[str, float]:
    """The edges to take from the tracks, with the log's error in each."""
    limit_s = (
        _ROUGH_SLACK_S
        if found.rough
        else scatter_limit_s(sums.tracks.frame_interval_s, found.doubt_frames, len(lags_s["end_s"]))
    )
    widths_s = {edge: np.nan if edge == absent else scatter_s(lags_s[edge]) for edge in EDGES}
    loose_ends = not widths_s["end_s"] <= limit_s
    start_limit_s = 2 * limit_s if loose_ends else max(4 * limit_s, _GROSS_START_S)
    loose_starts = absent == "start_s" or (not found.rough and widths_s["start_s"] > start_limit_s)
    return {
        edge: widths_s[edge] for edge, loose in zip(EDGES, (loose_starts, loose_ends), strict=True) if loose
    }


def _offset_s(clock: ClockFit, sums: Cusum) -> float:
    """The clock's correction at the first frame."""
    first_s = float(sums.tracks.time_s[0])
    return first_s - (first_s - clock.offset_s) / (1 + clock.drift)


def _start_doubt_s(found: Found, sums: Cusum) -> float:
    frames = _START_FRAMES * np.sqrt(found.doubt_frames)
    return _ROUGH_SLACK_S if found.rough else max(_START_S, frames * sums.tracks.frame_interval_s)


def _timed_by_starts(
    check: LogCheck, clock: ClockFit, found: Found, lags_s: dict[str, np.ndarray], edge: str, sums: Cusum
) -> LogCheck:
    """Add the clock of a log whose releases are not used."""
    lag_s = lags_s[edge] if len(lags_s[edge]) else np.zeros(1)
    return replace(
        check,
        offset_s=_offset_s(clock, sums) + float(np.median(lag_s)),
        drift=clock.drift if abs(clock.drift) * check.span_s > _start_doubt_s(found, sums) else 0.0,
        tolerance_s=_start_doubt_s(found, sums) + 2 * SURE_ERRORS * scatter_s(lag_s) / np.sqrt(len(lag_s)),
        sem_s=found.lag.sem_s if found.lag else sums.tracks.frame_interval_s / 2,
    )


def _timed_by_releases(
    check: LogCheck,
    clock: ClockFit,
    found: Found,
    moved: pd.DataFrame,
    lags_s: dict[str, np.ndarray],
    sums: Cusum,
    places: Places,
    protocol: Protocol,
) -> LogCheck:
    """Add the clock that the spreading after the releases gives, and what the starts need besides."""
    first_s, doubt_s = float(sums.tracks.time_s[0]), _start_doubt_s(found, sums)
    coarse_s = float(np.median(lags_s["end_s"])) if len(lags_s["end_s"]) else 0.0
    left = departures(
        sums, moved.assign(**{edge: moved[edge] + coarse_s for edge in EDGES}), places, protocol
    )
    lag = (left and left.lag()) or Lag(0.0, doubt_s)
    drift = clock.drift + lag.drift
    drift = drift if abs(drift) * check.span_s > 2 * (lag.slack_s + SURE_ERRORS * lag.sem_s) else 0.0
    middle_s = _offset_s(clock, sums) + clock.drift * (lag.at_s - first_s) + coarse_s + lag.lag_s
    total = lag._replace(lag_s=middle_s - drift * (lag.at_s - first_s), drift=drift)

    start_lag_s = 0.0
    if len(lags_s["start_s"]) >= 3 and "start_s" not in check.scatter_s and not found.rough:
        start_lag_s = float(np.median(lags_s["start_s"])) - coarse_s - lag.lag_s
        doubt_s += SURE_ERRORS * scatter_s(lags_s["start_s"]) / np.sqrt(len(lags_s["start_s"]))
    on_time = abs(total.lag_s + start_lag_s) < min(doubt_s, abs(start_lag_s) / 2)
    if abs(total.lag_s) <= total.tolerance_s:
        start_lag_s *= abs(start_lag_s) > max(_GROSS_START_S, 2 * doubt_s)
    elif on_time and (abs(start_lag_s) > doubt_s or lag.fading):
        start_lag_s = -total.lag_s
    else:
        start_lag_s *= abs(start_lag_s) > 1.5 * doubt_s
    tolerance_s = total.tolerance_s + SURE_ERRORS * lag.sem_s * (drift != 0)  # an end of a line is less sure
    return replace(
        check,
        offset_s=total.lag_s,
        drift=drift,
        start_lag_s=start_lag_s,
        tolerance_s=tolerance_s,
        sem_s=lag.sem_s,
        unseen_s=lag.unseen_s,
        fading=lag.fading,
    )


def _shifted(log: pd.DataFrame, check: LogCheck, sums: Cusum) -> pd.DataFrame:
    """Apply the clock, if it is surely wrong, and the lag of the starts."""
    rows, first_s = log.copy(), sums.tracks.time_s[0]
    offset_s = check.offset_s if abs(check.offset_s) > check.tolerance_s or check.drift else 0.0
    for edge, shift_s in zip(EDGES, (offset_s + check.start_lag_s, offset_s), strict=True):
        time_s = rows[edge] + shift_s
        rows[edge] = time_s + check.drift * (time_s - first_s).where(np.isfinite(time_s), 0.0)
    return rows.assign(start_s=np.minimum(rows["start_s"], rows["end_s"]))


def _with_found_edges(
    rows: pd.DataFrame,
    seen: pd.DataFrame,
    partner: np.ndarray,
    check: LogCheck,
    slack_s: float,
    sums: Cusum,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Replace the scattered edges. Rows with one edge that the tracks do not show go; the global ones are named."""
    if not check.scatter_s:
        return rows, np.empty(0)
    partner = np.where(partner >= 0, partner, overlaps(rows, seen, slack_s)[0])
    for edge in check.scatter_s:
        rows[edge] = np.where(partner >= 0, seen[edge].to_numpy()[partner], rows[edge])
    repeated = (partner >= 0) & rows.duplicated(["end_s", "particle"]).to_numpy()  # a wait too short to see
    unknown = (partner < 0) & (
        np.isnan(list(check.scatter_s.values())).any() | (rows["end_s"] <= rows["start_s"]).to_numpy()
    )
    named = (
        unknown
        & (rows["particle"] == ALL).to_numpy()
        & (sums.totals(rows.assign(end_s=rows["end_s"] + slack_s)) < 0)
    )
    named &= (rows["start_s"] > sums.tracks.time_s[0]).to_numpy()
    return rows[~repeated & ~unknown].reset_index(drop=True), rows["end_s"].to_numpy(float)[named]
