r"""From a pool of excursions to one searcher's first-passage law under Poisson resetting, and on to ranks.

A cycle is an excursion, cut short if a reset comes first. With C(t) the chance that a cycle outlasts t and
a(t) the density of its ending at the target, the chance S(t) of not having arrived has the transform

.. math:: \tilde S(s) = \tilde C(s) / (s \tilde C(s) + \tilde a(s)).

This is the limit of pairing pooled excursions with drawn reset times, without the noise of the drawing. It is
inverted by FFT on a series of ever coarser grids, since early arrivals need fine steps and late ones long
times. For N independent searchers, F(T_(k)) follows the law Beta(k, N - k + 1).
"""

import math

import numpy as np
from scipy import fft
from scipy.special import expit, log_expit, softmax

GROUPS = 32
"""The jackknife leaves out one of this many parts of the pool at a time, which gives the error to 13%."""
LEAST_SUCCESS = 1e-30
"""Below this chance that a cycle ends at the target, the pool says nothing."""

_POINTS = 8192  # on the first grid the earliest success lies 512 steps out
_COARSENING = 4  # each later grid is then read from its 2048th step on
_DAMPING = 1e-5 ** (np.arange(_POINTS) / _POINTS)
"""What wraps round the FFT is scaled by 1e-10, while rounding errors grow by only 1e5."""
_LOGIT_STEP = 0.02  # finer than the narrowest rank's law, whose width is 2 / sqrt(N)
_LOGIT_MARGIN = 12.0  # the first and last ranks have exp(-12) of their weight beyond


def probability_logits(count: int) -> np.ndarray:
    """Return the values of logit F at which quantiles are needed for all ranks of `count` searchers."""
    reach = math.log(count) + _LOGIT_MARGIN
    return np.arange(-reach, reach, _LOGIT_STEP)


def rank_weights(count: int, logits: np.ndarray) -> np.ndarray:
    """Return the matrix, shape (N, logits), that turns one searcher's quantiles into mean times by rank."""
    rank = np.arange(1, count + 1)[:, None]
    return softmax(rank * log_expit(logits) + (count + 1 - rank) * log_expit(-logits), axis=1)


def passage_quantiles(
    duration_s: np.ndarray, reached: np.ndarray, rate_per_s: float, logits: np.ndarray
) -> np.ndarray:
    """Return quantiles of one searcher's first-passage time, shape (1 + GROUPS, logits).

    Row 0 is from the whole pool, and each further row from the pool less one group. A row is NaN if its
    excursions would practically never reach the target.
    """
    quantiles = np.full((1 + GROUPS, len(logits)), np.nan)
    group = np.arange(len(duration_s)) % GROUPS
    success = reached * np.exp(-rate_per_s * duration_s)
    usable = _leave_out(np.bincount(group, success, GROUPS)) > LEAST_SUCCESS * len(duration_s)
    if not usable.any():
        return quantiles

    earliest_s = duration_s[reached].min()
    step_s, times_s, survivals = 16 * earliest_s / _POINTS, [np.zeros(1)], [np.ones((usable.sum(), 1))]
    while survivals[-1][:, -1].max() > expit(-logits[-1]):
        outlasting, succeeding = _binned_cycles(duration_s, success, group, rate_per_s, step_s)
        time_s = (np.arange(_POINTS) + 0.5) * step_s
        fresh = time_s > times_s[-1][-1]
        times_s.append(time_s[fresh])
        survivals.append(_survival(outlasting[usable], succeeding[usable])[:, fresh])
        step_s *= _COARSENING

    time_s, arrived = np.concatenate(times_s), np.maximum.accumulate(1 - np.hstack(survivals), axis=1)
    quantiles[usable] = [np.interp(expit(logits), row, time_s) for row in arrived]
    return quantiles


def _leave_out(by_group: np.ndarray) -> np.ndarray:
    """Sum over all groups, then over all but each in turn. Subtracting would lose the smallest terms."""
    return np.vstack([np.ones(GROUPS), 1 - np.eye(GROUPS)]) @ by_group


def _binned_cycles(
    duration_s: np.ndarray, success: np.ndarray, group: np.ndarray, rate_per_s: float, step_s: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return C averaged over each step, and a shared between the two nearest nodes, so no mean is shifted."""

    def unreset_s(time_s: np.ndarray | float) -> np.ndarray | float:
        return -np.expm1(-rate_per_s * time_s) / rate_per_s if rate_per_s else time_s

    def binned(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(index, weights, GROUPS * (_POINTS + 1)).reshape(GROUPS, -1)

    node = np.floor(duration_s / step_s)
    past = duration_s / step_s - node  # the share of its last step that an excursion lasts
    index = group * (_POINTS + 1) + np.minimum(node, _POINTS).astype(np.int64)
    longer = np.cumsum(binned(None)[:, :0:-1], axis=1)[:, ::-1]
    inside_s = longer * unreset_s(step_s) + binned(np.asarray(unreset_s(past * step_s)))[:, :-1]
    outlasting = inside_s / step_s * np.exp(-rate_per_s * step_s * np.arange(_POINTS))
    succeeding = binned(success * (1 - past))[:, :-1]
    succeeding[:, 1:] += binned(success * past)[:, :-2]
    return _leave_out(outlasting), _leave_out(succeeding)


def _survival(outlasting: np.ndarray, succeeding: np.ndarray) -> np.ndarray:
    """Divide the power series, S = C / ((1 - z) C + a), on a circle small enough that nothing wraps round."""
    c, a = (fft.rfft(series * _DAMPING, 2 * _POINTS) for series in (outlasting, succeeding))
    z = _DAMPING[1] * np.exp(-1j * np.pi * np.arange(_POINTS + 1) / _POINTS)
    return fft.irfft(c / ((1 - z) * c + a))[:, :_POINTS] / _DAMPING
