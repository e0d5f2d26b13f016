import json

import numpy as np
import pytest
import tifffile

from colloidfp.errors import InputError
from colloidfp.io.movies.movie import Movie
from tests.io.movies.making import cut, numbered, read

FRAMES = numbered(20, np.uint16)
ALL = [*range(20)]


def frame_by_frame(path, **options):
    for frame in FRAMES:
        tifffile.imwrite(path, frame, append=True, **options)


def in_chunks(path):
    with tifffile.TiffWriter(path) as writer:
        for chunk in (FRAMES[:7], FRAMES[7:14], FRAMES[14:]):
            writer.write(chunk)


def whole(**options):
    return lambda path: tifffile.imwrite(path, FRAMES, **options)


WRITERS = {
    "plain": whole(),
    "no metadata": whole(metadata=None),
    "big-endian": whole(byteorder=">"),
    "BigTIFF": whole(bigtiff=True),
    "zlib": whole(compression="zlib"),
    "tiled": whole(tile=(16, 16)),
    "ImageJ above 4 GB": whole(imagej=True, truncate=True, metadata={"axes": "TYX"}),
    "truncated": whole(truncate=True),
    "time as Z": whole(imagej=True, metadata={"axes": "ZYX"}),
    "time as channels": whole(imagej=True),
    "OME": whole(ome=True, metadata={"axes": "TYX"}),
    "frame by frame": frame_by_frame,
    "frame by frame, compressed": lambda path: frame_by_frame(path, compression="zlib"),
    "in chunks": in_chunks,
    "float": lambda path: tifffile.imwrite(path, FRAMES.astype(np.float32)),
    "RGB": lambda path: tifffile.imwrite(path, np.stack([FRAMES] * 3, -1), photometric="rgb"),
    "RGB in planes": lambda path: tifffile.imwrite(
        path, np.stack([FRAMES] * 3, 1), photometric="rgb", planarconfig="separate"
    ),
    "RGBA": lambda path: tifffile.imwrite(path, np.stack([*[FRAMES] * 3, 0 * FRAMES + 255], -1)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_all_frames_are_read(tmp_path, kind):
    WRITERS[kind](tmp_path / "a.tif")
    assert np.array_equal(list(Movie(tmp_path / "a.tif")), FRAMES)


@pytest.mark.parametrize("share", [0.57, 0.6, 0.63])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_stack_cut_short_gives_what_is_there(tmp_path, kind, share):
    WRITERS[kind](tmp_path / "a.tif")
    given, own, notes = read(cut(tmp_path / "a.tif", share))
    assert given == own == ALL[: len(given)]
    assert 7 <= len(given) <= 13 or kind == "OME"  # whose layout is told at the end of the file
    assert "cut short" in notes


@pytest.mark.parametrize(
    "options",
    [{"imagej": True}, {"imagej": True, "truncate": True}, {"ome": True}, {"compression": "zlib"}],
    ids=str,
)
def test_a_hyperstack_asks_for_its_channel(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.stack([0 * FRAMES, FRAMES], 1), metadata={"axes": "TCYX"}, **options)
    with pytest.raises(InputError, match=r"2 channels.*`channel`"):
        Movie(path)
    with pytest.raises(InputError, match="no number 2"):
        Movie(path, channel=2)
    assert read(path, channel=1) == (ALL, ALL, "")


def test_a_z_stack_in_time_asks_for_its_plane(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, np.stack([FRAMES, 0 * FRAMES], 1), imagej=True, metadata={"axes": "TZYX"})
    with pytest.raises(InputError, match="`z_plane`"):
        Movie(path)
    assert read(path, z_plane=0) == (ALL, ALL, "")


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"axes": "TYX", "finterval": 0.04}},
        {"imagej": True, "metadata": {"axes": "TYX", "finterval": 40, "tunit": "ms"}},
        {"imagej": True, "metadata": {"axes": "TYX", "fps": 25}},
        {"ome": True, "metadata": {"axes": "TYX", "TimeIncrement": 40, "TimeIncrementUnit": "ms"}},
        {"ome": True, "metadata": {"axes": "TYX", "Plane": {"DeltaT": [5 + k / 25 for k in ALL]}}},
    ],
)
def test_the_frame_rate_is_taken_from_the_file(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, **options)
    assert Movie(tmp_path / "a.tif").clock.time_s == pytest.approx(np.arange(20) / 25)


def test_micro_manager_planes_are_sorted_by_their_own_tags(tmp_path):
    kept = [k for k in ALL if k != 8]
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for k in kept:
            for channel in (0, 1):
                tags = json.dumps({"ChannelIndex": channel, "FrameIndex": k, "ElapsedTime-ms": 50 * k + 7})
                writer.write(FRAMES[k] * channel, metadata=None, extratags=[(51123, "s", 0, tags, False)])
    given, own, notes = read(tmp_path / "a.tif", channel=1)
    assert given == own == kept
    assert "1 dropped" in notes


def test_parts_join_in_natural_order_even_if_the_last_is_one_frame(tmp_path):
    frames = numbered(21)
    for part in range(11):
        path = tmp_path / f"run{f'_{part}' if part else ''}.ome.tif"
        tifffile.imwrite(path, frames[2 * part : 2 * part + 2], metadata={"axes": "TYX"})
    assert read(tmp_path / "*.tif") == ([*range(21)], [*range(21)], "")


def test_lzw_is_read_or_names_the_extra(tmp_path, monkeypatch):
    pytest.importorskip("imagecodecs")
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, compression="lzw")
    assert read(tmp_path / "a.tif") == (ALL, ALL, "")

    def lacking(*_, **__):
        raise ValueError("<COMPRESSION.LZW: 5> requires the 'imagecodecs' package")

    monkeypatch.setattr(tifffile.TiffFrame, "asarray", lacking)
    monkeypatch.setattr(tifffile.TiffPage, "asarray", lacking)
    with pytest.raises(InputError, match=r"colloidfp\[formats\]"):
        Movie(tmp_path / "a.tif")
