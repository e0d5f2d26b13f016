"""Saving a figure for a paper, with no more drawing than that needs."""

import atexit
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

PNG_DPI = 200  # sharp on a dense screen
_PDF_DPI = 300  # of images within a PDF, as journals ask
_SIGNS = frozenset(
    [*map(chr, range(32, 127)), *"\n\N{MICRO SIGN}\N{MINUS SIGN}\N{MULTIPLICATION SIGN}⁻⁰¹²³⁴⁵⁶⁷⁸⁹"]
)


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Save a figure as PDF, with editable text, and as PNG. Return the PNG's path."""
    folder.mkdir(parents=True, exist_ok=True)
    _save_png(figure, folder / f"{name}.png")
    settings: Any = {"pdf.fonttype": 42, "figure.autolayout": False, "figure.constrained_layout.use": False}
    with matplotlib.rc_context(settings), _in_small_font(figure):
        figure.set_layout_engine(None)  # the PNG's layout stands
        figure.savefig(folder / f"{name}.pdf", dpi=_PDF_DPI, metadata={"CreationDate": None})
    return folder / f"{name}.png"


def _save_png(figure: Figure, path: Path) -> None:
    """Draw once. ``savefig`` would draw a second time, only to lay the figure out."""
    own_canvas, own_dpi = figure.canvas, figure.dpi
    canvas, figure.dpi = FigureCanvasAgg(figure), PNG_DPI
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    picture.save(path, dpi=(PNG_DPI, PNG_DPI), compress_level=3)
    figure.set_canvas(own_canvas)
    figure.dpi = own_dpi


@contextmanager
def _in_small_font(figure: Figure) -> Iterator[None]:
    """Set plain texts in a copy of their font that has only the usual signs.

    To embed a font, matplotlib parses all its tables for each PDF, which takes longer than the drawing.
    """
    texts = [text for text in figure.findobj(Text) if isinstance(text, Text) and text.get_text()]
    plain = [text for text in texts if _SIGNS.issuperset(text.get_text()) and "$" not in text.get_text()]
    fonts = [text.get_fontproperties() for text in plain]
    try:
        for text, font in zip(plain, fonts, strict=True):
            if small := _small_copy(str(font_manager.findfont(font))):
                text.set_fontproperties(
                    font_manager.FontProperties(fname=small, size=font.get_size_in_points())
                )
        yield
    finally:
        for text, font in zip(plain, fonts, strict=True):
            text.set_fontproperties(font)


@cache
def _small_copy(font_file: str) -> Path | None:
    """Only matplotlib's own font is known to have every sign. None for another, or if nothing can be written."""
    from fontTools import subset

    if Path(font_file).name != "DejaVuSans.ttf":
        return None
    options = subset.Options(notdef_outline=True, legacy_kern=True, hinting=False, name_IDs=["*"])
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text="".join(_SIGNS))
    try:
        folder = Path(tempfile.mkdtemp(prefix="colloidfp-font-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        with subset.load_font(font_file, options, dontLoadGlyphNames=True) as font:
            subsetter.subset(font)
            font.save(folder / "DejaVuSans.ttf")
    except OSError:
        return None
    return folder / "DejaVuSans.ttf"
