"""Which keys of a protocol decide a sweep's chunks, and whether a stored sweep was made with the same.

A key that a stored sweep does not state had its default then. So a new key's default must give the runs that
its absence gave, and one that changes later is listed in `FORMER_DEFAULTS`.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from ...protocol import Protocol
from ...system.section import Section

Settings = dict[str, Any]
"""Flat ``table.key`` entries."""

FREE_KEYS = (
    "format_version", "title", "recordings", "tracking", "analysis", "schedule", "reset.rates_per_s",
    "simulation.runs", "simulation.kernel", "simulation.pool_epochs",
    "camera.pixel_size_um", "camera.origin_px", "camera.flip_x", "camera.flip_y",
)  # fmt: skip
"""Tables and keys that no chunk depends on. The rest of ``[camera]`` counts only with camera sampling."""

FORMER_DEFAULTS = {"particles.scheme": "euler"}
"""What a key meant in a sweep that does not state it, where today's default differs."""

_REQUIRED = "required"


def settings_of(protocol: Protocol) -> Settings:
    """Return the keys that decide a chunk. One that is unset, and is so by default, is left out."""
    return {
        key: value
        for key, value, default in _entries(protocol, "", {}, protocol, None)
        if _decides(key, protocol) and (value is not None or default is not None)
    }


def changes(earlier: Settings, now: Settings, protocol: Protocol) -> list[str]:
    """Say how the settings `now`, which come from `protocol`, differ from those that a sweep stored."""
    defaults = {key: default for key, _, default in _entries(protocol, "", {}, protocol, earlier)}
    before = {
        key: FORMER_DEFAULTS.get(key, value) for key, value in defaults.items() if value is not _REQUIRED
    }
    before |= earlier
    return [
        f"{key} was {_shown(before.get(key))} and is now {_shown(now.get(key))}"
        for key in now | earlier
        if _decides(key, protocol) and before.get(key) != now.get(key)
    ]


def _decides(key: str, protocol: Protocol) -> bool:
    free = FREE_KEYS if protocol.simulation.camera_sampling else (*FREE_KEYS, "camera")
    return not any(f"{key}.".startswith(f"{name}.") for name in free)


def _entries(
    table: Section, prefix: str, usual: Mapping[str, Any], protocol: Protocol, earlier: Settings | None
) -> Iterator[tuple[str, Any, Any]]:
    """Yield each key with its value and default. `usual` holds the defaults that replace the table's own."""
    for name, field in type(table).model_fields.items():
        key, value = prefix + name, getattr(table, name)
        own = _REQUIRED if field.is_required() else field.get_default(call_default_factory=True)
        default = usual.get(name, own)
        if not isinstance(value, Section):
            yield (
                key,
                to_jsonable_python(value),
                default if default is _REQUIRED else to_jsonable_python(default),
            )
            continue
        inner = dict(default) if isinstance(default, Section) else {}
        if key == "reset":
            inner |= protocol.particles.reset_defaults
        elif not inner and earlier is not None and not any(old.startswith(f"{key}.") for old in earlier):
            inner = dict.fromkeys(
                type(value).model_fields
            )  # the table was absent, which no default stands for
        yield from _entries(value, f"{key}.", inner, protocol, earlier)


def _shown(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value)
    return text if len(text) <= 60 else text[:57] + "..."
