"""A prediction: curves, optima and checks from a pool of epochs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .. import style
from ..arguments import SAME_RATE
from ..checks import Check, check_table
from ..curves import RankCurves
from ..results import Conditions, Folder, Result
from ..results.rank_means import RankMeans, within
from ..system.waits import WaitLaw
from .estimate import Estimate, estimate_means, predicted_optima, rate_grid, relative_error
from .pool import Pool

if TYPE_CHECKING:
    from matplotlib.axes import Axes


MAX_RATES = 200  # each is estimated in every resample, and a curve needs far fewer


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Prediction(Result):
    """The `Result` of `colloidfp.predict`: every rank's mean at rates that need not have been recorded.

    Attributes
    ----------
    curves
        The means and their standard errors on a fine grid, for the rates that support each rank.
    ranks
        The same at the rates asked for. Where ``supported`` is false the mean is NaN.
    optima
        The optimal rates with 68% intervals, or bounds, and the range of rates that supports each rank.
    checks
        Columns ``check, status, detail``: a test of each assumption, ``"ok"`` or ``"warning"``.
    epochs
        The number of free epochs pooled.
    """

    checks: pd.DataFrame
    epochs: int
    label: str = "the prediction"
    _asked: pd.DataFrame
    _resamples: pd.DataFrame

    @property
    def ranks(self) -> pd.DataFrame:
        """The means at the rates asked for."""
        return self._asked

    @property
    def count(self) -> int:
        """The number of particles, N."""
        return len(self.optima)

    @property
    def supported_per_s(self) -> tuple[float, float]:
        """The lowest and highest rate that support any rank; late ranks stop sooner, as `optima` shows."""
        return float(self.optima["supported_low_per_s"].min()), float(
            self.optima["supported_high_per_s"].max()
        )

    @property
    def range_sentence(self) -> str:
        """The supported rates, in words."""
        low, high = self.optima[["supported_low_per_s", "supported_high_per_s"]].to_numpy().T
        ranks = np.flatnonzero(np.isfinite(low))
        if not len(ranks):
            return f"The {self.epochs:,} free epochs hold too few crossings to support any rate."
        spans = [f"{low[k]:.3g} to {high[k]:.3g}/s for rank {k + 1}" for k in np.unique(ranks[[0, -1]])]
        rest = "" if ranks[-1] + 1 == len(low) else " They hold too few crossings for any later rank."
        return f"The {self.epochs:,} free epochs support {', and '.join(spans)}.{rest}"

    @property
    def trusted(self) -> bool:
        """Whether every assumption passed its test."""
        return bool((self.checks["status"] == "ok").all())

    def resamples(self) -> pd.DataFrame:
        """Return the supported means of every resample: ``resample, rate_per_s, rank, mean_s``.

        Resample 0 is the estimate itself. The others carry the correlation between ranks and rates.
        """
        return self._resamples

    def means_at(self, rates_per_s: np.ndarray) -> RankMeans:
        """Interpolate the means and their resamples; NaN outside the rates that support a rank."""
        known = self._resamples["rate_per_s"].to_numpy(float)
        curves = _interpolated(self._resamples, rates_per_s, self.count)
        return replace(
            super().means_at(rates_per_s),
            mean_s=curves[0],
            sem_s=curves[0] * relative_error(curves[1:]),
            resampled_s=curves[1:],
            span_per_s=(known.min(initial=np.inf), known.max(initial=0.0)),
            method="predicted",
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each rank's curve with a band of one standard error, and a star at its optimum."""
        ax, table = style.axes_or_new(ax), self.curves.table
        ranks = style.shown_ranks(len(self.optima))
        for rank, colour in zip(ranks, style.rank_colours(len(ranks)), strict=True):
            rate, mean, sem = table.loc[table["rank"] == rank, ["rate_per_s", "mean_s", "sem_s"]].to_numpy().T
            if not len(rate):
                continue
            ax.plot(rate, mean, color=colour, lw=1.2, label=str(rank))
            ax.fill_between(
                rate, mean * np.exp(-sem / mean), mean * np.exp(sem / mean), color=colour, alpha=0.2, lw=0
            )
            best = self.optima["rate_per_s"].iloc[rank - 1]
            ax.plot(best, np.interp(best, rate, mean), "*", color=colour, ms=9, mec="white", mew=0.4)
        ax.set(xlabel=style.RATE_LABEL, ylabel=style.MEAN_LABEL)
        if len(table):
            style.log_axis(ax.xaxis)
            style.log_axis(ax.yaxis)
            ax.legend(title="rank", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), handlelength=1)
        return ax

    def _draw(self, folder: Path) -> None:
        from ..report.prediction import write_pages

        write_pages(self, folder)

    def _files(self) -> dict[str, pd.DataFrame | dict[str, Any]]:
        own = {
            "curves.csv": self.curves.table,
            "checks.csv": self.checks,
            "resamples.parquet": self._resamples,
        }
        return super()._files() | own

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        record = folder.record
        assert record.protocol is not None
        conditions = Conditions.measured(record.protocol, record.settings)
        fields = cls._read_fields(folder, "prediction", conditions, needs_means=False)
        asked, fields["curves"] = fields["curves"].table, RankCurves(folder.table("curves"))
        return cls(
            **fields,
            checks=folder.table("checks"),
            epochs=int(record.settings["epochs"]),
            _asked=asked,
            _resamples=folder.table("resamples"),
        )


