import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma, kstest

from colloidfp.errors import InputError
from colloidfp.protocol import load_protocol
from colloidfp.scheduling import make_schedule
from colloidfp.simulation.lab import record, save_recordings
from tests.simulation.colloids.setups import FREE, INSTANT, TRIANGLE, deviations, protocol, ranked

EXACT = {"noise_um": 0, "trap_spread_um": 0}
LOCAL = {"reset.scope": "local"}


def arrivals_frame_by_frame(filmed):
    """The definition of runs and arrivals, read plainly."""
    log, count = filmed.reset_log.to_numpy(), filmed.protocol.count
    counted = filmed.protocol.reset.transport == "counted"
    releases = list(log[log[:, 2] == -1, 1])
    runs, start = [], None

    def clock(particle, now):
        own = log[np.isin(log[:, 2], [-1, particle])]
        return (
            now - start - (0 if counted else (own[:, 1].clip(start, now) - own[:, 0].clip(start, now)).sum())
        )

    for now, xy in zip(filmed.true.time_s, filmed.true.xy_um, strict=True):
        while releases and releases[0] <= now:
            release = releases.pop(0)
            if start is None:
                start = release
                runs.append([None] * count)
        moved = log[(log[:, 0] <= now) & (now < log[:, 1]), 2]
        for i in np.flatnonzero(filmed.protocol.target.gap_um(xy) <= 0):
            if start is not None and runs[-1][i] is None and not np.isin(moved, [-1, i]).any():
                runs[-1][i] = (clock(i, now), True)
                start = start if None in runs[-1] else None
    return [entry or (clock(i, now), False) for run in runs for i, entry in enumerate(run)]


def at_release(filmed):
    """Positions in the last frame of each finished transport."""
    end_s = filmed.reset_log["end_s"].to_numpy()
    return filmed.true.xy_um[np.searchsorted(filmed.true.time_s, end_s[end_s < filmed.true.time_s[-1]]) - 1]


def waits_s(log):
    return log["start_s"].to_numpy()[1:] - log["end_s"].to_numpy()[:-1]


@settings(max_examples=10)
@given(
    st.integers(0, 10**6),
    st.sampled_from([{}, LOCAL]),
    st.sampled_from([{}, INSTANT, {"reset.transport": "counted"}, {"reset.return_to": "nearest"}]),
)
def test_true_arrivals_follow_the_definition(seed, scope, returns):
    filmed = record(protocol(TRIANGLE, scope, returns, {"camera.fps": 3}), 0.3, 200, seed=seed)
    times_s, arrived = zip(*arrivals_frame_by_frame(filmed), strict=True)
    assert filmed.arrivals.table["time_s"].to_numpy() == pytest.approx(times_s)
    assert filmed.arrivals.table["arrived"].tolist() == list(arrived)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        LOCAL | {"reset.return_to": "nearest"},
        {"reset.transport": "counted", "reset.return_to": "nearest", "reset.waits": "periodic"},
        LOCAL | {"reset.transport": "counted", "reset.waits": "gamma"},
    ],
    ids=["global", "local-nearest", "counted-nearest-periodic", "local-counted-gamma"],
)
def test_the_control_is_the_labs_matched_reference(changes):
    matched = protocol(TRIANGLE, FREE, changes, {"camera.fps": 4, "simulation.camera_sampling": True})
    _, time_s, _ = next(record(matched, 0.15, 20_000, **EXACT).arrivals.by_rate())
    assert deviations(np.sort(time_s[:-1], axis=1), ranked(matched, 0.15, 5000)).max() < 4


def test_free_steps_and_localisation_noise_have_the_stated_sizes():
    filmed = record(protocol(FREE), 0, 500, noise_um=0.03, opening_hold_s=0)
    steps = np.diff(filmed.true.xy_um, axis=0)
    assert steps.var() == pytest.approx(2 * 0.164 / 30, rel=4 * np.sqrt(2 / steps.size))
    assert (filmed.trajectories.xy_um - filmed.true.xy_um).std() == pytest.approx(0.03, rel=0.01)


@pytest.mark.parametrize("scope", [{}, LOCAL])
@pytest.mark.parametrize(("waits", "shape"), [("poisson", 1), ("gamma", 2)])
def test_each_particles_waits_have_the_protocols_law(scope, waits, shape):
    far = {"target.distance_um": 1000, "reset.waits": waits, "camera.fps": 1}
    log = record(protocol(TRIANGLE, FREE, scope, far), 0.2, 8000).reset_log
    own = log[log["particle"].isin([-1, 1])]
    assert kstest(waits_s(own), gamma(shape, scale=5 / shape).cdf).pvalue > 1e-3


def test_a_return_takes_the_longest_path_over_the_speed_and_then_the_hold():
    filmed = record(protocol(FREE, {"camera.fps": 200}), 0.1, 200, **EXACT)
    log = filmed.reset_log[1:]
    caught_um = filmed.true.xy_um[np.searchsorted(filmed.true.time_s, log["start_s"])]
    longest_um = np.linalg.norm(caught_um - filmed.protocol.homes_um, axis=-1).max(axis=1)
    assert (log["end_s"] - log["start_s"]).to_numpy() == pytest.approx(longest_um / 0.8 + 1, abs=0.006)
    assert np.abs(at_release(filmed) - filmed.protocol.homes_um).max() < 1e-9


def test_jitter_and_varied_speeds_have_the_stated_spreads():
    timed = protocol(FREE, {"reset.return_time_s": 2, "camera.fps": 5})
    filmed = record(timed, 1, 4000, trap_jitter_um=0.05, speed_spread=0.3, **EXACT)
    drag_s = (filmed.reset_log["end_s"] - filmed.reset_log["start_s"])[1:] - 1
    assert (at_release(filmed) - timed.homes_um).std() == pytest.approx(0.05, rel=0.03)
    assert np.log(drag_s / 2).std() == pytest.approx(0.3, rel=0.1)


