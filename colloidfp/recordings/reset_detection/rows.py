"""Single rows of a log against the tracks: those that are missing, did not happen, or are mistimed.

A row is changed only if the frames in dispute give certain evidence for the change.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..recording import ALL
from .clocks import Releases
from .places import Places, released_points
from .scan import CERTAIN, Scan
from .transports import COLUMNS, Found

_AWAY_STEPS = 6.0  # a free frame and a soft trap's spread take a particle so far less than once in 100,000
_HOME_STEPS = 2.0  # nine in ten particles are so near their traps in the first free frame
_HOME_SQUARE, _HOME_EXCESS = 3.0, 12.0
"""In steps squared: a first free frame is at most 2 from its trap on average, and passes these once in 2000."""
_FREE_SCORE = -0.6 * CERTAIN  # four steps that are plainly free
_HOLD_S = 0.3  # shorter than any hold, and two frames of the slowest camera
_USUAL = 0.2  # what a greater share of the rows do is the rig's way, and no fault of those rows
_CLEAR = 1.75 * CERTAIN  # the two scores of a transport together; a gap in a track alone does not reach it
_CLEAR_ALONE = 3 * CERTAIN  # the finder's own, which also knows a drag too short and fast for the scan
_ESCAPE_ROWS = 3  # so many failures of one particle in a row are its escape, not the log's fault


class Mended(NamedTuple):
    """A log with its rows put right, and the releases of those that were added, dropped and retimed."""

    rows: pd.DataFrame
    unlogged_s: np.ndarray
    phantom_s: np.ndarray
    mistimed_s: np.ndarray


def edges(rows: pd.DataFrame, edge: str) -> tuple[Releases, np.ndarray]:
    """Return the finite times of one edge in order, and the row of each."""
    time_s = rows[edge].to_numpy(float)
    order = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
    return Releases(time_s[order], rows["particle"].to_numpy(int)[order]), order


def partners(rows: pd.DataFrame, others: pd.DataFrame, edge: str, slack_s: float) -> np.ndarray:
    """Return the index of the other row whose edge is nearest to each row's, or -1 if none is within the slack."""
    known, order = edges(others, edge)
    if not len(order):
        return np.full(len(rows), -1)
    index, miss_s = known.nearest(rows[edge].to_numpy(float), rows["particle"].to_numpy(int))
    return np.where(miss_s <= slack_s, order[index], -1)


