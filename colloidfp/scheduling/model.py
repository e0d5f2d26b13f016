"""A schedule: the waits, and what a controller needs beside them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

FORMAT_VERSION = 1
MAX_EVENTS = 2_000_000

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
    return_speed_um_s: float | None = None
    return_time_s: float | None = None
    hold_s: float | None = None
    pixel_size_um: float | None = None
    home_um: Points | None = None
    home_px: Points | None = None
    home_offset_px: Points | None = None


@dataclass(frozen=True, eq=False)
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
    """

    table: pd.DataFrame
    settings: Settings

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
        events, stated = len(self.table), self.settings
        text = f"{events:,} {self.scope} reset{'s' * (events > 1)} in {self.duration_s:.6g} s of search time."
        if stated.effective_rate_per_s is None or stated.distortion is None or not self.duration_s:
            return text
        clocks = (self.count or 1) if stated.local_clock == "system" else 1
        text += (
            f" Effective rate {stated.effective_rate_per_s:.6g} /s per particle; this draw has "
            f"{1 / (clocks * self.table['wait_s'].mean()):.4g} /s. Distortion {stated.distortion:.2%}: "
            "how far the hardware limits move a wait on average, over the mean wait."
        )
        if stated.own_clock_rate_per_s is not None:
            text += f" With transport, a particle feels about {stated.own_clock_rate_per_s:.3g} /s while it searches."
        return text

    def _repr_html_(self) -> str:
        return f"<p>{self.summary}</p>{self.table._repr_html_()}"
