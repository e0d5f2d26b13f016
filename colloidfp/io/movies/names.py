"""What the names of files and folders say: their order, their axes, and their frames' numbers and times."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..timestamps import DAY_S, past_gap
from .source import Selection

_NUMBER = re.compile(
    r"(?P<minus>-?)(?P<whole>\d+)"
    r"(?:(?<![.,]\d)(?<![.,]\d\d)(?:[.,]|p(?=\d+m?s))(?P<fraction>\d+)(?![.,]?\d))?(?P<power>e[+-]\d\d?(?!\d))?"
)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = re.compile(rf"(?<![a-z])({'|'.join(_MONTHS)})[a-z]{{0,6}}(?=[-_. ]?\d)")
_CLOCK = re.compile(
    r"(?<!\d)(?:(?P<date>(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d|\d\d?[-_. ]?\d\d?[-_. ]?(?:19|20)\d\d)(?:[-_ t]| at ){0,3}"
    r"|(?=\d\d?[-.:h]\d\d[-.:m]\d\d))(?P<hour>[01]?\d(?=\D)|[01]\d|2[0-3])[-_.:h]?(?P<minute>[0-5]\d)[-_.:m]?"
    r"(?P<second>[0-5]\d)(?:[.,]?(?P<fraction>\d{1,9}))?(?!\d)(?:\s?(?P<half>[ap])m(?![a-z]))?"
)
_DYES = "red|green|blue|bf|brightfield|dic|phase|fluo|fluorescence|dapi|fitc|tritc|e?[gyrc]fp|mcherry|cy[357]"
_SURE = {  # c0001.mp4 is a camcorder's first clip, and cam_1.avi may be a first part
    "C": rf"(?:ch|chan|channel)[ _=-]?\d{{1,4}}|c\d{{1,3}}|cam(?:era)?\d|{_DYES}",
    "Z": r"(?:z|slice|plane)[ _=]?-?\d{1,4}(?:\.\d+)?",
    "P": r"(?:pos|position|xy|series|scene|site|tile|fov|well|stage)[ _=-]?[a-h]?\d{1,4}(?:_\d{3}(?=/))?",
}
_UNSURE = {
    "C": r"w\d[a-z]*|c[ _-]\d\d?",
    "P": r"[ps]\d{1,3}(?!\d*m?s(?![a-z\d]))",
}  # p1.avi may be a first part
_MICRO_MANAGER = re.compile(r"img_(\d{9})_(.*)_(\d{3})$")


@dataclass(frozen=True, eq=False)
class NameField:
    """One number in a run of like names: the word before it, the word after it, and its value in each name."""

    label: str
    unit: str
    values: np.ndarray


def bare_name(path: Path) -> str:
    """The name without its suffixes, such as ``.ome.tif``. A number after a dot stays."""
    return re.sub(r"(\.ome)?\.[a-z][a-z0-9]{1,4}$", "", path.name.lower())


def natural_key(path: Path) -> list[list[str | int]]:
    """Sort key that compares digits as numbers, and ignores letter case, separators and suffixes."""
    return [
        [int(token) if odd % 2 else re.sub(r"[\W_]", "", token) for odd, token in enumerate(tokens)]
        for tokens in (re.split(r"(\d+)", name.lower()) for name in (*path.parent.parts, bare_name(path)))
    ]


def own_names(files: Sequence[Path]) -> list[str]:
    """Each file's bare name, after those of its folders that it does not share with all the others."""
    folders = {folder: folder.absolute().parts for folder in {file.parent for file in files}}
    shared = _shared(list(folders.values()))
    starts = {
        folder: "".join(f"{part.lower()}/" for part in parts[shared:]) for folder, parts in folders.items()
    }
    return _in_decimal([starts[file.parent] + bare_name(file) for file in files])


