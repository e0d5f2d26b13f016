"""Tests of what the renewal formula assumes: epochs alike and independent, and ended blindly."""

import numpy as np
from scipy.special import chdtrc, fdtrc, kolmogorov, ndtr

from ..checks import Check
from .pool import Pool, cumulative_hazard

LEVEL = 0.003
"""Each test warns below this p-value, so that about 2% of sound recordings get any warning."""

_TIE = 1e-6  # ages this near are those of one frame, and a crossing there came too late to affect the clock
_FEWEST_EPOCHS = 20  # below this a sum of residuals is far from normal


def judged(name: str, failed: bool, evidence: str, meaning: str) -> Check:
    """Build a check of the pooled epochs."""
    return Check.judged(name, "all epochs", failed, evidence, meaning + ".")


def _tested(name: str, p_value: float, test: str, meaning: str) -> Check:
    shown = f"p = {p_value:.2g}" if p_value >= 1e-6 else "p < 1e-6"
    return judged(name, p_value < LEVEL, f"{test}, {shown}", meaning)


def crossing_checks(
    pool: Pool, duration_s: np.ndarray, recording: np.ndarray, drawn: np.ndarray | bool = True
) -> list[Check]:
    """Test the crossings of epochs in recorded order; `recording` numbers the recording of each.

    `drawn` marks those that the reset clock ended, and not a restart, an exclusion or the recording's end.
    """
    excess = excess_crossings(pool)
    checks = [
        _tested(
            "epochs alike over time",
            _steadiness(excess[:, 0]),
            "cumulative excess of crossings",
            "crossings became more or less frequent with time, so the prediction is an average over the change",
        ),
        _tested(
            "epochs independent",
            _independence(excess[:, 0], duration_s),
            "crossings against those of the epoch before, and against its length",
            "an epoch remembers the one before, so other rates may differ from the prediction",
        ),
        _tested(
            "resets blind to the particles",
            _blindness(pool, duration_s, recording, np.broadcast_to(drawn, pool.size)),
            "chance of a reset against the crossings so far",
            "resets depend on where the particles are, which biases the prediction",
        ),
    ]
    if len(np.unique(recording)) > 1:
        meaning = "the recordings differ in more than their rate, and the prediction blends them"
        checks.append(
            _tested("recordings alike", _likeness(excess[:, 0], recording), "log-rank test", meaning)
        )
    if excess.shape[1] > 1:
        meaning = "the sample is not symmetric (a flow or a tilt?); predict without symmetry"
        test = f"log-rank test of {excess.shape[1]} lines"
        checks.append(_tested("directions alike", _isotropy(excess), test, meaning))
    return checks


def excess_crossings(pool: Pool) -> np.ndarray:
    """Crossings of each line in each epoch, less those expected from the pooled hazard, shape (E, V).

    These martingale residuals have mean zero however long an epoch is, and are independent if epochs are.
    """
    excess = np.zeros(pool.crossing_s.shape[:2])
    for crossing_s in np.moveaxis(pool.crossing_s, -1, 0):
        exit_s = np.minimum(crossing_s, pool.observed_s[:, None])
        events, hazard = cumulative_hazard(crossing_s, pool.observed_s[:, None])
        excess += np.isfinite(crossing_s) - hazard[np.searchsorted(events, exit_s, side="right")]
    return excess


def _two_sided(terms: np.ndarray) -> float:
    """p-value of a sum of uncorrelated terms of mean zero."""
    spread = np.sqrt(np.sum(terms**2))
    return float(2 * ndtr(-abs(terms.sum()) / spread)) if spread > 1e-9 else 1.0


def _steadiness(excess: np.ndarray) -> float:
    """The running sum of the residuals is a Brownian bridge if nothing changes."""
    spread = np.sqrt(np.sum(excess**2))
    return float(kolmogorov(np.abs(np.cumsum(excess)).max() / spread)) if spread > 1e-9 else 1.0


def _independence(excess: np.ndarray, duration_s: np.ndarray) -> float:
    longer = np.where(duration_s > np.median(duration_s), 1.0, -1.0)
    return min(
        1.0, 2 * min(_two_sided(excess[1:] * before[:-1]) for before in (excess, longer - longer.mean()))
    )


def _blindness(pool: Pool, duration_s: np.ndarray, recording: np.ndarray, drawn: np.ndarray) -> float:
    """At each reset, the crossings made in that epoch against the mean of its recording's epochs of that age."""
    terms = []
    for number in np.unique(recording):
        rows = (recording == number) & (pool.observed_s >= duration_s)
        end_s, crossing_s = duration_s[rows], pool.crossing_s[rows, 0]
        crossed, before_s = np.isfinite(crossing_s), end_s * (1 - _TIE)
        made = np.searchsorted(np.sort(crossing_s[crossed]), before_s)
        gone = np.searchsorted(np.sort(np.repeat(end_s, crossed.sum(axis=1))), before_s)
        running = len(end_s) - np.searchsorted(np.sort(end_s), before_s)
        own = (crossing_s < before_s[:, None]).sum(axis=1)
        terms.append((own - (made - gone) / running)[drawn[rows]])
    return _two_sided(np.concatenate(terms))


def _likeness(excess: np.ndarray, recording: np.ndarray) -> float:
    size, total, squares = (np.bincount(recording, values) for values in (None, excess, excess**2))
    used = (size >= _FEWEST_EPOCHS) & (squares > 1e-9)
    if used.sum() < 2:
        return 1.0
    total, squares = total[used], squares[used]
    return float(chdtrc(used.sum() - 1, np.sum(total**2 / squares) - total.sum() ** 2 / squares.sum()))


def _isotropy(excess: np.ndarray) -> float:
    """Hotelling's test that no line has more crossings than another."""
    contrast = excess[:, 1:] - excess[:, :1]
    epochs, lines = contrast.shape
    if epochs <= 2 * lines:
        return 1.0
    mean = contrast.mean(axis=0)
    square = epochs * mean @ np.linalg.pinv(np.atleast_2d(np.cov(contrast.T))) @ mean
    return float(fdtrc(lines, epochs - lines, square * (epochs - lines) / (lines * (epochs - 1))))
