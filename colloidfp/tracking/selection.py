"""From fragments of tracks to the N trapped particles, with every doubt stated."""

import itertools
import math

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.source import Warn
from .doubt import AT_EDGE, DOUBTS, GUESSED, report_doubts
from .fragments import Fragments
from .joining import Pieces, join_pieces, most_at_once
from .layout import Layout, number_by_trap, trap_sites
from .store import LOOK_COLUMNS

_STUCK = 0.05
"""A track that spreads over less than this many diameters does not move."""
_CONFINED = 1.5  # nor does one that spreads less than this many steps; 20 free steps spread over 1.8
_JITTER = 4.0  # errors of a fit; a held particle's steps are longer, and a stuck one's are twice that error
_AT_TIMES_HELD = 0.05  # share of a track's time; a free particle seems held for a quarter of this
_FADED = 0.6  # of a particle's greatest contrast


def select_tracks(
    fragments: Fragments, count: int | None, layout: Layout | None, name: str, warn: Warn
) -> pd.DataFrame:
    """Return the tracks of `count` particles, or of all: columns frame, particle, x, y, doubtful and the look.

    The fragments are in order of frame. With a `layout`, each particle's id is the index of its trap.
    """
    if fragments.table.empty:
        raise InputError(
            name,
            "nothing in it is round enough to be followed as a particle",
            "Look at a frame with `preview`.",
        )
    table = fragments.table.assign(particle=pd.factorize(fragments.table["particle"])[0])
    if count is not None:
        if layout is not None:
            table["site"], table["hold"] = trap_sites(table, layout, fragments.diameter_px)
        table = _keep_trapped(table, count, fragments, name, warn)
        if layout is not None:
            table["particle"], mended = number_by_trap(table, layout)
            if mended:
                warn(
                    f"{name}: {mended} guess(es) of identity were corrected by the traps that hold them next"
                )
        _report_gaps(table, count, name, warn)
    report_doubts(table, name, warn)
    columns = ["frame", "particle", "x", "y", "doubtful", *(c for c in LOOK_COLUMNS if c in table)]
    table = table.assign(doubtful=table["doubt"] & DOUBTS > 0)[columns]
    return table.sort_values(["frame", "particle"], ignore_index=True)


def cause_of_loss(table: pd.DataFrame) -> str:
    """A clause that says why particles go missing, if their looks show it; or else nothing."""
    if "look_contrast" not in table:
        return ""
    frames, contrast = table.groupby("particle")["frame"], table["look_contrast"]
    before = (frames.shift(-1).fillna(table["frame"].max() + 1) - table["frame"]) > 1
    after = (table["frame"] - frames.shift(1).fillna(table["frame"].min() - 1)) > 1
    ends = table["frame"].isin(table["frame"].agg(["min", "max"]))
    faded = contrast < _FADED * contrast.groupby(table["particle"]).transform("max")
    faded = faded[before | after if (before | after).any() else ends]
    return ". Their images fade first, as when they go out of focus" if faded.mean() >= 0.5 else ""


def _keep_trapped(
    table: pd.DataFrame, count: int, fragments: Fragments, name: str, warn: Warn
) -> pd.DataFrame:
    """Keep the likeliest fragments of which no more than `count` coexist, and join them into tracks."""
    particle, diameter = table["particle"].to_numpy(), fragments.diameter_px
    pieces = Pieces.of_rows(table["frame"].to_numpy(), particle, table[["x", "y"]].to_numpy())
    if len(pieces.first) == count and pieces.first.max() <= pieces.last.min():
        return table
    traits = _traits(table, fragments)
    step = max(float(traits["step"].fillna(0).to_numpy()[particle].mean()), 0.07 * diameter)

    def spread(last: int, first: int) -> float:
        return diameter / 5 + step * math.sqrt(first - last)

    track, guessed = join_pieces(pieces, count, _merit(traits, pieces, count, diameter), spread)
    kept = track >= 0
    if len(np.unique(track[kept])) < count:
        raise InputError(
            name,
            f"{count} particles are expected, but only {len(np.unique(track[kept]))} were found",
            "Check their number, the diameter and the pixel size.",
        )
    _report_left_out(traits[~kept], count, name, warn)
    order = np.flatnonzero(kept)[np.lexsort((pieces.first[kept], track[kept]))]
    joined, others = track.copy(), 0
    for old, new in itertools.pairwise(order):
        if joined[old] == joined[new]:
            width = spread(min(pieces.last[old], pieces.first[new] - 1), pieces.first[new])
            far = math.dist(pieces.tail[old], pieces.head[new]) > 5 * width
            if far and traits["leaves"].iat[old] and "site" not in table:  # it left, and this is another
                track[new], guessed[new], others = count + others, False, others + 1
            else:
                track[new], guessed[new] = track[old], guessed[new] or far or (~kept & ~traits["still"]).any()
    if others:
        warn(f"{name}: {others} time(s) a particle leaves the view and another comes, which gets a new id")
    table = table[kept[particle]]
    starts = guessed[table["particle"]] & ~table["particle"].duplicated()
    doubt = table["doubt"] | (GUESSED * starts).astype(np.uint8)
    table = table.assign(particle=track[table["particle"]], doubt=doubt)
    return table.drop_duplicates(["frame", "particle"])  # pieces may overlap by a frame or two


