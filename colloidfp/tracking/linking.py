"""Linking features into pieces of tracks, and pieces into the tracks of N particles. Any unit of length will do.

Features are linked from frame to frame by the method of Crocker and Grier (J. Colloid Interface Sci. 179, 298,
1996), as trackpy does it. Ends are joined by gap closing, posed as an assignment problem as by Jaqaman et al.
(Nature Methods 5, 695, 2008), but solved in order of time, since no more than N particles exist. Movies and
tables both use it.
"""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from ..errors import InputError
from ..io.movies.source import Warn, data_warning
from ..io.tracks import standard_tracks

_SAMPLED_FRAMES = 50  # they give the median step of even one particle to about a tenth
_RANGE_IN_STEPS = 5.0
"""The search range in median steps. A Brownian step exceeds it with probability 2^-25."""
_REACH = 5.0  # widths; a hidden particle goes further once in 270,000 times
_CLEAR = 5.0  # a join is a guess unless it is e^5 = 150 times likelier than its rival
# Empirical: these two hold on the changing ids of tests/recordings/test_identity.py.
_OVERLAP = 2  # frames for which a tracker may see a particle twice, as it hands it to a new id
_HOME_GAIN = 0.25  # a home is a running mean of some seven starts, which still follows a drift
# Costs are minus the log of a chance. These three only rank the cases that have none:
_BARRED = 1e12  # a join that is impossible
_UNKNOWN = 1e6  # the cost of a track of which nothing is known: above that of any likely move
_WANTED = 1e9  # what a piece with merit gains by being placed: more than any cost

Spread = Callable[[int, int], float]
"""From the frames in which a particle was last and next seen, to the width of its move along one axis."""


def linked_tracks(
    table: Path | pd.DataFrame,
    columns: str | Sequence[str | int] | None,
    name: str,
    search_range: float | None = None,
) -> pd.DataFrame:
    """Read a track table, and link it if it holds only features. Messages call a DataFrame by `name`."""
    tracks = standard_tracks(table, columns, name)
    if "particle" in tracks:
        return tracks
    return link_features(tracks, search_range=search_range, source=table if isinstance(table, Path) else name)


