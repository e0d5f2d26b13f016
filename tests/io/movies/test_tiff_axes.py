"""Axes, times and geometry that a TIFF keeps in its tags, its series, or a set of files."""

import json
import struct

import numpy as np
import pytest
import tifffile

from colloidfp.errors import InputError
from colloidfp.io.movies.movie import Movie
from tests.io.movies.making import numbered, read

FRAMES = numbered(24, np.uint16)
TEN = [*range(10)]
KEPT = [*range(9), *range(13, 24)]


def chosen(parts, key, count=10):
    with pytest.raises(InputError, match=f"`{key}`"):
        Movie(parts)
    assert read(parts, **{key: 1}) == ([*range(count)], [*range(count)], "")
    return Movie(parts, **{key: 1})


def tagged(path, planes):
    with tifffile.TiffWriter(path) as writer:
        for image, tags in planes:
            writer.write(image, metadata=None, extratags=[(51123, "s", 0, json.dumps(tags), False)])


@pytest.mark.parametrize(
    ("axis", "values", "key"),
    [
        ("channel", ("Lamp", "GFP"), "channel"),
        ("z", (-1, 0), "z_plane"),
        ("position", (0, 1), "position"),
        ("column", (0, 1), "position"),
    ],
)
def test_ndtiff_axes_are_chosen_across_files(tmp_path, axis, values, key):
    planes = [
        (
            FRAMES[k] * j,
            {
                "FrameIndex": 0,
                "ChannelIndex": 0,
                "Axes": {"time": k, axis: value},
                "ElapsedTime-ms": 40 * k + j,
            },
        )
        for k in TEN
        for j, value in enumerate(values)
    ]
    tagged(tmp_path / "a_NDTiffStack.tif", planes[:9])
    tagged(tmp_path / "a_NDTiffStack_1.tif", planes[9:])
    assert chosen(tmp_path, key).frame_rate == pytest.approx(25)


def test_pages_and_parts_follow_their_own_counter(tmp_path):
    for name, numbers in {"b": [1, 0, 3, 2], "a": [7, 9, 8]}.items():
        tagged(tmp_path / f"{name}.tif", [(FRAMES[k], {"FrameIndex": k}) for k in numbers])
    given, own, notes = read(tmp_path)
    assert given == own == [0, 1, 2, 3, 7, 8, 9]
    assert "3 dropped" in notes and "b.tif comes first" in notes


STAMPS = {
    "Bluelake": lambda k: {
        "extratags": [(306, "s", 0, f"{17 * 10**17 + k * 4 * 10**7}:{18 * 10**17}", False)]
    },
    "MetaMorph": lambda k: {
        "description": f'<prop id="acquisition-time-local" type="time" value="20240816 09:49:42.{40 * k:03}"/>'
    },
    "HCImage": lambda k: {
        "description": "Created by Hamamatsu Inc.\r\nFri, 22 Nov 2019 22:19:26 Eastern Standard Time\r\n\r\n"
        f"[ CAPTURE TIME ]\r\n Time_From_Start = 00:{(59_600 + 40 * k) // 60_000:02}:{(59.6 + k / 25) % 60:07.4f}\r\n"
        " Time_From_Last = 00:00:00.0400"
    },
    "JSON": lambda k: {"description": json.dumps({"timestamp_ms": 40 * k})},
}


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("kind", STAMPS)
def test_stamps_on_pages_show_lost_frames(tmp_path, kind, single):
    for k in KEPT:
        name = f"f{(7 * k) % 24}.tif" if single else "a.tif"
        tifffile.imwrite(tmp_path / name, FRAMES[k], append=not single, metadata=None, **STAMPS[kind](k))
    given, own, notes = read(tmp_path)
    assert given == own == KEPT and "4 dropped" in notes
    assert Movie(tmp_path, warn=print).frame_rate == pytest.approx(25, rel=1e-5)


@pytest.mark.parametrize("ome", [True, False])
def test_series_are_positions(tmp_path, ome):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as writer:
        for j in (0, 1):
            writer.write(FRAMES[:10] * j, metadata={"axes": "TYX", "Name" if ome else "name": f"site {j}"})
    chosen(tmp_path / "a.tif", "position")


