"""The checksum of a file or folder, as a result's record holds it."""

import hashlib
from functools import lru_cache
from pathlib import Path

from .arrays import array_format

_REMEMBERED_BYTES = 20_000_000  # a smaller file is hashed in milliseconds, and may change within a clock tick


def checksum(path: Path) -> str:
    """SHA-256 of a file; of a folder, the SHA-256 of its files' checksums in order of name."""
    if path.is_dir():
        files = path.rglob("*") if array_format(path) else path.iterdir()  # Zarr nests its chunks
        parts = (checksum(file) for file in sorted(files) if file.is_file())
        return hashlib.sha256("".join(parts).encode()).hexdigest()
    status = path.stat()
    compute = _digest if status.st_size > _REMEMBERED_BYTES else _digest.__wrapped__
    return compute(path.resolve(), status.st_size, status.st_mtime_ns)


@lru_cache(maxsize=4096)
def _digest(path: Path, size: int, modified_ns: int) -> str:
    """Remembered for large files while they are unchanged, so that a movie is not read again for the record."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
