import numpy as np
import pytest

from colloidfp.errors import InputError
from colloidfp.io.movies.movie import Movie
from colloidfp.io.movies.writing import write_movie
from tests.io.movies.making import cut, encode, number_of, numbered, read

H264 = {"codec": "libx264", "pixels": "yuvj420p", "crf": "10", "g": "12", "x264-params": "b-adapt=0"}
KINDS = {
    "ffv1.avi": {},
    "ffv1.mkv": {},
    "raw.avi": {"codec": "rawvideo"},
    "bgr.avi": {"codec": "rawvideo", "pixels": "bgr24"},
    "mjpeg.avi": {"codec": "mjpeg", "pixels": "yuvj420p"},
    "h264.avi": H264,
    "h264-no-b.avi": H264 | {"bf": "0"},
    "h264.mp4": H264,
    "h264.mkv": H264,
    "h264.mov": H264,
    "h264.ts": H264,
}


@pytest.mark.parametrize("name", KINDS)
def test_every_frame_comes_once_with_its_time(tmp_path, name):
    path = encode(tmp_path / name, numbered(40), **KINDS[name])
    assert read(path) == ([*range(40)], [*range(40)], "")
    assert Movie(path).clock.time_s == pytest.approx(np.arange(40) / 30)


@pytest.mark.parametrize("name", KINDS)
def test_dropped_frames_keep_their_numbers_free(tmp_path, name):
    kept = [*range(13), *range(18, 30), *range(31, 45)]
    given, own, notes = read(encode(tmp_path / name, numbered(45)[kept], kept, **KINDS[name]))
    assert given == own == kept
    assert "6 dropped frame(s) in 2 gap(s), the first after frame 12" in notes


@pytest.mark.parametrize("name", KINDS)
def test_any_frame_can_be_reached(tmp_path, name):
    with Movie(encode(tmp_path / name, numbered(50), **KINDS[name])) as movie:
        order = [49, 0, 25, 11, 12, 13, 47, 23]
        assert [number_of(movie[k]) for k in order] == order
        assert [number_of(image) for _, image in movie.stream(35)] == [*range(35, 50)]


@pytest.mark.parametrize("name", ["ffv1.avi", "ffv1.mkv", "raw.avi", "mjpeg.avi", "h264.avi", "h264.mkv"])
def test_a_video_cut_short_gives_what_is_there(tmp_path, name):
    given, own, notes = read(cut(encode(tmp_path / name, numbered(50), **KINDS[name]), 0.71))
    assert given == own
    assert 15 < len(given) < 45
    assert "cut short" in notes


def test_an_mp4_without_its_index_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        Movie(cut(encode(tmp_path / "a.mp4", numbered(30), **H264), 0.5))


@pytest.mark.parametrize("name", ["a.avi", "a.mkv"])
def test_sixteen_bits_are_kept(tmp_path, name):
    frames = numbered(5, np.uint16) * 13 + 1000
    path = encode(tmp_path / name, frames, pixels="gray16le", source="gray16le")
    assert np.array_equal(list(Movie(path)), frames)


def test_parts_that_start_afresh_follow_at_once(tmp_path):
    for part, frames in enumerate(np.split(numbered(48), 12), 1):
        encode(tmp_path / f"run {part}.avi", frames)
    for parts in (tmp_path, tmp_path / "run*.avi", sorted(tmp_path.iterdir())):
        assert read(parts) == ([*range(48)], [*range(48)], "")
    assert Movie(tmp_path).clock.time_s == pytest.approx(np.arange(48) / 30)


def test_parts_on_one_clock_show_a_gap_at_the_join(tmp_path):
    frames = numbered(30)
    encode(tmp_path / "a1.mkv", frames[:10])
    encode(tmp_path / "a2.mkv", frames[14:], range(14, 30))
    given, own, notes = read(tmp_path)
    assert given == own == [*range(10), *range(14, 30)]
    assert "4 dropped" in notes


def test_parts_of_different_recordings_are_refused(tmp_path):
    first = encode(tmp_path / "a.avi", numbered(20))
    with pytest.raises(InputError, match=r"25 fps.*30 fps"):
        Movie([first, encode(tmp_path / "b.avi", numbered(20), fps=25)])
    with pytest.raises(InputError, match="shape"):
        Movie([first, encode(tmp_path / "c.avi", numbered(20)[:, :32].copy())]).sample(4)


@pytest.mark.parametrize("suffix", [".tif", ".avi", ".mkv"])
def test_lossless_formats_give_back_what_was_written(tmp_path, suffix):
    movie = Movie(write_movie(numbered(7), tmp_path / f"a{suffix}", 12.5))
    assert np.array_equal(list(movie), numbered(7))
    assert movie.frame_rate == pytest.approx(12.5)
