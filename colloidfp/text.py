"""Decoding of text files, whichever program or system saved them."""

import codecs
import io
import locale
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes) -> str:
    """Name the encoding of a file from its first bytes: a mark, UTF-16's zero bytes, UTF-8, or a code page."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page()
    return "utf-8"


def _code_page() -> str:
    """This Windows computer's own code page; elsewhere the Western one."""
    own = codecs.lookup(locale.getencoding()).name
    return own if own.startswith(("cp", "gb")) else "cp1252"


def decoded_lines(stream: IO[bytes], encoding: str) -> Iterator[str]:
    """Yield a file's lines, with Unix ends. Edits on two systems can leave UTF-8 and a code page side by side."""
    wide = encoding.startswith(("utf-16", "utf-32"))
    with io.TextIOWrapper(stream, encoding if wide else "latin-1", errors="replace") as lines:
        for line in lines:
            if wide or line.isascii():
                yield line
            else:
                data = line.encode("latin-1")
                yield data.decode(detect_encoding(data), errors="replace")


def require_file(path: Path, what: str) -> None:
    """Raise `InputError` unless `path` is a file. `what` names its role, such as "reset log"."""
    if path.is_dir():
        raise InputError(path, f"this is a folder, but the {what} must be a file", "Name the file itself.")
    if not path.is_file():
        raise InputError(path, f"the {what} does not exist", "Check the path and its spelling.")


def read_text(path: Path, what: str, limit_mb: float) -> str:
    """Return a whole text file with Unix line ends, refusing one larger than `limit_mb`."""
    require_file(path, what)
    if path.stat().st_size > limit_mb * 1e6:
        raise InputError(
            path, f"a {what} may be {limit_mb:g} MB at most", "Check that this is the right file."
        )
    data = path.read_bytes()
    text = "".join(decoded_lines(io.BytesIO(data), detect_encoding(data)))
    if "\0" in text:
        raise InputError(path, f"the {what} is not plain text", "Save it as UTF-8 text.")
    return text
