"""The recordings layer on synthetic swimmers, against the generator's own log and planted faults."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from colloidfp.protocol import load_protocol
from colloidfp.recordings.gait import Gait
from colloidfp.recordings.recording import Recording
from colloidfp.recordings.reset_detection.cusum import cusum
from colloidfp.recordings.runs import first_crossings
from colloidfp.tables import Trajectories
from tests.fitting import plain_swimmers
from tests.recordings.building import protocol_for
from tests.recordings.reset_detection.plain_lab import plain_recording, score
from tests.recordings.swimming_rigs import complaints, filmed, read

BALLISTIC = "ballistic, dragged at their speed"


@cache
def short(case, scope="global"):
    return filmed(case, scope, seed=5, minutes=8, rate=0.1)


def errors_s(recording, film):
    return score(recording.transports, film.log, recording.trajectories.time_s[-1])


@pytest.mark.parametrize(
    ("case", "scope", "model"),
    [
        (BALLISTIC, "global", "colloids"),
        ("ballistic, hard cores", "local", "abp"),
        ("unequal, circling", "global", "abp"),
        ("instant, no hold", "global", "abp"),
    ],
)
def test_transports_are_found_without_a_log(case, scope, model):
    film = short(case, scope)
    recording = read(film, None, model)
    right, false, _, late_s = errors_s(recording, film)
    assert right > 0.92 and false < 0.02 and abs(late_s) < 0.03
    assert complaints(recording, film) == {}


@pytest.mark.parametrize("case", ["no thermal noise", "tumbling", "no hold", "leaning 0.5 um"])
def test_a_right_log_stands_even_under_the_model_of_colloids(case):
    film = short(case)
    recording = read(film, film.log, "colloids")
    assert recording.transports["end_s"].to_numpy() == pytest.approx(film.log["end_s"].to_numpy(), abs=1e-6)
    assert complaints(recording, film) == {}


def test_a_late_log_is_moved_back():
    film = short(BALLISTIC)
    recording = read(film, film.log + [0.08, 0.08, 0])  # noqa: RUF005
    assert abs(errors_s(recording, film)[3]) < 4 * recording.release_sem_s < 0.03


@pytest.mark.parametrize("rig", [{}, {"brownian_drag": True}, {"local": True, "speed": 0.5}], ids=str)
def test_the_drags_of_colloids_are_no_swimming(rig):
    tracks, _, protocol = plain_recording(seed=2, duration=400, **rig)
    assert not cusum(tracks, protocol).gait.swims


def test_a_swimmer_that_sticks_is_named():
    film = short(BALLISTIC)
    tracks = film.tracks.copy()
    freed_s = film.log["end_s"][film.log["start_s"].shift(-1) - film.log["end_s"] > 5].iloc[-3]
    stuck = (tracks["particle"] == 2) & (tracks["frame"] > 10 * (freed_s + 2))
    place = tracks.loc[stuck, ["x_um", "y_um"]].to_numpy()
    tracks.loc[stuck, ["x_um", "y_um"]] = np.random.default_rng(0).normal(place[0], 0.02, place.shape)
    recording = read(film._replace(tracks=tracks), film.log)
    assert "Particle 2 sticks" in complaints(recording, film)["mishap"]
    assert recording.excluded_s.tolist() == [[pytest.approx(freed_s + 2, abs=1), np.inf]]


@pytest.mark.parametrize("model", ["abp", "colloids"])
def test_swimmers_keep_their_identities_across_gaps_with_new_ids(model):
    film = short(BALLISTIC)
    tracks = film.tracks
    phase = tracks["frame"] + 37 * tracks["particle"] + 20
    pieces = tracks.assign(particle=tracks["particle"] + 6 * (phase // 230))[phase % 230 >= 6]
    recording = read(film._replace(tracks=pieces), film.log, model)
    seen = recording.trajectories.xy_um + recording.origin_um
    miss = np.abs(seen - tracks[["x_um", "y_um"]].to_numpy().reshape(seen.shape))
    assert np.nanmax(miss) < 1e-6 and np.isnan(miss).mean() < 0.03
    assert set(complaints(recording, film)) <= {"gaps"}


def test_a_wrong_link_is_still_a_leap():
    film = short(BALLISTIC)
    tracks = film.tracks.copy()
    freed_s = film.log["end_s"][film.log["start_s"].shift(-1) - film.log["end_s"] > 5].iloc[0]
    tracks.loc[6 * round(10 * (freed_s + 2)), "y_um"] += 10
    assert "too long" in complaints(read(film._replace(tracks=tracks), film.log), film)["steps"]


@pytest.mark.parametrize(("speed_um_s", "lost"), [(0.0, False), (1.0, False), (10.0, True)])
def test_a_gap_censors_only_if_the_swimmer_could_have_reached_the_line(speed_um_s, lost):
    xy = np.zeros((100, 1, 2))
    xy[40:70] = np.nan
    tracks = Trajectories(np.arange(100), np.arange(100) / 10, xy, np.arange(1))
    log = pd.DataFrame({"start_s": [0.0], "end_s": [0.0], "particle": [-1]})
    recording = Recording("synthetic", 0.1, tracks, log, gait=Gait(0.1, 0.14, speed_um_s))
    (crossings,) = first_crossings(recording, protocol_for([[0, 0]], line_um=10), 0.1)
    assert np.isfinite(crossings.lost_s[0]) == lost


def test_the_bridge_finds_the_crossings_that_a_faster_camera_sees():
    sample = plain_swimmers.Sample(speed=1.5, diffusion=0.5, fps=200, homes=(0,) * 6, line_um=2, drag_s=0.5)
    z, log = plain_swimmers.film(sample, 0.25, seed=1, rate=0.3)
    xy, protocol = np.stack([z.real, z.imag], axis=-1), protocol_for([[0, 0]], line_um=2)

    def crossed(every, method):
        frame = np.arange(0, len(z), every)
        tracks = Trajectories(frame, frame / 200, xy[frame], np.arange(6))
        recording = Recording("synthetic", 0.3, tracks, log.assign(particle=-1))
        each = first_crossings(recording, load_protocol(protocol, {"analysis.crossing": method}), 0.5)
        return np.isfinite([own.crossed_s for own in each]).astype(int).ravel()

    truth, bridged, seen = crossed(1, "bridge"), crossed(40, "bridge"), crossed(40, "frame")
    sem = np.sqrt(np.abs(bridged - truth).sum())
    assert abs((bridged - truth).sum()) < 3 * sem < (truth - seen).sum()
