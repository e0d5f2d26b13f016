"""The report of a fitted model, or of the interactions alone."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import style
from ..fitting.evidence import MEASURES
from ..fitting.fit import CAUSES
from ..fitting.interactions import Interactions
from ..fitting.result import Fit
from ..protocol import Protocol
from ..results import Conditions
from ..simulation.colloids.medium import DEFAULT_HEIGHT_RADII
from ..simulation.colloids.mobility import self_mobility, wall_mobility
from ..tables import exact_optima_table
from .answer import OptimaSeries, answer_section, trust_card
from .landscape import landscape_pictures
from .page import Block, Group, Notice, Picture, Section, folded_table, write_page
from .tables import errors, means_table
from .words import DASH, UM, listed, system, with_error

_CLEAR_SIGMAS = 2  # a smaller shift is not put into words
_CHECK = "The check of the model"
_WHAT = {"unequal particles": "the particles' unequal D", "flow": "the flow", "repulsion": "the force"}
_WHAT |= {"landscape": "the landscape", "uneven D": "the uneven D"}


def write_pages(fit: Fit, folder: Path) -> None:
    """Write the report of a fit."""
    protocol, free = fit.protocol, fit.causes[fit.causes["cause"] == CAUSES[0]]
    series = [OptimaSeries("Fitted model", fit.optima), *ideal_series(fit)]
    if len(free):
        table = exact_optima_table(free["rate_per_s"].to_numpy(float))
        table["status"] = table["status"].where(table["rate_per_s"].notna(), "unresolved")
        series.append(OptimaSeries("Non-interacting", table, "reference"))
    cards = [
        Group("card", [Notice(causes_in_words(fit), "answer")], "Do interactions matter?"),
        trust_card(fit.warnings, remarks=[fit.verdict], doubted=fit.withheld),
    ]
    model, cell = fit_section(fit), cell_section(fit.conditions, protocol, " ".join(fit.cell), fit)
    blocks = [*model.blocks, *means_table(fit.ranks, "ranks.csv", "The model's means at the rates asked")]
    notes = [Notice("The non-interacting particles are all alike, in a still fluid.", "note")] * (
        len(free) > 0
    )
    sections = [answer_section(series, notes, cards), Section(model.heading, blocks), cell]
    subtitle = f"{system(protocol)}; {Path(protocol.source).name}"
    write_page(folder / "report.html", protocol.title or "A model from the steps", sections, subtitle)


def ideal_series(fit: Fit) -> list[OptimaSeries]:
    """Return the optima of an ideal cell, if this one's differ from them."""
    return (
        []
        if fit.ideal_optima is None
        else [OptimaSeries("Model in an ideal cell", fit.ideal_optima, "ideal")]
    )


def cell_section(conditions: Conditions | None, protocol: Protocol, found: str, fit: Fit | None) -> Section:
    """Show how one particle moves alone, and how far the optima hang on the pixel size."""
    blocks: list[Block] = [
        found or "One particle alone diffuses freely.",
        *landscape_pictures(conditions, protocol),
    ]
    if fit and np.isfinite(fit.pixel_shift).any():
        shifts = [DASH if np.isnan(shift) else f"{shift:+.1%}" for shift in fit.pixel_shift]
        table = pd.DataFrame({"Rank": fit.optima["rank"].to_numpy(), "Shift of the optimal rate": shifts})
        most = np.nanargmax(np.abs(fit.pixel_shift))
        blocks.append(
            f"The intervals take the pixel size as exact. If it is truly 1% larger than stated, the optimum for a "
            f"line at the stated distance moves by up to {abs(fit.pixel_shift[most]):.1%} (rank {most + 1})."
        )
        blocks += folded_table("What 1% of pixel size does to each optimum", table, "fit.json")
    return Section("One particle alone", blocks, "Cell")


def causes_in_words(fit: Fit) -> str:
    """Say what the steps show, and for each cause the largest clear shift of an optimum that a run reached."""
    causes, parts = fit.causes, list[str]()
    causes = causes[causes["rank"].isin(fit.recorded.dropna(subset="mean_s")["rank"])]
    clear = causes[causes["shift"].abs() > (_CLEAR_SIGMAS * causes["shift_sem"]).clip(lower=0.005)]
    for cause in CAUSES[1:]:
        if len(rows := clear[clear["cause"] == cause]):
            top = rows.loc[rows["shift"].abs().idxmax()]
            size = with_error(100 * abs(top["shift"]), 100 * top["shift_sem"], "%")
            verb = "raises" if top["shift"] > 0 else "lowers"
            what = "it" if parts else "an optimal rate"
            parts.append(
                f"{_WHAT.get(cause, 'the coupling')} {verb} {what} by up to {size} (rank {top['rank']})"
            )
    return fit.interactions.sentence + (f" In the fitted model, {listed(parts)}." if parts else "")


