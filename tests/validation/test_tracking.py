"""Tracking of long synthetic movies of the virtual lab, painted by the tests' own optics.

Run as ``python -m tests.validation.test_tracking`` to print the tables in docs/validation/tracking.md.
"""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import colloidfp as cfp
from colloidfp.io.movies.writing import write_movie
from colloidfp.simulation.lab import record
from tests.real_files import ABSENT, real_folder
from tests.tracking.optics import diffracted
from tests.tracking.scenes import eight_bits, film, motion, photograph, radial, score, tracked
from tests.tracking.troubles import KINDS, Tally, random_scene, tally, track_scene
from tests.validation.headlines import stated

SIZE, DURATION_S, RATE_PER_S = 200, 60, 0.15
DUST = [(100, 100, 2, -0.5), (130, 90, 1.5, -0.6), (40, 150, 4, -0.8), (70, 125, 3, -0.3)]
CASES = {
    "bright core, dark ring": {},
    "dark blob": {"look": "dark blob"},
    "diffraction fringes": {"look": "fringes"},
    "ring, four times the noise": {"optics": {"noise": 12}},
    "ring, dust among the traps": {"optics": {"dust": DUST}},
    "ring, returns at 30 um/s": {"overrides": {"reset.return_speed_um_s": 30}},
    "real colloid, uneven light": {"look": "real", "optics": {"uneven": 0.4}},
    "the same, images multiply": {"look": "real", "optics": {"uneven": 0.4, "multiply": True}},
    "the same, in H.264": {"look": "real", "optics": {"uneven": 0.4, "multiply": True}, "suffix": ".mp4"},
}


def make(folder, real_data, look="ring", optics=None, overrides=(), suffix=".tif"):
    protocol = cfp.load_protocol("colloids-L3", overrides)
    lab = record(protocol, RATE_PER_S, DURATION_S, seed=4, image_px=(SIZE, SIZE))
    path = lab.to_pixels(lab.true.xy_um)
    contrast = photograph(real_data) if look == "real" else radial(look, 14)
    frames = eight_bits(film(path, contrast, size=SIZE, **(optics or {})))
    return lab, path, write_movie(frames, folder / f"movie{suffix}", 30)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_six_tracks_without_a_swap(tmp_path, request, case):
    real_data = request.getfixturevalue("real_data") if CASES[case].get("look") == "real" else None
    _, path, movie = make(tmp_path, real_data, **CASES[case])
    result = score(tracked(movie)[0], path)
    assert (result.tracks, result.wrong) == (6, 0)
    assert result.found >= 0.999
    # Over 10,800 positions the rms has a standard error under 0.001 px, which the rounding exceeds.
    assert stated("tracking")["low"] <= round(result.rms_px, 2) <= stated("tracking")["high"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
def test_arrivals_equal_those_of_the_true_positions(tmp_path, real_data):
    lab, _, movie = make(tmp_path, real_data, **CASES["real colloid, uneven light"])
    result = cfp.analyze(lab.save(tmp_path), overrides={"recordings.0.path": movie.name})
    found, true = result.arrivals.table, lab.arrivals.table
    assert true["arrived"].any() and np.array_equal(found["arrived"], true["arrived"])
    assert found["time_s"].to_numpy() == pytest.approx(true["time_s"].to_numpy(), abs=1.01 / 30)


def changing(case, frames=900, seed=11):
    """A movie of diffracting spheres, and the true path."""
    path = motion(frames, size=128, free=100, drag=25, hold=25, pull=0.01, diameter=15, seed=seed)
    laser, time = ~np.isin(np.arange(frames) % 150, range(25, 125)), np.arange(frames)[:, None]
    lift = lfilter([0.3], [1, -0.7], laser.astype(float))[:, None]
    optics = {
        "lifted through focus by the trap": {"heights": 25 - 50 * lift},
        "focus drifts": {"heights": 12 + 45 * time / frames},
        "each bobs in height": {"heights": 28 + 14 * np.sin(time / 19 + np.arange(6))},
        "radii from 5.5 to 7.5 px": {"heights": 25, "radii": np.linspace(5.5, 7.5, 6)},
    }[case]
    return np.array(list(eight_bits(diffracted(path, seed=seed, **optics)))), path


CHANGES = [
    "lifted through focus by the trap",
    "focus drifts",
    "each bobs in height",
    "radii from 5.5 to 7.5 px",
]


@pytest.mark.slow
@pytest.mark.parametrize("case", CHANGES)
def test_six_tracks_whatever_the_look(case):
    frames, path = changing(case)
    result = score(tracked(frames)[0], path)
    assert (result.tracks, result.wrong) == (6, 0)
    assert result.found >= 0.99 and result.rms_px < 0.15


SEEDS = range(5000, 5030)


@cache
def random_scenes(kind):
    """The tally of one kind's scenes, and how many were refused. Their particles count as not found."""
    total, refused = Tally(), 0
    for seed in SEEDS:
        scene = random_scene(kind, seed)
        try:
            table = track_scene(scene)[0]
        except cfp.InputError:
            table, refused = pd.DataFrame(columns=["frame", "x", "y", "doubtful"], dtype=bool), refused + 1
        total += tally(scene, table)
    return total, refused


@pytest.mark.slow
def test_clear_particles_in_random_scenes_are_found():
    total = sum((random_scenes(kind)[0] for kind in KINDS), Tally())
    assert total.found >= 0.99 * total.clear


@pytest.mark.slow
@pytest.mark.xfail(reason="the aim is not met: see docs/validation/tracking.md")
def test_one_row_in_a_thousand_at_most_is_a_pixel_off_and_unmarked():
    total = sum((random_scenes(kind)[0] for kind in KINDS), Tally())
    assert total.unmarked_errors <= total.rows / 1000


def main():
    print(
        "| kind | clear | found | rows | doubtful | unmarked errors | refused |\n|---|---|---|---|---|---|---|"
    )
    for kind in KINDS:
        total, refused = random_scenes(kind)
        print("", kind, *vars(total).values(), refused, "", sep=" | ")
    print(
        "| movie | frames in contact | tracks | positions found | wrong | rms, px |\n|---|---|---|---|---|---|"
    )
    for name, case in CASES.items():
        if case.get("look") == "real" and not real_folder():
            print(f"| {name} | {ABSENT} |")
            continue
        with tempfile.TemporaryDirectory() as folder:
            _, path, movie = make(Path(folder), real_folder(), **case)
            result = score(tracked(movie)[0], path)
        gaps = np.linalg.norm(path[:, :, None] - path[:, None], axis=3) + 99 * np.eye(6)
        print(
            f"| {name} | {np.mean(gaps.min(axis=(1, 2)) < 15):.0%} | {result.tracks} | {result.found:.2%} "
            f"| {result.wrong} | {result.rms_px:.3f} |"
        )
    for name in CHANGES:
        frames, path = changing(name)
        result = score(tracked(frames)[0], path)
        print(f"| {name} | | {result.tracks} | {result.found:.2%} | {result.wrong} | {result.rms_px:.3f} |")


if __name__ == "__main__":
    main()
