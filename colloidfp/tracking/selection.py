"""From the pieces of tracks in a movie to the N trapped particles, with every doubt stated.

A guess of identity is only marked here. The traps put it right later, as for a table: see `recordings.identity`.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, counted
from ..io.movies.source import Warn
from ..protocol import Protocol
from ..system.assignment import match_traps, nearest_traps
from ..system.origin import origin_when_filled
from .doubts import shared_doubts
from .kernels import AT_EDGE, GUESSED, OVERLAP, POOR_FIT
from .linking import Ends, close_gaps, most_at_once
from .looks import LOOK_COLUMNS

# Empirical: these, and the weights in `_merit`, hold on the scenes of tests/tracking and on the real test movies.
_IN_TRAP = 0.2  # diameters from a trap, within which a particle may be held by it
_STUCK = 0.05
"""A track that spreads over less than this many diameters does not move."""
_CONFINED = 1.5  # nor does one that spreads less than this many steps; 20 free steps spread over 1.8
_JITTER = 4.0  # errors of a fit; a held particle's steps are longer, and a stuck one's are twice that error
_AT_TIMES_HELD = 0.05  # share of a track's time; a free particle seems held for a quarter of this
_BLURRED = 0.5  # of the sharpness of the N sharpest that last
_OFTEN = 0.25  # share of a piece's rows that are doubtful, beyond which its motion says little
_FADED = 0.6  # of a particle's greatest contrast

_WORDS = {
    GUESSED: "identity was guessed, after a jump or an absence,",
    OVERLAP: "two particles overlap, and may have been exchanged,",
    POOR_FIT: "the image fits a particle poorly, as when it is blurred or dirt lies over it,",
}


@dataclass(frozen=True, eq=False)
class TrackPieces:
    """All particles' positions in a recording, in order of frame.

    Attributes
    ----------
    table
        Columns frame, particle, x, y and doubt, and those of the look unless plain trackpy was used.
    diameter_px, precision_px
        The size that was tracked, which is the stated one unless the particles look otherwise, and the error
        that noise gives to a position.
    repeats
        How many frames were passed over as copies of the one before.
    """

    table: pd.DataFrame
    diameter_px: float
    precision_px: float = 0.0
    repeats: int = 0


class TrapPattern(NamedTuple):
    """The traps as the camera sees them: each one's offset from the origin, and that if the protocol gives it."""

    offsets_px: np.ndarray
    origin_px: tuple[float, float] | None = None

    @classmethod
    def of(cls, protocol: Protocol) -> "TrapPattern":
        """Take the traps from a protocol with a pixel size. An origin that differs between recordings is found."""
        shared = all(entry.origin_px is None for entry in protocol.recordings)
        return cls(protocol.camera.to_px(protocol.homes_um), protocol.camera.origin_px if shared else None)

    def find_origin(self, table: pd.DataFrame, diameter_px: float) -> np.ndarray | None:
        """Return the origin at the moment when a table's particles best fill the traps; None if they never do."""
        frame, xy = table["frame"].to_numpy(), table[["x", "y"]].to_numpy()
        return origin_when_filled(frame, xy, self.offsets_px, _IN_TRAP * diameter_px)

    def sites(self, table: pd.DataFrame, diameter_px: float) -> tuple[np.ndarray, np.ndarray]:
        """Return for each row the trap it lies in, or -1, and whether its frame has every trap filled."""
        found = self.find_origin(table, diameter_px)
        origin = self.origin_px if found is None else found
        if origin is None:
            return np.full(len(table), -1), np.zeros(len(table), bool)
        site = nearest_traps(table[["x", "y"]].to_numpy(), self.offsets_px + origin, _IN_TRAP * diameter_px)[
            1
        ]
        inside = site >= 0
        frame = np.cumsum(np.diff(table["frame"], prepend=-1) > 0)
        return site, inside & (np.bincount(frame, inside)[frame] == len(self.offsets_px))

    def first_traps(self, table: pd.DataFrame) -> np.ndarray:
        """Return the trap of each of N tracks: that of the first hold, or else the one that it stays nearest to."""
        traps = np.arange(len(self.offsets_px))
        held = table[table["hold"]].pivot(index="frame", columns="particle", values="site")
        sites = held.reindex(columns=traps).dropna().to_numpy(int)
        sites = sites[(np.sort(sites, axis=1) == traps).all(axis=1)]
        if len(sites):
            return sites[0]
        return match_traps(table.groupby("particle")[["x", "y"]].median().to_numpy(), self.offsets_px)


