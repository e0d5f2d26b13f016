import json

import numpy as np
import pandas as pd
import pytest

import colloidfp as cfp
from colloidfp.simulation import lab
from tests.plain import TRIANGLE, brownian_recording, track_table, walk_through, write_experiment

pytestmark = pytest.mark.filterwarnings("ignore::colloidfp.errors.ColloidfpWarning")

FREE = {"particles.hard_cores": False, "particles.hydrodynamics": False}


def assert_same_arrivals(found, expected, atol=1e-6):
    assert found["arrived"].tolist() == expected["arrived"].tolist()
    np.testing.assert_allclose(found["time_s"], expected["time_s"], atol=atol)


def test_the_command_writes_every_table_and_a_whole_report(cli, tmp_path):
    xy, log = brownian_recording(0, duration=1500.0)
    tracks = track_table(xy).replace({"particle": {0: "<script>", 1: "=b", 2: "c"}})
    protocol = write_experiment(tmp_path, [(tracks.sample(frac=1, random_state=0), log, 0.1)])
    outcome = cli("analyze", protocol, "-o", tmp_path / "out", "--set", "title=<script>")
    assert outcome.code == 0
    assert "only 1 can be used" in outcome.out

    out = tmp_path / "out"
    assert_same_arrivals(pd.read_csv(out / "arrivals.csv"), walk_through(xy, log, 10.0, 2.0))
    np.testing.assert_allclose(pd.read_csv(out / "transport.csv")[["start_s", "end_s"]], log)
    assert set(pd.read_csv(out / "checks.csv")["status"]) == {"ok"}
    assert len(pd.read_csv(out / "optima.csv")) == len(pd.read_csv(out / "reference.csv")) == 3
    assert len(json.loads((out / "record.json").read_text())["inputs"]) == 3
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "<h1>&lt;script&gt;</h1>" in page
    names = "causes comparison optima pairs prediction rank_curves trajectories waits"
    assert {file.name for file in (out / "figures").iterdir()} == {
        f"{name}.{suffix}" for name in names.split() for suffix in ("pdf", "png")
    }


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"reset.return_to": "nearest", "reset.transport": "counted"},
        {"reset.scope": "local"},
        {"reset.scope": "local", "reset.return_to": "nearest", "reset.transport": "counted"},
        {"target.angle_deg": 100.0, "camera.flip_y": True, "reset.return_time_s": 0.0, "reset.hold_s": 0.0},
    ],
    ids=["global", "nearest-counted", "local", "local-nearest-counted", "turned-instant"],
)
def test_arrivals_equal_the_virtual_labs_truth(tmp_path, settings):
    settings = {"camera.fps": 10, "particles.diffusion_um2_s": 0.5} | settings
    filmed = lab.record("colloids-L3", 0.05, 2500.0, seed=1, overrides=settings, noise_um=0.0)
    findings = cfp.analyze(filmed.save(tmp_path, tracks=".parquet"))
    assert filmed.arrivals.table["run"].max() >= 3
    assert_same_arrivals(findings.arrivals.table, filmed.arrivals.table)
    assert findings.reference.table["mean_s"].notna().all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        # Quick tests hold the arrivals of these two, and their references, to the lab or to a plain film.
        pytest.param({"reset.scope": "local"}, marks=pytest.mark.slow),
        pytest.param({"reset.return_to": "nearest", "reset.transport": "counted"}, marks=pytest.mark.slow),
    ],
)
def test_free_particles_follow_their_matched_reference(tmp_path, settings):
    """At 2 frames/s the camera lengthens the first arrival by half, so a continuous reference would fail."""
    settings = FREE | {"camera.fps": 2, "particles.diffusion_um2_s": 0.5} | settings
    filmed = lab.record("colloids-L3", 0.05, 150_000.0, seed=2, overrides=settings)
    findings = cfp.analyze(
        filmed.save(tmp_path, tracks=".parquet"), overrides={"particles.diffusion_um2_s": None}
    )
    measured, reference = findings.curves.table, findings.reference.table
    assert (
        np.abs(measured.mean_s - reference.mean_s) < 3.5 * np.hypot(measured.sem_s, reference.sem_s)
    ).all()


def test_the_origin_is_found_from_the_holds(tmp_path):
    xy, log = brownian_recording(1)
    xy += np.random.default_rng(0).normal(0, 0.01, xy.shape)
    findings = cfp.analyze(write_experiment(tmp_path, [(xy, log, 0.1)]), overrides={"camera.origin_px": None})
    np.testing.assert_allclose(
        findings.recordings[0].origin_um, (20.0, 15.0), atol=4 * 0.01 / np.sqrt(3 * len(log))
    )


