"""From fragments of tracks to the N trapped particles, with every doubt stated."""

import math

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.source import Warn
from .doubt import GUESSED, report_doubts
from .layout import Layout, number_by_trap, trap_sites
from .settings import Settings

_STUCK = 0.05
"""A track that spreads over less than this many diameters does not move."""


def select_tracks(
    fragments: pd.DataFrame, settings: Settings, layout: Layout | None, name: str, warn: Warn
) -> pd.DataFrame:
    """Return the tracks of the wanted particles, as columns frame, particle, x, y and doubtful.

    `fragments` is in order of frame. With a `layout`, each particle's id is the index of its trap.
    """
    if fragments.empty:
        raise InputError(name, "no particle was found", "Check the diameter and the pixel size.")
    table = fragments.assign(particle=pd.factorize(fragments["particle"])[0])
    if settings.count is not None:
        if layout is not None:
            table["site"], table["hold"] = trap_sites(table, layout, settings.diameter_px)
        table = _keep_trapped(table, settings.count, settings.diameter_px, name, warn)
        if layout is not None:
            table["particle"], mended = number_by_trap(table, layout)
            if mended:
                warn(
                    f"{name}: {mended} guess(es) of identity were corrected by the traps that hold them next"
                )
        _report_gaps(table, settings.count, name, warn)
    report_doubts(table, name, warn)
    table = table.assign(doubtful=table["doubt"] > 0)[["frame", "particle", "x", "y", "doubtful"]]
    return table.sort_values(["frame", "particle"], ignore_index=True)


def _keep_trapped(table: pd.DataFrame, count: int, diameter_px: float, name: str, warn: Warn) -> pd.DataFrame:
    """Keep the likeliest fragments of which no more than `count` coexist, and chain them into tracks."""
    groups = table.groupby("particle")
    first, last = groups[["frame", "x", "y"]].first(), groups[["frame", "x", "y"]].last()
    if len(first) == count and first["frame"].max() <= last["frame"].min():
        return table
    spans = np.column_stack([first["frame"], last["frame"] + 1])
    kept = _likeliest(spans, _merit(table, diameter_px), count)
    track, guessed = _chain(first[kept], last[kept], count, diameter_px, rivals=not kept.all())
    if track.nunique() < count:
        raise InputError(
            name,
            f"{count} particles are expected, but only {track.nunique()} were found",
            "Check their number, the diameter and the pixel size.",
        )
    if not kept.all():
        frame, x, y = first.loc[groups.size()[~kept].idxmax()]
        warn(
            f"{name}: {np.sum(~kept)} other track(s) are left out as stuck or stray, the longest starting at "
            f"({x:.0f}, {y:.0f}) px in frame {frame:.0f}. Check in a preview that the right {count} are kept"
        )
    table = table[kept[table["particle"]]]
    starts = table["particle"].isin(guessed) & ~table["particle"].duplicated()
    return table.assign(
        particle=table["particle"].map(track), doubt=table["doubt"] | (GUESSED * starts).astype(np.uint8)
    )


def _merit(table: pd.DataFrame, diameter_px: float) -> np.ndarray:
    """How much each fragment is like a trapped particle: lasting, moving, at times held, and with the rest."""
    groups = table.groupby("particle")
    positions = groups[["x", "y"]]
    length, centre = groups.size().to_numpy(), positions.median().to_numpy()
    moves = np.hypot(*positions.std(ddof=0).to_numpy().T) > _STUCK * diameter_px
    weight = length * np.where(moves, 1.0, 0.01)
    middle = [np.quantile(axis, 0.5, weights=weight, method="inverted_cdf") for axis in centre.T]
    apart = np.linalg.norm(centre - middle, axis=1)
    merit = np.sqrt(length) * np.where(moves, 1.0, 0.002) / (1 + apart / (4 * diameter_px))
    merit *= 1 + 30 * np.minimum(_share_still(table), 0.1)
    if "site" in table:
        merit *= 1 + 50 * np.minimum((table["site"] >= 0).groupby(table["particle"]).mean().to_numpy(), 0.1)
        merit *= np.where(groups["hold"].any(), 10.0, 1.0)
    return merit


def _share_still(table: pd.DataFrame) -> np.ndarray:
    """The share of each fragment's time in which it moves far less than it usually does, as when held."""
    particle, positions = table["particle"], table.groupby("particle")[["x", "y"]]
    shift = pd.Series(
        np.maximum(*(np.hypot(*positions.diff(lag).to_numpy().T) for lag in (4, 8))), table.index
    )
    usual = shift.groupby(particle).quantile(0.75).to_numpy()[particle]
    return (shift < 0.2 * usual).groupby(particle).mean().to_numpy()


def _likeliest(spans: np.ndarray, merit: np.ndarray, count: int) -> np.ndarray:
    moments, places = np.unique(spans, return_inverse=True)
    present, kept = np.zeros(len(moments), int), np.zeros(len(spans), bool)
    for fragment in np.argsort(-merit, kind="stable"):
        during = present[slice(*places[fragment])]
        if during.max() < count:
            during += 1
            kept[fragment] = True
    return kept


def _chain(
    first: pd.DataFrame, last: pd.DataFrame, count: int, diameter_px: float, rivals: bool
) -> tuple[pd.Series, list[int]]:
    """Give each fragment to the track that ended nearest. Also list those for which that is a guess."""
    ends: list[np.ndarray] = []
    track, guessed = {}, []
    for fragment, frame, x, y in first.sort_values("frame", kind="stable").itertuples():
        vacant = [k for k, end in enumerate(ends) if end[0] < frame]
        far = any(
            math.dist(ends[k][1:], (x, y)) > diameter_px * (3 + (frame - ends[k][0]) ** 0.5 / 2)
            for k in vacant
        )
        if vacant and (rivals or far or len(vacant) > 1 or len(ends) < count):
            guessed.append(fragment)
        if len(ends) < count:
            track[fragment] = len(ends)
            ends.append(np.empty(3))
        else:
            track[fragment] = min(vacant, key=lambda k: math.dist(ends[k][1:], (x, y)))
        ends[track[fragment]] = last.loc[fragment].to_numpy()
    return pd.Series(track), guessed


def _report_gaps(table: pd.DataFrame, count: int, name: str, warn: Warn) -> None:
    frames, present = np.unique(table["frame"], return_counts=True)
    if (present < count).any():
        warn(
            f"{name}: a particle is hidden or out of view in {np.sum(present < count)} of {len(frames)} frames, "
            f"from frame {frames[present < count][0]}. It has no row there"
        )