def link_features(
    table: pd.DataFrame,
    *,
    search_range: float | None = None,
    memory: int = 3,
    source: object = "features",
    warn: Warn = data_warning,
) -> pd.DataFrame:
    """Return a table of features with a ``particle`` column, in order of frame and particle.

    Parameters
    ----------
    table
        Columns ``frame`` and ``x, y``, or else ``x_um, y_um``. Others are kept.
    search_range
        The longest step, in the unit of the positions. By default it is five median steps, or, if that is
        more, 0.4 of the usual distance between neighbours, so that sparse particles may move fast.
    memory
        For how many frames a particle may go unseen. Frames without any feature count too.
    source
        Names the table in messages.
    warn
        Receives the sentence that says what range was assumed; by default it is a `DataWarning`.
    """
    import trackpy  # half a second, which linked tables are spared

    columns = ["x", "y"] if "x" in table else ["x_um", "y_um"]
    table = table.dropna(subset=columns).sort_values("frame", kind="stable", ignore_index=True)
    if table.empty:
        raise InputError(source, "there are no features to link", "Check the detection thresholds.")
    frames = np.split(table[columns].to_numpy(float), np.flatnonzero(np.diff(table["frame"])) + 1)
    if search_range is None:
        search_range = _search_range(frames)
        warn(
            f"{source}: features were linked into tracks with a search range of {search_range:.3g} "
            f"{'px' if 'x' in table else 'um'} and a memory of {memory} frames"
        )
    logging.getLogger("trackpy").setLevel(logging.WARNING)
    skipped = np.diff(np.unique(table["frame"]), prepend=table["frame"].iloc[0])
    # trackpy is shown the empty frames too, up to as many as end every track.
    empty = np.clip(skipped // _frame_step(skipped) - 1, 0, memory + 1).astype(int)
    links = trackpy.link_iter(
        (xy for gap, own in zip(empty, frames, strict=True) for xy in [*[own[:0]] * gap, own]),
        search_range,
        memory=memory,
        adaptive_stop=search_range / 100,
        adaptive_step=0.8,
        link_strategy="recursive",
    )
    try:
        particle = np.concatenate([ids for _, ids in links if len(ids)]).astype(np.int64)
    except trackpy.SubnetOversizeException as error:
        raise InputError(
            source, "the features are too crowded to link", "Raise the detection threshold or the frame rate."
        ) from error
    linked = table.assign(particle=pd.factorize(particle)[0])
    order = ["frame", "particle", *table.columns.drop(["frame", "particle"], errors="ignore")]
    return linked.sort_values(["frame", "particle"], ignore_index=True)[order]


def _frame_step(skipped: np.ndarray) -> int:
    """The step in which frames are numbered: more than 1 if only every n-th was kept, as most steps then show."""
    steps = skipped[skipped > 0]
    usual = int(np.median(steps)) if len(steps) > 2 else 1
    return usual if usual and not (steps % usual).any() else 1


def _search_range(frames: list[np.ndarray]) -> float:
    if len(frames) < 2:
        return 1.0
    steps, spacings = [], []
    for index in np.unique(np.linspace(0, len(frames) - 2, _SAMPLED_FRAMES).astype(int)):
        tree = KDTree(frames[index])
        steps.append(tree.query(frames[index + 1])[0])
        spacings.append(tree.query(frames[index], k=2)[0][:, 1])
    step = np.median(np.concatenate(steps))
    spacing = np.quantile(np.concatenate(spacings), 0.5, method="lower")
    if math.isinf(spacing):  # a lone particle may go anywhere
        spacing = 2.5 * np.hypot(*np.ptp(np.concatenate(frames), axis=0))
    return float(max(_RANGE_IN_STEPS * step, 0.4 * spacing)) or 1.0


class Ends(NamedTuple):
    """The ends of P pieces of tracks: the `first` and `last` frame, and the `head` and `tail` there, shape (P, 2).

    Those with the same `source` were one track to the tracker.
    """

    first: np.ndarray
    last: np.ndarray
    head: np.ndarray
    tail: np.ndarray
    source: np.ndarray

    @classmethod
    def of_rows(cls, frame: np.ndarray, piece: np.ndarray, xy: np.ndarray) -> "Ends":
        """Take the pieces from rows in order of frame, whose `piece` counts from 0 and skips no number."""
        rows = np.arange(len(piece))
        head, tail = np.full(piece.max() + 1, len(piece)), np.zeros(piece.max() + 1, int)
        np.minimum.at(head, piece, rows)
        np.maximum.at(tail, piece, rows)
        return cls(frame[head], frame[tail], xy[head], xy[tail], np.arange(len(head)))


class Joined(NamedTuple):
    """For each piece: its `track` from 0, or -1 if it is left out; and whether that was `guessed`."""

    track: np.ndarray
    guessed: np.ndarray


@dataclass(slots=True)
class _Tip:
    """Where a track has got to. Its `home` is the running mean of where it began, and began anew near there."""

    piece: int = -1
    last: float = -math.inf
    place: tuple[float, float] = (0.0, 0.0)
    home: tuple[float, float] = (0.0, 0.0)
    source: int = -1


def close_gaps(
    pieces: Ends, count: int, merit: np.ndarray, spread: Spread, home_width: float = 0.0
) -> Joined:
    """Lay pieces end to end in `count` tracks, by the likeliest moves.

    Parameters
    ----------
    merit
        Ends above 0 are wanted wherever they start; where over `count` coexist, the lesser are left out. A
        piece at 0 is kept only if it starts within reach of a track that has ended. One below 0 never is.
    spread
        May be inf, where a particle can have gone anywhere.
    home_width
        If particles return to their own traps, how closely a piece may start where its track began.
    """
    wanted, possible = _admitted(pieces, merit, count)
    chain = _Chain(pieces, count, wanted, spread, home_width)
    for frame, starting in _by_first_frame(pieces, np.flatnonzero(possible)):
        chain.place(frame, starting)
    return Joined(chain.track, chain.guessed)


def most_at_once(pieces: Ends) -> int:
    """Return the largest number of pieces that coexist."""
    first = np.sort(pieces.first)
    return int((np.arange(1, len(first) + 1) - np.searchsorted(np.sort(pieces.last), first)).max(initial=0))


def _admitted(pieces: Ends, merit: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The pieces of most merit of which no more than `count` coexist, and all that those leave room for."""
    long = pieces.last - pieces.first > 2 * _OVERLAP
    spans = np.column_stack([pieces.first + _OVERLAP * long, pieces.last + 1])
    moments, places = np.unique(spans, return_inverse=True)
    places = places.reshape(spans.shape)

    def present(chosen: np.ndarray) -> np.ndarray:
        opened, closed = (np.bincount(edge, minlength=len(moments)) for edge in places[chosen].T)
        return np.cumsum(opened - closed)

    def meets(marked: np.ndarray) -> np.ndarray:
        return np.diff(np.append(0, np.cumsum(marked))[places])[:, 0] > 0

    contested = (merit > 0) & meets(present(merit > 0) > count)
    wanted = (merit > 0) & ~contested
    taken = present(wanted)
    for piece in np.flatnonzero(contested)[np.argsort(-merit[contested], kind="stable")]:
        during = taken[slice(*places[piece])]
        if during.max() < count:
            during += 1
            wanted[piece] = True
    return wanted, wanted | ((merit >= 0) & ~meets(taken >= count))


def _by_first_frame(pieces: Ends, chosen: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    order = chosen[np.argsort(pieces.first[chosen], kind="stable")]
    frames, starts = np.unique(pieces.first[order], return_index=True)
    listed, edges = order.tolist(), [*starts.tolist(), len(order)]
    for frame, start, stop in zip(frames.tolist(), edges, edges[1:], strict=False):
        yield frame, listed[start:stop]


class _Chain:
    """The tracks as they grow. It works on plain lists, since most steps weigh one piece against one end."""

    def __init__(self, pieces: Ends, count: int, wanted: np.ndarray, spread: Spread, home_width: float):
        self.track, self.guessed = np.full(len(wanted), -1), np.zeros(len(wanted), bool)
        self._last, self._head, self._tail, self._source = (column.tolist() for column in pieces[1:])
        self._wanted, self._spread, self._home_width = wanted.tolist(), spread, home_width
        self._ends = [_Tip() for _ in range(count)]

    def place(self, frame: int, starting: list[int]) -> None:
        """Give the pieces that start in one frame to the tracks that have ended."""
        ends = self._ends
        self._make_room(frame, starting)
        vacant = [k for k, end in enumerate(ends) if end.last < frame + _OVERLAP]
        if not vacant:
            return
        cost = [[self._cost(piece, frame, ends[k]) for k in vacant] for piece in starting]
        if len(starting) == 1:
            matched = [(0, cost[0].index(min(cost[0])))]
        else:
            # A brief piece may be wanted beside a long one that starts with it, and must not take its place.
            gains = [
                self._wanted[piece] * (1 + (self._last[piece] >= frame + _OVERLAP)) for piece in starting
            ]
            net = [[c - _WANTED * gain for c in own] for gain, own in zip(gains, cost, strict=True)]
            matched = list(zip(*(side.tolist() for side in linear_sum_assignment(net)), strict=True))
        pairs = {row: column for row, column in matched if cost[row][column] < _BARRED}
        for row, column in pairs.items():
            doubt = _has_rival(cost, pairs, row)
            piece, end = starting[row], ends[vacant[column]]
            self.track[piece], self.guessed[piece] = vacant[column], doubt and end.piece >= 0
            (x, y), (home_x, home_y) = self._head[piece], end.home
            if end.piece < 0 or math.dist(end.home, (x, y)) < self._home_width:
                weight = 1.0 if end.piece < 0 else _HOME_GAIN
                end.home = (home_x + weight * (x - home_x), home_y + weight * (y - home_y))
            end.piece, end.last, end.place = piece, self._last[piece], self._tail[piece]
            end.source = self._source[piece]

    def _make_room(self, frame: int, starting: list[int]) -> None:
        """Take back pieces without merit that stand in the way of wanted ones, the longest first."""
        busy = [end for end in self._ends if end.last >= frame + _OVERLAP]
        lacking = sum(self._wanted[piece] for piece in starting) + len(busy) - len(self._ends)
        if lacking > 0:
            doubted = sorted((end for end in busy if not self._wanted[end.piece]), key=lambda end: -end.last)
            for end in doubted[:lacking]:
                self.track[end.piece] = -1
                end.piece, end.last = -1, -math.inf

    def _cost(self, piece: int, frame: int, end: _Tip) -> float:
        """Minus the log of the chance that a piece continues a track."""
        if end.piece < 0:
            return _UNKNOWN
        if end.source == self._source[piece]:
            return -_UNKNOWN
        if end.last >= self._last[piece]:
            return _BARRED
        head, overlaps = self._head[piece], end.last >= frame
        width, moved = self._spread(int(min(end.last, frame - 1)), frame), math.dist(end.place, head)
        could_be_returned = not overlaps and max(width, moved / 2) > 1.5 * self._home_width
        if could_be_returned and (miss := math.dist(end.home, head)) < self._home_width:
            return _surprise(miss, self._home_width / 3)
        if math.isinf(width):
            return _UNKNOWN / 2 + moved**2
        cost = _surprise(moved, width) + 2 * _CLEAR * overlaps
        if moved <= _REACH * width:
            return cost
        return cost + _UNKNOWN * (10 if overlaps else 1) if self._wanted[piece] else _BARRED


def _surprise(distance: float, width: float) -> float:
    """Minus the log of a round Gaussian in the plane, but for a constant."""
    return (distance / width) ** 2 / 2 + 2 * math.log(width)


def _has_rival(cost: list[list[float]], pairs: dict[int, int], row: int) -> bool:
    """Whether a piece's pairing would be nearly as likely with another track, or with another piece."""
    column, owners = pairs[row], {column: owner for owner, column in pairs.items()}
    limit = cost[row][column] + _CLEAR
    for other, own in enumerate(cost[row]):
        owner = owners.get(other)
        exchange = 0.0 if owner is None else cost[owner][column] - cost[owner][other]
        if other != column and own + exchange < limit:
            return True
    return any(own[column] < limit for other, own in enumerate(cost) if other not in pairs)
