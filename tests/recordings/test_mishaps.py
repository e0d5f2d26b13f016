"""Mishaps and excluded stretches cost their own time, and change nothing else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import colloidfp as cfp
from colloidfp.errors import InputError
from colloidfp.recordings.recording import united
from colloidfp.recordings.runs import free_epochs
from tests.recordings.lab_files import complete_runs, findings, loaded, runs_of, short_film

FILM = short_film()
LONGEST = int(np.argmax(FILM.log["start_s"][31:70].to_numpy() - FILM.log["end_s"][30:69].to_numpy())) + 30
MID_SEARCH_S = round(FILM.log["end_s"][LONGEST] + 20)


def until(film, time_s):
    return replace(film, xy=film.xy[: int(time_s * film.fps)], log=film.log[film.log["start_s"] < time_s])


def since(film, row):
    """The true runs of a film that began with one row of the log."""
    return replace(film, log=film.log[row:].reset_index(drop=True)).true_runs()


@pytest.mark.parametrize(
    ("kind", "words"), [("lost", "is lost"), ("stuck", "sticks"), ("escaped", "escapes")]
)
def test_a_mishap_for_good_ends_the_recording(tmp_path, kind, words):
    film = FILM.mishap(kind, 3, MID_SEARCH_S)
    protocol, (recording,) = loaded(tmp_path, film)
    ((from_s, to_s),) = recording.excluded_s
    expected_s = FILM.log["start_s"][LONGEST + 1] if kind == "escaped" else MID_SEARCH_S
    assert (from_s, to_s) == (pytest.approx(expected_s, abs=2.5), np.inf)
    assert list(findings(recording)) == ["mishap"]
    assert f"Particle 3 {words} at {from_s:.1f} s, for good" in findings(recording)["mishap"]
    np.testing.assert_allclose(complete_runs(protocol, recording), until(film, from_s).true_runs(), atol=0.1)
    runs = runs_of(protocol, recording)
    assert runs.moment_s.max() <= from_s
    assert (~runs.arrived.all(axis=1)).sum() <= 1


@pytest.mark.parametrize("kind", ["lost", "stuck", "escaped"])
def test_the_time_after_a_mishap_is_used(tmp_path, kind):
    back = int(FILM.log["start_s"][LONGEST + 6] * FILM.fps) + 1
    xy = np.concatenate([FILM.mishap(kind, 3, MID_SEARCH_S).xy[:back], FILM.xy[back:]])
    protocol, (recording,) = loaded(tmp_path, replace(FILM, xy=xy))
    ((_, to_s),) = recording.excluded_s
    row = int(np.searchsorted(FILM.log["end_s"], to_s))
    assert row in (LONGEST + 6, LONGEST + 7)
    later = since(FILM, row)
    np.testing.assert_allclose(complete_runs(protocol, recording)[-len(later) :], later, atol=0.1)


def test_an_epoch_that_follows_a_failed_return_is_left_out(tmp_path):
    xy, log, rng = FILM.xy.copy(), FILM.log, np.random.default_rng(0)
    for row, particle in [(10, 0), (40, 4), (42, 1)]:
        first, stop = (log["start_s"][[row, row + 1]] * FILM.fps).astype(int)
        xy[first:stop, particle] = [6, 0] + rng.normal(0, 0.25, (stop - first, 2)).cumsum(axis=0) % 1
    protocol, (recording,) = loaded(tmp_path, replace(FILM, xy=xy))
    assert "3 resets did not bring a particle back" in findings(recording)["mishap"]
    epochs = free_epochs(recording, protocol, 0.164)
    filmed = log["end_s"][log["end_s"] < FILM.time_s[-1]]
    np.testing.assert_allclose(epochs.start_s, filmed.drop([10, 40, 42]), atol=0.1)
    assert recording.ends_in_reset()[:-1].all()


def out_of_view(film):
    return replace(film, xy=np.where(np.abs(film.xy).max(axis=-1, keepdims=True) > 7, np.nan, film.xy))


@pytest.mark.parametrize(
    "film",
    [
        FILM,
        until(FILM, FILM.log["start_s"][50] + 0.5),
        out_of_view(short_film(rate=0.01)),
        out_of_view(short_film(rate=0.0)),
        short_film(rate=2.0, hours=0.1),
        short_film(local=True, hours=0.4),
    ],
    ids=["clean", "ends in a transport", "out of view", "no resets", "brief epochs", "local"],
)
def test_an_ordinary_recording_has_no_mishap(tmp_path, film):
    _, (recording,) = loaded(tmp_path, film)
    assert findings(recording) == {}
    assert not len(recording.excluded_s)


@pytest.mark.parametrize("logged", [True, False])
def test_nothing_inside_an_excluded_stretch_matters(tmp_path, logged):
    row = LONGEST + 8
    stretch = [MID_SEARCH_S, round(FILM.log["start_s"][row] - 0.5, 1)]
    table, rng = FILM.tracks(), np.random.default_rng(0)
    inside = (table["frame"] / FILM.fps).between(*stretch, "left")
    garbage = pd.concat([table[inside], table[inside].eval("particle = particle + 6")])
    garbage[["x", "y"]] = rng.uniform(0, 300, (len(garbage), 2)).astype("f4")
    log = FILM.log.drop(range(LONGEST + 2, LONGEST + 5)) if logged else None
    overrides = {"recordings.0.exclude_s": [stretch]}
    protocol, (recording,) = loaded(
        tmp_path, (FILM, pd.concat([table[~inside], garbage]), log), overrides=overrides
    )

    expected = np.vstack([until(FILM, stretch[0]).true_runs(), since(FILM, row)])
    np.testing.assert_allclose(complete_runs(protocol, recording), expected, atol=0.1 if logged else 2)
    assert findings(recording) == {}
    runs = runs_of(protocol, recording)
    assert runs.moment_s[~runs.arrived.all(axis=1)][0].max() == stretch[0]
    epochs, (start_s, _) = free_epochs(recording, protocol, 0.164), recording.free_intervals()
    cut = np.searchsorted(start_s, stretch[0]) - 1
    assert epochs.start_s[cut] + epochs.observed_s[cut] == pytest.approx(stretch[0])
    assert not recording.ends_in_reset()[cut]


@pytest.mark.parametrize(
    ("stretch", "words"), [([5, 2], "from, to"), ([-1, 1e9], "all of it"), ([1e6, 2e6], "none of it")]
)
def test_a_senseless_stretch_is_refused(tmp_path, stretch, words):
    with pytest.raises(InputError, match=words):
        loaded(tmp_path, FILM, overrides={"recordings.0.exclude_s": [stretch]})


def test_tracks_need_a_rate(tmp_path):
    protocol, _ = loaded(tmp_path, until(FILM, 100))
    with pytest.raises(InputError, match="rate_per_s"):
        cfp.analyze(protocol, overrides={"recordings": [{"path": "tracks0-0.parquet"}]})


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 8)), max_size=6))
def test_united_stretches_cover_the_same_times(rows):
    joined = united([np.array([[start, start + length]], float) for start, length in rows])
    assert (np.diff(joined.ravel()) > 0).all()
    for time_s in np.arange(40) + 0.5:
        inside = any(start < time_s < start + length for start, length in rows)
        assert np.searchsorted(joined.ravel(), time_s) % 2 == inside
