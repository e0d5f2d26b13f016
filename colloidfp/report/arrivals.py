"""Single arrivals, as a part of a report."""

from typing import Any

import numpy as np

from ..analysis.closeups import Closeup
from ..analysis.excerpts import MOST_CLOSEUPS, Excerpts
from ..protocol import Protocol
from .packing import packed, series
from .page import Section, Viewer
from .stills import stills_of
from .timeline import LENGTH_STEP_UM, TIME_STEP_S, arrival_ranks
from .words import counted

_SKETCH_POINTS = 50  # two pixels apart in a thumbnail
_SKETCH = 100, 40  # its width and height


def arrivals_section(excerpts: Excerpts, protocol: Protocol) -> Section:
    """Show a sample of the arrivals, the doubtful ones first."""
    closeups, heading = excerpts.in_order(), "Single arrivals"
    if not closeups:
        return Section(heading, ["No particle arrived."], "Arrivals")
    ranks = {
        index: arrival_ranks(excerpts.timelines[index]) for index in {each.recording for each in closeups}
    }
    cards, data = [], []
    for each, stills in zip(closeups, stills_of(closeups, excerpts.timelines, protocol), strict=True):
        timeline, place = excerpts.timelines[each.recording], (each.run, each.particle)
        card = {
            "key": f"{each.recording}-{each.run}-{each.particle}",
            "recording": timeline.name,
            "label": f"rank {ranks[each.recording][place]} at {each.moment_s:.0f} s",
            "doubtful": bool(each.doubts),
            "stills": stills,
        }
        cards.append(card | _sketch(each, protocol.target.distance_um))
        data.append(
            {
                "place": [each.recording, *place],
                "moment": each.moment_s,
                "search": float(timeline.runs.time_s[place]),
                "rank": int(ranks[each.recording][place]),
                "doubts": each.doubts,
                "drawn": each.drawn.tolist(),
                "time": series(each.time_s, TIME_STEP_S),
                "paths": [series(path, LENGTH_STEP_UM / 10) for path in each.toward_um.T],
            }
        )
    viewer = Viewer("arrivals", packed(data), {"cards": cards})
    return Section(heading, [_tally(excerpts, len(closeups)), viewer], "Arrivals")


def _tally(excerpts: Excerpts, shown: int) -> str:
    total = sum(int(each.runs.arrived.sum()) for each in excerpts.timelines)
    doubtful = sum(int(np.count_nonzero(each.arrival_doubts)) for each in excerpts.timelines)
    doubts = f"{doubtful:,} doubtful, which come first" if doubtful else "none doubtful"
    if shown == total:
        return f"The recordings hold {counted(total, 'arrival')}, {doubts}. Choose one."
    return (
        f"The recordings hold {counted(total, 'arrival')}, {doubts}. A report shows at most {MOST_CLOSEUPS}, so "
        "these are a random sample from each recording. Click any other on the timeline for its path and, in a "
        "movie, for the colloidfp preview command that shows its frames."
    )


def _sketch(closeup: Closeup, line_um: float) -> dict[str, Any]:
    """The arriving particle's path, the line and the arrival, in the coordinates of a thumbnail."""
    moment_s, time_s, toward_um = closeup.moment_s, closeup.time_s, closeup.toward_um[:, 0]
    arrival = int(np.searchsorted(time_s, moment_s - TIME_STEP_S))
    frames = np.arange(len(time_s))
    shown = ((frames - arrival) % -(-len(time_s) // _SKETCH_POINTS) == 0) & ~np.isnan(toward_um)
    values = np.append(toward_um[shown], line_um)
    x = (
        np.interp(np.append(time_s[shown], moment_s), time_s[[0, -1]], [2, _SKETCH[0] - 2])
        .round()
        .astype(int)
    )
    y = np.interp(values, [values.min() - 1e-6, values.max()], [_SKETCH[1] - 3, 3]).round().astype(int)
    return {"points": " ".join(map("{},{}".format, x[:-1], y[:-1])), "x": x[-1], "y": y[-1]}
