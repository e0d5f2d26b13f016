"""What an output may replace. Every command claims its output here, before any work.

No output replaces an input, a file that the protocol lists, or a part of another result. In a folder, a result
replaces only what that folder's record lists.
"""

import glob
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..arguments import checked_path
from ..errors import InputError, unwarned
from ..protocol import Protocol
from .checksums import checksum
from .movies.files import is_movie, movie_files, side_files
from .replacing import finish_replacing, held, is_inside

PathLike = str | os.PathLike[str]
Used = Iterable[object]
"""What a command was given. Its paths and protocols count, and tables or results in memory do not."""

RECORD_NAME = "record.json"
RECORD_VERSION = 1
CHECKPOINTS = ("chunks", "sweeps")
"""Folders that belong to the result around them, though they grow before its record is written."""

_EDITED = "this file exists, and may hold your edits", "Move it, or choose another output path."
_PAGE = "report.html figures/*.png figures/*.pdf"
_MEANS = "arrivals.csv ranks.csv optima.csv"
_PAIRS = "pairs.csv pairs_binned.csv fit.json"
_FIT = f"{_PAIRS} causes.csv errors.csv agreement.csv recorded.csv optima_ideal.csv model.toml"
_COMPARISON = "comparison.csv comparison.json comparison_effects.csv comparison_optima.csv"
_CAMPAIGN = "campaign.csv campaign_rates.csv protocol.toml schedules/block-*"
CONTENTS = {
    "analyze": f"{_MEANS} {_FIT} {_COMPARISON} {_PAGE} comparison_[0-9]* *_model.csv optima_direct.csv "
    "optima_predicted.csv predicted.csv predicted_ranks.csv predicted_checks.csv predicted_resamples.parquet "
    "reference.csv reference_curves.csv reference_optima.csv transport.csv traps.csv conditions.csv "
    "distributions.csv checks.csv schedule_audit.csv",
    "compare": f"{_COMPARISON} {_PAGE}",
    "fit": f"{_MEANS} {_FIT} {_PAGE} curves.csv",
    "interactions": f"{_PAIRS} {_PAGE}",
    "plan": f"{_CAMPAIGN} {_PAGE} plan.csv plan.json alternatives.csv",
    "predict": f"{_MEANS} {_PAGE} curves.csv checks.csv resamples.parquet",
    "reproduce": f"{_PAGE} values.csv tables/fig*.csv tables/table*.csv",
    "schedule": _CAMPAIGN,
    "simulate": f"{_MEANS} {_PAGE} optima_direct.csv excursions.csv curves.png trajectories/rate-* fields/rate-*/*",
    "theory": _MEANS,
    "virtual-lab": "protocol.toml synthetic-*",
}
"""The names that each command may write in its folder, so that a clash shows before the work."""


@contextmanager
def claim_file(output: PathLike | None, used: Used = ()) -> Iterator[None]:
    """Hold a file during a block, or raise `InputError` if it may not be written. None claims nothing."""
    if output is None:
        yield
        return
    file = checked_path(output, "output")
    if file.is_dir():
        raise InputError(file, "this is a folder, but the output must be a file", "Choose another path.")
    with held(file, is_folder=False):
        if file.exists():
            _refuse_inputs([file], used)
            _refuse_stored(file)
        yield


@contextmanager
def claim_folder(output: PathLike | None, command: str, used: Used = ()) -> Iterator[None]:
    """Hold a folder for a command's result, or raise `InputError` if it may not be written. None claims nothing."""
    if output is None:
        yield
        return
    folder = checked_path(output, "output")
    if folder.exists() and not folder.is_dir():
        raise InputError(folder, "this is a file, but the output must be a folder", "Choose another path.")
    with held(folder, is_folder=True) as already:
        if not already:  # after the work a clash must not end the job, whose result `output_folder` rescues
            found = (file for pattern in CONTENTS.get(command, "").split() for file in folder.glob(pattern))
            replaceable(folder, command, (file.relative_to(folder).as_posix() for file in found), used)
        yield


