"""The rows of any tracks in which a particle does not diffuse: it is stuck, in a trap, or dragged by one."""

import numpy as np

_WINDOW, _QUIET = 16, 0.3
"""So many steps scatter about their mean by less than this share of the usual variance in one free window of
10,000, or of 2000 with blur. A held particle's scatter is only the camera's noise and its trap's."""
_SAMPLE = 20_000  # steps that give a median to 1%
_LONG_STEPS, _CONFINED = 200, 1.0
"""A track of so many steps whose positions spread by less than this many usual steps is held, however noisy. A
free one spreads six times as far, and so little less than once in 1e20."""


def held_rows(track: np.ndarray, xy_um: np.ndarray) -> np.ndarray:
    """Mark the rows, which are in order of time, of particles that move far less freely than most."""
    order = np.argsort(track, kind="stable")
    track, place = track[order], (xy_um[:, 0] + 1j * xy_um[:, 1])[order]
    linked = track[1:] == track[:-1]
    step = np.diff(place) * linked
    held = np.zeros(len(track), bool)
    if linked.sum() <= _WINDOW:
        return held
    sample = step[linked][:: max(linked.sum() // _SAMPLE, 1)]
    sample = sample - np.median(sample.real) - 1j * np.median(sample.imag)
    usual_um2 = np.median(np.abs(sample) ** 2) / np.log(2)

    total_um2 = np.append(0.0, np.cumsum(step.real**2 + step.imag**2))
    net = place[_WINDOW:] - place[:-_WINDOW]
    scatter_um2 = total_um2[_WINDOW:] - total_um2[:-_WINDOW] - (net.real**2 + net.imag**2) / _WINDOW
    quiet = (scatter_um2 < _QUIET * (_WINDOW - 1) * usual_um2) & (track[_WINDOW:] == track[:-_WINDOW])
    held[(np.flatnonzero(quiet)[:, None] + np.arange(_WINDOW + 1)).ravel()] = True

    first = np.flatnonzero(np.append(True, ~linked))
    count = np.diff(first, append=len(track))
    moved = place - np.repeat(np.add.reduceat(place, first) / count, count)
    spread_um2 = np.add.reduceat(moved.real**2 + moved.imag**2, first) / count
    confined = (count > _LONG_STEPS) & (spread_um2 < _CONFINED * usual_um2)
    found = np.empty_like(held)
    found[order] = held | np.repeat(confined, count)
    return found