def predict_pool(
    pool: Pool,
    waits: WaitLaw,
    rates_per_s: Sequence[float] = (),
    *,
    limits_per_s: tuple[float, float] = (0.0, np.inf),
    checks: Sequence[Check] = (),
    seed: int = 0,
    release_sem_s: float = 0.0,
) -> Prediction:
    """Predict from a pool, within `limits_per_s`. The `checks` are kept with the prediction.

    `release_sem_s` is the error of a shift that all releases may share, which widens the intervals.
    """
    grid = rate_grid(pool, waits, *limits_per_s)
    asked = np.unique(np.asarray(rates_per_s, float))
    inside = asked[(asked >= grid[0] * (1 - 1e-6)) & (asked <= grid[-1])]
    estimate = estimate_means(pool, waits, np.union1d(grid, inside), seed).with_release_error(
        release_sem_s, seed
    )

    cells = pd.MultiIndex.from_product([asked, range(1, pool.count + 1)], names=["rate_per_s", "rank"])
    ranks = cells.to_frame(index=False).merge(_supported_cells(estimate.at(inside)), how="left")
    return Prediction(
        curves=RankCurves(_supported_cells(estimate.at(grid))),
        _asked=ranks.assign(supported=ranks["mean_s"].notna()),
        optima=predicted_optima(estimate.at(grid)),
        checks=check_table(checks).drop(columns="subject"),
        epochs=pool.size,
        _resamples=_resamples_table(estimate),
    )


def _supported_cells(estimate: Estimate) -> pd.DataFrame:
    rate, rank = np.nonzero(estimate.supported)
    columns = {"rate_per_s": estimate.rate_per_s[rate], "rank": rank + 1}
    return pd.DataFrame(
        columns | {"mean_s": estimate.mean_s[rate, rank], "sem_s": estimate.sem_s[rate, rank]}
    )


def _resamples_table(estimate: Estimate) -> pd.DataFrame:
    means = np.concatenate([estimate.mean_s[None], estimate.resampled_s])
    resample, rate, rank = np.nonzero(np.broadcast_to(estimate.supported, means.shape))
    columns = {"resample": resample, "rate_per_s": estimate.rate_per_s[rate], "rank": rank + 1}
    return pd.DataFrame(columns | {"mean_s": means[resample, rate, rank]})


def _interpolated(resamples: pd.DataFrame, rates_per_s: np.ndarray, count: int) -> np.ndarray:
    """A prediction's smooth curves within the rates that support each rank: itself, then each resample."""
    from scipy.interpolate import CubicSpline  # slow to import

    means = np.full((resamples["resample"].nunique() or 2, len(rates_per_s), count), np.nan)
    for rank, rows in resamples.groupby("rank") if len(rates_per_s) else ():
        curves = rows.pivot(index="resample", columns="rate_per_s", values="mean_s")
        knots = curves.columns.to_numpy(float)
        distinct = np.diff(np.log(knots), prepend=-np.inf) > SAME_RATE
        inside = within(rates_per_s, knots[0], knots[-1])
        if distinct.sum() > 1:
            logs = np.log(np.minimum(curves.to_numpy(), 10 * curves.to_numpy()[0]))[:, distinct]
            spline = CubicSpline(np.log(knots[distinct]), logs, axis=1)
            means[:, inside, int(rank) - 1] = np.exp(spline(np.log(rates_per_s[inside])))
    return means
