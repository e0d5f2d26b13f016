"""The report of a plan."""

from pathlib import Path

from ..planning.plan import Plan
from .page import Notice, Section, write_page

_MOST_BLOCKS = 100  # a longer table is read from its file


def write_pages(plan: Plan, folder: Path) -> None:
    """Show the recommendation, the designs that were weighed, and the order of the campaign's blocks."""
    weighed = (
        "Each row spends all the time on one rate, or on one ladder of rates. The precision is the root mean "
        "square error of ln r* over imagined campaigns, and 'resolved' the share that give more than a bound."
    )
    order = (
        "Record the blocks in this order, each with its schedule, under the names that protocol.toml lists. "
        "Then run: colloidfp analyze protocol.toml -o results"
    )
    blocks = plan.campaign.blocks
    rest = [f"campaign.csv lists all {len(blocks):,} blocks."] if len(blocks) > _MOST_BLOCKS else []
    sections = [
        Section("Recommendation", [Notice(plan.sentence, "answer"), *map(Notice, plan.warnings), plan.rates]),
        Section("Designs weighed", [weighed, plan.alternatives]),
        Section("Campaign", [order, blocks.head(_MOST_BLOCKS), *rest]),
    ]
    source = plan.record.protocol.source if plan.record.protocol else ""
    write_page(folder / "report.html", "Plan for microscope time", sections, Path(source).name)
