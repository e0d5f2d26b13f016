"""Each imperfection of the virtual lab, read back from its positions and files with no analysis."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from colloidfp.errors import InputError
from colloidfp.simulation.lab import record
from colloidfp.system.assignment import RULES
from tests.simulation.colloids.setups import FREE, TRIANGLE, deviations, protocol

EXACT = {"noise_um": 0, "trap_spread_um": 0}
LOCAL = {"reset.scope": "local"}
NEAR = protocol(TRIANGLE, FREE, {"camera.fps": 10})


@pytest.fixture(scope="module")
def filmed():
    return record(NEAR, 0.2, 400, seed=1)


def saved(filmed, folder, **options):
    """The tables that the saved protocol lists as tracks, and as logs."""
    (entry,) = tomllib.loads(filmed.save(folder, **options).read_text())["recordings"]
    return [
        [pd.read_csv(folder / name) for name in np.ravel(entry.get(key, []))] for key in ("path", "reset_log")
    ]


def times(log):
    return log[["start_s", "end_s"]].to_numpy()


def test_blur_correlates_successive_steps():
    blurred = record(NEAR, 0, 1000, exposure_s=0.1, opening_hold_s=0, **EXACT)
    for film, share in (blurred.trajectories, 1 / 6), (blurred.true, 0):
        steps = np.diff(film.xy_um, axis=0) / np.sqrt(2 * 0.164 / 10)
        assert deviations((steps[1:] * steps[:-1]).reshape(-1, 1), [share]) < 4


def test_drift_moves_the_tracks_and_not_the_truth(filmed):
    drifting = record(NEAR, 0.2, 400, seed=1, drift_um_h=(9, -18))
    moved_um = drifting.trajectories.xy_um - filmed.trajectories.xy_um
    assert moved_um[2000] == pytest.approx(np.tile([0.5, -1], (3, 1)))
    pd.testing.assert_frame_equal(drifting.arrivals.table, filmed.arrivals.table)


def test_a_lingering_trap_holds_on_after_the_logged_release(tmp_path):
    late = record(NEAR, 0.2, 100, linger_s=0.3, overrides={"reset.waits": "periodic"}, **EXACT)
    start_s, end_s = times(saved(late, tmp_path)[1][0])[:-1].T
    assert start_s[1:] - end_s[:-1] == pytest.approx(5)
    for after_s, held in (0.2, True), (0.35, False):
        xy_um = late.true.xy_um[np.searchsorted(late.true.time_s, end_s + after_s - 1e-9)]
        assert (np.abs(xy_um - NEAR.homes_um).max(axis=(1, 2)) < 1e-6).tolist() == [held] * len(end_s)


@pytest.mark.parametrize("scope", [{}, LOCAL])
def test_a_restart_follows_the_last_arrival(scope):
    instant = {"reset.return_time_s": 0, "reset.hold_s": 0, "reset.transport": "counted"}
    eager = record(NEAR, 0.2, 600, restart_s=0.05, overrides=scope | instant, **EXACT)
    last_s = eager.arrivals.table.groupby("run")["time_s"].max().to_numpy()
    assert len(last_s) > 5 and 0 <= 599.9 - last_s.sum() <= 0.05 * (len(last_s) - 1) + 1e-6


@pytest.mark.parametrize("rules", [{}, LOCAL, {"reset.return_to": "nearest", "particles.hard_cores": True}])
@pytest.mark.parametrize("kind", ["escapes", "sticks", "lost"])
def test_a_mishap_changes_nothing_before_it_and_ends_the_truth(kind, rules):
    sound = record(NEAR, 0.2, 300, overrides=rules, **EXACT)
    hit = record(NEAR, 0.2, 300, overrides=rules, mishaps={1: (kind, 150.05)}, **EXACT)
    pd.testing.assert_frame_equal(hit.arrivals.table, sound.until(150.05).arrivals.table)
    later_um = hit.trajectories.xy_um[1700:]
    from_trap_um = cdist(later_um.reshape(-1, 2), NEAR.homes_um).min(axis=1).reshape(-1, 3)
    assert (from_trap_um[:, [0, 2]] < 1e-3).any(axis=0).all()
    if kind == "lost":
        assert hit.tracks.query("particle == 1")["frame"].max() == 1500
    else:
        steps_um = np.abs(np.diff(later_um[:, 1], axis=0)).sum(axis=1)
        assert (steps_um > 1e-3).mean() > 0.95 if kind == "escapes" else np.median(steps_um) < 1e-9


@pytest.mark.parametrize("rule", RULES)
def test_nearest_returns_follow_the_rule(rule):
    keys = protocol(
        FREE, {"reset.return_to": "nearest", "reset.return_rule": rule, "reset.waits": "periodic"}
    )
    film = record(keys, 0.05, 600, overrides={"reset.return_time_s": 1, "camera.fps": 1}, **EXACT)
    for start, end in times(film.reset_log)[1:-1].round().astype(int):
        sites = RULES[rule](cdist(film.true.xy_um[start], keys.homes_um))
        assert film.true.xy_um[end] == pytest.approx(keys.homes_um[sites])


def test_a_recording_can_end_during_a_transport(filmed):
    start_s, end_s = times(filmed.reset_log)[7]
    cut = filmed.until(start_s + 0.5)
    assert start_s < cut.tracks["time_s"].max() < cut.reset_log["end_s"].iloc[-1] == end_s


def test_a_log_can_be_late_drifting_and_rough(filmed, tmp_path):
    log = saved(filmed, tmp_path, log_late_s=0.1, log_drift_ppm=500, log_jitter_s=0.002)[1][0]
    assert np.sqrt(np.mean((times(log) - 1.0005 * times(filmed.reset_log) - 0.1) ** 2)) == pytest.approx(
        0.002, rel=0.3
    )


@pytest.mark.parametrize(
    ("clock", "first"),
    [
        ("unix", 1772487000),
        ("labview", 1772487000 + 2082844800),
        ("dates", "2026-03-02 21:30:00.000000"),
        ("times of day", "21:30:00.000000"),
    ],
)
def test_a_log_can_keep_another_clock(filmed, tmp_path, clock, first):
    log = saved(filmed, tmp_path, log_clock=clock)[1][0]
    assert log.iloc[0, 0] == first
    if isinstance(first, str):
        log = log.apply(lambda cells: pd.to_timedelta(cells.str[-15:]).dt.total_seconds())
    assert log.to_numpy() - log.iloc[0, 0] == pytest.approx(times(filmed.reset_log), abs=1e-5)


def test_a_log_can_hold_starts_or_waits_alone(filmed, tmp_path):
    start_s, end_s = times(filmed.reset_log).T
    for form, column, values in ("starts", "start_s", start_s), ("waits", "wait_s", start_s[1:] - end_s[:-1]):
        log = saved(filmed, tmp_path / form, log=form)[1][0]
        assert list(log) == [column] and log[column].to_numpy() == pytest.approx(values)


@pytest.mark.parametrize("scope", [{}, LOCAL])
def test_new_ids_and_no_positions_in_transport_leave_a_track_for_each_free_stretch(scope, tmp_path):
    film = record(NEAR, 0.2, 100, overrides=scope | {"reset.waits": "periodic"})
    (tracks,), _ = saved(film, tmp_path, new_ids=True, free_only=True)
    restarts_s = film.reset_log.query("particle == -1")["start_s"]  # a return that ends in one frees nothing
    released = film.reset_log[~film.reset_log["end_s"].isin(restarts_s)].query("end_s < 99.9")["particle"]
    assert tracks["particle"].nunique() == np.where(released == -1, 3, 1).sum()
    whole = film.tracks.round(6).merge(tracks.round(6), on=["frame", "x", "y"], suffixes=("", "_new"))
    assert len(whole) == len(tracks) and (whole["particle_new"] % 3 != whole["particle"]).any()
    for _, track in whole.groupby("particle_new"):
        assert track["particle"].nunique() == 1 and np.ptp(track["frame"]) == len(track) - 1
        own = times(film.reset_log[film.reset_log["particle"].isin([-1, track["particle"].iloc[0]])])
        assert not ((own[:, 0] <= track["time_s"].max()) & (track["time_s"].min() < own[:, 1] - 1e-6)).any()


def test_tracks_can_be_split_evenly_or_by_epoch_or_by_run(filmed, tmp_path):
    parts, logs = saved(filmed, tmp_path / "even", split=7)
    assert (len(parts), len(logs)) == (7, 1)
    pd.testing.assert_frame_equal(pd.concat(parts, ignore_index=True), filmed.tracks, check_dtype=False)

    parts, logs = saved(filmed, tmp_path / "epoch", split="epoch")
    start_s, end_s = times(filmed.reset_log).T
    frames = np.ceil(10 * np.append(start_s[1:], 400)) - np.ceil(10 * end_s)
    assert not logs and [part["frame"].max() + 1 for part in parts] == frames[frames > 0].tolist()

    parts, logs = saved(filmed, tmp_path / "run", split="run")
    runs = filmed.seen_arrivals.table.groupby("run")["time_s"].max()
    assert len(parts) == len(logs) == len(runs) > 2
    for part, log, last_s in zip(parts, logs, runs, strict=True):
        start_s, end_s = times(log).T
        assert start_s[0] == 0 and 0.9 <= end_s[0] <= 1
        assert (
            part["time_s"].max() - (np.minimum(end_s, part["time_s"].max()) - start_s).sum() > last_s - 1e-6
        )


def test_arrival_times_can_be_all_that_is_kept(filmed, tmp_path):
    (long,), logs = saved(filmed, tmp_path / "long", arrivals_only="long")
    pd.testing.assert_frame_equal(long, filmed.seen_arrivals.table, check_dtype=False)
    (wide,), _ = saved(filmed, tmp_path / "wide", arrivals_only="wide")
    assert not logs and list(wide) == ["T1", "T2", "T3"]
    assert wide["T3"].tolist() == long.groupby("run")["time_s"].max()[: len(wide)].tolist()


def test_the_saved_protocol_keeps_quiet_about_what_a_lab_would_not_know(tmp_path):
    hidden = {"particles.flow_um_s": [0.01, 0], "particles.own_diffusion_um2_s": [0.1, 0.2, 0.3]}
    text = record(NEAR, 0.2, 5, overrides=hidden).save(tmp_path).read_text()
    assert "flow" not in text and "own_diffusion" not in text


@pytest.mark.parametrize(
    "options",
    [{"exposure_s": 0.2}, {"drift_um_h": 1}, {"linger_s": -1}, {"restart_s": -1}, {"mishaps": [1]},
     {"mishaps": {3: ("lost", 1)}}, {"mishaps": {0: ("melts", 1)}}],
)  # fmt: skip
def test_an_impossible_imperfection_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        record(NEAR, 0.2, 5, **options)


@pytest.mark.parametrize(
    "options",
    [{"log": "waits"}, {"split": "epoch"}, {"split": 0}, {"log_clock": "mayan"}, {"new_id": True},
     {"movie": True, "new_ids": True}],
)  # fmt: skip
def test_an_impossible_way_of_filing_is_refused_by_name(options, tmp_path):
    with pytest.raises(InputError, match=next(iter(options))):
        record(NEAR, 0.2, 5, overrides=LOCAL).save(tmp_path / "out", **options)
    assert not (tmp_path / "out" / "protocol.toml").exists()
