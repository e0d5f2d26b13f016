import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from colloidfp.ranks.means import rank_means
from colloidfp.recordings.runs import find_runs, free_epochs
from colloidfp.system.target import Target
from colloidfp.tables import Arrivals
from tests.plain import brownian_recording, walk_through
from tests.recordings.building import protocol_for, recording_of

PAIR = [[1.0, 0.0], [0.0, 2.0]]


def resting(frames=200):
    return np.tile(PAIR, (frames, 1, 1))


def log_of(*rows):
    return pd.DataFrame(rows, columns=["start_s", "end_s", "particle"][: len(rows[0])], dtype=float)


def runs_of(xy, log, diffusion=0.3, **tables):
    return find_runs(recording_of(xy, log), protocol_for(PAIR, **tables), diffusion)


def test_planted_traps_for_the_bookkeeping():
    xy = resting()
    log = log_of((0.3, 1.0), (3.05, 5.0), (6.0, 7.02), (7.06, 8.0), (12.0, 13.0))
    xy[1, 1, 0] = 2.5  # before the first release
    xy[30, 0, 0] = 2.0  # exactly on the line, in an epoch's last frame
    xy[35:40, 1, 0] = 3.0  # dragged across
    xy[55, 0, 0] = 2.5  # a second crossing
    xy[61, 1, 0] = 2.5  # in the first frame after a catch
    xy[90, 1, 0] = 2.5  # after an epoch shorter than a frame
    xy[100, 0, 0] = 2.5  # after the run has ended
    xy[150, 1, 0] = 2.5
    runs = runs_of(xy, log)
    np.testing.assert_allclose(runs.time_s, [[2.0, 2.05 + 1.0 + 0.04 + 1.0], [6.9, 2.0]])
    assert runs.arrived.tolist() == [[True, True], [False, True]]


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0.05, 0.3, 3.0]), st.booleans())
def test_runs_equal_a_walk_through_the_frames(seed, rate, counted):
    xy, log = brownian_recording(seed, rate=rate, duration=80.0, fps=4.0, diffusion=2.0)
    protocol = protocol_for(reset={"transport": "counted" if counted else "removed"})
    recording = recording_of(xy, log, fps=4.0)
    found = find_runs(recording, protocol, 2.0).arrivals(recording).table
    expected = walk_through(xy, log, 4.0, 2.0, counted)
    pd.testing.assert_frame_equal(found[expected.columns], expected, atol=1e-8)


@given(st.floats(-180, 180))
@settings(max_examples=10)
def test_turning_line_and_tracks_together_changes_nothing(angle_deg):
    xy, log = brownian_recording(1, duration=200.0)
    c, s = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    turn = np.array([[c, s], [-s, c]])
    turned = protocol_for((xy[0] @ turn).tolist(), target={"distance_um": 2.0, "angle_deg": angle_deg})
    expected = find_runs(recording_of(xy, log), protocol_for(), 0.3)
    np.testing.assert_allclose(find_runs(recording_of(xy @ turn, log), turned, 0.3).time_s, expected.time_s)


def test_interpolation_places_the_crossing_between_frames():
    xy = resting()
    xy[20, 0, 0] = 5.0
    runs = runs_of(xy, log_of((0, 1.0)), analysis={"crossing": "interpolate"})
    assert runs.time_s[0, 0] == pytest.approx(0.9 + 0.1 / 4)


def test_bridge_recovers_the_continuous_mean_that_frames_miss():
    rate, diffusion = 0.5, 0.3
    xy, log = brownian_recording(2, homes=[[1.0, 0.0]], rate=rate, duration=40_000.0, fps=2.0)
    truth = np.expm1(np.sqrt(rate / diffusion)) / rate
    errors = {}
    for crossing in ("frame", "bridge"):
        recording = recording_of(xy, log, fps=2.0)
        protocol = protocol_for([[1.0, 0.0]], analysis={"crossing": crossing})
        row = rank_means(find_runs(recording, protocol, diffusion).arrivals(recording)).iloc[0]
        errors[crossing] = (row.mean_s - truth) / row.sem_s
    assert abs(errors["bridge"]) < 3
    assert errors["frame"] > 10


