"""Decoding of text files, whichever program or system saved them."""

import codecs
import locale
from pathlib import Path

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
    encoding = detect_encoding(data)
    if encoding in ("utf-8-sig", _code_page()):  # edits on two systems leave lines in two encodings
        lines = data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)
        text = "".join(line.decode(detect_encoding(line), errors="replace") for line in lines)
    else:
        text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise InputError(path, f"the {what} is not plain text", "Save it as UTF-8 text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
