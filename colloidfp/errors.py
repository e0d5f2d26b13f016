"""The one error that bad input raises, and the warnings that doubtful results carry."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Self


class InputError(ValueError):
    """Input that cannot be used. The command line prints it and exits with status 2.

    Parameters
    ----------
    source
        The file, option or argument at fault.
    cause
        What is wrong with it.
    mend
        What the user can do about it.
    """

    def __init__(self, source: object, cause: str, mend: str = "") -> None:
        super().__init__(str(source), cause, mend)
        self.source, self.cause, self.mend = str(source), cause, mend

    def __str__(self) -> str:
        stop = "" if self.cause.endswith((".", "?")) else "."
        return f"{self.source}: {self.cause}{stop} {self.mend}".rstrip()


class ArgumentError(InputError):
    """An argument that cannot be used. Its `source` is the argument's name in Python."""


class ColloidfpWarning(UserWarning):
    """Base of every warning that the package gives."""


class DataWarning(ColloidfpWarning):
    """An input was usable, but only with an assumption, a repair or a loss that the user should know of."""


class StatisticalWarning(ColloidfpWarning):
    """A number rests on too little data, a poor fit or an assumption that failed its test."""


class Gravity(IntEnum):
    """How much a warning matters to the numbers. The gravest sorts first."""

    FAULT = 0  # they may be wrong beyond their errors
    DOUBT = 1  # they are weak, or rest on the correction of a fault
    NOTICE = 2  # something was assumed of a file, or left out of it


class Note(str):
    """The text of a warning, which knows its gravity.

    Give one to ``warnings.warn`` to state that. Otherwise a `DataWarning` is a notice, and any other a doubt.
    """

    gravity: Gravity

    def __new__(cls, text: str, gravity: int = Gravity.DOUBT) -> Self:
        """Return the text with this gravity."""
        note = super().__new__(cls, text)
        note.gravity = Gravity(gravity)
        return note


def counted(count: int, noun: str, verb: str = "") -> str:
    """Write a count with its noun, and with "is" or "was" if that is given, in the singular or the plural."""
    words = (noun, verb) if count == 1 else (f"{noun}s", {"is": "are", "was": "were", "": ""}[verb])
    return f"{count:,} {' '.join(words)}".rstrip()


def gravity_of(text: object, otherwise: Gravity = Gravity.DOUBT) -> Gravity:
    """Return the gravity that a warning's text states."""
    return text.gravity if isinstance(text, Note) else otherwise


def pass_on(notes: Iterable[str], label: str) -> None:
    """Warn again of all that an input was made with, since what is made from it is no sounder."""
    for note in notes:
        warnings.warn(Note(f"In {label}: {note}", gravity_of(note)), DataWarning, stacklevel=3)


def _note(item: warnings.WarningMessage) -> Note:
    usual = Gravity.NOTICE if issubclass(item.category, DataWarning) else Gravity.DOUBT
    return Note(str(item.message), gravity_of(next(iter(getattr(item.message, "args", ())), ""), usual))


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that, on exit, holds the text of each package warning given inside the block, gravest first.

    The warnings still reach the caller, once each; the list lets a result or a report keep them.
    """
    notes: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ColloidfpWarning)
            yield notes
    finally:
        items = {_note(item): item for item in caught}
        for note in sorted(items, key=gravity_of):
            item = items[note]
            if issubclass(item.category, ColloidfpWarning):
                notes.append(note)
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


@contextmanager
def unwarned(category: type[ColloidfpWarning] = ColloidfpWarning) -> Iterator[None]:
    """Drop the warnings of an inner step, which the user would take for doubts about their own data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
