"""Movies in which the look, the background or the company of the particles is not what one image would describe."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont

import colloidfp as cfp
from tests.tracking.optics import diffracted
from tests.tracking.scenes import eight_bits, film, motion, radial, separate, tracked
from tests.tracking.test_following import RING, assert_right

FRAMES = 120
PATH = motion(FRAMES, size=128, free=40, pull=0.01, diameter=15)
LASER = ~np.isin(np.arange(FRAMES) % 60, range(8, 48))
THREE = np.array([(24, 34), (68, 40), (40, 70)]) + np.random.default_rng(0).normal(0, 0.6, (24, 3, 2)).cumsum(
    0
)


def frames_of(frames):
    return np.array(list(eight_bits(frames)))


def spots(places, width, size=128):
    y, x = np.indices((size, size))
    return sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * width**2)) for a, b in places)


CHANGES = {
    "the trap lifts beads through focus": {"heights": np.where(LASER, -25, 25)[:, None]},
    "the focus drifts": {"heights": np.linspace(12, 50, FRAMES)[:, None]},
    "each bead bobs": {"heights": 28 + 14 * np.sin(np.arange(FRAMES)[:, None] / 9 + np.arange(6))},
    "beads differ in size": {"heights": 25, "radii": np.linspace(5.5, 7.5, 6)},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_look_that_changes_is_followed(change):
    assert_right(tracked(frames_of(diffracted(PATH, **CHANGES[change])))[0], PATH, rms_px=0.15)


def test_a_look_that_no_sampled_frame_shows_is_followed_and_written_down():
    frames = frames_of(film(PATH, RING, size=128))
    frames[21:24] = frames_of(film(PATH[21:24], radial("dark blob", 14), size=128))
    table = tracked(frames)[0]
    assert_right(table, PATH)
    dark = table["frame"].between(21, 23)
    assert (
        table.loc[dark, "look_core"].between(-55, -40).all()
        and table.loc[~dark, "look_core"].between(32, 50).all()
    )


@pytest.mark.parametrize("height", [50, 200])
def test_reflections_at_the_traps_shift_no_particle(height):
    glints = height * spots(PATH[0] + (-1.0, 1.7), 1.8)
    frames = (frame + on * glints for frame, on in zip(film(PATH, RING, size=128), LASER, strict=True))
    assert_right(tracked(frames_of(frames))[0], PATH)


@pytest.mark.parametrize("stated", [4, 7, 35])
def test_the_size_is_measured(stated):
    table, notes = tracked(frames_of(film(THREE, radial("dark disc", 18), size=96)), stated, particles=None)
    assert_right(table, THREE)
    assert ("wider" if stated < 18 else "narrower") + " than stated" in notes


def test_large_particles_are_binned_without_a_shift():
    assert_right(
        tracked(frames_of(film(3 * THREE[:8], radial("ring", 45), diameter=45, size=290)), 45, particles=3)[
            0
        ],
        3 * THREE[:8],
    )


def test_a_crowd_that_touches_is_fitted_jointly():
    rng = np.random.default_rng(2)
    xy, path = 22 + 15.0 * np.indices((10, 9)).reshape(2, -1).T, []
    for _ in range(25):
        path.append(xy := separate((xy + rng.normal(0, 0.8, xy.shape)).clip(12, 168), 14))
    table, notes = tracked(frames_of(film(path[10:], RING, size=180)), particles=None)
    assert_right(table, np.array(path[10:]))
    assert not notes


@pytest.mark.parametrize("particles", [None, 2])
def test_a_bead_that_leaves_as_another_enters_gives_two_tracks(particles):
    step = np.arange(30)
    leaving, entering = np.c_[73.3 + 1.5 * step, 30 + 0 * step], np.c_[117.5 - 1.5 * step, 72 + 0 * step]
    path = np.stack([np.resize(THREE[:, 0], (30, 2)) * 0.2 + 20, leaving, entering], axis=1)
    frames = frames_of(film(path, RING, size=96))
    path[path[..., 0] > 95.5] = np.nan
    assert_right(tracked(frames, particles=particles)[0], path, rms_px=0.15)


@pytest.mark.parametrize("jitter", [0.0, 0.15])
def test_a_bead_held_in_a_stiff_trap_is_kept_while_others_pass(jitter):
    held = 48 + np.random.default_rng(3).normal(0, jitter, (60, 1, 2))
    passing = np.stack(
        [np.c_[start + 2.2 * np.arange(60), np.full(60, y)] for start, y in [(30, 20), (-50, 75)]], 1
    )
    table, notes = tracked(
        frames_of(film(np.concatenate([held, passing], axis=1), RING, size=96)), particles=1
    )
    assert_right(table, held)
    assert "2 other tracks" in notes


def test_an_unlike_bead_is_tracked_or_named():
    def scene(gain):
        others = film(THREE[:, 2:], radial("dark blob", 14), size=96, noise=0, gains=[gain])
        return frames_of(a + b - 120 for a, b in zip(film(THREE[:, :2], RING, size=96), others, strict=True))

    assert_right(tracked(scene(1), particles=None)[0], THREE)
    table, notes = tracked(scene(1), particles=2, polarity="bright")
    assert_right(table, THREE[:, :2])
    assert "1 particle-like object" in notes and "left out" in notes


def test_a_sweep_through_focus_gives_the_sharp_frames_and_the_cause():
    from scipy.ndimage import gaussian_filter

    path, noise = (
        np.concatenate([THREE, THREE[::-1], THREE]),
        np.random.default_rng(0).normal(0, 3, (72, 96, 96)),
    )
    sharp = film(path, RING, size=96, noise=0)
    frames = [gaussian_filter(frame, abs(k - 24) / 2.5) for k, frame in enumerate(sharp)] + noise
    table, notes = tracked(frames_of(frames), particles=3)
    assert_right(table[table["frame"].between(20, 28)].assign(frame=table["frame"] - 20), path[20:29])
    assert "out of focus" in notes


@pytest.mark.parametrize("stated", [3, 10])
def test_small_faint_spots_at_rest_are_not_outvoted_by_noise(stated):
    rng = np.random.default_rng(0)
    path = np.tile(
        rng.random((5, 2)) + np.array([(60, 70), (300, 90), (180, 210), (90, 400), (410, 350)]), (5, 1, 1)
    )
    table, notes = tracked(
        rng.normal(500 + 60 * spots(path[0], 1.1, 440), 5, (5, 440, 440)), stated, particles=None
    )
    assert_right(table, path, rms_px=0.2)
    assert "left out" not in notes


def test_the_hole_that_a_lingering_speck_leaves_is_no_particle():
    blobs = {sign: lambda dx, dy, sign=sign: sign * radial("dark blob", 14)(dx, dy) for sign in (1, -1)}
    frames = np.array(list(film(THREE[:, :2], blobs[-1], size=96)))
    frames[:18] += next(film(THREE[:1, 2:], blobs[1], size=96, noise=0)) - 120
    assert_right(tracked(frames_of(frames), particles=None, polarity="bright")[0], THREE[:, :2])


def hot(frames):
    frames = frames.astype(np.uint16)
    frames[:, 80, 80] = frames[:, 36, 27] = frames[::5, 10, 50] = frames[7, 42, 66] = 65535
    return frames


def stamped(frames, strip):
    for k, frame in enumerate(frames // 2 + 60):
        frame[:14] *= not strip
        picture = Image.fromarray(frame)
        ImageDraw.Draw(picture).text(
            (1, 1), f"{k:04d} 12:{k / 30:06.3f}", fill=255, font=ImageFont.load_default()
        )
        yield np.asarray(picture)


SPOILT = {
    "hot pixels": (hot, ""),
    "a clock on a strip": (lambda frames: list(stamped(frames, True)), "burned-in text"),
    "a clock on the image": (lambda frames: list(stamped(frames, False)), "burned-in text"),
    "a mosaic": (lambda frames: 30 + frames * np.tile([[0.55, 1], [1, 0.35]], (48, 48)), "mosaic"),
}


@pytest.mark.parametrize("kind", SPOILT)
def test_what_the_camera_adds_is_ignored(kind):
    spoil, words = SPOILT[kind]
    table, notes = tracked(spoil(frames_of(film(THREE, RING, size=96))), particles=3)
    assert_right(table, THREE)
    assert words in notes if words else not notes


@pytest.mark.parametrize(
    ("width", "slope", "speed"), [(5, 7, 3), (5, 3, 3), (4, 7, 3), (7, 1.3, 3), (5, 7, 0)]
)
@pytest.mark.parametrize("noise", [0, 4])
def test_stripes_are_refused_as_not_round(width, slope, speed, noise):
    x = np.arange(64) + speed * np.arange(8)[:, None, None] + np.arange(64)[:, None] / slope
    movie = np.random.default_rng(0).normal(100 + 80 * np.sin(x / width), noise)
    with pytest.raises(cfp.InputError, match="round"):
        tracked(movie, 10, particles=None)


def test_a_particle_beside_a_straight_edge_is_no_stripe():
    y, x = np.indices((64, 160))
    centres = 20 + 3.0 * np.arange(40)
    spots = np.exp(-((x - centres[:, None, None]) ** 2 + (y - 28) ** 2) / 12.5)
    movie = np.random.default_rng(0).normal(100 + 60 * spots + 25 * np.tanh((y - 34) / 2), 1)
    table, _ = tracked(movie, 10, particles=1)
    assert table["x"].to_numpy() == pytest.approx(centres, abs=0.3)


@pytest.mark.parametrize(
    ("name", "diameter", "whole"),
    [("trapped_poor_light", 40, 1), ("brownian", 33, 20), ("colloids_and_bacteria", 15, 100)],
)
def test_real_beads_keep_their_tracks(real_data, name, diameter, whole):
    table = tracked(real_data / f"movies/deeptrack/{name}.mp4", diameter, particles=None)[0]
    lengths = table.groupby("particle").size()
    assert (lengths == table["frame"].nunique()).sum() >= whole and len(table) / table[
        "frame"
    ].nunique() <= 1.9 * whole