def test_a_particle_hidden_near_the_line_censors_its_run():
    xy = resting()
    xy[31:60, 0] = np.nan
    xy[70, :, 0] = xy[150, :, 0] = 2.5
    runs = runs_of(xy, log_of((0, 1.0), (10.0, 11.0)))
    np.testing.assert_allclose(runs.time_s, [[2.0, 2.0], [4.0, 4.0]])
    assert runs.arrived.tolist() == [[False, False], [True, True]]
    assert runs.lost.tolist() == [True, False]


@pytest.mark.parametrize(
    ("hidden", "diffusion"), [(slice(31, 35), 0.3), (slice(31, 60), 0.001), (slice(81, 120), 0.3)]
)
def test_a_gap_that_is_short_far_or_after_arrival_censors_nothing(hidden, diffusion):
    xy = resting()
    xy[80, 0, 0] = xy[150, 1, 0] = 2.5
    xy[hidden, 0] = np.nan
    runs = runs_of(xy, log_of((0, 1.0)), diffusion)
    np.testing.assert_allclose(runs.time_s, [[7.0, 14.0]])
    assert runs.arrived.all()


@pytest.mark.parametrize(("transport", "first_run"), [("removed", [3.0, 6.0]), ("counted", [5.0, 7.0])])
def test_local_resets_stop_only_their_own_particles_clock(transport, first_run):
    xy = resting()
    log = log_of((0, 1.0, None), (2.0, 4.0, 0), (3.0, 4.0, 1), (12.0, 13.0, 0), (12.5, 13.0, 1))
    xy[25, 0, 0] = xy[60, 0, 0] = xy[80, 1, 0] = 2.5
    log.loc[2, "end_s"], log.loc[2, "start_s"] = 5.5, 4.5
    runs = runs_of(xy, log, reset={"scope": "local", "transport": transport})
    np.testing.assert_allclose(runs.time_s, [first_run, [6.9, 6.9]])


def test_per_particle_runs_give_each_particles_exact_mean():
    homes, rate = [[1.0, 0.0], [0.5, 2.0]], 0.3
    xy, log = brownian_recording(3, homes=homes, rate=rate, duration=30_000.0, fps=3.0, local=True)
    analysis = {"local_runs": "per-particle", "crossing": "bridge"}
    protocol = protocol_for(homes, reset={"scope": "local"}, analysis=analysis)
    times = find_runs(recording_of(xy, log, fps=3.0), protocol, 0.3).time_s[:-1]
    truth = np.expm1(protocol.distances_um * np.sqrt(rate / 0.3)) / rate
    assert (np.abs(times.mean(axis=0) - truth) < 3 * times.std(axis=0) / np.sqrt(len(times))).all()


def test_epochs_keep_crossings_after_a_run_has_ended_and_take_another_line():
    xy = resting()
    xy[20, :, 0] = xy[70, 0, 0] = 2.5
    xy[75, 1, 1] = 4.0
    recording, protocol = recording_of(xy, log_of((0, 1.0), (4.0, 5.0))), protocol_for(PAIR)
    epochs = free_epochs(recording, protocol, diffusion_um2_s=0.3)
    np.testing.assert_allclose(epochs.duration_s, [3.0, 14.9])
    np.testing.assert_allclose(epochs.crossing_s, [[1.0, 1.0], [2.0, np.inf]])
    upward = free_epochs(
        recording, protocol, target=Target(distance_um=3.0, angle_deg=90), diffusion_um2_s=0.3
    )
    np.testing.assert_allclose(upward.crossing_s, [[np.inf, np.inf], [np.inf, 2.5]])


def test_short_recordings_are_not_biased_toward_fast_runs():
    """Each recording is about one mean run long, so the complete runs alone are far too fast."""
    from colloidfp import exact

    protocol = protocol_for(analysis={"crossing": "bridge"})
    truth = exact.mean_times(protocol.distances_um, 0.3, [0.1], scope="global")[0]
    parts = []
    for seed in range(600):
        recording = recording_of(*brownian_recording(seed, duration=75.0, fps=2.0), fps=2.0, name=str(seed))
        parts.append(find_runs(recording, protocol, 0.3).arrivals(recording))
    arrivals = Arrivals.join(parts)
    ranks = rank_means(arrivals)
    assert (np.abs(ranks.mean_s - truth) < 3 * ranks.sem_s).all()

    ((_, times, arrived),) = arrivals.by_rate()
    assert times[arrived.all(axis=1)].max(axis=1).mean() < truth[-1] - 6 * ranks.sem_s.iloc[-1]
