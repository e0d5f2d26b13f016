"""The matched non-interacting reference: same distances, same clock, same D, same camera."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from . import exact
from .curves import Reference
from .errors import StatisticalWarning
from .protocol import Protocol, load_protocol
from .ranks.means import rank_means
from .ranks.optima import find_optima
from .tables import Arrivals

_COLUMNS = ["rate_per_s", "rank", "mean_s", "sem_s"]
_RECORDED_RUNS, _OTHER_RUNS, _FEWEST_RUNS = 20_000, 2_000, 50
_EPOCHS_PER_RUN = 250
"""A simulated reference makes fewer runs at rates where one takes more particle-epochs than this."""

_HOPELESS = 12.0
"""d sqrt(r / D) beyond which the curves are not drawn: the farthest particle needs over 1e5 resets."""


def matched_reference(
    protocol: Protocol, rates_per_s: Sequence[float], diffusion_um2_s: float, fps: float | None
) -> Reference:
    """Return the reference at and around the recorded rates: exact where there is a theory, else simulated.

    The frame rate `fps` is not used if the analysis corrects for crossings between frames.
    """
    fps = None if protocol.analysis.crossing == "bridge" else fps
    scales = [rate for rate in rates_per_s if rate > 0] or [
        diffusion_um2_s / protocol.distances_um.mean() ** 2
    ]
    low = min(scales) / 2.5
    high = min(
        max(2 * max(scales), 12 * min(scales)),
        diffusion_um2_s * (_HOPELESS / protocol.distances_um.max()) ** 2,
    )

    def grid(points: int) -> np.ndarray:
        return np.union1d(np.geomspace(low, high, points if high > low else 0), rates_per_s)

    if theory := _from_theory(protocol, grid(40), diffusion_um2_s, fps):
        kind, (curves, optima) = "Exact theory", theory
    else:
        control = control_protocol(protocol, diffusion_um2_s, fps)
        parts = [
            _simulated(control, rate, _RECORDED_RUNS if rate in rates_per_s else _OTHER_RUNS)
            for rate in grid(10)
        ]
        kind, curves = "A simulation", pd.concat(parts, ignore_index=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticalWarning)  # they would read as doubts about the data
            optima = find_optima(curves, "colloid", rounding_variance_s2=0.0, seed=protocol.analysis.seed)
    if fps and protocol.analysis.crossing == "interpolate":
        curves["mean_s"] -= 0.5 / fps  # interpolation moves each arrival back by about half a frame

    camera = f"at {fps:.4g} frames/s" if fps else "continuously"
    method = (
        f"{kind} of non-interacting searchers with the same traps and {protocol.reset.scope} reset clock, "
        f"D = {diffusion_um2_s:.4g} um2/s, seen {camera}."
    )
    return Reference(
        curves[curves["rate_per_s"].isin(rates_per_s)].reset_index(drop=True), curves, optima, method
    )


def control_protocol(protocol: Protocol, diffusion_um2_s: float, fps: float | None) -> Protocol:
    """Return the protocol under which the colloid control has this D, seen at `fps` or else continuously."""
    camera = {"simulation.camera_sampling": bool(fps), "camera.fps": fps}
    return load_protocol(protocol, {"particles.diffusion_um2_s": diffusion_um2_s} | camera)


def _from_theory(
    protocol: Protocol, rates_per_s: np.ndarray, diffusion_um2_s: float, fps: float | None
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """The exact ranks and optima tables; None for a protocol that has no theory, or is too large for it."""
    reset, distances = protocol.reset, protocol.distances_um
    if reset.return_to != "own" or reset.transport != "removed" or reset.waits == "gamma":
        return None
    try:
        means = exact.mean_times(
            distances, diffusion_um2_s, rates_per_s, scope=reset.scope, waits=reset.waits, fps=fps
        )
        best = exact.optimal_rates(distances, diffusion_um2_s, scope=reset.scope, waits=reset.waits, fps=fps)
    except exact.TooLargeError:
        return None
    ranks = np.arange(1, protocol.count + 1)
    index = pd.MultiIndex.from_product([rates_per_s, ranks], names=_COLUMNS[:2])
    optima = {"rank": ranks, "rate_per_s": best, "low_per_s": best, "high_per_s": best}
    return (
        pd.DataFrame({"mean_s": means.ravel(), "sem_s": 0.0}, index).reset_index(),
        pd.DataFrame(optima | {"status": np.where(best > 0, "resolved", "none")}),
    )


def _simulated(control: Protocol, rate_per_s: float, most_runs: int) -> pd.DataFrame:
    """The control's means at one rate; NaN where they are out of reach, or lean on runs that were cut off."""
    from .simulation.colloids import run_chunk

    diffusion_um2_s = control.require("particles.diffusion_um2_s", "a reference")
    exponent = min(control.distances_um.max() * np.sqrt(rate_per_s / diffusion_um2_s), 100)
    runs = int(most_runs * min(1, _EPOCHS_PER_RUN / (control.count * np.exp(exponent))))
    if runs < _FEWEST_RUNS:
        ranks = np.arange(1, control.count + 1)
        return pd.DataFrame({"rate_per_s": rate_per_s, "rank": ranks, "mean_s": np.nan, "sem_s": np.nan})
    seed = np.random.SeedSequence([control.analysis.seed, round(rate_per_s * 1e9)])
    table = rank_means(Arrivals.from_arrays(rate_per_s, *run_chunk(control, rate_per_s, runs, seed, True)))
    table.loc[table["tail_share"] > 0.01, ["mean_s", "sem_s"]] = np.nan
    return table[_COLUMNS]