def test_with_no_complete_run_it_gives_what_there_is(cli, tmp_path):
    xy, log = brownian_recording(0, duration=30.0)
    xy[100, 0, 0], xy[:, 1, 0] = 2.5, np.minimum(xy[:, 1, 0], 1.0)
    outcome = cli("analyze", write_experiment(tmp_path, [(xy, log[:1], 0.1)]), "-o", tmp_path / "out")
    assert outcome.code == 0
    assert "no complete run" in outcome.out
    ranks = pd.read_csv(tmp_path / "out" / "ranks.csv")
    assert ranks["mean_s"].notna().tolist()[::2] == [True, False]
    assert set(pd.read_csv(tmp_path / "out" / "optima.csv")["status"]) == {"unresolved"}


def test_an_excluded_rate_is_measured_but_not_fitted(tmp_path):
    rates = [0.02, 0.04, 0.08, 0.15, 0.3, 0.6]
    recordings = [
        (*brownian_recording(i, rate=rate, duration=2500.0, fps=2.0), rate) for i, rate in enumerate(rates)
    ]
    without = cfp.analyze(write_experiment(tmp_path, recordings[:-1], fps=2.0))
    excluded = cfp.analyze(
        write_experiment(tmp_path, recordings, fps=2.0), overrides={"analysis.exclude_rates_per_s": [0.6]}
    )
    assert excluded.curves.table["rate_per_s"].max() == 0.6
    pd.testing.assert_frame_equal(excluded.direct_optima, without.direct_optima)
    pd.testing.assert_frame_equal(excluded.optima, without.optima)


def test_a_rounded_log_keeps_each_frame_on_its_side(tmp_path):
    xy = np.tile(TRIANGLE, (300, 1, 1))
    xy[100, :, 0] = xy[200, :, 0] = 2.5  # frame 100, at 3.33333 s, is the moment of the catch
    log = (pd.DataFrame({"start_s": [0, 100], "end_s": [10, 131]}) / 30).round(3)
    found = cfp.analyze(write_experiment(tmp_path, [(xy, log, 0.1)], fps=30.0)).arrivals.table
    np.testing.assert_allclose(found["time_s"], np.repeat([90, 69], 3) / 30)


def test_broken_stuck_and_stray_tracks_change_nothing(tmp_path):
    xy, log = brownian_recording(2)
    wanderer = 30 + np.random.default_rng(0).normal(0, 0.2, (len(xy), 1, 2)).cumsum(axis=0)
    tracks = track_table(np.concatenate([xy, np.full((len(xy), 1, 2), 3.0), wanderer], axis=1))
    tracks = tracks[(tracks.particle != 0) | ~tracks.frame.between(4, 6)]
    tracks.loc[(tracks.particle == 0) & (tracks.frame > 3), "particle"] = 70
    tracks.loc[(tracks.particle == 1) & (tracks.frame > 2000), "particle"] = 71
    speck = pd.DataFrame({"frame": [50], "particle": 99, "x": 400.0, "y": 10.0})
    findings = cfp.analyze(write_experiment(tmp_path, [(pd.concat([tracks, speck]), log, 0.1)]))
    assert_same_arrivals(findings.arrivals.table, walk_through(xy, log, 10.0, 2.0))
    assert any("3 pieces were left out as stray" in text for text in findings.checks["detail"])


def test_a_local_log_may_number_the_traps(tmp_path):
    xy, log = brownian_recording(3, local=True)
    expected = cfp.analyze(write_experiment(tmp_path, [(xy, log, 0.1)], scope="local")).curves.table
    findings = cfp.analyze(write_experiment(tmp_path, [(xy[:, [2, 0, 1]], log, 0.1)], scope="local"))
    pd.testing.assert_frame_equal(findings.curves.table, expected)
    assert any("trap numbers from 0" in text for text in findings.warnings)


@pytest.mark.parametrize("closing", ["end_frame", "duration_frames"])
def test_a_log_in_frames_follows_the_timestamps(tmp_path, closing):
    xy, log = brownian_recording(4, duration=200.0)
    first, end = np.ceil(log.to_numpy().T * 10)
    in_frames = pd.DataFrame({"start_frame": first, closing: end - first * (closing != "end_frame")})
    tracks = track_table(xy).assign(time_s=lambda table: 500 + table.frame / 10)
    findings = cfp.analyze(
        write_experiment(tmp_path, [(tracks, in_frames, 0.1)]),
        overrides={"camera.fps": None, "analysis.align_log": False},
    )
    np.testing.assert_allclose(findings.transports[["start_s", "end_s"]].T, 500 + np.array([first, end]) / 10)
    # The counts were rounded up, and the tracks show the releases half a frame earlier on average.
    aligned = cfp.analyze(tmp_path / "protocol.toml", overrides={"camera.fps": None})
    release_s = aligned.transports["end_s"] + aligned.conditions.release_lag_s  # a small lag moves no row
    assert np.mean(release_s - 500 - log.iloc[:, 1].to_numpy()) == pytest.approx(0, abs=0.025)