def in_order(files: Sequence[Path]) -> list[Path]:
    """Sort files by the numbers in their names, which may be signed, fractional, dates, or a counter that wraps."""
    files = sorted(files, key=lambda file: (natural_key(file), file))
    names = own_names(files)
    if all(re.search(r"#\d{15}", name) for name in names):  # hexadecimal
        return [file for _, file in sorted(zip(names, files, strict=True))]
    alike = defaultdict(list)
    for at, name in enumerate(names):
        alike[wording(name)].append(at)
    result = list(files)
    for places in alike.values():
        if len(places) > 1 and (found := fields([names[at] for at in places])):
            for at, source in zip(places, np.lexsort([field.values for field in found[::-1]]), strict=True):
                result[at] = files[places[source]]
    return result


def wording(name: str) -> str:
    """What the names of one series share: their words, with a mark for each number."""
    name = _CLOCK.sub("0", _numbered_months(name))
    return re.sub(r"[^\w/]|_", "", _NUMBER.sub("0", name))


def fields(names: Sequence[str]) -> list[NameField]:
    """The numbers that vary among names of one wording, from left to right. A clock is labelled "clock"."""
    names = [_numbered_months(name) for name in names]
    clocks = [_CLOCK.search(name) for name in names]
    clock_s = _clock_s([clock for clock in clocks if clock]) if all(clocks) else None
    if clock_s is not None:
        names = [_CLOCK.sub("_clock0 ", name, count=1) for name in names]
    rows = [list(_NUMBER.finditer(name)) for name in names]
    if len(set(map(len, rows))) > 1:
        return []
    found: list[NameField] = []
    for column in zip(*rows, strict=True):
        first = column[0]
        before, after = first.string[: first.start()], first.string[first.end() :]
        label, unit = re.search(r"([a-z]*)[\W_]*$", before), re.match(r"[ _]?([a-zµμ]+)(?![a-z\d])", after)
        if clock_s is not None and before.endswith("_clock"):
            found.append(NameField("clock", "s", clock_s))
        elif (
            found
            and found[-1].label == "clock"
            and (fraction := _of_a_second(column, found[-1].values)).any()
        ):
            found[-1] = NameField("clock", "s", found[-1].values + fraction)
        else:
            found += [
                NameField(label[1] if label else "", unit[1] if unit else "", one) for one in _values(column)
            ]
    return [field for field in found if (field.values != field.values[0]).any()]


def named_axes(files: Sequence[Path], selection: Selection, stills: bool) -> dict[str, np.ndarray]:
    """The channel, plane and position that names such as ``Pos1/img_c0_t005`` give each file, and a T.

    T tells apart the files that share all the rest. An axis that the user's `axes` lacks is not looked for.
    """
    names = [_MICRO_MANAGER.sub(_spelled_out, name) for name in own_names(files)]
    axes = {}
    for letter, pattern, sure in [
        (*pair, table is _SURE) for table in (_SURE, _UNSURE) for pair in table.items()
    ]:
        if letter in axes or (selection.axes and letter not in selection.axes.upper()):
            continue
        token = re.compile(
            rf"(?<![a-z])(?:{pattern}{'|<.*>' * (letter == 'C')})(?:(?<=\d)(?!\d)|(?<=\D)(?![a-z]))"
        )
        values = ["_".join(token.findall(name)).strip("<>") for name in names]
        rest = [token.sub("", name) for name in names]
        kinds = len(set(values))
        crossed = 1 < len(set(rest)) < len(files)
        if all(values) and kinds > 1 and (crossed or (sure and (not stills or 2 * kinds <= len(files)))):
            axes[letter], names = np.array(values, object), rest
    return axes | {"T": np.array(names, object) if stills else np.arange(len(files))}


def _spelled_out(name: re.Match[str]) -> str:
    """Micro-Manager 1 names a file by its time point, its channel's name and its slice."""
    return f"img_t{name[1]}_<{name[2]}>_z{name[3]}"


def _in_decimal(names: list[str]) -> list[str]:
    """Rewrite a hexadecimal counter in decimal, after a "#". Its letters would otherwise part one series."""
    start = _shared(names)
    end = len(names[0]) - _shared([name[::-1] for name in names]) if names else 0
    digits = [name[start:end] for name in names]
    mixed = any(map(str.isdecimal, digits)) and not all(map(str.isdecimal, digits))
    if (
        not mixed
        or len(set(map(len, names))) > 1
        or not all(re.fullmatch("[0-9a-f]{1,12}", d) for d in digits)
    ):
        return names
    values = [int(text, 16) for text in digits]
    if np.ptp(values) > 2 * len(values):  # a counter is dense
        return names
    return [f"{name[:start]}#{value:015}{name[end:]}" for name, value in zip(names, values, strict=True)]


