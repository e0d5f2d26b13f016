"""Tracking a recording in stretches, side by side, and keeping each so that it is never tracked twice.

Each stretch is tracked from scratch. The follower of the stretch before then goes on into it, until the two
have agreed on every particle for a few frames, and hands over its ids; if they never agree, its own result
stands. Where stretches begin depends on the movie alone, so the result is the same on any number of cores.
"""

import hashlib
import itertools
import json
import shutil
import time
import warnings
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..errors import DataWarning, InputError, counted
from ..io.movies.reader import MovieReader
from ..io.movies.source import Warn
from ..io.output import atomic_file
from ..io.replacing import BusyError
from ..sources import PACKAGE_CHECKSUM
from .following import Arrays, Follower
from .kernels import ID, SEEN
from .linking import link_features
from .outlines import OutlineLocator
from .scene import Scene, learn_scene
from .selection import TrackPieces
from .settings import Settings
from .trackpy_method import Locator
from .training import CROWD

SHORTEST, _LONGEST = 250, 2000
"""Frames in a stretch: enough that its start costs little, and few enough that a kill loses little."""
_STRETCHES = 8  # in a part of middling length, so that the cores finish together
_FIRST_LEARNT = 100  # frames; the scene is learnt from the first parts that hold this many
_GROWTH = (
    3  # it is learnt again when the recording has grown by this factor, so that all learning costs little
)
# Empirical: these hold on the movies of tests/benchmarks/bench_tracking.py.
_AGREED = 3  # frames: by then a follower that started in the midst of a transport has gone right or wrong
_WAIT = 64  # frames for which a hand-over waits for a missing particle; `selection` joins one that is later
_ID_BITS = 20  # ids start from the first frame's index, shifted by this, so that stretches share none
_QUICK_READ_S = 2e-4  # with frames read faster, threads mostly wait for the interpreter, and waste CPU time
_AHEAD = 16  # stretches in progress or waiting for their turn; it bounds the memory, and the cores used

Advance = Callable[[float], None]


class Store:
    """The files of all that was tracked with one set of settings: NumPy archives that hold no pickle.

    Parameters
    ----------
    root
        The folder of all stores; None keeps nothing.
    """

    def __init__(self, root: Path | None, settings: Settings) -> None:
        self._folder, self._failed = None, False
        if root is not None:
            described = asdict(settings) | {"options": settings.options.model_dump()}
            key = json.dumps([PACKAGE_CHECKSUM, described], sort_keys=True)
            self._folder = root / f"tracks-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load(self, name: str) -> Arrays | None:
        """Return what was saved as `name`; None if it is absent or damaged, and so has to be made again."""
        if self._folder is None:
            return None
        try:
            with (
                (self._folder / f"{name}.npz").open("rb") as stream,
                np.load(stream, allow_pickle=False) as file,
            ):
                return dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        """Keep arrays if that can be done. If not, the work goes on."""
        if self._folder is None or self._failed:
            return
        try:
            with suppress(BusyError), atomic_file(self._folder / f"{name}.npz") as staged:
                # NumPy before 2.2 would store allow_pickle=False as one more array.
                np.savez(staged, **arrays)  # type: ignore[arg-type]
        except InputError as error:
            self._failed = True
            message = (
                f"{self._folder.parent}: {error.cause}, so tracks are not kept there. "
                "COLLOIDFP_CACHE names another folder for those of an analysis."
            )
            warnings.warn(message, DataWarning, stacklevel=2)

    def remove(self) -> None:
        """Delete the store, and the folder of all stores if that leaves it empty."""
        if self._folder is not None and self._folder.is_dir():
            shutil.rmtree(self._folder, ignore_errors=True)
            if not any(self._folder.parent.iterdir()):
                self._folder.parent.rmdir()


@dataclass(frozen=True)
class _Stretch:
    """Frames `start` to `stop`, by index, and from how many parts their scene is `learnt`. `key` names the result."""

    start: int
    stop: int
    learnt: int
    key: str = ""


def find_pieces(
    movie: MovieReader,
    fingerprints: Sequence[str],
    settings: Settings,
    store: Store,
    warn: Warn,
    advance: Advance,
    pool: Executor | None = None,
) -> TrackPieces:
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
            elif not job.is_heavy(stretch.learnt):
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


