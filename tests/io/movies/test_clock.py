"""Timestamps that a computer made: in bursts, after a stall, or on a coarse clock."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from colloidfp.io.movies.clock import recording_clock


def clock_of(stamps_s):
    source = SimpleNamespace(
        path=Path("a"), count=len(stamps_s), stamps_s=stamps_s, numbers=None, header_fps=None
    )
    notes = []
    return recording_clock([source], notes.append), " ".join(notes)


@pytest.mark.parametrize("lost", [0, 40, 40_000])
@pytest.mark.parametrize("sizes", [[2], [3], [8], [1, 2, 3, 4], [1, 1, 1, 2]], ids=str)
def test_frames_stamped_in_bursts_are_evenly_spaced(sizes, lost):
    rng = np.random.default_rng(1)
    bursts = rng.choice(sizes, 150)
    burst = np.repeat(np.arange(150), bursts)
    frame = np.arange(len(burst)) + lost * (burst >= 70)
    handed_s = frame[np.cumsum(bursts) - 1] / 30 + rng.uniform(0, 0.003, 150)
    within = np.arange(len(burst)) - (np.cumsum(bursts) - bursts)[burst]
    clock, notes = clock_of(handed_s[burst] + 3e-4 * within)
    assert np.abs(clock.frame - frame).max() <= lost // 1000  # the interval is known to a part in a thousand
    assert clock.time_s == pytest.approx(frame / 30, rel=1e-3)
    assert ("dropped" in notes) == bool(lost)


@pytest.mark.parametrize(("fps", "tick_s"), [(100, 1 / 64), (200, 1 / 64), (30, 1.0)])
def test_a_clock_coarser_than_the_frames_loses_none(fps, tick_s):
    clock, _ = clock_of(np.floor(np.arange(1000) / fps / tick_s) * tick_s)
    assert np.array_equal(clock.frame, np.arange(1000))
    assert clock.fps == pytest.approx(fps, rel=1e-3)


def test_frames_that_waited_out_a_stall_are_put_back_on_the_beat():
    stamps_s = np.arange(200) / 30
    stamps_s[50:56] = stamps_s[55]
    clock, notes = clock_of(stamps_s)
    assert clock.time_s == pytest.approx(np.arange(200) / 30) and not notes


def test_runs_between_heavy_losses_are_no_bursts():
    rng = np.random.default_rng(2)
    steps = np.ones(400, int)
    steps[rng.choice(400, 12, replace=False)] = rng.integers(50, 400, 12)
    frame = np.append(0, np.cumsum(steps))
    assert np.array_equal(clock_of(frame / 1000)[0].frame, frame)


def test_bursts_with_long_pauses_are_how_the_movie_was_taken():
    frame = (300 * np.arange(8)[:, None] + np.arange(20)).ravel()
    assert np.array_equal(clock_of(frame / 30)[0].frame, frame)
