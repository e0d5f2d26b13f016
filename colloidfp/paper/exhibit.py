"""What a figure or table of the paper is made from, and what it yields."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ..report.page import Block
from ..results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AGREES, WITHIN_NOISE, DIFFERS = "agrees", "within noise", "differs"


class Value(NamedTuple):
    """A computed value beside the published one. `allowed` is the difference that counts as agreement."""

    quantity: str
    published: str
    computed: float | str
    error: float
    allowed: float
    verdict: str
    note: str


def number(
    quantity: str,
    published: str,
    computed: float | None,
    *,
    error: float = math.nan,
    tolerance: float = 0.0,
    note: str = "",
) -> Value:
    """Compare with a number as it is printed.

    They agree within half its last digit, or within `tolerance` if that is wider. Failing that, they are
    within noise if two standard errors close the gap. `note` explains a difference, and is dropped if there
    is none.
    """
    value = math.nan if computed is None else float(computed)
    allowed = max(0.5 * 10.0 ** -len(published.partition(".")[2]), tolerance)
    gap = abs(value - float(published)) * (1 - 1e-12)
    verdict = AGREES if gap <= allowed else WITHIN_NOISE if gap <= allowed + 2 * error else DIFFERS
    return Value(quantity, published, value, error, allowed, verdict, "" if verdict == AGREES else note)


def claim(quantity: str, published: str, computed: str, holds: bool, note: str = "") -> Value:
    """Compare with a statement in words."""
    verdict = AGREES if holds else DIFFERS
    return Value(quantity, published, computed, math.nan, math.nan, verdict, "" if holds else note)


def signed(
    quantity: str,
    published: str,
    value: float,
    error: float,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    note: str = "",
) -> Value:
    """Compare with the statement that a value is above or below a limit. Two standard errors decide it either way.

    A value that is NaN does not exist here, which differs from the paper.
    """
    margin = min(value - above, below - value)
    verdict = (
        AGREES
        if margin > 2 * error
        else DIFFERS
        if margin <= -2 * error or math.isnan(value)
        else WITHIN_NOISE
    )
    return Value(quantity, published, value, error, math.nan, verdict, "" if verdict == AGREES else note)


@dataclass(frozen=True, eq=False)
class Exhibit:
    """A section of the page, the values to compare, and the tables behind it by file name."""

    blocks: Sequence[Block]
    values: Sequence[Value]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


def line_um(result: Result) -> float:
    """Return the paper's L."""
    return result.protocol.target.distance_um


def distance_label(result: Result) -> str:
    """Return L, for a legend or a table."""
    return f"L = {line_um(result):g} µm"


def means_at_rate(result: Result, rate_per_s: float) -> pd.DataFrame:
    """Return the rows of one rate, indexed by rank."""
    return result.ranks[result.ranks["rate_per_s"] == rate_per_s].set_index("rank")


class Pair(NamedTuple):
    """A system and its non-interacting reference."""

    system: Result
    control: Result


def letter_panels(axes: Iterable["Axes"], letters: Iterable[str] = "abcd") -> None:
    """Put (a), (b), ... above the panels."""
    for ax, letter in zip(axes, letters, strict=False):
        ax.set_title(f"({letter})", loc="left", fontweight="bold", fontsize="medium")
