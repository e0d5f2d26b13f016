"""The matched non-interacting reference: same distances, same clock, same D, same camera."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import exact
from ..protocol import Protocol, load_protocol
from ..ranks.curves import Reference
from ..ranks.means import rank_means
from ..ranks.optima import find_optima
from ..tables import Arrivals

_COLUMNS = ["rate_per_s", "rank", "mean_s", "sem_s"]
_CONTROL_RUNS = (200, 20_000)
_CONTROL_EPOCHS = 5e6
"""Particle-epochs that a simulated reference may spend on one rate."""


def matched_reference(
    protocol: Protocol,
    rates_per_s: Sequence[float],
    diffusion_um2_s: float,
    fps: float | None,
    transport_s: float | None = None,
) -> Reference:
    """Return the reference at the recorded rates and around them. Arguments are those of `reference_curves`."""
    sampled = _sampled_fps(protocol, fps)
    is_exact = _has_theory(protocol)
    scales = [rate for rate in rates_per_s if rate > 0] or [
        diffusion_um2_s / protocol.distances_um.mean() ** 2
    ]
    low, high = min(scales) / 2.5, max(max(scales) * 2, min(scales) * 12)
    grid = np.union1d(np.geomspace(low, high, 40 if is_exact else 12), rates_per_s)
    exponent = protocol.distances_um.max() * np.sqrt(grid / diffusion_um2_s)
    grid = grid[np.isin(grid, rates_per_s) | (exponent < 15)]
    curves = reference_curves(protocol, grid.tolist(), diffusion_um2_s, fps, transport_s)

    if is_exact:
        reset = protocol.reset
        best = exact.optimal_rates(
            protocol.distances_um, diffusion_um2_s, scope=reset.scope, waits=reset.waits, fps=sampled
        )
        optima = pd.DataFrame({"rank": np.arange(1, len(best) + 1), "rate_per_s": best})
        optima = optima.assign(low_per_s=best, high_per_s=best, status=np.where(best > 0, "resolved", "none"))
    else:
        optima = find_optima(curves, "colloid", rounding_variance_s2=0.0, seed=protocol.analysis.seed)
    method = (
        f"{'Exact theory' if is_exact else 'A simulation'} of non-interacting searchers with the same traps and "
        f"{protocol.reset.scope} reset clock, D = {diffusion_um2_s:.4g} um2/s, "
        + (f"seen at {sampled:.4g} frames/s." if sampled else "seen continuously.")
    )
    table = curves[curves["rate_per_s"].isin(rates_per_s)].reset_index(drop=True)
    return Reference(table, curves, optima, method)


def reference_curves(
    protocol: Protocol,
    rates_per_s: Sequence[float],
    diffusion_um2_s: float,
    fps: float | None,
    transport_s: float | None = None,
) -> pd.DataFrame:
    """Return the reference's ranks table: exact where there is a theory, and simulated where there is none.

    Parameters
    ----------
    fps
        The camera's frame rate. It is not used if the analysis corrects for crossings between frames.
    transport_s
        The mean duration of a transport, for a protocol that counts it. By default, as ``[reset]`` gives it.
    """
    sampled = _sampled_fps(protocol, fps)
    if _has_theory(protocol):
        reset = protocol.reset
        means = exact.mean_times(
            protocol.distances_um,
            diffusion_um2_s,
            rates_per_s,
            scope=reset.scope,
            waits=reset.waits,
            fps=sampled,
        )
        index = pd.MultiIndex.from_product([rates_per_s, range(1, protocol.count + 1)], names=_COLUMNS[:2])
        table = pd.DataFrame({"mean_s": means.ravel(), "sem_s": 0.0}, index).reset_index()
    else:
        settings = {"particles.diffusion_um2_s": diffusion_um2_s, "simulation.camera_sampling": bool(sampled)}
        settings |= {"camera.fps": sampled} if sampled else {}
        if transport_s is not None and protocol.reset.transport == "counted":
            settings |= {"reset.return_time_s": transport_s, "reset.hold_s": 0.0}
        control = load_protocol(protocol, settings)
        table = pd.concat([_simulated(control, rate) for rate in rates_per_s], ignore_index=True)
    if sampled and protocol.analysis.crossing == "interpolate":
        table["mean_s"] -= 0.5 / sampled  # interpolation moves each arrival back by about half a frame
    return table


def _sampled_fps(protocol: Protocol, fps: float | None) -> float | None:
    return None if protocol.analysis.crossing == "bridge" else fps


def _has_theory(protocol: Protocol) -> bool:
    reset = protocol.reset
    if reset.return_to != "own" or reset.transport != "removed" or reset.waits == "gamma":
        return False
    try:
        exact.mean_times(protocol.distances_um, 1.0, [0.0, 1e-3], scope=reset.scope, waits="poisson")
    except exact.TooLargeError:
        return False
    return True


def _simulated(protocol: Protocol, rate_per_s: float) -> pd.DataFrame:
    """The control's means at one rate; NaN where they are out of reach, or lean on runs that were cut off."""
    from ..simulation.colloids import run_chunk

    diffusion_um2_s = protocol.require("particles.diffusion_um2_s", "a reference")
    exponent = min(protocol.distances_um.max() * np.sqrt(rate_per_s / diffusion_um2_s), 100)
    affordable = _CONTROL_EPOCHS / (protocol.count * np.exp(exponent))
    if affordable < _CONTROL_RUNS[0] / 10:
        ranks = np.arange(1, protocol.count + 1)
        return pd.DataFrame({"rate_per_s": rate_per_s, "rank": ranks, "mean_s": np.nan, "sem_s": np.nan})
    seed = np.random.SeedSequence([protocol.analysis.seed, round(rate_per_s * 1e9)])
    times = run_chunk(protocol, rate_per_s, int(np.clip(affordable, *_CONTROL_RUNS)), seed, True)
    table = rank_means(Arrivals.from_arrays(rate_per_s, *times))
    table.loc[table["tail_share"] > 0.01, ["mean_s", "sem_s"]] = np.nan
    return table[_COLUMNS]
