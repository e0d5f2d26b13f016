"""Each fault of a recording is refused or named: none gives a quiet wrong number."""

import re

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.io.output import output_folder
from tests.plain import brownian_recording, track_table, write_experiment

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

XY, LOG = brownian_recording(5, duration=1000.0)
TRACKS = track_table(XY)


@pytest.mark.parametrize(
    ("tracks", "log", "setting", "file", "cause"),
    [
        (TRACKS, LOG, "recordings.0.path=absent.csv", "absent.csv", "does not exist"),
        (TRACKS, LOG, "recordings.0.reset_log=absent.csv", "absent.csv", "does not exist"),
        (TRACKS.drop(columns="y"), LOG, "title=", "tracks0.csv", "y"),
        (TRACKS.head(0), LOG, "title=", "tracks0.csv", "empty"),
        (pd.concat([TRACKS, TRACKS.tail(1)]), LOG, "title=", "tracks0.csv", "frame 9999"),
        (TRACKS[TRACKS.particle < 2], LOG, "title=", "tracks0.csv", "2 particles"),
        (
            track_table(np.concatenate([XY, XY[:, :1] - 5], axis=1)),
            LOG,
            "title=",
            "tracks0.csv",
            "4 particles",
        ),
        (TRACKS, LOG[::-1], "title=", "resets0.csv", "backward"),
        (TRACKS, LOG.assign(end_s=LOG.end_s + 30), "title=", "resets0.csv", "overlap"),
        (TRACKS, LOG + 1e6, "analysis.align_log=false", "resets0.csv", "one clock"),
        (TRACKS, LOG + 3, "analysis.align_log=false", "resets0.csv", "log_offset_s"),
        (TRACKS, LOG * 100, "title=", "resets0.csv", "its units"),
        (TRACKS.assign(x=TRACKS.x / 10, y=TRACKS.y / 10), LOG, "title=", "tracks0.csv", "x_um=x"),
        (TRACKS, LOG, "camera.pixel_size_um=0.2", "tracks0.csv", "2 times"),
        (TRACKS, LOG, "camera.origin_px=[0, 0]", "tracks0.csv", "origin_px"),
        (TRACKS, LOG, "target.distance_um=0.5", "protocol.toml", "past the target line"),
        (TRACKS, LOG, "reset.scope=local", "resets0.csv", "particle is missing"),
        (TRACKS.assign(time_s=TRACKS.frame / 25), LOG, "title=", "tracks0.csv", "25 frames/s"),
        (
            TRACKS.assign(x_um=TRACKS.x / 5, y_um=TRACKS.y / 5),
            LOG,
            "title=",
            "tracks0.csv",
            "0.2 µm per pixel",
        ),
    ],
)
def test_bad_input_is_refused_and_the_earlier_result_kept(cli, tmp_path, tracks, log, setting, file, cause):
    earlier = tmp_path / "out" / "ranks.csv"
    with output_folder(earlier.parent, "analyze") as stage:
        (stage / earlier.name).write_text("earlier")
    outcome = cli(
        "analyze", write_experiment(tmp_path, [(tracks, log, 0.1)]), "-o", earlier.parent, "--set", setting
    )
    assert outcome.code == 2
    assert file in outcome.err
    assert cause in outcome.err.rpartition(file)[2]
    assert earlier.read_text() == "earlier"


def failing(tmp_path, xy=XY, log=LOG, **overrides):
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    checks = cfp.analyze(write_experiment(tmp_path, [(xy, log, 0.1)]), overrides=overrides).checks
    return dict(checks.loc[checks["status"] == "warning", ["check", "detail"]].to_numpy())


def test_a_sound_recording_passes_every_check(tmp_path):
    assert failing(tmp_path, particles__diffusion_um2_s=0.3) == {}


@pytest.mark.parametrize(
    ("overrides", "check", "words"),
    [
        (
            {"camera__pixel_size_um": 0.11, "camera__origin_px": None},
            "spacing",
            "pixel_size_um should be 0.1,",
        ),
        ({"camera__flip_y": True}, "traps", "flip_y"),
        ({"camera__origin_px": [203, 150]}, "traps", "shifted by (-0.30"),
        ({"particles__diffusion_um2_s": 0.2}, "diffusion", "gives 0.2"),
        ({"recordings__0__rate_per_s": 0.2}, "waits", "not the stated rate"),
        ({"reset__waits": "gamma", "reset__gamma_shape": 8}, "waits", "do not fit"),
        ({"recordings__0__log_offset_s": 0.6}, "log", "log_offset_s"),
        ({"camera__fps": 10.02}, "log", "drift"),
    ],
)
def test_a_wrong_setting_is_named(tmp_path, overrides, check, words):
    assert words in failing(tmp_path, **overrides)[check]


def test_a_failed_return_is_named_with_its_time(tmp_path):
    xy = XY.copy()
    xy[int(LOG.start_s[5] * 10) : int(LOG.start_s[6] * 10), 1, 1] += 3.0
    assert f"at {LOG.start_s[5]:.1f} s" in failing(tmp_path, xy)["mishap"]


