"""Free epochs from any number of recordings, indexed by trap and ready to be resampled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..protocol import Protocol
from ..tables import Epochs

MAX_PARTICLES = 500  # the chains cost N times the epochs, and take minutes at this size
MIN_EPOCHS = 20  # fewer cannot be resampled, nor show a survival curve


def renewal_obstacle(protocol: Protocol) -> InputError | None:
    """Return the reason why the protocol's resets do not begin the whole search afresh, if there is one."""
    if protocol.reset.scope == "local":
        return InputError(
            protocol.source,
            "no prediction is possible for local resets: the other particles stay where they are, so no reset "
            "starts the system afresh, and the epochs are neither independent nor alike",
            'Record each rate and use `colloidfp analyze`, or record with reset.scope = "global".',
        )
    _ = protocol.colloids  # refuses any other model
    if protocol.reset.transport == "counted":
        return InputError(
            protocol.source,
            "free epochs predict search time only, but this protocol counts the transport too",
            'Set reset.transport = "removed".',
        )
    if protocol.count > MAX_PARTICLES:
        cause = f"a prediction takes {MAX_PARTICLES} particles at most, not {protocol.count}"
        return InputError(protocol.source, cause, "Record each rate and use `colloidfp analyze`.")
    return None


def require_renewal(protocol: Protocol) -> None:
    """Raise the `renewal_obstacle`, if there is one."""
    if obstacle := renewal_obstacle(protocol):
        raise obstacle


@dataclass(frozen=True, eq=False)
class Returns:
    """Where the tweezers would have put each particle, had an epoch been reset at each of several ages.

    Attributes
    ----------
    age_s
        The ages, shape (A,), increasing.
    site
        For the particle that each trap released, the trap it returns to, shape (E, A, N).
    """

    age_s: np.ndarray
    site: np.ndarray


@dataclass(frozen=True, eq=False)
class Pool:
    """E epochs, each seen against V equivalent lines.

    Attributes
    ----------
    observed_s
        Time for which each epoch was watched, shape (E,), positive.
    crossing_s
        Age at which the particle from each trap first crossed each line, shape (E, V, N); inf if it did not.
    traps
        Shape (V, N): the trap that stands to each line as trap 0, 1, ... stands to the first. The last axis
        of `crossing_s` is in this order, so that all the lines are alike.
    returns
        None if each particle returns to its own trap.
    restarted
        Marks the epochs that a run's last arrival cut short, shape (E,). There is then only one line.
    """

    observed_s: np.ndarray
    crossing_s: np.ndarray
    traps: np.ndarray
    returns: Returns | None = None
    restarted: np.ndarray | None = None

    @classmethod
    def of_line(cls, observed_s: np.ndarray, crossing_s: np.ndarray) -> "Pool":
        """Build a pool from one line's crossings by trap, shape (E, N). Later crossings were not seen."""
        seen = np.where(crossing_s <= observed_s[:, None], crossing_s, np.inf)
        return cls(observed_s, seen[:, None], np.arange(seen.shape[1])[None])

    @property
    def size(self) -> int:
        """The number of epochs, E."""
        return len(self.observed_s)

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return self.crossing_s.shape[-1]

    def cut(self, age_s: float) -> "Pool":
        """Return the pool as it would be had no epoch been watched beyond this age."""
        crossing = np.where(self.crossing_s <= age_s, self.crossing_s, np.inf)
        return replace(self, observed_s=np.minimum(self.observed_s, age_s), crossing_s=crossing)

    @cached_property
    def blind(self) -> "Pool":
        """The pool with its restarted epochs carried on at random, so that no epoch's length tells of its crossings.

        Each takes the length of a longer one, and later crossings from its traps' own hazards.
        """
        if self.restarted is None or not self.restarted.any():
            return self
        rng, observed, crossing = np.random.default_rng(0), self.observed_s.copy(), self.crossing_s.copy()
        longest_first = np.argsort(-observed, kind="stable")
        for place in np.flatnonzero(self.restarted[longest_first]).tolist():
            observed[longest_first[place]] = observed[longest_first[rng.integers(max(place, 1))]]
        for own in crossing[:, 0].T:
            events, hazard = cumulative_hazard(own, self.observed_s)
            rows = self.restarted & np.isinf(own)
            so_far = hazard[np.searchsorted(events, self.observed_s[rows], side="right")]
            due = np.searchsorted(hazard[1:], so_far + rng.standard_exponential(len(so_far)))
            own[rows] = np.append(events, np.inf)[due]
        crossing[crossing > observed[:, None, None]] = np.inf
        return Pool(observed, crossing, self.traps, self.returns)

    def epochs(self, duration_s: np.ndarray, rng: np.random.Generator) -> "Pool":
        """Draw epochs of these durations, each from those watched for that long, or else the longest."""
        if self.blind is not self:
            return self.blind.epochs(duration_s, rng)
        longest_first = np.argsort(-self.observed_s)
        long_enough = np.searchsorted(-self.observed_s[longest_first], -duration_s, side="right")
        rows = longest_first[rng.integers(np.maximum(long_enough, 1))]
        observed, crossing = np.minimum(duration_s, self.observed_s[rows]), self.crossing_s[rows]
        crossing[crossing > observed[:, None, None]] = np.inf
        returns = self.returns and Returns(self.returns.age_s, self.returns.site[rows])
        return Pool(observed, crossing, self.traps, returns)


def cumulative_hazard(crossing_s: np.ndarray, observed_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the ages of one trap's crossings in order, and the Nelson-Aalen hazard before the first and after each."""
    exit_s, events = np.minimum(crossing_s, observed_s), np.sort(crossing_s[np.isfinite(crossing_s)])
    at_risk = exit_s.size - np.searchsorted(np.sort(exit_s, axis=None), events)
    return events, np.append(0.0, np.cumsum(1 / at_risk))


def join_epochs(parts: Sequence[Epochs]) -> Epochs:
    """Put the epochs of several recordings one after another."""
    return Epochs(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))


def select_epochs(epochs: Epochs, rows: np.ndarray) -> Epochs:
    """Return some of the epochs."""
    return Epochs(*(values[rows] for values in vars(epochs).values()))


def by_trap(values: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Reorder values of shape (E, N, ...) from particles to the traps that released them."""
    return values[np.arange(len(site))[:, None], np.argsort(site, axis=1)]


def pool_epochs(lines: Sequence[Epochs], traps: np.ndarray, returns: Returns | None = None) -> Pool:
    """Pool the same epochs as seen against each of several equivalent lines.

    A particle lost from view may leave one line watched longer than another; the shortest time holds for all.
    """
    observed = np.min([line.observed_s for line in lines], axis=0)
    crossing = np.stack(
        [by_trap(line.crossing_s, line.site)[:, order] for line, order in zip(lines, traps, strict=True)],
        axis=1,
    )
    crossing[crossing > observed[:, None, None]] = np.inf
    return Pool(observed, crossing, traps, returns)
