"""A figure as files for a paper, and as panels for a page."""

from io import BytesIO

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from PIL import Image

PNG_DPI = 200  # sharp on a dense screen
_MARGIN_PX = 7  # about a panel's labels: under the gap that the layout leaves between two panels
_PDF_DPI = 300  # of images within a PDF, as journals ask


def figure_files(figure: Figure) -> dict[str, bytes]:
    """Return a figure as ``"png"`` and ``"pdf"``."""
    png, pdf = BytesIO(), BytesIO()
    if engine := figure.get_layout_engine():  # once, or each file would draw the figure twice
        engine.execute(figure)
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False, "savefig.bbox": None}
    ):
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=PNG_DPI, pil_kwargs={"compress_level": 1})
        figure.savefig(pdf, format="pdf", dpi=_PDF_DPI, metadata={"CreationDate": None})
    return {"png": png.getvalue(), "pdf": pdf.getvalue()}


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
