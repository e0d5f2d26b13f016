"""The paper, computed: making the exhibits, keeping them, and the page of computed against published values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.image import imread

from ..progress import progress
from ..report.answer import trust_card
from ..report.figure_files import PNG_DPI
from ..report.page import Block, Notice, Picture, Section, write_page
from ..results import Folder, Record, Savable
from .exhibit import AGREES, DIFFERS, WITHIN_NOISE, Exhibit, Value
from .names import TITLES
from .recipes import Recipe
from .studies import Runner

PAGE_NAME = "report.html"
_PAPER = "Vatash, Goldfarb, Rudyak and Roichman, “Rank-dependent optimal resetting in multiparticle search”"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reproduction(Savable):
    """What `colloidfp.reproduce` returns. It has `warnings` and `save`.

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
    _sections: tuple[Section, ...] = ()

    def _draw(self, folder: Path) -> None:
        write_pages(self, folder)

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        return {"values.csv": self.values} | {
            f"tables/{name}.csv": each for name, each in self.tables.items()
        }

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        figures = {png.stem: _as_figure(png) for png in sorted(folder.path.glob("figures/*.png"))}
        names = sorted(file.stem for file in folder.path.glob("tables/*.csv"))
        return cls(
            values=folder.table("values", text=["figure", "published", "note"]),
            figures=figures,
            tables={name: folder.table(f"tables/{name}") for name in names},
            _sections=tuple(Section(name, [Picture(name, figure, "")]) for name, figure in figures.items()),
            **folder.shared,
        )

    def __repr__(self) -> str:
        return tally(self.values)

    def _repr_html_(self) -> str | None:
        return self.values._repr_html_()


def write_pages(reproduction: Reproduction, folder: Path) -> None:
    """Write the page, with its figures beside it."""
    size = "quick" if reproduction.record.settings["quick"] else "full"
    simulated = f" Simulations at the {size} size." if reproduction.record.settings.get("simulated") else ""
    sections = [summary_section(reproduction.values, reproduction.warnings), *reproduction._sections]
    write_page(folder / PAGE_NAME, "The paper, computed", sections, f"{_PAPER}.{simulated}")


def _as_figure(png: Path) -> Figure:
    pixels = imread(png)
    figure = Figure(figsize=(pixels.shape[1] / PNG_DPI, pixels.shape[0] / PNG_DPI))
    figure.add_axes((0, 0, 1, 1), frameon=False, xticks=[], yticks=[]).imshow(pixels)
    return figure


def _cost_s(recipes: Iterable[Recipe]) -> float:
    """The CPU time of the sweeps, each counted once."""
    studies = (study for one in recipes for study in one.studies)
    return sum({sweep.name: sweep.cost_s for study in studies for sweep in study.sweeps}.values())


def cost_sentence(recipes: Iterable[Recipe], quick: bool, resumes: bool) -> str:
    """Say how long the simulations will take; empty if there are none."""
    minutes = _cost_s(recipes) / 60
    if not minutes:
        return ""
    cost = f"{minutes / 60:.1f} CPU hours" if minutes > 90 else f"{max(minutes, 1):.0f} CPU min"
    return (
        f"The simulations take about {cost} from scratch, shared among the cores."
        + " Finished chunks are kept, so the same command resumes after an interruption." * resumes
        + " The quick size takes minutes." * (not quick)
    )


def make_reproduction(recipes: Mapping[str, Recipe], runner: Runner, record: Record) -> Reproduction:
    """Make the exhibits in order. Each sweep draws a progress bar of its own."""
    exhibits: dict[str, Exhibit] = {}
    for key, one in recipes.items():
        series = [runner.series(study) for study in one.studies]
        with progress(TITLES[key], None):
            exhibits[key] = one.make(*series)
    blocks = [block for exhibit in exhibits.values() for block in exhibit.blocks]
    return Reproduction(
        values=values_table(exhibits),
        figures={block.name: block.figure for block in blocks if isinstance(block, Picture)},
        tables={name: table for exhibit in exhibits.values() for name, table in exhibit.tables.items()},
        _sections=tuple(exhibit_section(TITLES[key], exhibit) for key, exhibit in exhibits.items()),
        record=record,
    )


def values_table(exhibits: Mapping[str, Exhibit]) -> pd.DataFrame:
    """Return every value of every exhibit, with the exhibit's name in the column ``figure``."""
    rows = [(key, *value) for key, exhibit in exhibits.items() for value in exhibit.values]
    return pd.DataFrame(rows, columns=["figure", *Value._fields])


def tally(values: pd.DataFrame) -> str:
    """Count the verdicts in a sentence."""
    agree, noisy, differ = (
        (values["verdict"] == verdict).sum() for verdict in (AGREES, WITHIN_NOISE, DIFFERS)
    )
    return (
        f"Published values compared: {len(values)}. Agree: {agree}. Within noise: {noisy}. Differ: {differ}."
    )


def summary_section(values: pd.DataFrame, warnings: Sequence[str]) -> Section:
    """Return the tally, any warnings, and the values that differ."""
    blocks: list[Block] = [
        Notice(tally(values), "answer"),
        *([trust_card(warnings)] if warnings else []),
        'A number agrees if it is within "allowed" of the published one: half the last printed digit, or a '
        "stated margin for the paper's simulations, which come without errors. It is within noise if two of "
        "its standard errors close the rest of the gap. A statement in words is within noise if the errors "
        "leave it open.",
    ]
    if len(differing := values[values["verdict"] == DIFFERS]):
        blocks += ["These differ:", _shown(differing.drop(columns=["verdict", "allowed"]))]
    return Section("Computed against published", blocks)


def exhibit_section(title: str, exhibit: Exhibit) -> Section:
    """Return an exhibit with its values under it."""
    values = [_shown(pd.DataFrame(exhibit.values))] if exhibit.values else []
    return Section(title, [*exhibit.blocks, *values])


def _shown(values: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that are empty."""
    return values.loc[:, (values.notna() & (values != "")).any()]
