"""The command that shows any moment of a movie, as its user would type it."""

import json
import os
import shlex
import subprocess
from functools import cached_property
from typing import Any

from ..errors import InputError, unwarned
from ..protocol import Protocol, RecordingEntry, load_protocol

_SEEN_BY_PREVIEW = ("particles", "traps", "target", "camera", "tracking")
_CLIP = "arrival.mp4"


class Previews:
    """Writes calls of `preview` for the movies of a protocol, with any keys that the analysis overrode."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol

    def template(self, entry: RecordingEntry) -> list[str]:
        """Return the texts between which go the start and the duration in s, and the origin's x and y in pixels."""
        entries = self._protocol.recordings
        index = next(place for place, each in enumerate(entries) if each.path == entry.path)
        if self._overrides is None:
            lead = f"cfp.preview(result.protocol, recording={index}, output={_CLIP!r}, start_s="
            return [lead, ", duration_s=", ', overrides={"camera.origin_px": [', ", ", "]})"]
        changes = self._overrides | _changes(f"recordings.{index}", self._stored_entry(index), _keys(entry))
        settings = [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]
        words = ["colloidfp", "preview", str(self._protocol.file), *settings, "--recording", str(index)]
        lead = _joined([*words, "-o", _CLIP])
        return [f"{lead} --start-s ", " --duration-s ", ' --set "camera.origin_px=[', ",", ']"']

    def _stored_entry(self, index: int) -> dict[str, Any]:
        assert self._stored is not None
        return _keys(self._stored.recordings[index])

    @cached_property
    def _stored(self) -> Protocol | None:
        try:
            with unwarned():
                return self._protocol.file and load_protocol(self._protocol.file)
        except InputError:  # the file is whole only with its overrides, or has changed
            return None

    @cached_property
    def _overrides(self) -> dict[str, str] | None:
        """The values of ``--set`` that give the protocol as it was run; None if its file and they cannot."""
        stored, protocol = self._stored, self._protocol
        if stored is None or len(stored.recordings) != len(protocol.recordings):
            return None
        changes: dict[str, str] = {}
        for table in _SEEN_BY_PREVIEW:
            changes |= _changes(table, _keys(getattr(stored, table)), _keys(getattr(protocol, table)))
        changes.pop("camera.origin_px", None)
        return None if "null" in changes.values() else changes


def _keys(table: Any) -> dict[str, Any]:
    return {} if table is None else table.model_dump(mode="json")


def _changes(table: str, before: dict[str, Any], after: dict[str, Any]) -> dict[str, str]:
    """JSON writes these values as TOML does."""
    return {
        f"{table}.{key}": json.dumps(value, ensure_ascii=False, separators=(",", ":"))
        for key, value in after.items()
        if value != before.get(key) and (key in ("path", "origin_px") or not table.startswith("recordings"))
    }


def _joined(words: list[str]) -> str:
    if os.name != "nt":
        return shlex.join(words)
    # A space makes list2cmdline quote a word, which keeps & and its like from the shell.
    quoted = (subprocess.list2cmdline([f" {word}"]).replace(" ", "", 1) for word in words[2:])
    return " ".join([*words[:2], *quoted])
