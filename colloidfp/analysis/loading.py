"""Reading a result of any kind from its folder, or taking one that is in memory."""

import os
from pathlib import Path
from typing import Any

from ..arguments import ArgumentError
from ..errors import InputError
from ..reference import TheoryResult
from ..renewal.prediction import Prediction
from ..results import Folder, Result
from ..simulation.result import SimulationResult
from .findings import Findings

RESULT_KINDS: dict[str, type[Result]] = {
    "analyze": Findings,
    "predict": Prediction,
    "simulate": SimulationResult,
    "theory": TheoryResult,
    "": Result,
}
"""The type that each command's folder holds. A folder without a record needs only its means or arrivals."""


def load_result(given: Any, name: str = "result") -> Result:
    """Return a result as it is, or read it from its folder. `name` is the argument that gave it."""
    if isinstance(given, Result):
        return given
    if not isinstance(given, str | os.PathLike):
        mend = "Give what analyze, simulate, theory or predict returns, or its folder."
        raise ArgumentError(name, f"a {type(given).__name__} is no result", mend)
    folder = Folder(Path(given))
    if (command := folder.record.command) not in RESULT_KINDS:
        mend = "Name a folder written by analyze, simulate, theory or predict."
        raise InputError(given, f"`colloidfp {command}` wrote this, and it holds no rank curves", mend)
    return folder.read(RESULT_KINDS[command])
