"""A schedule: the waits, and what a controller needs beside them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from .. import style
from ..io.output import PathLike
from ..system.reset import ReturnRule

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
MAX_EVENTS = 2_000_000  # three weeks at one reset a second

Points = tuple[tuple[float, float], ...]


class Settings(BaseModel):
    """What a schedule file states beside its waits. A file made by hand may state none of it."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format_version: int = FORMAT_VERSION
    seed: int | None = None
    rate_per_s: float | None = None
    effective_rate_per_s: float | None = None
    own_clock_rate_per_s: float | None = None
    distortion: float | None = None
    scope: Literal["global", "local"] | None = None
    local_clock: Literal["system", "particle"] | None = None
    wait_law: Literal["poisson", "periodic", "gamma"] | None = None
    gamma_shape: float | None = None
    tick_s: float | None = None
    min_wait_s: float | None = None
    max_wait_s: float | None = None
    return_to: Literal["own", "nearest"] | None = None
    return_rule: ReturnRule | None = None
    return_speed_um_s: float | None = None
    return_time_s: float | None = None
    hold_s: float | None = None
    pixel_size_um: float | None = None
    home_um: Points | None = None
    home_px: Points | None = None
    home_offset_px: Points | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """The resets of one recording.

    Attributes
    ----------
    table
        Columns ``event`` (from 0), ``wait_s`` and, for local resets, ``particle`` (a trap's index, from 0).
        ``wait_s`` is search time from one release to the next reset, whichever particle either concerns.
        Where each particle has a clock of its own, it is from that particle's release to its next reset.
    settings
        The rate, seed, limits, home positions, return and hold.
    warnings
        The warnings that were given when it was made or read.

    Examples
    --------
    >>> schedule = cfp.schedule("colloids-L3", 0.05, events=3, overrides={"reset.waits": "periodic"})
    >>> schedule
    <Schedule: 3 global resets in 60 s of search time>
    >>> cfp.read_schedule(schedule.save("schedule.csv")).table["wait_s"].tolist()
    [20.0, 20.0, 20.0]
    """

    table: pd.DataFrame
    settings: Settings
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_arrays(cls, wait_s: np.ndarray, particle: np.ndarray | None, settings: Settings) -> "Schedule":
        """Build a schedule from its waits and, if it is local, the particle that each one ends with."""
        table = pd.DataFrame({"event": np.arange(len(wait_s)), "wait_s": np.asarray(wait_s, dtype=float)})
        return cls(table if particle is None else table.assign(particle=particle.astype(np.int64)), settings)

    @property
    def scope(self) -> str:
        """Either "global" or "local"."""
        return "local" if "particle" in self.table else self.settings.scope or "global"

    @property
    def rate_per_s(self) -> float | None:
        """The rate per particle that was asked for, if the schedule states it."""
        return self.settings.rate_per_s

    @property
    def count(self) -> int | None:
        """The number of particles, if the schedule states it."""
        return len(self.settings.home_um) if self.settings.home_um else None

    @property
    def duration_s(self) -> float:
        """Search time up to the last reset; with a clock to each particle, the least of any."""
        if self.settings.local_clock == "particle":
            return float(self.table.groupby("particle")["wait_s"].sum().min())
        return float(self.table["wait_s"].sum())

    @property
    def summary(self) -> str:
        """The size of the schedule, its effective rate and its distortion, in words."""
        text, stated = f"{self._size}.", self.settings
        if stated.effective_rate_per_s is None or stated.distortion is None or not self.duration_s:
            return text
        clocks = (self.count or 1) if stated.local_clock == "system" else 1
        text += (
            f" Effective rate {stated.effective_rate_per_s:.6g} /s per particle; these waits have "
            f"{1 / (clocks * self.table['wait_s'].mean()):.4g} /s. Distortion {stated.distortion:.2%}: "
            "how far the hardware limits move a wait on average, over the mean wait."
        )
        if stated.own_clock_rate_per_s is not None:
            text += f" With transport, a particle feels about {stated.own_clock_rate_per_s:.3g} /s while it searches."
        return text

    @property
    def _size(self) -> str:
        events = len(self.table)
        return f"{events:,} {self.scope} reset{'s' * (events > 1)} in {self.duration_s:.6g} s of search time"

    def save(self, path: PathLike) -> Path:
        """Write the schedule as .csv, .json or .mat, or as a bare column of waits in a .txt file.

        Returns
        -------
        pathlib.Path
            The file.

        Raises
        ------
        InputError
            If the suffix names none of these.
        """
        from .files import write_schedule  # the formats are built on this class

        write_schedule(self, path)
        return Path(path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the count of resets against search time, with the count that the stated rate would give.

        Returns
        -------
        matplotlib.axes.Axes
            `ax`, or new axes. Where each particle has a clock of its own, each has a line.
        """
        ax, own = style.axes_or_new(ax), self.settings.local_clock == "particle"
        clocks = [rows for _, rows in self.table.groupby("particle")] if own else [self.table]
        for rows, colour in zip(clocks, style.rank_colours(len(clocks)), strict=True):
            ax.step(
                np.append(0, rows["wait_s"].cumsum()), np.arange(len(rows) + 1), where="post", color=colour
            )
        sharing = self.count if self.scope == "local" and not own else 1
        if self.rate_per_s and sharing:
            label = f"{self.rate_per_s:g} /s per particle"
            ax.axline((0, 0), slope=self.rate_per_s * sharing, color="0.5", linestyle="--", label=label)
            ax.legend(frameon=False)
        ax.set(xlabel="search time (s)", ylabel="resets of each particle" if own else "resets")
        return ax

    def __repr__(self) -> str:
        return f"<Schedule: {self._size}>"

    def _repr_html_(self) -> str:
        return f"<p>{self.summary}</p>{self.table._repr_html_()}"
