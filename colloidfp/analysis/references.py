"""An analysis against its references: non-interacting searchers under its own conditions, and any that it names."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..checks import Check
from ..comparison.sides import covers
from ..comparison.units import scales
from ..comparison.verdict import Comparison, compare_results
from ..curves import RankCurves
from ..errors import DataWarning, Gravity, InputError, Note, StatisticalWarning, pass_on, unwarned
from ..protocol import Protocol, load_protocol
from ..recordings.measurement import Measured, Measurement
from ..reference import NonInteracting, Reference
from ..results import Conditions, Result
from ..simulation.models import model_of
from ..simulation.result import simulate_protocol
from ..tables import Runs, ranks_table
from .distributions import rank_distributions
from .estimates import Estimates, lack
from .findings import MIMIC_INTERACTION
from .loading import load_result

_HOPELESS = 6.0
"""d sqrt(r / D) beyond which a run of the farthest colloid takes hundreds of resets."""
_ALIKE = 0.1
"""Recordings within this share in D, speed and the camera's step are averaged, which is right to 1%."""
_MOST_GROUPS = 4  # at one rate; each costs an evaluation of the theory


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The matched reference, a comparison with each reference, and the distributions of the arrival times."""

    reference: Reference | None
    comparisons: tuple[Comparison, ...]
    distributions: pd.DataFrame
    missing: tuple[str, ...]


def judge(measurement: Measurement, estimates: Estimates) -> Verdicts:
    """Compute the matched reference, and compare the data with it and with those that the protocol names."""
    matched, comparisons, missing = None, [], []
    try:
        matched = matched_reference(measurement)
        comparisons = _comparisons(measurement, estimates, matched)
    except InputError as error:
        missing.append(lack("verdict" if matched else "reference", error))
    if comparisons and comparisons[0].departs:
        _warn_of_other_causes(estimates.checks)
    sampler, seed = matched.runs if matched else None, measurement.protocol.analysis.seed
    distributions = rank_distributions(measurement.arrivals, sampler, seed)
    return Verdicts(matched.tables if matched else None, tuple(comparisons), distributions, tuple(missing))


def _warn_of_other_causes(checks: Sequence[Check]) -> None:
    if failed := sorted(
        {check.name for check in checks if not (check.passed or check.mended)} & MIMIC_INTERACTION
    ):
        message = (
            f"The data departs from its reference, but it also failed the check of {', '.join(failed)}. That alone "
            "can cause a departure: correct it before taking this for an interaction."
        )
        warnings.warn(Note(message, Gravity.FAULT), StatisticalWarning, stacklevel=4)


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
    if measurement.conditions.diffusion_um2_s is None:
        raise InputError(measurement.protocol.source, "D is neither given nor measurable from these tracks")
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
        search_s = np.array([sum(each.search_s for each in group) + 1e-9 for group in alike])
        if swing := _swing_within(measurement, conditions, search_s):  # a fast spell gives more runs
            conditions = [
                replace(each, flow_um_s=(each.flow_um_s[0] + change, each.flow_um_s[1]))
                for each in conditions
                for change in (-swing, swing)
            ]
            search_s = np.repeat(search_s, 2)
        alone = len(measurement.recordings) == len(conditions) == 1
        factors = (
            np.ones((1, mean_s.shape[1])) if alone else np.exp(mean.log_slopes([rate], conditions)[:, 0])
        )
        runs = search_s / factors[:, -1]
        factor = runs @ factors / runs.sum()
        mean_s[row], sem_s[row] = mean_s[row] * factor, sem_s[row] * factor
        searchers = [NonInteracting(each, measurement.protocol) for each in conditions]
        groups[rate] = list(zip(runs / runs.sum(), searchers, strict=True))
    tables = replace(tables, table=ranks_table(rates, mean_s, sem_s))
    who = (
        f"non-interacting {mean.kind}s with the same traps"
        if mean.conditions.count > 1
        else f"a free {mean.kind} with the same trap"
    )
    label = f"{who}, camera and {mean.motion_in_words()}"
    result = Result(
        curves=RankCurves(tables.table), optima=tables.optima, conditions=mean.conditions, label=label
    )
    return Matched(tables, result, groups)


def _swing_within(measurement: Measurement, groups: Sequence[Conditions], search_s: np.ndarray) -> float:
    """The swing of the flow that is left within some groups of recordings, once each has its own mean flow."""
    mean = measurement.conditions
    between = np.average([(each.flow_um_s[0] - mean.flow_um_s[0]) ** 2 for each in groups], weights=search_s)
    return float(np.sqrt(max(mean.flow_swing_um_s**2 - between, 0.0)))


def _usable(own: Conditions, mean: Conditions) -> Conditions:
    measured = own.diffusion_um2_s and (own.swimming or not mean.swimming)
    return own.without_errors() if measured else replace(mean, flow_swing_um_s=0.0)


def _alike(recordings: Sequence[Measured]) -> list[list[Measured]]:
    """Group the recordings of one rate, the longest first, so that those of a group may be averaged."""

    def traits(each: Measured) -> np.ndarray:
        diffusion, speed = each.conditions.diffusion_um2_s or 1e-30, 0.0
        if swimming := each.conditions.swimming:
            diffusion, speed = diffusion + np.nanmean(swimming.diffusion_um2_s), swimming.speed_um_s.mean()
        return np.log([diffusion, speed or 1e-30, (each.conditions.fps or 1e30) ** -0.5])

    groups: list[list[Measured]] = []
    for each in sorted(recordings, key=lambda each: -each.search_s):
        gaps = [np.abs(traits(each) - traits(group[0])).max() for group in groups]
        error = each.conditions.diffusion_sem_um2_s / (each.conditions.diffusion_um2_s or 1.0)
        if (swimming := each.conditions.swimming) and swimming.sem is not None:  # D_R is the least certain
            error = np.linalg.norm(swimming.sem[1]) / swimming.rotational_diffusion_per_s.sum()
        if gaps and (min(gaps) < _ALIKE + 3 * error or len(groups) == _MOST_GROUPS):
            groups[int(np.argmin(gaps))].append(each)
        else:
            groups.append([each])
    return groups


def _comparisons(measurement: Measurement, estimates: Estimates, matched: Matched) -> list[Comparison]:
    """Compare the data with each reference. A named one that cannot be had is left out, with a warning."""
    protocol = measurement.protocol
    data = Result(
        curves=RankCurves(estimates.ranks),
        optima=estimates.optima,
        conditions=measurement.conditions,
        arrivals=measurement.arrivals,
        label="the data",
    )
    if not len(data.rates_per_s):
        raise InputError(protocol.source, "it has no run to compare", "Record for longer.")
    comparisons = [compare_results(data, matched.result, protocol.analysis.seed, matched.runs)]
    for name in protocol.analysis.references:
        try:
            reference = _named(name, protocol, data)
            comparisons.append(compare_results(data, reference, protocol.analysis.seed))
            pass_on(reference.warnings, reference.label)
        except InputError as error:
            warnings.warn(f"The reference '{name}' was left out. {error}", DataWarning, stacklevel=2)
    if any(check.name == "selection" and not check.passed for check in measurement.checks):
        why = "long runs seem to have been deleted, and that alone makes the late ranks early."
        return [
            replace(
                each,
                p_value=np.nan,
                sentence=f"The data cannot be tested against {each.reference_label}: {why}",
            )
            for each in comparisons
        ]
    return comparisons


def _named(name: str, protocol: Protocol, data: Result) -> Result:
    """Read a result folder, or simulate a protocol file or a bundled protocol at its rates and the data's."""
    path = protocol.locate(name)
    if path.is_dir():
        return load_result(path)
    named = load_protocol(path if path.is_file() else name)
    model, fps = model_of(named), data.conditions and data.conditions.fps
    _, time = scales(data.conditions, Conditions.simulated(named))
    changes: dict[str, Any] = {"reset.rates_per_s": _rates_to_simulate(named, data, time).tolist()}
    if named.file is None:
        changes["simulation.runs"] = min(named.simulation.runs, model.reference_runs)
    if fps and model.camera_sampling and "camera_sampling" not in named.simulation.model_fields_set:
        changes |= {"simulation.camera_sampling": True, "camera.fps": fps * time}
    with unwarned():  # they are passed on under the reference's name
        result = simulate_protocol(load_protocol(named, changes))
    return replace(
        result, label=f"the simulation of '{name}' ({result.protocol.simulation.runs:,} runs a rate)"
    )


def _rates_to_simulate(named: Protocol, data: Result, time: float) -> np.ndarray:
    """A second of the simulation stands for `time` seconds of the data."""
    rates = np.array(named.reset.rates_per_s, float)
    if diffusion := named.particles.brownian_diffusion_um2_s:
        rates = rates[named.distances_um.max() * np.sqrt(rates / diffusion) <= _HOPELESS]
    if named.count != data.count and len(rates):
        return rates
    return np.union1d(rates[~covers(data, rates / time)], data.rates_per_s * time)
