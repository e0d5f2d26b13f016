"""A self-contained HTML page, built from sections of text, tables and figures."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..version import __version__

PNG_DPI = 200  # sharp on a dense screen
MOST_ROWS = 120  # about three screens; a longer table is read from its file


@dataclass(frozen=True)
class Notice:
    """A sentence that stands out: an ``"answer"`` or a ``"warning"``."""

    text: str
    kind: str = "warning"


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure, shown in the page and saved as ``figures/<name>.png`` and ``.pdf``."""

    name: str
    figure: Figure
    caption: str


Block: TypeAlias = str | Notice | Picture | pd.DataFrame
"""A plain string is a paragraph. All text is escaped."""


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and what stands under it."""

    heading: str
    blocks: Sequence[Block]


def warnings_sections(warnings: Sequence[str]) -> list[Section]:
    """Return a section of these warnings, or none if there are none."""
    return [Section("Warnings", list(map(Notice, warnings)))] if warnings else []


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Save a figure as PDF, with editable text, and as PNG. Return the PNG's path."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=PNG_DPI)
    figure.set_layout_engine("none")
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})
    return folder / f"{name}.png"


def format_value(value: Any) -> str:
    """Write a table cell: numbers to four significant digits, and a dash for a missing value."""
    if pd.isna(value):
        return "\N{EN DASH}"
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if 1e3 <= abs(float(value)) < 1e7 else f"{value:.4g}"
    return str(value)


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> None:
    """Write the page to `path`, and its figures to the folder ``figures`` beside it."""

    def prepared(block: Block) -> dict[str, Any]:
        if isinstance(block, Picture):
            png = save_figure(block.figure, path.parent / "figures", block.name).read_bytes()
            width = round(block.figure.get_figwidth() * 115)
            return {"png": base64.b64encode(png).decode(), "caption": block.caption, "width": width}
        if isinstance(block, pd.DataFrame):
            rows = [list(map(format_value, row)) for row in block.itertuples(index=False)]
            return {"columns": list(block.columns), "rows": rows}
        return {"text": block.text, "kind": block.kind} if isinstance(block, Notice) else {"text": block}

    templates = jinja2.Environment(loader=jinja2.PackageLoader("colloidfp.report"), autoescape=True)
    html = templates.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=[(section.heading, list(map(prepared, section.blocks))) for section in sections],
        version=__version__,
    )
    path.write_text(html, encoding="utf-8")
