"""TOML as people type and paste it: Windows paths, curly quotes, odd spaces and decimal commas."""

import json
import re
import tomllib
import unicodedata
import warnings
from typing import Any

from ..errors import DataWarning, InputError

_PATH_KEYS = ("path", "reset_log", "schedule", "references")
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\u00ab\u00bb", "\u2018\u2019\u201a"
_TOKEN = re.compile(
    rf"""(?P<comment>\#[^\n]*|^[ \t]*```[^\n]*)
    |(?P<literal>\"\"\"(?:[^\\]|\\[\s\S])*?\"{{3,5}}|'''[\s\S]*?'{{3,5}}|'[^'\n]*')
    |(?P<basic>"(?:[^"\\\n]|\\.)*"(?=\s*(?:[,\]}}=.\#]|$))|"[^"\n]*")
    |(?P<curly>["{_DOUBLE}][^"{_DOUBLE}\n]*["{_DOUBLE}]|['{_SINGLE}][^'{_SINGLE}\n]*['{_SINGLE}])
    |(?P<key>\b\w+(?=[^\S\n]*=))
    |(?P<flag>\b(?i:true|false)\b)
    |(?P<foreign>[^\t\n -~])""",
    re.VERBOSE | re.MULTILINE,
)
_ESCAPED_PATH = re.compile(r'"(?:[^"\\]|\\[\\"]|\\u[0-9a-fA-F]{4})*"')
_LOOKALIKES = dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\u200b\ufeff\x1a", "")
_NUMBER_LIST = re.compile(r"\[([\d\s,.;eE+-]+)\]")
_TIGHT_PAIR = re.compile(r"(?<![\d.])(?<![eE][+-])\d+,\d+(?![\d.])")
_POINT_MEND = "Write decimals with a point, and put a space after each comma of a list."


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """Parse a protocol's text, mending what has only one reading and refusing what has two."""
    _check_lists(_TOKEN.sub(_blanked, text), name)
    try:
        data = tomllib.loads(mended(text))
    except (ValueError, RecursionError) as error:
        raise _syntax_error(error, text, name) from None
    if not data:
        raise InputError(name, "the protocol is empty", "Start from a copy made by `colloidfp init`.")
    return data


def mended(text: str) -> str:
    """Return valid TOML for pasted text, with the same line numbers.

    In a path a backslash stays a backslash, where TOML would read ``data\\tracks.csv`` as holding a tab.
    """
    key = ""

    def mend(token: re.Match[str]) -> str:
        nonlocal key
        kind, written = token.lastgroup, token[0]
        if kind == "key":
            key = unicodedata.normalize("NFKC", written).lower()
            return key
        if kind == "curly" or (
            kind == "basic" and key in _PATH_KEYS and not _ESCAPED_PATH.fullmatch(written)
        ):
            return json.dumps(written[1:-1], ensure_ascii=False)
        if kind == "foreign":
            return _LOOKALIKES.get(written, unicodedata.normalize("NFKC", written))
        return "" if kind == "comment" else written.lower() if kind == "flag" else written

    return _TOKEN.sub(mend, text)


def _blanked(token: re.Match[str]) -> str:
    """Keep only keys, numbers and punctuation, on their own lines."""
    return token[0] if token.lastgroup == "key" else " " + "\n" * token[0].count("\n")


def _check_lists(bare: str, name: str) -> None:
    """``[0,1, 0,5]`` is valid TOML for four whole numbers, and is nearly always meant as two decimals."""
    for found in _NUMBER_LIST.finditer(bare):
        items = found[1].strip().rstrip(",")
        if not (pair := _TIGHT_PAIR.search(items)):
            continue
        where = f"line {bare.count(chr(10), 0, found.start()) + 1}: '{pair[0]}' in [{items[:60]}]"
        numbers = items.split(",")
        of_rates = re.search(r"(?i)per_s\s*=\s*$", bare[max(0, found.start() - 80) : found.start()])
        if re.search(r",\s|;", items) or (of_rates and len(set(numbers)) < len(numbers)):
            raise InputError(name, f"{where} looks like a number with a decimal comma", _POINT_MEND)
        if of_rates and len(numbers) == 2:
            warnings.warn(
                f"{name}, {where} was read as two numbers. {_POINT_MEND}", DataWarning, stacklevel=2
            )


def _syntax_error(error: Exception, text: str, name: str) -> InputError:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].split("#")[0].strip()[:80]
    if re.search(r"=[^\"']*\d,\d", line):
        return InputError(
            name, f"'{line}' has a decimal comma, which is not valid TOML: {error}", _POINT_MEND
        )
    return InputError(
        name,
        f"'{line}' is not valid TOML: {error}",
        "Write key = value, once for each key, with text in quotes and numbers like 0.5 with no unit.",
    )
