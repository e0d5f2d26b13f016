from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from colloidfp.errors import DataWarning
from colloidfp.recordings.reset_detection import find_transports
from colloidfp.simulation.lab import record
from tests.recordings.reset_detection.plain_lab import HEXAGON, plain_recording, score

SLOW = {"fps": 10, "diffusion": 0.3, "return_time": 1.0, "hold": 0.5}
KINDS = {
    "noise-free": {"noise": 0},
    "white tremor": {"tremor": 0.04},
    "any speed and hold": {"speed": (0.3, 5.0), "hold": (0.0, 5.0)},
    "no hold": {"hold": 0, "opening": 0},
    "instant with hold": {"return_time": 0},
    "bare jumps": {"return_time": 0, "hold": 0, "opening": 0},
    "cut out with gaps": {"cut": "gaps"},
    "cut out and renumbered": {"cut": "renumbers"},
    "missing positions": {"missing": 0.05},
    "many traps in a row, holds of five frames": SLOW | {"homes": [(1 - 0.13 * i, 2 * i) for i in range(20)]},
    "coincident traps": SLOW | {"homes": [(0, 0)] * 6},
    "another camera and sample": {"fps": 12, "diffusion": 0.5, "homes": HEXAGON[:3]},
}


def assert_found(trajectories, truth, protocol):
    right, false, *_ = score(find_transports(trajectories, protocol), truth, trajectories.time_s[-1])
    assert right >= 0.95
    assert false <= 0.02


@pytest.mark.parametrize("scope", ["global", "local"])
@pytest.mark.parametrize("returns", [{}, {"reset.return_time_s": 2, "reset.return_to": "nearest"}])
def test_virtual_lab_transports_are_found(scope, returns):
    changes = returns | {"reset.scope": scope}
    filmed = record("colloids-L3", 0.05, 300, overrides=changes, speed_spread=0.4, trap_jitter_um=0.04)
    assert_found(filmed.trajectories, filmed.reset_log, filmed.protocol)


@pytest.mark.parametrize("kind", KINDS)
def test_global_transports_of_another_generator_are_found(kind):
    assert_found(*plain_recording(duration=190, **KINDS[kind]))


@pytest.mark.parametrize("kind", ["noise-free", "cut out with gaps", "missing positions"])
def test_local_transports_of_another_generator_are_found(kind):
    assert_found(*plain_recording(0.05, 400, local=True, **KINDS[kind]))


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("duration", [0.07, 2, 200])
def test_free_tracks_give_an_empty_table(local, duration):
    trajectories, _, protocol = plain_recording(0, duration, local=local, opening=0)
    found = find_transports(trajectories, protocol)
    assert found.empty
    assert list(found) == ["start_s", "end_s", "particle"]


@pytest.mark.parametrize("local", [False, True])
def test_localisation_noise_is_not_taken_for_a_trap(local):
    trajectories, _, protocol = plain_recording(0, 60, local=local, opening=0, noise=0.08)
    assert find_transports(trajectories, protocol).empty


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_tracks_without_motion_give_an_empty_table(value):
    trajectories, _, protocol = plain_recording(duration=5)
    assert find_transports(
        replace(trajectories, xy_um=np.full_like(trajectories.xy_um, value)), protocol
    ).empty


def test_an_opening_hold_alone_is_found():
    trajectories, _, protocol = plain_recording(0, 30, opening=2.5)
    assert find_transports(trajectories, protocol).to_numpy() == pytest.approx(
        np.array([[0, 2.5, -1]]), abs=0.07
    )


def test_transports_cut_by_both_ends_of_the_recording_are_kept():
    trajectories, truth, protocol = plain_recording(0.05, 300)
    first, last = np.searchsorted(trajectories.time_s, truth["start_s"].to_numpy()[[1, -1]] + 0.7)
    part = {name: getattr(trajectories, name)[first:last] for name in ("frame", "time_s", "xy_um")}
    found = find_transports(replace(trajectories, **part), protocol)
    assert len(found) == len(truth) - 1
    assert found["start_s"].iloc[0] == part["time_s"][0]
    assert found["start_s"].iloc[-1] == pytest.approx(truth["start_s"].iloc[-1], abs=0.2)
    assert found["end_s"].iloc[-1] > part["time_s"][-1]


def test_a_failed_return_does_not_hide_its_transport():
    filmed = record("colloids-L3", 0.05, 300, failed_returns=[1, 4])
    assert_found(filmed.trajectories, filmed.reset_log, filmed.protocol)


def test_tracking_glitches_are_not_transports():
    trajectories, truth, protocol = plain_recording(0.05, 400)
    rng = np.random.default_rng(0)
    trajectories.xy_um[rng.integers(12_000, size=100), rng.integers(6, size=100)] += rng.normal(
        0, 2, (100, 2)
    )
    assert_found(trajectories, truth, protocol)


@settings(max_examples=6)
@given(st.floats(-1e3, 1e3), st.floats(0.5, 2), st.permutations(range(6)), st.floats(0, 1e6))
def test_origin_scale_order_and_clock_do_not_matter(shift_um, scale, order, clock_s):
    trajectories, truth, protocol = plain_recording(duration=80)
    xy_um, time_s = scale * trajectories.xy_um[:, order] + shift_um, trajectories.time_s + clock_s
    truth[["start_s", "end_s"]] += clock_s
    assert_found(replace(trajectories, xy_um=xy_um, time_s=time_s), truth, protocol)


@pytest.mark.parametrize("local", [False, True])
def test_traps_that_barely_quieten_a_particle_give_a_warning(local):
    trajectories, _, protocol = plain_recording(duration=200, local=local, brownian_drag=True)
    with pytest.warns(DataWarning, match="shake almost as much"):
        find_transports(trajectories, protocol)


def test_a_long_free_step_that_lands_at_home_is_no_reset():
    trajectories, truth, protocol = plain_recording(0.25, 1500, homes=[(0, 0)], fps=10, noise=0.008)
    xy_um, time_s = trajectories.xy_um, trajectories.time_s
    row = (truth["start_s"].shift(-1) - truth["end_s"]).idxmax()
    first, stop = np.searchsorted(time_s, [truth["end_s"][row], truth["start_s"][row + 1]])
    home_um = xy_um[first - 2].copy()
    steps = np.linalg.norm(xy_um[first : stop - 10] - home_um, axis=-1)[:, 0] / np.sqrt(2 * 0.164 / 10)
    frame = first + np.abs(steps - 5).argmin() + 1
    xy_um[frame:stop] += np.linspace(1, 0, stop - frame)[:, None, None] * (home_um - xy_um[frame])
    assert np.abs(find_transports(trajectories, protocol)["end_s"] - time_s[frame]).min() > 0.5
