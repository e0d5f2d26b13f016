"""The comparison of two sides, and its verdict in words."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import style
from ..results import Folder, Record, Result, Savable
from ..results.rank_means import RankMeans, Sampler
from .differences import crossing_ranks, mismatches, onset_rank, optimum_shifts, peak_rank
from .sides import both_sides
from .significance import DRAWS, Outcome, overall_test

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVEL = 0.05  # the customary one
VERDICT_VERSION = 1
_CLEAR_SIGMAS = 1.5  # a rank that is nearer to its reference is no example of a departure
_LISTED_RATES = 10  # more do not fit a legend, and get a colour bar
_LANDMARKS = ("peak_rank", "reference_peak_rank", "onset_rank", "reference_onset_rank", "crossing_ranks")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Savable):
    """A result against a reference: what `colloidfp.compare` returns. It has `warnings` and `save`.

    Attributes
    ----------
    sentence
        The verdict, in words.
    p_value
        The chance of so large a difference, over all ranks and rates, if the two were alike; at least 0.0005.
        NaN if no test is possible.
    table
        For each rate and rank, both means, their ``ratio`` with its 68% interval ``ratio_low, ratio_high``,
        and the ``deviation`` from chance in standard deviations.
    effects
        For each tested rank, the ratio pooled over the rates, with its 68% interval:
        ``rank, ratio, ratio_low, ratio_high``.
    optima
        Both optimal rates of each rank, and their ratio ``shift`` with its 68% interval.
    landmarks
        The peak and onset ranks of both sides, None where undecided, and the crossing ranks at each rate.
    mismatches
        Each difference of model, geometry, diffusion coefficient, swimming, reset protocol or frame rate.
    headline
        In an analysis, what this test of the arrival times and the steps say together; empty unless that is plain.
    """

    label: str
    reference_label: str
    sentence: str
    p_value: float
    table: pd.DataFrame
    effects: pd.DataFrame
    optima: pd.DataFrame
    landmarks: dict[str, Any]
    mismatches: dict[str, str]
    headline: str = ""

    @property
    def departs(self) -> bool | None:
        """Whether the result departs from the reference at the 5% level; None without a test."""
        return None if np.isnan(self.p_value) else bool(self.p_value <= LEVEL)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the ratio of the means against rank, with 68% intervals: one series for each rate."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize
        from matplotlib.ticker import MaxNLocator

        ax = style.axes_or_new(ax)
        table = self.table.dropna(subset="ratio")
        rates = table["rate_per_s"].unique()
        colours = ScalarMappable(Normalize(-0.5, len(rates) - 0.5), style.rate_colours())
        for index, rate in enumerate(rates):
            rows, shift = table[table["rate_per_s"] == rate], 0.4 * ((index + 0.5) / len(rates) - 0.5)
            bars = np.abs(rows[["ratio_low", "ratio_high"]].to_numpy().T - rows["ratio"].to_numpy())
            look: dict[str, Any] = {
                "fmt": "o-",
                "ms": 3,
                "lw": 0.8,
                "color": colours.to_rgba(np.array(index)),
            }
            ax.errorbar(rows["rank"] + shift, rows["ratio"], bars, label=f"{rate:.3g}", **look)
        ax.axhline(1, color="0.4", lw=0.8, ls="--")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.set(xlabel=style.RANK_LABEL, ylabel="mean arrival time / reference")
        if len(rates) > _LISTED_RATES:
            ticks = np.array(style.shown_ranks(len(rates), 6)) - 1
            bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=style.RATE_LABEL)
            bar.set_ticks(ticks.tolist(), labels=[f"{rate:.3g}" for rate in rates[ticks]])
        elif len(rates):
            ax.legend(
                title=f"rate ({style.PER_S})", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5)
            )
        if table["ratio"].max() > 10 * table["ratio"].min():
            style.log_axis(ax.yaxis)
        return ax

    def _draw(self, folder: Path) -> None:
        from ..report.comparison import write_pages

        write_pages(self, folder)

    def _files(self, name: str = "comparison") -> dict[str, pd.DataFrame | dict[str, Any]]:
        verdict = {
            "format_version": VERDICT_VERSION,
            "result": self.label,
            "reference": self.reference_label,
            "headline": self.headline or None,
            "sentence": self.sentence,
            "p_value": None if self.departs is None else self.p_value,
            "level": LEVEL,
            "departs": self.departs,
            "mismatches": self.mismatches,
            **self.landmarks,
        }
        tables = {name: self.table, f"{name}_optima": self.optima, f"{name}_effects": self.effects}
        return {f"{name}.json": verdict} | {f"{key}.csv": table for key, table in tables.items()}

    @classmethod
    def _read(cls, folder: Folder, name: str = "comparison") -> Self:
        verdict = folder.document(name, VERDICT_VERSION)
        alone = folder.shared if folder.record.command == "compare" else {"record": Record("compare")}
        return cls(
            label=verdict["result"],
            reference_label=verdict["reference"],
            sentence=verdict["sentence"],
            p_value=np.nan if verdict["p_value"] is None else verdict["p_value"],
            table=folder.table(name),
            effects=folder.table(effects)
            if folder.find(effects := f"{name}_effects")
            else _effects(*np.empty((2, 0))),
            optima=folder.table(f"{name}_optima"),
            landmarks={key: verdict[key] for key in _LANDMARKS},
            mismatches=verdict["mismatches"],
            headline=verdict.get("headline") or "",
            **alone,
        )

    def __repr__(self) -> str:
        return f"{self.headline} {self.sentence}".lstrip()

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p>{escape(repr(self))}</p>{self.table._repr_html_()}"


def compare_results(
    result: Result, reference: Result, seed: int = 0, sampler: Sampler | None = None
) -> Comparison:
    """Compare two results at the rates that both cover. `sampler` can give further runs of the reference."""
    side, other = both_sides(result, reference)
    return _compare(side, replace(other, sampler=sampler or other.sampler), seed)


def _compare(side: RankMeans, reference: RankMeans, seed: int) -> Comparison:
    """If the numbers of particles differ, only the optima are compared."""
    count = side.count if side.count == reference.count else 0
    log_ratio = side.log_mean[:, :count] - reference.log_mean[:, :count]
    untested = Outcome(np.nan, log_ratio, log_ratio, np.empty(0), np.empty(0))
    p_value, deviation, error, *effect = overall_test(side, reference, seed) if log_ratio.size else untested
    effects = _effects(*effect)

    rate, rank = np.indices(log_ratio.shape).reshape(2, -1)
    columns = {
        "mean_s": side.mean_s,
        "sem_s": side.sem_s,
        "reference_mean_s": reference.mean_s,
        "reference_sem_s": reference.sem_s,
        "ratio": np.exp(log_ratio),
        "ratio_low": np.exp(log_ratio - error),
        "ratio_high": np.exp(log_ratio + error),
        "deviation": deviation,
    }
    table = pd.DataFrame(
        {"rate_per_s": side.rates_per_s[rate], "rank": rank + 1}
        | {name: values[rate, rank] for name, values in columns.items()}
    )
    landmarks = {
        "peak_rank": peak_rank(side.optima),
        "reference_peak_rank": peak_rank(reference.optima),
        "onset_rank": onset_rank(side),
        "reference_onset_rank": onset_rank(reference),
        "crossing_ranks": [
            {"rate_per_s": float(rate), "ranks": crossing_ranks(*row)}
            for rate, *row in zip(side.rates_per_s, log_ratio, error, strict=True)
        ],
    }
    found = mismatches(side.conditions, reference.conditions)
    sentence = _verdict(side, reference, table, effects, p_value) + _caveat(side, reference, found)
    optima = optimum_shifts(side.optima, reference.optima)
    return Comparison(
        label=side.label,
        reference_label=reference.label,
        sentence=sentence,
        p_value=float(p_value),
        table=table,
        effects=effects,
        optima=optima,
        landmarks=landmarks,
        mismatches=found,
        record=Record("compare", seed=seed),
    )


def _effects(log_ratio: np.ndarray, error: np.ndarray) -> pd.DataFrame:
    ratios = np.exp([log_ratio, log_ratio - error, log_ratio + error])
    columns = dict(zip(("ratio", "ratio_low", "ratio_high"), ratios, strict=True))
    return pd.DataFrame({"rank": np.arange(len(error)) + 1} | columns).dropna(ignore_index=True)


def _verdict(
    side: RankMeans, reference: RankMeans, table: pd.DataFrame, effects: pd.DataFrame, p_value: float
) -> str:
    subject = side.label[0].upper() + side.label[1:]
    if np.isnan(p_value):
        return (
            f"{subject} cannot be tested against {reference.label}: {_why_untested(side, reference, table)}."
        )
    shown = "p < 0.001" if p_value < 1.5 / (DRAWS + 1) else f"p = {p_value:.2g}"
    width = np.log(effects["ratio_high"] / effects["ratio_low"])
    if p_value <= LEVEL:
        departs = f"{subject} departs from {reference.label} ({shown})"
        sigmas = 2 * np.log(effects["ratio"]).abs() / width
        if not sigmas.max() > _CLEAR_SIGMAS:
            return f"{departs}, though no rank that both reached shows it alone."
        clearest = effects.loc[sigmas.idxmax()]
        own = table[table["rank"] == clearest["rank"]].dropna(subset=["ratio", "deviation"])
        return f"{departs}, most clearly {_difference(clearest, own['rate_per_s'])}."
    margin = np.expm1(width.min())
    blind = (
        f"Even for the best measured rank, a difference under {100 * margin:.2g}% could pass unseen."
        if margin < 0.99
        else "There are too few runs to show any but a gross difference."
    )
    return f"{subject} is consistent with {reference.label} ({shown}), as far as arrival times show. {blind}"


def _difference(effect: pd.Series, rates_per_s: pd.Series) -> str:
    where = f"at {rates_per_s.iloc[0]:.3g}/s" if len(rates_per_s) == 1 else f"over {len(rates_per_s)} rates"
    ratios, late = effect[["ratio", "ratio_low", "ratio_high"]].to_numpy(float), effect["ratio"] > 1
    if 0.5 < effect["ratio"] < 2:
        size, unit = 100 * (ratios - 1 if late else 1 - ratios), "%"
    else:
        size, unit = ratios if late else 1 / ratios, " times"
    best, low, high = (f"{float(f'{value:.2g}'):g}" for value in (size[0], *sorted(size[1:])))
    return (
        f"for rank {effect['rank']:.0f} {where}, which arrives {best}{unit} {'later' if late else 'sooner'} "
        f"(68% interval {low} to {high}{unit})"
    )


def _why_untested(side: RankMeans, reference: RankMeans, table: pd.DataFrame) -> str:
    if side.count != reference.count:
        return "their ranks do not correspond, so only the optimal rates are compared"
    if table["ratio"].isna().all():
        return "there is no rate at which both have a mean, so only the optimal rates are compared"
    largest = (table["ratio"] - 1).abs().max()
    return f"neither gives a statistical error. Their means differ by up to {100 * largest:.3g}%"


def _caveat(side: RankMeans, reference: RankMeans, found: dict[str, str]) -> str:
    if side.conditions is None or reference.conditions is None:
        return " Without a record.json on both sides, geometry, protocol and frame rate were not checked."
    if not found:
        return ""
    named = "; ".join(f"{kind} ({text})" for kind, text in found.items())
    return f" The two are not matched, so a difference need not come from interactions. Mismatch: {named}."
