"""The returns of a recording: by which rule they choose traps, and how long they take."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..system.assignment import RULES, assign_sites
from .recording import ALL, Recording
from .traps import TrapFit

OWN = "own trap"
_FEWEST_RETURNS = 5  # a line through fewer points says nothing of its own error
_FITTED_RETURNS = 1000  # enough to tell rules apart whose shares differ by a few percent
_LEAST_SLOPE_SHARE = 0.02  # if distance explains less of a return's time, every return takes the same


class ReturnSample(NamedTuple):
    """The global returns that were seen whole, and the length and duration of all returns.

    Attributes
    ----------
    caught_um
        Positions in the last frame before each, shape (rows, N, 2).
    unseen_um
        How far a particle diffuses along one axis between that frame and the catch, shape (rows,).
    before, after
        Each particle's trap at the release before and at this one, shape (rows, N).
    distance_um, duration_s
        The path of the farthest particle, and the time with the hold.
    """

    caught_um: np.ndarray
    unseen_um: np.ndarray
    before: np.ndarray
    after: np.ndarray
    distance_um: np.ndarray
    duration_s: np.ndarray

    @classmethod
    def joined(cls, samples: Sequence["ReturnSample"]) -> "ReturnSample":
        """Put the samples of several recordings together."""
        return cls(*map(np.concatenate, zip(*samples, strict=True)))


class RuleFit(NamedTuple):
    """The rule that explains most returns: `OWN`, or a key of `RULES`.

    `share` of the `returns` follow it. Were it the true rule, `expected` would, since the last frame precedes
    the catch. In `swapped` of them some particle changes its trap.
    """

    rule: str
    returns: int
    share: float
    expected: float
    swapped: float


def sample_returns(recording: Recording, fit: TrapFit, diffusion_um2_s: float) -> ReturnSample:
    """Gather what a recording shows of its returns."""
    time_s, transports = recording.trajectories.time_s, recording.transports
    start_s, end_s = transports["start_s"].to_numpy(float), transports["end_s"].to_numpy(float)
    last = np.maximum(np.searchsorted(time_s, start_s) - 1, 0)
    caught = recording.trajectories.xy_um[last]
    farthest = np.fmax.reduce(np.linalg.norm(caught - fit.held_um, axis=-1), axis=1)
    whole = (start_s > time_s[0]) & np.isfinite(farthest)
    sound = ((fit.site >= 0) & ~fit.failed).all(axis=1) & (transports["particle"] == ALL).to_numpy()
    rows = np.flatnonzero(sound[1:] & sound[:-1] & np.isfinite(caught[1:]).all(axis=(1, 2))) + 1
    rows = rows[:: len(rows) // _FITTED_RETURNS + 1]
    unseen_um = np.sqrt(2 * np.nan_to_num(diffusion_um2_s) * np.maximum(start_s - time_s[last], 0)[rows])
    return ReturnSample(
        caught[rows], unseen_um, fit.site[rows - 1], fit.site[rows], farthest[whole], (end_s - start_s)[whole]
    )


def fit_rule(sample: ReturnSample, traps_um: np.ndarray, stated: str) -> RuleFit:
    """Return the rule that best explains the returns. Among equally good ones, the `stated` one stands."""
    every = len(sample.after) // _FITTED_RETURNS + 1
    caught, unseen, before, after = (values[::every] for values in sample[:4])
    if not len(after):
        return RuleFit(stated, 0, 1.0, 1.0, 0.0)
    stayed = float((traps_um[before] == traps_um[after]).all(axis=(1, 2)).mean())
    if stated == OWN and stayed == 1:
        return RuleFit(OWN, len(after), 1.0, 1.0, 0.0)
    chosen = {name: assign_sites(caught, traps_um, rule) for name, rule in RULES.items()}
    shares = {OWN: stayed} | {
        name: float((site == after).all(axis=1).mean()) for name, site in chosen.items()
    }
    best = max(shares, key=lambda name: (shares[name], name == stated))
    expected = 1.0
    if best != OWN:
        later = caught + unseen[:, None, None] * np.random.default_rng(0).standard_normal(caught.shape)
        expected = float((assign_sites(later, traps_um, RULES[best]) == chosen[best]).all(axis=1).mean())
    return RuleFit(best, len(after), shares[best], expected, 1 - stayed)


def fit_durations(sample: ReturnSample) -> dict[str, Any]:
    """Return the protocol keys under which returns last as long as the recorded ones; none if these are few.

    The fit is duration = hold + distance / speed, with the distance of the farthest particle. Short epochs
    end in short returns, so a mean duration alone would misstate the cost of a reset to the early ranks.
    """
    distance, duration = sample.distance_um, sample.duration_s
    if len(duration) < _FEWEST_RETURNS:
        return {}
    slope = np.cov(distance, duration)[0, 1] / max(distance.var(ddof=1), 1e-12)
    slope = min(slope, duration.mean() / max(distance.mean(), 1e-12))
    if slope * distance.mean() <= _LEAST_SLOPE_SHARE * duration.mean():
        return {"reset.return_time_s": float(duration.mean()), "reset.hold_s": 0.0}
    hold_s = max(float(duration.mean() - slope * distance.mean()), 0.0)
    return {"reset.return_time_s": None, "reset.return_speed_um_s": float(1 / slope), "reset.hold_s": hold_s}
