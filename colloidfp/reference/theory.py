"""The exact theory as a result."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import exact
from ..curves import RankCurves
from ..errors import DataWarning
from ..exact.means import MAX_RESETS_A_FRAME
from ..exact.searchers import own_diffusion
from ..protocol import Protocol
from ..results import Conditions, Folder, Record, Result
from ..results.rank_means import RankMeans
from ..system.reset import Reset
from ..tables import exact_optima_table, ranks_table
from .matched import NonInteracting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HIGHEST_SCALED_RATE = {"periodic": 2e3, "poisson": 2e5}
"""r d^2 / D up to which the last mean, which grows as exp(r d^2 / 4 D) or exp(d sqrt(r / D)), stays a float."""
_CURVE_RATES = 40  # enough for a smooth line


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TheoryResult(Result):
    """The `Result` of `colloidfp.theory`. A comparison computes it afresh at any rate.

    Attributes
    ----------
    curves
        The mean of each rank at each rate. Its ``sem_s`` is zero.
    optima
        Each rank's optimal rate, with ``mean_s`` there and ``depth``, the fraction of time saved against no
        resetting. Periodic waits add the Poisson clock's ``poisson_rate_per_s`` and ``poisson_mean_s``, and
        ``periodic_gain``, the fraction of that mean which the best period saves.
    """

    conditions: Conditions
    label: str = "the theory"

    def means_at(self, rates_per_s: np.ndarray) -> RankMeans:
        """Compute the means afresh at any rates; NaN at one that is out of the theory's reach."""
        searchers = NonInteracting(self.conditions)
        mean_s = searchers.reachable_means_s(rates_per_s)
        return RankMeans(
            self.label,
            self.conditions,
            self.optima,
            rates_per_s,
            mean_s,
            np.zeros_like(mean_s),
            sampler=searchers.runs,
            span_per_s=(0.0, np.inf),
            method="exact",
            computed=True,
            control=True,
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the rank curves as lines, on `ax` or on new axes, and return the axes."""
        return RankCurves(self.ranks, self.ranks).plot(ax, points=False)

    @classmethod
    def _read(cls, folder: Folder) -> Self:
        conditions, protocol = theory_conditions(**_system(folder)), folder.record.protocol
        if protocol and ((stated := Conditions.simulated(protocol)).landscape or stated.swimming):
            conditions = replace(stated, fps=conditions.fps)
        return cls(**cls._read_fields(folder, "theory", conditions, needs_means=False))


def _system(folder: Folder) -> dict[str, Any]:
    settings = folder.record.settings
    return {key: settings[key] for key in _SYSTEM_KEYS} | {"flow_um_s": settings.get("flow_um_s", (0.0, 0.0))}


_SYSTEM_KEYS = ("distances_um", "diffusion_um2_s", "scope", "waits", "fps")


def theory_conditions(
    distances_um: Sequence[float],
    diffusion_um2_s: ArrayLike,
    scope: str,
    waits: str,
    fps: float | None,
    flow_um_s: Sequence[float] = (0.0, 0.0),
) -> Conditions:
    """Return the conditions that the theory's own arguments describe."""
    distances = np.array(distances_um, float)
    reset = Reset.checked(scope=scope, waits=waits)
    own = own_diffusion(diffusion_um2_s, len(distances)).copy()
    alike = np.size(diffusion_um2_s) == 1
    return Conditions(
        distances,
        np.zeros_like(distances),
        float(np.mean(np.asarray(diffusion_um2_s, float))),
        fps=fps,
        reset=reset,
        own_diffusion_um2_s=None if alike else own,
        flow_um_s=(flow_um_s[0], flow_um_s[1]),
    )


def stated_conditions(protocol: Protocol, purpose: str, fps: float | None) -> Conditions:
    """Return the conditions of an experiment that is as the protocol says, which must say how its particles move."""
    _ = protocol.colloids  # refuses any other model
    if protocol.particles.model == "abp":
        protocol.require("particles.speed_um_s", purpose)
        protocol.require("particles.rotational_diffusion_per_s", purpose)
    return Conditions.filmed(protocol, protocol.require("particles.diffusion_um2_s", purpose), fps)


def theory_result(
    conditions: Conditions, rates_per_s: Sequence[float] | None, protocol: Protocol | None = None
) -> TheoryResult:
    """Compute the optima, and the means at some rates: by default zero and a grid about the optima."""
    searchers = NonInteracting(conditions)
    if rates_per_s is None:
        optima = _optima_table(searchers)
        rates = _rates_about(optima["low_per_s"].to_numpy(), searchers)
        ranks = ranks_table(rates, searchers.exact_means_s(rates))
    else:  # a rate is refused before the longer search for the optima
        rates = list(dict.fromkeys(rates_per_s))
        ranks = ranks_table(rates, searchers.exact_means_s(rates))
        optima = _optima_table(searchers)
    reset, own = conditions.reset, conditions.own_diffusion_um2_s
    system = (
        conditions.distances_um.tolist(),
        searchers.diffusion_um2_s if own is None else own.tolist(),
        reset.scope,
        reset.waits,
        conditions.fps,
    )
    settings = dict(zip(_SYSTEM_KEYS, system, strict=True)) | {"rates_per_s": rates}
    if any(conditions.flow_um_s):
        settings["flow_um_s"] = list(conditions.flow_um_s)
    record = Record.of("theory", protocol, settings=settings)
    return TheoryResult(curves=RankCurves(ranks), optima=optima, conditions=conditions, record=record)


def _optima_table(searchers: NonInteracting) -> pd.DataFrame:
    rates, means_s, depths = searchers.exact_optima()
    table = exact_optima_table(rates, searchers.highest_rate_per_s).assign(mean_s=means_s, depth=depths)
    if searchers.conditions.reset.waits == "poisson":
        return table
    try:
        poisson = searchers.with_reset(waits="poisson").exact_optima()
    except exact.TooLargeError as error:
        warnings.warn(f"The gain over a Poisson clock is left out: {error.cause}.", DataWarning, stacklevel=3)
        return table
    return table.assign(
        poisson_rate_per_s=poisson.rate_per_s,
        poisson_mean_s=poisson.mean_s,
        periodic_gain=1 - means_s / poisson.mean_s,
    )


def _rates_about(optimal_per_s: np.ndarray, searchers: NonInteracting) -> list[float]:
    """Zero, and rates from well below the optima to above them, but none at which the last mean overflows."""
    scale_per_s = 1 / float(searchers.search_times_s.max())
    ceiling = _HIGHEST_SCALED_RATE[searchers.conditions.reset.waits] * scale_per_s
    ceiling = min(ceiling, MAX_RESETS_A_FRAME / 2 * (searchers.conditions.fps or np.inf))
    helpful = optimal_per_s[optimal_per_s > 0] if optimal_per_s.any() else np.array([scale_per_s])
    rates = np.geomspace(helpful.min() / 20, min(4 * helpful.max(), ceiling), _CURVE_RATES)
    return [0.0, *(float(f"{rate:.3g}") for rate in rates)]
