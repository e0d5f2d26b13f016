"""The one error that bad input raises, and the warnings that doubtful results carry."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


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


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that, on exit, holds the text of each package warning given inside the block.

    The warnings still reach the caller, once each; the list lets a result or a report keep them.
    """
    notes: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ColloidfpWarning)
            yield notes
    finally:
        for text, item in {str(item.message): item for item in caught}.items():
            if issubclass(item.category, ColloidfpWarning):
                notes.append(text)
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


@contextmanager
def unwarned(category: type[ColloidfpWarning] = ColloidfpWarning) -> Iterator[None]:
    """Drop the warnings of an inner step, which the user would take for doubts about their own data."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield
