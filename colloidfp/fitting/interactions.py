"""The interactions of any tracks, as the user gets them."""

import math
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import style
from ..results import Folder, Savable
from .pairs import PairFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORMAT_VERSION = 1
LEVEL = 0.05
"""Particles that do not interact are said to in this share of recordings."""

_SHOWN_SEM = 0.15  # a noisier point says little of a coupling, and would set the axis
_SHOWN_ROWS = 12  # a repr should fit a notebook's cell


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Interactions(Savable):
    """The pair mobility and the pair energy, measured from steps by `colloidfp.interactions` or `colloidfp.fit`.

    Attributes
    ----------
    table
        The table pairs.csv, from the least separation seen. ``along`` and ``across`` are the pair mobility over
        the self mobility, on and across the line of centres, and ``energy_kT`` is zero far apart. Each has a
        standard error; the curves are smooth, so neighbouring rows share theirs. ``steps`` counts the data.
    binned
        ``along`` and ``across`` before they were smoothed, with independent errors.
    coupling_p_value
        Against no coupling of the steps. NaN if particles pass each other within a frame at every separation.
    repulsion_p_value
        Against no force, whether repulsive or attractive.
    """

    table: pd.DataFrame
    binned: pd.DataFrame
    coupling_p_value: float
    repulsion_p_value: float

    @classmethod
    def of(cls, fit: PairFit, **shared: Any) -> Self:
        """Return what a fit shows."""
        return cls(
            table=fit.table,
            binned=fit.binned,
            coupling_p_value=fit.coupling.p_value,
            repulsion_p_value=fit.energy.p_value,
            **shared,
        )

    @property
    def p_value(self) -> float:
        """Against no interaction of either kind: the lesser p-value, with Sidak's correction for two tests."""
        return self._of_either(np.fmin(self.coupling_p_value, self.repulsion_p_value))

    def _of_either(self, p_value: float) -> float:
        """The chance that one of the tests that could be made gives so small a p-value."""
        both = not np.isnan(self.coupling_p_value + self.repulsion_p_value)
        return float(p_value * (2 - p_value) if both else p_value)

    @property
    def sentence(self) -> str:
        """What was found, in words. It names an interaction only if `p_value` is below 0.05."""
        coupling, force = (
            _finding(p_value, self._of_either(p_value) < LEVEL, what)
            for p_value, what in ((self.coupling_p_value, "coupling"), (self.repulsion_p_value, "force"))
        )
        return f"The steps show {coupling} and {force} between the particles."

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the coupling against separation, as binned points and smooth bands, and return the axes."""
        ax = style.axes_or_new(ax)
        for name, colour in (("along", "C0"), ("across", "C1")):
            known = self.binned[self.binned[f"{name}_sem"] < _SHOWN_SEM]
            separation, value, sem = known[["separation_um", name, f"{name}_sem"]].to_numpy(float).T
            ax.errorbar(separation, value, sem, fmt="o", ms=2.5, lw=0.6, alpha=0.6, color=colour)
            self._band(ax, name, f"{name}_sem", color=colour, label=name)
        ax.set_ylabel("pair mobility / self mobility")
        ax.legend(frameon=False)
        return ax

    def plot_energy(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the energy against separation, with a band of one standard error, and return the axes."""
        ax = style.axes_or_new(ax)
        self._band(ax, "energy_kT", "energy_sem_kT", color="C2", marker=".", ms=4, label="measured")
        ax.set_ylabel("pair energy (kT)")
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -0.5), max(high, 1.0))
        return ax

    def _band(self, ax: "Axes", name: str, sem_name: str, **look: Any) -> None:
        separation, value, sem = self.table[["separation_um", name, sem_name]].to_numpy().T
        ax.axhline(0, color="0.7", lw=0.6, zorder=0)
        ax.plot(separation, value, lw=1.2, **look)
        ax.fill_between(separation, value - sem, value + sem, color=look["color"], alpha=0.25, lw=0)
        ax.set_xlabel("separation of centres (\N{MICRO SIGN}m)")
        style.log_axis(ax.xaxis)

    def __repr__(self) -> str:
        shown = self.table.drop(columns="steps")
        text = shown.to_string(index=False, float_format="{:.3f}".format, max_rows=_SHOWN_ROWS)
        return f"{self.sentence}\n{text}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self.sentence)}</p>{self.table.to_html(index=False, max_rows=_SHOWN_ROWS)}"

    def _draw(self, folder: Path) -> None:
        from ..report.fit import write_interactions

        write_interactions(self, folder)

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        document = {
            "format_version": FORMAT_VERSION,
            "coupling_p_value": stored(self.coupling_p_value),
            "repulsion_p_value": stored(self.repulsion_p_value),
        }
        return {"pairs.csv": self.table, "pairs_binned.csv": self.binned, "fit.json": document}

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        document = folder.document("fit", FORMAT_VERSION)
        return cls(
            table=folder.table("pairs"),
            binned=folder.table("pairs_binned"),
            coupling_p_value=restored(document["coupling_p_value"]),
            repulsion_p_value=restored(document["repulsion_p_value"]),
            **folder.shared,
        )


def stored(value: float) -> float | None:
    """Return a number as JSON can hold it."""
    return float(value) if math.isfinite(value) else None


def restored(value: float | None) -> float:
    """Return the number that `stored` was given."""
    return math.nan if value is None else float(value)


def p_text(p_value: float) -> str:
    """Write a p-value. Below a thousandth its digits would mean nothing."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"


def _finding(p_value: float, found: bool, what: str) -> str:
    if np.isnan(p_value):
        return f"nothing of a {what}, which they are too long to resolve,"
    return f"{'a' if found else 'no clear' if p_value < LEVEL else 'no'} {what} ({p_text(p_value)})"
