"""One experiment in many tables is one recording, with all of its search time and no more."""

import weakref
from itertools import pairwise

import numpy as np
import pytest

import colloidfp as cfp
from colloidfp.errors import InputError
from colloidfp.recordings.loading import iter_recordings
from tests import plain_lab
from tests.recordings.lab_files import complete_runs, findings, load_recordings, loaded, runs_of, short_film

FILM = short_film()
# One join falls in a drag, and one in a hold.
IN_TRANSPORT = [int(FILM.log["start_s"][20] * FILM.fps) + 2, int(FILM.log["end_s"][40] * FILM.fps) - 1]
EDGES = np.union1d(np.linspace(0, len(FILM.xy), 11).astype(int), IN_TRANSPORT)


def table_between(film, first, stop, anew=True):
    table = film.tracks().query(f"{first} <= frame < {stop}")
    ids = np.random.default_rng(first).permutation(6)
    return table.assign(frame=table["frame"] - first * anew, particle=ids[table["particle"]])


def log_between(film, first, stop):
    log = film.log[(film.log["end_s"] > first / film.fps) & (film.log["start_s"] < stop / film.fps)]
    return (log - first / film.fps).clip(lower=0)


def entries(film, spans):
    return [(film, table_between(film, *span), log_between(film, *span)) for span in spans]


def assert_whole(protocol, recordings, film=FILM, within_s=0.1):
    (recording,) = recordings
    np.testing.assert_allclose(complete_runs(protocol, recording), film.true_runs(), atol=within_s)
    assert findings(recording) == {}


@pytest.mark.parametrize(
    ("anew", "timed", "overlap"), [(False, False, 0), (True, False, 0), (True, True, 0), (False, False, 2)]
)
def test_a_glob_with_one_log(tmp_path, anew, timed, overlap):
    parts = [table_between(FILM, first, stop + overlap, anew) for first, stop in pairwise(EDGES)]
    if timed:
        parts = [
            part.assign(time_s=(part["frame"] + first) / FILM.fps)
            for part, first in zip(parts, EDGES, strict=False)
        ]
    protocol, recordings = loaded(tmp_path, (FILM, parts, FILM.log))
    assert_whole(protocol, recordings)
    np.testing.assert_allclose(recordings[0].trajectories.time_s, FILM.time_s)


def test_consecutive_entries_and_a_glob_of_logs(tmp_path):
    protocol, recordings = loaded(tmp_path, *entries(FILM, pairwise(EDGES)))
    assert_whole(protocol, recordings)
    assert len(recordings[0].transports) == len(FILM.log)
    entry = {"path": "tracks*.parquet", "reset_log": "log*.csv", "rate_per_s": FILM.rate}
    globbed = cfp.load_protocol(protocol, {"recordings": [entry]})
    assert_whole(globbed, load_recordings(globbed))
    with pytest.raises(InputError, match="but 3 logs"):
        load_recordings(cfp.load_protocol(globbed, {"recordings.0.reset_log": "log1*.csv"}))


def test_a_file_for_each_epoch(tmp_path):
    film = short_film(hours=0.6)
    spans = np.searchsorted(film.time_s, [film.log["end_s"], [*film.log["start_s"][1:], np.inf]]).T
    files = [(film, table_between(film, first, stop), None) for first, stop in spans if stop > first]
    protocol, recordings = loaded(tmp_path, *files)
    assert_whole(protocol, recordings, film, within_s=1.0)  # each release is known to a frame
    start_s, stop_s = recordings[0].free_intervals()
    search_s = np.minimum(stop_s, recordings[0].trajectories.time_s[-1]) - start_s
    assert len(search_s) == len(files)
    assert search_s.sum() == pytest.approx(np.diff(spans).sum() / film.fps, abs=0.25 * len(files) / film.fps)


def test_a_file_for_each_run(tmp_path):
    film = short_film(restart=True)
    start_s, end_s = film.log["start_s"].to_numpy(), film.log["end_s"].to_numpy()
    search_s, row, spans = np.cumsum(start_s[1:] - end_s[:-1]), 0, []
    for last_s in film.true_runs()[:-1, -1]:
        following = np.searchsorted(search_s, np.append(0, search_s)[row] + last_s - 1e-6) + 1
        spans.append(np.searchsorted(film.time_s, [end_s[row] - 0.8, start_s[following]]))
        row = following
    protocol, (recording,) = loaded(tmp_path, *entries(film, spans))
    runs = runs_of(protocol, recording)
    np.testing.assert_allclose(np.sort(runs.time_s), film.true_runs()[:-1], atol=0.1)
    assert findings(recording) == {}


def test_a_missing_table_censors_a_run(tmp_path):
    spans = [span for span in pairwise(EDGES) if span[0] != EDGES[8]]
    loaded(tmp_path, *entries(FILM, spans))
    entry = {"path": "tracks*.parquet", "reset_log": "log*.csv", "rate_per_s": FILM.rate}
    protocol = cfp.load_protocol(tmp_path / "protocol.toml", {"recordings": [entry]})
    (recording,) = load_recordings(protocol)
    assert "do not run on" in findings(recording)["parts"]
    runs = runs_of(protocol, recording)
    assert runs.moment_s[~runs.arrived.all(axis=1)][0].max() == pytest.approx(EDGES[8] / FILM.fps, abs=0.3)


def test_other_days_stay_apart_and_are_not_kept(tmp_path):
    days = [plain_lab.film(seed, 0.2, 0.05, 5.0) for seed in range(6)]
    protocol = cfp.load_protocol(plain_lab.write(tmp_path, *days))
    earlier = []
    for recording in iter_recordings(protocol):
        assert all(positions() is None for positions in earlier)
        earlier.append(weakref.ref(recording.trajectories.xy_um))
    assert len(earlier) == len(days)
