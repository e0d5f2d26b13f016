"""For each figure or table, the simulations that it needs and how it is made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..analysis.findings import Findings
from ..analysis.loading import load_result
from ..curves import RankCurves
from ..errors import InputError
from ..io.output import PathLike
from ..protocol import Protocol
from ..reference import theory_result
from ..results import Conditions, Result
from . import abp, chemotactic, colloids, studies, theory
from .exhibit import Exhibit, Pair
from .studies import Study

_COLLOIDS = ("colloids-L3", "colloids-L4")
_ABP = ("abp-L20.5", "abp-L30")
_CHEMOTACTIC = ("chemotactic-L2", "chemotactic-L3", "chemotactic-L5")


@dataclass(frozen=True)
class Recipe:
    """`make` takes the series of each study, in order, as its arguments."""

    make: Callable[..., Exhibit]
    studies: Sequence[Study] = ()


def recipe(key: str, quick: bool, analyses: Sequence[Pair]) -> Recipe:
    """Return the recipe for a key of `names.TITLES`. Any `analyses` replace the simulated colloids."""
    match key:
        case "3" | "table1":
            from . import systems

            return Recipe(systems.figure_3 if key == "3" else systems.parameter_table)
        case "4ab" if analyses:
            return Recipe(partial(colloids.measured_4ab, analyses))
        case "4ab":
            return Recipe(_simulated_colloids, [studies.colloid_study(base, quick) for base in _COLLOIDS])
        case "4cd":
            return _abp_recipe(quick)
        case "4ef":
            return _chemotactic_recipe(chemotactic.figure_4ef, quick)
        case "S5":
            return _chemotactic_recipe(chemotactic.figure_s5, quick, unreset_only=True)
        case "tableS1":
            return _chemotactic_recipe(chemotactic.control_table, quick)
    exact_figures = {
        "2": theory.figure_2,
        "S1": theory.figure_s1,
        "S2": theory.figure_s2,
        "S3": theory.figure_s3,
        "S4": theory.figure_s4,
    }
    return Recipe(exact_figures[key])


def _paired(series: Sequence[Result]) -> list[Pair]:
    return list(map(Pair, series[::2], series[1::2]))


def _simulated_colloids(*systems: Result) -> Exhibit:
    return colloids.simulated_4ab([Pair(one, _exact_reference(one.protocol)) for one in systems])


def _exact_reference(protocol: Protocol) -> Result:
    grid = protocol.reset.rates_per_s
    rates = np.union1d(grid, np.geomspace(min(grid), max(grid), 40)[1:-1])
    return theory_result(Conditions.simulated(protocol), rates.tolist(), protocol)


def _abp_recipe(quick: bool) -> Recipe:
    readings = studies.ABP_READINGS

    def make(*series: Result) -> Exhibit:
        pairs = iter(_paired(series[len(readings) :]))
        by_reading = {reading: [next(pairs) for _ in _ABP] for reading in readings}
        return abp.figure_4cd(by_reading, dict(zip(readings, series, strict=False)))

    instant = [studies.abp_control_study(_ABP[0], reading, quick, teleport=True) for reading in readings]
    paired = [
        study(base, reading, quick)
        for reading in readings
        for base in _ABP
        for study in (studies.abp_study, studies.abp_control_study)
    ]
    return Recipe(make, [*instant, *paired])


def _chemotactic_recipe(
    make: Callable[[list[Pair]], Exhibit], quick: bool, unreset_only: bool = False
) -> Recipe:
    paired = [
        study
        for base in _CHEMOTACTIC
        for study in (
            studies.chemotactic_study(base, quick, unreset_only=unreset_only),
            studies.chemotactic_control_study(base, quick),
        )
    ]
    return Recipe(lambda *series: make(_paired(series)), paired)


def analysis_pair(given: Findings | PathLike) -> Pair:
    """Return the measured curves and the matched reference of an analysis, or of its folder."""
    findings = load_result(given, "analyses")
    name = "analyses" if isinstance(given, Result) else given
    if not isinstance(findings, Findings):
        cause = f"it holds a result of `colloidfp {findings.record.command}`"
        raise InputError(name, cause, "Name a folder of `colloidfp analyze`.")
    if findings.reference is None:
        raise InputError(name, "this analysis has no reference", "Give it particles.diffusion_um2_s.")
    reference = findings.reference
    control = Result(curves=RankCurves(reference.table), optima=reference.optima, record=findings.record)
    return Pair(findings, control)
