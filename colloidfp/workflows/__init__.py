"""The public functions: one thin module for each command, which checks arguments and joins the stages."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from ..errors import gravity_of

if TYPE_CHECKING:
    from ..io.output import PathLike
    from ..results import Savable

S = TypeVar("S", bound="Savable")


def delivered(outcome: S, notes: Sequence[str], output: "PathLike | None") -> S:
    """Return an outcome with the warnings that were given on the way, gravest first, saved if a folder was named."""
    outcome = replace(outcome, warnings=tuple(sorted(notes, key=gravity_of)))
    if output is not None:
        outcome.save(output)
    return outcome
