"""Figure 4a, b: colloids under global resetting, against the exact non-interacting reference."""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import style
from ..protocol import load_protocol
from ..report.page import Notice, Picture
from ..results import Result
from .exhibit import (
    WITHIN_NOISE,
    Exhibit,
    Pair,
    Value,
    claim,
    distance_label,
    letter_panels,
)
from .pairs import by_label, doubts_table, draw_curves, draw_optima, runs_text, stacked

_PUBLISHED_PEAK = {"colloids-L3": 3, "colloids-L4": 2}


def figure_4ab(pairs: Sequence[Pair], measured: bool) -> Exhibit:
    """Draw the user's analyses if `measured`, and otherwise simulations, under a label that says which."""
    source = "your analysis" if measured else "simulation"
    figure, axes = style.new_figure(1, 2, aspect=0.85)
    draw_curves(axes[0], pairs[0], f"{source}, {distance_label(pairs[0].system)}")
    draw_optima(axes[1], pairs, "non-interacting")
    axes[1].set_title(source, fontsize="medium")
    axes[1].set_yscale("log")
    axes[1].legend(frameon=False, fontsize="small")
    letter_panels(axes)

    origin = (
        "These panels show your own analysis, not the paper's experiment."
        if measured
        else "The paper's recordings are not public. These panels show a simulation with hard cores and "
        f"hydrodynamics, of {runs_text(pairs[0].system)} runs a rate, and no experiment. "
        "A mean that leans on runs that were cut off is left out."
    )
    caption = f"Points: {source}. Lines: the matched non-interacting reference. Triangles are bounds."
    if not measured:
        caption += (
            " The lines' optima are true minima, but the points' come from a seven-point quadratic, which lies "
            "about a tenth too low on this grid. To judge interactions, compare the means."
        )
    series = _numbered(pairs) if measured else by_label(pairs)
    return Exhibit(
        [Notice(origin), Picture("fig4ab", figure, caption), *doubts_table(series)],
        [value for pair in pairs for value in _peak(pair.system, source)],
        stacked(series, "fig4ab"),
    )


def _numbered(pairs: Sequence[Pair]) -> dict[str, Result]:
    """Name analyses by their order too, since two may share an L."""
    named = (by_label([pair], f", analysis {index}") for index, pair in enumerate(pairs, start=1))
    return {key: one for part in named for key, one in part.items()}


def _peak(series: Result, source: str) -> Iterator[Value]:
    """Compare the rank with the highest optimal rate, if the traps are those of the paper.

    Every rank whose interval, or missing upper bound, reaches the highest lower bound could be the peak.
    """
    optima = series.optima.set_index("rank")
    possible = optima.index[~(optima["high_per_s"] < optima["low_per_s"].max())].tolist()
    for name, published in _PUBLISHED_PEAK.items():
        if np.array_equal(np.sort(series.protocol.distances_um), np.sort(load_protocol(name).distances_um)):
            value = claim(
                f"peak rank at {distance_label(series)} ({source})",
                str(published),
                " or ".join(map(str, possible)),
                published in possible,
                f"The published value is from the paper's experiment, and this is from {source}.",
            )
            yield value._replace(verdict=WITHIN_NOISE) if published in possible and possible[1:] else value
