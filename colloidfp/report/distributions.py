"""The distributions of the arrival times, as a part of a report."""

from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from .. import style
from ..analysis.findings import Findings
from ..errors import counted
from .page import Section, Viewer, packed, series

_MOST_POINTS = 150_000  # half a megabyte; beyond that, the rates with the most runs are shown


def distributions_sections(findings: Findings) -> list[Section]:
    """Show each rank's distribution at each rate; nothing if there is no run."""
    table = findings.distributions
    if table.empty:
        return []
    runs = findings.arrivals.table.groupby("rate_per_s")["run"].nunique()
    ranks, rates = sorted(table["rank"].unique().tolist()), list[dict[str, Any]]()
    for rate, rows in table.groupby("rate_per_s"):
        curves = [
            {
                "rank": ranks.index(rank),
                "logTime": series(np.log10(own["time_s"]), 1e-4),
                "measured": series(own["arrived_share"], 1e-3),
                "reference": series(own["reference_share"], 1e-3),
            }
            for rank, own in rows.groupby("rank")
        ]
        count = int(runs.iloc[np.abs(runs.index - rate).argmin()])
        rates.append({"label": f"{rate:g}/s, {counted(count, 'run')}", "runs": count, "curves": curves})
    most = max(1, _MOST_POINTS * len(rates) // len(table))
    fewest = sorted((each["runs"] for each in rates), reverse=True)[:most][-1]
    shown = [each for each in rates if each["runs"] >= fewest][:most]
    context = {
        "rates": [each["label"] for each in shown],
        "first": max(range(len(shown)), key=lambda index: shown[index]["runs"]),
        "ranks": ranks,
        "has_reference": bool(table["reference_share"].notna().any()),
        "cut": len(shown) < len(rates),
    }
    data = {"rates": shown, "ranks": ranks, "colours": list(map(to_hex, style.rank_colours(len(ranks))))}
    viewer = Viewer("distributions", packed(data), context)
    return [Section("Distribution of each arrival time", [viewer], "Distributions")]
