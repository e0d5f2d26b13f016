"""Opening users' files: decoding text, whichever system saved it, and refusing what cannot be read."""

import io
import locale
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .errors import DataWarning, InputError

_USUAL = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_CODE_PAGES = ("cp1250", "cp1251", "cp1255", "cp932", "cp949", "cp950", "gb18030")
"""Allowed in a protocol, whose title and paths are words. Among them, a table's "x (µm)" can pass for Chinese."""
_BEYOND_ASCII = re.compile(rb"[\0\x80-\xff]")


def detect_encoding(data: bytes, code_pages: Sequence[str] = ()) -> str:
    """Name the encoding of some bytes: Unicode, Western, this computer's own, or one of `code_pages`.

    Lines of plain ASCII fit every candidate and would outvote the few that tell, so they are not shown to chardet.
    """
    import chardet  # which a bundled protocol need not wait for

    lines = data.rstrip(b"\0\x1a").splitlines(keepends=True)  # some programs pad the end of a file
    telling = b"".join(filter(_BEYOND_ASCII.search, lines))
    candidates = (*_USUAL, locale.getencoding(), *code_pages)
    return chardet.detect(telling, include_encodings=candidates, compat_names=False)["encoding"] or "utf-8"


def decoded(data: bytes, encoding: str | None = None) -> str:
    """Return bytes as text with Unix line ends."""
    return io.TextIOWrapper(io.BytesIO(data), encoding or detect_encoding(data), errors="replace").read()


def read_text(path: Path, what: str, limit_mb: float) -> str:
    """Return a whole text file, refusing one larger than `limit_mb`."""
    require_file(path, what)
    if path.stat().st_size > limit_mb * 1e6:
        raise InputError(
            path, f"a {what} may be {limit_mb:g} MB at most", "Check that this is the right file."
        )
    data = path.read_bytes()
    encoding = detect_encoding(data, _CODE_PAGES)
    text = decoded(data, encoding)
    if "\0" in text:
        raise InputError(path, f"the {what} is not plain text", "Save it as UTF-8 text.")
    if encoding not in _USUAL and text != decoded(data, "cp1252"):
        warnings.warn(
            f"{path} is not UTF-8, and was read as {encoding}. If a name is garbled, save the file as UTF-8.",
            DataWarning,
            stacklevel=2,
        )
    return text


def require_file(path: Path, what: str) -> None:
    """Raise `InputError` unless `path` is a file. `what` names its role, such as "reset log"."""
    if path.is_dir():
        raise InputError(path, f"this is a folder, but the {what} must be a file", "Name the file itself.")
    if not path.is_file():
        raise InputError(path, f"the {what} does not exist", "Check the path and its spelling.")


@contextmanager
def refusing(path: Path, cause: str, mend: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into an `InputError`. Each has errors of its own."""
    try:
        yield
    except (InputError, Warning, MemoryError):
        raise
    except Exception as error:
        raise InputError(path, f"{cause} ({str(error)[:200] or type(error).__name__})", mend) from error
