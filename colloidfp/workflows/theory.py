"""``colloidfp theory``."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import exact
from ..curves import RankCurves
from ..errors import DataWarning
from ..exact.searchers import Scope, Waits, checked, checked_choice, checked_number
from ..io.output import PathLike, output_folder, write_table

_FRAMES_A_RESET = 10
"""With fewer frames than this between resets, or in a diffusion time, the camera's shift is rough."""


@dataclass(frozen=True, eq=False)
class TheoryResult:
    """The outcome of `theory`.

    Attributes
    ----------
    curves
        The mean of each rank at each rate. Its ``sem_s`` is zero.
    optima
        Each rank's optimal rate, with ``mean_s`` there and ``depth``, the fraction of time saved against no
        resetting. Periodic waits add the Poisson clock's ``poisson_rate_per_s`` and ``poisson_mean_s``, and
        ``periodic_gain``, the fraction of that mean which the best period saves.
    """

    curves: RankCurves
    optima: pd.DataFrame

    def _repr_html_(self) -> str | None:
        return self.optima._repr_html_()


def theory(
    distances_um: ArrayLike,
    diffusion_um2_s: float,
    scope: Scope,
    rates_per_s: ArrayLike | None = None,
    *,
    waits: Waits = "poisson",
    fps: float | None = None,
    output: PathLike | None = None,
) -> TheoryResult:
    """Compute the exact mean arrival times and optimal rates of non-interacting Brownian searchers.

    Parameters
    ----------
    distances_um, diffusion_um2_s
        Each searcher's distance from its trap to the line, and the diffusion coefficient.
    scope
        ``"global"`` for one clock that resets all, ``"local"`` for a clock each.
    rates_per_s
        Reset rates per particle for the curves; by default zero, and a grid about the optima.
    waits
        ``"poisson"``, or ``"periodic"`` for a reset every 1 / r.
    fps
        Frame rate of a camera, which misses crossings between frames. By default none is missed.
    output
        Folder for optima.csv and ranks.csv.
    """
    system: dict[str, Any] = {
        "distances_um": checked(distances_um, "distances_um").tolist(),
        "diffusion_um2_s": checked_number(diffusion_um2_s, "diffusion_um2_s"),
        "scope": checked_choice(scope, "scope", "local", "global"),
        "waits": checked_choice(waits, "waits", "poisson", "periodic"),
        "fps": None if fps is None else checked_number(fps, "fps"),
    }
    if rates_per_s is None:
        optima = _optima_table(system)
        ranks = _ranks_table(system, _rates_about(optima["rate_per_s"].to_numpy(), system))
    else:  # a rate is refused before the longer search for the optima
        ranks = _ranks_table(system, pd.unique(checked(rates_per_s, "rates_per_s", zero=True)))
        optima = _optima_table(system)
    asked = () if rates_per_s is None else ranks["rate_per_s"]
    _check_camera(system, max([*optima["rate_per_s"], *asked]))
    if output is not None:
        settings = system | {"rates_per_s": ranks["rate_per_s"].unique().tolist()}
        with output_folder(output, "theory", settings=settings) as stage:
            write_table(optima, stage / "optima.csv")
            write_table(ranks, stage / "ranks.csv")
    return TheoryResult(RankCurves(ranks), optima)


def _ranks_table(system: dict[str, Any], rates_per_s: np.ndarray) -> pd.DataFrame:
    means_s = exact.mean_times(rates_per_s=rates_per_s, **system)
    index = pd.MultiIndex.from_product(
        [rates_per_s, range(1, means_s.shape[1] + 1)], names=["rate_per_s", "rank"]
    )
    return pd.DataFrame({"mean_s": means_s.ravel(), "sem_s": 0.0}, index).reset_index()


def _optima_table(system: dict[str, Any]) -> pd.DataFrame:
    rates, means_s, depths = exact.optima(**system)
    table = pd.DataFrame(
        {
            "rank": np.arange(1, len(rates) + 1),
            **dict.fromkeys(["rate_per_s", "low_per_s", "high_per_s"], rates),
            "status": np.where(rates > 0, "resolved", "none"),
            "mean_s": means_s,
            "depth": depths,
        }
    )
    if system["waits"] == "poisson":
        return table
    same_but_poisson: dict[str, Any] = {**system, "waits": "poisson"}
    try:
        poisson = exact.optima(**same_but_poisson)
    except exact.TooLargeError as error:
        warnings.warn(f"The gain over a Poisson clock is left out: {error.cause}.", DataWarning, stacklevel=3)
        return table
    return table.assign(
        poisson_rate_per_s=poisson.rate_per_s,
        poisson_mean_s=poisson.mean_s,
        periodic_gain=1 - means_s / poisson.mean_s,
    )


def _rates_about(optimal_per_s: np.ndarray, system: dict[str, Any]) -> np.ndarray:
    """Zero, and rates from well below the optima to above them, but none at which the last mean overflows."""
    farthest_um = max(system["distances_um"]) + exact.camera_shift_um(
        system["diffusion_um2_s"], system["fps"]
    )
    ceiling = (2e3 if system["waits"] == "periodic" else 2e5) * system["diffusion_um2_s"] / farthest_um**2
    helpful = optimal_per_s[optimal_per_s > 0]
    rates = np.geomspace(helpful.min() / 20, min(4 * helpful.max(), ceiling), 40)
    return np.array([0.0, *(float(f"{rate:.3g}") for rate in rates)])


def _check_camera(system: dict[str, Any], highest_per_s: float) -> None:
    nearest_per_s = system["diffusion_um2_s"] / min(system["distances_um"]) ** 2
    if system["fps"] is not None and system["fps"] < _FRAMES_A_RESET * max(highest_per_s, nearest_per_s):
        warnings.warn(
            f"At {system['fps']:g} frames/s there are under {_FRAMES_A_RESET} frames between resets, or in the "
            "nearest searcher's d^2/D, so the correction for the camera is rough. `colloidfp simulate "
            "--control` with simulation.camera_sampling samples the frames exactly.",
            DataWarning,
            stacklevel=3,
        )
