import struct
from fractions import Fraction

import numpy as np
import pytest
from PIL import Image

from colloidfp.errors import InputError
from colloidfp.io.movies import side_files, video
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


@pytest.fixture(autouse=True)
def av_that_can_time_it(request):
    if request.node.name.endswith(("[h264.avi]", "[mpeg4.avi]", "[open.avi]")):
        pytest.importorskip("av", "17", "older releases refuse an AVI whose frames are out of order")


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
    assert "6 dropped frames in 2 gaps, the first after frame 12" in notes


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


OPEN_GOP = H264 | {"x264-params": "b-adapt=0:open-gop=1:scenecut=0", "g": "10"}
MPEG = {"codec": "mpeg2video", "pixels": "yuv420p", "bf": "2", "g": "6", "fps": 25, "qmax": "3"}
SOUGHT = {
    "mpeg2.mpg": MPEG,
    "mpeg2.ts": MPEG,
    "mpeg4.avi": MPEG | {"codec": "mpeg4"},
    "open.mp4": OPEN_GOP,
    "open.mkv": OPEN_GOP,
    "open.avi": OPEN_GOP,
    "open.h264": OPEN_GOP,
    "bare.mjpg": {"codec": "mjpeg", "pixels": "yuvj420p"},
}


@pytest.mark.parametrize("name", SOUGHT)
def test_a_seek_gives_the_frame_that_reading_in_order_gives(tmp_path, monkeypatch, name):
    frames = np.random.default_rng(0).integers(0, 40, (50, 48, 64), np.uint8) + numbered(50) // 2
    movie = Movie(encode(tmp_path / name, frames, **SOUGHT[name]))
    whole = [image.copy() for _, image in movie.stream()]
    assert len(whole) == 50
    decoded, decode = [], video._decoded
    monkeypatch.setattr(video, "_decoded", lambda *given: decoded.append(1) or decode(*given))
    for start in (49, 41, 40, 39, 29, 13, 5):
        decoded.clear()
        found = list(movie.stream(start))
        assert [index for index, _ in found] == [*range(start, 50)]
        assert np.array_equal([image for _, image in found], whole[start:])
        assert start < 35 or len(decoded) < 50  # it did not begin at the beginning


@pytest.mark.parametrize("name", SOUGHT)
def test_a_seek_does_not_read_the_packets_before_it(tmp_path, monkeypatch, name):
    frames = np.random.default_rng(0).integers(0, 255, (150, 48, 64), np.uint8)
    movie = Movie(encode(tmp_path / name, frames, **SOUGHT[name]))
    seen, demuxed = [], video._demuxed
    monkeypatch.setattr(video, "_demuxed", lambda *given: (seen.append(1) or one for one in demuxed(*given)))
    assert next(movie.stream(141))[0] == 141
    assert len(seen) < 75


@pytest.mark.parametrize("name", ["open.h264", "bare.mjpg"])
def test_a_bare_stream_has_no_rate(tmp_path, name):
    assert Movie(encode(tmp_path / name, numbered(12), **SOUGHT[name])).frame_rate is None


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        ((-1, 0, 0, -1), "rotated by 180"),
        ((0, 1, -1, 0), "rotated by 90 degrees clockwise"),
        ((-1, 0, 0, 1), "mirrored."),
    ],
)
def test_a_display_matrix_is_named_and_not_applied(tmp_path, matrix, words):
    path = encode(tmp_path / "a.mp4", numbered(5), **H264)
    stored, data = list(Movie(path)), bytearray(path.read_bytes())
    a, b, c, d = (65536 * entry for entry in matrix)
    struct.pack_into(">9i", data, data.index(b"tkhd") + 44, a, b, 0, c, d, 0, 0, 0, 1 << 30)
    path.write_bytes(data)
    notes = []
    assert np.array_equal(list(Movie(path, warn=notes.append)), stored)
    assert len(notes) == 1 and f"show it {words}" in notes[0]


def test_pixels_that_are_not_square_are_named(tmp_path):
    path = encode(tmp_path / "a.mp4", numbered(5), aspect=Fraction(10, 11), **H264)
    assert "0.9091 times as wide" in read(path)[2]


@pytest.mark.parametrize(
    ("name", "head", "scale"),
    [
        ("a_timestamps.csv", "Time (ms)\n", 1000),
        ("timestamps.txt", "time_s\n", 1),
        ("a.pts", "# timecode format v2\n", 1000),
    ],
)
def test_a_table_of_timestamps_overrules_a_nominal_rate(tmp_path, name, head, scale):
    kept = np.array([*range(8), *range(11, 23)])
    (tmp_path / name).write_text(head + "".join(f"{scale * k / 30:.6f}\n" for k in kept))
    given, own, notes = read(encode(tmp_path / "a.avi", numbered(23)[kept]))
    assert given == own == kept.tolist() and "3 dropped" in notes
    assert side_files([tmp_path / "a.avi"]) == [tmp_path / name]


def test_a_rate_of_zero_is_no_rate(tmp_path):
    data = bytearray(encode(tmp_path / "a.avi", numbered(12)).read_bytes())
    struct.pack_into("<I", data, data.index(b"avih") + 8, 0)
    struct.pack_into("<II", data, data.index(b"vids") + 20, 0, 0)
    (tmp_path / "a.avi").write_bytes(data)
    first, *others = map(Image.fromarray, numbered(12))
    first.save(tmp_path / "a.gif", save_all=True, append_images=others, optimize=False)
    for name in ("a.avi", "a.gif"):
        movie = Movie(tmp_path / name)
        assert movie.frame_rate is None and number_of(movie[9]) == 9


def test_a_missing_part_is_named(tmp_path):
    for part in (1, 2, 4):
        encode(tmp_path / f"run{part}.avi", numbered(5))
    assert "a part may be missing" in read(tmp_path)[2]


def test_a_gif_is_timed_by_its_delays(tmp_path):
    first, *others = map(Image.fromarray, numbered(12))
    first.save(tmp_path / "a.gif", save_all=True, append_images=others, duration=40)
    movie = Movie(tmp_path / "a.gif")
    assert movie.frame_rate == pytest.approx(25)
    assert [number_of(frame) for frame in movie] == list(range(12))
