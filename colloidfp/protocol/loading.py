"""Reading a protocol from a file or a bundled name, with overrides."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..arguments import ArgumentError
from ..errors import InputError
from ..text import read_text
from .model import Protocol
from .syntax import mended, parse_toml

ProtocolLike = Protocol | str | os.PathLike[str]
Overrides = Mapping[str, Any] | Iterable[str]

_BUNDLED = Path(__file__).parent / "bundled"
MAX_PROTOCOL_MB = 5  # room for tens of thousands of recordings; a larger file is data given by mistake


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
