"""How an output takes the place of the old one: one job at a time, and wholly or not at all.

A job locks its output, writes in a hidden scratch folder, and then moves the files into place. In a result folder all
the old files leave, the record first, before any new one comes, the record last. A failure undoes the steps. A process
that is killed leaves them written down, and the next to open the result finishes them.
"""

import json
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path

import filelock
import tenacity

from ..errors import InputError

PATIENCE_S = 10.0  # on Windows a virus scanner or a syncing program holds each new file for a moment
SCRATCH = ".partial"
_SWAP, _PLAN, _OLD, _CLEARED = ".replacing", ".plan.json", ".old", ".cleared"


class BusyError(InputError):
    """Another job holds the output."""


def _hidden(output: Path, is_folder: bool, name: str) -> Path:
    return output / name if is_folder else output.with_name(f".{output.name}{name}")


@contextmanager
def held(output: Path, *, is_folder: bool, wait_s: float = 0) -> Iterator[bool]:
    """Keep other jobs from an output during a block, and yield whether this job held it already.

    If nothing is written, nothing stays.
    """
    file = _hidden(output, is_folder, ".colloidfp-lock").absolute()
    lock = filelock.FileLock(file.parent.resolve() / file.name, is_singleton=True)
    made = list(takewhile(lambda folder: not os.path.lexists(folder), file.parents))
    try:
        lock.acquire(timeout=wait_s)
    except filelock.Timeout:
        mend = "Wait until it ends, or choose another output path."
        raise BusyError(output, "another colloidfp job is writing here", mend) from None
    except OSError as error:
        raise _unwritable(output, error) from error
    try:
        yield lock.lock_counter > 1
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):  # Windows cannot, and there the library does it
                file.unlink()
        lock.release()
        with suppress(OSError):
            for folder in made:
                folder.rmdir()


@contextmanager
def scratch(output: Path, *, is_folder: bool) -> Iterator[Path]:
    """Yield an empty folder on the disk of an output that is held. What a killed job left there goes first."""
    stage = _hidden(output, is_folder, SCRATCH)
    for left in (stage, *(output.glob(f"{SCRATCH}-*") if is_folder else ())):
        shutil.rmtree(left, ignore_errors=True)
    try:
        stage.mkdir()
        yield stage
    except OSError as error:
        if error.filename and SCRATCH not in str(error.filename):  # an input's fault
            raise
        raise _unwritable(output, error) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _unwritable(output: Path, error: OSError) -> InputError:
    cause = f"it cannot be written ({error.strerror or error})"
    return InputError(
        output, cause, "Check the disk's free space and the path, or choose another output path."
    )


@contextmanager
def rescued(staged: Path, output: Path, folder: Path) -> Iterator[None]:
    """If the block cannot put finished work in its place, keep it in `folder` under a new name, and say so."""
    try:
        yield
    except InputError as error:
        names = (f"new-{number}-{output.resolve().name}" for number in count(1))
        spare = next(folder / name for name in names if not os.path.lexists(folder / name))
        shutil.move(staged, spare)
        raise InputError(
            error.source, error.cause, f"The new result is kept as {spare}. {error.mend}"
        ) from error


def move(source: Path, target: Path, at_fault: Path) -> None:
    """Rename a file or folder, and wait for a program that has it open to let go."""
    patiently = tenacity.Retrying(
        retry=tenacity.retry_if_exception_type(PermissionError),
        stop=tenacity.stop_after_delay(PATIENCE_S),
        wait=tenacity.wait_exponential(0.02, max=0.5),
        reraise=True,
    )
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        patiently(source.replace, target)
    except OSError as error:
        cause = f"it cannot be replaced ({error.strerror})"
        raise InputError(at_fault, cause, "Close any program that has it open.") from error


def replace_files(folder: Path, stage: Path, old: Sequence[str], new: Sequence[str]) -> None:
    """Remove the files `old` from `folder` and move the files `new` there from `stage`, each in the order given."""
    (stage / _PLAN).write_text(json.dumps({"old": list(old), "new": list(new)}), encoding="utf-8")
    swap = folder / _SWAP
    done: list[tuple[Path, Path]] = []
    try:
        move(stage, swap, folder)
        _advance(folder, old, new, done)
    except BaseException:
        if swap.exists():
            _undo(swap, done)
            move(swap, stage, folder)
        (stage / _PLAN).unlink()
        shutil.rmtree(stage / _OLD, ignore_errors=True)
        raise
    _clear(swap)


def finish_replacing(folder: Path) -> None:
    """Complete a swap that a killed process left unfinished, if there is one, or wait for a living one's."""
    swap = folder / _SWAP
    if not swap.is_dir():
        return
    with held(folder, is_folder=True, wait_s=PATIENCE_S):
        if (swap / _PLAN).exists():
            try:
                plan = json.loads((swap / _PLAN).read_bytes())
                old, new = ([name for name in plan[key] if is_inside(folder, name)] for key in ("old", "new"))
            except (ValueError, KeyError, TypeError) as error:
                mend = "Delete it, and repeat the command."
                raise InputError(swap, "this is left from a write that failed", mend) from error
            _advance(folder, old, new, [])
        _clear(swap)


def is_inside(folder: Path, name: str) -> bool:
    """Whether a name that was read from a file stays within the folder."""
    return (folder / name).resolve().is_relative_to(folder.resolve())


def _advance(folder: Path, old: Sequence[str], new: Sequence[str], done: list[tuple[Path, Path]]) -> None:
    """Take whichever steps are still to be taken, noting each in `done` as it is begun."""
    swap = folder / _SWAP

    def step(source: Path, target: Path, name: str) -> None:
        if source.is_file() or source.is_symlink():
            done.append((source, target))
            move(source, target, folder / name)

    if not (swap / _CLEARED).exists():
        for name in old:
            step(folder / name, swap / _OLD / name, name)
        (swap / _CLEARED).touch()
    for name in new:
        step(swap / name, folder / name, name)


def _undo(swap: Path, done: list[tuple[Path, Path]]) -> None:
    for source, target in reversed(done):
        if target.is_relative_to(swap):
            (swap / _CLEARED).unlink(missing_ok=True)
        if not os.path.lexists(source):
            move(target, source, swap.parent)
    (swap / _CLEARED).unlink(missing_ok=True)


def _clear(swap: Path) -> None:
    """The plan goes first: without its mark, it would have the new files taken for old."""
    (swap / _PLAN).unlink(missing_ok=True)
    shutil.rmtree(swap, ignore_errors=True)
