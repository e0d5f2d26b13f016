"""Which files make up a recording, in which order, and what kind each is."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...arguments import ArgumentError
from ...errors import InputError, unwarned
from ..arrays import array_format
from ..tracks import read_tracks
from .names import bare_name, in_order
from .stack_metadata import holds_stack

MovieLike = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_SIGNATURES = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "image": rb"\x89PNG|\xff\xd8\xff|BM.{4}\0{4}|P[56]\s+[#\d]|\0\0\0\x0cjP|RIFF.{4}WEBP",
    "video": rb"RIFF.{4}AVI |\0...(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|0&\xb2u|YUV4MPEG",
    "gif": rb"GIF8[79]a",
    "cine": rb"CI,\0",
    "seq": rb"\xed\xfe\0\0",
    "nd2": rb"\xda\xce\xbe\x0a",
}
_UNSIGNED = {".spe": "spe", ".nd2": "nd2"} | dict.fromkeys(
    (".mjpg", ".mjpeg", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts", ".h264", ".flv", ".nut", ".ogv"), "video"
)
_SUFFIXES = {
    *_UNSIGNED, ".avi", ".bmp", ".cine", ".gif", ".jpeg", ".jpg", ".lsm", ".m4v", ".mkv", ".mov", ".mp4", ".pgm",
    ".png", ".seq", ".stk", ".tif", ".tiff", ".webm", ".wmv",
}  # fmt: skip
_ARRAYS = ("npy", "npz", "hdf5", "mat", "zarr")
_ARRAY_SUFFIXES = (".h5", ".hdf5", ".mat", ".npy", ".npz", ".zarr")
_SIDE = re.compile(
    r"metadata\.txt|(?P<companion>.*\.companion\.ome)|(?:(?P<stem>.+?)[-_. ]?)??"
    r"(?:(?:(?:frame[-_ ]?)?time[-_ ]?(?:stamps?|codes?|s)|pts)\.(?:txt|csv|tsv|npy)|\.pts)",
    re.IGNORECASE,
)


def file_kind(path: Path) -> str | None:
    """Name a file's format from its first bytes; its suffix counts only where the format has no signature."""
    if path.is_dir():
        return array_format(path)
    with path.open("rb") as stream:
        head = stream.read(16)
    signed = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL))
    return _UNSIGNED.get(path.suffix.lower()) or next(signed, None) or array_format(path)


def is_movie(path: str | os.PathLike[str]) -> bool:
    """Whether a file, folder or glob holds images. A path that matches nothing is judged by its suffix.

    A file of arrays is a movie if it holds a stack of frames, and no tracks beside it.
    """
    path = Path(path)
    if path.is_dir() or path.suffix.lower() in _SUFFIXES:
        return True
    matches = _matches(path)
    if any(map(_holds_frames, matches)):
        return True
    stack = next(filter(_holds_stack, matches), None)
    return stack is not None and not _holds_tracks(stack)


def names_frames(path: Path) -> bool:
    """Whether a path is meant as a movie: it is one, or a file of arrays, or it is missing and named like one."""
    if path.exists():
        return array_format(path) is not None or is_movie(path)
    return path.suffix.lower() in (*_SUFFIXES, *_ARRAY_SUFFIXES) or "*" in str(path) or is_movie(path)


def movie_files(parts: MovieLike) -> list[Path]:
    """List the files of one recording, in order.

    Folders and globs give their images and videos by the numbers in their names, 2 before 10. A list keeps
    the order in which it is written, unless that is the alphabetical order in which a shell expands a glob.
    """
    given = [Path(part).expanduser() for part in ([parts] if isinstance(parts, str | os.PathLike) else parts)]
    if not given:
        raise ArgumentError("movie", "no file was named", "Name a video, a TIFF stack or a folder of images.")
    if _from_a_shell(given):
        movies = set(_movies_among(given)) if len(given) > 1 else set(given)
        given = in_order([path for path in given if not path.is_file() or path in movies] or given)
    files = [file for part in given for file in _expand(part)]
    seen: set[Path] = set()
    for file in files:
        if file in seen:
            raise InputError(file, "this part of the movie is named twice", "Name each part once.")
        seen.add(file)
    return files


def side_files(files: Sequence[Path]) -> list[Path]:
    """The files beside a movie's own that its reader may consult for axes and times."""
    stems = {bare_name(file) for file in files}
    found = []
    for folder in dict.fromkeys(file.parent for file in files):
        for side in filter(None, (_SIDE.fullmatch(entry.name) for entry in folder.iterdir())):
            stem = (side["stem"] or "").lower()
            of_stills = len(files) > 1 and min(stems).startswith(stem)
            if stem in stems or side["companion"] or of_stills or (not stem and _is_alone(files[0])):
                found.append(folder / side.string)
    return sorted(side for side in found if side.is_file() and side not in files)


def _is_alone(file: Path) -> bool:
    return not any(other.name != file.name and _holds_frames(other) for other in file.parent.iterdir())


def _from_a_shell(paths: list[Path]) -> bool:
    """Shells sort by code point, or, in most locales, by letters and digits alone."""
    names = [str(path) for path in paths]
    collated = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    return names == sorted(names) or collated == sorted(collated)


def _matches(path: Path) -> list[Path]:
    if path.is_dir():
        return list(path.iterdir())
    if path.exists():
        return [path]
    folder = next(parent for parent in path.absolute().parents if parent.is_dir())  # may hold [ or ]
    pattern = str(path.absolute().relative_to(folder))
    return [folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True)]  # noqa: PTH207


def _holds_frames(path: Path) -> bool:
    """A file with a movie's suffix counts even if it is damaged, so that its loss is reported."""
    if path.name.startswith(".") or not path.is_file():
        return False
    return path.suffix.lower() in _SUFFIXES or file_kind(path) not in (None, *_ARRAYS)


def _holds_stack(path: Path) -> bool:
    if path.name.startswith(".") or not path.exists() or array_format(path) is None:
        return False
    return path.is_dir() or holds_stack(path)


def _holds_tracks(path: Path) -> bool:
    try:
        with unwarned():
            return path.is_file() and not read_tracks(path).empty
    except InputError:
        return False


def _movies_among(paths: list[Path]) -> list[Path]:
    """Arrays count only where there are no images or videos, beside which they are backgrounds or results."""
    return list(filter(_holds_frames, paths)) or list(filter(_holds_stack, paths))


def _expand(part: Path) -> list[Path]:
    if part.is_file() or (part.is_dir() and array_format(part)):
        return [part]
    matches = _matches(part)
    if not matches and not part.is_dir():
        raise InputError(part, "the movie does not exist", "Check the path and its spelling.")
    if not part.is_dir():
        matches = [
            file
            for one in matches
            for file in ([one] if one.is_dir() and array_format(one) else _matches(one))
        ]
    files = _movies_among(matches)
    if not files:
        mend = "Name the folder that holds the frames, or its subfolders with a glob."
        raise InputError(part, "there are no images or videos here", mend)
    return in_order(files)
