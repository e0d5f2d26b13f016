import shutil
from typing import get_type_hints

import numpy as np
import pandas as pd
import pims
import pytest
import tifffile
from PIL import Image

import colloidfp as cfp
from colloidfp.io.movies.movie import Movie
from colloidfp.protocol.settings import Tracking
from colloidfp.simulation.render import render_frames, write_movie
from colloidfp.tracking import stretches
from colloidfp.tracking.following import Follower
from colloidfp.tracking.looks import LOOK_COLUMNS
from colloidfp.tracking.movies import track_recording
from colloidfp.tracking.settings import TrackingOptions
from colloidfp.workflows.preview import preview
from tests.tracking.scenes import motion, score, tracked

PATH = motion(40, size=112, free=20, spacing=2.5 / 1.5)
SCALE = ["--pixel-size-um", 1.5 / 14, "--diameter-um", 1.5]


@pytest.fixture(scope="module")
def movie(tmp_path_factory):
    frames = render_frames(PATH, (112, 112), 7, uneven=0.3)
    return write_movie(frames, tmp_path_factory.mktemp("movie") / "a.tif", 30)


def protocol_of(movie, **changes):
    keys = {"camera.pixel_size_um": 1.5 / 14, "recordings": [{"path": str(movie), "rate_per_s": 1}]}
    return cfp.load_protocol("colloids-L3", keys | {key.replace("__", "."): v for key, v in changes.items()})


@pytest.fixture
def followed(monkeypatch):
    """The numbers of the frames that are tracked; frame `followed.fail_at` raises, as a kill would."""

    class Frames(list):
        fail_at = None

    frames, add = Frames(), Follower.add

    def counted(self, number, *more):
        if number == frames.fail_at:
            raise MemoryError
        frames.append(number)
        add(self, number, *more)

    monkeypatch.setattr(Follower, "add", counted)
    return frames


def test_the_command_writes_the_table(cli, movie, tmp_path):
    outcome = cli("track", movie, *SCALE, "--particles", 6, "-o", tmp_path / "t.csv")
    assert (outcome.code, outcome.err) == (0, "") and "6 tracks in 40 frames" in outcome.out
    table = pd.read_csv(tmp_path / "t.csv")
    assert list(table) == ["frame", "particle", "x", "y", "x_um", "y_um", "time_s", "doubtful", *LOOK_COLUMNS]
    assert np.allclose(table[["x_um", "time_s"]], table[["x", "frame"]] * [1.5 / 14, 1 / 30])
    assert [file.name for file in tmp_path.iterdir()] == ["t.csv"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--fps", "nan"], "--fps"),
        (["--particles", 0], "--particles"),
        (["--diameter-um", -1], "--diameter-um"),
        (["--pixel-size-um", 107.5], "um per pixel"),
        (["--polarity", "red"], "--polarity"),
        (["--crop-px", "9,0,3,50"], "--crop-px"),
        (["--crop-px", "500,0,600,50"], "outside its frames"),
        (["-o", "t.doc"], "suffix"),
    ],
)
def test_bad_arguments_are_refused(cli, movie, tmp_path, arguments, words):
    outcome = cli("track", movie, *SCALE, "-o", tmp_path / "t.csv", *arguments)
    assert outcome.code == 2 and words in outcome.err


HELD = {
    "array": lambda path: tifffile.imread(path),
    "list": lambda path: list(tifffile.imread(path)),
    "generator": lambda path: iter(tifffile.imread(path)),
    "colour": lambda path: np.stack([tifffile.imread(path)] * 3, axis=-1),
    "strided, big-endian": lambda path: np.asfortranarray(tifffile.imread(path), ">u2"),
    "Zarr": lambda path: pytest.importorskip("zarr").array(tifffile.imread(path), chunks=(16, 112, 112)),
    "Movie": Movie,
    "pims slice": lambda path: Movie(path)[:],
    "pims pipeline": lambda path: pims.pipeline(np.copy)(Movie(path)),
}


@pytest.mark.parametrize("kind", HELD)
def test_frames_in_memory_give_the_table_of_their_tiff(movie, kind, tmp_path):
    held = cfp.track(HELD[kind](movie), 1.5 / 14, 1.5, particles=6, fps=30, output=tmp_path / "t.csv")
    pd.testing.assert_frame_equal(held, cfp.track(movie, 1.5 / 14, 1.5, particles=6), check_exact=True)
    assert [file.name for file in tmp_path.iterdir()] == ["t.csv"]


def test_a_thinned_sequence_keeps_the_times_of_its_frames(movie):
    tracks = cfp.track(Movie(movie)[::2], 1.5 / 14, 1.5, particles=6)
    assert tracks["time_s"].to_numpy() == pytest.approx(tracks["frame"] / 15)


