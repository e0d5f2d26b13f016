"""Measured interactions, as a report or a part of one."""

from pathlib import Path

import numpy as np

from .. import style
from ..fitting.interactions import Interactions
from ..simulation.colloids.medium import DEFAULT_HEIGHT_RADII
from ..simulation.colloids.mobility import self_mobility, wall_mobility
from .page import Notice, Picture, Section, warnings_sections, write_page


def write_pages(interactions: Interactions, folder: Path) -> None:
    """Write the report of interactions alone."""
    blocks = [Notice(interactions.sentence, "answer"), pairs_picture(interactions), interactions.table]
    sections = [*warnings_sections(interactions.warnings), Section("Interactions", blocks)]
    write_page(folder / "report.html", "Interactions from the steps", sections)


def pairs_picture(interactions: Interactions) -> Picture:
    """Draw the coupling beside the energy; if the radius is known, with hard spheres near a wall for comparison."""
    figure, (left, right) = style.new_figure(1, 2)
    interactions.plot(left)
    interactions.plot_energy(right)
    caption = (
        "Left: the coupling of two particles' steps along and across their line of centres; points are binned, and "
        "bands are one standard error about the smooth curves. Right: their energy. No form is assumed for either."
    )
    if protocol := interactions.record.protocol:
        radius_um, height_um = protocol.colloids.radius_um, protocol.colloids.height_um
        height = DEFAULT_HEIGHT_RADII if height_um is None else height_um / radius_um
        apart = np.geomspace(2, max(interactions.table["separation_um"].max() / radius_um, 3), 100)
        look = {"color": "0.3", "lw": 0.8, "ls": "--"}
        lines = left.plot(apart * radius_um, wall_mobility(apart, height).T / self_mobility(height), **look)
        lines[0].set_label("spheres near a wall")
        left.legend(frameon=False)
        right.axvline(2 * radius_um, **look)
        caption += " Dashed, for comparison only: hard spheres of the stated radius near a wall."
    return Picture("pairs", figure, caption)
