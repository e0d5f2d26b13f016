"""Tracked stretches of movies on disk, as NumPy archives that hold no pickle."""

import hashlib
import json
import os
import shutil
import warnings
import zipfile
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from ..errors import DataWarning
from ..io.output import atomic_file
from ..version import __version__
from .settings import Settings

Arrays = dict[str, np.ndarray]

LOOK_COLUMNS = ("look_core", "look_contrast", "look_radius_px")
"""How a particle looks, as `looks.Family.traits` describes it."""

STORE_VERSION = 2
"""Part of every key, so that what another version stored is never read."""


def cache_folder() -> Path | None:
    """Return the folder in which all commands keep the tracks of movies; None if it cannot be written."""
    folder = Path(os.environ.get("COLLOIDFP_CACHE") or user_cache_path("colloidfp", appauthor=False))
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if folder.is_dir() and os.access(folder, os.W_OK):
        return folder
    message = f"{folder} cannot be written, so tracks are not kept. Set COLLOIDFP_CACHE to another folder."
    warnings.warn(message, DataWarning, stacklevel=2)
    return None


class Store:
    """The files of all that was tracked with one set of settings.

    Parameters
    ----------
    root
        The folder of all stores; None keeps nothing.
    """

    def __init__(self, root: Path | None, settings: Settings) -> None:
        self._folder = None
        if root is not None:
            described = asdict(settings) | {"options": settings.options.model_dump()}
            key = json.dumps([STORE_VERSION, __version__, described], sort_keys=True)
            self._folder = root / f"tracks-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load(self, name: str) -> Arrays | None:
        """Return what was saved as `name`; None if it is absent or damaged, and so has to be made again."""
        if self._folder is None:
            return None
        try:
            with (
                (self._folder / f"{name}.npz").open("rb") as stream,
                np.load(stream, allow_pickle=False) as file,
            ):
                return dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        if self._folder is not None:
            with atomic_file(self._folder / f"{name}.npz") as staged:
                # NumPy before 2.2 would store allow_pickle=False as one more array.
                np.savez(staged, **arrays)  # type: ignore[arg-type]

    def remove(self) -> None:
        """Delete the store, and the folder of all stores if that leaves it empty."""
        if self._folder is not None and self._folder.is_dir():
            shutil.rmtree(self._folder, ignore_errors=True)
            if not any(self._folder.parent.iterdir()):
                self._folder.parent.rmdir()