def test_unnamed_series_of_one_length_are_joined_with_a_warning(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(FRAMES[:5])
        writer.write(FRAMES[5:10])
    given, own, notes = read(tmp_path / "a.tif")
    assert given == own == TEN and "2 series" in notes
    assert read(tmp_path / "a.tif", position=1)[1:] == (TEN[5:], "")


def test_a_named_picture_before_a_stack_is_not_its_first_frame(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(0 * FRAMES[0], metadata={"name": "dark"})
        writer.write(FRAMES[:10], metadata={"name": "movie"})
    chosen(tmp_path / "a.tif", "position")


def test_metamorph_s_stack_has_a_time_for_each_plane(tmp_path):
    listed = [value for k in KEPT for value in (0, 1, 2_460_000, 86_399_900 + 40 * k, 0, 0)]
    table = np.array(listed).reshape(-1, 6)
    table[:, 2], table[:, 3] = table[:, 2] + table[:, 3] // 86_400_000, table[:, 3] % 86_400_000
    tags = [(33628, 4, 2, (0, 0), True), (33629, 5, table.size // 2, table.ravel().tolist(), True)]
    tifffile.imwrite(tmp_path / "a.stk", FRAMES[KEPT], truncate=True, extratags=tags)
    data = (tmp_path / "a.stk").read_bytes().replace(b'{"shape"', b'#"shape"')
    for code, kind, written, stated in ((33629, 5, table.size // 2, len(KEPT)), (33628, 4, 2, 1)):
        data = data.replace(struct.pack("<HHI", code, kind, written), struct.pack("<HHI", code, kind, stated))
    (tmp_path / "a.stk").write_bytes(data)
    given, own, notes = read(tmp_path / "a.stk")
    assert given == own == KEPT and "4 dropped" in notes


def test_thumbnails_are_passed_over(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for frame in FRAMES[:10]:
            writer.write(frame[::4, ::4], metadata=None, subfiletype=1)
            writer.write(frame, metadata=None)
    assert read(tmp_path / "a.tif") == (TEN, TEN, "")


def ome(order, inner, own=0, extra=""):
    return (
        f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{own}">'
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="{order}" Type="uint16" SizeX="64" SizeY="48" '
        f'SizeZ="1" SizeC="2" SizeT="10" {extra}>{inner}</Pixels></Image></OME>'
    )


def described(path, images, text):
    tifffile.imwrite(path, np.array(images), description=text, metadata=None, photometric="minisblack")


@pytest.mark.parametrize("companion", [False, True])
@pytest.mark.parametrize(
    "file_of", [lambda k, c: k // 5, lambda k, c: c, lambda k, c: k, lambda k, c: 2 * k + c]
)
def test_an_ome_set_is_one_series_however_it_is_split(tmp_path, file_of, companion):
    files, data = {}, ""
    for k, c in np.ndindex(10, 2):
        n = file_of(k, c)
        page = len(files.setdefault(n, []))
        data += f'<TiffData FirstC="{c}" FirstT="{k}" IFD="{page}">'
        data += f'<UUID FileName="a{n}.tif">urn:uuid:{n}</UUID></TiffData>'
        files[n].append(FRAMES[k] * c)
    (tmp_path / "a.companion.ome").write_text(ome("XYCZT", data, 99, 'TimeIncrement="0.1"'))
    for n, images in files.items():
        pointer = (
            f'<OME xmlns="urn:ome" UUID="urn:uuid:{n}"><BinaryOnly MetadataFile="a.companion.ome"/></OME>'
        )
        described(
            tmp_path / f"a{n}.tif",
            images,
            pointer if companion else ome("XYCZT", data, n, 'TimeIncrement="0.1"'),
        )
    assert chosen(tmp_path, "channel").frame_rate == pytest.approx(10)
    assert "OME set" in read(tmp_path / "a0.tif", channel=0)[2]


def test_ome_stamps_go_to_the_planes_that_they_name(tmp_path):
    planes = "".join(
        f'<Plane TheZ="0" TheT="{k}" TheC="{c}" DeltaT="{100 * k + 50 * c}" DeltaTUnit="ms"/>'
        for k, c in np.ndindex(10, 2)
    )
    described(tmp_path / "a.tif", [*0 * FRAMES[:10], *FRAMES[:10]], ome("XYTCZ", "<TiffData/>" + planes))
    assert chosen(tmp_path / "a.tif", "channel").frame_rate == pytest.approx(10)


@pytest.mark.parametrize(
    "data",
    ["", '<TiffData PlaneCount="20"><UUID FileName="earlier name.tif">urn:uuid:7</UUID></TiffData>'],
    ids=["no TiffData", "renamed"],
)
def test_a_careless_ome_file_keeps_its_channels_and_its_appended_pages(tmp_path, data):
    described(tmp_path / "a.tif", [FRAMES[k] * c for k, c in np.ndindex(12, 2)], ome("XYCZT", data))
    chosen(tmp_path / "a.tif", "channel", 12)


def test_a_script_s_json_on_each_page_names_an_axis_but_reorders_nothing(tmp_path):
    for k, c in np.ndindex(10, 2):
        tifffile.imwrite(tmp_path / "a.tif", FRAMES[k] * c, append=True, metadata={"channel": c})
        tifffile.imwrite(tmp_path / "b.tif", FRAMES[2 * k + c], append=True, metadata={"z": -2 * k - c})
    chosen(tmp_path / "a.tif", "channel")
    with pytest.raises(InputError, match="`z_plane`"):
        Movie(tmp_path / "b.tif")
    assert read(tmp_path / "b.tif", axes="TYX")[1] == [*range(20)]


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_z_stack_for_each_time_point_is_no_run_of_parts(tmp_path, kind):
    for k in TEN:
        tifffile.imwrite(
            tmp_path / f"a_t{k}.tif",
            np.array([FRAMES[k] * (z == 1) for z in range(6)]),
            **{kind: True},
            metadata={"axes": "ZYX"},
        )
    chosen(tmp_path, "z_plane")


def test_two_long_axes_without_names_need_them(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.array([FRAMES[:10] * (z == 1) for z in range(6)]))
    with pytest.raises(InputError, match="`axes`"):
        Movie(tmp_path / "a.tif")
    assert read(tmp_path / "a.tif", axes="ZTYX", z_plane=1) == (TEN, TEN, "")


def test_samples_that_are_not_colours_are_channels(tmp_path):
    stack = np.stack([0 * FRAMES[:10], FRAMES[:10]], 1)
    tifffile.imwrite(tmp_path / "a.tif", stack, photometric="minisblack", planarconfig="separate")
    chosen(tmp_path / "a.tif", "channel")


@pytest.mark.parametrize(
    ("unit", "value", "fps"),
    [
        ("\\u00B5s", 1e5, 10),
        ("millisec", 100, 10),
        ("minutes", 1 / 600, 10),
        ("ns", 1e8, 10),
        ("jiffy", 3, None),
    ],
)
@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_unit_of_time_is_converted_or_named(tmp_path, kind, unit, value, fps):
    keys = (
        {"TimeIncrement": value, "TimeIncrementUnit": unit}
        if kind == "ome"
        else {"finterval": value, "tunit": unit}
    )
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[:6], metadata={"axes": "TYX", **keys}, **{kind: True})
    notes = []
    assert Movie(tmp_path / "a.tif", warn=notes.append).frame_rate == (fps and pytest.approx(fps))
    assert [unit in note for note in notes] == [True] * (fps is None)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"extratags": [(274, "H", 1, 4, True)]}, "mirrored top to bottom"),
        ({"resolution": (10, 20)}, "2 times as wide"),
        (
            {
                "ome": True,
                "metadata": {
                    "axes": "TYX",
                    "PhysicalSizeX": 0.2,
                    "PhysicalSizeY": 100,
                    "PhysicalSizeYUnit": "nm",
                },
            },
            "2 times as wide",
        ),
    ],
)
def test_geometry_is_named_and_not_applied(tmp_path, options, words):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, **options)
    notes = []
    assert np.array_equal(list(Movie(tmp_path / "a.tif", warn=notes.append)), FRAMES)
    assert len(notes) == 1 and words in notes[0]
