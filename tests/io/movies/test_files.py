import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from colloidfp.errors import InputError
from colloidfp.io.movies import is_movie, movie_files
from colloidfp.io.movies.clock import Clock, frame_numbers
from colloidfp.io.movies.movie import Movie
from tests.io.movies.making import cut, number_of, numbered, read

ALL = [*range(12)]


def stills(folder, pattern="frame {}.png", numbers=ALL, kind="PNG"):
    folder.mkdir(exist_ok=True)
    for number in numbers:
        Image.fromarray(numbered(number + 1)[-1]).save(folder / pattern.format(number + 1), kind)
    return folder


@pytest.mark.parametrize(
    ("pattern", "kind"),
    [("frame {}.png", "PNG"), ("{}.TIF", "TIFF"), ("a{}.tif", "PNG"), ("a.{}", "BMP"), ("é_{}.dat", "JPEG")],
)
def test_a_folder_opens_whatever_its_names_and_strays(tmp_path, pattern, kind):
    folder = stills(tmp_path / "run [1] a", pattern, kind=kind)
    (folder / "notes.txt").write_text("BMP files, 30 fps")
    (folder / "._frame 1.png").write_bytes(b"\0\5\26\7")
    (folder / "sub").mkdir()
    for parts in (folder, str(folder), folder / "*", sorted(folder.glob("[!s]*"))):
        assert read(parts) == (ALL, ALL, "")
    assert is_movie(folder) and is_movie(folder / "*") and not is_movie(folder / "notes.txt")


def test_a_glob_may_match_one_file(tmp_path):
    assert read(stills(tmp_path, numbers=[0]) / "*.png") == ([0], [0], "")


def test_a_missing_number_is_a_dropped_frame(tmp_path):
    kept = [0, 1, 2, 3, 6, 7, 8]
    given, own, notes = read(stills(tmp_path, numbers=kept))
    assert given == own == kept
    assert "2 dropped" in notes


def test_a_damaged_image_is_left_out_and_reported(tmp_path):
    cut(stills(tmp_path) / "frame 5.png", 0.5)
    (tmp_path / "frame 12.png").write_bytes(b"")
    given, own, notes = read(tmp_path)
    assert given == own == [0, 1, 2, 3, 5, 6, 7, 8, 9, 10]
    assert "2 frames cannot be decoded" in notes


def test_a_snapshot_among_the_frames_is_left_out(tmp_path):
    Image.new("L", (5, 5)).save(stills(tmp_path) / "background.png")
    given, own, notes = read(tmp_path)
    assert given == own == ALL
    assert "background.png" in notes


@pytest.mark.parametrize(
    "names", [("red{}.png", "green{}.png"), ("c0_t{}.png", "c1_t{}.png"), ("{}.png", "{}.bmp")]
)
def test_two_series_are_never_interleaved(tmp_path, names):
    for name in names:
        stills(tmp_path, name)
    with pytest.raises(InputError, match="glob"):
        Movie(tmp_path)


def test_a_list_keeps_the_order_in_which_it_is_written(tmp_path):
    files = [stills(tmp_path) / f"frame {k}.png" for k in (3, 1, 2)]
    assert movie_files(files) == files
    with pytest.raises(InputError, match="twice"):
        movie_files([*files, files[0]])


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "not exist"), (b"", "empty"), (b"x,y\n", "not a movie")]
)
def test_what_is_no_movie_is_refused(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "a.avi").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Movie(tmp_path / "a.avi")


def test_it_slices_as_a_pims_reader_does(tmp_path):
    with Movie(stills(tmp_path)) as movie:
        assert [number_of(frame) for frame in movie[9:2:-3]] == [9, 6, 3]
        assert (len(movie), movie.frame_shape, movie[-1].frame_no) == (12, (48, 64), 11)


