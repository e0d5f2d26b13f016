"""The look that all figures share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..tables import spread_ranks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

COLUMN_IN = 3.4
"""Width of one journal column, in inches."""

PER_S = "s\N{SUPERSCRIPT MINUS}\N{SUPERSCRIPT ONE}"
RATE_LABEL = f"reset rate ({PER_S})"
MEAN_LABEL = "mean arrival time (s)"
OPTIMUM_LABEL = f"optimal reset rate ({PER_S})"
RANK_LABEL = "arrival rank"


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


def log_axis(axis: "Axis", linear_below: float | None = None) -> None:
    """Make an axis logarithmic, with plain numbers as its labels. It shows zero if it is `linear_below` a value."""
    from matplotlib.ticker import NullLocator

    from .ticks import PlainNumbers, RoundTicks

    scale = getattr(axis.axes, "set_xscale" if axis is axis.axes.xaxis else "set_yscale")
    if linear_below:
        scale("symlog", linthresh=linear_below, linscale=0.4)
    else:
        scale("log")
        axis.set_major_locator(RoundTicks())
    axis.set(major_formatter=PlainNumbers(), minor_locator=NullLocator())


def points(ax: "Axes", x: "ArrayLike", y: "ArrayLike", error: "ArrayLike", **look: Any) -> None:
    """Draw points with error bars."""
    look = {"fmt": "o", "ms": 4, **look}
    ax.errorbar(np.asarray(x, float), np.asarray(y, float), np.asarray(error, float), **look)


def key(ax: "Axes", text: str) -> None:
    """Say above the axes what its marks are, so that the figure's file can stand without a caption."""
    ax.set_title(text, loc="left", fontsize="small")


def rank_colours(count: int) -> np.ndarray:
    """Return one RGBA row per rank, in an order that survives grey print and colour blindness."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0.0, 0.88, count))


def rate_colours() -> "Colormap":
    """Return the colours of increasing rates. They stop short of a yellow that white paper would hide."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    return ListedColormap(colormaps["plasma"](np.linspace(0.0, 0.85, 256)))


def shown_ranks(count: int, most: int = 8) -> list[int]:
    """Choose the ranks to draw: all of a few, or an even spread from first to last."""
    return spread_ranks(count, most)
