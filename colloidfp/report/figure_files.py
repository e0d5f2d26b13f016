"""Saving a figure for a paper."""

from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

PNG_DPI = 200  # sharp on a dense screen


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Save a figure as PDF, with editable text, and as PNG. Return the PNG's path."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=PNG_DPI)
    figure.set_layout_engine("none")
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(folder / f"{name}.pdf", dpi=300, metadata={"CreationDate": None})
    return folder / f"{name}.png"
