"""Column headings, reduced to a name and a unit however they are spelled."""

import re
import unicodedata
from typing import NamedTuple

MICRONS_PER = {"um": 1.0, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6}
SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}

_SPELLINGS = {
    "px": "pix pixel pixels",
    "um": "micron microns micrometer micrometers micrometre micrometres mum",
    "nm": "nanometer nanometers nanometre nanometres",
    "mm": "millimeter millimeters millimetre millimetres",
    "cm": "",
    "m": "meter meters metre metres",
    "s": "sec secs second seconds",
    "ms": "msec msecs millis millisec millisecs millisecond milliseconds",
    "us": "usec usecs microsec microsecs microsecond microseconds",
    "ns": "nsec nanosec nanosecond nanoseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "frame": "frames fr",
    "/s": "1/s s-1 s^-1 1/sec hz pers",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}
_MICRO = re.compile(r"Â?[µμ]|\\u00[bB]5|\\mu\s*")
_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_./,-]+(?i:in[\s_])?|(?<=[a-z])(?=[A-Z]))((?i:per[\s_])?[A-Za-z]+)_?")


class Heading(NamedTuple):
    """A heading as written, its name in lower-case letters and digits, and its unit ("" if it has none)."""

    text: str
    key: str
    unit: str


def plain(text: str) -> str:
    """Keep the letters and digits of a name, in lower case."""
    return "".join(filter(str.isalnum, _folded(text).lower()))


def unit_named(text: str) -> str:
    """Return the standard symbol of a unit such as "(µm)" or "seconds"; an unknown one comes back bare."""
    bare = re.sub(r"^in\s+|[\s_]", "", _folded(text).strip("()[] ").lower()).replace("\u2212", "-")
    return UNITS.get(bare, bare)


def parse_heading(text: str) -> Heading:
    """Split "X (µm)", "x [um]", "x_um", "x / um", "x in um" or "xUm" into a name and a unit."""
    folded = re.sub(r"(?<=\D)\.\d+$", "", _folded(text))  # pandas renames a second "x" to "x.1"
    if match := _BRACKETED.fullmatch(folded):
        name, unit = match[1], unit_named(match[2])
        inner = parse_heading(name)
        if inner.unit and (unit == inner.unit or unit not in UNITS):
            return inner._replace(text=text)
        return Heading(text, plain(name), unit)
    if (match := _SUFFIXED.fullmatch(folded)) and unit_named(match[2]) in UNITS:
        return Heading(text, plain(match[1]), unit_named(match[2]))
    return Heading(text, plain(folded), "")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", _MICRO.sub("u", text[:200])).strip()
