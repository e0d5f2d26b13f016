"""A simulation of other swimmers, brought to the scale of a recording.

The common units are L, the mean distance from the traps to the line, and L / v, with v the mean speed. What still
differs then is free of units: the persistence length over L, the Peclet number, the shape of the traps.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..curves import RankCurves
from ..results import Conditions, Result
from ..results.rank_means import RankMeans

_ALIKE = 1.25  # a simulation this near in L and in L / v is taken to model the recording itself


def scales(recorded: Conditions | None, simulated: Conditions | None) -> tuple[float, float]:
    """Return the factors on a simulation's lengths and times; both are 1 unless the two swim on unlike scales."""
    if not (recorded and simulated and recorded.swimming and simulated.swimming):
        return 1.0, 1.0
    length = float(recorded.distances_um.mean() / simulated.distances_um.mean())
    time = float(length * simulated.swimming.speed_um_s.mean() / recorded.swimming.speed_um_s.mean())
    return (length, time) if np.abs(np.log([length, time])).max() > np.log(_ALIKE) else (1.0, 1.0)


def on_scale_of(other: Result, result: Result) -> Result:
    """Return a simulation in the units of a result that was measured. Anything else comes back as it is."""
    length, time = scales(other.conditions, result.conditions)
    if length == time == 1:
        return result
    own, theirs = (each.means_at(np.empty(0)) for each in (result, other))
    if theirs.computed or not own.computed or own.span_per_s:
        return result
    assert result.conditions is not None
    return _Rescaled(
        curves=RankCurves(_table(result.ranks, time)),
        optima=_table(result.optima, time),
        conditions=_conditions(result.conditions, length, time),
        label=f"{result.label} in common units of L and L / v (its lengths times {length:.3g}, its times {time:.3g})",
        original=result,
        time=time,
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Rescaled(Result):
    original: Result
    time: float

    def means_at(self, rates_per_s: np.ndarray) -> RankMeans:
        means = self.original.means_at(rates_per_s * self.time)
        return replace(
            means,
            label=self.label,
            conditions=self.conditions,
            optima=self.optima,
            rates_per_s=rates_per_s,
            mean_s=means.mean_s * self.time,
            sem_s=means.sem_s * self.time,
            runs={index: (time_s * self.time, arrived) for index, (time_s, arrived) in means.runs.items()},
        )


def _table(table: pd.DataFrame, time: float) -> pd.DataFrame:
    """A column's name ends in its unit."""
    timed = [name for name in table.columns if name.endswith("_s")]
    return table.assign(
        **{name: table[name] * (1 / time if name.endswith("_per_s") else time) for name in timed}
    )


def _conditions(stated: Conditions, length: float, time: float) -> Conditions:
    def times(value: np.ndarray | float | None, factor: float) -> Any:
        return None if value is None else value * factor

    swimming, reset, speed = stated.swimming, stated.reset, length / time
    assert swimming is not None
    return replace(
        stated,
        distances_um=stated.distances_um * length,
        homes_um=times(stated.homes_um, length),
        diffusion_um2_s=times(stated.diffusion_um2_s, length * speed),
        own_diffusion_um2_s=times(stated.own_diffusion_um2_s, length * speed),
        flow_um_s=(stated.flow_um_s[0] * speed, stated.flow_um_s[1] * speed),
        fps=times(stated.fps, 1 / time),
        swimming=replace(
            swimming,
            speed_um_s=swimming.speed_um_s * speed,
            rotational_diffusion_per_s=swimming.rotational_diffusion_per_s / time,
            angular_speed_per_s=swimming.angular_speed_per_s / time,
        ),
    ).with_reset(
        hold_s=reset.hold_s * time,
        return_time_s=times(reset.return_time_s, time),
        return_speed_um_s=reset.return_speed_um_s * speed,
    )
