"""One pass over a movie, with checkpoints."""

import itertools
import time
from collections.abc import Callable
from contextlib import closing

import numpy as np
import pandas as pd

from ..errors import InputError
from ..io.movies.movie import Movie
from ..io.movies.source import Warn
from .follower import Follower
from .linking import link_features
from .settings import Settings
from .store import Arrays, Store
from .survey import as_float, first_look, sample_size, survey
from .trackpy_method import Locator

CHECKPOINT_S = 10.0  # the most work that a kill loses; saving takes a small part of it
CROWD = 50
"""A frame with this many particles, beyond three times the count wanted, is left to plain trackpy."""
_BLOCK = 2048  # frames whose rows are packed into arrays at once, to bound the memory


def choose_tracker(movie: Movie, settings: Settings, warn: Warn) -> Follower | Locator:
    """Survey the movie, and return the tracker that suits it. Too few particles are refused at once."""
    samples = [as_float(image) for image in movie.sample(sample_size(movie.frame_shape))]
    if min(movie.frame_shape) < settings.diameter_px:
        raise InputError(
            movie.name,
            f"a particle of {settings.diameter_px:.3g} px does not fit in frames of {movie.frame_shape}",
            "Check the diameter and the pixel size.",
        )
    seeds = first_look(samples, settings, movie.name)
    method, count = settings.options.method, settings.count
    crowd = CROWD + 3 * (count or 0)
    if method == "trackpy" or (method == "auto" and max(map(len, seeds.xy_px)) > crowd):
        return Locator(samples, seeds.bright, settings)
    scene = survey(samples, seeds, settings)
    if method == "auto" and (scene.counts.max() > crowd or not (count or scene.counts.any())):
        return Locator(samples, seeds.bright, settings)
    if scene.counts.max() < (count or 1):
        raise InputError(
            movie.name,
            f"{count or 'some'} particles are expected, but no sampled frame shows more than {scene.counts.max()}",
            "Check their number, the diameter and the pixel size; if some are faint, lower min_contrast.",
        )
    if len(scene.stuck_px):
        places = ", ".join(f"({x:.0f}, {y:.0f})" for x, y in scene.stuck_px[:5])
        warn(f"{movie.name}: {len(scene.stuck_px)} stuck particle(s) are left out, at {places} px")
    return Follower(scene, count)


def find_fragments(
    movie: Movie,
    settings: Settings,
    store: Store,
    warn: Warn,
    advance: Callable[[float], None],
    stop: int | None = None,
) -> pd.DataFrame:
    """Track all particles of a movie, going on from the checkpoints in `store`.

    Returns columns frame, particle, x, y and doubt. `advance` is told each share of the movie that is done.
    `stop` ends the pass after so many frames.
    """
    tracker = choose_tracker(movie, settings, warn)
    pieces, start = _resume(tracker, store)
    advance(start / len(movie))
    unsaved: list[Arrays] = []
    saved_at, numbers = time.monotonic(), movie.clock.frame
    with closing(movie.stream(start)) as frames:
        for index, image in itertools.islice(frames, stop):
            tracker.add(int(numbers[index]), image)
            advance(1 / len(movie))
            due = time.monotonic() - saved_at >= CHECKPOINT_S
            if due or index % _BLOCK == 0:
                unsaved.append(tracker.drain())
            if due:
                rows = _joined(unsaved)
                state = {f"state_{key}": value for key, value in tracker.state().items()}
                store.save(f"checkpoint-{len(pieces)}", rows | state | {"next": np.array(index + 1)})
                pieces.append(rows)
                unsaved, saved_at = [], time.monotonic()
    table = pd.DataFrame(_joined([*pieces, *unsaved, tracker.drain()]), copy=False)
    return table if isinstance(tracker, Follower) else _link(table, settings, movie.name, warn)


def _resume(tracker: Follower | Locator, store: Store) -> tuple[list[Arrays], int]:
    """Load the unbroken run of checkpoints; return their rows, and the index of the next frame."""
    pieces, start = [], 0
    for number in itertools.count():
        saved = store.load(f"checkpoint-{number}")
        if saved is None or int(saved["next"]) <= start:
            break
        start = int(saved.pop("next"))
        tracker.restore({key[6:]: saved.pop(key) for key in list(saved) if key.startswith("state_")})
        pieces.append(saved)
    return pieces, start


def _joined(pieces: list[Arrays]) -> Arrays:
    return {column: np.concatenate([piece[column] for piece in pieces]) for column in pieces[0]}


def _link(features: pd.DataFrame, settings: Settings, name: str, warn: Warn) -> pd.DataFrame:
    range_um = settings.options.search_range_um
    linked = link_features(
        features,
        search_range=range_um and range_um / settings.pixel_size_um,
        memory=settings.options.memory_frames,
        source=name,
        warn=warn,
    )
    return linked.assign(doubt=np.uint8(0))
