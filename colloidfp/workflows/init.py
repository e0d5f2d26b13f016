"""``colloidfp init``."""

from pathlib import Path

from ..errors import InputError
from ..io.output import PathLike, atomic_file
from ..protocol import bundled_text


def init(name: str, output: PathLike) -> Path:
    """Write a commented copy of the bundled protocol `name`. An edited file at `output` is never replaced."""
    text, path = bundled_text(name).encode(), Path(output)
    if path.is_file() and path.read_bytes() not in (text, b""):
        raise InputError(
            path, "this file exists, and may hold your edits", "Delete it, or choose another name."
        )
    with atomic_file(path) as staged:
        staged.write_bytes(text)
    return path
