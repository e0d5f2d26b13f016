"""The non-interacting reference of an analysis: each recording under the conditions that it showed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..curves import RankCurves
from ..recordings.measurement import Measured, Measurement
from ..reference import NonInteracting, Reference
from ..results import Conditions, Result
from ..tables import Runs, ranks_table

_ALIKE = 0.1
"""Recordings within this share in D and in the camera's step are averaged: the mean is then off by under 1%."""
_MOST_GROUPS = 4  # at one rate; each costs an evaluation of the theory


@dataclass(frozen=True, eq=False)
class Matched:
    """The reference's tables, the same as a result, and the searchers at each rate with their shares of runs."""

    tables: Reference
    result: Result
    groups: dict[float, list[tuple[float, NonInteracting]]]

    def runs(self, rate_per_s: float, runs: int, limit_s: float, rng: np.random.Generator) -> Runs:
        """Draw runs as the recordings of one rate would give them, in a random order."""
        shares, searchers = zip(*self.groups[rate_per_s], strict=True)
        sizes = rng.multinomial(runs, shares)
        parts = [
            one.runs(rate_per_s, size, limit_s, rng)
            for one, size in zip(searchers, sizes, strict=True)
            if size
        ]
        order = rng.permutation(runs)
        return np.vstack([part[0] for part in parts])[order], np.vstack([part[1] for part in parts])[order]


def matched_reference(measurement: Measurement) -> Matched:
    """Tabulate the reference under the mean conditions, and move each rate to those of its own recordings."""
    mean = NonInteracting(measurement.conditions.without_errors(), measurement.protocol)
    rates = sorted({each.rate_per_s for each in measurement.recordings})
    tables = mean.tabulated(rates)
    mean_s, sem_s = (
        tables.table[name].to_numpy(float, copy=True).reshape(len(rates), -1) for name in ("mean_s", "sem_s")
    )
    groups = {}
    for row, rate in enumerate(rates):
        alike = _alike(measurement.at(rate))
        conditions = [_usable(measurement.conditions_of(group), mean.conditions) for group in alike]
        alone = len(measurement.recordings) == 1
        factors = (
            np.ones((1, mean_s.shape[1])) if alone else np.exp(mean.log_slopes([rate], conditions)[:, 0])
        )
        runs = np.array([sum(each.search_s for each in group) + 1e-9 for group in alike]) / factors[:, -1]
        factor = runs @ factors / runs.sum()
        mean_s[row], sem_s[row] = mean_s[row] * factor, sem_s[row] * factor
        searchers = [NonInteracting(each, measurement.protocol) for each in conditions]
        groups[rate] = list(zip(runs / runs.sum(), searchers, strict=True))
    tables = replace(tables, table=ranks_table(rates, mean_s, sem_s))
    who = (
        "non-interacting searchers with the same traps"
        if mean.conditions.count > 1
        else "a free searcher with the same trap"
    )
    label = f"{who}, camera and D = {mean.diffusion_um2_s:.3g} um2/s"
    result = Result(
        curves=RankCurves(tables.table), optima=tables.optima, conditions=mean.conditions, label=label
    )
    return Matched(tables, result, groups)


def _usable(own: Conditions, mean: Conditions) -> Conditions:
    return own.without_errors() if own.diffusion_um2_s else mean


def _alike(recordings: Sequence[Measured]) -> list[list[Measured]]:
    """Group the recordings of one rate, the longest first, so that those of a group may be averaged."""

    def traits(each: Measured) -> np.ndarray:
        return np.log([each.conditions.diffusion_um2_s or 1e-30, (each.conditions.fps or 1e30) ** -0.5])

    groups: list[list[Measured]] = []
    for each in sorted(recordings, key=lambda each: -each.search_s):
        gaps = [np.abs(traits(each) - traits(group[0])).max() for group in groups]
        error = each.conditions.diffusion_sem_um2_s / (each.conditions.diffusion_um2_s or 1.0)
        if gaps and (min(gaps) < _ALIKE + 3 * error or len(groups) == _MOST_GROUPS):
            groups[int(np.argmin(gaps))].append(each)
        else:
            groups.append([each])
    return groups
