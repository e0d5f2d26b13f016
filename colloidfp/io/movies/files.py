"""Which files make up a recording, in which order, and what kind each is."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ...arguments import ArgumentError
from ...errors import InputError

MovieLike = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

_SIGNATURES = {
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "image": rb"\x89PNG|\xff\xd8\xff|BM.{4}\0{4}|P[56]\s+[#\d]|\0\0\0\x0cjP|RIFF.{4}WEBP",
    "video": rb"RIFF.{4}AVI |\0...(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|0&\xb2u|GIF8[79]a|YUV4MPEG",
    "cine": rb"CI,\0",
    "seq": rb"\xed\xfe\0\0",
    "nd2": rb"\xda\xce\xbe\x0a",
}
_UNSIGNED = {".spe": "spe", ".nd2": "nd2"} | dict.fromkeys(
    (".mjpg", ".mjpeg", ".mpg", ".mpeg", ".mts", ".m2ts", ".ts", ".h264", ".flv", ".nut", ".ogv"), "video"
)
_SUFFIXES = {
    *_UNSIGNED, ".avi", ".bmp", ".cine", ".gif", ".jpeg", ".jpg", ".m4v", ".mkv", ".mov", ".mp4", ".pgm",
    ".png", ".seq", ".stk", ".tif", ".tiff", ".webm", ".wmv",
}  # fmt: skip


def file_kind(path: Path) -> str | None:
    """Name a file's format from its first bytes; its suffix counts only where the format has no signature."""
    with path.open("rb") as stream:
        head = stream.read(16)
    by_suffix = _UNSIGNED.get(path.suffix.lower())
    signed = (kind for kind, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL))
    return by_suffix or next(signed, None)


def is_movie(path: str | os.PathLike[str]) -> bool:
    """Whether a file, folder or glob holds images. A path that matches nothing is judged by its suffix."""
    path = Path(path)
    return path.is_dir() or path.suffix.lower() in _SUFFIXES or any(map(_holds_frames, _matches(path)))


def movie_files(parts: MovieLike) -> list[Path]:
    """List the files of one recording, in order.

    Folders and globs give their images and videos in natural order, 2 before 10. A list keeps the order in
    which it is written, unless that is the alphabetical order in which a shell expands a glob.
    """
    given = [Path(parts)] if isinstance(parts, str | os.PathLike) else [Path(part) for part in parts]
    if not given:
        raise ArgumentError("movie", "no file was named", "Name a video, a TIFF stack or a folder of images.")
    if _from_a_shell(given):
        given.sort(key=natural_key)
        given = [path for path in given if not path.is_file() or _holds_frames(path)] or given
    files = [file for part in given for file in _expand(part)]
    seen: set[Path] = set()
    for file in files:
        if file in seen:
            raise InputError(file, "this part of the movie is named twice", "Name each part once.")
        seen.add(file)
    return files


def natural_key(path: Path) -> list[list[str | int]]:
    """Sort key that compares digits as numbers, and ignores letter case, separators and suffixes."""
    return [
        [int(token) if odd % 2 else re.sub(r"[\W_]", "", token) for odd, token in enumerate(tokens)]
        for tokens in (re.split(r"(\d+)", name.lower()) for name in (*path.parent.parts, bare_name(path)))
    ]


def bare_name(path: Path) -> str:
    """The name without its suffixes, such as ``.ome.tif``. A number after a dot stays."""
    return re.sub(r"(\.ome)?\.[a-z][a-z0-9]{1,4}$", "", path.name.lower())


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
    return [folder / name for name in glob.glob(pattern, root_dir=folder)]  # noqa: PTH207


def _holds_frames(path: Path) -> bool:
    """A file with a movie's suffix counts even if it is damaged, so that its loss is reported."""
    if path.name.startswith(".") or not path.is_file():
        return False
    return path.suffix.lower() in _SUFFIXES or file_kind(path) is not None


def _expand(part: Path) -> list[Path]:
    if part.is_file():
        return [part]
    matches = _matches(part)
    if not matches and not part.is_dir():
        raise InputError(part, "the movie does not exist", "Check the path and its spelling.")
    if not part.is_dir():
        matches = [file for match in matches for file in _matches(match)]
    files = sorted(filter(_holds_frames, matches), key=lambda file: (natural_key(file), file))
    if not files:
        raise InputError(part, "there are no images or videos here", "Name the folder that holds the frames.")
    return files