def overlaps(rows: pd.DataFrame, others: pd.DataFrame, slack_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last other row that shares a particle and a moment with each row, or -1."""
    starts, order = edges(others, "start_s")
    first, last, particle = np.full(len(rows), -1), np.full(len(rows), -1), rows["particle"].to_numpy(int)
    for one in np.unique(particle):
        own, asked = starts.sharing(one), np.flatnonzero(particle == one)
        reach_s = np.maximum.accumulate(others["end_s"].to_numpy(float)[order[own]])
        low = np.searchsorted(reach_s, rows["start_s"].to_numpy(float)[asked] - slack_s)
        high = np.searchsorted(starts.time_s[own], rows["end_s"].to_numpy(float)[asked] + slack_s) - 1
        met = low <= high
        first[asked[met]], last[asked[met]] = order[own[low[met]]], order[own[high[met]]]
    return first, last


def away(rows: pd.DataFrame, scanned: Scan, places: Places) -> np.ndarray:
    """Mark the transports that end with most of their visible particles far from every trap."""
    row, time_s, points = released_points(scanned.tracks, rows)
    miss_um = np.abs(places.misses(time_s, points))
    far, seen = (
        np.bincount(row, marks, len(rows))
        for marks in (miss_um > _AWAY_STEPS * scanned.step_um, miss_um >= 0)
    )
    return 2 * far > seen


def share_home(rows: pd.DataFrame, scanned: Scan, places: Places) -> float:
    """Return the share of the particles that these transports are seen to leave in the traps."""
    _, time_s, points = released_points(scanned.tracks, rows)
    return float((np.abs(places.misses(time_s, points)) < _HOME_STEPS * scanned.step_um).mean())


def look_free(rows: pd.DataFrame, scanned: Scan, places: Places) -> np.ndarray:
    """Mark the transports in which the particles diffuse and end off their traps, unless most are like that."""
    glimpsed = overlaps(rows, scanned.glimpses, 0.0)[0] >= 0
    free = ~glimpsed & (scanned.totals(rows) < _FREE_SCORE)
    if free.any():  # a short, fast drag scores as badly, but ends in a hold, or at least at home
        row, time_s, points = released_points(scanned.tracks, rows)
        squares = np.abs(places.misses(time_s, points) / scanned.step_um) ** 2
        free &= np.bincount(row, np.nan_to_num(squares - _HOME_SQUARE), len(rows)) > _HOME_EXCESS
        end_s = rows["end_s"] - scanned.tracks.frame_interval_s
        free &= scanned.totals(rows.assign(start_s=end_s - _HOLD_S, end_s=end_s)) < 0
    return free if glimpsed.sum() >= _USUAL * (glimpsed | free).sum() else np.zeros(len(rows), bool)


def mended(log: pd.DataFrame, finding: Found, scanned: Scan, places: Places, slack_s: float) -> Mended:
    """Put right the rows of a log that is on the tracks' clock."""
    time_s, found = scanned.tracks.time_s, finding.table
    unseen = overlaps(log, found, 0.0)[0] < 0
    failed = away(log, scanned, places) & (scanned.totals(log) < 0)
    failed |= look_free(log, scanned, places) & (not finding.rough)
    phantom = (
        unseen
        & failed
        & log["end_s"].between(time_s[0], time_s[-1]).to_numpy()
        & ~_escaped(log, unseen, failed)
    )
    rows = log[~phantom].reset_index(drop=True)

    first, last = overlaps(found, rows, 0.0)
    unexplained = scanned.beyond(rows).totals(found)
    retimed = _retime(rows, found[first >= 0], (first[first >= 0], last[first >= 0]), scanned, slack_s)
    lacking = (first < 0) & (found["start_s"] > time_s[0]).to_numpy()  # a log need not have the opening hold
    evidence, cut = found["evidence"].to_numpy(), (found["end_s"] > time_s[-1]).to_numpy()
    agreed = (unexplained > 0) & (unexplained + evidence > _CLEAR)
    clear = lacking & (agreed | (evidence > np.where(cut, CERTAIN, _CLEAR_ALONE)))
    added = found[lacking if clear.sum() > _USUAL * len(found) else clear]
    return Mended(
        pd.concat([rows, added[COLUMNS]], ignore_index=True) if len(added) else rows,
        added["end_s"].to_numpy(float)[added["end_s"] < time_s[-1]],  # a row is written at its release
        log["end_s"].to_numpy(float)[phantom],
        rows["end_s"].to_numpy(float)[retimed],
    )


def _escaped(log: pd.DataFrame, unseen: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Mark the runs of local rows that fail one after another, or for good: the tweezers had lost the particle."""
    table = pd.DataFrame({"particle": log["particle"].to_numpy(), "seen": ~unseen, "failed": unseen & failed})
    run = table.groupby("particle")["seen"].cumsum()
    failures = table.groupby(["particle", run])["failed"].transform("sum")
    for_good = run == run.groupby(table["particle"]).transform("max")
    return (((failures >= _ESCAPE_ROWS) | for_good) & (table["particle"] != ALL)).to_numpy()


def _retime(
    rows: pd.DataFrame,
    found: pd.DataFrame,
    covering: tuple[np.ndarray, np.ndarray],
    scanned: Scan,
    slack_s: float,
) -> np.ndarray:
    """Move, in place, each edge that leaves out surely trapped frames, or a release that takes in free ones."""
    retimed, rest = np.zeros(len(rows), bool), scanned.beyond(rows)
    for edge, row, outward in zip(("start_s", "end_s"), covering, (-1, 1), strict=True):
        seen_s, logged_s = found[edge].to_numpy(float), rows[edge].to_numpy(float)[row]
        disputed = found.assign(start_s=np.minimum(seen_s, logged_s), end_s=np.maximum(seen_s, logged_s))
        wrong = (outward * (seen_s - logged_s) > slack_s) & (rest.totals(disputed) > 1.5 * CERTAIN)
        if edge == "end_s":
            final = ~pd.Series(row).duplicated(keep="last").to_numpy() & (
                logged_s < scanned.tracks.time_s[-1]
            )
            wrong |= final & (logged_s - seen_s > slack_s) & (scanned.totals(disputed) < -2 * CERTAIN)
        wrong &= found["particle"].to_numpy() == rows["particle"].to_numpy()[row]
        wrong &= (seen_s > scanned.tracks.time_s[0]) & (found["end_s"] < scanned.tracks.time_s[-1]).to_numpy()
        rows.loc[row[wrong], edge], retimed[row[wrong]] = seen_s[wrong], True
    return retimed
