"""Joining pieces of tracks into the tracks of N particles, for movies and tables. Any unit of length will do."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

_REACH = 5.0  # widths; a hidden particle goes further once in 270,000 times
_CLEAR = 5.0  # a join is a guess unless it is e^5 = 150 times likelier than its rival
_OVERLAP = 2  # frames for which a tracker may see a particle twice, as it hands it to a new id
_HOME_GAIN = 0.25  # a home is a running mean of some seven starts, which still follows a drift
_BARRED = 1e12
_UNKNOWN = 1e6  # the cost of a track of which nothing is known: above that of any likely move
_WANTED = 1e9  # what a piece with merit gains by being placed: more than any cost

Spread = Callable[[int, int], float]
"""From the frames in which a particle was last and next seen, to the width of its move along one axis."""


class Pieces(NamedTuple):
    """Pieces of tracks: the `first` and `last` frame of each, and its `head` and `tail` there, of shape (P, 2).

    Pieces with the same `source` were one track to the tracker.
    """

    first: np.ndarray
    last: np.ndarray
    head: np.ndarray
    tail: np.ndarray
    source: np.ndarray

    @classmethod
    def of_rows(cls, frame: np.ndarray, piece: np.ndarray, xy: np.ndarray) -> "Pieces":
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
class _End:
    """Where a track has got to. Its `home` is the running mean of where it began, and began anew near there."""

    piece: int = -1
    last: float = -math.inf
    place: tuple[float, float] = (0.0, 0.0)
    home: tuple[float, float] = (0.0, 0.0)
    source: int = -1


def join_pieces(
    pieces: Pieces, count: int, merit: np.ndarray, spread: Spread, home_width: float = 0.0
) -> Joined:
    """Lay pieces end to end in `count` tracks, by the likeliest moves.

    Parameters
    ----------
    merit
        Pieces above 0 are wanted wherever they start; where over `count` coexist, the lesser are left out. A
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


def most_at_once(pieces: Pieces) -> int:
    """Return the largest number of pieces that coexist."""
    first = np.sort(pieces.first)
    return int((np.arange(1, len(first) + 1) - np.searchsorted(np.sort(pieces.last), first)).max(initial=0))


def _admitted(pieces: Pieces, merit: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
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


def _by_first_frame(pieces: Pieces, chosen: np.ndarray) -> Iterator[tuple[int, list[int]]]:
    order = chosen[np.argsort(pieces.first[chosen], kind="stable")]
    frames, starts = np.unique(pieces.first[order], return_index=True)
    listed, edges = order.tolist(), [*starts.tolist(), len(order)]
    for frame, start, stop in zip(frames.tolist(), edges, edges[1:], strict=False):
        yield frame, listed[start:stop]


class _Chain:
    """The tracks as they grow. It works on plain lists, since most steps weigh one piece against one end."""

    def __init__(self, pieces: Pieces, count: int, wanted: np.ndarray, spread: Spread, home_width: float):
        self.track, self.guessed = np.full(len(wanted), -1), np.zeros(len(wanted), bool)
        self._last, self._head, self._tail, self._source = (column.tolist() for column in pieces[1:])
        self._wanted, self._spread, self._home_width = wanted.tolist(), spread, home_width
        self._ends = [_End() for _ in range(count)]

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
            net = [
                [c - _WANTED * self._wanted[piece] for c in own]
                for piece, own in zip(starting, cost, strict=True)
            ]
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

    def _cost(self, piece: int, frame: int, end: _End) -> float:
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
