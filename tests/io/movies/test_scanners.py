"""Synthetic files of laser-scanning microscopes, laid out as Zeiss's and ScanImage's programs write them."""

import json
import struct

import numpy as np
import pytest
import tifffile

from tests.io.movies.making import read
from tests.io.movies.test_tiff_axes import FRAMES, KEPT, chosen


def lsm(path, stack, stamps_s, pixel_m=(1e-7, 1e-7)):
    """Write (P, T, Z, C, Y, X): each image has its channels as planes, and is followed by a thumbnail."""
    positions, times, planes, channels, height, width = stack.shape
    info = np.zeros((), np.dtype(tifffile.TIFF.CZ_LSMINFO).newbyteorder("<"))
    sizes = {"X": width, "Y": height, "Z": planes, "Channels": channels, "Time": times, "P": positions}
    for key, value in sizes.items():
        info[f"Dimension{key}"] = value
    info["MagicNumber"], info["StructureSize"] = 0x0400494C, info.nbytes
    info["ScanType"], (info["VoxelSizeX"], info["VoxelSizeY"]) = 6 if planes > 1 else 3, pixel_m
    with tifffile.TiffWriter(path, byteorder="<") as writer:
        for k, image in enumerate(stack.reshape(-1, channels, height, width)):
            tags = [(34412, "B", info.nbytes, info.tobytes(), True)] * (k == 0)
            layout = {"planarconfig": "separate"} if channels > 1 else {}
            colour = "rgb" if channels == 3 else "minisblack"
            writer.write(image.squeeze(), metadata=None, photometric=colour, extratags=tags, **layout)
            thumbnail = np.zeros((3, 12, 16), "u1")
            writer.write(thumbnail, metadata=None, subfiletype=1, photometric="rgb", planarconfig="separate")
    data, before = path.read_bytes(), info.tobytes()
    info["OffsetTimeStamps"] = len(data)
    listed = struct.pack(f"<ii{len(stamps_s)}d", 8 + 8 * len(stamps_s), len(stamps_s), *stamps_s)
    path.write_bytes(data.replace(before, info.tobytes()) + listed)
    return path


def test_an_lsm_gives_its_times_its_losses_and_the_shape_of_its_pixels(tmp_path):
    path = lsm(tmp_path / "a.lsm", FRAMES[KEPT][None, :, None, None], 812 + np.divide(KEPT, 25), (2e-7, 1e-7))
    given, own, notes = read(path)
    assert given == own == KEPT and "4 dropped" in notes and "2 times as wide" in notes


@pytest.mark.parametrize(("axis", "key"), [(0, "position"), (2, "z_plane"), (3, "channel")])
def test_an_lsm_asks_for_its_other_axes(tmp_path, axis, key):
    one = FRAMES[None, :10, None, None]
    path = lsm(tmp_path / "a.lsm", np.concatenate([0 * one, one, 0 * one], axis), np.arange(10) / 25)
    assert chosen(path, key).frame_rate == pytest.approx(25)


def test_an_lsm_s_stamps_are_not_used_if_they_may_be_another_position_s(tmp_path):
    path = lsm(tmp_path / "a.lsm", np.stack([FRAMES[:10, None, None]] * 2), np.arange(20) / 50)
    assert chosen(path, "position").frame_rate is None


def scanned(path, pages, settings, release, first=0):
    """Write (frame number, image) pairs, at 25 frames a second, with the settings where a release keeps them."""
    with tifffile.TiffWriter(path, bigtiff=release == "2020") as writer:
        for number, image in pages[first:]:
            stamp = {"frameNumberAcquisition": number + 1, "frameTimestamps_sec": f"{number / 25:.9f}"}
            own, listed = (
                "".join(f"{start}{key} = {value}\n" for key, value in keys.items())
                for start, keys in (("", stamp), ("SI." if release == "2020" else "scanimage.SI.", settings))
            )
            tags = {
                "2020": {"software": listed, "description": own},
                "5.1": {"description": own + listed},
                "4": {"description": listed.replace("SI.", "SI4.")},
                "3": {"description": "\r".join(f"state.acq.{key}={value}" for key, value in settings.items())},
                "2015": {"description": json.dumps({"FrameHeader": stamp | {"frameTimestamps_sec": number / 25},
                                                    "SI": {"TIFF_FORMAT_VERSION": 2, **settings}}, indent=1)},
            }[release]  # fmt: skip
            writer.write(image, metadata=None, **tags)
    return path


@pytest.mark.parametrize(
    ("release", "settings"),
    [
        (
            "2020",
            {
                "hChannels.channelSave": "[1;3]",
                "hStackManager.enable": "false",
                "hStackManager.stackMode": "'fast'",
                "hStackManager.numSlices": 5,
                "hStackManager.framesPerSlice": 1000,
            },
        ),
        ("5.1", {"hChannels.channelSave": "[1 2]", "hStackManager.framesPerSlice": "Inf"}),
        ("2015", {"hChannels": {"channelSave": [1, 2]}, "hFastZ": {"enable": 0}}),
        ("4", {"channelsSave": "[1;2]", "stackNumSlices": 1, "scanFrameRate": 50, "acqNumAveragedFrames": 2}),
        ("3", {"numberOfChannelsSave": 2, "numberOfZSlices": 1, "numberOfFrames": 10, "frameRate": 25}),
    ],
)
def test_scanimage_s_channels_are_not_frames(tmp_path, release, settings):
    pages = [(k, FRAMES[k] * c) for k, c in np.ndindex(10, 2)]
    path = scanned(tmp_path / "a.tif", pages, settings, release)
    assert chosen(path, "channel").frame_rate == pytest.approx(25)
    assert len(read(path, axes="TYX")[0]) == 20


@pytest.mark.parametrize(
    "settings",
    [
        {"hFastZ.enable": "true", "hFastZ.numFramesPerVolume": 3, "hStackManager.numSlices": 2},
        {
            "hStackManager.enable": "true",
            "hStackManager.stackMode": "'fast'",
            "hStackManager.numFramesPerVolume": 2,
            "hStackManager.numFramesPerVolumeWithFlyback": 3,
        },
    ],
)
def test_scanimage_s_fast_z_scan_is_followed_into_a_file_that_begins_within_a_volume(tmp_path, settings):
    pages = [(3 * k + z, FRAMES[k] * (z == 1)) for k, z in np.ndindex(10, 3)]
    settings = settings | {"hChannels.channelSave": 1, "hStackManager.framesPerSlice": 1}
    scanned(tmp_path / "a_00001_00001.tif", pages[:16], settings, "2020")
    scanned(tmp_path / "a_00001_00002.tif", pages, settings, "2020", first=16)
    assert chosen(tmp_path, "z_plane").frame_rate == pytest.approx(25 / 3)


def test_scanimage_s_slow_stack_has_its_frames_within_each_plane(tmp_path):
    pages = [(10 * z + k, FRAMES[k] * z) for z, k in np.ndindex(2, 10)]
    settings = {"hChannels.channelSave": 1, "hStackManager.numSlices": 2, "hStackManager.framesPerSlice": 10}
    assert chosen(
        scanned(tmp_path / "a.tif", pages, settings, "2020"), "z_plane"
    ).frame_rate == pytest.approx(25)


def test_scanimage_s_plain_movie_shows_its_lost_frames(tmp_path):
    settings = {"hChannels.channelSave": 2, "hStackManager.framesPerSlice": 1}
    given, own, notes = read(scanned(tmp_path / "a.tif", [(k, FRAMES[k]) for k in KEPT], settings, "2020"))
    assert given == own == KEPT and "4 dropped" in notes
