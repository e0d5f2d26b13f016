"""Axes, order and times that are kept in the names of files and folders, and in files beside them."""

import datetime
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from colloidfp.errors import InputError
from colloidfp.io.movies.movie import Movie
from colloidfp.io.movies.names import in_order
from tests.io.movies.making import encode, numbered, read

FRAMES = numbered(30)
KEPT = [*range(9), *range(13, 24)]
MIDNIGHT = datetime.datetime(2024, 5, 31, 23, 59, 59)


def save(path, image, **options):
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(image).save(path, **options)


def at(k, fps=10):
    return MIDNIGHT + datetime.timedelta(seconds=k / fps)


NAMES = {  # of frame k, and the rate that they state
    "decimals": (lambda k: f"t{k / 8:g}", None),
    "seconds": (lambda k: f"t_{k / 8:g}s", 8),
    "decimal commas": (lambda k: f"t {k / 8:g} s".replace(".", ","), 8),
    "p for the point": (lambda k: f"t{k / 8}s".replace(".", "p"), 8),
    "milliseconds": (lambda k: f"exp10ms_{50 * k}ms", 20),
    "before a trigger": (lambda k: f"img{k - 6:06}", None),
    "all negative": (lambda k: f"img_{k - 60}", None),
    "dashes": (lambda k: f"img-{k}", None),
    "exponents": (lambda k: f"t={k / 4:.3e}", None),
    "in fives": (lambda k: f"f{5 * k}", None),
    "hexadecimal": (lambda k: f"x_{k:04x}", None),
    "a counter that wraps": (lambda k: f"IMG_{(9994 + k) % 9999 + 1:04}", None),
    "a clock and a counter": (lambda k: f"cam-{at(k):%Y%m%d-%H%M%S}-{k}", None),
    "a counter and a clock": (lambda k: f"{k}_{at(k):%H-%M-%S}", None),
    "day first": (lambda k: f"{at(k):%d-%m-%Y_%H-%M-%S-%f}"[:-3], 10),
    "a month's name": (lambda k: f"{at(k):%d%b%Y %H.%M.%S.%f}", 10),
    "time of day": (lambda k: f"a_{at(k):%H-%M-%S.%f}", 10),
    "twelve hours": (lambda k: f"{at(k, 1):%Y-%m-%d at %I.%M.%S %p}", 1),
    "unix nanoseconds": (lambda k: str(1_714_557_600 * 10**9 + 40_000_000 * k), 25),
}


@pytest.mark.parametrize("kind", NAMES)
def test_names_give_the_order_the_losses_and_any_rate(tmp_path, kind):
    name, fps = NAMES[kind]
    for k in KEPT:
        save(tmp_path / f"{name(k)}.png", FRAMES[k])
    for parts in (tmp_path, sorted(tmp_path.iterdir())):
        given, own, notes = read(parts)
        assert given == own == KEPT
        assert "4 dropped" in notes
    assert Movie(tmp_path, warn=print).frame_rate == (fps and pytest.approx(fps, rel=1e-5))


@given(st.sets(st.integers(-(10**6), 10**6), min_size=2, max_size=8), st.sampled_from([1, 4, 1000]))
def test_any_signed_decimals_come_in_order(values, scale):
    files = [Path(f"run2_t={value / scale}.png") for value in sorted(values)]
    assert in_order(files[::-1]) == files


def test_a_point_between_two_counters_is_no_decimal_point():
    files = [Path(f"run1.{k}.avi") for k in range(1, 13)]
    assert in_order(files[::-1]) == files