def select_tracks(
    found: TrackPieces, count: int | None, traps: TrapPattern | None, name: str, warn: Warn
) -> pd.DataFrame:
    """Return the tracks of `count` particles, or of all: columns frame, particle, x, y, doubtful and the look.

    With `traps`, each particle's id is the index of its first trap, and the column ``guessed`` marks the rows
    at which its identity was guessed.
    """
    if found.table.empty:
        raise InputError(
            name,
            "nothing in it is round enough to be followed as a particle",
            "Look at a frame with `preview`.",
        )
    table = found.table.assign(particle=pd.factorize(found.table["particle"])[0])
    doubt = pd.Series(shared_doubts(table, found.diameter_px), table.index)
    if count is not None:
        if traps is not None:
            table["site"], table["hold"] = traps.sites(table, found.diameter_px)
        table = _keep_trapped(table, count, found, name, warn)
        if traps is not None:
            table["particle"] = traps.first_traps(table)[table["particle"]]
            table["guessed"] = table["doubt"] & GUESSED > 0
        _report_gaps(table, count, name, warn)
    else:
        _report_missing_rows(table, name, warn)
    table = table.assign(
        doubt=table["doubt"] | doubt.loc[table.index]
    )  # only now, so that they drop no track
    _report_doubts(table, name, warn)
    columns = [
        "frame",
        "particle",
        "x",
        "y",
        "doubtful",
        *(c for c in (*LOOK_COLUMNS, "guessed") if c in table),
    ]
    table = table.assign(doubtful=table["doubt"] & sum(_WORDS) > 0)[columns]
    return table.sort_values(["frame", "particle"], ignore_index=True)


def _keep_trapped(table: pd.DataFrame, count: int, found: TrackPieces, name: str, warn: Warn) -> pd.DataFrame:
    """Keep the likeliest pieces of which no more than `count` coexist, and join them into tracks."""
    particle, diameter = table["particle"].to_numpy(), found.diameter_px
    pieces = Ends.of_rows(table["frame"].to_numpy(), particle, table[["x", "y"]].to_numpy())
    if len(pieces.first) == count and pieces.first.max() <= pieces.last.min():
        return table
    traits = _traits(table, found)
    step = max(float(traits["step"].fillna(0).to_numpy()[particle].mean()), 0.07 * diameter)

    def spread(last: int, first: int) -> float:
        return diameter / 5 + step * math.sqrt(first - last)

    track, guessed = close_gaps(pieces, count, _merit(traits, pieces, count, diameter), spread)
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
        warn(
            f"{name}: {counted(others, 'time')} a particle leaves the view and another comes, which gets a new id"
        )
    table = table[kept[particle]]
    starts = guessed[table["particle"]] & ~table["particle"].duplicated()
    doubt = table["doubt"] | (GUESSED * starts).astype(np.uint8)
    table = table.assign(particle=track[table["particle"]], doubt=doubt)
    return table.drop_duplicates(["frame", "particle"])  # pieces may overlap by a frame or two


