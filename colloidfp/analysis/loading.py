"""Reading a result of any kind from its folder, or taking one that is in memory."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..arguments import ArgumentError
from ..curves import RankCurves
from ..errors import InputError, noted_warnings, unwarned
from ..fitting.result import Fit
from ..io.arrivals import is_arrival_table, read_arrival_table
from ..io.claims import RECORD_NAME
from ..ranks.means import rank_means
from ..ranks.optima import find_optima
from ..reference import TheoryResult
from ..renewal.prediction import Prediction
from ..results import Folder, Record, Result
from ..simulation.result import SimulationResult
from ..tables import Arrivals
from .findings import Findings

RESULT_KINDS: dict[str, type[Result]] = {
    "analyze": Findings,
    "fit": Fit,
    "predict": Prediction,
    "simulate": SimulationResult,
    "theory": TheoryResult,
    "": Result,
}
"""The type that each command's folder holds. A folder without a record needs only its means or arrivals."""
_OWN_TABLES = ("arrivals", "ranks", "curves", "predicted", "recorded")


def load_result(given: Any, name: str = "result") -> Result:
    """Return a result as it is, read it from its folder, or make it of arrival times given as argument `name`."""
    if isinstance(given, Result):
        return given
    if isinstance(given, Arrivals):
        return _of_arrivals(given, "the table of arrivals", Record())
    if isinstance(given, pd.DataFrame):
        return _of_arrivals(read_arrival_table(given, name=name), "the table of arrivals", Record())
    if not isinstance(given, str | os.PathLike):
        mend = (
            "Give what analyze, simulate, theory or predict returns, its folder, or a table of arrival times."
        )
        raise ArgumentError(name, f"a {type(given).__name__} is no result", mend)
    if (path := Path(given)).is_file() and is_arrival_table(path):
        table = _of_arrivals(
            read_arrival_table(path), f"the table '{path.name}'", Record.of("", files=[path])
        )
        return replace(table, warnings=(*stored_warnings(path), *table.warnings))
    folder = Folder(path)
    if (command := folder.record.command) not in RESULT_KINDS:
        mend = "Name a folder written by analyze, simulate, theory or predict."
        raise InputError(given, f"`colloidfp {command}` wrote this, and it holds no rank curves", mend)
    return folder.read(RESULT_KINDS[command])


def stored_warnings(table: Path) -> tuple[str, ...]:
    """Return the warnings of the result that a table of means or arrivals is part of; none if it stands alone."""
    if not (table.stem.startswith(_OWN_TABLES) and (table.parent / RECORD_NAME).is_file()):
        return ()
    try:
        return tuple(Folder(table.parent).shared["warnings"])
    except InputError:  # another program's record
        return ()


def _of_arrivals(arrivals: Arrivals, label: str, record: Record) -> Result:
    ranks = rank_means(arrivals)
    with unwarned(), noted_warnings() as notes:
        optima = find_optima(ranks, "smooth").assign(method="smooth")
    return Result(
        curves=RankCurves(ranks),
        optima=optima,
        arrivals=arrivals,
        label=label,
        record=record,
        warnings=tuple(notes),
    )
