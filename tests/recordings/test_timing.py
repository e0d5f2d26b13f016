"""Any log is laid on the tracks, and a right one is left alone. The truth is the generator's own log."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.recordings.runs import find_runs
from colloidfp.recordings.timing import timed_transports
from colloidfp.tables import Trajectories
from tests.plain_lab import film, write
from tests.recordings.building import protocol_for
from tests.recordings.lab_files import load_recordings

EDGES = ["start_s", "end_s"]


@cache
def filmed(seed=1, hours=0.12, **options):
    return film(seed, hours, 0.15, **options)


def timed(one, log, shown=None, **tables):
    frame = np.arange(len(one.xy))[slice(None) if shown is None else shown]
    tracks = Trajectories(
        frame, frame / one.fps, one.xy[frame].astype(float) + 17, np.arange(one.xy.shape[1])
    )
    scope = {"scope": "local" if one.local else "global"}
    protocol = protocol_for(one.homes.tolist(), one.line, reset=scope, **tables)
    return timed_transports(tracks, log, protocol, "tracks", "log")


def errors_s(timing, one):
    """The error of the release that is nearest to each true one."""
    true_s = one.log["end_s"].to_numpy()[one.log["end_s"] < one.time_s[-1]]
    misses_s = timing.transports["end_s"].to_numpy() - true_s[:, None]
    return misses_s[np.arange(len(true_s)), np.abs(misses_s).argmin(axis=1)]


def said(timing, name="log"):
    return " ".join(check.detail for check in timing.checks if not check.passed and check.name == name)


def assert_untouched(timing, log):
    assert all(check.passed for check in timing.checks)
    assert timing.transports[EDGES].to_numpy().tolist() == log[EDGES].to_numpy().tolist()


def assert_unbiased(timing, one, shift_s=0.0):
    """Nearly every release is within a frame, and their mean within four of its stated errors, which are small."""
    misses_s = errors_s(timing, one) - shift_s
    near = np.abs(misses_s) < 2 / one.fps
    assert near.mean() > 0.9
    assert abs(misses_s[near].mean()) <= 4 * timing.release_sem_s < 0.08


@pytest.mark.parametrize(
    "options",
    [{}, {"blur": True}, {"spread": 0.08}, {"nearest": True}, {"local": True}, {"hours": 0.006}],
    ids=str,
)
def test_a_right_log_is_left_as_it_is(options):
    one = filmed(**options)
    assert_untouched(timed(one, one.log), one.log)


@pytest.mark.parametrize("kind", ["stuck", "lost", "escaped"])
@pytest.mark.parametrize("local", [False, True])
def test_a_mishap_is_not_blamed_on_the_log(kind, local):
    one = filmed(local=local).mishap(kind, 3, 200.0)
    assert_untouched(timed(one, one.log), one.log)


@pytest.mark.parametrize(("offset_s", "ppm"), [(0.04, 0), (-3, 0), (3.87e9, 0), (0, 500), (1.79e9, 9000)])
def test_an_offset_and_a_drift_are_removed_and_named(offset_s, ppm):
    one = filmed()
    timing = timed(one, one.logged(offset_s=offset_s, ppm=ppm))
    assert_unbiased(timing, one)
    assert ("offset:" in said(timing), "drifts" in said(timing)) == (offset_s != 0, ppm != 0)
    assert np.diff(timing.transports[EDGES]) == pytest.approx(np.diff(one.log[EDGES]), abs=0.01)


def test_a_sharp_log_on_another_clock_is_aligned_to_a_fiftieth_of_a_frame():
    one = filmed(hours=0.6, fps=5.0)
    timing = timed(one, one.log + 1000)
    assert_unbiased(timing, one)
    assert timing.release_sem_s < 0.002


@pytest.mark.parametrize(
    "spoil",
    [
        lambda log: log[["start_s"]] + 1e6,
        lambda log: log[["end_s"]],
        lambda log: log.assign(end_s=log["start_s"]),
        lambda log: log.assign(end_s=log["start_s"] + 1.2),
        lambda log: log.round(),
        lambda log: log + np.random.default_rng(0).normal(0, 0.2, log.shape),
        lambda log: pd.DataFrame({"wait_s": (log["start_s"] - log["end_s"].shift())[1:]}),
    ],
    ids=["starts", "ends", "twice", "guessed", "rounded", "jittered", "waits"],
)
def test_what_a_log_lacks_is_taken_from_the_tracks(spoil):
    one = filmed()
    timing = timed(one, spoil(one.log))
    assert np.sqrt(np.mean(np.sort(errors_s(timing, one) ** 2)[:-2])) < 0.03
    assert_unbiased(timing, one)
    assert "from the tracks" in said(timing) or "aligned" in said(timing)


@pytest.mark.parametrize("fps", [5.0, 30.0])
def test_releases_without_a_log_are_unbiased_wherever_they_fall_in_a_frame(fps):
    one = filmed(fps=fps, hours=1 / fps)
    phase = (one.log["end_s"] * fps % 1).to_numpy()[: len(errors_s(timing := timed(one, None), one))]
    assert_unbiased(timing, one)
    assert abs(np.median(errors_s(timing, one)[phase > 0.7])) < 0.25 / fps


def test_a_log_in_whole_frames_is_placed_within_them_without_a_warning():
    one = filmed()
    timing = timed(one, np.ceil(one.log * one.fps) / one.fps)
    assert_unbiased(timing, one)
    assert not said(timing)


def test_a_lingering_trap_is_not_called_an_offset():
    one = filmed(linger=0.2)
    timing = timed(one, one.log)
    assert_unbiased(timing, one, 0.2)
    assert timing.transports["start_s"].tolist() == one.log["start_s"].tolist()
    assert "linger" in said(timing, "release")
    assert not said(timing)


def test_a_trap_that_fades_is_named():
    """For 0.2 s it pulls with a relaxation time of 0.2 s: the spread is then that of 0.086 s of free motion."""
    one = filmed(hours=0.4)
    free, row = one.epochs()
    age_s, xy = one.time_s - one.log["end_s"].to_numpy()[row], one.xy.copy()
    kept = 0.1 * -np.expm1(-10 * age_s.clip(1e-9, 0.2)) / age_s.clip(1e-9, 0.2)
    for frame in np.flatnonzero(free & (age_s < 0.25)):
        pulled = (1 - np.sqrt(kept[frame])) * (one.xy[frame] - one.homes)
        stop = frame + 1 if age_s[frame] < 0.15 else np.searchsorted(row, row[frame] + 1)
        xy[frame:stop] -= pulled
    timing = timed(replace(one, xy=xy), one.log)
    assert np.median(errors_s(timing, one)) == pytest.approx(0.11, abs=4 * timing.release_sem_s)
    assert "fade" in said(timing, "release")
    assert not said(timing)


def test_missing_phantom_and_mistimed_rows_are_mended_and_named():
    one = filmed()
    log, long = (
        one.log.copy(),
        np.argsort(one.log["start_s"].shift(-1).fillna(0) - one.log["end_s"]).to_numpy()[-3:],
    )
    log.loc[long[0], "end_s"] += 2
    log.loc[len(log)] = log["end_s"][long[1]] + np.array([0.5, 2.0])
    timing = timed(one, log.drop(long[2]).sort_values("start_s"))
    assert timing.transports[EDGES].to_numpy() == pytest.approx(one.log.to_numpy(), abs=0.15)
    assert f"home: 1, ending at {one.log['end_s'][long[1]] + 2:.1f} s" in said(timing)
    assert "mistimed: 1," in said(timing)
    assert "that the tracks show: 1," in said(timing)


@pytest.mark.parametrize("log", [None, 0.0, 0.1, 1e9])
def test_drifting_traps_no_positions_in_transport_and_shuffled_columns(log):
    one = filmed().drifting((20, -10))
    free, row = one.epochs()
    order = np.random.default_rng(0).permuted(np.tile(np.arange(6), (len(one.log), 1)), axis=1)
    one = replace(one, xy=np.take_along_axis(one.xy, order[row, :, None], axis=1))
    timing = timed(one, None if log is None else one.log + log, free)
    if log == 0:
        assert_untouched(timing, one.log)
    else:
        assert np.median(np.abs(errors_s(timing, one))) < 0.035


def test_a_local_log_on_another_clock_with_other_ids():
    one = filmed(local=True, hours=0.06)
    timing = timed(one, one.logged("unix").assign(particle=(one.log["particle"] + 2) % 6))
    assert_unbiased(timing, one)
    true = one.log.sort_values(EDGES)["particle"].fillna(-1)
    assert timing.transports["particle"].tolist() == true.tolist()


def test_a_log_of_the_real_clock_beside_renumbered_frames_is_known_by_its_waits():
    one = filmed()
    timing = timed(replace(one, xy=one.xy[one.epochs()[0]]), one.log)
    assert "no steady clock" in said(timing)
    assert len(timing.transports) == pytest.approx(len(one.log), abs=3)


@pytest.mark.parametrize("form", ["seconds", "starts", "waits"])
def test_another_recordings_log_is_refused(form):
    with pytest.raises(cfp.InputError, match="does not fit"):
        timed(filmed(), filmed(2).logged(form))


def test_with_aligning_off_a_misfit_is_named_or_refused():
    one, off = filmed(), {"analysis": {"align_log": False}}
    timing = timed(one, one.log + 0.1, **off)
    assert timing.transports["end_s"].tolist() == (one.log["end_s"] + 0.1).tolist()
    assert "to the recording's log_offset_s" in said(timing)
    assert not timing.checks[0].mended
    for log, cause in (
        (one.log + 1e6, "one clock"),
        (one.log + 40, "log_offset_s"),
        (one.logged("starts"), "missing"),
    ):
        with pytest.raises(cfp.InputError, match=cause):
            timed(one, log, **off)


def test_a_transport_that_the_end_cuts_short_needs_no_row_and_no_last_position():
    one = filmed()
    last = int(np.diff(one.log[EDGES]).ravel()[:-1].argmax())
    xy = one.xy[: int((one.log["start_s"][last] + 1.2) * one.fps)].copy()
    xy[-1, :2] = np.nan
    timing = timed(replace(one, xy=xy), one.log[:last])
    assert not said(timing)
    assert timing.transports["start_s"].to_numpy() == pytest.approx(one.log["start_s"][: last + 1], abs=0.2)


@pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")
@pytest.mark.parametrize("form", ["dates", "times", "labview", "starts", "waits"])
def test_each_form_of_file_gives_the_true_arrivals(tmp_path, form):
    one = film(4, 0.15, 0.03, homes=filmed().homes[:2], diffusion=0.4)
    protocol = cfp.load_protocol(write(tmp_path, (one, one.tracks(), one.logged(form, offset_s=5200.0))))
    (recording,) = load_recordings(protocol)
    table = find_runs(recording, protocol, 0.4).arrivals(recording).table
    times_s = np.sort(
        table["time_s"][table.groupby("run")["arrived"].transform("all")].to_numpy().reshape(-1, 2)
    )
    assert len(times_s) > 3
    assert times_s == pytest.approx(one.true_runs(), abs=0.2)


@pytest.mark.parametrize("releases", [60, 90, 120, 179, 180])
def test_the_number_of_releases_does_not_decide_which_traps_are_seen(releases):
    one = filmed(hours=0.6, fps=5.0)
    one = replace(one, xy=one.xy[: int(one.log["start_s"][releases] * one.fps)], log=one.log[:releases])
    assert_untouched(timed(one, one.log), one.log)


def test_a_camera_so_slow_that_a_step_is_a_quarter_of_the_way_to_the_next_trap():
    one = filmed(hours=0.6, fps=1.0)
    assert_untouched(timed(one, one.log), one.log)
