"""Tracking a recording in stretches, side by side, and keeping each so that it is never tracked twice.

Each stretch is tracked from scratch. The follower of the stretch before then goes on into it, until the two
have agreed on every particle for a few frames, and hands over its ids; if they never agree, its own result
stands. Where stretches begin depends on the movie alone, so the result is the same on any number of cores.
"""

import hashlib
import itertools
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..errors import InputError
from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn
from .follower import Follower
from .kernels import SEEN
from .linking import link_features
from .settings import Settings
from .stepping import ID
from .store import Arrays, Store
from .study import CROWD
from .survey import Scene, survey
from .trackpy_method import Locator

SHORTEST, _LONGEST = 250, 2000
"""Frames in a stretch: enough that its start costs little, and few enough that a kill loses little."""
_STRETCHES = 8  # in a part of middling length, so that the cores finish together
_SURVEYED = 100  # frames; parts are surveyed together until they hold this many
_GROWTH = 3  # a recording is surveyed again when it has grown by this factor, so that all surveys cost little
_AGREED = 3  # frames: by then a follower that started in the midst of a transport has gone right or wrong
_WAIT = 64  # frames for which a hand-over waits for a missing particle; `selection` joins one that is later
_ID_BITS = 20  # ids start from the first frame's index, shifted by this, so that stretches share none
_QUICK_READ_S = 2e-4  # with frames read faster, threads mostly wait for the interpreter, and waste CPU time
_AHEAD = 16  # stretches in progress or waiting for their turn; it bounds the memory, and the cores used

Advance = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Fragments:
    """All particles' positions in a recording.

    Attributes
    ----------
    table
        Columns frame, particle, x, y and doubt, and those of the look unless plain trackpy was used.
    diameter_px, precision_px
        The size that was tracked, which is the stated one unless the particles look otherwise, and the error
        that noise gives to a position.
    """

    table: pd.DataFrame
    diameter_px: float
    precision_px: float = 0.0


@dataclass(frozen=True)
class _Stretch:
    """Frames `start` to `stop`, by index, and how many parts their survey covers. `key` names the result."""

    start: int
    stop: int
    surveyed: int
    key: str = ""


def find_fragments(
    movie: MovieReader,
    fingerprints: Sequence[str],
    settings: Settings,
    store: Store,
    warn: Warn,
    advance: Advance,
    pool: Executor | None = None,
) -> Fragments:
    """Track all particles of a recording, but for the stretches that `store` holds.

    `fingerprints` has a text for each source of the movie, which changes when that does. `advance` is told
    each share of the movie that is done.
    """
    job = _Job(movie, settings, advance)
    results: list[Arrays] = []
    waiting: deque[tuple[_Stretch, Arrays | Future[Arrays]]] = deque()

    def finish() -> None:
        stretch, result = waiting.popleft()
        if isinstance(result, Future):
            result = job.hand_over(results[-1] if results else None, result.result(), stretch)
            store.save(stretch.key, result)
        results.append(result)

    try:
        for stretch in _stretches(movie, fingerprints):
            if (stored := store.load(stretch.key)) is not None:
                advance((stretch.stop - stretch.start) / len(movie))
            elif not job.is_heavy(stretch.surveyed):
                pool = None
            waiting.append((stretch, stored or _submit(pool, job.track, stretch)))
            while len(waiting) > (_AHEAD if pool else 0):
                finish()
        while waiting:
            finish()
    finally:
        for _, result in waiting:
            if isinstance(result, Future):
                result.cancel()
    return job.gather(results, warn)


def preview_fragments(
    movie: MovieReader, start: int, stop: int, settings: Settings, warn: Warn, advance: Advance
) -> Fragments:
    """Track frames `start` to `stop`, after a survey of the whole movie."""
    job = _Job(movie, settings, advance)
    return job.gather([job.track(_Stretch(start, stop, len(movie.sources)))], warn)


def _submit(pool: Executor | None, work: Callable[[_Stretch], Arrays], stretch: _Stretch) -> Future[Arrays]:
    if pool is not None:
        return pool.submit(work, stretch)
    done: Future[Arrays] = Future()
    done.set_result(work(stretch))
    return done


