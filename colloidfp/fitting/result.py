"""A fitted model and all that follows from it: what `fit` returns."""

import re
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import tomli_w

from .. import style
from ..curves import RankCurves
from ..protocol import Protocol, load_protocol
from ..results import Conditions, Folder, Result
from ..results.rank_means import RankMeans
from .agreement import LEVEL
from .interactions import FORMAT_VERSION, Interactions, p_text, restored, stored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_RISE = 5  # a curve is drawn up to this many times its minimum, or the minima would look flat
_COLOURS = {"unequal particles": "0.6", "flow": "C9", "landscape": "C1", "uneven D": "C4"}
_COLOURS |= {"repulsion": "C2", "hydrodynamics": "C0"}
_P_VALUES = ("agreement_p_value", "arrivals_p_value", "positions_p_value")
_ALONE = {name: name for name in ("optima", "ranks", "curves", "recorded")}
IN_ANALYSIS = {name: f"{name}_model" for name in ("optima", "ranks", "curves")} | {"recorded": "ranks"}
"""The names of the tables that an analysis has too, within its folder."""

_HEADER = """\
# The model that colloidfp fitted to recorded steps.
# {verdict}
# Change the line, the traps or the resets, and run: colloidfp simulate model.toml -o DIR
# Under local resets, dragging a particle through the others is modelled, not measured.
"""


