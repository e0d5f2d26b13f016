"""The look that all figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .tables import spread_ranks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COLUMN_IN = 3.4
"""Width of one journal column, in inches."""

RATE_LABEL = r"reset rate $r$ (s$^{-1}$)"
MEAN_LABEL = r"mean arrival time $\langle T_{(k)} \rangle$ (s)"
OPTIMUM_LABEL = r"optimal rate $r_k^*$ (s$^{-1}$)"
RANK_LABEL = "arrival rank $k$"


def new_figure(
    rows: int = 1, columns: int = 1, *, aspect: float = 0.78, **options: Any
) -> tuple["Figure", Any]:
    """Return a figure and its axes, each panel a little over a column wide. No window or global state."""
    from matplotlib.figure import Figure

    width = 1.25 * COLUMN_IN
    figure = Figure(figsize=(width * columns, width * aspect * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.tick_params(which="both", direction="in", top=True, right=True)
    return figure, axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    """Return `ax`, or new pyplot axes that a notebook shows."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def rank_colours(count: int) -> np.ndarray:
    """Return one RGBA row per rank, in an order that survives grey print and colour blindness."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0.0, 0.88, count))


def shown_ranks(count: int, most: int = 8) -> list[int]:
    """Choose the ranks to draw: all of a few, or an even spread from first to last."""
    return spread_ranks(count, most)
