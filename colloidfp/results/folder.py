"""Keeping the outcome of a command as a folder, and reading it back."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, TypeVar

import pandas as pd

from ..arguments import checked_path
from ..errors import InputError, Note, gravity_of
from ..io.claims import RECORD_NAME, read_record
from ..io.output import Input, PathLike, output_folder, write_table
from ..io.replacing import finish_replacing
from ..io.results import read_table
from ..protocol import Protocol

_WARNINGS_KEY, _GRAVITIES_KEY = "notes", "note_gravities"
_HEADER_BYTES = 10_000  # far more than any header of a result
_REMAKE = "Make the result again."


@dataclass(frozen=True, eq=False)
class Record:
    """How an outcome was made: enough to make it again. A folder keeps it as record.json.

    Attributes
    ----------
    command
        The command that gives such an outcome; empty for tables from elsewhere.
    protocol
        The protocol with every override applied, if there was one.
    settings
        The command's other arguments, and what it measured.
    inputs
        The files that were read, each with its ``path`` and ``sha256``.
    """

    command: str = ""
    protocol: Protocol | None = None
    seed: int | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    inputs: tuple[Input, ...] = ()

    @classmethod
    def of(
        cls,
        command: str,
        protocol: Protocol | None = None,
        seed: int | None = None,
        settings: Mapping[str, Any] | None = None,
        files: Iterable[Path] = (),
    ) -> "Record":
        """Make the record of a command that has just read these files, and its protocol's."""
        paths = [*files, *([protocol.file] if protocol and protocol.file else [])]
        return cls(command, protocol, seed, settings or {}, tuple(map(Input.of, dict.fromkeys(paths))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Savable:
    """The outcome of a command, which `save` writes as a folder and `colloidfp.load` reads back.

    Attributes
    ----------
    warnings
        The text of every warning given while it was made.
    record
        The command, protocol, seed and inputs that made it.
    """

    warnings: tuple[str, ...] = ()
    record: Record = field(default_factory=Record)

    def save(self, folder: PathLike, *, report: bool = True) -> Path:
        """Write the folder that the command would. An earlier result there is replaced only if all goes well.

        Parameters
        ----------
        folder
            It is made if it is absent.
        report
            Whether to draw the report and the figures too.

        Returns
        -------
        pathlib.Path
            The folder.

        Raises
        ------
        InputError
            If the folder cannot be written, or an input or a file of your own would be replaced.
        """
        record = self.record
        with output_folder(
            checked_path(folder, "folder"),
            record.command,
            protocol=record.protocol,
            seed=record.seed,
            inputs=record.inputs,
            settings={
                **record.settings,
                _WARNINGS_KEY: list(self.warnings),
                _GRAVITIES_KEY: list(map(gravity_of, self.warnings)),
            },
        ) as stage:
            self._write(stage)
            if report:
                self._draw(stage)
        return Path(folder)

    def _draw(self, folder: Path) -> None:
        """Write the report and the figures, if this kind has any. Each kind imports its page only here."""

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        """The tables and JSON documents of the folder, by file name."""
        raise NotImplementedError

    def _write(self, folder: Path) -> None:
        for name, content in self._files().items():
            if isinstance(content, pd.DataFrame):
                write_table(content, folder / name)
            else:
                (folder / name).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")

    @classmethod
    def _read(cls, folder: "Folder") -> Self:
        """The inverse of `_write`."""
        raise NotImplementedError


S = TypeVar("S", bound=Savable)


class Folder:
    """A result folder that is being read. One without a record has an empty `Record`."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            cause = (
                "this is a file, but a result is a folder" if path.exists() else "this folder does not exist"
            )
            raise InputError(path, cause, "Name a folder that colloidfp wrote.")
        finish_replacing(path)
        self.path = path
        self.record = _parsed(read_record(path), path) if (path / RECORD_NAME).exists() else Record()

    @property
    def shared(self) -> dict[str, Any]:
        """The fields that every `Savable` has."""
        texts, gravities = (self.record.settings.get(key, ()) for key in (_WARNINGS_KEY, _GRAVITIES_KEY))
        notes = map(Note, texts, gravities) if len(gravities) == len(texts) else texts
        return {"record": self.record, "warnings": tuple(notes)}

    def read(self, kind: type[S]) -> S:
        """Return what the folder holds, which is of this kind."""
        try:
            return kind._read(self)
        except InputError:
            raise
        except (AssertionError, KeyError, IndexError, TypeError, ValueError) as error:
            raise InputError(self.path, "its record or one of its tables is damaged", _REMAKE) from error

    def find(self, name: str, *, filled: bool = False) -> Path | None:
        """Return the file of a table, perhaps as Parquet; None if it is absent, or must be `filled` and is not."""
        files = (self.path / f"{name}.{suffix}" for suffix in ("csv", "parquet"))
        return next((file for file in files if file.is_file() and not (filled and _is_bare(file))), None)

    def compared_files(self) -> list[Path]:
        """Return the files that decide a comparison with this folder's result."""
        files = [*map(self.find, ("arrivals", "ranks", "optima", "resamples")), self.path / RECORD_NAME]
        return [file for file in files if file and file.is_file()]

    def file(self, name: str) -> Path:
        """Return the file of a table that must be there."""
        if not (file := self.find(name)):
            raise InputError(self.path / f"{name}.csv", "this is missing", _REMAKE)
        return file

    def table(self, name: str, text: Iterable[str] = ("recording",)) -> pd.DataFrame:
        """Read a table that must be there. The columns in `text` stay text, however they look."""
        return read_table(self.file(name), text)

    def document(self, name: str, version: int) -> dict[str, Any]:
        """Read NAME.json, of this format version or an earlier one."""
        path = self.path / f"{name}.json"
        try:
            content = json.loads(path.read_bytes())
            newer = content["format_version"] > version
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(path, "this is missing or damaged", _REMAKE) from error
        if newer:
            raise InputError(path, "a later release wrote this", "Upgrade colloidfp.")
        return content


def _is_bare(file: Path) -> bool:
    """Whether a table is a header alone, as when a recording holds no run."""
    with file.open("rb") as stream:
        return file.suffix == ".csv" and len(stream.read(_HEADER_BYTES).strip().splitlines()) == 1


def _parsed(stored: dict[str, Any], folder: Path) -> Record:
    try:
        keys = stored.get("protocol")
        if keys and keys["particles"].get("model") == "chemotactic":
            keys["particles"].setdefault("scheme", "euler")  # the only one before the key existed
        protocol = keys and Protocol.model_validate(keys)
        inputs = tuple(Input(Path(item["path"]), item["sha256"]) for item in stored.get("inputs", []))
        return Record(str(stored["command"]), protocol, stored.get("seed"), dict(stored["settings"]), inputs)
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(folder / RECORD_NAME, "it does not describe the result", _REMAKE) from error