def _traits(table: pd.DataFrame, found: TrackPieces) -> pd.DataFrame:
    """How each piece lasts and moves."""
    particle, groups = table["particle"], table.groupby("particle")
    positions, at_edge = groups[["x", "y"]], (table["doubt"] & AT_EDGE > 0).groupby(particle)
    traits = positions.median().assign(length=groups.size(), first=groups["frame"].first())
    traits["step"] = np.sqrt((positions.diff() ** 2).mean(axis=1).groupby(particle).mean())
    wander = np.sqrt(positions.var(ddof=0).sum(axis=1))
    confined = (
        (traits["length"] >= 20) & (wander < _CONFINED * traits["step"]) & (wander < found.diameter_px / 4)
    )
    traits["still"] = confined | (wander <= _STUCK * found.diameter_px)
    traits["jitters"] = traits["step"] > max(_JITTER * found.precision_px, 0.03)
    traits["held"], traits["leaves"] = _share_still(table, found.diameter_px), at_edge.last()
    brief = traits["length"] < 0.9 * table["frame"].nunique()
    traits["passes"] = (at_edge.first() | at_edge.last()) & brief & (traits["held"] < _AT_TIMES_HELD)
    traits["poor"] = (table["doubt"] & ~np.uint8(AT_EDGE) > 0).groupby(particle).mean()
    traits["sharpness"], traits["vague"] = 1.0, traits["poor"] > _OFTEN
    if "look_contrast" in table:  # an image's slope goes as its contrast over the square of its radius
        traits["sharpness"] = (
            (table["look_contrast"] / table["look_radius_px"] ** 2).groupby(particle).quantile(0.75)
        )
        radius = groups["look_radius_px"].median() / found.diameter_px
        traits["sharpness"] *= np.minimum(radius / 0.2, 1) ** 6  # a speck is not a sharper particle
        traits["vague"] |= radius > 0.45
    if "site" in table:
        traits["in_trap"] = (table["site"] >= 0).groupby(particle).mean()
        traits["in_hold"] = groups["hold"].any()
    return traits


def _merit(traits: pd.DataFrame, pieces: Ends, count: int, diameter_px: float) -> np.ndarray:
    """How much each piece is like a trapped particle: sharp, lasting, at times held, and with the rest.

    One that never moves is stuck if enough others move and stay in view. Otherwise a trap holds it throughout.
    """
    still, jitters, passes = (traits[column].to_numpy() for column in ("still", "jitters", "passes"))
    length, held, poor = (traits[column].to_numpy() for column in ("length", "held", "poor"))
    centre = traits[["x", "y"]].to_numpy()
    # Dirt may be sharper than any particle, so what never stirs is the measure only of its like, and of what is vague.
    sharpness, long = traits["sharpness"].to_numpy(), length >= np.sort(length)[-count:][0] / 2
    of_all, of_stirring = (
        np.sort(sharpness * some)[-count:][0] for some in (long, long & (jitters | ~still))
    )
    # Where more drift about than are wanted, one that is never held may be any of them, and counts as vague.
    drifting = most_at_once(Ends(*(column[~still & (length >= 5)] for column in pieces))) > count
    held = held * (jitters | (not drifting))  # dirt that a passing blur once shifted is not held otherwise
    vague = traits["vague"].to_numpy() | (drifting & ~still & (held < _AT_TIMES_HELD))
    sharpness = np.minimum(sharpness / (np.where(vague | still, of_all, of_stirring) + 1e-300), 1)
    passes = passes | (sharpness < np.where(vague, _BLURRED**0.5, _BLURRED))
    staying, lasting = ~still & ~passes & (poor < _OFTEN), length > 0.7 * length.max()
    if most_at_once(Ends(*(column[staying & lasting] for column in pieces))) < count:
        if_still = np.where(jitters, 0.6, 0.3) * np.minimum(length / (0.7 * length.max()), 1) ** 3
        if passes.any():  # others pass too, but were found only some way from the edge
            passes = passes | (~lasting & (held < _AT_TIMES_HELD))
    elif np.sum(still & jitters & lasting) == count and not (held[staying & lasting] >= _AT_TIMES_HELD).any():
        if_still = np.where(jitters & lasting, 10.0, 0.002)
    else:
        if_still = np.full(len(still), 0.002)
    kind = np.where(still, if_still, np.where(passes, 0.05, 1.0))
    hops = (
        poor * (traits["step"].fillna(0).to_numpy() / (0.2 * diameter_px)) ** 2
    )  # from one blur to the next
    kind *= sharpness**2 * (1 - 0.6 * poor) / (1 + hops)
    weights = length * kind + 1e-300
    middle = [np.quantile(axis, 0.5, weights=weights, method="inverted_cdf") for axis in centre.T]
    merit = np.sqrt(length) * kind / (1 + np.linalg.norm(centre - middle, axis=1) / (4 * diameter_px))
    merit *= 1 + 30 * np.minimum(held, 0.1) * (~still & (poor < _OFTEN))
    if "in_trap" in traits:
        in_trap, in_hold = traits["in_trap"].to_numpy(), traits["in_hold"].to_numpy()
        merit *= (1 + 50 * np.minimum(in_trap, 0.1)) * np.where(in_hold, 10.0, 1.0)
    return merit


