import numpy as np
import pytest
import tifffile

import colloidfp as cfp
from colloidfp.io.movies.writing import write_movie
from tests.io.movies.making import encode
from tests.tracking.scenes import LOOKS, eight_bits, film, motion, photograph, radial, save, score, tracked

RING = radial("ring", 14)
CROWDED = motion(100, pull=0.03)


def assert_right(table, path, rms_px=0.1):
    result = score(table, path)
    assert (result.tracks, result.found, result.wrong) == (path.shape[1], 1, 0)
    assert result.rms_px < rms_px


def test_the_particles_of_these_tests_do_touch():
    gaps = np.linalg.norm(CROWDED[:, :, None] - CROWDED[:, None], axis=3) + 99 * np.eye(6)
    assert np.mean(gaps.min(axis=(1, 2)) < 14.1) > 0.3


@pytest.mark.parametrize("look", LOOKS)
def test_any_look_is_followed_through_contact_from_the_first_frame(tmp_path, look):
    path = motion(50, free=30, pull=0.05, spacing=1.0)
    table, notes = tracked(save(film(path, radial(look, 14)), tmp_path / "a.tif"))
    assert_right(table, path)
    assert not notes and not table["doubtful"].any()


@pytest.mark.parametrize("multiply", [False, True])
def test_a_real_particle_under_uneven_light(tmp_path, real_data, multiply):
    frames = film(CROWDED, photograph(real_data), uneven=0.4, multiply=multiply)
    assert_right(tracked(save(frames, tmp_path / "a.tif"))[0], CROWDED)


def test_bit_depth_and_colour_make_no_difference(tmp_path):
    grey = np.array(list(eight_bits(film(CROWDED[:12], RING))))
    rgba = np.stack([grey, grey, grey, np.full_like(grey, 255)], axis=-1)
    found = []
    for frames in (grey, grey.astype(np.uint16) * 16, grey.astype(np.float32) / 255, rgba):
        tifffile.imwrite(tmp_path / "a.tif", frames)
        found.append(tracked(tmp_path / "a.tif")[0][["x", "y"]].to_numpy())
    assert np.ptp(found, axis=0).max() < 1e-3


def test_dust_a_stuck_particle_and_a_stray_are_left_out(tmp_path):
    wander = np.cumsum(np.random.default_rng(5).normal(0, 0.8, (100, 1, 2)), axis=0)
    shown = np.concatenate([np.full((100, 1, 2), (130.0, 80.0)), 45 + wander, CROWDED], axis=1)
    dust = [(80, 80, 2, -0.5), (20, 130, 4, -0.8), (95, 70, 1, -0.6)]
    table, notes = tracked(save(film(shown, RING, dust=dust), tmp_path / "a.tif"))
    assert_right(table, CROWDED)
    assert "1 stuck particle is left out, at (130, 80)" in notes and "1 other track is" in notes


def test_hidden_particles_keep_their_identity(tmp_path):
    path = CROWDED.copy()
    path[20:30, 1] = path[40:85, 3] = path[90:92] = np.nan
    table, notes = tracked(save(film(path, RING), tmp_path / "a.tif"))
    assert_right(table, path)
    assert "hidden or out of view in 55 of 98 frames" in notes


def test_a_passing_stray_does_not_take_a_hidden_particles_place(tmp_path):
    path, stray = CROWDED.copy(), np.full((100, 1, 2), np.nan)
    path[40:52, 2], stray[42:46] = np.nan, (145, 15)
    table, notes = tracked(save(film(np.concatenate([path, stray], axis=1), RING), tmp_path / "a.tif"))
    assert_right(table, path)
    assert "1 other track is" in notes


def test_a_particle_that_leaves_the_view_returns_as_itself(tmp_path):
    path = motion(100, step=0.3)
    path[:, 0, 0] += np.interp(np.arange(100), [5, 40, 55, 90], [0, 90, 90, 0])
    movie = save(film(path, RING), tmp_path / "a.tif")
    path[path[..., 0] > 159.5] = np.nan
    assert_right(tracked(movie)[0], path)


def test_fast_transport_dropped_frames_and_a_join_inside_a_reset(tmp_path):
    path = motion(100, drag=5, step=2, seed=2)
    assert np.linalg.norm(np.diff(path[67:73], axis=0), axis=2).max() > 7
    frames = np.array(list(eight_bits(film(path, RING))))
    first = [*range(30), *range(33, 70)]
    encode(tmp_path / "part9.avi", frames[first], first)
    encode(tmp_path / "part10.avi", frames[70:])
    table, notes = tracked(tmp_path / "part*.avi")
    path[30:33] = np.nan
    assert_right(table, path)
    assert "3 dropped" in notes
    assert table["time_s"].to_numpy() == pytest.approx(table["frame"] / 30)


def test_a_jump_that_could_be_read_two_ways_is_doubtful(tmp_path):
    path = np.array([[(60, 80), (100, 80)]] * 10 + [[(80, 60), (80, 100)]] * 10, float)
    table, notes = tracked(save(film(path, RING), tmp_path / "a.tif"), particles=2)
    assert table.loc[table["doubtful"], "frame"].tolist() == [10, 10]
    assert "identity was guessed" in notes


def test_overlapping_particles_are_doubtful(tmp_path):
    x = np.linspace(-25, 25, 50)
    path = 80 + np.stack([np.c_[x, 0 * x + 3], np.c_[-x, 0 * x - 3]], axis=1)
    table, notes = tracked(save(film(path, RING), tmp_path / "a.tif"), particles=2)
    assert {24, 25} <= set(table.loc[table["doubtful"], "frame"]) <= set(range(20, 30))
    assert "overlap" in notes


@pytest.mark.parametrize("suffix", [".tif", ".mp4"])
@pytest.mark.parametrize("particles", [None, 6])
def test_pure_noise_is_refused(tmp_path, suffix, particles):
    movie = write_movie(eight_bits(film(np.empty((8, 0, 2)), RING)), tmp_path / f"a{suffix}", 30)
    with pytest.raises(cfp.InputError, match="noise"):
        tracked(movie, particles=particles)


def test_too_few_particles_are_refused(tmp_path):
    with pytest.raises(cfp.InputError, match=r"7 particles are expected.*6"):
        tracked(save(film(CROWDED[:5], RING), tmp_path / "a.tif"), particles=7)


def test_polarity_can_be_overridden(tmp_path):
    path = motion(8, free=8, hold=0, spacing=3.5)
    movie = save(film(path, radial("bright blob", 14), gains=[1, -0.6] * 3), tmp_path / "a.tif")
    assert_right(tracked(movie, particles=3, polarity="dark")[0], path[:, 1::2], rms_px=0.15)
    assert_right(tracked(movie, particles=3, polarity="bright")[0], path[:, ::2], rms_px=0.15)


def test_plain_trackpy_can_be_chosen(tmp_path):
    path = motion(12, hold=0, step=0.5)
    table, notes = tracked(save(film(path, RING), tmp_path / "a.tif"), method="trackpy")
    assert_right(table, path, rms_px=0.2)
    assert "search range" in notes
