"""The one type that an experiment, a simulation, the theory and a prediction all give."""

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from ..arguments import same_rates
from ..curves import RankCurves, plot_optima
from ..errors import InputError, counted
from ..io.arrivals import read_arrival_table
from ..io.results import read_optima, read_ranks
from ..protocol import Protocol
from ..ranks.correlation import rate_correlations
from ..ranks.means import rank_means
from ..tables import RANK_COLUMNS, Arrivals, with_every_rank
from .conditions import Conditions
from .folder import Folder, Savable
from .rank_means import RankMeans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN_ROWS = 12  # a repr should fit a notebook's cell, whatever N
_SHOWN_COLUMNS = ["rank", "rate_per_s", "low_per_s", "high_per_s", "status"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Savable):
    """Mean arrival times and optimal rates, whether measured, simulated, predicted or computed.

    `colloidfp.compare` and `colloidfp.optimum` take any result, and `colloidfp.load` reads one that was saved.

    Attributes
    ----------
    curves
        The mean arrival time of each rank against the reset rate; ``curves.table`` is the table.
    optima
        Columns ``rank, rate_per_s, low_per_s, high_per_s, status``. Only a ``resolved`` row has a rate and
        its 68% interval; the others have whichever bounds are known.
    conditions
        The geometry, D, reset rules and camera behind the numbers; None for tables from elsewhere.
    arrivals
        Each particle's first arrival in each run; None where there are no runs, as in the theory.
    label
        What a verdict calls it.
    """

    curves: RankCurves
    optima: pd.DataFrame
    conditions: Conditions | None = None
    arrivals: Arrivals | None = None
    label: str = "the result"

    @property
    def protocol(self) -> Protocol:
        """The protocol as it was run. Only what was made from a protocol has this attribute."""
        if self.record.protocol is None:
            raise AttributeError("this was not made from a protocol")
        return self.record.protocol

    @property
    def ranks(self) -> pd.DataFrame:
        """The table ranks.csv: ``rate_per_s, rank, mean_s, sem_s``."""
        return self.curves.table

    @property
    def rates_per_s(self) -> np.ndarray:
        """The rates of the table `ranks`."""
        return np.unique(self.ranks["rate_per_s"].to_numpy(float))

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return self.conditions.count if self.conditions else int(self.ranks["rank"].max())

    def means_at(self, rates_per_s: np.ndarray) -> RankMeans:
        """Return the means at some rates, with what a comparison needs of their noise; NaN where there are none."""
        ranks, (mean_s, sem_s) = self.ranks, np.full((2, len(rates_per_s), self.count), np.nan)
        index, row = np.nonzero(same_rates(rates_per_s, ranks["rate_per_s"].to_numpy(float)))
        rank = ranks["rank"].to_numpy(int)[row] - 1
        mean_s[index, rank], sem_s[index, rank] = ranks[["mean_s", "sem_s"]].to_numpy(float)[row].T
        runs = {
            int(place): (time_s, arrived)
            for rate, time_s, arrived in (self.arrivals.by_rate() if self.arrivals else ())
            for place in np.flatnonzero(same_rates(rates_per_s, [rate]))
        }
        protocol = self.record.protocol
        return RankMeans(
            self.label,
            self.conditions,
            self.optima,
            rates_per_s,
            mean_s,
            sem_s,
            runs,
            rate_correlation=rate_correlations(ranks, rates_per_s, self.count),
            paired_runs=bool(protocol and protocol.simulation.share_random_numbers),
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the rank curves, on `ax` or on new axes, and return the axes."""
        return self.curves.plot(ax)

    def plot_optima(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the optimal rate against rank, with intervals and bounds, and return the axes."""
        return plot_optima(self.optima, ax)

    def _heading(self) -> str:
        doubts = f", with {counted(len(self.warnings), 'warning')}" if self.warnings else ""
        return f"Optimal rates of {self.label}, in 1/s{doubts}:"

    def __repr__(self) -> str:
        shown = self.optima[_SHOWN_COLUMNS]
        table = shown.to_string(index=False, float_format="{:.4g}".format, na_rep="-", max_rows=_SHOWN_ROWS)
        return f"{self._heading()}\n{table}"

    def _repr_html_(self) -> str:
        return f"<p>{escape(self._heading())}</p>{self.optima.to_html(index=False, max_rows=_SHOWN_ROWS)}"

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        runs = {} if self.arrivals is None else {"arrivals.csv": self.arrivals.table}
        return runs | {"ranks.csv": self.ranks, "optima.csv": self.optima}

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        return cls(**cls._read_fields(folder, "result", None))

    @staticmethod
    def _read_fields(
        folder: Folder, kind: str, conditions: Conditions | None, *, needs_means: bool = True
    ) -> dict[str, Any]:
        """Read the fields that every result has. Means that are absent are made from the arrivals."""
        arrivals = read_arrival_table(file) if (file := folder.find("arrivals", filled=True)) else None
        if file := folder.find("ranks", filled=True):
            ranks = read_ranks(file)
        elif arrivals is not None:
            ranks = rank_means(arrivals)
        elif needs_means:
            raise InputError(
                folder.path,
                "it holds neither ranks.csv nor arrivals.csv",
                "Name a folder that colloidfp wrote.",
            )
        else:
            ranks = pd.DataFrame(columns=RANK_COLUMNS)
        count = conditions.count if conditions else int(ranks["rank"].max()) if len(ranks) else 0
        widths = {time_s.shape[1] for _, time_s, _ in arrivals.by_rate()} if arrivals else set()
        if not count or ranks["rank"].max() > count or widths - {count}:
            cause = "its tables are empty, or disagree on the number of particles"
            raise InputError(folder.path, cause, "Make it again.")
        optima = with_every_rank(read_optima(file) if (file := folder.find("optima")) else None, count)
        return folder.shared | {
            "curves": RankCurves(ranks),
            "optima": optima.replace({"reason": {"": np.nan}}),
            "conditions": conditions,
            "arrivals": arrivals,
            "label": f"the {kind} '{folder.path.resolve().name}'",
        }