@pytest.mark.parametrize(
    "given",
    [
        *(None, 3, b"a.tif", {}, [], [None], ["a.tif", 3], [[[1, 2], [3]]], pd.DataFrame({"x": [1]})),
        *(np.zeros(shape) for shape in [(), (40, 40), (40, 40, 3), (0, 40, 40), (2, 0, 40), (2, 3, 40, 40)]),
        *(np.zeros((2, 40, 40), complex), [np.zeros((40, 40)), np.zeros((41, 40))]),
    ],
)
def test_what_is_no_movie_is_refused_by_the_arguments_name(given):
    with pytest.raises(cfp.InputError, match=r"^movie: "):
        cfp.track(given, 0.15, 1.5, fps=30)


def test_the_options_that_editors_see_are_the_protocols_keys():
    keys = get_type_hints(Tracking)
    assert get_type_hints(TrackingOptions) == {
        key: keys[key] for key in Tracking.model_fields if key != "diameter_um"
    }


def test_recordings_are_tracked_once_and_numbered_by_trap(movie, tmp_path, followed):
    first = track_recording([movie], protocol_of(movie), tmp_path)
    assert np.abs(first[["x", "y"]].to_numpy() - PATH.reshape(-1, 2)).max() < 0.1
    moved = shutil.copy(movie, tmp_path / "moved.tif")
    with pytest.warns(cfp.DataWarning, match=r"moved.tif runs at 30 fps.*25 fps"):
        again = track_recording([moved], protocol_of(moved, camera__fps=25, target__distance_um=4), tmp_path)
    assert len(followed) == 40
    assert again["x"].equals(first["x"]) and again["time_s"].iloc[-1] == 39 / 25


def test_a_change_of_pixels_or_settings_or_a_damaged_cache_tracks_again(movie, tmp_path, followed):
    track_recording([movie], protocol_of(movie), tmp_path)
    next(tmp_path.rglob("*.npz")).write_bytes(b"PK\3\4 damaged")
    data = bytearray(movie.read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "b.tif").write_bytes(data)
    for path in (movie, tmp_path / "b.tif"):
        track_recording([path], protocol_of(movie), tmp_path)
    track_recording([movie], protocol_of(movie, tracking__min_contrast=0.5), tmp_path)
    assert len(followed) == 4 * 40


def test_a_killed_job_resumes_to_the_same_result(movie, tmp_path, followed, monkeypatch):
    monkeypatch.setattr(stretches, "SHORTEST", 20)
    followed.fail_at = 25
    with pytest.raises(MemoryError):
        tracked(movie, output=tmp_path / "t.csv", workers=1)
    followed.fail_at = None
    followed.clear()
    resumed, _ = tracked(movie, output=tmp_path / "t.csv")
    assert set(followed) == set(range(20, 40))
    assert resumed.equals(tracked(movie)[0])


def test_stretches_keep_the_identities_of_one_pass_on_any_number_of_cores(tmp_path, monkeypatch):
    path = motion(120, size=112, free=25, drag=6, pull=0.03)
    path[28:34, 2] = np.nan  # hidden where one stretch ends; the next but one begins in a transport
    movie = write_movie(render_frames(path, (112, 112), 7), tmp_path / "a.tif", 30)
    whole = tracked(movie, particles=None)[0]
    monkeypatch.setattr(stretches, "SHORTEST", 15)
    monkeypatch.setattr(stretches, "_QUICK_READ_S", 0)
    alone, shared = (tracked(movie, particles=None, workers=workers)[0] for workers in (1, 3))
    assert alone.equals(shared) and score(alone, path).tracks == 6
    assert np.abs(alone.to_numpy(float)[:, :4] - whole.to_numpy(float)[:, :4]).max() < 0.05


def test_only_a_part_that_was_added_is_tracked(tmp_path, followed):
    path = motion(150, size=112, free=20, spacing=2.5 / 1.5)
    frames = list(render_frames(path, (112, 112), 7))
    parts = [
        write_movie(part, tmp_path / f"{k}.tif", 30) for k, part in enumerate([frames[:110], frames[110:]])
    ]
    track_recording(parts[:1], protocol_of(parts[0]), tmp_path / "cache")
    followed.clear()
    grown = track_recording(parts, protocol_of(parts[0]), tmp_path / "cache")
    assert set(followed) == set(range(110, 150))
    assert np.abs(grown[["x", "y"]].to_numpy() - path.reshape(-1, 2)).max() < 0.1
    assert grown.equals(track_recording(parts, protocol_of(parts[0]), None))