def _compact(toml: str) -> str:
    """Put each list of numbers on as few lines as hold it, where the writer gives every number its own."""

    def joined(found: re.Match[str]) -> str:
        items = " ".join(found[1].split()).rstrip(",")
        return (
            f"[{items}]" if len(items) < 80 else f"[\n{textwrap.indent(textwrap.fill(items, 96), '    ')},\n]"
        )

    return re.sub(r"\[\n([-+.,\de\s]+)\]", joined, toml)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Result):
    """The `Result` of `colloidfp.fit`: the interactions that the steps show, and the optima that they give.

    Attributes
    ----------
    optima
        The model's optimal rates, with 68% intervals that hold the fit's errors and the simulation's noise. If
        the model fails its check they are withheld, and every rank is ``unresolved``.
    curves, ranks
        The model's means, on a grid and at the rates asked. A mean that the simulation cannot reach is NaN.
    interactions
        The pair mobility and energy; ``interactions.table`` is pairs.csv.
    causes
        Columns ``rank, cause, rate_per_s, shift, shift_sem``: the optimum once a cause is switched on, and its
        change from the row before as a share. The first cause, ``none``, is the non-interacting optimum.
    errors
        A column for each source of error, with its part in the relative error of each rank's optimum.
    ideal_optima
        The optima of the same particles in a still and even cell; None unless this cell plainly moves them.
    pixel_shift
        The share by which each optimum changes if the true pixel size is 1% above the stated one.
    cell
        What the steps show of one particle alone and of the camera, in sentences.
    model
        The model as a protocol, to simulate with any other line, traps or resets.
    agreement
        Columns ``measure, age_s, recorded, model, sem``: what the check compared.
    agreement_p_value, arrivals_p_value, positions_p_value
        Of the whole check, and of its two parts. NaN where the recordings hold too few epochs.
    recorded
        The measured means, as a ranks table.
    method
        How the curves were made, and what they assume.
    """

    interactions: Interactions
    causes: pd.DataFrame
    errors: pd.DataFrame
    ideal_optima: pd.DataFrame | None
    pixel_shift: np.ndarray
    cell: tuple[str, ...]
    model: Protocol
    agreement: pd.DataFrame
    agreement_p_value: float
    arrivals_p_value: float
    positions_p_value: float
    recorded: pd.DataFrame
    method: str
    label: str = "the fitted model"
    _asked: pd.DataFrame

    @property
    def ranks(self) -> pd.DataFrame:
        """The means at the rates asked for."""
        return self._asked

    @property
    def pairs(self) -> pd.DataFrame:
        """The table pairs.csv."""
        return self.interactions.table

    @property
    def withheld(self) -> bool:
        """Whether the model failed its check, so that it gives no optima."""
        return bool(self.agreement_p_value < LEVEL)

    @property
    def verdict(self) -> str:
        """The outcome of the check, in words."""
        if np.isnan(self.agreement_p_value):
            return "The recordings hold too few epochs to check the model against."
        parts = {"arrivals": self.arrivals_p_value, "positions": self.positions_p_value}
        named = [name for name, p in parts.items() if p < (LEVEL if self.withheld else np.inf)]
        what = f"the recorded {' and '.join(named)} ({p_text(self.agreement_p_value)})"
        if self.withheld:
            return f"The model disagrees with {what}, so its optima are withheld."
        return f"The model agrees with {what}."

    def means_at(self, rates_per_s: np.ndarray) -> RankMeans:
        """Return the model's means at some rates of its table; NaN at others."""
        return replace(super().means_at(rates_per_s), method="model")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the model's curves as lines and the measured means as points, and return the axes."""
        table = self.curves.table
        shown = table["mean_s"] <= _SHOWN_RISE * table.groupby("rank")["mean_s"].transform("min")
        shown |= table["rate_per_s"].between(
            self.recorded["rate_per_s"].min(), self.recorded["rate_per_s"].max()
        )
        return RankCurves(self.recorded, table[shown]).plot(ax)

    def plot_causes(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each cause's shift of each rank's optimum as a bar, and their total as a line."""
        ax, ranks = style.axes_or_new(ax), style.shown_ranks(self.count)
        shown = self.causes[self.causes["rank"].isin(ranks)]
        places, groups = np.arange(len(ranks)), list(shown.groupby("cause", sort=False))
        bars = [(cause, rows) for cause, rows in groups[1:] if rows["shift"].abs().max() > 0]
        width = 0.8 / max(len(bars), 1)
        for index, (cause, rows) in enumerate(bars):
            shift, sem = 100 * rows[["shift", "shift_sem"]].to_numpy(float).T
            look = {"label": cause, "color": _COLOURS[str(cause)], "error_kw": {"lw": 0.6}}
            ax.bar(places + width * (index + 0.5) - 0.4, shift, width, yerr=sem, **look)
        if groups:
            first, last = (rows["rate_per_s"].to_numpy(float) for _, rows in (groups[0], groups[-1]))
            ax.hlines(100 * (last / first - 1), places - 0.42, places + 0.42, color="k", lw=1.4, label="all")
            ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
        ax.axhline(0, color="0.7", lw=0.6)
        ax.set_xticks(places, list(map(str, ranks)))
        ax.set(xlabel=style.RANK_LABEL, ylabel="shift of the optimal rate (%)")
        return ax

    def _heading(self) -> str:
        return f"{self.interactions.sentence} {self.verdict}\n{super()._heading()}"

    def _draw(self, folder: Path) -> None:
        from ..report.fit import write_pages

        write_pages(self, folder)

    def _files(self, names: dict[str, str] = _ALONE) -> dict[str, pd.DataFrame | dict[str, Any]]:
        files = self.interactions._files()
        files["fit.json"] = {
            **files["fit.json"],
            **{name: stored(getattr(self, name)) for name in _P_VALUES},
            "optima_withheld": self.withheld,
            "method": self.method,
            "cell": list(self.cell),
            "pixel_shift": list(map(stored, self.pixel_shift)),
            "conditions": self.conditions and self.conditions.as_settings(),
        }
        tables = {
            names["optima"]: self.optima,
            names["ranks"]: self.ranks,
            names["curves"]: self.curves.table,
            names["recorded"]: self.recorded,
            "causes": self.causes,
            "errors": self.errors,
            "agreement": self.agreement,
        } | ({} if self.ideal_optima is None else {"optima_ideal": self.ideal_optima})
        return files | {f"{name}.csv": table for name, table in tables.items()}

    def _write(self, folder: Path) -> None:
        super()._write(folder)
        self._write_model(folder)

    def _write_model(self, folder: Path) -> None:
        keys = self.model.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        text = tomli_w.dumps({"format_version": self.model.format_version, **keys})
        (folder / "model.toml").write_text(
            _HEADER.format(verdict=self.verdict) + _compact(text), encoding="utf-8"
        )

    @classmethod
    def _read(cls, folder: Folder, names: dict[str, str] = _ALONE) -> Self:
        document, record = folder.document("fit", FORMAT_VERSION), folder.record
        assert record.protocol is not None
        p_values: dict[str, Any] = {name: restored(document[name]) for name in _P_VALUES}
        return cls(
            **folder.shared,
            **p_values,
            **{name: folder.table(name) for name in ("causes", "errors", "agreement")},
            curves=RankCurves(folder.table(names["curves"])),
            optima=folder.table(names["optima"]),
            recorded=folder.table(names["recorded"]),
            _asked=folder.table(names["ranks"]),
            conditions=Conditions.measured(record.protocol, {**record.settings, **document["conditions"]}),
            interactions=Interactions._read(folder),
            ideal_optima=folder.table("optima_ideal") if folder.find("optima_ideal") else None,
            pixel_shift=np.array(list(map(restored, document.get("pixel_shift", ())))),
            cell=tuple(document.get("cell", ())),
            model=load_protocol(folder.path / "model.toml"),
            method=str(document["method"]),
        )