def _stretches(movie: MovieReader, fingerprints: Sequence[str]) -> Iterator[_Stretch]:
    """Cut each part at frames that are quick to reach. A part that is added changes no earlier stretch."""
    ends = np.cumsum([source.count for source in movie.sources])
    surveyed = min(int(np.searchsorted(ends, _SURVEYED)) + 1, len(ends))
    chain, prefixes = hashlib.sha256(), []
    for fingerprint in fingerprints:
        chain.update(fingerprint.encode())
        prefixes.append(chain.hexdigest())
    numbers = hashlib.sha256()
    for part, source in enumerate(movie.sources):
        if ends[part] >= _GROWTH * ends[surveyed - 1]:
            surveyed = part + 1
        pieces = max(min(_STRETCHES, source.count // SHORTEST), -(-source.count // _LONGEST))
        marks = np.append(source.landmarks(), source.count)
        cuts = marks[np.abs(marks - np.linspace(0, source.count, pieces + 1)[1:-1, None]).argmin(axis=1)]
        edges = np.union1d(cuts, [0, source.count]).astype(int) + int(ends[part] - source.count)
        for start, stop in itertools.pairwise(edges.tolist()):
            numbers.update(movie.clock.frame[start:stop].tobytes())
            key = f"{prefixes[max(part, surveyed - 1)][:24]}-{numbers.hexdigest()[:12]}"
            yield _Stretch(start, stop, surveyed, key)


class _Job:
    """The tracking of one recording. A result holds the rows of a stretch, and extras whose names start with _."""

    def __init__(self, movie: MovieReader, settings: Settings, advance: Advance) -> None:
        self._movie, self._settings, self._advance = _quiet(movie, len(movie.sources)), settings, advance
        self.prepared, self.is_heavy = cache(self._prepare), cache(self._is_heavy)

    def _prepare(self, parts: int) -> tuple[Scene | Locator, list[str]]:
        """Survey the first parts; or all, if these show too little."""
        notes: list[str] = []
        whole = parts == len(self._movie.sources)
        learn = Locator.learn if self._settings.options.method == "trackpy" else survey
        try:
            return learn(
                self._movie if whole else _quiet(self._movie, parts), self._settings, notes.append
            ), notes
        except InputError:
            if whole:
                raise
            return self.prepared(len(self._movie.sources))

    def _is_heavy(self, parts: int) -> bool:
        """Whether a frame takes long enough, outside the interpreter, to gain from threads. It surveys first."""
        scene = self.prepared(parts)[0]
        if not isinstance(scene, Scene) or scene.counts.max() > CROWD / 2:
            return True
        with closing(self._movie.stream()) as frames:
            moments = [time.perf_counter() for _ in itertools.islice(frames, 12)]
        return len(moments) > 1 and bool(np.median(np.diff(moments)) > _QUICK_READ_S)

    def _frames(self, stretch: _Stretch, previous: int | None) -> Iterator[tuple[int, np.ndarray, int]]:
        """Yield each frame's number, its image, and the frames elapsed since the one before."""
        numbers = self._movie.clock.frame
        with closing(self._movie.stream(stretch.start)) as frames:
            for index, image in itertools.takewhile(lambda pair: pair[0] < stretch.stop, frames):
                number = int(numbers[index])
                yield number, image, 1 if previous is None else number - previous
                previous = number
                if index == stretch.stop - 1:
                    break

    def track(self, stretch: _Stretch) -> Arrays:
        """Track a stretch from scratch."""
        (scene, notes), read = self.prepared(stretch.surveyed), []
        first_id, share = 2 * stretch.start << _ID_BITS, 1 / len(self._movie)
        tracker = (
            Follower(scene, self._settings.count, first_id) if isinstance(scene, Scene) else scene.fresh()
        )
        for number, image, elapsed in self._frames(stretch, None):
            tracker.add(number, image, elapsed)
            read.append(number)
            self._advance(share)
        numbers = self._movie.clock.frame[stretch.start : stretch.stop]
        result = tracker.rows() | {
            "_notes": np.array([note.removeprefix(f"{self._movie.name}: ") for note in notes], str),
            "_damaged": np.setdiff1d(numbers, read),
        }
        if isinstance(scene, Scene) and isinstance(tracker, Follower):
            sizes = scene.view.binning * np.array([scene.model.optics.diameter, scene.precision_px])
            result |= {
                "_state": tracker.state(),
                "_last": np.array(max(read, default=numbers[0])),
                "_sizes": sizes,
            }
        return result

    def hand_over(self, before: Arrays | None, own: Arrays, stretch: _Stretch) -> Arrays:
        """Return a stretch's result with the identities of the one `before`."""
        scene = self.prepared(stretch.surveyed)[0]
        if before is None or not isinstance(scene, Scene):
            return own
        follower = Follower(
            scene, self._settings.count, (2 * stretch.start + 1) << _ID_BITS, before["_state"]
        )
        recent: deque[dict[int, int] | None] = deque([None], _AGREED)
        for done, (number, image, elapsed) in enumerate(self._frames(stretch, int(before["_last"]))):
            self._advance(0)
            follower.add(number, image, elapsed)
            recent.append(_same_particles(follower.state(), own, number, done < _WAIT))
            if recent[0] is not None and all(_consistent(recent[0], names) for names in recent):
                return _spliced(follower.rows(), own, number, recent[-1] or {})
        return own | follower.rows() | {"_state": follower.state()}

    def gather(self, results: list[Arrays], warn: Warn) -> Fragments:
        """Join the stretches, and say what was noted on the way."""
        name, options = self._movie.name, self._settings.options
        for note in results[-1]["_notes"].tolist():  # of the latest survey, which covers the earlier ones
            warn(f"{name}: {note}")
        if len(damaged := np.concatenate([result["_damaged"] for result in results])):
            warn(
                f"{name} is cut short or damaged: {len(damaged)} frame(s) cannot be decoded and are left out, "
                f"the first being frame {damaged[0]}"
            )
        columns = [column for column in results[0] if not column.startswith("_")]
        table = pd.DataFrame(
            {c: np.concatenate([result.pop(c) for result in results]) for c in columns}, copy=False
        )
        if "_sizes" in results[-1]:
            return Fragments(table, *results[-1]["_sizes"].tolist())
        warn(
            f"{name}: plain trackpy was used, which shifts particles that touch, and marks no position as doubtful"
        )
        reach = options.search_range_um and options.search_range_um / self._settings.pixel_size_um
        linked = link_features(
            table, search_range=reach, memory=options.memory_frames, source=name, warn=warn
        )
        return Fragments(linked.assign(doubt=np.uint8(0)), self._settings.diameter_px)


def _quiet(movie: MovieReader, parts: int) -> MovieReader:
    """Another reader of a movie's first parts, which repeats none of its warnings."""
    return MovieReader(movie.sources[:parts], warn=lambda text: None)


def _same_particles(slots: np.ndarray, rows: Arrays, frame: int, patient: bool) -> dict[int, int] | None:
    """Map the ids in a frame's `rows` to those of the followed particles; None unless all of these are there."""
    seen, crowd = slots[slots[:, SEEN] > 0], len(slots) > CROWD
    here = slice(*np.searchsorted(rows["frame"], [frame, frame + 1]))
    if patient and not crowd and len(seen) < len(slots):
        return None
    distance, index = KDTree(np.column_stack([rows["x"][here], rows["y"][here]])).query(seen[:, :2])
    same = distance < 0.5  # px; two fits of one particle differ by a tenth of this
    if np.sum(~same) > (len(seen) if not patient else 0.1 * len(seen)) * crowd:
        return None
    return dict(
        zip(rows["particle"][here][index[same]].tolist(), seen[same, ID].astype(int).tolist(), strict=True)
    )


def _consistent(names: dict[int, int], later: dict[int, int] | None) -> bool:
    changed = sum(names.get(old, new) != new for old, new in (later or {}).items())
    return later is not None and changed <= 0.02 * len(later)


def _spliced(first: Arrays, own: Arrays, frame: int, names: dict[int, int]) -> Arrays:
    """The `first` rows up to a frame, and then the stretch's own under the ids that were handed over."""

    def renamed(ids: np.ndarray) -> np.ndarray:
        distinct, place = np.unique(ids, return_inverse=True)
        return np.array([names.get(int(old), old) for old in distinct], ids.dtype)[place]

    cut, state = np.searchsorted(own["frame"], frame, side="right"), own["_state"].copy()
    own = own | {"particle": renamed(own["particle"])}
    state[:, ID] = renamed(state[:, ID])
    return (
        own
        | {column: np.concatenate([rows, own[column][cut:]]) for column, rows in first.items()}
        | {"_state": state}
    )