def test_a_crop_keeps_the_whole_frames_pixels(cli, movie, tmp_path):
    outcome = cli("track", movie, *SCALE, "--crop-px", "13,11,200,105", "-o", tmp_path / "t.csv")
    assert outcome.code == 0 and score(pd.read_csv(tmp_path / "t.csv"), PATH).rms_px < 0.05


def test_plain_trackpy_claims_no_certainty(cli, movie, tmp_path):
    outcome = cli("track", movie, *SCALE, "--method", "trackpy", "-o", tmp_path / "t.csv")
    assert "does not judge" in outcome.out and "plain trackpy was used" in outcome.err


def test_the_preview_takes_a_bare_movie_and_a_start(cli, movie, tmp_path):
    seen = preview(movie, start_s=0.5, duration_s=0.2, frames=1)
    assert seen.tracks["frame"].unique().tolist() == [*range(15, 21)] and not seen.warnings
    assert score(seen.tracks.assign(frame=seen.tracks["frame"] - 15), PATH[15:21]).rms_px < 0.05
    late = cli("preview", movie, *SCALE, "--start-s", 9, "-o", tmp_path / "p.png")
    assert late.code == 2 and "--start-s" in late.err and "ends at 1.3 s" in late.err


def test_a_file_of_arrays_is_tracked_alone_or_from_a_protocol_and_previewed(movie, tmp_path):
    frames = tifffile.imread(movie)
    np.savez(path := tmp_path / "a.npz", frames=frames, fps=30)
    tables = [
        cfp.track(path, 1.5 / 14, 1.5, particles=6),
        track_recording([path], protocol_of(path), None),
        *(preview(given, frames=1, fps=30).tracks for given in (path, frames)),
    ]
    assert all(score(table, PATH).rms_px < 0.05 and len(table) == 240 for table in tables)


def test_the_preview_finds_the_origin_and_draws_the_line(movie, tmp_path):
    result = preview(protocol_of(movie), frames=1, output=tmp_path / "p.png")
    assert result.origin_px == pytest.approx(PATH[0].mean(axis=0), abs=0.2)
    traps, line = result.figure.axes[0].lines
    assert traps.get_xydata() == pytest.approx(PATH[0], abs=0.5)
    assert line.get_xy1()[0] == line.get_xy2()[0] == pytest.approx(result.origin_px[0] + 28)
    with Image.open(tmp_path / "p.png") as picture:
        assert picture.width > 400
    assert result.plot() is result.figure and repr(result).startswith("<Preview: 6 tracks; origin at")
    assert len(Movie(result.save(tmp_path / "later.mp4"))) == 40
    with pytest.raises(cfp.InputError, match="input"):
        result.save(movie)


def test_the_preview_writes_a_clip_and_shows_what_analyze_would_refuse(movie, tmp_path):
    seven = {"positions_um": [[-2 * k, 0] for k in range(7)]}
    with pytest.warns(cfp.DataWarning) as caught:
        result = preview(protocol_of(movie, traps=seven), duration_s=0.1, output=tmp_path / "p.mp4")
    assert "7 particles are expected" in str(caught[0].message)
    assert list(result.warnings) == [str(warning.message) for warning in caught]
    assert result.tracks["particle"].nunique() == 6 and result.origin_px is None
    assert len(Movie(tmp_path / "p.mp4")) == 3


def test_the_preview_needs_a_movie(cli, tmp_path):
    outcome = cli("preview", "colloids-L3", "-o", tmp_path / "p.png")
    assert outcome.code == 2 and "none of its recordings is a movie" in outcome.err


@pytest.mark.parametrize("particles", [5, None])
def test_real_bright_field_colloids(real_data, particles):
    with pytest.warns(cfp.DataWarning, match="no frame rate"):
        table = cfp.track(real_data / "movies/brightfield", 0.15193, 2.12, particles=particles)
    assert table.groupby("particle").size().tolist() == [50] * 5 and "time_s" not in table
    listed = [(253.4, 24.1), (398.2, 113.3), (294.6, 127.9), (77.5, 289.7), (278.8, 363.1)]
    assert np.linalg.norm(table[["x", "y"]][:5].to_numpy() - listed, axis=1).max() < 0.5


def test_real_spheres_in_water_diffuse_as_expected(real_data):
    table = tracked(real_data / "movies/bulk_water", 2.85, particles=None, crop_px=(0, 0, 320, 424))[0]
    table[["x_um", "y_um"]] /= 2.85
    lags, variance = np.arange(1, 11), 0
    for axis in ("x_um", "y_um"):  # the variance among particles leaves out their common drift
        wide = table.pivot(index="frame", columns="particle", values=axis)
        variance += np.array([wide.diff(lag).var(axis=1).mean() for lag in lags])
    assert np.polyfit(lags / 24, variance, 1)[0] / 4 == pytest.approx(0.41, rel=0.1)
