"""``colloidfp reproduce``."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from ..analysis.findings import Findings
from ..arguments import ArgumentError
from ..cores import one_blas_thread
from ..errors import noted_warnings, pass_on
from ..io.claims import claim_folder
from ..io.output import PathLike
from ..paper.names import select
from ..paper.recipes import analysis_pair, recipe
from ..paper.reproduction import Reproduction, cost_sentence, make_reproduction
from ..paper.studies import Runner
from ..results import Folder, Record
from . import delivered

SWEEPS_FOLDER = "sweeps"


def _print_now(sentence: str) -> None:
    print(sentence, flush=True)


@one_blas_thread
def reproduce(
    figures: str | int | Iterable[str | int] = (),
    *,
    quick: bool = False,
    analyses: Findings | PathLike | Iterable[Findings | PathLike] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    output: PathLike | None = None,
    announce: Callable[[str], object] = _print_now,
) -> Reproduction:
    """Compute the paper's figures and tables, and set each value beside the published one.

    Parameters
    ----------
    figures
        Names such as ``2``, ``"4a"``, ``"S1"``, ``"table1"`` or ``"theory"``; by default everything.
    quick
        Simulate for minutes, not for the hours that the paper's statistics take.
    analyses
        Results of `analyze`, or their folders, to show in Fig. 4a, b in place of simulated colloids.
    workers, scheduler
        As for `simulate`.
    output
        Folder for report.html, values.csv, the figures and the tables. Finished chunks of simulation are kept
        there, so calling again resumes.
    announce
        Receives a sentence on the cost before any simulation starts.

    Returns
    -------
    Reproduction
        The values with their verdicts, the figures and the tables behind them.

    Raises
    ------
    InputError
        If the paper has no such figure, or `output` holds another command's result.

    References
    ----------
    Vatash, Goldfarb, Rudyak and Roichman, "Rank-dependent optimal resetting in multiparticle search".

    Examples
    --------
    >>> cfp.reproduce("S4")
    Published values compared: 2. Agree: 2. Within noise: 0. Differ: 0.
    """
    keys = select(figures)
    sources = [analyses] if isinstance(analyses, Findings | str | os.PathLike) else list(analyses)
    if sources and "4ab" not in keys:
        raise ArgumentError("analyses", "only Fig. 4a, b shows an analysis", "Add 4a to the figures.")
    folder = None if output is None else Path(output)
    with claim_folder(folder, "reproduce", sources):
        measured = list(map(analysis_pair, sources))
        recipes = {key: recipe(key, quick, measured) for key in keys}
        if sentence := cost_sentence(recipes.values(), quick, resumes=folder is not None):
            announce(sentence)
        runner = Runner(
            folder and folder / SWEEPS_FOLDER / ("quick" if quick else "full"), workers, scheduler
        )
        folders = (Folder(Path(source)) for source in sources if not isinstance(source, Findings))
        files = [file for each in folders for file in each.compared_files()]
        record = Record.of(
            "reproduce", None, 0, {"figures": keys, "quick": quick, "simulated": bool(sentence)}, files
        )
        with noted_warnings() as notes:
            for pair in measured:
                pass_on(pair.system.warnings, pair.system.label)
            reproduction = make_reproduction(recipes, runner, record)
        return delivered(reproduction, notes, folder)
