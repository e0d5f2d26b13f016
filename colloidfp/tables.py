"""The values that pass from one stage to the next."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .errors import counted

ARRIVAL_COLUMNS = ["rate_per_s", "run", "particle", "time_s", "arrived"]
RANK_COLUMNS = ["rate_per_s", "rank", "mean_s", "sem_s"]
OPTIMA_COLUMNS = ["rank", "rate_per_s", "low_per_s", "high_per_s", "status"]

Runs = tuple[np.ndarray, np.ndarray]
"""Each particle's time and whether it arrived, shape (runs, N)."""

ADJACENT_FRAMES = 1.5
"""Times nearer than so many frame intervals have no dropped frame between them, however the clock jitters."""


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Positions of N particles on one time axis.

    Attributes
    ----------
    frame
        Frame numbers as the source gives them, shape (F,), increasing. Dropped frames are absent.
    time_s
        Time of each frame on the recording's clock, shape (F,), increasing.
    xy_um
        Positions, shape (F, N, 2); NaN where a particle was not seen.
    particles
        The particles' ids, shape (N,).
    """

    frame: np.ndarray
    time_s: np.ndarray
    xy_um: np.ndarray
    particles: np.ndarray

    @cached_property
    def frame_interval_s(self) -> float:
        """The usual time between frames."""
        return float(np.median(np.diff(self.time_s[:10_001])))

    def time_of(self, frames: np.ndarray) -> np.ndarray:
        """Return the times of frame numbers, which may be fractional, dropped or outside the recording."""
        per_frame_s = (self.time_s[-1] - self.time_s[0]) / (self.frame[-1] - self.frame[0])
        outside = frames - np.clip(frames, self.frame[0], self.frame[-1])
        return np.interp(frames, self.frame, self.time_s) + outside * per_frame_s

    def to_table(self, pixel_size_um: float = 1.0, origin_px: Sequence[float] = (0.0, 0.0)) -> pd.DataFrame:
        """Return the track table, in pixels, that a camera with this scale and origin would give."""
        frames, count, _ = self.xy_um.shape
        xy = self.xy_um.reshape(-1, 2) / pixel_size_um + np.asarray(origin_px)
        table = pd.DataFrame(
            {
                "frame": np.repeat(self.frame, count),
                "particle": np.tile(self.particles, frames),
                "x": xy[:, 0],
                "y": xy[:, 1],
                "time_s": np.repeat(self.time_s, count),
            }
        )
        return table.dropna().reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Epochs:
    """The free epochs of global resetting, each from a release to the next reset, and their first crossings.

    Attributes
    ----------
    start_s
        Time of each release on the recording's clock, shape (E,).
    duration_s
        Free time of each epoch, shape (E,). The last may be cut short by the recording's end.
    observed_s
        Time for which every crossing would have been seen, shape (E,): `duration_s`, or less where a
        particle was lost from view.
    crossing_s
        Time from release to each particle's first crossing in that epoch, whether or not it had already
        arrived in the run, shape (E, N); inf where there is none within `observed_s`.
    site
        Index of the trap that released each particle, shape (E, N); each row is a permutation.
    release_um
        Each particle's position in the epoch's first frame, shape (E, N, 2); NaN if it has none.
    """

    start_s: np.ndarray
    duration_s: np.ndarray
    observed_s: np.ndarray
    crossing_s: np.ndarray
    site: np.ndarray
    release_um: np.ndarray


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Each particle's first arrival in each run: where experiments and simulations meet.

    Attributes
    ----------
    table
        Columns ``rate_per_s, run, particle, time_s, arrived``, with the N rows of a run together and runs
        counted from 0 within each rate. A particle that did not arrive has the search time observed.
    """

    table: pd.DataFrame

    @classmethod
    def from_arrays(
        cls, rate_per_s: float, time_s: np.ndarray, arrived: np.ndarray, particles: np.ndarray | None = None
    ) -> "Arrivals":
        """Build the arrivals of one rate from two arrays of shape (runs, N)."""
        runs, count = time_s.shape
        columns = (
            np.full(runs * count, float(rate_per_s)),
            np.repeat(np.arange(runs), count),
            np.tile(np.arange(count) if particles is None else particles, runs),
            time_s.astype(float).ravel(),
            arrived.astype(bool).ravel(),
        )
        return cls(pd.DataFrame(dict(zip(ARRIVAL_COLUMNS, columns, strict=True)), copy=False))

    @classmethod
    def join(cls, parts: Iterable["Arrivals"]) -> "Arrivals":
        """Join parts in order of rate, numbering the runs of a rate on from one part to the next."""
        pieces: dict[float, list[pd.DataFrame]] = {}
        parts = list(parts)
        for part in parts:
            for rate, rows in part.table.groupby("rate_per_s", sort=False):
                earlier = pieces.setdefault(float(rate), [])
                first = earlier[-1]["run"].iloc[-1] + 1 if earlier else 0
                earlier.append(rows.assign(run=rows["run"] + first))
        if not pieces:
            return parts[0]
        return cls(pd.concat([rows for rate in sorted(pieces) for rows in pieces[rate]], ignore_index=True))

    def by_rate(self) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        """Yield ``(rate_per_s, time_s, arrived)`` for each rate, the arrays of shape (runs, N)."""
        table = self.table
        if not table["rate_per_s"].is_monotonic_increasing:
            table = table.sort_values("rate_per_s", kind="stable")
        rates, end = table["rate_per_s"].to_numpy(), 0
        while end < len(table):
            rate, start = rates[end], end
            end = int(np.searchsorted(rates, rate, side="right"))
            rows = table.iloc[start:end]
            runs = 1 + np.count_nonzero(np.diff(rows["run"].to_numpy()))
            yield (
                float(rate),
                rows["time_s"].to_numpy(float).reshape(runs, -1),
                rows["arrived"].to_numpy(bool).reshape(runs, -1),
            )

    def __repr__(self) -> str:
        runs = sum(len(time_s) for _, time_s, _ in self.by_rate())
        return (
            f"Arrivals of {counted(runs, 'run')} at "
            f"{counted(self.table['rate_per_s'].nunique(), 'rate')}; see .table"
        )

    def _repr_html_(self) -> str | None:
        return self.table._repr_html_()