@given(st.sets(st.integers(1, 198), max_size=40), st.floats(0, 0.1), st.floats(1, 1e4))
def test_frames_are_counted_through_jitter_and_drops(dropped, jitter, fps):
    kept = np.array([k for k in range(200) if k not in dropped])
    time_s = (kept + np.random.default_rng(0).uniform(-jitter, jitter, len(kept))) / fps
    assert np.array_equal(frame_numbers(time_s - time_s[0], None), kept)


def test_one_late_stamp_is_not_a_dropped_frame():
    time_s = np.arange(50.0)
    time_s[20] += 0.8
    assert np.array_equal(frame_numbers(time_s, None), np.arange(50))


@pytest.mark.parametrize(
    ("own", "told", "used", "words"),
    [(25, 30, 30, ["25 fps", "30 fps"]), (29.97, 30, 29.97, ["29.97 fps", "30 fps"]), (30, 30, 30, [])],
)
def test_a_contradicted_frame_rate_is_stated_with_both_values(own, told, used, words):
    notes, frame = [], np.arange(5000)
    assert Clock(frame, frame / own).times(told, "movie", notes.append) == pytest.approx(frame / used)
    assert len(notes) == bool(words)
    assert all(word in notes[0] for word in words)


@pytest.mark.parametrize(
    ("name", "count", "shape", "fps", "words"),
    [
        ("brightfield", 50, (500, 500), None, ""),
        ("bulk_water", 60, (424, 640), None, ""),
        ("formats/bulk-water.mov", 480, (424, 640), 23.976, ""),
        ("formats/tiff_stack_imagej.tif", 5, (512, 512), None, ""),
        ("formats/cine_781.cine", 15, (256, 256), 9000, "90000 fps|mirrored"),
        ("formats/sample_norpix6.seq", 6, (32, 36), 29.6, "10 fps"),
        ("formats/spestack_test.spe", 5, (128, 128), None, ""),
    ],
)
def test_real_files(real_data, name, count, shape, fps, words):
    notes = []
    with Movie(real_data / "movies" / name, warn=notes.append) as movie:
        assert (len(movie), movie[-1].shape, movie[-1].frame_no) == (count, shape, count - 1)
    assert movie.frame_rate == (fps and pytest.approx(fps, rel=2e-3))
    assert all(word in note for word, note in zip(filter(None, words.split("|")), notes, strict=True))


def test_the_real_ndtiff_has_two_channels_of_four_frames(real_data):
    path = real_data / "movies/formats/12_bit_pycromanager_mda_NDTiffStack.tif"
    with pytest.raises(InputError, match=r"2 channels \(0 is DAPI, 1 is FITC"):
        Movie(path)
    movie = Movie(path, channel=1)
    assert np.array_equal(list(movie), tifffile.imread(path)[1::2])
    assert movie.clock.time_s == pytest.approx([0, 0.026, 0.048, 0.076])


@pytest.mark.parametrize("name", ["cine_781.cine", "sample_norpix6.seq", "spestack_test.spe"])
def test_camera_files_cut_short(real_data, tmp_path, name):
    source = real_data / "movies/formats" / name
    (tmp_path / name).write_bytes(source.read_bytes())
    whole, part = read(source), read(cut(tmp_path / name, 0.7))
    assert 0 < len(part[1]) < len(whole[1]) and part[1] == whole[1][: len(part[1])]
    assert "cut short" in part[2]


def test_nd2_is_read_or_names_the_extra(real_data, monkeypatch):
    nd2 = pytest.importorskip("nd2")
    path = real_data / "movies/formats/cluster.nd2"
    assert np.array_equal(list(Movie(path, channel=1, z_plane=4)), nd2.imread(path)[:, 4, 1])
    with pytest.raises(InputError, match=r"10 z planes.*2 channels"):
        Movie(path)
    monkeypatch.setitem(sys.modules, "nd2", None)
    with pytest.raises(InputError, match=r"colloidfp\[formats\]"):
        Movie(path)
