"""Finished chunks on disk, so that a sweep can be resumed and extended but never mixed with another."""

import hashlib
import json
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataWarning, InputError
from ...io.claims import RECORD_NAME, read_record
from ...io.output import atomic_file
from ...protocol import load_protocol
from .plan import Chunk, Outcome, Sweep
from .settings import FORMER_DEFAULTS, changes

FOLDER_NAME = "chunks"
MANIFEST_NAME = "sweep.json"
FORMAT_VERSION = 1


def as_begun(sweep: Sweep, output: Path | None) -> Sweep:
    """Return the sweep with the chunk size of the one in `output`, and with its scheme unless it names another."""
    if output is None or not (stored := stored_settings(output)):
        return sweep
    protocol, keys = sweep.protocol, sweep.protocol.particles
    if hasattr(keys, "scheme") and "scheme" not in keys.model_fields_set:
        protocol = load_protocol(
            protocol, {key: stored.get(key, old) for key, old in FORMER_DEFAULTS.items()}
        )
    return replace(sweep, protocol=protocol, chunk_runs=stored.get("runs per chunk", sweep.chunk_runs))


def stored_settings(output: Path) -> dict[str, Any]:
    """Return the settings of the sweep in a folder; empty if it holds none."""
    if (manifest := output / FOLDER_NAME / MANIFEST_NAME).exists():
        return _read_manifest(manifest)
    return read_record(output).get("settings", {}).get("sweep", {}) if (output / RECORD_NAME).exists() else {}


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_bytes())
        if not manifest["format_version"] > FORMAT_VERSION:
            return dict(manifest["settings"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            path, "this is not the manifest of a sweep", "Delete it, or choose another folder."
        ) from error
    raise InputError(path, "a later release wrote these chunks", "Upgrade colloidfp.")


class Checkpoints:
    """The chunks of one sweep in a result folder: a manifest of its settings, and one ``.npz`` a chunk.

    Opening refuses a folder that was made with other settings. Nothing is written until a chunk is saved.
    """

    def __init__(self, output: Path, sweep: Sweep) -> None:
        self._output, self._settings, self._protocol = output, sweep.settings, sweep.protocol
        self._folder = output / FOLDER_NAME
        self._manifest = self._folder / MANIFEST_NAME
        if (output / RECORD_NAME).exists():
            self._check_record(sweep)
        if self._manifest.exists():
            stored = _read_manifest(self._manifest)
            self._require_same(stored)
            self._settings = stored  # the chunks bear its stamp, whichever keys this release knows
        self._stamp = hashlib.sha256(json.dumps(self._settings, sort_keys=True).encode()).hexdigest()

    def load(self, chunk: Chunk) -> Outcome | None:
        """Return a chunk that was saved; None if it is absent or, with a warning, unusable."""
        path = self._path(chunk)
        if not path.exists():
            return None
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as saved:
                label, time_s, arrived = str(saved["label"]), saved["time_s"], saved["arrived"]
            if label == self._label(chunk):
                return time_s, arrived
        except (OSError, ValueError, KeyError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile):
            pass
        warnings.warn(f"{path} is damaged or is another sweep's, and is run again", DataWarning, stacklevel=2)
        return None

    def save(self, chunk: Chunk, outcome: Outcome) -> None:
        """Keep a finished chunk. A kill at any moment leaves it whole or absent."""
        if not self._manifest.exists():
            with atomic_file(self._manifest) as staged:
                manifest = {"format_version": FORMAT_VERSION, "settings": self._settings}
                staged.write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
        self._path(chunk).unlink(missing_ok=True)  # a damaged one
        with atomic_file(self._path(chunk)) as staged:
            np.savez(staged, label=self._label(chunk), time_s=outcome[0], arrived=outcome[1])

    def _path(self, chunk: Chunk) -> Path:
        group = "pool" if chunk.rate_per_s is None else f"rate-{chunk.rate_per_s!r}"
        return self._folder / group / f"{chunk.number:06d}.npz"

    def _label(self, chunk: Chunk) -> str:
        """What a chunk's file says of itself, so that one copied or renamed into place is not believed."""
        return f"{FORMAT_VERSION} {self._stamp} {chunk.rate_per_s!r} {chunk.number}"

    def _check_record(self, sweep: Sweep) -> None:
        """A finished result speaks for the folder even after its chunks were deleted."""
        earlier = read_record(self._output).get("settings", {})
        self._require_same(earlier.get("sweep", {}))
        dropped = sorted(set(earlier.get("rates_per_s", ())) - set(sweep.rates_per_s))
        if dropped or earlier.get("runs", 0) > sweep.protocol.simulation.runs:
            warnings.warn(
                f"{self._output} held {earlier['runs']:,} runs at the rates "
                f"{','.join(map(str, earlier['rates_per_s']))}; its tables will hold only what is asked for "
                "now. The chunks are kept: ask for all the rates and runs to have them in one table",
                DataWarning,
                stacklevel=2,
            )

    def _require_same(self, earlier: dict[str, Any]) -> None:
        if differences := changes(earlier, self._settings, self._protocol):
            raise InputError(
                self._output,
                f"it holds a sweep made with other settings: {'; '.join(differences[:3])}",
                "Choose another output folder, or give the earlier settings to resume it.",
            )