def ranks_table(
    rates_per_s: Sequence[float] | np.ndarray, mean_s: np.ndarray, sem_s: np.ndarray | float = 0.0
) -> pd.DataFrame:
    """Return the ranks table of means and errors of shape (rates, N)."""
    rate, rank = np.indices(mean_s.shape).reshape(2, -1)
    errors = np.broadcast_to(sem_s, mean_s.shape).flatten()
    columns = np.asarray(rates_per_s, float)[rate], rank + 1, mean_s.ravel(), errors
    return pd.DataFrame(dict(zip(RANK_COLUMNS, columns, strict=True)))


def exact_optima_table(rates_per_s: np.ndarray, highest_per_s: float = np.nan) -> pd.DataFrame:
    """Return the optima table of rates that have no error.

    A rate is zero where resetting does not help, inf where it is above `highest_per_s`, and NaN where it is unknown.
    """
    above = rates_per_s == np.inf
    status = np.select(
        [above, rates_per_s > 0, rates_per_s == 0], ["above_range", "resolved", "none"], "unresolved"
    )
    rates = np.where(above, np.nan, rates_per_s)
    columns = np.arange(1, len(rates) + 1), rates, np.where(above, highest_per_s, rates), rates, status
    return pd.DataFrame(dict(zip(OPTIMA_COLUMNS, columns, strict=True)))


def with_every_rank(optima: pd.DataFrame | None, count: int) -> pd.DataFrame:
    """Return an optima table with a row for each of `count` ranks; those that it lacked are unresolved."""
    if optima is None:
        optima = exact_optima_table(np.empty(0))
    table = optima.set_index("rank").reindex(pd.RangeIndex(1, count + 1, name="rank")).reset_index()
    return table.fillna({"status": "unresolved"})


def spread_ranks(count: int, most: int) -> list[int]:
    """Return all of a few ranks, or `most` of them, evenly spread from the first to the last."""
    return np.unique(np.linspace(1, count, min(count, most)).round().astype(int)).tolist()
