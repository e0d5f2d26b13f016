"""A fitted model, as a report or a part of one."""

from pathlib import Path

import pandas as pd

from .. import style
from ..curves import plot_optima
from ..fitting.result import Fit
from ..fitting.sightings import MEASURES
from .interactions import pairs_picture
from .optima import in_words
from .page import MOST_ROWS, Block, Notice, Picture, Section, warnings_sections, write_page


def write_pages(fit: Fit, folder: Path) -> None:
    """Write the report of a fit."""
    protocol = fit.protocol
    subtitle = (
        f"{protocol.count} particles, {protocol.reset.scope} resets, line at {protocol.target.distance_um:g} um; "
        f"protocol {Path(protocol.source).name}"
    )
    sections = [_answer(fit), *warnings_sections(fit.warnings), *fit_sections(fit)]
    sections.append(Section("Means at the rates asked", [fit.ranks.head(MOST_ROWS)]))
    write_page(folder / "report.html", protocol.title or "A model from the steps", sections, subtitle)


def fit_sections(fit: Fit) -> list[Section]:
    """Show the interactions, what each does to the optima, and the check."""
    pairs = Section(
        "Interactions from the steps", [fit.interactions.sentence, pairs_picture(fit.interactions)]
    )
    return [pairs, *([] if fit.withheld else [_causes(fit)]), _check(fit)]


def _answer(fit: Fit) -> Section:
    blocks: list[Block] = [
        Notice(f"{fit.interactions.sentence} {fit.verdict}", "warning" if fit.withheld else "answer")
    ]
    if not fit.withheld:
        free = fit.causes.groupby("rank", as_index=False).head(1)
        table = {
            "rank": fit.optima["rank"],
            "the model's optimal rate, 1/s (68% interval)": in_words(fit.optima),
        }
        blocks.append(pd.DataFrame(table | {"non-interacting": free["rate_per_s"].to_numpy()}))
        if (fit.optima["status"] != "unresolved").any():
            figure, ax = style.new_figure()
            ax.plot(free["rank"], free["rate_per_s"], color="0.55", label="non-interacting")
            plot_optima(fit.optima, ax, color="C3", label="fitted model").set_yscale(
                "log", nonpositive="mask"
            )
            ax.legend(frameon=False, fontsize="small")
            blocks.append(
                Picture("optima", figure, "Optimal rates with 68% intervals. Open triangles are bounds.")
            )
    return Section("Which reset rate makes each arrival soonest", blocks)


def _causes(fit: Fit) -> Section:
    figure, ax = style.new_figure()
    figure.set_figwidth(1.7 * figure.get_figwidth())
    fit.plot_causes(ax)
    caption = (
        "The shift of each optimum as each cause is switched on, in the order of the legend, with one standard "
        "error. Lines: the whole shift from non-interacting searchers. Repulsion stands for any force."
    )
    errors = fit.errors.set_index("rank").map(lambda share: None if pd.isna(share) else f"{share:.1%}")
    blocks: list[Block] = [fit.method, Picture("causes", figure, caption)]
    blocks += ["What each source adds to the error of the model's optima:", errors.reset_index()]
    return Section("Why the optima move", blocks)


def _check(fit: Fit) -> Section:
    figure, (left, right) = style.new_figure(1, 2, aspect=0.9)
    fit.plot(left)
    right.axhspan(-2, 2, color="0.92", lw=0)
    for index, measure in enumerate(MEASURES):
        if len(rows := fit.agreement[fit.agreement["measure"] == measure]):
            miss = (rows["recorded"] - rows["model"]) / rows["sem"]
            right.plot(
                rows["age_s"], miss, "osD^v"[index] + "-", color=f"C{index}", ms=4, lw=0.8, label=measure
            )
    right.set(xlabel="time since the release (s)", ylabel="recorded less model, in errors")
    if len(fit.agreement):
        low, high = right.get_ylim()
        right.set(xscale="log", ylim=(min(low, -3), high + 0.6 * (high - low)))
        ages_s = fit.agreement["age_s"].unique()
        right.set_xticks(ages_s, [f"{age:g}" for age in ages_s])
        right.minorticks_off()
        right.legend(frameon=False, fontsize="x-small", loc="upper left")
    caption = (
        "Left: the model's means as lines, and the measured ones as points. Right: the crossings and positions in "
        "the recorded epochs, against the model's. The model was fitted to single steps, not to these."
    )
    verdict = Notice(fit.verdict) if fit.withheld else fit.verdict
    return Section("Check of the model", [verdict, Picture("model_check", figure, caption)])
