"""Where a movie's frame rate comes from, and when it has none."""

import numpy as np
import pims
import pytest
import tifffile

from colloidfp.io.movies.files import movie_files
from colloidfp.io.movies.movie import Movie
from colloidfp.io.movies.reader import files_or_frames

FRAMES = np.random.default_rng(0).integers(0, 60_000, (12, 40, 40), dtype="u2")


def imagej(path, interval, **options):
    tifffile.imwrite(path, FRAMES, imagej=True, metadata={"axes": "TYX", "finterval": interval}, **options)


def ome_tiff(path, interval):
    tifffile.imwrite(path, FRAMES, ome=True, metadata={"axes": "TYX", "TimeIncrement": interval})


def ome_zarr(path, interval):
    group = pytest.importorskip("zarr").open_group(path, mode="w")
    group.create_array("0", shape=FRAMES.shape, dtype="u2")[:] = FRAMES
    scale = {"type": "scale", "scale": [interval, 1, 1]}
    axes = [{"name": "t", "unit": "second"}, {"name": "y"}, {"name": "x"}]
    group.attrs["multiscales"] = [
        {"axes": axes, "datasets": [{"path": "0", "coordinateTransformations": [scale]}]}
    ]


@pytest.mark.parametrize("write", [imagej, ome_tiff, ome_zarr])
@pytest.mark.parametrize(("interval", "fps"), [(1.0, None), (0.5, 2)])
def test_an_interval_of_one_stands_for_none(tmp_path, write, interval, fps):
    write(tmp_path / "movie", interval)
    assert Movie(tmp_path / "movie").frame_rate == fps


class Camera(pims.FramesSequence):
    frame_rate, frame_shape, pixel_type = 20, FRAMES.shape[1:], FRAMES.dtype

    def __len__(self):
        return len(FRAMES)

    def get_frame(self, index):
        return pims.Frame(FRAMES[index], frame_no=index)


@pytest.mark.parametrize(
    ("sliced", "fps"),
    [
        (lambda frames: frames[3:], 20),
        (lambda frames: frames[1::2], 10),
        (lambda frames: pims.pipeline(np.copy)(frames[::2])[::2], 5),
    ],
)
def test_a_slice_of_a_pims_reader_has_the_rate_of_its_own_frames(tmp_path, sliced, fps):
    imagej(tmp_path / "a.tif", 0.05)
    for reader in (Movie(tmp_path / "a.tif"), Camera()):
        assert Movie(files_or_frames(sliced(reader))).frame_rate == pytest.approx(fps)


def test_big_endian_frames_come_in_the_computer_s_byte_order(tmp_path):
    imagej(tmp_path / "a.tif", 0.05, byteorder=">")
    movie = Movie(tmp_path / "a.tif")
    assert movie.pixel_type == movie[2].dtype == np.dtype("u2")
    assert np.array_equal(list(movie), FRAMES)


def test_what_a_windows_shell_leaves_unexpanded_is_expanded_in_natural_order(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    (tmp_path / "a" / "b").mkdir(parents=True)
    for part in (10, 1, 9):
        (tmp_path / "a" / "b" / f"run_{part}.avi").touch()
    assert [file.stem for file in movie_files(["~/**/run_*.avi"])] == ["run_1", "run_9", "run_10"]