def _shared(sequences: Sequence[Any]) -> int:
    """The length of the start that all have in common."""
    low, high = min(sequences, default=""), max(sequences, default="")
    return next((at for at, (a, b) in enumerate(zip(low, high, strict=False)) if a != b), len(low))


def _numbered_months(name: str) -> str:
    dated = re.search(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)
    return _MONTH.sub(lambda month: f"{_MONTHS.index(month[1]) + 1:02}", name) if dated else name


def _values(column: Sequence[re.Match[str]]) -> list[np.ndarray]:
    """One column of numbers; or two, where "1.10" shows that a point parts two counters."""
    leads = {re.sub(r".*\d", "", number.string[: number.start()]) for number in column}
    dashes = {number["minus"] for number in column}
    signed = len(leads) == 1 and (len(dashes) > 1 or leads.pop().endswith(("_", "=")))
    signs = np.array([-1 if signed and number["minus"] else 1 for number in column])
    fractions = [number["fraction"] or "" for number in column]
    if not any(fractions) and not any(number["power"] for number in column):
        digits = [number["whole"] for number in column]
        values = np.array([int(text) for text in digits])
        return [_unwrapped(signs * values.astype(float if values.dtype.kind != "i" else int), digits)]
    if len(set(map(len, fractions))) > 1 and any(re.fullmatch(r"[1-9]\d*0", text) for text in fractions):
        return [np.array([float(number[part] or 0) for number in column]) for part in ("whole", "fraction")]
    return [signs * np.array([float(f"{n['whole']}.{n['fraction'] or 0}{n['power'] or ''}") for n in column])]


def _unwrapped(values: np.ndarray, digits: Sequence[str]) -> np.ndarray:
    """After 9999 a camera counts from 0 or 1 again, and after 235959 so does a clock."""
    width, low, high = len(digits[0]), values.min(), values.max()
    if width < 3 or len(set(map(len, digits))) > 1:
        return values
    if high == 10**width - 1 and low in (0, 1):
        return past_gap(values, high + 1 - low)
    hour = 10 ** (width - 2)
    return (
        past_gap(values, 24 * hour) if width in (6, 9) and high // hour == 23 and 0 <= low < hour else values
    )


def _clock_s(clocks: Sequence[re.Match[str]]) -> np.ndarray | None:
    """Of day first and month first, take the reading that fits every date and spans the least time."""

    def of_day_s(clock: re.Match[str]) -> float:
        hour = int(clock["hour"]) % 12 + 12 * (clock["half"] == "p") if clock["half"] else int(clock["hour"])
        return 3600 * hour + 60 * int(clock["minute"]) + float(f"{clock['second']}.{clock['fraction'] or 0}")

    seconds = np.array([of_day_s(clock) for clock in clocks])
    if not all(clock["date"] for clock in clocks):
        return past_gap(seconds, DAY_S)
    dates = ["".join(part.zfill(2) for part in re.findall(r"\d+", clock["date"])) for clock in clocks]
    readings = [
        pd.to_datetime(dates, format=order, errors="coerce") for order in ("%Y%m%d", "%d%m%Y", "%m%d%Y")
    ]
    days = [(one - one.min()).days.to_numpy(np.int64) for one in readings if not one.hasnans]
    return min(days, key=np.max) * DAY_S + seconds if days else None


def _of_a_second(column: Sequence[re.Match[str]], clock_s: np.ndarray) -> np.ndarray:
    """Three or six digits after a clock are its fraction if they start again each second; else zeros."""
    digits = [number["whole"] for number in column]
    fraction = np.array([float(f"0.{text}") for text in digits])
    by_time = fraction[np.lexsort([fraction, clock_s])]
    fits = set(map(len, digits)) in ({3}, {6}) and (np.diff(by_time) < -0.5).any() and not (clock_s % 1).any()
    return fraction * fits
