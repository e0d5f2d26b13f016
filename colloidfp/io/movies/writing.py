"""Writing frames as a movie."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..output import PathLike, atomic_file

_CODECS = {".mp4": "libx264", ".mov": "libx264", ".mkv": "ffv1", ".avi": "ffv1"}
MOVIE_SUFFIXES = (*_CODECS, ".tif", ".tiff")


def write_movie(frames: Iterable[np.ndarray], path: PathLike, fps: float) -> Path:
    """Write 8-bit grey or RGB frames one at a time, atomically, in the format that the suffix names.

    ``.tif`` is uncompressed and the quickest to write and read; ``.avi`` and ``.mkv`` are lossless FFV1;
    ``.mp4`` and ``.mov`` are H.264, the smallest. All record `fps`.
    """
    target = Path(path)
    suffix = target.suffix.lower()
    if suffix not in MOVIE_SUFFIXES:
        raise InputError(path, "the suffix names no movie format", f"Use one of {', '.join(MOVIE_SUFFIXES)}.")
    rest = iter(frames)
    first = next(rest, None)
    if first is None:
        raise InputError(path, "there are no frames to write")
    with atomic_file(target) as staged:
        if suffix in _CODECS:
            _write_video(first, rest, staged, fps, _CODECS[suffix])
        else:
            _write_tiff(first, rest, staged, fps)
    return target


def _write_tiff(first: np.ndarray, rest: Iterator[np.ndarray], path: Path, fps: float) -> None:
    """ImageJ's layout for large stacks: one page, with all frames end to end behind it."""
    import tifffile

    def description(count: int) -> str:
        return f"ImageJ=1.11a\nimages={count}\nframes={count}\nfinterval={1 / fps!r}\n"

    tifffile.imwrite(path, first, description=description(10**12), metadata=None)
    count = 1
    with path.open("ab") as stream:
        for frame in rest:
            stream.write(frame.tobytes())
            count += 1
    tifffile.tiffcomment(path, description(count))


def _write_video(first: np.ndarray, rest: Iterator[np.ndarray], path: Path, fps: float, codec: str) -> None:
    import av

    height, width = first.shape[:2]
    grey = first.ndim == 2
    with av.open(str(path.absolute()), "w") as container:
        stream = container.add_stream(codec, rate=Fraction(fps).limit_denominator(1001))
        assert isinstance(stream, av.VideoStream)
        encoder = stream.codec_context
        encoder.width, encoder.height = width, height
        if codec == "ffv1":
            encoder.pix_fmt = "gray" if grey else "bgr0"
        else:
            encoder.pix_fmt = "yuv444p" if width % 2 or height % 2 else "yuv420p"
            encoder.options = {"crf": "18", "preset": "veryfast"}
        for image in chain([first], rest):
            container.mux(
                stream.encode(av.VideoFrame.from_ndarray(image, format="gray" if grey else "rgb24"))
            )
        container.mux(stream.encode())
