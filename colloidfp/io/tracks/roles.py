"""Which column of a track table is which: from the headings, and from the argument `columns`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from ...arguments import ArgumentError
from ...errors import InputError
from ..sheets import Heading, Sheet
from ..sheets.cells import MICRONS_PER, SECONDS_PER, parse_heading, plain

_AXIS = (
    "{0} position{0} {0}position pos{0} {0}pos centroid{0} {0}centroid center{0} {0}center centre{0} "
    "{0}centre locationcenter{0} {0}coordinate {0}coord {0}c {0}m"
)
_SPELLINGS = {  # in order of preference
    "x": _AXIS.format("x"),
    "y": _AXIS.format("y"),
    "frame": "frame frames framenumber frameno framenr framenum frameindex frameidx frameid timeindex "
    "timepoint slice slicen sliceno imagenumber",
    "particle": "particle trackid track trajectory trajectoryid traj trajid particleid tracknumber trackno "
    "trackn tracknr trackindex particlenumber particleno particlenr bead beadid tid pid parent id label "
    "structindex cellindex",
    "time": "time t positiont timestamp elapsedtime elapsed datetime xvalue",
    "laser": "laser laseron laserstate laserstatus laseronoff tweezers tweezerson trapon trapson ttl laserttl",
    "doubtful": "doubtful",
    "unit": "unit units",
}
NAMES = {role: spellings.split() for role, spellings in _SPELLINGS.items()}
DOUBTFUL_IDS = ("id", "label")  # these may number the spots, not the tracks
MEASURES = (
    r"id|label|name|spot(id|colou?r)|manual.*|category|collection|quality|visibility|npscore|m\d|r|radius|diameter"
    r"|(raw)?mass|size[xyz]?|ecc|ep[xyz]?|signal|area|perim|circ|ar|round|major|minor|angle|mean|median|mode|stddev"
    r"|(raw)?intden|(mean|median|min|max|sum|std|ctrst|snr)ch\d|[xy]?(min|max)|look.*|ellipse.*|el([xy]0|longaxis|shaxis|angle|ar)"
    r"|.*(intensity|brightness|contrast|snr|circularity|eccentricity|solidity|perimeter|shapeindex|feret).*"
)
"""What trackers measure of a spot besides its position. None of it changes what a row means."""
HOW = "Say which are x,y,frame,particle with `columns`, by name or by number from 1."

_ORDER = ("x", "y", "frame", "particle")
_KNOWN = {name: role for role, names in NAMES.items() for name in names}
_UNITS = {"x": ("px", *MICRONS_PER), "y": ("px", *MICRONS_PER), "time": tuple(SECONDS_PER)}
_WIDE = re.compile(
    r"(?:position|pos)?([xy])(?:p|particle|bead)?(\d+)|(?:p|particle|bead|track|mass)?(\d+)([xy])"
)
_SKIPPED = ("", "-", "_", "~")


@dataclass(frozen=True)
class Request:
    """What the argument `columns` says: a list of columns, and ``role=column`` pairs."""

    listed: tuple[str, ...] = ()
    paired: tuple[tuple[Heading, str], ...] = ()
    table: str | None = None

    @classmethod
    def parse(cls, columns: str | Sequence[str | int] | None) -> "Request":
        """Read the option's text, or a sequence of its entries."""
        if columns is None or (isinstance(columns, str) and not columns):
            return cls()
        if not isinstance(columns, Iterable):
            raise ArgumentError("columns", f"{columns!r:.60} names no columns", HOW)
        entries = [
            str(entry).strip() for entry in (columns.split(",") if isinstance(columns, str) else columns)
        ]
        paired, table = [], None
        for name, _, column in (entry.partition("=") for entry in entries if "=" in entry):
            if plain(name) == "table":
                table = column.strip()
            else:
                paired.append((_role_heading(name), column.strip()))
        return cls(tuple(entry for entry in entries if "=" not in entry), tuple(paired), table)

    def knows(self, heading: Heading) -> bool:
        """Whether a heading is one that a track table has, or that the user named."""
        named = (*self.listed, *(column for _, column in self.paired))
        return bool(heading.key) and (
            heading.key in _KNOWN
            or wide_axis(heading) is not None
            or any(not name.isdecimal() and plain(name) == plain(heading.text) for name in named)
        )

    def applied(self, sheet: Sheet) -> Sheet:
        """Return the sheet with the requested columns renamed to their roles, and their rivals unnamed."""
        chosen = self._choices(sheet)
        if len({at for _, at in chosen}) < len(chosen):
            raise InputError(sheet.path, "`columns` gives one column two roles", HOW)
        roles = {role.key for role, _ in chosen}
        headings = [
            heading._replace(key="") if _KNOWN.get(heading.key) in roles else heading
            for heading in sheet.headings
        ]
        for role, at in chosen:
            own = sheet.headings[at]
            unit = role.unit or (own.unit if role.key in _UNITS else "")
            headings[at] = Heading(own.text, role.key, unit)
        return replace(sheet, headings=headings)

    def _choices(self, sheet: Sheet) -> list[tuple[Heading, int]]:
        pairs = [(role, _position(sheet, column)) for role, column in self.paired]
        used = [entry for entry in self.listed if entry not in _SKIPPED]
        if used and all(parse_heading(entry).key in _KNOWN for entry in used) and not sheet.headed:
            if len(self.listed) > len(sheet.headings):
                raise InputError(sheet.path, f"`columns` lists too many: {sheet.listing()}", HOW)
            return [(_role_heading(e), at) for at, e in enumerate(self.listed) if e not in _SKIPPED] + pairs
        if self.listed and not 2 <= len(self.listed) <= len(_ORDER):
            raise InputError(sheet.path, f"`columns` lists {len(self.listed)} columns, not 2 to 4", HOW)
        own_roles = [_KNOWN.get(parse_heading(entry).key) for entry in self.listed]
        reordered = set(own_roles) == set(_ORDER[: len(own_roles)]) and set(own_roles[:2]) != {"x", "y"}
        roles = own_roles if reordered else _ORDER
        return [
            (parse_heading(str(role)), _position(sheet, entry))
            for role, entry in zip(roles, self.listed, strict=False)
            if entry not in _SKIPPED
        ] + pairs


def wide_axis(heading: Heading) -> tuple[str, int] | None:
    """The axis and the particle of a heading such as "x1", "Y_2" or "p3_x"."""
    match = _WIDE.fullmatch(heading.key)
    return (match[1] or match[4], int(match[2] or match[3])) if match else None


def _role_heading(name: str) -> Heading:
    heading = parse_heading(name)
    role = _KNOWN.get(heading.key)
    if role is None or (heading.unit and heading.unit not in _UNITS.get(role, ())):
        raise ArgumentError(
            "columns",
            f"'{name.strip()}' is not a role",
            "Use x, y, x_um, y_um, frame, particle, time_s, time_ms, laser or table.",
        )
    return Heading(name, role, heading.unit)


def _position(sheet: Sheet, column: str) -> int:
    """A column given by its heading, exactly or loosely, or by its number from 1."""
    if column.isdecimal() and 1 <= int(column) <= len(sheet.headings):
        return int(column) - 1
    for same in (
        lambda heading: heading.text.strip() == column,
        lambda heading: plain(heading.text) == plain(column),
        lambda heading: heading.key == plain(column),
    ):
        found = [at for at, heading in enumerate(sheet.headings) if plain(column) and same(heading)]
        if found:
            return found[0]
    raise InputError(
        sheet.path, f"`columns` names '{column}', but there is no such column: {sheet.listing()}", HOW
    )
