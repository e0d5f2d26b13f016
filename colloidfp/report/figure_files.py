"""A figure as files for a paper, with no more drawing than that needs."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from fontTools import subset
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from PIL import Image

PNG_DPI = 200  # sharp on a dense screen
_MARGIN_PX = 7  # about a panel's labels: under the gap that the layout leaves between two panels
_PDF_DPI = 300  # of images within a PDF, as journals ask
_FONT = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf").resolve()
_SIGNS = frozenset(
    [*map(chr, range(32, 127)), *"\n\N{MICRO SIGN}\N{MINUS SIGN}\N{MULTIPLICATION SIGN}⁻⁰¹²³⁴⁵⁶⁷⁸⁹"]
)


def figure_files(figure: Figure, font: Path | None) -> dict[str, bytes]:
    """Return a figure as ``"png"``, and as ``"pdf"`` with editable text. `font` is from `small_font`."""
    png, pdf = _png(figure), BytesIO()
    settings: Any = {"pdf.fonttype": 42, "figure.autolayout": False, "figure.constrained_layout.use": False}
    with matplotlib.rc_context(settings), _set_in(figure, font):
        figure.set_layout_engine(None)  # the PNG's layout stands
        figure.savefig(pdf, format="pdf", dpi=_PDF_DPI, metadata={"CreationDate": None})
    return {"png": png, "pdf": pdf.getvalue()}


def _png(figure: Figure) -> bytes:
    """Draw once. ``savefig`` would draw a second time, only to lay the figure out."""
    own_canvas, own_dpi = figure.canvas, figure.dpi
    canvas, figure.dpi = FigureCanvasAgg(figure), PNG_DPI
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.save(file := BytesIO(), "PNG", dpi=(PNG_DPI, PNG_DPI), compress_level=1)
    figure.set_canvas(own_canvas)
    figure.dpi = own_dpi
    return file.getvalue()


def panels(figure: Figure, png: bytes) -> list[list[tuple[bytes, tuple[int, int]]]]:
    """Cut a figure's PNG into rows of panels, each with its size, so that a narrow page can stack them unshrunk."""
    picture = Image.open(BytesIO(png))
    places = [
        (spec.rowspan.start, spec.colspan.start, ax) for ax in figure.axes if (spec := ax.get_subplotspec())
    ]
    if len(places) < 2:
        return [[(png, picture.size)]]
    scale, renderer = np.divide(picture.size, figure.bbox.size), FigureCanvasAgg(figure).get_renderer()
    boxes = {(row, column): box for row, column, ax in places if (box := ax.get_tightbbox(renderer))}
    rows: dict[int, list[tuple[bytes, tuple[int, int]]]] = {}
    for row, column in sorted(boxes):
        left, right = Bbox.union([box for at, box in boxes.items() if at[1] == column]).intervalx * scale[0]
        bottom, top = (
            picture.height
            - Bbox.union([box for at, box in boxes.items() if at[0] == row]).intervaly * scale[1]
        )
        edges = np.add([left, top, right, bottom], _MARGIN_PX * np.array([-1, -1, 1, 1]))
        panel = picture.crop(tuple(np.clip(edges.round(), 0, picture.size * 2).astype(int).tolist()))
        panel.save(file := BytesIO(), "PNG", compress_level=1)
        rows.setdefault(row, []).append((file.getvalue(), panel.size))
    return list(rows.values())


@contextmanager
def _set_in(figure: Figure, small: Path | None) -> Iterator[None]:
    """Set the plain texts in the small font for a while."""
    texts = [text for text in figure.findobj(Text) if isinstance(text, Text) and text.get_text()]
    plain = [text for text in texts if _SIGNS.issuperset(text.get_text()) and "$" not in text.get_text()]
    fonts = [text.get_fontproperties() for text in plain]
    try:
        for text, font in zip(plain, fonts, strict=True):
            if small and Path(font_manager.findfont(font)) == _FONT:
                text.set_fontproperties(
                    font_manager.FontProperties(fname=small, size=font.get_size_in_points())
                )
        yield
    finally:
        for text, font in zip(plain, fonts, strict=True):
            text.set_fontproperties(font)


@contextmanager
def small_font() -> Iterator[Path | None]:
    """Yield a copy of matplotlib's own font that has only the usual signs; None if it cannot be written.

    To embed a font, matplotlib parses all its tables for each PDF, which takes longer than the drawing.
    """
    with ExitStack() as stack:
        small = None
        with suppress(OSError):
            path = Path(
                stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)), _FONT.name
            )
            path.write_bytes(_subset())
            small = path
        yield small


@cache
def _subset() -> bytes:
    options = subset.Options(notdef_outline=True, legacy_kern=True, hinting=False, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(_SIGNS))
    with subset.load_font(str(_FONT), options, dontLoadGlyphNames=True) as font:
        subsetter.subset(font)
        font.save(file := BytesIO())
    return file.getvalue()