def test_swapped_identities_are_mended(tmp_path):
    xy, frame = XY.copy(), int(LOG.end_s[50] * 10) - 2
    xy[frame:] = xy[frame:, [1, 0, 2]]
    swapped, sound = (cfp.analyze(write_experiment(tmp_path, [(one, LOG, 0.1)])) for one in (xy, XY))
    pd.testing.assert_frame_equal(swapped.curves.table, sound.curves.table)


LONGEST = int(np.argmax(LOG.start_s[1:].to_numpy() - LOG.end_s[:-1].to_numpy()))


@pytest.mark.parametrize(("after_s", "x_um", "crosses"), [(0.5, 9, True), (0.15, 9, True), (0.5, -9, False)])
def test_a_wrong_link_is_named_with_its_time(tmp_path, after_s, x_um, crosses):
    xy, frame = XY.copy(), int(np.ceil((LOG.end_s[LONGEST] + after_s) * 10))
    xy[frame, 1, 0] = x_um
    detail = failing(tmp_path, xy)["steps"]
    assert f"at {frame / 10:.1f}" in detail
    assert ("false arrivals" in detail) == crosses


def test_a_long_step_across_a_gap_is_no_wrong_link(tmp_path):
    xy, frame = XY.copy(), int(LOG.end_s[LONGEST] * 10) + 5
    xy[frame : frame + 100, 1] = np.nan
    xy[frame + 100 : int(LOG.start_s[LONGEST + 1] * 10) + 1, 1, 1] += 3.0
    assert "steps" not in failing(tmp_path, xy)


def test_tracks_of_every_third_frame_get_the_reference_of_a_slower_camera(tmp_path):
    protocol = write_experiment(tmp_path, [(TRACKS.assign(frame=3 * TRACKS.frame), LOG, 0.1)])
    thinned = cfp.analyze(protocol, overrides={"camera.fps": 30})
    whole = cfp.analyze(write_experiment(tmp_path, [(TRACKS, LOG, 0.1)]))
    pd.testing.assert_frame_equal(thinned.reference.table, whole.reference.table)


def stuck(xy):
    xy[6000:, 1] = xy[0, 1] + np.random.default_rng(0).normal(0, 0.02, xy[6000:, 1].shape)
    return xy


def sluggish(xy):
    xy[:, 2] = xy[0, 2] + 0.7 * (xy[:, 2] - xy[0, 2])
    return xy


@pytest.mark.parametrize(
    ("spoil", "check", "words"),
    [
        (stuck, "mishap", "Particle 1 sticks at 599."),
        (sluggish, "motion", "Particle 2 diffuses 0."),
        (lambda xy: xy - xy.mean(axis=1, keepdims=True) + xy[0].mean(axis=0), "motion", "mean step"),
        (lambda xy: np.repeat(xy[::2], 2, axis=0), "motion", "repeat the one before"),
        (lambda xy: xy + np.random.default_rng(0).normal(0, 0.2, xy.shape), "noise", "look early"),
    ],
)
def test_motion_that_would_pass_for_an_interaction_is_named(tmp_path, spoil, check, words):
    assert words in failing(tmp_path, spoil(XY.copy()))[check]


def test_a_flow_is_measured(tmp_path):
    time_s = np.arange(len(XY)) / 10
    epoch = np.searchsorted(LOG.start_s, time_s, side="right") - 1
    age_s = np.maximum(time_s - LOG.end_s.to_numpy()[epoch], 0)
    detail = failing(tmp_path, XY - age_s[:, None, None] * [0.15, 0])["flow"]
    speed, sem = map(float, re.search(r"at (\S+) ± (\S+)", detail).groups())
    assert speed == pytest.approx(-0.15, abs=4 * sem)
    assert sem == pytest.approx(np.sqrt(2 * 0.3 / (3 * np.count_nonzero(age_s) / 10)), rel=0.15)


def test_a_copy_of_a_recording_is_named(tmp_path):
    findings = cfp.analyze(write_experiment(tmp_path, [(XY, LOG, 0.1), (XY, LOG, 0.1)]))
    assert any("tracks1.csv has the tracks of tracks0.csv" in text for text in findings.warnings)


def test_a_repeat_is_named_whatever_its_origin(tmp_path):
    again = {"recordings.1.path": "tracks0.csv", "recordings.1.origin_px": [200.2, 150]}
    findings = cfp.analyze(write_experiment(tmp_path, [(XY, LOG, 0.1)] * 2), overrides=again)
    assert any("tracks0.csv is listed twice" in text for text in findings.warnings)


def test_drift_is_named_and_can_be_followed(tmp_path):
    drifting = XY + np.linspace(0, 0.4, len(XY))[:, None, None] * [1, 0]
    assert "traps" in failing(tmp_path, drifting, camera__origin_px=None)
    assert failing(tmp_path, drifting, camera__origin_px=None, analysis__follow_traps=True) == {}


def test_dropped_frames_are_counted(tmp_path):
    xy = XY.copy()
    xy[1::10] = np.nan
    assert "dropped frames" in failing(tmp_path, xy)["gaps"]


def test_a_departure_is_not_called_an_interaction_when_the_rate_is_wrong(tmp_path):
    findings = cfp.analyze(write_experiment(tmp_path, [(*brownian_recording(0, duration=5000.0), 1.0)]))
    assert findings.comparisons[0].departs
    assert any("failed the check of waits" in text for text in findings.warnings)