@pytest.mark.parametrize(
    ("pattern", "key"),
    [
        ("img_t{k:03}_c{j:03}.png", "channel"),
        ("img_t{k}_z{j}.png", "z_plane"),
        ("xy{j}t{k}.png", "position"),
        ("a_w1_s{j}_t{k}.png", "position"),
        ("img_channel000_position00{j}_time{k:09}_z000.tif", "position"),
        ("img_{k:09}_Default_00{j}.tif", "z_plane"),
        ("img_{k:09}_{word}_000.tif", "channel"),
        ("{dye}_{k}.png", "channel"),
        ("Pos{j}/img{k}.png", "position"),
        ("{dye}/img{k}.png", "channel"),
        ("img_{k}_{j}.png", "channel"),
    ],
)
def test_an_axis_in_the_names_is_chosen_or_refused(tmp_path, pattern, key):
    for k in range(12):
        for j in (0, 1):
            name = pattern.format(k=k, j=j, word=("Lamp", "Laser")[j], dye=("BF", "GFP")[j])
            save(tmp_path / name, FRAMES[k] * j)
    with pytest.raises(InputError, match=f"`{key}`"):
        Movie(tmp_path / "*")
    assert read(tmp_path / "*", **{key: 1}) == ([*range(12)], [*range(12)], "")


def test_parts_that_are_channels_are_not_joined(tmp_path):
    for j in (0, 1):
        encode(tmp_path / f"run_ch{j}.avi", FRAMES[:6] * j)
    with pytest.raises(InputError, match="`channel`"):
        Movie(tmp_path)
    assert read(tmp_path, channel=1) == ([*range(6)], [*range(6)], "")
    assert len(Movie(tmp_path, axes="TYX")) == 12


@pytest.mark.parametrize(
    ("pattern", "words"), [("part{}/f{}.png", ""), ("f_{}_{}.png", "both were taken to count time")]
)
def test_a_counter_that_starts_again_in_each_part_runs_on(tmp_path, pattern, words):
    for k in range(12):
        save(tmp_path / pattern.format(*divmod(k, 6)), FRAMES[k])
    given, own, notes = read(tmp_path / "*")
    assert given == own == [*range(12)]
    assert words in notes and bool(words) == bool(notes)


def test_a_choice_that_nothing_uses_is_named(tmp_path):
    assert "`z_plane` has no effect" in read(encode(tmp_path / "a.avi", FRAMES[:3]), z_plane=2)[2]


@pytest.mark.parametrize("version", [1, 2])
def test_micro_manager_metadata_gives_times_even_without_its_end(tmp_path, version):
    entries = {"Summary": {"Frames": 99}}
    for n, k in enumerate(KEPT):
        for c, channel in enumerate(("Lamp", "GFP")):
            name = (
                f"img_{n:09}_{channel}_000.tif"
                if version == 1
                else f"img_channel00{c}_position000_time{n:09}_z000.tif"
            )
            key = f"FrameKey-{n}-{c}-0" if version == 1 else f"Metadata-Default/{name}"
            entries[key] = {"ElapsedTime-ms": 50 * k + 9 * c, "Channel": channel}
            save(tmp_path / name, FRAMES[k] * c)
    (tmp_path / "metadata.txt").write_text(json.dumps(entries, indent=2)[:-2])
    given, own, notes = read(tmp_path, channel=1)
    assert given == own == KEPT and "4 dropped" in notes
    assert Movie(tmp_path, channel=1, warn=print).frame_rate == pytest.approx(20)


SHUFFLED = np.random.default_rng(0).permutation(30)


def test_a_table_beside_the_images_gives_their_order(tmp_path):
    rows = [f"f{SHUFFLED[k]}.png;{at(k):%H:%M:%S,%f}\n" for k in KEPT]
    (tmp_path / "Timestamps.csv").write_text("File;Time\n" + "".join(rows))
    for k in KEPT:
        save(tmp_path / f"f{SHUFFLED[k]}.png", FRAMES[k])
    given, own, _ = read(tmp_path)
    assert given == own == KEPT


def test_exif_gives_the_order_and_the_turn(tmp_path):
    for k in KEPT:
        exif = Image.Exif()
        exif[0x0112] = 3
        exif[0x8769] = {0x9003: f"{at(k):%Y:%m:%d %H:%M:%S}", 0x9291: f"{at(k):%f}"}
        save(tmp_path / f"f{SHUFFLED[k]}.jpg", FRAMES[k], exif=exif, quality=95)
    given, own, notes = read(tmp_path)
    assert given == own == KEPT
    assert "rotated by 180" in notes
