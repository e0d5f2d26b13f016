"""The report of a plan."""

from collections.abc import Sequence

import pandas as pd

from .page import Notice, Section

_MOST_BLOCKS = 100


def plan_sections(
    sentence: str, notes: Sequence[str], rates: pd.DataFrame, alternatives: pd.DataFrame, blocks: pd.DataFrame
) -> list[Section]:
    """Show the recommendation, the designs that were weighed, and the order of the campaign's blocks."""
    weighed = (
        "Each row spends all the time on one rate, or on one ladder of rates. The precision is the root mean "
        "square error of ln r* over imagined campaigns, and 'resolved' the share that give more than a bound."
    )
    order = (
        "Record the blocks in this order, each with its schedule, under the names that protocol.toml lists. "
        "Then run: colloidfp analyze protocol.toml -o results"
    )
    rest = [f"campaign.csv lists all {len(blocks):,} blocks."] if len(blocks) > _MOST_BLOCKS else []
    return [
        Section("Recommendation", [Notice(sentence, "answer"), *map(Notice, notes), rates]),
        Section("Designs weighed", [weighed, alternatives]),
        Section("Campaign", [order, blocks.head(_MOST_BLOCKS), *rest]),
    ]
