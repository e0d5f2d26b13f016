from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from colloidfp.recordings.reset_detection import check_log
from colloidfp.recordings.reset_detection.clocks import Events, fit_clock
from colloidfp.simulation.lab import record
from tests.recordings.reset_detection.plain_lab import plain_recording

both_scopes = pytest.mark.parametrize("local", [False, True])


@cache
def recording(local):
    return plain_recording(0.05, 120 if local else 300, local=local)


def checked(local, change):
    trajectories, log, protocol = recording(local)
    return check_log(trajectories, change(log.copy()), protocol)


def shifted(offset_s, drift=0.0):
    return lambda log: log.assign(
        **{edge: (log[edge] - offset_s) / (1 + drift) for edge in ("start_s", "end_s")}
    )


@both_scopes
def test_a_sound_log_has_no_fault_even_without_its_opening_hold(local):
    result = checked(local, lambda log: log[1:])
    assert result.verified
    assert result.faults == []
    assert result.matched == result.found - 1


@both_scopes
@pytest.mark.parametrize("offset_s", [0.2, -37.0])
def test_an_offset_is_measured(local, offset_s):
    result = checked(local, shifted(offset_s))
    assert result.offset_s == pytest.approx(offset_s, abs=0.03)
    assert len(result.faults) == 1
    assert f"Add {result.offset_s:.3f} to the recording's log_offset_s" in result.summary


def test_the_drift_of_29_97_against_30_fps_is_measured():
    trajectories, log, protocol = plain_recording(0.05, 800)
    result = check_log(trajectories, shifted(0, 1e-3)(log), protocol)
    assert result.drift == pytest.approx(1e-3, rel=0.03)
    assert ["drifts" in fault for fault in result.faults] == [True]


@both_scopes
def test_an_unlogged_reset_is_found(local):
    result = checked(local, lambda log: log.drop(5))
    assert result.unlogged_s == pytest.approx([recording(local)[1]["end_s"][5]], abs=0.2)
    assert "lacks resets" in result.summary


def test_a_phantom_reset_is_found():
    log = recording(False)[1]
    end_s = log["start_s"][(log["start_s"] - log["end_s"].shift()).idxmax()] - 2
    phantom = pd.DataFrame({"start_s": [end_s - 3], "end_s": [end_s], "particle": [-1]})
    result = checked(False, lambda log: pd.concat([log, phantom]))
    assert result.phantom_s.tolist() == [end_s]
    assert len(result.faults) == 1


def test_a_log_that_omits_the_hold_is_not_called_offset():
    (fault,) = checked(False, lambda log: log.assign(end_s=log["end_s"] - 1)).faults
    assert "hold included" in fault


@both_scopes
def test_another_recordings_log_does_not_fit(local):
    result = checked(local, lambda log: plain_recording(0.05, 600, local=local, seed=5)[1])
    assert not result.fits
    assert "at any offset" in result.summary


@both_scopes
@pytest.mark.parametrize("traps", [{"tremor": 0.08, "tremor_time": 0.039}, {"brownian_drag": True}])
def test_transports_that_are_hard_to_see_raise_no_alarm(local, traps):
    result = check_log(*plain_recording(duration=150, local=local, **traps))
    assert result.verified
    assert result.faults == []


def test_tracks_without_transport_leave_the_log_unchecked():
    trajectories, _, protocol = plain_recording(0, 60, opening=0)
    result = check_log(trajectories, recording(False)[1], protocol)
    assert not result.verified
    assert "unchecked" in result.summary


@pytest.mark.parametrize("scope", ["global", "local"])
def test_periodic_resets_in_step_raise_no_alarm(scope):
    changes = {"reset.scope": scope, "reset.waits": "periodic", "reset.return_time_s": 2}
    filmed = record("colloids-L3", 0.2, 200, overrides=changes)
    result = check_log(filmed.trajectories, filmed.reset_log, filmed.protocol)
    assert result.matched >= 20
    assert result.faults == []


@given(st.integers(0, 10**6), st.floats(-300, 300), st.floats(-2e-3, 2e-3))
def test_a_clock_is_recovered_from_incomplete_lists(seed, offset_s, drift):
    rng = np.random.default_rng(seed)
    logged_s, particle = np.cumsum(rng.exponential(5, 200) + 1), rng.integers(3, size=200)
    found_s = logged_s + offset_s + drift * logged_s + rng.normal(0, 0.02, 200)
    seen, kept = rng.random((2, 200)) < 0.9
    fit = fit_clock(Events(found_s[seen], particle[seen]), Events(logged_s[kept], particle[kept]), 0.25)
    assert np.abs(fit.corrected(logged_s) - found_s).max() < 0.1
