"""Decoding of text files, whichever program or system saved them."""

import codecs
import glob
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .code_pages import WESTERN, as_utf8, code_pages
from .errors import DataWarning, InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOREIGN = re.compile(r"""(?m)^(?:[^#"'\n]|"[^"\n]*"|'[^'\n]*')*?(?:["'][^"'\n]*?)?([^\0-\x7f]+)""")
"""The first text beyond ASCII that is not in a comment."""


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
        return code_pages(head)[0][1]
    return "utf-8"


def decoded_lines(stream: IO[bytes], encoding: str) -> Iterator[str]:
    """Yield a file's lines, with Unix ends. Edits on two systems can leave UTF-8 and a code page side by side."""
    wide = encoding.startswith(("utf-16", "utf-32"))
    with io.TextIOWrapper(stream, encoding if wide else "latin-1", errors="replace") as lines:
        for line in lines:
            if wide or line.isascii():
                yield line
            else:
                yield _decoded(line.encode("latin-1"), encoding)


def _decoded(line: bytes, encoding: str) -> str:
    text = as_utf8(line)
    paired = encoding in ("gbk", "cp949")  # whose pairs of bytes can pass for UTF-8's
    if text is not None and not (paired and max(text) <= "\u07ff"):
        return text
    return line.decode(code_pages(line)[0][1] if encoding.startswith("utf") else encoding, errors="replace")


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
    text = "".join(decoded_lines(io.BytesIO(data), encoding))
    if "\0" in text:
        raise InputError(path, f"the {what} is not plain text", "Save it as UTF-8 text.")
    return text if encoding.startswith("utf") else _in_code_page(data, path)


def _in_code_page(data: bytes, path: Path) -> str:
    """Take the reading that names files which exist, or else the likeliest. Say so, unless it is plainly Western."""
    ranked = [
        (share, page, "".join(decoded_lines(io.BytesIO(data), page))) for share, page in code_pages(data)
    ]
    share, page, text = max(ranked, key=lambda reading: _files_named(reading[2], path.parent))
    in_utf8 = set(data.decode(errors="replace").splitlines())
    foreign = _FOREIGN.search("\n".join(line for line in text.splitlines() if line not in in_utf8))
    if foreign and (page != WESTERN or share < 1):
        warnings.warn(
            f"{path} is not UTF-8, and its encoding was taken to be {page}, which gives '{foreign[1][:30]}'. "
            "If that is garbled, save the file as UTF-8.",
            DataWarning,
            stacklevel=3,
        )
    return text


def _files_named(text: str, folder: Path) -> int:
    quoted = re.findall(r"""["']([^"'\n]{1,250})["']""", text)
    names = [name.replace("\\", "/") for name in quoted if not name.isascii()][:20]
    return sum(bool(glob.glob(name, root_dir=folder)) for name in names)  # noqa: PTH207
