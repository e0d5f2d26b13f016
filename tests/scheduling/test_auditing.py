"""Logs with planted faults, written by a plain loop over the schedule."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import colloidfp as cfp
from colloidfp.scheduling import audit

FRAME_S = 1 / 30
INSTANT = {"reset.scope": "local", "reset.return_time_s": 0, "reset.hold_s": 0}


def planned(seed=0, events=60, **overrides):
    return cfp.schedule("colloids-L3", 0.05, events=events, seed=seed, overrides=overrides)


def executed(table, skipped=(), latency_s=0.0):
    rows, time_s = [(0.0, 1.0, -1)], 1.0
    for event in table.itertuples():
        time_s += event.wait_s
        if event.event not in skipped:
            start_s = np.ceil((time_s + latency_s) / FRAME_S) * FRAME_S
            time_s = start_s + 3
            rows.append((start_s, time_s, getattr(event, "particle", -1)))
    return pd.DataFrame(rows, columns=["start_s", "end_s", "particle"])


@given(st.integers(0, 999), st.sets(st.integers(0, 55), max_size=6), st.sampled_from([0, 0.1, 0.7]))
def test_skips_and_latency_are_recovered(seed, skipped, latency_s):
    schedule = planned(seed, **{"schedule.min_wait_s": 0.5})
    result = audit(schedule, executed(schedule.table, skipped, latency_s), FRAME_S)
    assert result.skipped == sorted(skipped)
    assert result.followed == (not skipped)
    assert result.table["latency_s"].dropna().between(latency_s - 1e-9, latency_s + FRAME_S + 1e-9).all()


def test_a_periodic_schedule_and_a_skip_at_the_very_end():
    schedule = planned(events=10, **{"reset.waits": "periodic"})
    log = executed(schedule.table, {4, 9})
    assert audit(schedule, log, FRAME_S, span_s=(0, log["end_s"].max() + 30)).skipped == [4, 9]
    assert audit(schedule, log, FRAME_S, span_s=(0, log["end_s"].max() + 10)).skipped == [4]


@pytest.mark.parametrize("unseen", [1, 17])
def test_a_log_that_begins_late_shows_no_skip(unseen):
    schedule = planned()
    result = audit(schedule, executed(schedule.table).iloc[unseen:], FRAME_S)
    assert result.followed
    assert result.table["event"].tolist() == list(range(unseen, 60))


def test_unplanned_and_late_resets_are_told_from_skips():
    schedule = planned(**{"reset.waits": "gamma", "reset.gamma_shape": 9})
    waits = schedule.table.assign(wait_s=schedule.table["wait_s"] + 2.0 * (schedule.table["event"] == 30))
    extra = pd.DataFrame({"event": [-1], "wait_s": [4.0]})
    result = audit(schedule, executed(pd.concat([waits[:10], extra, waits[10:]])), FRAME_S)
    assert result.table.query("status != 'on_time'")["status"].to_dict() == {10: "unplanned", 31: "mistimed"}


def test_another_recordings_schedule_is_not_passed_off_as_skips():
    result = audit(planned(1), executed(planned(2).table), FRAME_S)
    assert (result.followed, result.skipped) == (False, [])
    assert "do not match" in result.summary


def test_tracks_may_be_numbered_otherwise_but_must_be_the_right_ones():
    schedule = planned(**INSTANT)
    log = executed(schedule.table.assign(particle=(schedule.table["particle"] + 2) % 6))
    assert audit(schedule, log, FRAME_S).followed
    log.loc[8, "particle"] = (log.loc[8, "particle"] + 1) % 6
    assert "1 on the wrong particle (event 7)" in audit(schedule, log, FRAME_S).summary


def test_a_clock_to_each_particle():
    schedule = planned(events=120, **{"reset.scope": "local", "schedule.local_clock": "particle"})
    queues = schedule.table.assign(particle=5 - schedule.table["particle"]).groupby("particle")
    log = pd.concat([executed(own, {41}, 0.2) for _, own in queues]).drop_duplicates()
    result = audit(schedule, log, FRAME_S)
    assert result.table["status"].value_counts().to_dict() == {"on_time": 119, "skipped": 1}
    assert result.skipped == [41]


@pytest.mark.parametrize("overrides", [{}, INSTANT, INSTANT | {"schedule.local_clock": "particle"}])
@pytest.mark.parametrize("rows", [0, 1])
def test_a_recording_without_resets_confirms_nothing(overrides, rows):
    schedule = planned(**overrides)
    assert not audit(schedule, executed(schedule.table).head(rows), FRAME_S).followed
