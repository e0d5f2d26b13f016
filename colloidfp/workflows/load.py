"""`colloidfp.load`: the folder of any command, as that command returned it."""

from pathlib import Path
from typing import Any

from ..analysis.loading import RESULT_KINDS
from ..arguments import checked_path
from ..comparison.verdict import Comparison
from ..errors import InputError
from ..fitting.interactions import Interactions
from ..io.output import PathLike
from ..planning.campaigns import Campaign
from ..planning.plan import Plan
from ..results import Folder, Savable


def load(folder: PathLike) -> Any:
    """Open a result folder, of this release or an earlier one.

    Parameters
    ----------
    folder
        A folder that a command, or a result's ``save``, wrote. A folder of your own needs only a ranks.csv or
        an arrivals.csv.

    Returns
    -------
    Result, Comparison, Interactions, Plan, Campaign or Reproduction
        The type that the folder's command returns. A folder does not hold the tracks of an analysis, so its
        ``recordings`` and ``audits`` are empty.

    Raises
    ------
    InputError
        If the folder is missing or damaged, or a later release wrote it.

    Examples
    --------
    >>> _ = cfp.theory([1.0], 1.0, "local", output="one-searcher")
    >>> cfp.load("one-searcher").optima["rate_per_s"].round(2).tolist()
    [2.54]
    """
    opened = Folder(checked_path(folder, "folder"))
    return opened.read(_kind(opened.record.command, opened.path))


def _kind(command: str, folder: Path) -> type[Savable]:
    if command == "reproduce":
        from ..paper.reproduction import Reproduction  # it loads matplotlib

        return Reproduction
    kinds: dict[str, type[Savable]] = {
        **RESULT_KINDS,
        "compare": Comparison,
        "interactions": Interactions,
        "plan": Plan,
        "schedule": Campaign,
    }
    if command not in kinds:
        raise InputError(folder, f"this release has no command '{command}'", "Upgrade colloidfp.")
    return kinds[command]
