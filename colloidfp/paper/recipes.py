"""For each figure or table, the simulations that it needs and how it is made from them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.output import read_record
from ..io.results import read_optima, read_ranks
from ..protocol import Protocol
from ..workflows.theory import theory
from . import abp, chemotactic, colloids, geometry, identical, studies
from .exhibit import Exhibit, Pair, Series
from .studies import Study

_COLLOIDS = ("colloids-L3", "colloids-L4")
_ABP = ("abp-L20.5", "abp-L30")
_CLOCKS = ("suspended", "running")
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
            return Recipe(partial(colloids.figure_4ab, analyses, measured=True))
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
        "2": identical.figure_2,
        "S1": identical.figure_s1,
        "S2": geometry.figure_s2,
        "S3": geometry.figure_s3,
        "S4": identical.figure_s4,
    }
    return Recipe(exact_figures[key])


def _paired(series: Sequence[Series]) -> list[Pair]:
    return list(map(Pair, series[::2], series[1::2]))


def _simulated_colloids(*systems: Series) -> Exhibit:
    return colloids.figure_4ab([Pair(one, _exact_reference(one.protocol)) for one in systems], measured=False)


def _exact_reference(protocol: Protocol) -> Series:
    rates = np.geomspace(min(protocol.reset.rates_per_s), max(protocol.reset.rates_per_s), 60)
    diffusion_um2_s = protocol.require("particles.diffusion_um2_s", "the reference")
    result = theory(protocol.distances_um, diffusion_um2_s, protocol.reset.scope, rates)
    return Series(protocol, result.curves.table, result.optima)


def _abp_recipe(quick: bool) -> Recipe:
    def make(teleportation: Series, *series: Series) -> Exhibit:
        pairs = iter(_paired(series))
        return abp.figure_4cd({clock: [next(pairs) for _ in _ABP] for clock in _CLOCKS}, teleportation)

    paired = [
        study(base, clock, quick)
        for clock in _CLOCKS
        for base in _ABP
        for study in (studies.abp_study, studies.abp_control_study)
    ]
    return Recipe(make, [studies.abp_control_study(_ABP[0], _CLOCKS[0], quick, teleport=True), *paired])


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


ANALYSIS_FILES = ("ranks.csv", "optima.csv", "reference.csv", "reference_optima.csv")


def read_analysis(folder: Path) -> Pair:
    """Read the measured curves and the matched reference from a folder that `analyze` wrote."""
    record = read_record(folder)
    if record["command"] != "analyze":
        raise InputError(
            folder,
            f"it holds a result of `colloidfp {record['command']}`",
            "Name a folder of `colloidfp analyze`.",
        )
    try:
        protocol = Protocol.model_validate(record.get("protocol"))
    except ValueError:
        raise InputError(
            folder, "its record holds no valid protocol", "Run `colloidfp analyze` again."
        ) from None
    ranks, optima, reference, reference_optima = (folder / name for name in ANALYSIS_FILES)
    if not reference.exists():
        raise InputError(folder, "this analysis has no reference", "Give it particles.diffusion_um2_s.")
    return Pair(
        Series(protocol, read_ranks(ranks), read_optima(optima)),
        Series(protocol, read_ranks(reference), read_optima(reference_optima)),
    )
