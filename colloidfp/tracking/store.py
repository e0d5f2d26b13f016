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

from ..errors import DataWarning, InputError
from ..io.output import atomic_file
from ..io.replacing import BusyError
from ..sources import PACKAGE_CHECKSUM
from .settings import Settings

Arrays = dict[str, np.ndarray]

LOOK_COLUMNS = ("look_core", "look_contrast", "look_radius_px")
"""How a particle looks, as `looks.Family.traits` describes it."""


def cache_folder() -> Path:
    """Return the folder in which all commands keep the tracks of movies."""
    return Path(os.environ.get("COLLOIDFP_CACHE") or user_cache_path("colloidfp", appauthor=False))


class Store:
    """The files of all that was tracked with one set of settings.

    Parameters
    ----------
    root
        The folder of all stores; None keeps nothing.
    """

    def __init__(self, root: Path | None, settings: Settings) -> None:
        self._folder, self._failed = None, False
        if root is not None:
            described = asdict(settings) | {"options": settings.options.model_dump()}
            key = json.dumps([PACKAGE_CHECKSUM, described], sort_keys=True)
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
        """Keep arrays if that can be done. If not, the work goes on."""
        if self._folder is None or self._failed:
            return
        try:
            with suppress(BusyError), atomic_file(self._folder / f"{name}.npz") as staged:
                # NumPy before 2.2 would store allow_pickle=False as one more array.
                np.savez(staged, **arrays)  # type: ignore[arg-type]
        except InputError as error:
            self._failed = True
            message = (
                f"{self._folder.parent}: {error.cause}, so tracks are not kept there. "
                "COLLOIDFP_CACHE names another folder for those of an analysis."
            )
            warnings.warn(message, DataWarning, stacklevel=2)

    def remove(self) -> None:
        """Delete the store, and the folder of all stores if that leaves it empty."""
        if self._folder is not None and self._folder.is_dir():
            shutil.rmtree(self._folder, ignore_errors=True)
            if not any(self._folder.parent.iterdir()):
                self._folder.parent.rmdir()
