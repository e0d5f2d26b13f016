"""What the camera, the tracker or the cell does is not blamed on the log or the rate. All data are synthetic."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, signal

import colloidfp as cfp
from colloidfp.analysis.summary import summarise
from colloidfp.recordings.checks import check_waits
from colloidfp.recordings.loading import listing_tables
from colloidfp.recordings.measurement import combine
from colloidfp.recordings.runs import Waits
from colloidfp.recordings.spacing import check_spacing, fit_spacing
from tests.plain_lab import HEXAGON, film
from tests.recordings.building import protocol_for
from tests.recordings.test_timing import assert_untouched, errors_s, said, timed
from tests.validation.deleted_runs import warned_share

PROTOCOL = protocol_for(np.array(HEXAGON).tolist(), 4.0)
FILTERS = {
    "mean": lambda xy: ndimage.uniform_filter1d(xy, 5, axis=0),
    "gaussian": lambda xy: ndimage.gaussian_filter1d(xy, 1.3, axis=0),
    "savitzky-golay": lambda xy: ndimage.convolve1d(xy, signal.savgol_coeffs(9, 2), axis=0),
    "trailing mean": lambda xy: ndimage.uniform_filter1d(xy, 5, axis=0, origin=2),
    "exponential": lambda xy: xy[0] + signal.lfilter([0.5], [1, -0.5], xy - xy[0], axis=0),
}


@cache
def filmed():
    return film(3, 0.8, 0.15, 10.0)


def filtered(name):
    return replace(filmed(), xy=FILTERS[name](filmed().xy))


def moving(faster=0.0, pull_per_s=0.0):
    """The film, with D greater by the share `faster` for 2 s after each release, or with traps that go on pulling."""
    one = filmed()
    free, row = one.epochs()
    gain = np.sqrt(1 + faster * np.exp((one.log["end_s"].to_numpy()[row] - one.time_s).clip(max=0) / 2))
    away = (one.xy - one.homes) * free[:, None, None]
    steps, xy = gain[:, None, None] * np.diff(away, axis=0, prepend=0), one.xy.copy()
    for first, stop in np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2):
        xy[first:stop] = one.homes + signal.lfilter(
            [1], [1, pull_per_s / one.fps - 1], steps[first:stop], axis=0
        )
    return replace(one, xy=xy)


@pytest.mark.parametrize(
    ("name", "delay_s"),
    [("mean", 0), ("gaussian", 0), ("savitzky-golay", 0), ("trailing mean", 0.2), ("exponential", 0.1)],
)
def test_smoothing_leaves_a_right_log_alone_and_shows_its_own_delay(name, delay_s):
    timing = timed(filtered(name), filmed().log)
    assert_untouched(timing, filmed().log)
    assert timing.smoothing_s > 0
    assert abs(timing.release_lag_s - delay_s) <= 3 * timing.release_sem_s < 0.06


def test_a_late_log_is_still_found_in_smoothed_tracks():
    timing = timed(filtered("mean"), filmed().log + 0.15)
    assert "offset" in said(timing)
    assert abs(np.median(errors_s(timing, filmed()))) < 3 * timing.release_sem_s < 0.04


@pytest.mark.parametrize("kind", ["smoothed", "vibrating"])
def test_found_releases_are_unbiased(kind):
    one = filmed()
    hum = 0.12 * np.sin(2 * np.pi * 1.7 * one.time_s[:, None, None] + np.array([0, 1]))
    timing = timed(filtered("mean") if kind == "smoothed" else replace(one, xy=one.xy + hum), None)
    misses_s = errors_s(timing, one)
    assert abs(misses_s[np.abs(misses_s) < 0.6].mean()) < 3 * timing.release_sem_s < 0.08


@pytest.mark.parametrize("cell", [{"faster": 0.6}, {"pull_per_s": 1.2}], ids=str)
def test_what_follows_a_release_does_not_move_it(cell):
    timing = timed(moving(**cell), filmed().log)
    assert_untouched(timing, filmed().log)
    assert timing.release_lag_s == 0


def test_a_wrong_frame_rate_is_named_in_the_refusal():
    one = film(1, 0.12, 0.15, 10.0)
    with pytest.raises(cfp.InputError, match=r"camera\.fps is 10 and not 11"):
        timed(replace(one, fps=11.0), one.log, camera={"fps": 11.0})


def traps(name, scale, scatter_um=0.002):
    xy = scale * PROTOCOL.homes_um + np.random.default_rng(1).normal(0.3, scatter_um, (6, 2))
    return pd.DataFrame({"recording": name, "x_um": xy[:, 0], "y_um": xy[:, 1], "sem_um": 0.002})


@pytest.mark.parametrize(
    ("tables", "passed", "words"),
    [
        ([traps("a", 1.012), traps("b", 1.012)], False, "is 1.012 ±"),
        ([traps("a", 1.0), traps("b", 0.97)], False, "0.970 times the stated one in b"),
        ([traps("a", 1.003)], True, "is 1.003 ±"),
        ([traps("a", 1.02, 0.15)], True, "times the stated one"),
    ],
)
def test_the_spacing_is_judged_once_against_the_scatter_and_a_lens(tables, passed, words):
    (check,) = check_spacing(tables, PROTOCOL)
    assert (check.passed, words in check.detail) == (passed, True)


def test_the_error_of_the_spacing_is_its_scatter():
    rng, homes = np.random.default_rng(0), PROTOCOL.homes_um
    fits = [fit_spacing(homes + rng.normal(0, 0.1, (6, 2)), np.full(6, 0.001), homes) for _ in range(500)]
    scale, sem, _ = np.transpose(fits)
    assert np.sqrt(np.mean(sem**2)) == pytest.approx(scale.std(), rel=4 / np.sqrt(2 * 500))
    assert sum(fit.wrong for fit in fits) <= 6  # 1.5 are expected


@pytest.mark.parametrize(
    ("rate", "words"), [(0.02, "none is under 4 s or over 90 s"), (0.04, "not the stated rate")]
)
def test_limited_waits_are_named_if_the_others_fit_the_rate(rate, words):
    waits_s = np.random.default_rng(0).exponential(50, 800).clip(4, 90)
    check = check_waits(rate, [Waits(waits_s, waits_s.sum(), np.empty(0))], PROTOCOL)
    assert words in check.detail
    assert not check.passed


def test_deleted_long_runs_are_noticed_and_whole_sets_are_not():
    assert warned_share(90, 50, kept=0.7) > 0.9
    assert warned_share(40, 200) < 0.01 + 3 * np.sqrt(0.01 / 200)


@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
@pytest.mark.parametrize("longest_s", [np.inf, 25.0])
def test_one_file_for_each_run_does_not_blame_the_rate(longest_s):
    one = film(5, 0.7, 0.15, 5.0, homes=HEXAGON[:2], line=2.8, diffusion=0.4)
    start_s, end_s = one.log["start_s"].to_numpy(), one.log["end_s"].to_numpy()
    tables, logs, first, done = [], [], 0, np.zeros(2, bool)
    for epoch in range(len(end_s) - 1):
        free = (one.time_s >= end_s[epoch]) & (one.time_s < start_s[epoch + 1])
        past = (one.xy[free, :, 0] >= one.line) & ~done
        done |= past.any(axis=0)
        if done.all():
            shown = np.flatnonzero((one.time_s > end_s[first] - 0.7) & (one.time_s < start_s[epoch + 1]))
            if one.time_s[free][past.argmax(axis=0).max()] - end_s[first] < longest_s:  # the lab's patience
                (frame, particle), (x, y) = (
                    np.divmod(np.arange(2 * len(shown)), 2),
                    one.xy[shown].reshape(-1, 2).T,
                )
                tables.append(pd.DataFrame({"frame": frame, "particle": particle, "x_um": x, "y_um": y}))
                logs.append((one.log[first : epoch + 1] - one.time_s[shown[0]]).clip(lower=0))
            first, done = epoch + 1, np.zeros(2, bool)
    protocol = protocol_for(one.homes.tolist(), one.line, camera={"fps": 5.0})
    protocol, tables = listing_tables(protocol, tables, 0.15, logs)
    checks = combine(summarise(protocol, tables).recordings, protocol).checks
    assert [check.name for check in checks if not check.passed] == ["selection"] * (longest_s < np.inf)
