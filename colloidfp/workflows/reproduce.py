"""``colloidfp reproduce``."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..errors import InputError
from ..io.output import RECORD_NAME, PathLike, output_folder, read_record, write_table
from ..paper.exhibit import Exhibit
from ..paper.names import TITLES, select
from ..paper.recipes import ANALYSIS_FILES, Recipe, read_analysis, recipe
from ..paper.studies import Runner
from ..paper.summary import exhibit_section, summary_section, values_table
from ..progress import progress
from ..report.page import Picture, Section, write_page

SWEEPS_FOLDER = "sweeps"
PAGE_NAME = "report.html"
_PAPER = "Vatash, Goldfarb, Rudyak and Roichman, “Rank-dependent optimal resetting in multiparticle search”"


@dataclass(frozen=True, eq=False)
class Reproduction:
    """The outcome of `reproduce`.

    Attributes
    ----------
    values
        Each computed value beside the published one, with a verdict.
    figures
        The pictures by name, such as ``"fig2"``.
    tables
        The numbers behind them, by name.
    """

    values: pd.DataFrame
    figures: Mapping[str, Figure]
    tables: Mapping[str, pd.DataFrame]

    def _repr_html_(self) -> str | None:
        return self.values._repr_html_()


def _print_now(sentence: str) -> None:
    print(sentence, flush=True)


def reproduce(
    figures: str | int | Iterable[str | int] = (),
    *,
    quick: bool = False,
    analyses: PathLike | Iterable[PathLike] = (),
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
        Folders that `analyze` wrote, to show in Fig. 4a, b in place of simulated colloids.
    workers, scheduler
        As for `simulate`.
    output
        Folder for report.html, values.csv, the figures and the tables. Finished chunks of simulation are kept
        there, so calling again resumes.
    announce
        Receives a sentence on the cost before any simulation starts.
    """
    keys = select(figures)
    sources = [Path(path) for path in ([analyses] if isinstance(analyses, str | os.PathLike) else analyses)]
    if sources and "4ab" not in keys:
        raise InputError("--analysis", "only Fig. 4a, b shows an analysis", "Add 4a to the figures.")
    folder = None if output is None else _usable(Path(output))
    measured = [read_analysis(source) for source in sources]
    recipes = {key: recipe(key, quick, measured) for key in keys}

    size = "quick" if quick else "full"
    if sentence := _cost_sentence(recipes.values(), quick, resumes=folder is not None):
        announce(sentence)
    runner = Runner(folder and folder / SWEEPS_FOLDER / size, workers, scheduler)
    exhibits = _make(recipes, runner)
    blocks = [block for exhibit in exhibits.values() for block in exhibit.blocks]
    result = Reproduction(
        values_table(exhibits),
        {block.name: block.figure for block in blocks if isinstance(block, Picture)},
        {name: table for exhibit in exhibits.values() for name, table in exhibit.tables.items()},
    )
    if folder is not None:
        subtitle = f"{_PAPER}." + (f" Simulations at the {size} size." if sentence else "")
        sections = [exhibit_section(TITLES[key], exhibit) for key, exhibit in exhibits.items()]
        inputs = [source / name for source in sources for name in ANALYSIS_FILES]
        with output_folder(
            folder, "reproduce", seed=0, inputs=inputs, settings={"figures": keys, "quick": quick}
        ) as stage:
            _save(result, [summary_section(result.values), *sections], subtitle, stage)
    return result


def _usable(folder: Path) -> Path:
    """Refuse a folder now, rather than after hours of work."""
    if folder.is_file():
        raise InputError(folder, "this is a file, but the output must be a folder", "Choose another path.")
    if (folder / RECORD_NAME).exists() and (command := read_record(folder)["command"]) != "reproduce":
        raise InputError(
            folder, f"it holds a result of `colloidfp {command}`", "Choose another output folder."
        )
    return folder


def _cost_s(recipes: Iterable[Recipe]) -> float:
    """The CPU time of the sweeps, each counted once."""
    studies = (study for one in recipes for study in one.studies)
    return sum({part.name: part.cost_s for study in studies for part in study.parts}.values())


def _cost_sentence(recipes: Iterable[Recipe], quick: bool, resumes: bool) -> str:
    minutes = _cost_s(recipes) / 60
    if not minutes:
        return ""
    cost = f"{minutes / 60:.1f} CPU hours" if minutes > 90 else f"{max(minutes, 1):.0f} CPU min"
    return (
        f"The simulations take about {cost} from scratch, shared among the cores."
        + " Finished chunks are kept, so the same command resumes after an interruption." * resumes
        + " --quick takes minutes." * (not quick)
    )


def _make(recipes: Mapping[str, Recipe], runner: Runner) -> dict[str, Exhibit]:
    """Make the exhibits in order. Each sweep draws a progress bar of its own."""
    exhibits = {}
    for key, one in recipes.items():
        series = [runner.series(study) for study in one.studies]
        with progress(TITLES[key], None):
            exhibits[key] = one.make(*series)
    return exhibits


def _save(result: Reproduction, sections: Sequence[Section], subtitle: str, stage: Path) -> None:
    write_page(stage / PAGE_NAME, "The paper, computed", sections, subtitle)
    write_table(result.values, stage / "values.csv")
    for name, table in result.tables.items():
        write_table(table, stage / "tables" / f"{name}.csv")
