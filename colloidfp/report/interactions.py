"""Measured interactions, as a report or a part of one."""

from pathlib import Path

import numpy as np
import pandas as pd

from .. import style
from ..fitting.interactions import Interactions
from ..simulation.colloids.medium import DEFAULT_HEIGHT_RADII
from ..simulation.colloids.mobility import self_mobility, wall_mobility
from .answer import trust_card
from .page import Group, Notice, Picture, Section, folded_table, write_page
from .tables import errors
from .words import UM


def write_pages(interactions: Interactions, folder: Path) -> None:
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