@pytest.mark.parametrize("changes", [{}, LOCAL, INSTANT | LOCAL, {"reset.return_time_s": 0.3}])
def test_hard_cores_do_not_overlap_even_in_transport(changes):
    xy = record(protocol(changes), 0.05, 1000).true.xy_um
    first, second = np.triu_indices(6, 1)
    assert np.linalg.norm(xy[:, first] - xy[:, second], axis=-1).min() == pytest.approx(1.505, abs=0.006)


def test_blocked_particles_still_get_home():
    filmed = record(protocol(), 0.02, 4000)
    assert np.linalg.norm(at_release(filmed) - filmed.protocol.homes_um, axis=-1).max() < 0.3


def test_nearest_returns_fill_every_trap_and_permute_the_particles():
    filmed = record(protocol({"reset.return_to": "nearest"}), 0.05, 1000)
    sites = np.linalg.norm(at_release(filmed)[:, :, None] - filmed.protocol.homes_um, axis=-1).argmin(axis=-1)
    assert (np.sort(sites) == np.arange(6)).all()
    assert (sites != np.arange(6)).any()


def test_a_schedule_is_executed_with_its_planted_faults():
    plan = make_schedule(protocol(), 0.05, events=12, seed=3)
    filmed = record(
        protocol(), 0.05, 1000, schedule=plan, latency_s=0.1, skipped_resets=[4], failed_returns=[7]
    )
    planned_s = plan.table["wait_s"].tolist()
    planned_s[4:6] = [planned_s[4] + planned_s[5]]
    assert waits_s(filmed.reset_log) == pytest.approx(np.add(planned_s, 0.1))
    away = np.linalg.norm(at_release(filmed) - filmed.protocol.homes_um, axis=-1) > 0.3
    assert np.nonzero(away)[0].tolist() == [7]  # the opening hold adds a row, and the skip takes one


def test_a_local_schedule_runs_on_each_particles_own_clock():
    own_clocks = protocol(LOCAL, {"schedule.local_clock": "particle", "target.distance_um": 1000})
    plan = make_schedule(own_clocks, 0.1, events=40, seed=1)
    log = record(own_clocks, 0.1, 600, schedule=plan).reset_log
    for particle, rows in plan.table.groupby("particle"):
        assert waits_s(log[log["particle"].isin([-1, particle])]) == pytest.approx(rows["wait_s"].to_numpy())


def test_a_longer_recording_continues_a_shorter_one_with_the_same_seed():
    short, long, other = (
        record(protocol(LOCAL), 0.1, time_s, seed=seed) for time_s, seed in [(50, 1), (99, 1), (50, 2)]
    )
    assert (long.trajectories.xy_um[:1500] == short.trajectories.xy_um).all()
    assert (other.true.xy_um[1:] != short.true.xy_um[1:]).all()


def test_saved_files_are_synthetic_by_name_and_listed_in_a_ready_protocol(tmp_path):
    flipped = protocol(LOCAL, {"camera.flip_y": True})
    recordings = [record(flipped, rate, 30, seed=1) for rate in (0.1, 0.2)]
    path = save_recordings(recordings, tmp_path)
    saved = load_protocol(path)
    assert "SYNTHETIC" in path.read_text(encoding="utf-8")
    assert all(file.name.startswith("synthetic") for file in tmp_path.glob("*.csv"))
    assert [entry.rate_per_s for entry in saved.recordings] == [0.1, 0.2]
    tracks, log = (
        pd.read_csv(saved.locate(name)) for name in (saved.recordings[1].path, "synthetic-resets-1.csv")
    )
    xy_um = (tracks[["x", "y"]].to_numpy() - saved.camera.origin_px) * [0.1075, -0.1075]
    assert xy_um == pytest.approx(recordings[1].trajectories.xy_um.reshape(-1, 2))
    assert log["particle"].fillna(-1).tolist() == recordings[1].reset_log["particle"].tolist()


def test_a_saved_movie_takes_the_place_of_the_tracks(tmp_path):
    path = record(protocol(), 0.1, 0.2, image_px=(128, 96)).save(tmp_path, movie=".tif", log=False)
    keys = tomllib.loads(path.read_text(encoding="utf-8"))
    assert keys["recordings"] == [{"path": "synthetic-movie.tif", "rate_per_s": 0.1}]
    assert keys["camera"]["origin_px"] == [64, 48]
    assert pytest.importorskip("tifffile").imread(tmp_path / "synthetic-movie.tif").shape == (6, 96, 128)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_per_s": -1}, "rate_per_s"),
        ({"duration_s": float("nan")}, "duration_s"),
        ({"duration_s": 0.01}, "two frames"),
        ({"duration_s": 1e9}, "at most"),
        ({"noise_um": float("inf")}, "noise_um"),
        ({"seed": -1}, "seed"),
        ({"skipped_resets": 3}, "skipped_resets"),
        ({"overrides": {"camera.fps": None}}, "camera.fps"),
        ({"protocol": "chemotactic-L2", "overrides": {"camera.fps": 10}}, "colloids"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        record(**{"protocol": "colloids-L3", "rate_per_s": 0.1, "duration_s": 10} | options)


def test_a_schedule_of_another_scope_is_refused():
    with pytest.raises(InputError, match="resets are global"):
        record(protocol(LOCAL), 0.1, 10, schedule=make_schedule(protocol(), 0.1, events=3))
