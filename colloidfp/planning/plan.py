"""A plan: the best design for a budget of hours, in words and as a campaign."""

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import style
from ..arguments import ArgumentError
from ..errors import StatisticalWarning
from ..protocol import Protocol
from ..results import Folder, Record, Savable
from ..scheduling import mean_transport_s
from .campaigns import Campaign, make_campaign
from .design import LIKELY, Budget, Design, local_designs, renewal_designs, steadied
from .forecast import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PLAN_VERSION = 1
DESIGN_SEED = 0  # of the imagined campaigns, so that the same question gets the same advice
_SUMMARY = ("sentence", "optimum_per_s", "precision", "resolved")
_BLOCK_S = 3600  # a recording that a lab can make at one sitting
_WAITS_PER_BLOCK = 60  # so that a block's end cuts under 2% of the epochs short
_MOST_BLOCKS = 20  # at one rate; more only add files


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Savable):
    """How to spend microscope time on one rank's optimal rate. It has `warnings` and `save`.

    Attributes
    ----------
    sentence
        The recommendation, in words.
    optimum_per_s
        The optimal rate that the theory or the pilot expects.
    precision
        The root mean square error to expect in ln r*, if it is resolved; 0.1 is about 10%.
    resolved
        The chance that the optimum is resolved, not only bounded.
    rates
        The rates to record: ``rate_per_s, hours``, transport included.
    alternatives
        Every design that was tried: ``lowest_per_s, highest_per_s, precision, resolved``.
    campaign
        The blocks in the order to record them, their schedules, and a protocol to analyse them with.
    """

    sentence: str
    optimum_per_s: float
    precision: float
    resolved: float
    rates: pd.DataFrame
    alternatives: pd.DataFrame
    campaign: Campaign

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the error to expect of each design against its lowest rate, and return the axes."""
        ax, weighed = style.axes_or_new(ax), self.alternatives
        ax.plot(weighed["lowest_per_s"], 100 * weighed["precision"], "o-", label="weighed")
        ax.plot(self.rates["rate_per_s"].min(), 100 * self.precision, "*", ms=12, label="recommended")
        style.log_axis(ax.xaxis)
        ax.set(xlabel=f"lowest {style.RATE_LABEL}", ylabel="error of the optimal rate (%)")
        ax.legend(frameon=False)
        return ax

    def _draw(self, folder: Path) -> None:
        from ..report.plan import write_pages

        write_pages(self, folder)

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        summary = {
            "format_version": PLAN_VERSION,
            "rank": self.record.settings["rank"],
            "hours": self.record.settings["hours"],
            **{key: getattr(self, key) for key in _SUMMARY},
            "rates": self.rates.to_dict("records"),
        }
        rates = self.rates.assign(**{key: summary[key] for key in ("rank", "optimum_per_s", "precision")})
        return {"plan.csv": rates, "alternatives.csv": self.alternatives, "plan.json": summary}

    def _write(self, folder: Path) -> None:
        self.campaign.write(folder)
        super()._write(folder)

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        summary = folder.document("plan", PLAN_VERSION)
        return cls(
            **{key: summary[key] for key in _SUMMARY},
            rates=pd.DataFrame(summary["rates"]),
            alternatives=folder.table("alternatives"),
            campaign=folder.read(Campaign),
            **folder.shared,
        )

    def __repr__(self) -> str:
        return self.sentence

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p>{escape(self.sentence)}</p>{self.rates._repr_html_()}"


def make_plan(expected: Forecast, rank: int, hours: float, seed: int) -> Plan:
    """Weigh the designs for a rank, and lay out the best as a campaign."""
    design, weighed = _design(expected, rank, hours, DESIGN_SEED)
    return laid_out(design, weighed, expected, rank, hours, seed)


def laid_out(
    design: Design, weighed: list[Design], expected: Forecast, rank: int, hours: float, seed: int
) -> Plan:
    """Return the plan of a design that was chosen among those weighed."""
    alternatives = pd.DataFrame(
        [(each.rates_per_s[0], each.rates_per_s[-1], each.precision, each.resolved) for each in weighed],
        columns=["lowest_per_s", "highest_per_s", "precision", "resolved"],
    )
    return Plan(
        sentence=_recommendation(design, expected, rank, hours),
        optimum_per_s=expected.optimum_per_s,
        precision=design.precision,
        resolved=design.resolved,
        rates=pd.DataFrame({"rate_per_s": design.rates_per_s, "hours": hours * np.array(design.shares)}),
        alternatives=alternatives.replace(np.inf, np.nan),
        campaign=_campaign(expected.protocol, design, hours, seed),
        record=Record.of("plan", expected.protocol, seed, {"rank": rank, "hours": hours}, expected.inputs),
    )


def _design(expected: Forecast, rank: int, hours: float, seed: int) -> tuple[Design, list[Design]]:
    protocol, searchers = expected.protocol, expected.reference.searchers
    budget = Budget(
        rank,
        expected.optimum_per_s,
        3600.0 * hours,
        protocol.reset.law,
        lambda rate: mean_transport_s(protocol, rate),
    )
    if protocol.reset.scope == "local":
        design, weighed = local_designs(searchers, budget, expected.reference.exact_means_s, seed)
    else:
        design, weighed = renewal_designs(expected.pool or searchers, budget, expected.lowest_per_s, seed)
        if expected.pool is not None:
            design = steadied(design, expected.pool, searchers, budget, seed)
    if not math.isfinite(design.precision):
        cause = f"{hours:g} h is too short to say anything of rank {rank}'s optimum, near {budget.optimum_per_s:.2g}/s"
        raise ArgumentError("hours", cause, "Allow more time.")
    if design.resolved < LIKELY:
        message = f"In {hours:g} h rank {rank}'s optimum has a {1 - design.resolved:.0%} risk of staying unresolved."
        warnings.warn(message, StatisticalWarning, stacklevel=3)
    return design, weighed


def _campaign(protocol: Protocol, design: Design, hours: float, seed: int) -> Campaign:
    """Split each rate into blocks, long enough that their ends cut few of the longest epochs short."""
    shortest_s = max(_BLOCK_S, _WAITS_PER_BLOCK / design.rates_per_s[0])
    blocks = int(np.clip(3600 * hours * design.shares[0] / shortest_s, 1, _MOST_BLOCKS))
    return make_campaign(protocol, design.rates_per_s, hours, design.shares, blocks, seed, ".csv")


def _recommendation(design: Design, expected: Forecast, rank: int, hours: float) -> str:
    if expected.protocol.reset.scope == "local" and len(design.shares) > 1:
        listed = ", ".join(f"{rate:g}" for rate in design.rates_per_s)
        record = f"{hours / len(design.shares):.3g} h at each of {listed}/s"
    else:
        parts = zip(design.rates_per_s, design.shares, strict=True)
        record = " and ".join(f"{hours * share:.3g} h at {rate:g}/s" for rate, share in parts)
    error = (
        f"{100 * design.precision:.2g}%"
        if design.precision < 0.5
        else f"a factor {math.exp(design.precision):.2g}"
    )
    return (
        f"Record {record}, transport included. {expected.basis} puts rank {rank}'s optimal rate near "
        f"{expected.optimum_per_s:.3g}/s; expect to find it within {error} (root mean square)."
    )
