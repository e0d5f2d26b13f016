"""Reading a protocol from a file or a bundled name, with overrides.

Its TOML is taken as people type and paste it: with Windows paths, curly quotes and odd spaces.
"""

import json
import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..arguments import ArgumentError
from ..errors import DataWarning, InputError
from ..text import read_text
from .model import Protocol

ProtocolLike = Protocol | str | os.PathLike[str]
Overrides = Mapping[str, Any] | Iterable[str]

_BUNDLED = Path(__file__).parent / "bundled"
MAX_PROTOCOL_MB = 5  # room for tens of thousands of recordings; a larger file is data given by mistake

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


def bundled_names() -> list[str]:
    """Return the names of the protocols that ship with the package."""
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def bundled_text(name: str) -> str:
    """Return the commented TOML of a bundled protocol."""
    for known in bundled_names():
        if known.lower() == name.lower():
            return (_BUNDLED / f"{known}.toml").read_text(encoding="utf-8")
    raise InputError(
        name,
        "no protocol file or bundled protocol has this name",
        f"Check the path, or use one of: {', '.join(bundled_names())}.",
    )


def load_protocol(source: ProtocolLike, overrides: Overrides = ()) -> Protocol:
    """Read and validate a protocol.

    Parameters
    ----------
    source
        A TOML file, a bundled name such as ``"colloids-L3"``, or a `Protocol`.
    overrides
        ``{"table.key": value}``, or ``"table.key=value"`` strings as ``--set`` takes them. A recording is
        addressed by its index, as in ``recordings.0.rate_per_s``. The value None removes a key.

    Returns
    -------
    Protocol
        The validated protocol. A `Protocol` given without overrides is returned as it is.

    Raises
    ------
    InputError
        If the file cannot be read or is not TOML, or a key is unknown, missing or impossible.

    Examples
    --------
    >>> protocol = cfp.load_protocol("colloids-L3", {"target.distance_um": 4})
    >>> protocol.distances_um.tolist()
    [1.5, 2.75, 5.25, 6.5, 5.25, 2.75]
    >>> cfp.load_protocol(protocol, ["reset.waits=periodic"]).reset.waits
    'periodic'
    """
    overrides = [overrides] if isinstance(overrides, str) else overrides
    changes = dict(overrides) if isinstance(overrides, Mapping) else dict(map(_parse_setting, overrides))
    if isinstance(source, Protocol):
        if not changes:
            return source
        name, file = source.source, source.file
        data = source.model_dump(mode="json", exclude_unset=True)
        data["particles"]["model"] = source.particles.model
        if changes.get("particles.model", source.particles.model) != source.particles.model:
            data["particles"].pop("recorded", None)
    else:
        name = str(source)
        file = Path(source).absolute() if Path(source).is_file() else None
        data = parse_toml(read_text(file, "protocol", MAX_PROTOCOL_MB) if file else bundled_text(name), name)
    for key, value in changes.items():
        _override(data, key, value)
    try:
        protocol = Protocol(**data)
    except InputError as error:
        raise InputError(name, error.cause, error.mend) from None
    protocol._source, protocol._file = name, file
    return protocol


def _parse_setting(setting: str) -> tuple[str, Any]:
    key, equals, text = setting.partition("=")
    if not equals:
        raise ArgumentError("overrides", f"there is no '=' in '{setting}'", "Write it as table.key=value.")
    try:
        (value,) = tomllib.loads(mended(f"{key.split('.')[-1]} = {text}")).values()
        return key, value
    except (ValueError, RecursionError):
        return key, text.strip()


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    *tables, last = (part.strip().lower() for part in key.split("."))
    node: Any = data
    for part in tables:
        if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
            node = node[int(part)]
        elif isinstance(node, dict):
            node = node.setdefault(_as_written(node, part), {})
        else:
            node = None
    if not isinstance(node, dict):
        raise ArgumentError(
            "overrides", f"{key} names no key of the protocol", "Write table.key, or recordings.0.key."
        )
    node.pop(_as_written(node, last), None)
    if value is not None:
        node[last] = value


def _as_written(table: dict[str, Any], key: str) -> str:
    return next((written for written in table if written.strip().lower() == key), key)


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
