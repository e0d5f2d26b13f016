"""A self-contained HTML page, built from sections of text, tables, figures and interactive plots."""

import base64
import json
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from ..version import __version__
from .words import format_value, without_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 120  # about three screens; a longer table is read from its file
_PIXELS_AN_INCH = 110  # a figure's letters are then a little smaller than the page's

_LEVEL = 4  # packs within a few percent of the best, in a fifth of its time


@dataclass(frozen=True)
class Notice:
    """A sentence that stands out, as a ``"headline"``, ``"answer"`` or ``"warning"``, or else a ``"note"``."""

    text: str
    kind: str = "warning"


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure, saved as ``figures/<name>.png`` and ``.pdf``, and shown in the page."""

    name: str
    figure: "Figure"
    caption: str


@dataclass(frozen=True, eq=False)
class Group:
    """Blocks that are side by side (a ``"row"``), one ``"column"`` of a row, ``"folded"`` away, or on a card.

    A card's kind is ``"card"``, ``"card good"`` or ``"card doubtful"``.
    """

    kind: str
    blocks: Sequence["Block"]
    heading: str = ""


@dataclass(frozen=True, eq=False)
class Viewer:
    """An interactive part: ``templates/<name>.html`` filled with `context`, and run by ``<name>.js`` on `data`.

    `helpers` names the further scripts that it needs.
    """

    name: str
    data: str
    context: Mapping[str, Any] = field(default_factory=dict)
    helpers: tuple[str, ...] = ()


Block: TypeAlias = str | Notice | Picture | Group | Viewer | pd.DataFrame
"""A plain string is a paragraph. All text is escaped."""


@dataclass(frozen=True, eq=False)
class Section:
    """A heading and what stands under it. A `link` names it in the page's menu."""

    heading: str
    blocks: Sequence[Block]
    link: str = ""


def folded_table(
    heading: str, table: pd.DataFrame, file: str, note: str = "", *, whole: bool = False
) -> list[Block]:
    """Return a table that opens on a click, cut short if it is long and need not be `whole`; nothing if it is empty."""
    shown = table if whole else table.head(MOST_ROWS)
    rest = f"The first {MOST_ROWS} rows of {file}." if len(shown) < len(table) else f"From {file}."
    blocks: list[Block] = [shown, Notice(f"{note} {rest}".strip(), "note")]
    return [Group("folded", blocks, heading)] if len(table) else []


def write_page(path: Path, title: str, sections: Sequence[Section], subtitle: str = "") -> None:
    """Write the page to `path`, and its figures to the folder ``figures`` beside it."""
    from .figure_files import PNG_DPI, figure_files, panels

    scripts: list[str] = []

    def image(png: bytes, size_px: tuple[int, int]) -> dict[str, Any]:
        width, height = (round(side * _PIXELS_AN_INCH / PNG_DPI) for side in size_px)
        return {"png": base64.b64encode(png).decode(), "width": width, "height": height}

    def plain(block: Block) -> dict[str, Any]:
        match block:
            case Picture(name, figure, caption):
                files = figure_files(figure)
                (path.parent / "figures").mkdir(exist_ok=True)
                for suffix, content in files.items():
                    (path.parent / "figures" / f"{name}.{suffix}").write_bytes(content)
                rows_of_panels = [[image(*each) for each in row] for row in panels(figure, files["png"])]
                width = max(sum(each["width"] for each in row) for row in rows_of_panels)
                return {"panels": rows_of_panels, "width": width, "caption": caption}
            case pd.DataFrame():
                rows = [
                    [without_interval(format_value(cell)) for cell in row]
                    for row in block.itertuples(index=False)
                ]
                return {"columns": list(block.columns), "rows": rows}
            case Group(kind, blocks, heading):
                return {"kind": kind, "heading": heading, "blocks": [plain(each) for each in blocks]}
            case Viewer(name, data, context, helpers):
                scripts.extend([*helpers, name])
                return {"viewer": name, "data": data, **context}
            case Notice(text, kind):
                return {"text": _with_code(text), "kind": kind}
        return {"text": _with_code(str(block))}

    shown = [(each.heading, each.link, list(map(plain, each.blocks))) for each in sections]
    html = (
        _templates()
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            sections=shown,
            version=__version__,
            styles=_own_file("page.css"),
            scripts=[_plotly(), *(_own_file(f"{name}.js") for name in ("plots", *scripts))]
            if scripts
            else [],
        )
    )
    path.write_text(html, encoding="utf-8", errors="replace")  # a file's name need not be valid Unicode


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("colloidfp.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _with_code(text: str) -> Markup:
    """Escape a sentence, and set a command or key that stands in backticks as code."""
    return Markup(re.sub(r"(?<![^\s(])`([a-z_ .]+)`(?!\w|\.\w)", r"<code>\1</code>", str(escape(text))))


def _own_file(name: str) -> Markup:
    return Markup(resources.files("colloidfp.report").joinpath("templates", name).read_text(encoding="utf-8"))


def _plotly() -> Markup:
    """plotly.js, as its Python package bundles it, licence included."""
    return Markup(
        resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")
    )


def series(values: ArrayLike, step: float) -> dict[str, Any]:
    """Return values as differences in whole steps, which compress well. One that is not finite becomes null."""
    values = np.asarray(values, float).ravel()
    known = np.isfinite(values)
    differences = np.full(len(values), None)
    differences[known] = np.diff(np.round(values[known] / step).astype(np.int64), prepend=0)
    return {"step": step, "differences": differences.tolist()}


def packed(data: Any) -> str:
    """Return JSON, compressed and in base 64. No text of a user can then end a script, or reach a parser as code."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode(), _LEVEL)).decode()
