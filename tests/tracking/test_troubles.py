"""Each trouble of real movies, in random scenes with planted positions."""

import numpy as np
import pytest

from colloidfp.io.movies.writing import write_movie
from colloidfp.tracking import stretches
from tests.tracking.scenes import film, score, tracked
from tests.tracking.test_following import RING
from tests.tracking.test_hard_movies import PATH, THREE, frames_of
from tests.tracking.troubles import KINDS, random_scene, tally, track_scene


@pytest.mark.parametrize("seed", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_clear_particles_are_found_and_errors_are_marked(kind, seed):
    scene = random_scene(kind, seed)
    total = tally(scene, track_scene(scene)[0])
    assert total.found >= 0.99 * total.clear > 0 and total.unmarked_errors == 0
    if kind != "swept":  # whose blurred frames may give doubtful rows
        assert total.rows < 1.5 * total.clear and total.doubtful < 0.4 * total.rows


MISLEADING = {
    "a bead on the slope of the glare": ("trapped", 8),
    "dust that a passing blur has shifted": ("trapped", 14),
    "a passer-by that looks like the bead": ("trapped", 32),
    "passers-by that are lost beside the bead": ("trapped", 53),
    "a round grain beside the rings": ("hologram", 43),
    "grains that the rings pass over": ("hologram", 61),
    "a triple that blurs into one": ("swept", 12),
}


@pytest.mark.parametrize("trouble", MISLEADING)
def test_what_resembles_a_particle_does_not_pass_for_it(trouble):
    scene = random_scene(*MISLEADING[trouble])
    total = tally(scene, track_scene(scene)[0])
    assert total.found == total.clear > 0 and total.unmarked_errors == 0


def test_long_steps_in_a_crowd_break_no_track():
    rng, pixels = np.random.default_rng(4), np.arange(290)
    path = 40 + 42.0 * np.indices((6, 6)).reshape(2, -1).T + rng.normal(0, 1.6, (25, 36, 2)).cumsum(axis=0)
    spots = np.exp(-((pixels - path[..., None]) ** 2) / 4)
    frames = rng.poisson(100 + 500 * np.einsum("fny,fnx->fyx", spots[:, :, 1], spots[:, :, 0]))
    result = score(tracked(frames, 5, particles=None)[0], path)
    assert (result.tracks, result.found, result.wrong) == (36, 1, 0)


@pytest.mark.parametrize("method", ["auto", "trackpy"])
@pytest.mark.parametrize("shortest", [250, 10])
def test_frames_that_repeat_are_named_and_have_no_rows(tmp_path, monkeypatch, shortest, method):
    monkeypatch.setattr(
        stretches, "SHORTEST", shortest
    )  # the repeats then fill one stretch, and begin another
    path = np.concatenate([THREE, THREE[::-1]])
    frames = frames_of(film(path, RING, size=96))
    frames[9:27], frames[40], path[9:27], path[40] = frames[8], frames[39], np.nan, np.nan
    table, notes = tracked(write_movie(frames, tmp_path / "a.tif", 30), particles=3, method=method)
    result = score(table, path)
    assert (result.tracks, result.found, result.wrong) == (3, 1, 0)
    assert "19 frames" in notes and "9 to 26, 40" in notes and "show no particle" not in notes


def test_missing_rows_are_counted_where_no_number_is_given():
    path = PATH[:40].copy()
    path[10:17, 1] = path[30:, 4] = np.nan
    notes = tracked(frames_of(film(path, RING, size=128)), particles=None)[1]
    assert "7 rows are missing" in notes and "1 track is" in notes