def preview_pieces(
    movie: MovieReader, start: int, stop: int, settings: Settings, warn: Warn, advance: Advance
) -> TrackPieces:
    """Track frames `start` to `stop`, with the scene of the whole movie."""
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
    learnt = min(int(np.searchsorted(ends, _FIRST_LEARNT)) + 1, len(ends))
    chain, prefixes = hashlib.sha256(), []
    for fingerprint in fingerprints:
        chain.update(fingerprint.encode())
        prefixes.append(chain.hexdigest())
    numbers = hashlib.sha256()
    for part, source in enumerate(movie.sources):
        if ends[part] >= _GROWTH * ends[learnt - 1]:
            learnt = part + 1
        pieces = max(min(_STRETCHES, source.count // SHORTEST), -(-source.count // _LONGEST))
        marks = np.append(source.landmarks(), source.count)
        cuts = marks[np.abs(marks - np.linspace(0, source.count, pieces + 1)[1:-1, None]).argmin(axis=1)]
        edges = np.union1d(cuts, [0, source.count]).astype(int) + int(ends[part] - source.count)
        for start, stop in itertools.pairwise(edges.tolist()):
            numbers.update(movie.clock.frame[start:stop].tobytes())
            key = f"{prefixes[max(part, learnt - 1)][:24]}-{numbers.hexdigest()[:12]}"
            yield _Stretch(start, stop, learnt, key)


class _Log:
    """The numbers of the frames that were read: the `new` ones, and the `repeats`. Each is a `share` of the work."""

    def __init__(self, share: float) -> None:
        self.share, self.new, self.repeats = share, list[int](), list[int]()
        self.last: np.ndarray | None = None
        self._first = 0

    def is_new(self, number: int, image: np.ndarray) -> bool:
        """Note a frame, and return whether it differs from the last. One row nearly always tells."""
        last, row = self.last, len(image) // 2
        if (
            last is not None
            and last[row].tobytes() == image[row].tobytes()
            and last.tobytes() == image.tobytes()
        ):
            self.repeats.append(number)
            return False
        self._first = self._first if self.new else zlib.crc32(image.tobytes())
        self.new.append(number)
        self.last = image.copy()  # a caller's reader may fill one array again and again
        return True

    def ends(self) -> np.ndarray:
        """The first frame's number, and checksums of the first and the last image, which differ if there is none."""
        if self.last is None:
            return np.array([0, -1, -2])
        return np.array([self.new[0], self._first, zlib.crc32(self.last.tobytes())])


class _Job:
    """The tracking of one recording. A result holds the rows of a stretch, and extras whose names start with _."""

    def __init__(self, movie: MovieReader, settings: Settings, advance: Advance) -> None:
        self._movie, self._settings, self._advance = _quiet(movie, len(movie.sources)), settings, advance
        self.prepared, self.is_heavy = cache(self._prepare), cache(self._is_heavy)

    def _prepare(self, parts: int) -> tuple[Scene | Locator | OutlineLocator, list[str]]:
        """Learn from the first parts; or from all, if these show too little."""
        notes: list[str] = []
        whole = parts == len(self._movie.sources)
        learn = Locator if self._settings.options.method == "trackpy" else learn_scene
        movie = self._movie if whole else _quiet(self._movie, parts)
        movie.hold()
        try:
            return learn(movie, self._settings, notes.append), notes
        except InputError:
            if whole:
                raise
            return self.prepared(len(self._movie.sources))

    def _is_heavy(self, parts: int) -> bool:
        """Whether a frame takes long enough, outside the interpreter, to gain from threads. It learns first."""
        scene = self.prepared(parts)[0]
        if not isinstance(scene, Scene) or scene.counts.max() > CROWD / 2:
            return True
        with closing(self._movie.stream()) as frames:
            moments = [time.perf_counter() for _ in itertools.islice(frames, 12)]
        return len(moments) > 1 and bool(np.median(np.diff(moments)) > _QUICK_READ_S)

    def _frames(
        self, stretch: _Stretch, previous: int | None, log: _Log
    ) -> Iterator[tuple[int, np.ndarray, int]]:
        """Yield each new frame's number, its image, and the frames elapsed since the one before."""
        numbers = self._movie.clock.frame
        with closing(self._movie.stream(stretch.start)) as frames:
            for index, image in itertools.takewhile(lambda pair: pair[0] < stretch.stop, frames):
                number = int(numbers[index])
                if log.is_new(number, image):
                    yield number, image, 1 if previous is None else number - previous
                    previous = number
                self._advance(log.share)
                if index == stretch.stop - 1:
                    break

    def track(self, stretch: _Stretch) -> Arrays:
        """Track a stretch from scratch."""
        scene, notes = self.prepared(stretch.learnt)
        numbers, log = self._movie.clock.frame[stretch.start : stretch.stop], _Log(1 / len(self._movie))
        frames = self._frames(stretch, None, log)
        if isinstance(scene, Scene):
            follower = Follower(scene, self._settings.count, 2 * stretch.start << _ID_BITS)
            for frame in frames:
                follower.add(*frame)
            result = follower.rows() | {
                "_state": follower.state(),
                "_sizes": scene.view.binning * np.array([scene.model.optics.diameter, scene.precision_px]),
            }
        else:
            result = scene.features(frame[:2] for frame in frames)
        return result | {
            "_notes": np.array([note.removeprefix(f"{self._movie.name}: ") for note in notes], str),
            "_last": np.array(max(log.new, default=numbers[0])),
            "_damaged": np.setdiff1d(numbers, log.new + log.repeats),
            "_repeats": np.array(log.repeats, np.int64),
            "_ends": log.ends(),
        }

    def hand_over(self, before: Arrays | None, own: Arrays, stretch: _Stretch) -> Arrays:
        """Return a stretch's result with the identities of the one `before`."""
        scene = self.prepared(stretch.learnt)[0]
        if before is None:
            return own
        log = _Log(0.0)
        if before["_ends"][2] == own["_ends"][1]:  # the stretch begins by repeating the last one's last frame
            first, log.last = own["_ends"][0], self._first_image(stretch)
            own = {
                name: part if name[0] == "_" else part[own["frame"] != first] for name, part in own.items()
            }
            own["_repeats"] = np.append(first, own["_repeats"])
            own["_last"] = before["_last"] if own["_last"] == first else own["_last"]
        if not isinstance(scene, Scene) or "_state" not in before:
            return own
        follower = Follower(
            scene, self._settings.count, (2 * stretch.start + 1) << _ID_BITS, before["_state"]
        )
        recent: deque[dict[int, int] | None] = deque([None], _AGREED)
        for done, (number, image, elapsed) in enumerate(self._frames(stretch, int(before["_last"]), log)):
            follower.add(number, image, elapsed)
            recent.append(_same_particles(follower.state(), own, number, done < _WAIT))
            if recent[0] is not None and all(_consistent(recent[0], names) for names in recent):
                return _spliced(follower.rows(), own, number, recent[-1] or {})
        return own | follower.rows() | {"_state": follower.state()}

    def _first_image(self, stretch: _Stretch) -> np.ndarray:
        with closing(self._movie.stream(stretch.start)) as frames:
            return next(frames)[1]

    def gather(self, results: list[Arrays], warn: Warn) -> TrackPieces:
        """Join the stretches, and say what was noted on the way."""
        name, options = self._movie.name, self._settings.options
        for note in results[-1]["_notes"].tolist():  # of the latest scene, which covers the earlier ones
            warn(f"{name}: {note}")
        if len(damaged := np.concatenate([result["_damaged"] for result in results])):
            warn(
                f"{name} is cut short or damaged: {counted(len(damaged), 'frame')} cannot be decoded and "
                "had to be left out, "
                f"the first being frame {damaged[0]}"
            )
        repeats = np.concatenate([result["_repeats"] for result in results])
        if len(repeats):
            warn(f"{name}: {_repeats_in_words(repeats)}")
        # A recording that grew may be followed in one part, and located in another.
        followed = all("_sizes" in result for result in results)
        columns = [c for c in results[0] if c[0] != "_" and (followed or c in ("frame", "x", "y", "doubt"))]
        table = pd.DataFrame(
            {c: np.concatenate([result.pop(c) for result in results]) for c in columns}, copy=False
        )
        if followed:
            diameter_px, precision_px = results[-1]["_sizes"].tolist()
            return TrackPieces(table, diameter_px, precision_px, len(repeats))
        if options.method == "trackpy":
            table["doubt"] = np.uint8(0)
            warn(
                f"{name}: plain trackpy was used, which shifts particles that touch, and marks no position as doubtful"
            )
        else:
            warn(
                f"{name}: the particles are not round inside, as Janus beads are not, so their outlines are tracked"
            )
        reach = options.search_range_um and options.search_range_um / self._settings.pixel_size_um
        # Frames that repeat do not count against the memory.
        fresh = table.assign(
            number=table["frame"], frame=table["frame"] - np.searchsorted(repeats, table["frame"])
        )
        linked = link_features(
            fresh, search_range=reach, memory=options.memory_frames, source=name, warn=warn
        )
        return TrackPieces(
            linked.assign(frame=linked.pop("number")), self._settings.diameter_px, 0.0, len(repeats)
        )


def _repeats_in_words(repeats: np.ndarray) -> str:
    runs = np.split(repeats, np.flatnonzero(np.diff(repeats) > 1) + 1)
    listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs[:5])
    return (
        f"{counted(len(repeats), 'frame', 'is')} a repeat of the one before, pixel for pixel, as when a camera "
        f"stalls: {listed}{', and more' * (len(runs) > 5)}. Such a frame shows no new moment, so it has no rows"
    )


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
