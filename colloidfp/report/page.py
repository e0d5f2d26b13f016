"""A self-contained HTML page, built from sections of text, tables and figures."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

import jinja2
import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from ..version import __version__
from .figure_files import save_figure
from .words import format_value, typesetter, without_interval

MOST_ROWS = 120  # about three screens; a longer table is read from its file
_PIXELS_AN_INCH = 110  # a figure's letters are then a little smaller than the page's


@dataclass(frozen=True)
class Notice:
    """A sentence that stands out, as a ``"headline"``, ``"answer"`` or ``"warning"``, or else a ``"note"``."""

    text: str
    kind: str = "warning"


@dataclass(frozen=True, eq=False)
class Picture:
    """A figure, saved as ``figures/<name>.png`` and ``.pdf``, and shown in the page unless it has no caption."""

    name: str
    figure: Figure
    caption: str | None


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


def folded_table(heading: str, table: pd.DataFrame, file: str, note: str = "") -> list[Block]:
    """Return a table that opens on a click, cut short if it is long; nothing if it is empty."""
    rest = f"The first {MOST_ROWS} rows of {file}." if len(table) > MOST_ROWS else f"From {file}."
    blocks: list[Block] = [table.head(MOST_ROWS), Notice(f"{note} {rest}".strip(), "note")]
    return [Group("folded", blocks, heading)] if len(table) else []


def write_page(
    path: Path, title: str, sections: Sequence[Section], subtitle: str = "", names: Iterable[str] = ()
) -> None:
    """Write the page to `path`, and its figures to the folder ``figures`` beside it.

    The title, the subtitle and the `names` are the user's, and keep their spelling of units.
    """
    typeset, viewers = typesetter(names), list[str]()

    def prepared(block: Block) -> dict[str, Any]:
        match block:
            case Picture(name, figure, caption):
                png = save_figure(figure, path.parent / "figures", name).read_bytes()
                width, height = (figure.get_size_inches() * _PIXELS_AN_INCH).round().astype(int)
                shown = {"png": base64.b64encode(png).decode(), "width": width, "height": height}
                return {} if caption is None else shown | {"caption": typeset(caption)}
            case pd.DataFrame():
                rows = [
                    [without_interval(typeset(format_value(cell))) for cell in row]
                    for row in block.itertuples(index=False)
                ]
                return {"columns": list(block.columns), "rows": rows}
            case Group(kind, blocks, heading):
                return {"kind": kind, "heading": heading, "blocks": list(map(prepared, blocks))}
            case Viewer(name, data, context, helpers):
                viewers.extend([*helpers, name])
                return {"viewer": name, "data": data, **context}
            case Notice(text, kind):
                return {"text": typeset(text), "kind": kind}
        return {"text": typeset(str(block))}

    parts = [(typeset(each.heading), each.link, list(map(prepared, each.blocks))) for each in sections]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("colloidfp.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    html = templates.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        sections=parts,
        version=__version__,
        styles=_own_file("page.css"),
        scripts=[_plotly(), *(_own_file(f"{name}.js") for name in ("plots", *viewers))] if viewers else [],
    )
    path.write_text(html, encoding="utf-8", errors="replace")  # a file's name need not be valid Unicode


def _own_file(name: str) -> Markup:
    return Markup(resources.files("colloidfp.report").joinpath("templates", name).read_text(encoding="utf-8"))


def _plotly() -> Markup:
    """plotly.js, as its Python package bundles it, licence included."""
    return Markup(
        resources.files("plotly").joinpath("package_data", "plotly.min.js").read_text(encoding="utf-8")
    )
