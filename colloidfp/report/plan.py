"""The report of a plan."""

from pathlib import Path

import pandas as pd

from .. import style
from ..planning.plan import Plan
from .answer import trust_card
from .page import Group, Notice, Picture, Section, folded_table, write_page
from .words import DASH, duration, system


def write_pages(plan: Plan, folder: Path) -> None:
    """Show the recommendation, the designs that were weighed, and the order of the campaign's blocks."""
    cards = [Group("card", [Notice(plan.sentence, "answer")], "Recommendation"), trust_card(plan.warnings)]
    sections = [Section("How to spend the time", [Group("row", cards)]), _designs(plan), _campaign(plan)]
    protocol = plan.record.protocol
    subtitle = f"{system(protocol)}; {Path(protocol.source).name}" if protocol else ""
    write_page(folder / "report.html", "Plan for microscope time", sections, subtitle)


def _designs(plan: Plan) -> Section:
    def percent(share: float) -> str:
        return DASH if pd.isna(share) else f"{share:.0%}"

    figure, ax = style.new_figure(aspect=0.68)
    plan.plot(ax)
    caption = (
        "Each design spends all the time on one rate, or on one ladder of rates. Its error is the root mean "
        "square of that in ln r*, over imagined campaigns. Under global resets the recommendation gives up a little "
        "precision for a second rate, which tests the prediction."
    )
    rows = plan.alternatives
    table = {
        "Lowest rate (1/s)": rows["lowest_per_s"],
        "Highest rate (1/s)": rows["highest_per_s"],
        "Error of the optimal rate": rows["precision"].map(percent),
        "Chance of more than a bound": rows["resolved"].map(percent),
    }
    designs = folded_table("The designs as a table", pd.DataFrame(table), "alternatives.csv")
    return Section("The designs that were weighed", [Picture("designs", figure, caption), *designs])


def _campaign(plan: Plan) -> Section:
    order = (
        "Record the blocks in order, each with its schedule, under the names that protocol.toml lists. "
        "Then run: colloidfp analyze protocol.toml -o results"
    )
    rows = plan.campaign.blocks
    table = {
        "Block": rows["block"],
        "Reset rate (1/s)": rows["rate_per_s"],
        "Starts after": rows["start_s"].map(duration),
        "Lasts": rows["wall_s"].map(duration),
        "Resets": rows["resets"],
        "Schedule": rows["schedule"],
    }
    return Section(
        "The campaign",
        [order, *folded_table("The blocks in order", pd.DataFrame(table), "campaign.csv", whole=True)],
    )
