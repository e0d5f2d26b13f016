"""The command that shows any moment of a movie, as its user would type it."""

import json
import os
import shlex
import subprocess
from functools import cached_property
from typing import Any

from ..errors import InputError, unwarned
from ..protocol import Protocol, RecordingEntry, load_protocol

_CLIP = "arrival.mp4"


class Previews:
    """Writes calls of `preview` for the movies of a protocol, with any keys that the analysis overrode."""

    def __init__(self, protocol: Protocol) -> None:
        self._protocol = protocol

    def template(self, entry: RecordingEntry) -> list[str]:
        """Return the texts between which go the start and the duration in s, and the origin's x and y in pixels.

        Where no file and ``--set`` give the protocol as it was run, they are those of a call in Python.
        """
        index = next(place for place, each in enumerate(self._protocol.recordings) if each.path == entry.path)
        if (settings := self._settings(index)) is None:
            lead = f"cfp.preview(result.protocol, recording={index}, output={_CLIP!r}, start_s="
            return [lead, ", duration_s=", ', overrides={"camera.origin_px": [', ", ", "]})"]
        words = [str(self._protocol.file), *settings, "--recording", str(index), "-o", _CLIP]
        lead = f"colloidfp preview {_joined(words)} --start-s "
        return [lead, " --duration-s ", ' --set "camera.origin_px=[', ",", ']"']

    def _settings(self, index: int) -> list[str] | None:
        if self._stored is None or index >= len(self._stored.recordings):
            return None
        before, after = _seen_keys(self._stored, index), _seen_keys(self._protocol, index)
        changes = {key: value for key, value in after.items() if value != before.get(key)}
        if None in changes.values():  # --set cannot remove a key
            return None
        as_toml = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in changes.items())
        return [word for setting in as_toml for word in ("--set", setting)]

    @cached_property
    def _stored(self) -> Protocol | None:
        try:
            with unwarned():
                return load_protocol(self._protocol.file) if self._protocol.file else None
        except InputError:  # the file is whole only with its overrides, or has changed
            return None


def _seen_keys(protocol: Protocol, index: int) -> dict[str, Any]:
    """The keys that decide a preview of one recording, but for the camera's origin."""
    tables = protocol.model_dump(mode="json", include={"traps", "target", "camera", "tracking"})
    tables["particles"] = protocol.particles.model_dump(include={"radius_um", "diffusion_um2_s"})
    tables[f"recordings.{index}"] = protocol.recordings[index].model_dump(include={"path", "origin_px"})
    del tables["camera"]["origin_px"]
    return {f"{table}.{key}": value for table, keys in tables.items() for key, value in (keys or {}).items()}


def _joined(words: list[str]) -> str:
    if os.name != "nt":
        return shlex.join(words)
    # A space makes list2cmdline quote a word, which keeps & and its like from the shell.
    return " ".join(subprocess.list2cmdline([f" {word}"]).replace(" ", "", 1) for word in words)
