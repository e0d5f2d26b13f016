"""Doubts that no single fit shows, but that its neighbours in time and space do."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .kernels import OVERLAP, POOR_FIT
from .training import CROWD

# Empirical: these hold on the scenes of tests/tracking.
_AROUND = 3  # rows of a track, before and after; a standard error from eight sectors is itself noisy
_PRESSED = 0.9  # diameters; fits nearer than this share so many pixels that one's error shifts the other
_BETWEEN = 0.3, 0.9  # diameters from the particles of a touching pair or triple, at which their one blur lies
_TOUCHING = 1.3  # diameters
_MERGING = 30  # frames that particles may take to blur into one


def shared_doubts(table: pd.DataFrame, diameter_px: float) -> np.ndarray:
    """Return the doubts of a table in order of frame, with those added that other rows cast."""
    doubt, frame, particle = (table[column].to_numpy() for column in ("doubt", "frame", "particle"))
    poor, crowd = (
        doubt & (POOR_FIT | OVERLAP) > 0,
        len(table) > CROWD * (1 + np.count_nonzero(np.diff(frame))),
    )
    if crowd:  # its many neighbours are in each fit's standard error already
        return doubt
    order, xy = np.argsort(particle, kind="stable"), table[["x", "y"]].to_numpy() / diameter_px
    if poor.any():
        near = np.flatnonzero(np.isin(frame, frame[poor]) & ~poor)
        points = np.column_stack([xy, 2.0 * frame])
        pressed = KDTree(points[poor]).query(points[near], distance_upper_bound=_PRESSED)[0] < _PRESSED
        poor[order] |= _mostly(poor[order], particle[order])
        poor[near[pressed]] = True
    doubt = doubt | (POOR_FIT * (poor & (doubt & OVERLAP == 0))).astype(np.uint8)
    trusted = order[~poor[order]]
    breaks = (np.diff(particle[trusted]) != 0) | (np.diff(frame[trusted]) > _AROUND)
    for run in np.split(trusted, np.flatnonzero(breaks) + 1) if len(trusted) else []:
        if any(_is_merged(row, frame, particle, xy, poor) for row in (run[0], run[-1])):
            doubt[run] |= OVERLAP
    return doubt


def _mostly(marked: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Whether half or more of the rows around each are marked, within its track. Tracks are in order."""
    row, total = np.arange(len(track)), np.append(0, np.cumsum(marked))
    start = np.maximum(row - _AROUND, np.searchsorted(track, track))
    stop = np.minimum(row + _AROUND + 1, np.searchsorted(track, track, side="right"))
    return 2 * (total[stop] - total[start]) >= np.maximum(stop - start - 1, 1)


def _is_merged(row: int, frame: np.ndarray, particle: np.ndarray, xy: np.ndarray, poor: np.ndarray) -> bool:
    """Whether a row lies alone between the places that two particles had about then, of which one is missing."""
    some = slice(*np.searchsorted(frame, [frame[row] - _MERGING, frame[row] + _MERGING + 1]))
    apart, now, sure = np.hypot(*(xy[some] - xy[row]).T), frame[some] == frame[row], ~poor[some]
    if np.sum(now & sure & (apart < _TOUCHING)) > 1:
        return False
    flanks = sure & (apart > _BETWEEN[0]) & (apart < _BETWEEN[1])
    frames, gone = frame[some][flanks], ~np.isin(particle[some][flanks], particle[some][now])
    paired = np.diff(frames) == 0
    return bool((paired & (gone[1:] | gone[:-1])).any())