def replaceable(folder: Path, command: str, names: Iterable[str], used: Used) -> list[str]:
    """Return the files of the folder's earlier result, if a new one with these names harms nothing else."""
    finish_replacing(folder)
    record: dict[str, Any] = read_record(folder) if (folder / RECORD_NAME).exists() else {"command": command}
    if record["command"] != command:
        cause = f"it holds a result of `colloidfp {record['command']}`"
        raise InputError(folder, cause, "Choose another output folder.")
    listed = [
        name for name in record.get("outputs", []) if (folder / name).is_file() and is_inside(folder, name)
    ]
    foreign = sorted({name for name in names if os.path.lexists(folder / name)} - set(listed))
    _refuse_inputs([folder, *(folder / name for name in (*listed, *foreign))], used)
    if foreign:
        shown = ", ".join(foreign[:5]) + ", ..." * (len(foreign) > 5)
        cause = (
            f"it holds files that colloidfp did not write there, under names that this result uses: {shown}"
        )
        raise InputError(folder, cause, "Move them, or choose another output folder.")
    for name, sha256 in record.get("editable", {}).items():
        if name in listed and checksum(folder / name) != sha256:
            raise InputError(folder / name, *_EDITED)
    return listed


def refuse_edited(path: Path, content: bytes) -> None:
    """Raise `InputError` if a file that is meant to be edited exists, and holds other than `content`."""
    if path.is_file() and path.read_bytes() not in (content, b""):
        raise InputError(path, *_EDITED)


def read_record(folder: PathLike) -> dict[str, Any]:
    """Return the record of a result folder."""
    finish_replacing(Path(folder))
    path = Path(folder) / RECORD_NAME
    try:
        record = json.loads(path.read_bytes())
        newer, _ = record["format_version"] > RECORD_VERSION, record["command"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            path, "this is missing, or is not the record of a result", "Name a folder that colloidfp wrote."
        ) from error
    if newer:
        raise InputError(path, "a later release wrote this result", "Upgrade colloidfp.")
    return record


def identity(path: Path) -> object:
    """Return what is equal for two names of one file. Some of Windows' network drives number every file 0."""
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def _refuse_stored(file: Path) -> None:
    for folder in filter(lambda folder: os.path.isfile(folder / RECORD_NAME), file.resolve().parents):  # noqa: PTH113
        try:
            parts = [folder / name for name in (RECORD_NAME, *read_record(folder).get("outputs", []))]
        except InputError:  # some other program's record
            continue
        in_checkpoints = file.resolve().relative_to(folder).parts[0] in CHECKPOINTS
        if in_checkpoints or identity(file) in map(identity, filter(Path.exists, parts)):
            cause = f"the output would replace an input of later commands, a part of the result in {folder}"
            raise InputError(file, cause, "Choose another output path.")


def _refuse_inputs(targets: list[Path], used: Used) -> None:
    inputs = {identity(file) for given in used for path in _paths(given) for file in _files_of(path)}
    for target in filter(Path.exists, targets):
        if identity(target) in inputs:
            raise InputError(target, "the output would replace an input", "Choose another output path.")


def _paths(given: object) -> Iterator[Path]:
    """The existing paths that something names. A protocol names itself, and all that it lists."""
    if isinstance(given, str | os.PathLike):
        yield from filter(Path.exists, [Path(given)])
    elif isinstance(given, list | tuple):
        yield from (path for each in given for path in _paths(each))
    elif isinstance(given, Protocol):
        yield from _paths(given.file)
        keys = [
            key for entry in given.recordings for key in (entry.path, entry.reset_log, entry.schedule) if key
        ]
        for key in (*keys, given.analysis.references):
            for name in [key] if isinstance(key, str) else key:
                pattern = os.path.expanduser(name.replace("\\", "/"))  # noqa: PTH111
                matches = glob.glob(pattern, root_dir=given.locate("."))  # noqa: PTH207
                yield from _paths([given.locate(each) for each in (name, *matches)])


def _files_of(path: Path) -> list[Path]:
    """A result is also its means, its runs and what it was made from; a movie is its frames and their times."""
    files = [
        path,
        *(file for name in ("ranks", "arrivals") if path.is_dir() for file in path.glob(f"{name}.*")),
    ]
    with suppress(InputError, KeyError, TypeError):
        inputs = read_record(path if path.is_dir() else path.parent).get("inputs", [])
        files += _paths([each["path"] for each in inputs])
    with suppress(InputError, OSError), unwarned():
        if is_movie(path):
            files += [*(frames := movie_files(path)), *side_files(frames)]
    return files