def _share_still(table: pd.DataFrame, diameter_px: float) -> np.ndarray:
    """The share of each piece's time in which it moves far less than it usually does, as when held."""
    particle, positions = table["particle"], table.groupby("particle")[["x", "y"]]
    shift = pd.Series(
        np.maximum(*(np.hypot(*positions.diff(lag).to_numpy().T) for lag in (4, 8))), table.index
    )
    usual = shift.groupby(particle).quantile(0.75).to_numpy()[particle]
    usual = np.minimum(usual, 1.5 * diameter_px)  # a track that hops between blurs is not held in between
    return (shift < 0.2 * usual).groupby(particle).mean().to_numpy()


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


def _report_left_out(traits: pd.DataFrame, count: int, name: str, warn: Warn) -> None:
    stuck = traits["still"] & (traits["length"] >= 5)
    if stuck.any():
        places = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in traits.loc[stuck, ["x", "y"]].to_numpy()[:5])
        warn(f"{name}: {counted(stuck.sum(), 'stuck particle', 'is')} left out, at {places} px")
    if not stuck.all():
        longest = traits.loc[traits.loc[~stuck, "length"].idxmax()]
        warn(
            f"{name}: {counted(np.sum(~stuck), 'other track', 'is')} left out as stray, the longest around "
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


def _report_missing_rows(table: pd.DataFrame, name: str, warn: Warn) -> None:
    """Count the rows that tracks lack, and the tracks that begin or end where no edge of the frame explains it."""
    moment, particle = np.cumsum(np.diff(table["frame"], prepend=-1) > 0), table["particle"].to_numpy()
    inside = table["doubt"].to_numpy() & AT_EDGE == 0
    ends = Ends.of_rows(moment, particle, inside)
    lacking = int(np.sum(ends.last - ends.first + 1)) - len(table)
    broken = np.sum((ends.head & (ends.first > 1)) | (ends.tail & (ends.last < moment[-1])))
    faults = [f"{counted(lacking, 'row', 'is')} missing within tracks"] * bool(lacking)
    faults += [f"{counted(broken, 'track', 'is')} begun or ended in the midst of the view"] * bool(broken)
    if faults:
        warn(f"{name}: particles are lost at times: {', and '.join(faults)}")


def _report_doubts(table: pd.DataFrame, name: str, warn: Warn) -> None:
    """Give one sentence for each kind of doubt in a table."""
    for bit, words in _WORDS.items():
        marked = table["doubt"].to_numpy() & bit > 0
        frames = np.unique(table["frame"].to_numpy()[marked])
        if len(frames):
            warn(
                f"{name}: {words} in {counted(len(frames), 'frame')}, from frame {frames[0]}. "
                f"{counted(marked.sum(), 'position', 'is')} marked doubtful"
            )
