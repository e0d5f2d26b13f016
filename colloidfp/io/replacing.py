"""Swapping the files of a result folder for new ones, so that old and new never stand side by side.

All the old files leave, the record first, before any new one comes, the record last. A failure undoes the steps.
A process that is killed leaves them written down in a hidden folder, and the next to open the result finishes them.
"""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError

_SWAP, _PLAN, _OLD, _CLEARED = ".replacing", ".plan.json", ".old", ".cleared"


def replace_files(folder: Path, stage: Path, old: Sequence[str], new: Sequence[str]) -> None:
    """Remove the files `old` from `folder` and move the files `new` there from `stage`, each in the order given."""
    (stage / _PLAN).write_text(json.dumps({"old": list(old), "new": list(new)}), encoding="utf-8")
    swap = folder / _SWAP
    done: list[tuple[Path, Path]] = []
    try:
        stage.rename(swap)
        try:
            _advance(folder, old, new, done)
        except BaseException:
            _undo(swap, done)
            swap.rename(stage)
            raise
    except OSError as error:
        raise _locked(folder, error, done) from error
    _clear(swap)


def finish_replacing(folder: Path) -> None:
    """Complete a swap that a killed process left unfinished, if there is one."""
    swap = folder / _SWAP
    if not swap.is_dir():
        return
    done: list[tuple[Path, Path]] = []
    try:
        if (swap / _PLAN).exists():
            plan = json.loads((swap / _PLAN).read_bytes())
            old, new = ([name for name in plan[key] if is_inside(folder, name)] for key in ("old", "new"))
            _advance(folder, old, new, done)
    except OSError as error:
        raise _locked(folder, error, done) from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            swap, "this is left from a write that failed", "Delete it, and repeat the command."
        ) from error
    _clear(swap)


def is_inside(folder: Path, name: str) -> bool:
    """Whether a name that was read from a file stays within the folder."""
    return (folder / name).resolve().is_relative_to(folder.resolve())


def _advance(folder: Path, old: Sequence[str], new: Sequence[str], done: list[tuple[Path, Path]]) -> None:
    """Take whichever steps are still to be taken, noting each in `done` as it is begun."""
    swap = folder / _SWAP

    def move(source: Path, target: Path) -> None:
        if source.is_file() or source.is_symlink():
            done.append((source, target))
            target.parent.mkdir(parents=True, exist_ok=True)
            source.replace(target)

    if not (swap / _CLEARED).exists():
        for name in old:
            move(folder / name, swap / _OLD / name)
        (swap / _CLEARED).touch()
    for name in new:
        move(swap / name, folder / name)


def _undo(swap: Path, done: list[tuple[Path, Path]]) -> None:
    for source, target in reversed(done):
        if target.is_relative_to(swap):
            (swap / _CLEARED).unlink(missing_ok=True)
        if not (source.exists() or source.is_symlink()):
            target.rename(source)


def _clear(swap: Path) -> None:
    """The plan goes first: without its mark, it would have the new files taken for old."""
    (swap / _PLAN).unlink(missing_ok=True)
    shutil.rmtree(swap, ignore_errors=True)


def _locked(folder: Path, error: OSError, done: list[tuple[Path, Path]]) -> InputError:
    at_fault = next(
        (path for path in (done[-1] if done else ()) if not path.is_relative_to(folder / _SWAP)), folder
    )
    return InputError(
        at_fault,
        f"it cannot be replaced ({error.strerror}), so the new result was not saved",
        "Close any program that has it open, or choose another output path.",
    )