def fit_section(fit: Fit, *, brief: bool = False) -> Section:
    """Show the interactions, what each does to the optima, and the check. If `brief`, a passed one is a table."""
    blocks: list[Block] = [Group("row", [pairs_picture(fit.interactions), *_causes(fit)])]
    blocks += _check_table(fit) if brief and not fit.withheld else [_check(fit)]
    shares = fit.errors.set_index("rank").map(lambda share: DASH if pd.isna(share) else f"{share:.1%}")
    table = shares.reset_index().rename(columns=lambda name: name[0].upper() + name[1:])
    blocks += folded_table("What each source adds to the error of the model's optima", table, "errors.csv")
    blocks.append(Group("folded", [fit.method], "How the model's curves were made"))
    return Section("The model, from the particles' steps", blocks, "Model")


def _causes(fit: Fit) -> list[Picture]:
    if fit.withheld:
        return []
    figure, ax = style.new_figure(aspect=0.78)
    figure.set_figwidth(1.12 * figure.get_figwidth())  # for its legend
    fit.plot_causes(ax)
    caption = (
        "The shift of each optimum as each cause is switched on in turn, with one standard error. Lines: all "
        "together. The landscape is the drift that varies with place or age. "
        "Repulsion stands for any force, and hydrodynamics for the coupling."
    )
    return [Picture("causes", figure, caption)]


def _check_table(fit: Fit) -> list[Block]:
    rows = fit.agreement
    table = {
        "Measure": rows["measure"],
        "Age (s)": rows["age_s"],
        "Recorded": errors(rows, "recorded", "sem"),
        "Model": [with_error(value, math.nan) for value in rows["model"]],
    }
    note = "The age is the time since a release. The model was fitted to single steps, not to these."
    return folded_table(_CHECK, pd.DataFrame(table), "agreement.csv", note)


def _check(fit: Fit) -> Group:
    figure, (left, right) = style.new_figure(1, 2, aspect=0.85)
    fit.plot(left)
    style.key(left, "points: measured; lines: fitted model")
    _draw_misses(fit.agreement, right)
    caption = (
        "First: the model's means as lines, and the measured ones as points. Second: the crossings and positions in "
        "the recorded epochs, against the model's. The model was fitted to single steps, not to these."
    )
    kind = "column" if fit.withheld else "folded"
    return Group(kind, [Picture("model_check", figure, caption)], _CHECK)


def _draw_misses(agreement: pd.DataFrame, ax: Axes) -> None:
    ax.axhspan(-2, 2, color="0.92", lw=0)
    for index, measure in enumerate(MEASURES):
        if len(rows := agreement[agreement["measure"] == measure]):
            miss = (rows["recorded"] - rows["model"]) / rows["sem"]
            ax.plot(
                rows["age_s"], miss, "osD^v"[index % 5] + "-", color=f"C{index}", ms=4, lw=0.8, label=measure
            )
    ax.set(xlabel="time since the release (s)", ylabel="recorded less model, in errors")
    if len(agreement):
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -3), high + 0.6 * (high - low))
        style.log_axis(ax.xaxis)
        ax.legend(frameon=False, fontsize="small", loc="upper left")


def write_interactions(interactions: Interactions, folder: Path) -> None:
    """Write the report of interactions alone."""
    rows = interactions.table
    table = {
        f"Separation ({UM})": rows["separation_um"].round(2),
        "Coupling along": errors(rows, "along", "along_sem"),
        "Coupling across": errors(rows, "across", "across_sem"),
        "Energy (kT)": errors(rows, "energy_kT", "energy_sem_kT"),
    }
    cards = [
        Group("card", [Notice(interactions.sentence, "answer")], "Verdict"),
        trust_card(interactions.warnings),
    ]
    curves = folded_table("The curves as a table", pd.DataFrame(table), "pairs.csv")
    sections = [Section("What the steps show", [pairs_picture(interactions), Group("row", cards), *curves])]
    write_page(folder / "report.html", "Interactions from the steps", sections)


def pairs_picture(interactions: Interactions) -> Picture:
    """Draw the coupling beside the energy; if the radius is known, with hard spheres near a wall for comparison."""
    figure, (left, right) = style.new_figure(1, 2)
    interactions.plot(left)
    interactions.plot_energy(right)
    caption = (
        "First: the coupling of two particles' steps along and across their line of centres; points are binned, and "
        "bands are one standard error about the smooth curves. Second: their energy. No form is assumed for either."
    )
    if protocol := interactions.record.protocol:
        radius_um, height_um = protocol.colloids.radius_um, protocol.colloids.height_um
        height = DEFAULT_HEIGHT_RADII if height_um is None else height_um / radius_um
        apart = np.geomspace(2, max(interactions.table["separation_um"].max() / radius_um, 3), 100)
        look = {"color": "0.3", "lw": 0.8, "ls": "--"}
        coupling = wall_mobility.py_func(apart, height).T / self_mobility(height)
        lines = left.plot(apart * radius_um, coupling, **look)
        lines[0].set_label("spheres near a wall")
        left.legend(frameon=False)
        right.axvline(2 * radius_um, **look)
        caption += " Dashed, for comparison only: hard spheres of the stated radius near a wall."
    return Picture("pairs", figure, caption)