def _traits(table: pd.DataFrame, fragments: Fragments) -> pd.DataFrame:
    """How each fragment lasts and moves."""
    particle, groups = table["particle"], table.groupby("particle")
    positions, at_edge = groups[["x", "y"]], (table["doubt"] & AT_EDGE > 0).groupby(particle)
    traits = positions.median().assign(length=groups.size(), first=groups["frame"].first())
    traits["step"] = np.sqrt((positions.diff() ** 2).mean(axis=1).groupby(particle).mean())
    wander = np.sqrt(positions.var(ddof=0).sum(axis=1))
    confined = (
        (traits["length"] >= 20)
        & (wander < _CONFINED * traits["step"])
        & (wander < fragments.diameter_px / 4)
    )
    traits["still"] = confined | (wander <= _STUCK * fragments.diameter_px)
    traits["jitters"] = traits["step"] > max(_JITTER * fragments.precision_px, 0.03)
    traits["held"], traits["leaves"] = _share_still(table), at_edge.last()
    brief = traits["length"] < 0.9 * table["frame"].nunique()
    traits["passes"] = (at_edge.first() | at_edge.last()) & brief & (traits["held"] < _AT_TIMES_HELD)
    if "site" in table:
        traits["in_trap"], traits["in_hold"] = (
            (table["site"] >= 0).groupby(particle).mean(),
            groups["hold"].any(),
        )
    return traits


def _merit(traits: pd.DataFrame, pieces: Pieces, count: int, diameter_px: float) -> np.ndarray:
    """How much each fragment is like a trapped particle: lasting, at times held, and with the rest.

    One that never moves is stuck if enough others move and stay in view. Otherwise a trap holds it throughout.
    """
    still, jitters, passes = (traits[column].to_numpy() for column in ("still", "jitters", "passes"))
    length, centre, held = (
        traits["length"].to_numpy(),
        traits[["x", "y"]].to_numpy(),
        traits["held"].to_numpy(),
    )
    staying, lasting = ~still & ~passes, length > 0.7 * length.max()
    if most_at_once(Pieces(*(column[staying & lasting] for column in pieces))) < count:
        if_still = np.where(jitters, 0.6, 0.3) * np.where(lasting, 1.0, 0.01)
        if passes.any():  # others pass too, but were found only some way from the edge
            passes = passes | (~lasting & (held < _AT_TIMES_HELD))
    elif np.sum(still & jitters & lasting) == count and not (held[staying & lasting] >= _AT_TIMES_HELD).any():
        if_still = np.where(jitters & lasting, 10.0, 0.002)
    else:
        if_still = np.full(len(still), 0.002)
    kind = np.where(still, if_still, np.where(passes, 0.05, 1.0))
    middle = [np.quantile(axis, 0.5, weights=length * kind, method="inverted_cdf") for axis in centre.T]
    merit = np.sqrt(length) * kind / (1 + np.linalg.norm(centre - middle, axis=1) / (4 * diameter_px))
    merit *= 1 + 30 * np.minimum(held, 0.1) * ~still
    if "in_trap" in traits:
        merit *= (1 + 50 * np.minimum(traits["in_trap"].to_numpy(), 0.1)) * np.where(
            traits["in_hold"], 10.0, 1.0
        )
    return merit


def _share_still(table: pd.DataFrame) -> np.ndarray:
    """The share of each fragment's time in which it moves far less than it usually does, as when held."""
    particle, positions = table["particle"], table.groupby("particle")[["x", "y"]]
    shift = pd.Series(
        np.maximum(*(np.hypot(*positions.diff(lag).to_numpy().T) for lag in (4, 8))), table.index
    )
    usual = shift.groupby(particle).quantile(0.75).to_numpy()[particle]
    return (shift < 0.2 * usual).groupby(particle).mean().to_numpy()


def _report_left_out(traits: pd.DataFrame, count: int, name: str, warn: Warn) -> None:
    stuck = traits["still"] & (traits["length"] >= 5)
    if stuck.any():
        places = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in traits.loc[stuck, ["x", "y"]].to_numpy()[:5])
        warn(f"{name}: {stuck.sum()} stuck particle(s) are left out, at {places} px")
    if not stuck.all():
        longest = traits.loc[traits.loc[~stuck, "length"].idxmax()]
        warn(
            f"{name}: {np.sum(~stuck)} other track(s) are left out as strays, the longest around "
            f"({longest['x']:.0f}, {longest['y']:.0f}) px from frame {longest['first']}. Check in a preview that "
            f"the right {count} are kept"
        )


def _report_gaps(table: pd.DataFrame, count: int, name: str, warn: Warn) -> None:
    frames, present = np.unique(table["frame"], return_counts=True)
    if (present < count).any():
        warn(
            f"{name}: a particle is hidden or out of view in {np.sum(present < count)} of {len(frames)} frames, "
            f"from frame {frames[present < count][0]}. It has no row there{cause_of_loss(table)}"
        )
