"""From the files of a recording to its sources: one series of them, in order, each with its own reader."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..arrays import npy_array
from .cameras import Nd2, PimsMovie, Spe
from .clock import is_date
from .files import file_kind
from .names import fields, named_axes, own_names, wording
from .sidecars import micro_manager_planes, time_from_table
from .source import Selection, Source, Warn, wanted
from .stack_metadata import is_picture
from .stacks import Stack
from .stills import Gif, Stills, named_clock, one_series, picture_header, still_image, without_strays
from .tiff import Tiff, choose_planes
from .tiff_pages import open_tiff, quietly

_NAMES_MEND = 'Or name one series of files with a glob. If their names only count time, give "TYX" as `axes`.'


def open_sources(files: list[Path], selection: Selection, warn: Warn) -> list[Source]:
    """Open the parts of one time series, or refuse where the files hold several and none is chosen."""
    moving = [file for file in _probes(files) if not _is_still(file, selection)]
    if not moving and any(map(file_kind, files)):
        sources: list[Source] = [_open_stills(without_strays(files, warn), selection, warn)]
    else:
        if picture := min((file for file in files if file_kind(file) == "image"), default=None):
            cause = f"it lies among single images, such as {picture.name}"
            raise InputError(moving[0], cause, "Name one or the other.")
        sources = _open_parts(*_by_axes(files, named_axes(files, selection, stills=False), selection), warn)
    for source in sources:
        time_from_table(source, warn)
    return sources


def _probes(files: list[Path]) -> list[Path]:
    """The files that show whether these are stills or parts: all of a few, or the first of many."""
    return files if len(files) <= 8 else files[:2]


def _is_still(path: Path, selection: Selection) -> bool:
    kind = file_kind(path)
    try:
        if kind == "tiff":
            with open_tiff(path) as tiff, quietly():
                several = tiff.pages.is_multipage
            return not several and _probe(path, selection).is_still
        return (
            is_picture(npy_array(path).shape) and not selection.axes
            if kind == "npy"
            else kind in ("image", None)
        )
    except ValueError:
        return False


def _probe(path: Path, selection: Selection) -> Tiff:
    return Tiff(path, replace(selection, used=set()), lambda text: None)


def _by_axes(
    files: list[Path], axes: dict[str, np.ndarray], selection: Selection
) -> tuple[list[Path], Selection]:
    """Keep the chosen files, and the choices that are left to be made inside them."""
    asked = replace(selection, used=set())
    keep, _ = wanted(axes, asked, files[0].parent, _NAMES_MEND)
    selection.used.update(asked.used)
    return [file for file, kept in zip(files, keep, strict=True) if kept], selection.without(asked.used)


def _open_stills(files: list[Path], selection: Selection, warn: Warn) -> Stills:
    listed = micro_manager_planes(files, warn)
    axes = named_axes(files, selection, stills=True)
    if listed:
        axes |= {key: values for key, values in listed.axes.items() if len(set(values)) > 1}
    stamp_of = (
        dict(zip(files, listed.stamps_s, strict=True)) if listed and listed.stamps_s is not None else {}
    )
    files, selection = _by_axes(files, axes, selection)
    tiff = _probe(files[0], selection) if file_kind(files[0]) == "tiff" else None
    if tiff and tiff.is_tagged and not stamp_of:
        return _from_tiffs(_open_tiffs(files, selection, warn, stills=True), selection, warn)
    if not stamp_of:
        files, selection = one_series(files, selection, warn)
    stills = Stills(files, partial(still_image, selection=selection))
    stills.stamps_s = np.array([stamp_of[file] for file in files]) if stamp_of else None
    if tiff:
        (tiff,) = choose_planes([Tiff(files[0], selection, warn)], selection, warn)
        stills.geometry, stills.header_fps = tiff.geometry, tiff.header_fps
    else:
        stills.geometry, taken_s = picture_header(files[0])
        if np.isfinite(taken_s) and not stamp_of:
            stamps_s = np.array([picture_header(file)[1] for file in files])
            stills.stamps_s = stamps_s if np.isfinite(stamps_s).all() else None
    return _followed(stills)


def _followed(stills: Stills) -> Stills:
    """Put the images in the order of their timestamps, and fill in from their names what is still unknown."""
    stamps_s = stills.stamps_s
    if stills.numbers is None and stamps_s is not None and stills.count > 1 and _is_a_beat(stamps_s):
        stills.sort_by(stamps_s)
    numbers, stamps_s = named_clock(stills.files)
    stills.numbers = numbers if stills.numbers is None else stills.numbers
    stills.stamps_s = stamps_s if stills.stamps_s is None else stills.stamps_s
    return stills


def _is_a_beat(stamps_s: np.ndarray) -> bool:
    """Whether stamps that are out of order are those of one run, and not of a clock that started again."""
    steps_s = np.diff(np.sort(stamps_s))
    return is_date(stamps_s[0]) or bool(steps_s.min() > 0.5 * np.median(steps_s) > 0)


def _from_tiffs(tiffs: list[Tiff], selection: Selection, warn: Warn) -> Stills:
    """Join files that give a frame each, with the numbers and the times of their tags."""
    by_path = {tiff.path: tiff for tiff in tiffs}
    counted = len({tiff.numbers[0] for tiff in tiffs if tiff.numbers is not None}) == len(tiffs) > 1
    if not counted:
        tiffs = [by_path[file] for file in one_series(list(by_path), selection, warn)[0]]
    stills = Stills(
        [tiff.path for tiff in tiffs], lambda path: next((image for _, image in by_path[path].read(0)), None)
    )
    stills.geometry, stills.header_fps = tiffs[0].geometry, tiffs[0].header_fps
    stamps_s = [tiff.stamps_s[0] for tiff in tiffs if tiff.stamps_s is not None]
    stills.stamps_s = np.array(stamps_s) if len(stamps_s) == len(tiffs) and len(set(stamps_s)) > 1 else None
    if counted:
        stills.numbers = np.concatenate([tiff.numbers for tiff in tiffs if tiff.numbers is not None])
        stills.sort_by(stills.numbers)
    return _followed(stills)


def _open_tiffs(files: list[Path], selection: Selection, warn: Warn, *, stills: bool = False) -> list[Tiff]:
    """Choose among the planes of all the files at once, since a channel or a position may span them."""
    named = fields(own_names(files)) if len(files) > 1 else []
    one_time = len(files) > 1 and (
        selection.z_plane is not None or any(one.label in ("t", "time") for one in named)
    )
    tiffs = []
    for file in files:
        try:
            tiffs.append(Tiff(file, selection, warn, one_time=one_time))
        except InputError as error:
            if stills:
                warn(f"{file} is damaged and is left out: {error.cause}")
            else:
                _leave_out_last(file, files, error, warn)
    if absent := tiffs[0].others - {file.name for file in files}:
        warn(
            f"{files[0]} is one file of an OME set, of which {len(absent)} more are not read, such as {min(absent)}"
        )
    return choose_planes(tiffs, selection, warn, one_time=one_time)


def _open_parts(files: list[Path], selection: Selection, warn: Warn) -> list[Source]:
    sources: list[Source] = []
    kinds = [file_kind(file) for file in files]
    if set(kinds[:-1] or kinds) == {"tiff"} and kinds[-1] in ("tiff", None):
        tiffs = _open_tiffs(files, selection, warn)
        if len(tiffs) > 1 and all(tiff.count == 1 and tiff.is_whole for tiff in tiffs):
            return [_from_tiffs(tiffs, selection, warn)]
        sources += tiffs
    else:
        for file in files:
            try:
                sources.append(_open_part(file, selection, warn))
            except InputError as error:
                _leave_out_last(file, files, error, warn)
    for source in sources:
        if source.lost:
            warn(
                f"{source.path} is cut short: it holds {source.count} of the {source.count + source.lost} frames "
                "that its header promises, and these are used"
            )
    return _in_sequence(sources, warn)


def _leave_out_last(file: Path, files: list[Path], error: InputError, warn: Warn) -> None:
    """The last part may still be being written. A fault in any other is raised."""
    if file == files[0] or file != files[-1]:
        raise error
    warn(f"{file}, the last part, is cut short or damaged and is left out: {error.cause}")


def _open_part(path: Path, selection: Selection, warn: Warn) -> Source:
    source: Source
    match file_kind(path):
        case "tiff":
            (source,) = choose_planes([Tiff(path, selection, warn)], selection, warn)
        case "video":
            from .video import Video

            source = Video(path, selection, warn)
        case "gif":
            source = Gif(path, selection)
        case "nd2":
            source = Nd2(path, selection)
        case "spe":
            source = Spe(path, selection)
        case "cine" | "seq" as kind:
            source = PimsMovie(path, kind, selection)
        case "npy" | "npz" | "hdf5" | "mat" | "zarr":
            source = Stack(path, selection, warn)
        case _:
            raise InputError(
                path,
                "this is not a movie in a known format" if path.stat().st_size else "the file is empty",
                "Use a video, a TIFF stack, a folder of images, or another format in docs/reference/movies.md.",
            )
    if not source.count:
        raise InputError(path, "it holds no whole frame", "Use another copy.")
    return source


def _in_sequence(sources: list[Source], warn: Warn) -> list[Source]:
    """Order the parts by their own counters or dates, if these do not overlap; else look for a hole in the names."""
    dated = [s.stamps_s if s.stamps_s is not None and is_date(s.stamps_s[0]) else None for s in sources]
    for clocks in ([source.numbers for source in sources], dated):
        spans = sorted((own[0], own[-1], at) for at, own in enumerate(clocks) if own is not None)
        if len(spans) == len(sources) and all(a[1] < b[0] for a, b in pairwise(spans)):
            ordered = [sources[at] for *_, at in spans]
            if ordered != sources:
                warn(
                    f"{ordered[0].path} comes first: the parts are read by their own clock, not by their names"
                )
            return ordered
    names = own_names([source.path for source in sources])
    found = fields(names) if len(set(map(wording, names))) == 1 else []
    steps = np.diff(found[0].values) if len(found) == 1 else np.ones(1)
    if steps.min() == 1 < steps.max():
        at = int(np.argmax(steps > 1))
        warn(
            f"{sources[at].path} is followed by {sources[at + 1].path.name}, so a part may be missing. Unless their "
            "timestamps show the gap, they are joined as if none were"
        )
    return sources
