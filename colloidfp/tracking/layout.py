"""What the trap layout says about tracks: which are held by traps, and by which."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..protocol import Protocol
from ..system.assignment import match_traps, nearest_traps
from ..system.origin import origin_when_filled
from .doubt import GUESSED

_HELD = 0.2
"""A particle within this many diameters of a trap may be held by it."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The traps as the camera sees them.

    Attributes
    ----------
    offsets_px
        Position of each trap from the origin, shape (N, 2).
    origin_px
        The origin, if the protocol gives it.
    own_traps
        Whether each particle is always returned to the same trap.
    """

    offsets_px: np.ndarray
    origin_px: tuple[float, float] | None
    own_traps: bool

    @classmethod
    def of(cls, protocol: Protocol) -> "Layout":
        """Take the layout from a protocol with a pixel size. An origin that differs between recordings is found."""
        shared = all(entry.origin_px is None for entry in protocol.recordings)
        return cls(
            protocol.camera.to_px(protocol.homes_um),
            protocol.camera.origin_px if shared else None,
            protocol.reset.return_to == "own",
        )


def find_origin(table: pd.DataFrame, offsets_px: np.ndarray, diameter_px: float) -> np.ndarray | None:
    """Return the origin at the moment when a table's particles best fill the traps; None if they never do."""
    frame, xy = table["frame"].to_numpy(), table[["x", "y"]].to_numpy()
    return origin_when_filled(frame, xy, offsets_px, _HELD * diameter_px)


def trap_sites(table: pd.DataFrame, layout: Layout, diameter_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Return for each row the trap it lies in, or -1, and whether its frame has every trap filled."""
    found = find_origin(table, layout.offsets_px, diameter_px)
    origin = layout.origin_px if found is None else found
    if origin is None:
        return np.full(len(table), -1), np.zeros(len(table), bool)
    site = nearest_traps(table[["x", "y"]].to_numpy(), layout.offsets_px + origin, _HELD * diameter_px)[1]
    inside = site >= 0
    frame = np.cumsum(np.diff(table["frame"], prepend=-1) > 0)
    return site, inside & (np.bincount(frame, inside)[frame] == len(layout.offsets_px))


def number_by_trap(table: pd.DataFrame, layout: Layout) -> tuple[np.ndarray, int]:
    """Number N tracks, with the columns ``site`` and ``hold``, after their traps.

    Where particles return to their own traps, a guess of identity that the next hold proves wrong is undone.
    Returns the new ``particle`` column, and how many guesses were undone.
    """
    count = len(layout.offsets_px)
    frame, particle = table["frame"].to_numpy(), table["particle"].to_numpy()
    held = table[table["hold"]].pivot(index="frame", columns="particle", values="site")
    held = held.reindex(columns=range(count)).dropna()
    holds, sites = held.index.to_numpy(), held.to_numpy(int)
    distinct = (np.sort(sites, axis=1) == np.arange(count)).all(axis=1)
    holds, sites = holds[distinct], sites[distinct]
    if not len(holds):
        usual = table.groupby("particle")[["x", "y"]].median()
        return match_traps(usual.to_numpy(), layout.offsets_px)[particle], 0
    names, mended = sites[0].copy(), 0
    numbered = names[particle]
    guesses = np.flatnonzero(table["doubt"].to_numpy() & GUESSED)
    changes = (sites[1:] != sites[:-1]).any(axis=1) & layout.own_traps
    for k in np.flatnonzero(changes) + 1:
        wrong = sites[k] != sites[k - 1]
        between = guesses[(frame[guesses] > holds[k - 1]) & (frame[guesses] <= holds[k])]
        between = between[wrong[particle[between]]]
        if len(between):
            names = names[np.argsort(sites[k - 1])][sites[k]]
            start = np.searchsorted(frame, frame[between[-1]])
            numbered[start:] = names[particle[start:]]
            mended += 1
    return numbered, mended
